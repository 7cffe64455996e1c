import threading
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import alhmc
from tests.helpers import PLANE_PF, Counted, holds, normal_problem, plane


def solve(model, **options):
    with ThreadPoolExecutor(4) as threads:
        return alhmc.active_learning(normal_problem(model), executor=threads, asynchronous=True, seed=1, **options)


def uneven(x):
    time.sleep(zlib.crc32(x.tobytes()) % 10 / 100)
    return plane(x)


def test_one_slow_run_holds_up_no_other_and_is_not_lost():
    enough, order = threading.Event(), iter(range(999))

    def model(x):
        if (number := next(order)) == 14:
            enough.set()
        assert number or enough.wait(60), "the others waited for the first run"
        return plane(x)

    model = Counted(model)
    result = solve(model)
    assert (result.converged, holds(result, PLANE_PF), result.settings["batch_size"]) == (True, True, 4)
    assert result.calls == model.calls == len(result.design[0])


@pytest.mark.slow
def test_runs_under_way_count_when_the_next_point_is_chosen():
    exact = alhmc.problems.get("four-branch-6")
    result = solve(lambda x: 0 * uneven(x) + exact.limit_state(x[None])[0])
    assert (result.converged, result.pf) == (True, pytest.approx(exact.reference, rel=0.1))
    assert result.calls < 90
    assert np.quantile(np.sort(pdist(result.design[0]))[: result.calls], 0.1) > 0.05


@pytest.mark.parametrize("options", [{"max_calls": 15}, {"verify": 10}, {"on_error": "fail"}, {}], ids=str)
def test_budget_verification_and_failed_runs(options):
    def crashing(x):
        g = uneven(x)
        fails = g < -0.3 if "on_error" in options else not options and zlib.crc32(x.tobytes()) % 7 == 0
        return np.nan if fails else g

    model = Counted(crashing)
    result = solve(model, **options)
    assert result.calls == model.calls <= options.get("max_calls", 300)
    assert (result.converged, holds(result, PLANE_PF)) == ("max_calls" not in options, True)


def test_it_resumes_without_repeating_a_finished_run():
    finished, order = [], iter(range(999))

    def model(x):
        if next(order) == 14:
            raise KeyError("my bug")
        g = uneven(x)
        finished.append(x.tobytes())
        return g

    with pytest.raises(KeyError):
        solve(model, workdir="w")
    result = solve(model, workdir="w", trust_stored=True)
    assert result.converged
    assert result.calls == len(finished) == len(set(finished))
