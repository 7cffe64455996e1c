"""Text and numbers as editors, spreadsheets and Fortran programs write them."""

import math
import re

# Latin-1 has a character for every byte, so the digits of a file in any other code page can still be read.
_REVERSIBLE_ENCODINGS = ["ascii", "utf_8", "utf_16_le", "utf_16_be", "cp1252", "latin_1"]
# These take the order of their bytes from a mark, and do not write the same order back.
_MARKED_ENCODINGS = ["utf_16", "utf_32"]
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.IGNORECASE | re.ASCII)


def encoding_of(data: bytes, *, reversible: bool = False) -> str:
    """Return the likeliest encoding of a whole file. A `reversible` one encodes the text back to the same bytes."""
    from charset_normalizer import from_bytes

    candidates = _REVERSIBLE_ENCODINGS if reversible else _REVERSIBLE_ENCODINGS + _MARKED_ENCODINGS
    # A solver's output is not prose: a terminal's colour codes belong to it, and it may look as untidy as it likes.
    plain = data.replace(b"\x1b", b" ")
    match = from_bytes(plain, cp_isolation=candidates, threshold=math.inf, preemptive_behaviour=False).best()
    assert match is not None
    return match.encoding


def decode(data: bytes) -> str:
    """Return the text of a whole file, without a byte-order mark and with every line end as a line feed."""
    return normalized(data.decode(encoding_of(data)))


def normalized(text: str) -> str:
    """Remove a byte-order mark and the end-of-file mark of DOS, and turn every line end into a line feed."""
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def parse_number(text: str) -> float:
    """A float, also from Fortran's 1.0D+03, and 1.0-107 with its dropped exponent letter."""
    word = text.strip().replace("\u2212", "-")
    if match := _NUMBER.fullmatch(word):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    if word.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return float(word)
    raise ValueError(f"{text!r} is not a number")


def is_finite_number(word: str) -> bool:
    return _NUMBER.fullmatch(word.replace("\u2212", "-")) is not None
