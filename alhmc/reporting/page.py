"""The HTML report, and the summary that a notebook shows."""

import base64
import functools
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2

from alhmc.records.curves import (
    Curve,
    DesignResult,
    LifetimeResult,
    OptimumResult,
)
from alhmc.records.partial_factors import checked_characteristic
from alhmc.records.result import Result, beta_interval, figure_names
from alhmc.records.targets import Target
from alhmc.records.verdict import checked_target, is_of_periods, judge, stored_target
from alhmc.reporting import assurance, checking, figures, tables
from alhmc.reporting.curves import curve_figure
from alhmc.reporting.limit_state import design_values
from alhmc.reporting.text import curve_summary, curve_table, lifetime_table, summary_rows, target_rows, targets_table
from alhmc.run_table import further_columns

_CAPTIONS = {
    "convergence": "How the estimate developed as the model was run.",
    "limit_state": "Where the structure fails, in physical units.",
    "exceedance": "The probability that the limit state is at or below each level.",
    "importance": "How far failure changes the distribution of each input.",
    "predictions": "What the surrogate predicted for each run, and what the model then gave.",
    "updated": "The mean and one standard deviation of each input after the evidence, against those before it.",
    **dict.fromkeys(("sweep", "design"), "The failure probability at each value."),
    "lifetime": "The failure probability up to each period, and in it given survival so far.",
    "optimum": "The cost of the design that seemed best as the model was run, and β at the last.",
}
_MOST_PERIODS = 25
_SYSTEMS = {"series": "any mode fails", "parallel": "all modes fail"}


@functools.cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("alhmc.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["number"] = tables.number
    return environment.get_template(name)


def render_summary(result: Result) -> str:
    return _template("summary.html").render(result=result, rows=[*target_rows(result), *summary_rows(result)])


def write_page(source: Result | Curve, path: Any, beta: Any, period: Any, characteristic: Any) -> str:
    about = (source if isinstance(source, Result) else source.results[0]).about
    target = _target_of_page(source, beta, period)
    levels = checked_characteristic(about.get("characteristic", {}) if characteristic is None else characteristic)
    page = _result_page(source, target, levels) if isinstance(source, Result) else _curve_page(source, target, levels)
    if path is not None:
        Path(path).write_text(page, encoding="utf-8")
    return page


def write_progress(path: Path, name: str, state: list[str], warnings: list[str], runs: tables.Table) -> None:
    """Write the page of a study that has no result yet. `state` says in sentences how far it has come."""
    page = _template("progress.html").render(name=name, state=state, warnings=warnings, runs=runs)
    path.write_text(page, encoding="utf-8")


def _target_of_page(source: Result | Curve, beta: Any, period: Any) -> Target | None:
    """Return the target that was asked for. What the call leaves out is taken from the stored target, unless
    that would give another verdict than `meets` does.
    """
    stored = stored_target(source)
    if beta is None and period is None:
        return stored
    if stored is None and beta is None:
        raise ValueError("period is the reference period of a target: give beta too")
    if stored is not None and beta is None:
        beta = stored.beta
    elif stored is not None and period is None and not is_of_periods(source):  # the period is then only a label
        period = stored.period
    return checked_target(source, beta, period)


def _result_page(result: Result, target: Target | None, levels: dict[str, Any]) -> str:
    rows = summary_rows(result)[1:]
    if not result.converged:  # the interval is all that can be relied on
        rows = [rows[1], ("best guess", rows[0][1]), *rows[2:]]
    drawn = {name: getattr(result, f"plot_{name}") for name in figure_names(result)}
    return _template("report.html").render(
        rows=rows,
        betas=beta_interval(result),
        verdict=None if target is None else judge(result, target),
        **_of_one_result(result, target, levels),
        **_common(result, result, [], drawn),
    )


def _curve_page(curve: Curve, target: Target | None, levels: dict[str, Any]) -> str:
    kind = curve.FORMAT.removeprefix("alhmc-")
    shown = [curve.results.index(curve.result)] if isinstance(curve, DesignResult) else [*range(len(curve.results))]
    shown = shown[:: -1 if kind == "lifetime" else 1]
    result, drawn = curve.results[shown[0]], dict[str, Any]({kind: functools.partial(curve_figure, curve, target)})
    if curve.predictions:
        drawn["predictions"] = lambda: figures.predictions_figure(
            curve.predictions, design_values(result, curve.design[1])
        )
    if result.updated:
        drawn["updated"] = result.plot_updated
    if isinstance(curve, OptimumResult):
        points = targets_table(curve)
    else:
        points = lifetime_table(curve, _MOST_PERIODS) if isinstance(curve, LifetimeResult) else curve_table(curve)
    # The design points of a lifetime are those of single instants, to which a target for many periods does not apply.
    at_target = None if isinstance(curve, LifetimeResult) else target
    return _template("curve.html").render(
        curve=curve,
        kind=kind,
        rows=curve_summary(curve)[1:],
        points=points,
        verdict=None if target is None else judge(curve, target),
        cases=[
            {"where": _where(curve, index), **_of_one_result(curve.results[index], at_target, levels)}
            for index in shown
        ],
        **_common(result, curve, further_columns(curve), drawn),
    )


def _where(curve: Curve, index: int) -> str:
    values = curve.nearest if isinstance(curve, OptimumResult) else {curve.parameter: curve.values[index]}
    return " and ".join(f"{name} is {tables.number(value)}" for name, value in values.items())


def _of_one_result(result: Result, target: Target | None, levels: dict[str, Any]) -> dict[str, Any]:
    return {
        "modes": tables.modes(result),
        "design_points": tables.design_points(result),
        "sensitivities": tables.sensitivities(result),
        "sensitivity_notes": tables.sensitivity_notes(result),
        "factors": checking.partial_factors(result, levels, target),
    }


def _common(result: Result, source: Result | Curve, further: list[str], drawn: dict[str, Any]) -> dict[str, Any]:
    """`source` has the runs: it is the result, or the sweep that it belongs to."""
    done, not_done = assurance.checked(result, source)
    return {
        "result": result,
        "source": source,
        "figures": [_figure(name, draw) for name, draw in drawn.items()],
        "system": _system_in_words(result),
        "inputs": tables.inputs(result),
        "leading": tables.leading_inputs(result),
        "correlations": tables.correlations(result),
        "predictions": assurance.about_predictions(source.predictions),
        "done": done,
        "not_done": not_done,
        "runs": tables.runs(result, source, further),
        "updated": tables.updated(result),
        "outputs": tables.outputs(result),
        "files": tables.files(result),
        "form_basis": tables.form_basis(result),
    }


def _system_in_words(result: Result) -> str | None:
    form = result.about.get("system", result.settings.get("system"))
    if isinstance(form, dict):
        return f"at least {form['at_least']} modes fail"
    if isinstance(form, list):
        return "all modes of one of these sets fail: " + "; ".join(" and ".join(map(str, modes)) for modes in form)
    return _SYSTEMS.get(str(form)) if result.response_pf or result.response_names else None


def _figure(name: str, draw: Callable[[], Any]) -> dict[str, Any]:
    image = io.BytesIO()
    try:
        draw().savefig(image, format="png", dpi=140, metadata={"Software": None})
    except Exception as error:  # the numbers are worth more than any picture
        return {"caption": f"The {name} figure could not be drawn: {error!r}", "png": None}
    return {"caption": _CAPTIONS[name], "png": base64.b64encode(image.getvalue()).decode()}
