"""What a failed run shows of its solver's logs: the first error, which is mostly the cause, and the last lines."""

import contextlib
import re
from collections.abc import Mapping
from pathlib import Path

from alhmc.models.external.logs import Undecodable, stretches
from alhmc.models.external.processes import STDERR, STDOUT

_LAST_LINES, _LAST_CHARACTERS, _LONGEST_LINE = 8, 2000, 300
# Not the measures of an iteration, nor a count of none.
_ERROR = re.compile(
    r"(?<!\b0 )(?<!\bno )(?<!relative )(?<!residual )(?:error|fatal)\b(?! *(?:norm|estimate|tolerance|=|:? *0\b))",
    re.IGNORECASE,
)


def log_excerpt(folder: Path, encodings: Mapping[str, str]) -> str:
    """Return the lines to append to a run's error. `encodings` are those that the user has given, by file name."""
    shown = []
    for name in (STDOUT, STDERR):
        if (folder / name).exists():
            with contextlib.suppress(Undecodable):  # the error of the run itself must not be lost
                shown += _excerpt(folder / name, encodings.get(name))
    return "".join(f"\n  {line}" for line in shown)


def _excerpt(path: Path, encoding: str | None) -> list[str]:
    first_error, ending = None, ""
    for text, number in stretches(path, _ERROR, encoding):
        first_error = first_error or _first_error(text, number)
        ending = (ending + text)[-_LAST_CHARACTERS:]
    last_lines = [line for line in ending.splitlines() if line.strip()][-_LAST_LINES:]
    shown = [f"{path.name}: {line}" for line in last_lines]
    if first_error is not None and not any(first_error[1] in line for line in last_lines):
        shown.insert(0, f"{path.name}, line {first_error[0]}: {first_error[1]}")
    return shown


def _first_error(text: str, first_line: int) -> tuple[int, str] | None:
    """Return the number and the text of the first line that reports an error."""
    lower = text.lower()
    if "error" not in lower and "fatal" not in lower:  # far quicker than the pattern
        return None
    if (match := _ERROR.search(text)) is None:
        return None
    start = text.rfind("\n", 0, match.start()) + 1
    return first_line + text.count("\n", 0, start), text[start : start + _LONGEST_LINE].partition("\n")[0].strip()
