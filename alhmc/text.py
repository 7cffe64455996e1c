"""Text and numbers as editors, spreadsheets and Fortran programs write them."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.IGNORECASE | re.ASCII)


def encoding_of(data: bytes) -> str:
    """An encoding in which `data` decodes, and encodes back to the same bytes."""
    candidates = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    head = data[:400]
    if not candidates and head.count(0) > len(head) // 4:
        candidates = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for encoding in (*candidates, "utf-8", "cp1252"):
        try:
            data.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


def is_legacy(data: bytes) -> bool:
    """Whether its code page can only be guessed."""
    return not encoding_of(data).startswith("utf")


def decode(data: bytes) -> str:
    """The text without a byte-order mark, with every line end as a line feed."""
    text = data.decode(encoding_of(data)).lstrip("\ufeff").rstrip("\x1a")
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
