"""Results in words: what `print` shows, and the rows that the report shares with it."""

import math

from scipy import special

from alhmc.records.curves import Curve, DesignResult, LifetimeResult, OptimumResult, SweepResult
from alhmc.records.periods import meaning_of_pf
from alhmc.records.result import Result, beta_interval
from alhmc.records.verdict import verdict_of

Rows = list[tuple[str, str]]
_MODES_LISTED, _PERIODS_LISTED = 8, 12
_TARGET_LINE = "  {:<14}{:<9}{:<8}{:<16}{}"
_LIFE_LINE = "  {:<8}{:<12}{:<23}{:<8}{:<12}{:<23}{}"
_LINE = "  {:<14}{:<12}{:<23}{:<8}{:<16}{}"


def result_text(result: Result) -> str:
    return _text(result, result.method.replace("_", " "), summary_rows(result), [])


def curve_text(curve: Curve) -> str:
    kind, table = curve.FORMAT.removeprefix("alhmc-"), []
    if isinstance(curve, LifetimeResult):
        table = [_LIFE_LINE.format(*row) for row in lifetime_table(curve, _PERIODS_LISTED)]
    elif isinstance(curve, OptimumResult):
        table = [_TARGET_LINE.format(*row).rstrip() for row in targets_table(curve)]
    elif isinstance(curve, SweepResult):
        table = [_LINE.format(*row) for row in curve_table(curve)]
    title = f"{kind} {'over' if kind == 'lifetime' else 'of'} {curve.parameter}"
    return _text(curve, title, curve_summary(curve), table)


def _text(outcome: Result | Curve, title: str, rows: Rows, table: list[str]) -> str:
    rows = [*target_rows(outcome), *rows]
    lines = [f"{outcome.name}: {title}" if outcome.name else title, *(f"  {label:<14}{text}" for label, text in rows)]
    return "\n".join([*lines, *table, *(f"  warning: {warning}" for warning in outcome.warnings)])


def target_rows(outcome: Result | Curve) -> Rows:
    """Return the verdict on the stored target and its reasons, or no rows if there is no target."""
    if (verdict := verdict_of(outcome)) is None:
        return []
    period = "" if verdict.target.period is None else f" for {verdict.target.period_text}"
    headline = f"beta {verdict.target.beta_text}{period}: {verdict.word.upper()}"
    return [("target", headline), ("", verdict.text.replace("β", "beta").replace("∞", "inf"))]


def _verdict(outcome: Result | Curve) -> tuple[str, str]:
    return "verdict", f"{'converged' if outcome.converged else 'NOT CONVERGED'}: {outcome.stop_reason}"


def summary_rows(result: Result) -> Rows:
    return [
        _verdict(result),
        *_of_pf(result),
        *_of_lifetime(result),
        *_of_runs(result),
        *_of_modes(result),
        ("seed", str(result.seed)),
    ]


def _of_pf(result: Result) -> Rows:
    interval = "{:.3e} to {:.3e}  (beta {:.3f} to {:.3f})".format(*result.interval, *beta_interval(result))
    rows = [
        ("Pf", f"{result.pf:.3e}" + (f"  (beta {result.beta:.3f})" if math.isfinite(result.beta) else "")),
        ("95 % interval", "none: FORM has no error bound" if result.method == "form" else interval),
    ]
    design_points = result.modes[:_MODES_LISTED] if result.method in ("form", "importance_sampling") else []
    for number, mode in enumerate(design_points, 1):
        name = f"{mode['name']}: " if mode["name"] else ""
        sorm = "" if mode["sorm_beta"] is None else f", {mode['sorm_beta']:.3f} by SORM"
        rows.append((f"point {number}", f"{name}beta {mode['form_beta']:.3f} by FORM{sorm}"))
    if result.updated is not None:
        rows.append(("given", "; ".join(result.about.get("given", ()))))
    if result.bounds is not None:
        rows.append(("bounds", f"{result.bounds[0]:.3e} to {result.bounds[1]:.3e}"))
    if math.isfinite(result.cov):
        rows.append(("c.o.v.", f"{100 * result.cov:.1f} %"))
    return rows


def _of_lifetime(result: Result) -> Rows:
    if (meaning := meaning_of_pf(result)) is None:
        return []
    return [("lifetime", meaning), ("renewed", ", ".join(result.about["over"]["renewed"]) or "nothing")]


def _of_runs(result: Result) -> Rows:
    failed = f", of which {result.failed_calls:,} failed" if result.failed_calls else ""
    repeats = f" and {result.repeats:,} repeated a run" if failed else f", of which {result.repeats:,} repeated a run"
    rows = [("model calls", f"{result.calls:,}{failed}{repeats if result.repeats else ''}")]
    if result.cheap_gain is not None:
        worth = f"worth {result.cheap_calls * result.settings['cheap_cost']:.3g} exact ones"
        use = f"it made the errors {result.cheap_gain:.2g} times smaller"
        if result.cheap_gain <= 1:
            use = "it did not help" if result.cheap_calls > 1 else "it was not needed"
        runs = "1 run" if result.cheap_calls == 1 else f"{result.cheap_calls:,} runs"
        rows.append(("cheap model", f"{runs}, {worth}; {use}"))
    if result.noise is not None:
        rows.append(("noise", f"g scatters by {result.noise:.2g} from run to run; Pf is that of its mean"))
    if result.reused:
        rows.append(("reused", f"{result.reused:,} stored runs"))
    return rows


def _of_modes(result: Result) -> Rows:
    rows = []
    if len(result.response_names or ()) > 1 and result.modes:
        shares = [f"{mode['name'] or 'failed runs'} {100 * mode['share']:.1f} %" for mode in result.modes]
        rows.append(("modes", _first_of(shares)))
    if result.response_pf is not None:
        own = sorted(zip(response_labels(result), result.response_pf, strict=True), key=lambda pair: -pair[1])
        rows.append(("Pf by mode", _first_of([f"{name} {pf:.2e}" if pf else f"{name} 0" for name, pf in own])))
    return rows


def _first_of(modes: list[str]) -> str:
    return ", ".join(modes[:_MODES_LISTED]) + (", ..." if len(modes) > _MODES_LISTED else "")


def response_labels(result: Result) -> list[str]:
    return result.response_names or [f"g{index + 1}" for index in range(len(result.response_pf or ()))]


def curve_summary(curve: Curve) -> Rows:
    rows = [_verdict(curve)]
    if isinstance(curve, DesignResult):
        rows.append(("sought", f"beta {curve.beta:g}, between {curve.between[0]:g} and {curve.between[1]:g}"))
        if curve.value is not None and curve.interval is not None:
            rows += [("value", f"{curve.value:.5g}"), ("95 % interval", "{:.5g} to {:.5g}".format(*curve.interval))]
            rows.append(("Pf there", f"{curve.result.pf:.3e}  (beta {curve.result.beta:.3f})"))
    if isinstance(curve, OptimumResult):
        design = ", ".join(f"{name} = {value:.5g}" for name, value in curve.nearest.items())
        rows.append(("nearest" if curve.value is None else "design", design))
        if curve.cost is not None and curve.interval is not None:
            rows.append(
                ("cost", f"{curve.cost:.5g}  (95 % interval {curve.interval[0]:.5g} to {curve.interval[1]:.5g})")
            )
    if isinstance(curve, LifetimeResult):
        rows.append(("renewed", ", ".join(curve.renewed) or "nothing"))
        rows += [("survived", f"{curve.survived} periods")] * bool(curve.survived)
    rows += _of_lifetime(curve.results[0])
    rows.append(("model calls", f"{curve.calls:,}"))
    rows += [("reused", f"{curve.reused:,} stored runs")] * bool(curve.reused)
    return [*rows, ("seed", str(curve.results[0].seed))]


def curve_table(curve: Curve) -> list[list[str]]:
    """With its header."""
    rows = [["value", "Pf", "95 % interval", "beta", "its interval", "verdict"]]
    for value, result in zip(curve.values, curve.results, strict=True):
        beta = f"{result.beta:.3f}" if math.isfinite(result.beta) else ""
        intervals = "{:.2e} to {:.2e}".format(*result.interval), "{:.2f} to {:.2f}".format(*beta_interval(result))
        verdict = "converged" if result.converged else f"NOT CONVERGED: {result.stop_reason}"
        rows.append([f"{value:.6g}", f"{result.pf:.3e}", intervals[0], beta, intervals[1], verdict])
    return rows


def lifetime_table(life: LifetimeResult, most: int) -> list[list[str]]:
    """With its header, and so many of the periods that are to come."""
    rows = [[life.parameter, "Pf up to it", "95 % interval", "beta", "Pf in it", "95 % interval", "beta"]]
    step = math.ceil((len(life.times) - life.survived) / most)
    for row in sorted({life.survived, *range(len(life.times) - 1, life.survived, -step)}):
        rows.append([str(life.times[row])])
        for pf, interval in ((life.cumulative, life.cumulative_interval), (life.rate, life.rate_interval)):
            rows[-1] += [f"{pf[row]:.3e}", "{:.2e} to {:.2e}".format(*interval[row]), f"{-special.ndtri(pf[row]):.2f}"]
    return rows


def targets_table(optimum: OptimumResult) -> list[list[str]]:
    """With its header."""
    rows = [["of", "made to", "beta", "its interval", "binds"]]
    for name, beta in optimum.betas.items():
        target = optimum.beta[name] if isinstance(optimum.beta, dict) else optimum.beta
        interval = "{:.2f} to {:.2f}".format(*optimum.beta_intervals[name])
        rows.append([name, f"{target:g}", f"{beta:.3f}", interval, "yes" if name in optimum.binding else "no"])
    return rows
