"""The figure of a sweep or a design."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import special

from alhmc.records.curves import Curve, DesignResult
from alhmc.reporting.style import BLUE, GREY, RED, label, probability_axis, start

_LOWEST_SHOWN = 1e-14


def curve_figure(curve: Curve) -> Figure:
    figure, axes = start(label(curve.parameter), "failure probability")
    order = np.argsort(curve.values)
    values, pf = np.array(curve.values)[order], np.array([result.pf for result in curve.results])[order]
    low, high = np.array([result.interval for result in curve.results])[order].T
    converged, seen = np.array([result.converged for result in curve.results])[order], pf >= _LOWEST_SHOWN
    axes.plot(values[seen], pf[seen], color=BLUE, linewidth=1)
    for rows, colour, face, name in (
        (converged, BLUE, BLUE, "Pf, 95 % interval"),
        (~converged, RED, "white", "not converged"),
    ):
        if (rows := rows & seen).any():
            bars = np.maximum([pf - low, high - pf], 0)[:, rows]
            axes.errorbar(values[rows], pf[rows], bars, fmt="o", ms=4, color=colour, mfc=face, capsize=4, label=name)
    if not seen.all():
        axes.plot(values[~seen], high[~seen].clip(min=_LOWEST_SHOWN), "v", color=RED, label="upper bound only")
    shown = [*pf[seen], *low[seen & (low > 0)], *high.clip(min=_LOWEST_SHOWN)]
    if isinstance(curve, DesignResult):
        shown.append(_mark_design(axes, curve))
    probability_axis(axes, min(shown), max(shown))
    _beta_axis(axes)
    axes.ticklabel_format(axis="x", scilimits=(-3, 5))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _mark_design(axes: Axes, design: DesignResult) -> float:
    target = float(special.ndtr(-design.beta))
    axes.axhline(target, color=GREY, linestyle="--", linewidth=1, label=f"target, β = {design.beta:g}")
    if design.interval is not None:
        axes.axvspan(*design.interval, color=BLUE, alpha=0.15, linewidth=0, label="value, 95 % interval")
    return target


def _beta_axis(axes: Axes) -> None:
    highest, lowest = -special.ndtri(np.clip(axes.get_ylim(), 1e-300, 0.9))
    betas = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(lowest, highest)
    betas = [beta for beta in betas if lowest <= beta <= highest]
    right = axes.secondary_yaxis("right")
    right.set_yticks(special.ndtr(-np.array(betas)), [f"{round(beta, 6):g}" for beta in betas])
    right.minorticks_off()
    right.set_ylabel("β")
