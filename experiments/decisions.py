"""Sensitivities against closed forms, sweeps, a fragility curve, and a design to a target β."""

import functools
import importlib.util
import runpy
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize

import alhmc
from alhmc.arrays import Array
from experiments.harness import Bench, Outcome, Row, Summary, percent, problem_named
from experiments.reuse import truss

LIMITS = {0.10: 4.30e-2, 0.11: 8.77e-3, 0.12: 1.51e-3, 0.13: 2.34e-4, 0.14: 3.32e-5, 0.15: 4.56e-6, 0.16: 6.10e-7}
_LOAD_FACTORS = [0.9, 1.0, 1.2, 1.4, 1.6]
_TARGET, _AREAS = 3.8, (1.8e-3, 3e-3)
_MEANS, _STDS, _SIGNS = np.array([300.0, 100.0, 1.6]), np.array([30.0, 20.0, 0.16]), np.array([1.0, -1.0, -1.0])
_PEARSON = np.array([[1, 0.3, 0], [0.3, 1, 0.4], [0, 0.4, 1]])
_METHODS = ("active_learning", "subset_simulation", "astpa", "monte_carlo")


def run(bench: Bench) -> None:
    bench.table("Sensitivities and α against closed forms, 10 seeds", lambda: _sensitivities(bench))
    if not bench.quick:
        bench.table("truss23 at seven limits, 10 seeds", lambda: _limits(bench))
        bench.table("The mean chord area for β = 3.8, 10 seeds", lambda: _designs(bench))
        if importlib.util.find_spec("openseespy"):
            bench.table("A fragility curve of the OpenSees frame, 10 seeds", lambda: _fragility(bench))


def closed_form(kind: str, means: Array = _MEANS, stds: Array = _STDS) -> tuple[float, Array]:
    """β and α of R - S - 60 T for independent normals, or of R - S T for correlated lognormals."""
    if kind == "normal":
        factors = _SIGNS * [1, 1, 60]
        return factors @ means / np.linalg.norm(factors * stds), factors * stds / np.linalg.norm(factors * stds)
    covariance = np.log1p(_PEARSON * np.outer(stds / means, stds / means))
    slopes = _SIGNS * np.sqrt(covariance.diagonal())
    beta = _SIGNS @ (np.log(means) - covariance.diagonal() / 2) / np.sqrt(_SIGNS @ covariance @ _SIGNS)
    return beta, slopes / np.linalg.norm(slopes)


def closed_sensitivities(kind: str) -> Array:
    """(variable, mean or standard deviation)."""
    slopes = optimize.approx_fprime(np.r_[_MEANS, _STDS], lambda p: closed_form(kind, p[:3], p[3:])[0], 1e-7)
    return np.asarray(slopes.reshape(2, 3).T)


def closed_problem(kind: str) -> alhmc.Problem:
    family = alhmc.normal if kind == "normal" else alhmc.lognormal
    marginals = {name: family(mean=mean, std=std) for name, mean, std in zip("RST", _MEANS, _STDS, strict=True)}
    if kind == "normal":
        return alhmc.Problem(marginals, lambda R, S, T: R - S - 60 * T, named=True, vectorized=True)
    return alhmc.Problem(alhmc.Inputs(marginals, _PEARSON), lambda R, S, T: R - S * T, named=True, vectorized=True)


def as_array(table: dict[str, dict[str, float]]) -> Array:
    return np.array([[entry["mean"], entry["std"]] for entry in table.values()])


def _compared(method: str, kind: str, seed: int) -> tuple[Array, Array, Array]:
    result, exact = getattr(alhmc, method)(closed_problem(kind), seed=seed), closed_sensitivities(kind)
    found, alphas = as_array(result.sensitivity), list(result.modes[0]["alpha"].values())
    covered = np.abs(found - exact) <= 2 * as_array(result.sensitivity_error)
    return found / exact - 1, covered, alphas / closed_form(kind)[1] - 1


def _sensitivities(bench: Bench) -> Iterator[Row]:
    for kind in bench.some(["normal", "correlated lognormal"]):
        for method in bench.some(_METHODS):
            errors, covered, of_alpha = map(
                np.array, zip(*bench.map(functools.partial(_compared, method, kind), 10), strict=True)
            )
            yield {
                "inputs": kind,
                "method": method.replace("_", " "),
                "error of the worst sensitivity": percent(np.sqrt(np.mean(errors**2, axis=0)).max(), 1),
                "covered": percent(covered.mean()),
                "error of the worst α": percent(np.sqrt(np.mean(of_alpha**2, axis=0)).max(), 1),
            }


def truss_with_limit(form: str, limit: float) -> alhmc.Problem:
    if form == "an output":
        return truss(1.0, f"{limit} - deflection")
    whole = problem_named("truss23")
    return alhmc.Problem(whole.inputs, lambda x: whole.limit_state(x) + limit - 0.12, vectorized=True)


def _swept(make_problem: Callable[[float], alhmc.Problem], values: Any, options: Any, seed: int) -> list[alhmc.Result]:
    return alhmc.sweep(make_problem, values, seed=seed, **options).results


def _limits(bench: Bench) -> Iterator[Row]:
    for form in ("an output", "g"):
        sweeps = bench.map(functools.partial(_swept, functools.partial(truss_with_limit, form), list(LIMITS), {}), 10)
        for (limit, reference), results in zip(LIMITS.items(), zip(*sweeps, strict=True), strict=True):
            summary = Summary(Outcome.of(result, reference, 0.0) for result in results)
            yield {"from": form, "limit": limit, **summary.columns("calls", "error", "covered", "converged")}


def truss_with_area(area: float) -> alhmc.Problem:
    return truss(A1=alhmc.lognormal(mean=area, cov=0.1))


@functools.cache
def _true_betas() -> tuple[Array, Array]:
    """At some areas around the design, by ASTPA to a c.o.v. of about 0.3 %, and smoothed."""
    areas, whole = np.linspace(2.2e-3, 2.45e-3, 5), problem_named("truss23")
    problems = [
        alhmc.Problem(truss_with_area(a).inputs, whole.limit_state, vectorized=True, gradient=whole.gradient)
        for a in areas
    ]
    betas = [alhmc.astpa(problem, max_calls=200_000, seed=0).beta for problem in problems]
    return areas, np.polyval(np.polyfit(areas, betas, 2), areas)


def _designed(seed: int) -> tuple[alhmc.DesignResult, int]:
    found = alhmc.design(truss_with_area, beta=_TARGET, between=_AREAS, seed=seed)
    return found, alhmc.active_learning(truss_with_area(found.value or _AREAS[0]), seed=seed).calls


def _designs(bench: Bench) -> Iterator[Row]:
    (areas, betas), (designs, alone) = _true_betas(), zip(*bench.map(_designed, 10), strict=True)
    true_area = float(np.interp(_TARGET, betas, areas))
    yield {
        "true area": f"{true_area:.4g}",
        "calls": f"{np.mean([found.calls for found in designs]):.1f}",
        "calls of one study": f"{np.mean(alone):.1f}",
        "largest miss of β": f"{max(abs(np.interp(found.value, areas, betas) - _TARGET) for found in designs):.3f}",
        "covered": percent(np.mean([found.interval[0] <= true_area <= found.interval[1] for found in designs])),
        "converged": percent(np.mean([found.converged for found in designs])),
    }


def frame(factor: float) -> alhmc.Problem:
    return runpy.run_path(str(Path(__file__).parents[1] / "examples/pushover/pushover.py"))["frame"](factor)


def _fragility(bench: Bench) -> Iterator[Row]:
    sweeps = bench.map(functools.partial(_swept, frame, _LOAD_FACTORS, {"on_error": "fail"}), 10)
    for factor, results in zip(_LOAD_FACTORS, zip(*sweeps, strict=True), strict=True):
        alone = bench.map(functools.partial(_alone, factor), 10)
        pf = float(np.mean([result.pf for result in alone]))
        summary = Summary(Outcome.of(result, pf, 0.0) for result in results)
        yield {
            "load factor": factor,
            "Pf of separate studies": f"{pf:.3g}",
            "their calls": f"{np.mean([result.calls for result in alone]):.1f}",
            **summary.columns("calls", "error", "covered", "converged"),
        }


def _alone(factor: float, seed: int) -> alhmc.Result:
    return alhmc.active_learning(frame(factor), on_error="fail", seed=seed)
