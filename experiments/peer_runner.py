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
#: The CPU time after which a peer's active learning is stopped. One that will not stop gets half as much again.
SECONDS = 120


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


def openturns_learner(moments: Moments, g: Callable[[Any], Any]) -> Solver:
    """Matérn 5/2, the U criterion, subset sampling with 5,000 a level, and a stop at an uncertainty of 0.2."""
    import openturns as ot
    from openturns import experimental

    ot.TBB.SetThreadsNumber(1)
    ot.Log.Show(ot.Log.NONE)
    dim, law = len(moments), ot.Normal(*map(list, zip(*moments, strict=True)))
    function = ot.PythonFunction(dim, 1, func_sample=lambda x: g(np.asarray(x))[:, None])
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(law)), ot.LessOrEqual(), 0.0)

    def solve(seed: int) -> tuple[float, tuple[float, float], bool]:
        ot.RandomGenerator.SetSeed(seed)
        # As far out as our own initial design: from the bulk alone its first simulation may never find failure.
        wide = ot.Normal(law.getMean(), law.getStandardDeviation() * (1 + 2 / dim**0.5))
        x, end = ot.LHSExperiment(wide, max(12, 2 * dim + 2)).generate(), time.process_time() + SECONDS
        kernel, trend = ot.MaternModel([1.0] * dim, 2.5), ot.ConstantBasisFactory(dim).build()
        simulation = ot.SubsetSampling(event)
        simulation.setBlockSize(500)
        simulation.setMaximumOuterSampling(10)
        simulation.setMinimumProbability(1e-12)
        algorithm = experimental.ActiveLearningReliabilityAlgorithm(
            ot.GaussianProcessFitter(x, function(x), kernel, trend), simulation, experimental.ActiveLearningUFunction()
        )
        algorithm.setConvergenceCriterion(algorithm.PROBABILITY_UNCERTAINTY)
        algorithm.setConvergenceCriterionThreshold(0.2)
        algorithm.setMaximumIterations(300)
        algorithm.setSimulationAlgorithmSeed(seed)
        algorithm.setStopCallback(lambda: time.process_time() > end)
        algorithm.run()
        result = algorithm.getResult()
        interval = result.getProbabilityConfidenceInterval()
        ends = interval.getLowerBound()[0], interval.getUpperBound()[0]
        return result.getProbabilityEstimate(), ends, result.getHasConverged()

    return solve


def _in_normal_space(name: str) -> tuple[Moments, Callable[[Any], Any]]:
    """A built-in problem, with the transformation that a peer would otherwise make itself."""
    from alhmc import problems
    from alhmc.inputs.conversion import law_of

    problem = problems.get(name)
    law: Any = law_of(problem.inputs)
    return [(0.0, 1.0)] * law.dim, lambda u: problem.limit_state(law.to_physical(u))


def main(library: str, name: str, seeds: list[int]) -> None:
    warnings.simplefilter("ignore")
    moments, g = MODELS.get(name) or _in_normal_space(name)
    calls, start = 0, time.process_time()

    def counted(x: Any) -> Any:
        nonlocal calls
        if time.process_time() - start > 1.5 * SECONDS:
            raise TimeoutError
        calls += len(x)
        return g(x)

    peers = {"pystra": pystra_solver, "openturns": openturns_solver, "openturns-learning": openturns_learner}
    solve = peers[library](moments, counted) if library in peers else alhmc_solver(library, moments, counted)
    if name in MODELS:
        solve(0)  # so that imports are not timed
    outcomes = []
    for seed in seeds:
        calls, start = 0, time.process_time()
        try:
            pf, interval, converged = solve(seed)
        except Exception as error:  # out of time, or the peer gave up
            print(f"{library} on {name}: {error!r:.200}", file=sys.stderr)
            pf, interval, converged = np.nan, (np.nan, np.nan), False
        estimate = np.nan if pf is None else float(pf)
        ends = [float(end) for end in interval or (np.nan, np.nan)]
        outcomes.append([estimate, ends, bool(converged), calls, time.process_time() - start])
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], [int(seed) for seed in sys.argv[3:]])
