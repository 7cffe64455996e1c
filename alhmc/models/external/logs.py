"""A solver's text files, read in pieces so that their size does not matter."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from alhmc.text import decode, encoding_of

# Up to this many bytes a file is one piece, in which a regular expression may reach anywhere.
_WHOLE = 20_000_000
# Beyond that: the size of a piece, and the longest match that is sure to be found across two.
_PIECE, _OVERLAP = 4_000_000, 100_000


def pieces(path: Path) -> Iterator[str]:
    """Each of whole lines, with every line end as a line feed."""
    with path.open("rb") as file:
        if path.stat().st_size <= _WHOLE:
            yield decode(file.read())
            return
        data = file.read(_PIECE)
        encoding = encoding_of(data[: data.rfind(b"\n") // 4 * 4] or data)
        decoder, rest = codecs.getincrementaldecoder(encoding)(errors="replace"), ""
        while data:
            text = (rest + decoder.decode(data)).lstrip("\ufeff")
            cut = text.rfind("\n") + 1 or text.rfind("\r") + 1 or len(text)
            yield text[:cut].replace("\r\n", "\n").replace("\r", "\n")
            data, rest = file.read(_PIECE), text[cut:]
        yield rest


def lines(path: Path) -> Iterator[str]:
    for piece in pieces(path):
        yield from piece.removesuffix("\n").split("\n") if piece else ()


def stretches(path: Path, pattern: re.Pattern[str]) -> Iterator[tuple[str, int]]:
    """The text, cut where no match is, and the number of the first line of each part."""
    held, line = "", 1
    for piece in pieces(path):
        if len(held) > _OVERLAP:
            cut = held.rfind("\n", 0, len(held) - _OVERLAP) + 1 or len(held) - _OVERLAP
            for match in pattern.finditer(held, held.rfind("\n", 0, max(cut - _OVERLAP, 0)) + 1):
                if match.start() >= cut:
                    break
                if match.end() > cut:
                    cut = held.find("\n", match.end() - 1) + 1 or len(held)
            yield held[:cut], line
            held, line = held[cut:], line + held.count("\n", 0, cut)
        held += piece
    yield held, line
