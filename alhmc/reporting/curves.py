"""The figure of a sweep, a design, a lifetime or an optimum."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import special

from alhmc.records.curves import Curve, DesignResult, LifetimeResult, OptimumResult
from alhmc.records.targets import Target
from alhmc.records.verdict import stored_target
from alhmc.reporting.style import BLUE, GREY, RED, label, new_figure, probability_axis, start

_LOWEST_SHOWN = 1e-14


def curve_figure(curve: Curve, target: Target | None = None) -> Figure:
    """Draw the curve, with a line at the system's `target`, which is by default the stored one."""
    target = target or stored_target(curve)
    beta = None if target is None else target.by_mode.get(None)
    if isinstance(curve, OptimumResult):
        return _optimum_figure(curve)
    if isinstance(curve, LifetimeResult):
        return _lifetime_figure(curve, beta)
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
    if beta is not None and not (isinstance(curve, DesignResult) and beta == curve.beta):
        shown.append(_mark_target(axes, beta))
    probability_axis(axes, min(shown), max(shown))
    _beta_axis(axes)
    axes.ticklabel_format(axis="x", scilimits=(-3, 5))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _lifetime_figure(life: LifetimeResult, beta: float | None) -> Figure:
    figure, axes = start(label(life.parameter), "failure probability")
    to_come, shown = slice(life.survived, None), [] if beta is None else [_mark_target(axes, beta)]
    for name, colour, pf, interval in (
        ("up to it", BLUE, life.cumulative, life.cumulative_interval),
        ("in it, given survival", RED, life.rate, life.rate_interval),
    ):
        seen = np.where(pf >= _LOWEST_SHOWN, pf, np.nan)[to_come]
        axes.plot(life.times[to_come], seen, "-" if len(seen) > 1 else "o", color=colour, label=name)
        axes.fill_between(
            life.times[to_come], *interval[to_come].clip(min=1e-300).T, color=colour, alpha=0.2, linewidth=0
        )
        shown += [*seen[np.isfinite(seen)], max(interval[:, 1].max(), _LOWEST_SHOWN)]
    probability_axis(axes, min(shown), max(shown))
    _beta_axis(axes)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _optimum_figure(optimum: OptimumResult) -> Figure:
    figure = new_figure()
    of_cost, of_beta = figure.subplots(1, 2, width_ratios=[3, 2])
    calls, costs = ([record[key] for record in optimum.history] for key in ("calls", "cost"))
    of_cost.plot(calls, costs, ".-", color=BLUE)
    of_cost.set(xlabel="model calls", ylabel="cost")
    of_cost.xaxis.set_major_locator(MaxNLocator(integer=True))
    for place, (name, beta) in enumerate(optimum.betas.items()):
        target = optimum.beta[name] if isinstance(optimum.beta, dict) else optimum.beta
        low, shown, high = np.clip(
            [optimum.beta_intervals[name][0], beta, optimum.beta_intervals[name][1]], target - 3, target + 3
        )
        of_beta.hlines(target, place - 0.4, place + 0.4, color=GREY, linestyle="--", label="made to" * (not place))
        colour, bars = RED if name in optimum.binding else BLUE, [[max(shown - low, 0)], [max(high - shown, 0)]]
        of_beta.errorbar([place], [shown], bars, fmt="^" if beta > shown else "o", color=colour, capsize=4)
    of_beta.set_xticks(range(len(optimum.betas)), [label(name) for name in optimum.betas])
    of_beta.set(ylabel="β, red where it binds")
    figure.legend(loc="outside upper right", frameon=False)
    for axes in (of_cost, of_beta):
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _mark_target(axes: Axes, beta: float, name: str = "target", style: str = "--") -> float:
    allowed = float(special.ndtr(-beta))
    axes.axhline(allowed, color=GREY, linestyle=style, linewidth=1, label=f"{name}, β = {beta:g}")
    return allowed


def _mark_design(axes: Axes, design: DesignResult) -> float:
    target = _mark_target(axes, design.beta, "made to", ":")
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
