"""Runs one library on one problem, in that library's environment, and prints each seed's outcome as JSON."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.peer_models import MODELS

#: From a seed to pf, the 95 % interval, and whether the library says that it converged.
Solver = Callable[[int], tuple[float, tuple[float, float], bool]]
Moments = list[tuple[float, float]]


def alhmc_solver(method: str, moments: Moments, g: Callable[[Any], Any]) -> Solver:
    import alhmc

    problem = alhmc.Problem([alhmc.normal(mean=mean, std=std) for mean, std in moments], g, vectorized=True)

    def solve(seed: int) -> tuple[float, tuple[float, float], bool]:
        result = getattr(alhmc, method)(problem, seed=seed)
        return result.pf, result.interval, result.converged

    return solve


def pystra_solver(moments: Moments, g: Callable[[Any], Any]) -> Solver:
    import pystra

    def solve(seed: int) -> tuple[float, tuple[float, float], bool]:
        model, names = pystra.StochasticModel(), [f"x{i}" for i in range(len(moments))]
        for name, (mean, std) in zip(names, moments, strict=True):
            model.add_variable(pystra.Normal(name, mean, std))
        limit_state = pystra.LimitState(lambda **x: g(np.column_stack([x[name] for name in names])))
        result = pystra.ActiveLearning(model, limit_state, rng=seed).run()
        return result.failure_probability, result.sampling_interval, result.converged

    return solve


def openturns_solver(moments: Moments, g: Callable[[Any], Any]) -> Solver:
    import openturns as ot

    ot.TBB.SetThreadsNumber(1)
    ot.Log.Show(ot.Log.NONE)
    function = ot.PythonFunction(len(moments), 1, func_sample=lambda x: g(np.asarray(x))[:, None])
    inputs = ot.RandomVector(ot.Normal(*map(list, zip(*moments, strict=True))))
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, inputs), ot.LessOrEqual(), 0.0)

    def solve(seed: int) -> tuple[float, tuple[float, float], bool]:
        ot.RandomGenerator.SetSeed(seed)
        algorithm = ot.SubsetSampling(event)
        algorithm.setBlockSize(100)
        algorithm.setMaximumOuterSampling(10)
        algorithm.run()
        result = algorithm.getResult()
        pf, half_width = result.getProbabilityEstimate(), result.getConfidenceLength(0.95) / 2
        return pf, (pf - half_width, pf + half_width), True

    return solve


def main(library: str, name: str, seeds: list[int]) -> None:
    warnings.simplefilter("ignore")
    moments, g = MODELS[name]
    calls = 0

    def counted(x: Any) -> Any:
        nonlocal calls
        calls += len(x)
        return g(x)

    peers = {"pystra": pystra_solver, "openturns": openturns_solver}
    solve = peers[library](moments, counted) if library in peers else alhmc_solver(library, moments, counted)
    solve(0)  # so that imports are not timed
    outcomes = []
    for seed in seeds:
        calls, start = 0, time.process_time()
        pf, interval, converged = solve(seed)
        outcomes.append(
            [float(pf), [float(end) for end in interval], bool(converged), calls, time.process_time() - start]
        )
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], [int(seed) for seed in sys.argv[3:]])
