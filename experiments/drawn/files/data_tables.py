"""Measured values as people keep them, written from known numbers and read back."""

import random
import statistics
from pathlib import Path
from typing import Any

import openpyxl

from alhmc.inputs.fits.measurements import measurements
from alhmc.inputs.fits.missing import missing_value_codes
from experiments.drawn.verdict import REFUSED, RIGHT, SAID, SILENT, Verdict

_TITLES = ["fy", "fy", "FY", "fy [MPa]", "fy (MPa)", "fy / MPa", "fy, MPa", "fy in MPa"]
_HEADINGS = [[], [], ["Tensile tests"], ["fy (batch 7)", ""], ["Lab report 2024-03", "fy", ""]]
_LABELS = [("Mean", "Std"), ("Mean value", "SD"), ("Average:", "Max"), ("Moy.", "E.-t."), ("x̄", "s"), ("", "")]
_CODES = [-999.0, 9999.0, 999.9, -99.9, 99999.0]
_FLAGS = [(0, 1), ("no", "yes"), ("FALSE", "TRUE")]
_KINDS = ["xlsx", "xlsx", ",", ",", ";", ";", "\t", " ", "aligned"]


class DrawnData:
    def __init__(self, index: int) -> None:
        self._rng = rng = random.Random(index)
        self.kind, self.title, self.heading = rng.choice(_KINDS), rng.choice(_TITLES), rng.choice(_HEADINGS)
        self.has_decimal_commas = self.kind != "xlsx" and rng.random() < (0.5 if self.kind in (";", "\t") else 0.15)
        self.decimals, self.count = rng.choice([0, 1, 2, 3]), rng.choice([4, 6, 15])
        self.before, self.after = (
            rng.sample(["No", "specimen", "t"], rng.randint(0, 2)),
            rng.sample(["fu", "lab"], rng.randint(0, 2)),
        )
        self.summary = rng.choice(_LABELS) if rng.random() < 0.4 else None
        self.is_set_off, self.has_units = rng.random() < 0.5, rng.random() < 0.2
        self.has_side_block = self.kind in ("xlsx", ";") and rng.random() < 0.2
        self.has_gap, self.has_dittos = rng.random() < 0.15, rng.random() < 0.3
        self.comment_mark = "# " if self.kind in (" ", ",") and rng.random() < 0.3 else ""
        #: The words of a column of run-outs, and the flag of each value that is written.
        self.flag_words, self._flags = rng.choice(_FLAGS) if rng.random() < 0.3 else None, list[bool]()
        self.after += ["runout"] if self.flag_words else []
        # Without another column of fractions, no reader could tell 31.400 from a fraction.
        self.has_thousands = bool({"t", "fu"} & {*self.before, *self.after}) and rng.random() < 0.25
        self.is_coarse = self.summary is None and not self.has_thousands and rng.random() < 0.2
        self.code = rng.choice(_CODES) if self.count > 4 and not self.has_thousands and rng.random() < 0.15 else None

    def __str__(self) -> str:
        return ", ".join(f"{key}={value!r}" for key, value in vars(self).items() if value and key[0] != "_")

    def write(self, folder: Path) -> tuple[Path, list[float]]:
        """Return the file and the values that it holds."""
        values = [self._value() for _ in range(self.count)]
        values[2] = self.code or values[2]
        self._flags = [bool(self.flag_words) and self._rng.random() < 0.3 for _ in values]
        rows = [[self._cell(title, row) for title in self.before] + [value] for row, value in enumerate(values)]
        rows = [cells + [self._cell(title, row) for title in self.after] for row, cells in enumerate(rows)]
        if self.has_gap and (self.before or self.after):
            rows[1][len(self.before)] = None
            del values[1], self._flags[1]
        mean, deviation = statistics.mean(values), statistics.stdev(values)
        if self.has_side_block:
            rows[0], rows[1] = [*rows[0], None, "Mean", round(mean, 2)], [*rows[1], None, "Std", round(deviation, 2)]
        header = [*self.before, self.title, *self.after] + [None] * 3 * self.has_side_block
        units = [["-"] * len(self.before) + ["MPa"] + ["-"] * len(self.after)] * self.has_units
        rows = [*([line] for line in self.heading), header, *units, *rows, *self._summary(values, mean, deviation)]
        return self._save(folder, rows, len(self.heading)), values

    @property
    def flags(self) -> list[bool]:
        return self._flags

    def _value(self) -> float:
        if self.is_coarse:
            return float(self._rng.randint(1, 5))
        return round(self._rng.gauss(380, 25) * (80 if self.has_thousands else 1), self.decimals)

    def _cell(self, title: str, row: int) -> Any:
        if title == "runout" and self.flag_words:
            return self.flag_words[self._flags[row]]
        ditto = '"' if self.has_dittos and row else self._rng.choice(["North", "South"])
        named = {"No": row + 1, "specimen": f"A{row + 1}", "lab": ditto}
        return named.get(title, round(self._rng.gauss(500 if title == "fu" else 12, 3), max(self.decimals, 1)))

    def _summary(self, values: list[float], mean: float, deviation: float) -> list[list[Any]]:
        if self.summary is None:
            return []
        numbers = mean, max(values) if self.summary[1] == "Max" and self.before else deviation
        labels = [[label or None, *[None] * (len(self.before) - 1)] if self.before else [] for label in self.summary]
        rows = [[*label, round(number, max(self.decimals, 1))] for label, number in zip(labels, numbers, strict=True)]
        return [[]] * self.is_set_off + rows

    def _save(self, folder: Path, rows: list[list[Any]], header: int) -> Path:
        if self.kind == "xlsx":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(folder / "tests.xlsx")
            return folder / "tests.xlsx"
        lines = [self._line([self._text(cell) for cell in row]) for row in rows]
        lines[header] = self.comment_mark + lines[header]
        encoding = self._rng.choice(["utf-8", "utf-8-sig", "utf-16"])
        (folder / "tests.txt").write_bytes(self._rng.choice(["\n", "\r\n"]).join([*lines, ""]).encode(encoding))
        return folder / "tests.txt"

    def _text(self, cell: Any) -> str:
        if isinstance(cell, float):
            text = f"{cell:{',' if self.has_thousands else ''}.{max(self.decimals, int(cell != round(cell)))}f}"
            return text.translate(str.maketrans(".,", ",.")) if self.has_decimal_commas else text
        return "" if cell is None else str(cell)

    def _line(self, cells: list[str]) -> str:
        if self.kind == "aligned":
            return "".join(f"{cell:>14}" for cell in cells)
        return self.kind.join(f'"{cell}"' if self.kind == "," and "," in cell else cell for cell in cells)


def judge(index: int, folder: Path) -> Verdict:
    data = DrawnData(index)
    (path, right), drawn = data.write(folder), f"data table {index}: {data}"
    try:
        found = measurements(path, "fy", "runout" if data.flag_words else None)
    except ValueError as error:
        return Verdict(REFUSED, drawn, str(error))
    leaves_something_out = data.summary or data.has_units or data.heading
    if (
        found.values.tolist() == right
        and found.is_censored.tolist() == data.flags
        and (found.notes or not leaves_something_out)
    ):
        has_code = data.code is not None and not data.flags[right.index(data.code)]
        if has_code and missing_value_codes(found.values, found.is_censored) is None:
            return Verdict(SILENT, drawn, f"no warning of the code in {right}")
        return Verdict(RIGHT, drawn)
    # A note that a title was left out says nothing of a wrong value.
    doubts = [note for note in found.notes if "was read as data, though" in note]
    return Verdict(SAID if doubts else SILENT, drawn, f"{found.values} for {right}. {found.notes}")
