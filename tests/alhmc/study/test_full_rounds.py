"""With a batch size, every round fills its batch and none exceeds it."""

import numpy as np
import pytest
from scipy import stats

import alhmc
from alhmc.learning.acquisition.batches import filled
from alhmc.learning.acquisition.enrichment import enrichment
from alhmc.learning.protocols import Request
from tests.alhmc.rules.states import OPEN, estimated, plane


def margin(x):
    return 3 - x[:, 0] - 0.1 * x[:, 1] ** 2


def rounds_of(inputs=None, g=margin, **options):
    learner, sizes = alhmc.ActiveLearner(inputs or alhmc.Inputs.standard_normal(3), seed=1, **options), []
    while len(x := learner.ask()):
        learner.tell(x, g(x))
        sizes.append(len(x))
    return sizes, learner.result()


@pytest.mark.parametrize("options", [{}, {"target": 2.3}, {"target": 3.3}, {"initial": 7}], ids=str)
@pytest.mark.parametrize("size", [5, 12])
def test_every_round_is_full(size, options):
    sizes, result = rounds_of(batch_size=size, **options)
    assert (set(sizes), result.converged) == ({size}, True)
    assert len(np.unique(result.design[0], axis=0)) == result.calls


def test_only_the_round_that_max_calls_cuts_short_is_smaller():
    assert rounds_of(batch_size=5, max_calls=18)[0] == [5, 5, 5, 3]


def test_probes_share_their_round_with_enrichment():
    probes, state = np.array([[-4.0, 0], [0, 4.0]]), estimated(std=OPEN, batch_size=6, largest_round=6)
    request = filled(Request("probe", probes), state, enrichment)
    assert (request.stage, request.z[:2].tolist(), len(request.z)) == ("probe", probes.tolist(), 6)
    assert np.abs(plane(request.z[2:])).max() < 3 * OPEN
    assert len(filled(Request("verify", probes), state, enrichment).z) == 2


def test_retries_share_their_round_with_the_runs_that_an_estimate_chooses():
    learner = alhmc.ActiveLearner(alhmc.Inputs.standard_normal(3), seed=1, batch_size=12)
    first = learner.ask()
    learner.tell(first, np.r_[margin(first[:-1]), np.nan])
    second = learner.ask()
    assert (len(second), np.linalg.norm(second[0] - first[-1]) < 0.1) == (12, True)
    assert (np.abs(margin(second[1:])) < 0.5).sum() >= 4  # far probes take some of the other places


def test_random_crashes_do_not_keep_a_study_in_rounds_going():
    rng = np.random.default_rng(2)
    sizes, result = rounds_of(
        g=lambda x: np.where(rng.random(len(x)) < 0.1, np.nan, 3.5 - x[:, 0]), batch_size=24, target=3.0
    )
    assert (set(sizes), len(sizes) <= 6, result.meets(3.0)) == ({24}, True, True)


@pytest.mark.slow
def test_rounds_are_full_with_classes_and_with_a_seed():
    classes = {"a": alhmc.normal(mean=0, std=1), "kind": stats.rv_discrete(values=([0, 1, 2], [0.9, 0.09, 0.01]))}
    assert set(rounds_of(classes, lambda x: 3 - x[:, 0] - 0.3 * x[:, 1], batch_size=7)[0]) == {7}
    seeded = {"a": alhmc.normal(mean=0, std=1), "n": alhmc.seed()}
    sizes, _ = rounds_of(
        seeded,
        lambda x: [2 - a + np.random.default_rng(int(n)).normal(0, 0.3) for a, n in x],
        batch_size=3,
        max_calls=60,
    )
    assert set(sizes) == {3}
