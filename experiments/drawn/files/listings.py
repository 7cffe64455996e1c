"""Listings in the manner of well-known solvers, written from known numbers.

They have several load cases and pages, several records across the page, or complex columns.
"""

import random
from pathlib import Path
from typing import Any

import numpy as np

from alhmc.models.errors import ModelError
from alhmc.models.external.outputs import Output
from alhmc.models.runs import Remark
from experiments.drawn.verdict import REFUSED, RIGHT, SAID, SILENT, Verdict

# For each manner: the marker of the table that is read, the title of its column, and the number of that column.
_SOUGHT = {
    "nastran": ("D I S P L A C E M E N T", "T2", 4),
    "ansys": ("DEGREE OF FREEDOM LISTING", "UY", 3),
    "abaqus": ("N O D E   O U T P U T", "U2", 3),
    "calculix": ("displacements", "vy", 3),
    "report": ("^ *DISPLACEMENTS", "uy", 3),
}
_CASE_NAMES = ["DEAD LOAD", "WIND LOAD", "SNOW LOAD"]


class DrawnListing:
    def __init__(self, index: int) -> None:
        self._rng = rng = random.Random(index)
        self.manner = rng.choice([*_SOUGHT, "nastran", "report"])
        self.cases, self.count = rng.choice([1, 2, 3]), rng.choice([1, 3, 7])
        self.page_rows = rng.choice([0, 2, 3]) if self.manner not in ("abaqus", "calculix") else 0
        self.has_forces_first, self.has_labels = rng.random() < 0.5, rng.random() < 0.5
        self.has_gaps, self.has_other_nodes = rng.random() < 0.3, rng.random() < 0.2
        self.block = rng.choice(["first", "last", "all", None])
        self.by_title, self.has_marker = rng.random() < 0.6, rng.random() < 0.8
        self.has_until = self.has_marker and rng.random() < 0.2
        self._page = 0

    def __str__(self) -> str:
        return _described(self)

    def spec(self) -> dict[str, Any]:
        marker, title, number = _SOUGHT[self.manner]
        if self.has_marker or self.has_forces_first:
            spec = {"after": marker, "column": title if self.by_title else number}
        else:
            spec = {"column": title}
        spec |= {"until": "END OF JOB"} if self.has_until else {}
        return spec | ({"block": self.block} if self.block else {})

    def write(self, path: Path) -> list[float]:
        """Write the listing, and return the numbers that `spec` asks for."""
        rng, lines, columns = self._rng, [], []
        nodes = sorted(rng.sample(range(1, 90), self.count)) if self.has_gaps else range(1, self.count + 1)
        for is_sought in (False, True) if self.has_forces_first else (True,):
            for case in range(1, self.cases + 1):
                rows = [[f"{rng.gauss(0, 1):.5E}" for _ in range(3)] for _ in nodes]
                for place, (node, row) in enumerate(zip(nodes, rows, strict=True)):
                    if place == 0 or (self.page_rows and place % self.page_rows == 0):
                        self._page += 1
                        lines += getattr(self, f"_{self.manner}_heading")(case, is_sought)
                    kind = "      G" if self.manner == "nastran" else ""
                    node += 100 * case if self.has_other_nodes else 0
                    lines.append(f"{node:10d}{kind}" + "".join(f"{cell:>15}" for cell in row))
                lines += self._footer(rows)
                if is_sought:
                    columns.append([float(row[1]) for row in rows])
        path.write_text("\n".join([*lines, "", "   * * * END OF JOB * * *", ""]))
        block = self.block or ("last" if "after" in self.spec() else "all")
        chosen = {"first": columns[:1], "last": columns[-1:], "all": columns}[block]
        return [value for column in chosen for value in column]

    def _nastran_heading(self, case: int, is_sought: bool) -> list[str]:
        title, label = ("TRUSS", _CASE_NAMES[case - 1]) if self.has_labels else ("", "")
        return [
            f"1    {title:70}JUNE  1, 2021  SOLVER  3/ 9/20   PAGE {self._page:5d}",
            " " * 40,
            f"0    {label:100}SUBCASE {case}",
            " ",
            " " * 30 + ("D I S P L A C E M E N T" if is_sought else "L O A D") + "   V E C T O R",
            " ",
            " POINT ID.   TYPE         T1             T2             T3",
        ]

    def _ansys_heading(self, case: int, is_sought: bool) -> list[str]:
        clock = f" 00000000  VERSION=LINUX x64   10:15:{self._page:02d}  JUN 01, 2021 CP= {0.25 * self._page:10.3f}"
        banner = ["1", " *** SOLVER - ENGINEERING ANALYSIS SYSTEM  RELEASE 21.1 ***", clock, ""]
        return [
            *(banner if self.has_labels and self._page > 1 else [""]),
            f"  ***** POST1 NODAL {'DEGREE OF FREEDOM' if is_sought else 'LOAD'} LISTING *****",
            "",
            f"  LOAD STEP= {case:5d}  SUBSTEP=     1",
            f"   TIME= {case:9.4f}      LOAD CASE=   0",
            "",
            "      NODE" + "".join(f"{('U' if is_sought else 'F') + axis:>11}    " for axis in "XYZ"),
        ]

    def _abaqus_heading(self, case: int, is_sought: bool) -> list[str]:
        banner = ["1", "", f"   Solver 2021            Date 01-Jun-2021   Time 10:15:{self._page:02d}", ""]
        return [
            *(banner if self.has_labels else []),
            f"                     STEP {case:4d}  INCREMENT     1",
            " TIME INCREMENT COMPLETED   1.00    ,  FRACTION OF STEP COMPLETED   1.00",
            "",
            " " * 30 + ("N O D E" if is_sought else "E N E R G Y") + "   O U T P U T",
            "",
            " THE FOLLOWING TABLE IS PRINTED FOR ALL NODES",
            "",
            "      NODE FOOT-" + "".join(f"  {('U' if is_sought else 'E') + axis:13}" for axis in "123"),
            "           NOTE",
            "",
        ]

    def _calculix_heading(self, case: int, is_sought: bool) -> list[str]:
        subject = "displacements (vx,vy,vz)" if is_sought else "forces (fx,fy,fz)"
        return ["", f" {subject} for set NALL and time  0.{case}000000E+01", ""]

    def _report_heading(self, case: int, is_sought: bool) -> list[str]:
        return [
            f"\fFRAME ANALYSIS                     Page {self._page}",
            _CASE_NAMES[case - 1] if self.has_labels else f"Load case {case}",
            "",
            "DISPLACEMENTS" if is_sought else "LOADS",
            "      node" + "".join(f"{('u' if is_sought else 'f') + axis:>15}" for axis in "xyz"),
        ]

    def _footer(self, rows: list[list[str]]) -> list[str]:
        largest = "".join(f"{max(column, key=float):>15}" for column in zip(*rows, strict=True))
        if self.manner == "ansys":
            return ["", " MAXIMUM ABSOLUTE VALUES", " NODE     " + f"{1:15d}" * 3, " VALUE    " + largest]
        if self.manner == "abaqus":
            return ["", " MAXIMUM  " + largest, " AT NODE  " + f"{1:15d}" * 3, ""]
        return []


class DrawnRecords:
    """Elements that stand two or three to a line, under titles that repeat."""

    def __init__(self, index: int) -> None:
        self._rng = rng = random.Random(index)
        self.across, self.count = rng.choice([2, 3]), rng.choice([3, 4, 7, 12])
        self.page_rows, self.delimiter = rng.choice([0, 2]), rng.choice(["", "", ",", ";", "\t"])
        self.column = rng.choice(["AXIAL", "TORSION", 2, 3])
        self.has_second_line = not self.delimiter and rng.random() < 0.5

    def __str__(self) -> str:
        return _described(self)

    def spec(self) -> dict[str, Any]:
        return {"after": "ROD ELEMENTS", "column": self.column}

    def write(self, path: Path) -> list[float]:
        """Write the listing, and return the column of every element, which is what a limit state needs."""
        records = [[str(n + 1), *(f"{self._rng.gauss(0, 1):.5E}" for _ in "at")] for n in range(self.count)]
        lines = []
        for row, start in enumerate(range(0, self.count, self.across)):
            if row == 0 or (self.page_rows and row % self.page_rows == 0):
                lines += [f"1    TRUSS     PAGE {row + 1}", "", "     STRESSES IN ROD ELEMENTS"]
                lines += [self._line(["ELEMENT", "AXIAL", "TORSION"] * self.across)]
                lines += [self._line(["ID.", "STRESS", "STRESS"] * self.across)] if self.has_second_line else []
            lines.append(self._line([cell for record in records[start : start + self.across] for cell in record]))
        path.write_text("\n".join([*lines, ""]))
        return [float(record[1 if self.column in ("AXIAL", 2) else 2]) for record in records]

    def _line(self, cells: list[str]) -> str:
        return self.delimiter.join(cells) if self.delimiter else "".join(f"{cell:>14}" for cell in cells)


class DrawnComplex:
    """A frequency response with one complex column, which cannot be read, among real ones."""

    def __init__(self, index: int) -> None:
        self._rng = rng = random.Random(index)
        self.form = rng.choice(
            ["{:e},\t{:e}", "{:e}, {:e}", "({:e},{:e})", "({:e}, {:e})", "{:e} / {:e}", "{:e}{:+e}j"]
        )
        self.titles = ["frequency", *rng.sample(["v(out)", "gain"], 2)]
        self.column, self.has_marker = rng.choice(self.titles), rng.random() < 0.5
        self.has_tabs = "\t" in self.form or rng.random() < 0.3
        self._row_end = rng.choice([[], [""]])  # ngspice ends each row with a tab

    def __str__(self) -> str:
        return _described(self)

    def spec(self) -> dict[str, Any]:
        return {"column": self.column} | ({"after": "AC Analysis"} if self.has_marker else {})

    def write(self, path: Path) -> list[float]:
        """Write the listing, and return the column; no numbers are right for the complex one."""
        rng, lines, column = self._rng, ["AC Analysis", self._line(["Index", *self.titles]), "-" * 60], []
        for row in range(rng.choice([1, 4])):
            cells = {"frequency": f"{10 ** (row + 1):e}", "gain": f"{rng.gauss(0, 1):e}"}
            column += [float(cells[self.column])] if self.column in cells else []
            cells["v(out)"] = self.form.format(rng.gauss(0, 1), rng.gauss(0, 1))
            lines.append(self._line([str(row), *(cells[title] for title in self.titles), *self._row_end]))
        path.write_text("\n".join([*lines, ""]))
        return column

    def _line(self, cells: list[str]) -> str:
        return "\t".join(cells) if self.has_tabs else "".join(f"{cell:32}" for cell in cells)


def _described(listing: object) -> str:
    return ", ".join(f"{key}={value!r}" for key, value in vars(listing).items() if value and key[0] != "_")


def judge(index: int, folder: Path) -> Verdict:
    kinds: list[type[DrawnListing | DrawnRecords | DrawnComplex]] = [*[DrawnListing] * 3, DrawnRecords, DrawnComplex]
    listing, remarks = kinds[index % len(kinds)](index), list[Remark]()
    right, spec = listing.write(folder / "stdout.log"), listing.spec()
    drawn = f"listing {index}: {spec}, {listing}"
    try:
        found = Output("y", spec).read(folder, remarks)
    except ModelError as error:
        return Verdict(REFUSED, drawn, str(error))
    if np.array_equal(found, right):
        return Verdict(RIGHT, drawn)
    # These remarks only say how the file was read, and not that the numbers may be the wrong ones.
    doubts = [remark.text for remark in remarks if not remark.topic.endswith(("tables", "page", "case", "complex"))]
    return Verdict(SAID if doubts else SILENT, drawn, f"{found} for {right}. {' '.join(doubts)}")
