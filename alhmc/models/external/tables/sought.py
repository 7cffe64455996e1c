"""What the user asks of a file's tables, and what is then to be said about them."""

import re
from dataclasses import dataclass

from alhmc.models.external.tables.table import Line
from alhmc.models.runs import Remark


@dataclass(frozen=True)
class Sought:
    #: A title, or a number from 1, or from the end if negative.
    column: str | int
    after: re.Pattern[str] | None
    until: re.Pattern[str] | None
    block: str
    #: Whether the user has given `block`, and so knows of several tables.
    is_block_chosen: bool

    @property
    def title(self) -> str | None:
        return self.column if isinstance(self.column, str) else None

    @property
    def begins_at_its_title(self) -> bool:
        return self.title is not None and self.after is None

    @property
    def ends_at_text(self) -> bool:
        return self.until is None and (self.after is not None or self.title is not None)

    def is_comment(self, line: Line) -> bool:
        """Only a file that is one table has any. Elsewhere such a line is text like any other."""
        return self.begins_at_its_title and line.text.lstrip().startswith("#")


class Remarks(dict[str, Remark]):
    """The first on each topic."""

    def doubt(self, topic: str, text: str) -> None:
        self.setdefault(topic, Remark(topic, text))

    def difference(self, topic: str, text: str, formerly: str, reading: int = 1) -> None:
        self.setdefault(topic, Remark(topic, f"{text}. Earlier releases {formerly}", differs=True, reading=reading))

    def row_left_out(self, line: Line) -> None:
        self.doubt("left out", f"this begins with a word, and is not read as a row of the table, {line}")

    def row_kept(self, line: Line) -> None:
        self.difference("kept", f"this is read as a row like any other, {line}", "left it out")
