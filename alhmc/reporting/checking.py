"""What a checking engineer looks for first: the target, and the partial factors."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from scipy import special

from alhmc.records.curves import Curve, DesignResult, LifetimeResult, OptimumResult
from alhmc.records.result import Result, beta_interval
from alhmc.records.targets import MET, NOT_MET, UNDECIDED, Target
from alhmc.reporting.tables import MOST_MODES, Table, mode_label, number, with_unit


class Finding(NamedTuple):
    #: "met", "not met" or "undecided"; None without a target.
    verdict: str | None
    text: str


_NO_TARGET = Finding(None, "No target β was given, so this page does not say whether the structure is safe enough.")


def finding(source: Result | Curve, target: Target | None) -> Finding:
    if isinstance(source, OptimumResult):
        return _of_an_optimum(source, target)
    if isinstance(source, DesignResult) and target is None:
        target = Target(source.beta)
    if target is None:
        return _NO_TARGET
    if isinstance(source, LifetimeResult):
        return _of_a_lifetime(source, target)
    if (
        isinstance(source, DesignResult)
        and source.value is not None
        and source.converged
        and target.beta == source.beta
    ):
        return Finding(MET, f"{target}. The design is made to it; take the safe end of its interval.")
    if isinstance(source, Result | DesignResult):
        result = source if isinstance(source, Result) else source.result
        why = "FORM has no error bound" if result.method == "form" else _range(beta_interval(result))
        return Finding(target.judge(result.interval), f"{target}. β is {result.beta:.2f}; {why}.")
    verdicts = [target.judge(result.interval) for result in source.results]
    at = {
        one: [f"{value:g}" for value, own in zip(source.values, verdicts, strict=True) if own == one]
        for one in verdicts
    }
    parts = "; ".join(f"{verdict} at {', '.join(values)}" for verdict, values in at.items())
    return Finding(
        verdicts[0] if len(at) == 1 else "met in part" if MET in at else UNDECIDED,
        f"{target}. By {source.parameter} it is {parts}.",
    )


def _range(betas: tuple[float, float]) -> str:
    return "its 95 % interval is {:.2f} to {:.2f}".format(*betas).replace("inf", "∞")


def periods_of(life: LifetimeResult, target: Target) -> int:
    """The reference period. One period means the rate; any other, the cumulative Pf over so many to come."""
    first_word = str(target.period).split()[0] if target.period else ""
    return (
        min(int(first_word), len(life.times) - life.survived)
        if first_word.isdigit()
        else len(life.times) - life.survived
    )


def _of_a_lifetime(life: LifetimeResult, target: Target) -> Finding:
    count, to_come = periods_of(life, target), len(life.times) - life.survived
    if count == 1 and to_come > 1:
        interval, curve = life.rate_interval.max(axis=0), "rate"
        what = "In the worst period, given survival so far,"
    else:
        interval, curve = life.cumulative_interval[life.survived + count - 1], "cumulative"
        what = f"Over the {count} periods to come,"
    betas, lasts = (-special.ndtri(interval[1]), -special.ndtri(interval[0])), life.service_life(target.beta, of=curve)
    until = (
        "throughout"
        if lasts == len(life.times)
        else f"up to {life.parameter} {lasts}"
        if lasts > life.survived
        else "in no period"
    )
    verdict, asked = target.judge(tuple(interval)), str(target.period or "").split()[:1]
    if verdict == MET and asked and asked[0].isdigit() and int(asked[0]) > to_come:
        return Finding(
            UNDECIDED, f"{target}. It is met over the {to_come} periods that were computed, which are fewer."
        )
    return Finding(
        verdict, f"{target}. {what} β lies between {betas[0]:.2f} and {betas[1]:.2f}. The estimate meets it {until}."
    )


def _of_an_optimum(optimum: OptimumResult, target: Target | None) -> Finding:
    betas = optimum.beta if isinstance(optimum.beta, dict) else {"the system": optimum.beta}
    period = "that was not stated" if target is None or target.period is None else f"of {target.period}"
    wanted = (
        f"β = {', '.join(f'{beta:g} for {name}' for name, beta in betas.items())}, for a reference period {period}."
    )
    if optimum.value is None:
        return Finding(NOT_MET if optimum.stop_reason.startswith("no design is safe") else UNDECIDED, wanted)
    if not optimum.converged:
        return Finding(UNDECIDED, wanted)
    return Finding(MET, f"{wanted} The design is made to it, so a target that binds lies within the interval of its β.")


def partial_factors(
    result: Result, characteristic: Mapping[str, Any], target: Target | None
) -> list[tuple[str, Table]]:
    """For each mode, at the achieved β and at the target."""
    tables = []
    for index, mode in enumerate(result.modes[:MOST_MODES] if characteristic else ()):
        if not mode.get("alpha"):
            continue
        betas = [None] if target is None else [None, target.beta]
        found = [result.partial_factors(characteristic, beta=beta, mode=index) for beta in betas]
        titles = ["achieved" if beta is None else f"at β = {beta:g}" for beta in betas]
        rows = [["input", "characteristic", *(f"{what} {title}" for title in titles for what in ("design value", "γ"))]]
        for name, level in characteristic.items():
            which = "mean" if isinstance(level, str) else f"{100 * level:g} %"
            cells = [cell for one in found for cell in (number(one[name]["design"]), _factor(one[name]["gamma"]))]
            rows.append([with_unit(result, name), f"{number(found[0][name]['characteristic'])} ({which})", *cells])
        tables.append((mode_label(result, index), rows))
    return tables


def _factor(gamma: float) -> str:
    return f"{gamma:.2f}" if math.isfinite(gamma) else ""
