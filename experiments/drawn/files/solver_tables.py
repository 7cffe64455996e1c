"""Tables as solvers print them, written from known numbers and read back. Some are damaged, and must fail the run."""

import random
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from alhmc.models.errors import ModelError
from alhmc.models.external.outputs import Output
from alhmc.models.runs import Remark
from experiments.drawn.verdict import REFUSED, RIGHT, SAID, SILENT, Verdict

_TITLES = ["ux", "uy", "SXX", "SYY", "VON MISES", "v(out)", "shear force", "N", "M [kNm]", "drift (mm)", "S(1,1)"]
_FIRST_TITLES = ["node", "ELEM", "Node No", "Index", "time", ""]
_LABELS = ["B1", "B2", "Max", "Min", "Total", "top", "C7", "Mean", "left", "Dead", "D9", "E4"]
_FORMATS = [".3f", ".6e", ".4E", ".6g", ".17g", ".0f"]
_DELIMITERS = {"comma": ",", "comma and blank": ", ", "semicolon": ";", "tab": "\t", "bar": " | ", "blank": " "}
_STYLES = [*_DELIMITERS, "right", "right", "right", "left", "centred"]
_DAMAGES = ["asterisks", "nan", "touching", "missing cell", "extra cell", "cut", "message"]


@dataclass
class Printer:
    style: str
    width: int
    has_decimal_commas: bool

    def line(self, cells: list[str], is_heading: bool = False) -> str:
        if self.has_decimal_commas and not is_heading:
            cells = [cell.replace(".", ",") for cell in cells]
        if self.style in _DELIMITERS:
            quoted = [f'"{cell}"' if "," in cell and self.style.startswith("comma") else cell for cell in cells]
            return _DELIMITERS[self.style].join(quoted).strip(" " if self.style == "blank" else "")
        align = {"right": ">", "left": "<", "centred": "^" if is_heading else ">"}[self.style]
        return "".join(f"{cell:{align}{self.width}}" for cell in cells)


class DrawnTable:
    def __init__(self, index: int) -> None:
        self._rng = rng = random.Random(index)
        self.titles = [rng.choice(_FIRST_TITLES), *rng.sample(_TITLES, rng.randint(1, 5))]
        self.column, self.format = rng.randrange(1, len(self.titles)), rng.choice(_FORMATS)
        self.keys = rng.choice(["numbers", "numbers", "gaps", "labels"]) if self.titles[0] != "time" else "times"
        self.style, self.count = rng.choice(_STYLES), rng.choice([1, 2, 3, 5, 12])
        if self.style == "blank" and any(" " in title for title in self.titles):
            # Else two words would make up for the missing title, and no reader could tell.
            self.titles[0] = self.titles[0] or "node"
        has_commas = self.style in ("semicolon", "tab", "right") and self.format == ".6e" and rng.random() < 0.2
        self._printer = Printer(self.style, 26 if self.format == ".17g" else rng.choice([15, 18]), has_commas)
        self.is_marked, self.by_title = rng.random() < 0.6, rng.random() < 0.6
        self.has_until = self.is_marked and rng.random() < 0.4
        self.steps = rng.choice([1, 1, 1, 3]) if self.is_marked else 1
        self.page_rows = rng.choice([0, 0, 2, 3])
        self.comment_mark = rng.choice(["", "", "", "# ", "#", "% "]) if self.style in _DELIMITERS else ""
        self.has_rule, self.has_units = rng.random() < 0.3, rng.random() < 0.15
        self.has_flags = rng.random() < 0.1
        self.titles += ["state"] * self.has_flags
        self.damage = rng.choice(_DAMAGES) if rng.random() < 0.35 and self.count > 2 else None

    def __str__(self) -> str:
        return ", ".join(f"{key}={value!r}" for key, value in vars(self).items() if value and key[0] != "_")

    def spec(self) -> dict[str, Any]:
        title = self.titles[self.column].partition(" [")[0].partition(" (")[0]
        number = self._rng.choice([self.column + 1, self.column - len(self.titles)])
        spec: dict[str, Any] = {"file": "out.txt", "column": title if self.by_title else number}
        return spec | ({"after": "RESULTS"} if self.is_marked else {}) | ({"until": "^END"} if self.has_until else {})

    def write(self, path: Path) -> list[float]:
        """Returns the column of the last step."""
        rng, lines = self._rng, ["Solver 4.2 (64 bit)", "reading the deck", ""] if self.is_marked else []
        for step in range(1, self.steps + 1):
            rows = self._rows()
            printed = [self._printer.line(row) for row in rows]
            if self.damage is not None and step == self.steps:
                printed = self._damaged(rows, printed)
            for row, text in enumerate(printed):
                if row == 0 or (self.page_rows and row % self.page_rows == 0):
                    lines += ["\f"] * bool(row) + self._heading(step)
                lines.append(text)
            if self.is_marked and self.damage != "cut":
                lines += ["END"] if self.has_until else ["", "REACTIONS", "", "   1   2.5000", ""]
            elif step < self.steps:
                lines += ["END", ""]
        end = rng.choice(["\n", "\n", "\r\n"])
        last_end = end * (self.damage != "cut" and rng.random() < 0.85)
        path.write_bytes((end.join(lines) + last_end).encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"])))
        return [float(row[self.column]) for row in rows]

    def _heading(self, step: int) -> list[str]:
        lines = [f" RESULTS OF STEP {step}", ""] * self.is_marked
        lines.append(self.comment_mark + self._printer.line(self.titles, is_heading=True))
        lines += [self._printer.line(["[-]", *["[kN]"] * (len(self.titles) - 1)], is_heading=True)] * self.has_units
        return lines + ["-" * 60] * self.has_rule

    def _rows(self) -> list[list[str]]:
        rng = self._rng
        keys = {
            "numbers": [str(row + 1) for row in range(self.count)],
            "gaps": [str(key) for key in sorted(rng.sample(range(1, 900), self.count))],
            "times": [f"{0.05 * row:.3f}" for row in range(self.count)],
            "labels": rng.sample(_LABELS, self.count),
        }[self.keys]
        sizes = [10 ** rng.uniform(-1, 3) for _ in self.titles[1 + self.has_flags :]]
        rows = [[key, *(format(size * rng.gauss(0.5, 1), self.format) for size in sizes)] for key in keys]
        return [row + [rng.choice(["OK", "yielded"])] * self.has_flags for row in rows]

    def _damaged(self, rows: list[list[str]], printed: list[str]) -> list[str]:
        rng = self._rng
        row = rng.randrange(len(rows))
        cells = list(rows[row])
        if self.damage == "cut":
            # Within the line: a cut between two lines leaves a table that is whole but shorter.
            last = printed[-1].rstrip()
            return [*printed[:-1], last[: -rng.randint(1, min(len(rows[-1][-1]) + 4, len(last.strip()) - 1))]]
        if self.damage == "message":
            return [*printed[: row + 1], "WARNING: the element is distorted", *printed[row + 1 :]]
        if self.damage == "touching":
            cells[self.column - 1 : self.column + 1] = [cells[self.column - 1] + cells[self.column].lstrip("-")]
        elif self.damage == "missing cell":
            del cells[self.column]
        elif self.damage == "extra cell":
            cells.insert(1, "7.25")
        else:
            cells[self.column] = "********" if self.damage == "asterisks" else rng.choice(["NaN", "-nan", "1.#QNAN"])
        return [*printed[:row], self._printer.line(cells), *printed[row + 1 :]]


def judge(index: int, folder: Path) -> Verdict:
    table, remarks = DrawnTable(index), list[Remark]()
    right, spec = table.write(folder / "out.txt"), table.spec()
    drawn = f"solver table {index}: {spec}, {table}"
    try:
        found = Output("y", spec).read(folder, remarks)
    except ModelError as error:
        return Verdict(REFUSED, drawn, str(error))
    # A number that has lost only its last digit is as good.
    is_right = len(found) == len(right) and np.allclose(found, right, rtol=2e-3 * (table.damage == "cut"), atol=0)
    doubts = [
        remark.text for remark in remarks if not remark.differs and f"are {table.steps} tables" not in remark.text
    ]
    if is_right:
        return Verdict(RIGHT, drawn)
    return Verdict(SAID if doubts else SILENT, drawn, f"{found} for {right}. {' '.join(doubts)}")
