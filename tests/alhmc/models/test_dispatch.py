import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster

import alhmc
from alhmc.models.execution import dispatch
from tests.helpers import normal_problem

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}


def simulate(model, samples=40, **options):
    return alhmc.monte_carlo(normal_problem(model), samples=samples, seed=1, **options)


def dying():
    return lambda x: os._exit(9) if x[0] > 1.5 else 1 - x[1]


@pytest.fixture(scope="module")
def client():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0, "distributed.scheduler.worker-saturation": 1.0}),
        LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **LOOPBACK) as cluster,
        Client(cluster) as connected,
    ):
        yield connected


@pytest.mark.slow
def test_every_way_to_run_in_parallel_gives_the_serial_result(client):
    serial = simulate(lambda x: 1 - x[0])
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        for options in ({"workers": 2}, {"executor": threads}, {"executor": processes}, {"executor": client}):
            assert simulate(lambda x: 1 - x[0], **options) == serial


@pytest.mark.slow
def test_workers_set_the_batch_size_and_run_at_the_same_time(tmp_path):
    def model(x):
        (tmp_path / f"worker-{os.getpid()}").touch()
        deadline = time.time() + 60
        while len(list(tmp_path.glob("worker-*"))) < 3 and time.time() < deadline:
            time.sleep(0.01)
        return 3 - x[0]

    result = alhmc.active_learning(normal_problem(model), workers=3, seed=1)
    assert result.converged
    assert result.settings["batch_size"] == len(list(tmp_path.glob("worker-*"))) == 3


@pytest.mark.slow
def test_the_death_of_a_local_worker_costs_only_its_run():
    result = simulate(dying(), workers=3)
    assert result.calls == 40
    assert result.failed_calls == simulate(lambda x: float("nan") if x[0] > 1.5 else 1.0).failed_calls > 0
    assert "worker died" in result.failed_runs[0]["error"]


def test_the_death_of_a_dask_worker_costs_only_its_run(client):
    result = simulate(dying(), samples=14, executor=client)
    assert result.calls == 14
    assert result.failed_runs
    assert all(run["x"][0] > 1.5 for run in result.failed_runs)


def test_a_broken_pool_of_the_users_is_explained():
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.raises(alhmc.ModelError, match="workers=N"),
    ):
        simulate(dying(), executor=pool)


def test_runs_under_way_are_kept_when_another_raises():
    both_started, order = threading.Barrier(2, timeout=60), iter(range(99))

    def model(x):
        number = next(order)
        both_started.wait()
        if number == 0:
            raise KeyError("my bug")
        time.sleep(0.3)
        return 1.0

    with ThreadPoolExecutor(2) as threads, pytest.raises(KeyError, match="my bug"):
        simulate(model, samples=2, executor=threads, workdir="study")
    assert Path("study/journal.jsonl").read_text().count('"g": [1.0]') == 1


def test_an_exception_that_cannot_be_pickled_still_arrives():
    def model(x):
        raise ValueError("odd", threading.Lock())

    with pytest.raises(RuntimeError, match="odd"):
        simulate(model, workers=1)


def test_a_model_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot be sent"):
        simulate(lambda x: lock and 1.0, workers=2)


def test_a_run_on_dask_is_kept_when_another_raises(client, tmp_path):
    def model(x):
        with (tmp_path / "started").open("a") as log:
            print("run", file=log)
        try:
            (tmp_path / "first").mkdir()
        except FileExistsError:
            time.sleep(1.5)
            return 1.0
        while len((tmp_path / "started").read_text().split()) < 2:
            time.sleep(0.01)
        raise KeyError("my bug")

    client.wait_for_workers(2)
    with pytest.raises(KeyError, match="my bug"):
        simulate(model, executor=client, workdir="study")
    started = len(Path("started").read_text().split())
    assert 1 <= Path("study/journal.jsonl").read_text().count('"g": [1.0]') == started - 1 < 6


@pytest.mark.slow
def test_a_cluster_without_workers_says_so(monkeypatch):
    monkeypatch.setattr(dispatch, "_PATIENCE_SECONDS", 0.1)
    with LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as cluster, Client(cluster) as empty:
        threading.Timer(1, cluster.scale, [1]).start()
        with pytest.warns(UserWarning, match="no workers"):
            assert simulate(lambda x: 1.0, samples=2, executor=empty).calls == 2
