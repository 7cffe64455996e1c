"""The HTML report, and the summary that a notebook shows."""

import base64
import functools
import io
from typing import Any

import jinja2

from alhmc.records.result import Result, figure_names, summary_rows

_CAPTIONS = {
    "convergence": "How the estimate developed as the model was run.",
    "limit_state": "Where the structure fails, in physical units.",
    "exceedance": "The probability that the limit state is at or below each level.",
    "importance": "How far failure changes the distribution of each input.",
}
_MOST_MODES, _MOST_POINT_INPUTS = 8, 12


@functools.cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("alhmc.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["number"] = lambda value: f"{float(value):.5g}"
    environment.filters["percent"] = lambda value: f"{100 * value:.1f} %"
    return environment.get_template(name)


def render_summary(result: Result) -> str:
    return _template("summary.html").render(result=result, rows=summary_rows(result))


def render_page(result: Result) -> str:
    ranked = sorted(result.names, key=lambda name: -result.importance.get(name, 0.0))
    random = [variable["name"] for variable in result.inputs["variables"] if variable["distribution"] != "constant"]
    matrix = result.inputs["correlation"] or []
    return _template("report.html").render(
        result=result,
        rows=summary_rows(result),
        figures=[_figure(result, name) for name in figure_names(result)],
        modes=result.modes[:_MOST_MODES],
        leading=ranked[:_MOST_POINT_INPUTS],
        correlations=[
            (random[j], random[i], value) for i, row in enumerate(matrix) for j, value in enumerate(row[:i]) if value
        ],
    )


def _figure(result: Result, name: str) -> dict[str, Any]:
    image = io.BytesIO()
    try:
        getattr(result, f"plot_{name}")().savefig(image, format="png", dpi=140, metadata={"Software": None})
    except Exception as error:  # the numbers are worth more than any picture
        return {"caption": f"The {name} figure could not be drawn: {error!r}", "png": None}
    return {"caption": _CAPTIONS[name], "png": base64.b64encode(image.getvalue()).decode()}
