"""FORM and SORM beside OpenTURNS and on rough solvers, importance sampling, and the lightest safe design."""

import functools
import importlib.util
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

import alhmc
from alhmc.inputs.conversion import law_of
from experiments.harness import Bench, Outcome, Row, percent, problem_named
from experiments.problems.assessment import SIZING
from experiments.problems.rough import FLAWS, rough, true_beta

_COMPARED = ("truss23", "steel-column", "nonlinear-oscillator")
_SAMPLED = (*_COMPARED, "parabolic", "four-branch-6")
_CHECK_SAMPLES = 400_000


def run(bench: Bench) -> None:
    if importlib.util.find_spec("openturns"):
        bench.table("FORM and SORM beside OpenTURNS", lambda: map(_beside_openturns, bench.some(_COMPARED)))
    bench.table("Importance sampling, 200 seeds", lambda: _sampling(bench))
    bench.table("Few digits or slight noise, 200 problems", lambda: _on_rough_solvers(bench))
    if not bench.quick:
        bench.table("The least cost, 10 seeds", lambda: _sizing(bench))


def without_gradient(name: str) -> alhmc.Problem:
    built = problem_named(name)
    problem = alhmc.Problem(built.inputs, built.limit_state, vectorized=True)
    problem.reference = built.reference
    return problem


def by_openturns(problem: alhmc.Problem) -> dict[str, Any]:
    """As its manual has it: Abdo and Rackwitz's search from the centre, with its own differences and tolerances."""
    import openturns as ot

    law, points = law_of(problem.inputs), set()

    def margin(u: Any) -> list[float]:
        points.add(tuple(u))
        return [float(problem.limit_state(law.to_physical(np.array([u])))[0])]  # type: ignore[attr-defined]

    inputs = ot.RandomVector(ot.Normal(law.random_dim))
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(ot.PythonFunction(law.random_dim, 1, margin), inputs), ot.Less(), 0
    )
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.0] * law.random_dim)
    (first_order := ot.FORM(solver, event)).run()
    found = {"beta": first_order.getResult().getHasoferReliabilityIndex(), "calls": len(points)}
    (second_order := ot.SORM(solver, event)).run()
    result = second_order.getResult()
    sorm = [
        getattr(result, f"getGeneralisedReliabilityIndex{name}")() for name in ("Breitung", "Hohenbichler", "Tvedt")
    ]
    return found | {"sorm": sorm, "with sorm": len(points)}


def _beside_openturns(name: str) -> Row:
    problem = without_gradient(name)
    ours, theirs = alhmc.form(problem), by_openturns(problem)
    return {
        "problem": name,
        "true β": f"{-special.ndtri(problem.reference):.3f}",
        "FORM": f"{ours.modes[0]['form_beta']:.4f}",
        "theirs": f"{theirs['beta']:.4f}",
        "SORM": f"{ours.modes[0]['sorm_beta']:.3f}",
        "theirs by Breitung, Hohenbichler, Tvedt": ", ".join(f"{beta:.3f}" for beta in theirs["sorm"]),
        "calls for both": ours.calls,
        "theirs for FORM": theirs["calls"],
        "theirs for both": theirs["with sorm"],
        "ours with the gradient": alhmc.form(problem_named(name)).calls,
    }


def _sampling(bench: Bench) -> Iterator[Row]:
    for name in bench.some(_SAMPLED):
        summary = bench.repeat("importance_sampling", functools.partial(without_gradient, name), 200)
        yield {
            "problem": name,
            **summary.columns("calls", "most calls", "mean / reference", "c.o.v.", "covered", "converged"),
        }


class RoughOutcome(NamedTuple):
    flaw: float
    form_calls: int
    #: The distance of a converged FORM's β from that of the true design point. It is NaN if FORM has not converged.
    form_error: float
    sampled: Outcome


def on_a_rough_solver(index: int) -> RoughOutcome:
    case = rough(index)
    first_order, sampled = alhmc.form(case.problem, seed=index), alhmc.importance_sampling(case.problem, seed=index)
    error = np.nan
    if first_order.converged:
        nearest = min(first_order.modes, key=lambda mode: mode["form_beta"])
        error = abs(nearest["form_beta"] - true_beta(index, nearest["point"]))
    assert case.clean.reference is not None
    return RoughOutcome(case.flaw, first_order.calls, error, Outcome.of(sampled, case.clean.reference, 0.0))


def _on_rough_solvers(bench: Bench) -> Iterator[Row]:
    outcomes = bench.map(on_a_rough_solver, 200)
    for flaw in FLAWS:
        if some := [one for one in outcomes if one.flaw == flaw]:
            yield _rough_row(f"{flaw} digits" if flaw >= 1 else f"noise of {100 * flaw:g} %", some)
    yield _rough_row("all", outcomes)


def _rough_row(name: str, outcomes: list[RoughOutcome]) -> Row:
    errors = np.array([one.form_error for one in outcomes if not np.isnan(one.form_error)])
    converged = [one.sampled for one in outcomes if one.sampled.converged]
    return {
        "the response has": name,
        "problems": len(outcomes),
        "FORM converged": len(errors),
        "and over 0.05 off": int((errors > 0.05).sum()),
        "largest error of β": f"{errors.max(initial=0.0):.3f}",
        "median calls": f"{np.median([one.form_calls for one in outcomes]):.0f}",
        "sampling converged": len(converged),
        "and over 30 % off": sum(abs(one.ratio - 1) > 0.3 for one in converged),
        "covered": percent(float(np.mean([one.sampled.covered for one in outcomes]))),
        "its median calls": f"{np.median([one.sampled.calls for one in outcomes]):.0f}",
    }


def true_betas(problem: alhmc.Problem) -> dict[str, float]:
    """By importance sampling of each mode on the exact model, to under 0.003."""
    betas = {}
    for mode, formula in problem.limit_state.items():
        alone = alhmc.Problem(problem.inputs, formula, model=problem.model, vectorized=True)
        result = alhmc.importance_sampling(alone, target_cov=0.005, max_calls=_CHECK_SAMPLES, seed=0)
        betas[mode] = result.beta
    return betas


def _sized(name: str, seed: int) -> tuple[float, ...]:
    sizing = SIZING[name]
    found = alhmc.optimize(sizing.make_problem, cost=sizing.cost, between=sizing.between, beta=sizing.beta, seed=seed)
    truth = true_betas(sizing.make_problem(**found.nearest))
    shortfall = max(target - truth[mode] for mode, target in sizing.beta.items())
    covered = np.mean(
        [low <= truth[mode] <= high for mode in found.binding for low, high in [found.beta_intervals[mode]]]
    )
    return found.calls, sizing.cost(**found.nearest) / sizing.least_cost - 1, shortfall, float(covered), found.converged


def _sizing(bench: Bench) -> Iterator[Row]:
    for name in SIZING:
        calls, excess, shortfall, covered, converged = np.transpose(bench.map(functools.partial(_sized, name), 10))
        yield {
            "problem": name,
            "calls": f"{calls.mean():.1f}",
            "most calls": f"{calls.max():.0f}",
            "cost over the least": f"{100 * excess.mean():+.2f} %",
            "furthest from it": percent(np.abs(excess).max(), 2),
            "most under a target": f"{shortfall.max():.3f}",
            "binding β covered": percent(covered.mean()),
            "converged": percent(converged.mean()),
        }
