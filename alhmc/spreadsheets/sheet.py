"""A table as it was found in a file: its header, its units, and the rows that hold data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from alhmc.checks import suggestion
from alhmc.spreadsheets.files import Rows, clean, key_of

_LINES_NAMED = 6


@dataclass
class Sheet:
    path: Path
    delimiter: str
    #: Without their units.
    header: list[str]
    units: list[str]
    rows: Rows
    #: What was left out, for the user.
    notes: list[str] = field(default_factory=list)
    #: Why its cells cannot be given to the titles.
    fault: str | None = None

    def column(self, name: str, every_name: Sequence[str], optional: bool = False) -> int | None:
        """Letter case counts only where it tells two names apart, as E and e."""
        header, path = self.header, self.path
        matches = [index for index, cell in enumerate(header) if key_of(cell) == key_of(name)]
        if len(matches) > 1 or sum(key_of(other) == key_of(name) for other in every_name) > 1:
            matches = [index for index in matches if header[index].lstrip("'") == clean(name)] or matches * 2
        if len(matches) > 1:
            raise ValueError(f"{path}: it is not clear which column holds {name!r}; check for repeats and letter case")
        if not matches and not optional:
            raise ValueError(f"{path} has no column {name!r}.{suggestion(name, set(header) - set(every_name))}")
        return matches[0] if matches else None

    def whole_rows(self) -> Rows:
        """Each with a cell for every column."""
        if self.fault is not None:
            raise ValueError(f"{self.path}, {self.fault}")
        return [(line, row + [""] * (len(self.header) - len(row))) for line, row in self.rows]


def left_out_note(path: Path, lines: Sequence[int], why: str) -> str:
    if len(lines) == 1:
        return f"Line {lines[0]} of {path} was left out {why}."
    more = f" and {len(lines) - _LINES_NAMED} more" if len(lines) > _LINES_NAMED else ""
    return f"Lines {', '.join(map(str, lines[:_LINES_NAMED]))}{more} of {path} were left out {why}."
