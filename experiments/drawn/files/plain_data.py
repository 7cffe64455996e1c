"""Measured values that resemble their own statistics by chance: short columns, few digits, ties and counts.

`python -m experiments.drawn.files.plain_data` prints how often a valid file loses a row, how often a summary without a
label is found, and how often valid values are taken for codes of missing ones.
"""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from alhmc.arrays import Array
from alhmc.inputs.fits.missing import missing_value_codes
from alhmc.spreadsheets.column import read_flagged_column


def drawn_values(rng: np.random.Generator) -> Array:
    count = rng.choice([3, 4, 5, 6, 8, 10, 15, 30, 100])
    kinds = [
        rng.normal(380, 25, count).round(rng.integers(3)),
        rng.normal(30, 2, count).round(),
        rng.lognormal(-0.7, 0.6, count).round(rng.integers(1, 3)),
        rng.lognormal(3, 1.5, count).round(rng.integers(2)),
        rng.exponential(5, count).round(1),
        rng.poisson(rng.choice([1, 4, 20]), count),
        rng.integers(0, 2, count),
        rng.integers(1, 20, count) * 1e5,
        (rng.normal(12, 1, count) * 2).round() / 2,
        (10 * (1 + rng.pareto(1.0, count))).round(),
    ]
    values = kinds[rng.integers(len(kinds))].astype(float)
    return np.sort(values) if rng.random() < 0.2 else values


def outcome(index: int, folder: Path, with_summary: bool = False) -> str:
    """Write a file with a column of run-outs, read it back, and say what became of its rows."""
    rng = np.random.default_rng(index)
    values = drawn_values(rng)
    flags = (rng.random(len(values)) < 0.3).tolist()
    title, label = [("", ""), ("no,", "{},"), ("specimen,", "S{},")][rng.integers(3)]
    lines = [f"{title}x,runout"]
    lines += [f"{label.format(row + 1)}{value:.10g},{flags[row]:d}" for row, value in enumerate(values)]
    if with_summary:
        lines += [f"{',' if title else ''}{number:.2f}," for number in (values.mean(), values.std(ddof=1))]
    path = folder / "plain.csv"
    path.write_text("\n".join(lines), encoding="utf-8")
    try:
        column, found_flags = read_flagged_column(path, "x", "runout")
    except ValueError:
        return "refused"
    is_named = any("read as data, though" in note for note in column.notes)
    if column.values == values.tolist() and found_flags == flags:
        return "right, with a note" if is_named else "right"
    return "wrong, with a note" if is_named else "wrong"


def is_suspected(index: int) -> bool:
    """Whether valid values, some of them with very heavy tails, get the warning about codes for missing values."""
    values = drawn_values(np.random.default_rng(index))
    return missing_value_codes(values, np.zeros(len(values), dtype=bool)) is not None


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("valid files:", Counter(outcome(index, Path(scratch)) for index in range(12000, 14000)))
        print("with mean and deviation:", Counter(outcome(index, Path(scratch), True) for index in range(12000, 12500)))
    print("suspected of codes:", sum(map(is_suspected, range(12000, 22000))), "of 10,000")
