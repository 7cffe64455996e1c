"""The figures of a result."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from alhmc.arrays import Array
from alhmc.records.result import Result, figure_names
from alhmc.reporting.limit_state import design_values, limit_state
from alhmc.reporting.style import BLUE, GREY, INK, RED, label, probability_axis, start

_MOST_BARS = 20
_DECADES_SHOWN = 1.5


def draw(result: Result, name: str) -> Figure:
    if name not in figure_names(result):
        raise ValueError(
            f"this {result.method.replace('_', ' ')} result has no data for the {name.replace('_', '-')} figure"
        )
    return next(
        one for one in (convergence, limit_state, exceedance, importance, predictions, updated) if one.__name__ == name
    )(result)


def _mark_result(axes: Axes, result: Result, x: float) -> None:
    if result.pf > 0 and result.method != "form":
        bar = [[result.pf - result.interval[0]], [result.interval[1] - result.pf]]
        axes.errorbar(
            [x], [result.pf], np.maximum(bar, 0), fmt="o", color=RED, capsize=4, zorder=5, label="result, 95 % interval"
        )


def convergence(result: Result) -> Figure:
    figure, axes = start("model calls", "failure probability")
    records = [record for record in result.history if "pf" in record]
    calls, shown = [record["calls"] for record in records], [result.pf, *result.interval]
    if result.method == "subset_simulation":
        values = [record["probability"] for record in records]
        axes.plot(
            calls, values, "o-" if records[-1]["run"] == 0 else ".", color=BLUE, label="probability of each level"
        )
    else:
        values = [record["pf"] for record in records]
        if result.bounds is not None:
            low, high = ([record[key] for record in records] for key in ("pf_lower", "pf_upper"))
            axes.fill_between(
                calls,
                np.maximum(low, 1e-300),
                np.maximum(high, 1e-300),
                color=BLUE,
                alpha=0.18,
                lw=0,
                label=r"$\hat P_f^-$ to $\hat P_f^+$",
            )
            shown += low + high
        name = "estimate" if result.bounds is None else r"$\hat P_f^0$"
        axes.plot(calls, [value or math.nan for value in values], ".-", color=BLUE, label=name)
    _mark_result(axes, result, result.calls)
    positive = [value for value in shown + values if value > 0] or [1e-12, 1.0]
    bottom, top = min(positive), max(positive)
    if result.pf > 0 and result.method != "subset_simulation":  # early bounds span many decades
        bottom, top = max(bottom, result.pf / 10**_DECADES_SHOWN), min(top, result.pf * 10**_DECADES_SHOWN)
    probability_axis(axes, bottom, top)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def exceedance(result: Result) -> Figure:
    assert result.exceedance is not None
    figure, axes = start("level y of the limit state", "P[g ≤ y]")
    levels, probabilities = result.exceedance
    axes.semilogy(levels, probabilities, color=BLUE, label="exceedance curve")
    steps = [record["probability"] for record in result.history if record.get("run") == 0 and record["level"]]
    if steps:  # the thresholds of several modes are of their scaled margins, so the places are read off the curve
        axes.plot(
            np.interp(np.log(steps), np.log(probabilities), levels),
            steps,
            "s",
            color=INK,
            markersize=5,
            label="subset levels",
        )
    axes.axvline(0, color=GREY, linestyle="--", linewidth=1)
    _mark_result(axes, result, 0.0)
    # The safe side can be orders of magnitude longer than the part that matters.
    middle = levels[min(int(np.searchsorted(probabilities, 0.5)), len(levels) - 1)]
    left = min(levels[0], 0.0)
    if middle > 0 and levels[-1] > 3 * middle - 2 * left:
        axes.set_xlim(left - 0.1 * (middle - left), 1.5 * middle - 0.5 * left)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def importance(result: Result) -> Figure:
    ranked = sorted(result.importance.items(), key=lambda item: -item[1])
    shown, rest = ranked[:_MOST_BARS], ranked[_MOST_BARS:]
    figure, axes = start("importance for failure", "input", height=1.3 + 0.26 * len(shown))
    shares = [share for _, share in shown]
    bars = axes.barh(range(len(shown)), shares, color=BLUE)
    axes.bar_label(bars, [f"{100 * share:.1f} %" for share in shares], padding=3, fontsize=9)
    axes.set_yticks(range(len(shown)), [label(name) for name, _ in shown])
    axes.set(xlim=(0, 1.15 * max(*shares, 0.01)), ylim=(len(shown) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(PercentFormatter(1.0))
    axes.grid(False, axis="y")
    if rest:
        axes.set_title(f"The other {len(rest)} inputs share {100 * sum(share for _, share in rest):.0f} %", fontsize=10)
    return figure


def updated(result: Result) -> Figure:
    """In each input's standard deviations before the evidence."""
    moved = {}
    for name, after in (result.updated or {}).items():
        mean, std = map(float, result.about["moments"][name])
        if 0 < std < math.inf:
            moved[name] = (after["mean"] - mean) / std, after["std"] / std
    shown = sorted(moved, key=lambda name: -abs(moved[name][0]) - abs(1 - moved[name][1]))[:_MOST_BARS]
    figure, axes = start("standard deviations from the mean before", "input", height=1.6 + 0.3 * len(shown))
    axes.axvspan(-1, 1, color=GREY, alpha=0.2, linewidth=0, label="before")
    means, stds = np.reshape([moved[name] for name in shown], (-1, 2)).T
    axes.errorbar(means, range(len(shown)), xerr=stds, fmt="o", color=BLUE, capsize=4, label="given the evidence")
    axes.set_yticks(range(len(shown)), [label(name) for name in shown])
    axes.set_ylim(len(shown) - 0.4, -0.6)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def predictions(result: Result) -> Figure:
    assert result.predictions is not None
    return predictions_figure(result.predictions, design_values(result))


def predictions_figure(predicted: list[dict[str, float]], g: Array) -> Figure:
    figure, axes = start("run", "g")
    rows, expected = (np.array([one[key] for one in predicted]) for key in ("row", "predicted"))
    found = np.where(np.isfinite(g[rows]), g[rows], np.nan)
    axes.axhline(0, color=GREY, linestyle="--", linewidth=1)
    axes.vlines(rows + 1, expected, found, color=GREY, linewidth=1)
    axes.plot(rows + 1, expected, "o", color=BLUE, mfc="white", ms=6, label="predicted before the run")
    axes.plot(rows + 1, found, "o", color=INK, ms=3, label="given by the model")
    # Most runs lie close to the limit state and a few far off, so the axis is linear only near zero.
    sizes = np.abs(np.r_[expected, found[np.isfinite(found)]])
    near = 10.0 ** np.ceil(np.log10(max(np.quantile(sizes, 0.6), 1e-3 * sizes.max(), 1e-300)))
    if sizes.max() > 5 * near:
        axes.set_yscale("symlog", linthresh=near, linscale=1.5)
        steps = near * np.r_[0.5, 10.0 ** np.arange(4)]
        ticks = [tick for tick in (0.0, *steps, *-steps) if axes.get_ylim()[0] <= tick <= axes.get_ylim()[1]]
        axes.set_yticks(ticks, [f"{tick:.3g}" for tick in ticks])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure
