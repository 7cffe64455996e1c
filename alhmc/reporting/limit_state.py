"""This module draws the limit state in two dimensions, and pair plots in more."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from alhmc.arrays import Array
from alhmc.records.result import Result, grids_of
from alhmc.reporting.style import BLUE, GREY, INK, RED, label, new_figure
from alhmc.reporting.tables import design_values

_MOST_PAIRED = 4
_SAMPLES_DRAWN, _LEGEND_MARK = 600, 70


def limit_state(result: Result) -> Figure:
    grids = grids_of(result)
    return _pair_plot(result) if grids is None else _plane(result, grids)


def _plane(result: Result, grids: dict[str, Array]) -> Figure:
    figure = new_figure(6.6, 5.8)
    axes = figure.subplots()
    columns = grids["columns"].astype(int)
    x, y = grids["axes"]
    log_density = np.ma.masked_invalid(grids["log_density"])
    axes.contour(
        x, y, log_density - log_density.max(), [-20, -12, -6, -2], colors=GREY, linewidths=0.7, linestyles="solid"
    )
    for name, colour, alpha in (("upper", BLUE, 0.22), ("lower", "white", 1.0), ("mean", RED, 0.13)):
        if np.nanmin(grids[name]) < 0:
            axes.contourf(x, y, np.ma.masked_invalid(grids[name]), [-np.inf, 0], colors=colour, alpha=alpha, zorder=0)
    if np.nanmin(grids["mean"]) < 0 < np.nanmax(grids["mean"]):
        axes.contour(x, y, np.ma.masked_invalid(grids["mean"]), [0], colors=INK, linewidths=1.4)
    handles: list[Any] = [
        Line2D([], [], color=INK, label="limit state"),
        Patch(color=BLUE, alpha=0.22, label="band of ±2σ"),
        Patch(color=RED, alpha=0.13, label="failure"),
        Line2D([], [], color=GREY, linewidth=0.7, label="input density"),
        *_draw_points(axes, result, columns[0], columns[1], samples=False),
    ]
    axes.set(xlabel=label(result.names[columns[0]]), ylabel=label(result.names[columns[1]]))
    figure.legend(handles=handles, loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    return figure


def _pair_plot(result: Result) -> Figure:
    """Draw the runs and the failure samples for each pair of the most important inputs."""
    random = [i for i, variable in enumerate(result.inputs["variables"]) if variable["distribution"] != "constant"]
    columns = sorted(random, key=lambda i: -result.importance.get(result.names[i], 0.0))[:_MOST_PAIRED]
    size = max(len(columns) - 1, 1)
    figure = new_figure(6.6 + 0.5 * (size - 1), 5.0 + 1.1 * (size - 1))
    grid: Any = figure.subplots(size, size, sharex="col", sharey="row", squeeze=False)
    if len(columns) == 1:
        handles = _one_input(grid[0, 0], result, columns[0])
    for row, across in np.ndindex(grid.shape if len(columns) > 1 else (0, 0)):
        axes: Axes = grid[row, across]
        if across > row:
            axes.remove()
            continue
        handles = _draw_points(axes, result, columns[across], columns[row + 1], samples=True)
        for axis, column, is_outer in (
            (axes.xaxis, columns[across], row == size - 1),
            (axes.yaxis, columns[row + 1], not across),
        ):
            axis.set_major_locator(MaxNLocator(4))
            axis.set_label_text(label(result.names[column]) if is_outer else "")
        axes.ticklabel_format(scilimits=(-3, 4))
    place: dict[str, Any] = {"loc": "upper right"} if size > 1 else {"loc": "outside upper center", "ncols": 3}
    legend = figure.legend(handles=handles, frameon=False, fontsize=11, **place)
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([_LEGEND_MARK])
    return figure


def _one_input(axes: Axes, result: Result, column: int) -> list[Any]:
    axes.set(xlabel=label(result.names[column]), ylabel="failure samples" if result.design is None else "g")
    if result.design is None:
        return [axes.hist(result.failure_samples[:, column], 40, color=RED, label="failure samples")[2][0]]  # type: ignore[index]
    axes.axhline(0, color=GREY, linestyle="--", linewidth=1)
    return axes.plot(result.design[0][:, column], design_values(result), "o", color=BLUE, label="model runs")


def _draw_points(axes: Axes, result: Result, across: int, up: int, samples: bool) -> list[Any]:
    groups: list[tuple[str, Array, dict[str, Any]]] = []
    if samples:
        groups.append(
            ("failure samples", result.failure_samples[:_SAMPLES_DRAWN], {"s": 8, "color": "#c9ccd2", "linewidths": 0})
        )
    if result.design is not None:
        x, g = result.design[0], design_values(result)
        dot = {"s": 24, "edgecolors": "white", "linewidths": 0.4}
        groups += [
            ("run: safe", x[g > 0], {"color": BLUE, **dot}),
            ("run: failure", x[g <= 0], {"color": RED, "marker": "s", **dot, "edgecolors": INK}),
            ("run: crashed", x[np.isnan(g)], {"color": INK, "marker": "x", "s": 24}),
        ]
    likeliest = np.array([list(mode["point"].values()) for mode in result.modes[:8] if mode["share"]])
    groups.append(
        (
            "most likely failure",
            likeliest,
            {"color": "gold", "marker": "*", "s": 130, "edgecolors": INK, "linewidths": 0.6},
        )
    )
    return [axes.scatter(x[:, across], x[:, up], label=name, zorder=3, **style) for name, x, style in groups if len(x)]
