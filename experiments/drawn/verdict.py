"""What became of one drawn case."""

from typing import NamedTuple

#: Right; refused before the first run, or a failed run; wrong or unsure, and it says so; wrong with no word of it.
RIGHT, REFUSED, SAID, SILENT = "right", "refused", "said so", "silently wrong"
#: An error other than a refusal, or one that came after runs had been spent.
CRASHED = "crashed"
#: Of studies only: a refusal that the manual does not list; a target wrongly said to be met; out of time.
UNLISTED, FALSE_MET, NOT_JUDGED = "unlisted refusal", "false met", "not judged"
OUTCOMES = (RIGHT, REFUSED, SAID, NOT_JUDGED, UNLISTED, SILENT, FALSE_MET, CRASHED)


class Verdict(NamedTuple):
    outcome: str
    #: What was drawn, and what was seen.
    drawn: str
    seen: str = ""

    @property
    def is_a_fault(self) -> bool:
        return self.outcome in (UNLISTED, SILENT, FALSE_MET, CRASHED)
