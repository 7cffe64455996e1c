"""What a failed run shows of its solver's logs: the first error, which is mostly the cause, and the last lines."""

import os
import re
from pathlib import Path

from alhmc.models.external.logs import stretches
from alhmc.models.external.processes import STDERR, STDOUT
from alhmc.text import decode

_LAST_LINES, _LAST_BYTES, _LONGEST_LINE = 8, 2000, 300
# Not the measures of an iteration, nor a count of none.
_ERROR = re.compile(
    r"(?<!\b0 )(?<!\bno )(?<!relative )(?<!residual )(?:error|fatal)\b(?! *(?:norm|estimate|tolerance|=|:? *0\b))",
    re.IGNORECASE,
)


def log_excerpt(folder: Path) -> str:
    shown = []
    for name in (name for name in (STDOUT, STDERR) if (folder / name).exists()):
        last, first = _last_lines(folder / name), _first_error(folder / name)
        if first is not None and not any(first[1] in line for line in last):
            shown.append(f"{name}, line {first[0]}: {first[1]}")
        shown += [f"{name}: {line}" for line in last]
    return "".join(f"\n  {line}" for line in shown)


def _last_lines(path: Path) -> list[str]:
    with path.open("rb") as log:
        log.seek(max(log.seek(0, os.SEEK_END) - _LAST_BYTES, 0))
        return [line for line in decode(log.read()).splitlines() if line.strip()][-_LAST_LINES:]


def _first_error(path: Path) -> tuple[int, str] | None:
    for text, number in stretches(path, _ERROR):
        if "error" not in (lower := text.lower()) and "fatal" not in lower:  # far quicker than the pattern
            continue
        if match := _ERROR.search(text):
            start = text.rfind("\n", 0, match.start()) + 1
            return number + text.count("\n", 0, start), text[start : start + _LONGEST_LINE].partition("\n")[0].strip()
    return None
