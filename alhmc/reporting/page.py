"""The HTML report, and the summary that a notebook shows."""

import base64
import functools
import io
from collections.abc import Callable
from typing import Any

import jinja2

from alhmc.records.curves import Curve, DesignResult, curve_summary, curve_table
from alhmc.records.result import Result, beta_interval, figure_names, summary_rows
from alhmc.reporting import assurance, figures, tables
from alhmc.reporting.limit_state import design_values

_CAPTIONS = {
    "convergence": "How the estimate developed as the model was run.",
    "limit_state": "Where the structure fails, in physical units.",
    "exceedance": "The probability that the limit state is at or below each level.",
    "importance": "How far failure changes the distribution of each input.",
    "predictions": "What the surrogate predicted for each run, and what the model then gave.",
    "curve": "The failure probability at each value.",
}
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
    return _template("summary.html").render(result=result, rows=summary_rows(result))


def render_page(result: Result) -> str:
    rows = summary_rows(result)[1:]
    if not result.converged:  # the interval is all that can be relied on
        rows = [rows[1], ("best guess", rows[0][1]), *rows[2:]]
    drawn = {name: getattr(result, f"plot_{name}") for name in figure_names(result)}
    return _template("report.html").render(
        rows=rows, betas=beta_interval(result), **_of_one_result(result), **_common(result, result, None, drawn)
    )


def render_curve_page(curve: Curve) -> str:
    result, drawn = curve.result if isinstance(curve, DesignResult) else curve.results[0], {"curve": curve.plot}
    if curve.predictions:
        drawn["predictions"] = lambda: figures.predictions_figure(
            curve.predictions, design_values(result, curve.design[1])
        )
    shown = [curve.results.index(result)] if isinstance(curve, DesignResult) else range(len(curve.results))
    return _template("curve.html").render(
        curve=curve,
        is_design=isinstance(curve, DesignResult),
        rows=curve_summary(curve)[1:],
        points=curve_table(curve),
        cases=[{"value": curve.values[index], **_of_one_result(curve.results[index])} for index in shown],
        **_common(result, curve, curve.parameter, drawn),
    )


def _of_one_result(result: Result) -> dict[str, Any]:
    return {
        "modes": tables.modes(result),
        "design_points": tables.design_points(result),
        "sensitivities": tables.sensitivities(result),
    }


def _common(result: Result, source: Result | Curve, parameter: str | None, drawn: dict[str, Any]) -> dict[str, Any]:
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
        "runs": tables.runs(result, source, parameter),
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
