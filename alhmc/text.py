"""Text and numbers as editors, spreadsheets and Fortran programs write them."""

import codecs
import json
import math
import re

# Latin-1 has a character for every byte, so the digits of a file in any other code page can still be read.
_CODE_PAGES = ["cp1252", "latin_1"]
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.IGNORECASE | re.ASCII)


def unicode_form(start: bytes) -> str:
    """Return which of UTF-8, UTF-16 and UTF-32 a file is in, if it is in any, from its first four bytes."""
    return json.detect_encoding(start).removesuffix("-sig").replace("-", "_")


def encoding_of(data: bytes) -> str:
    """Return the encoding of a whole file: Unicode if it is valid as such, and else a Western code page."""
    from charset_normalizer import from_bytes

    # The library ranks its matches by how much they look like prose, which tables of numbers do not: it would take
    # "1.5\n" for two Chinese characters. So it gets no limit on disorder, and the order of preference is ours.
    preferred = [unicode_form(data), *_CODE_PAGES]
    matches = from_bytes(data, cp_isolation=preferred, threshold=math.inf, preemptive_behaviour=False)
    return min((match.encoding for match in matches), key=preferred.index)


def decode(data: bytes) -> str:
    """Return the text of a whole file, without a byte-order mark and with every line end as a line feed."""
    return normalized(data.decode(encoding_of(data)))


def reversibly_decoded(data: bytes) -> tuple[str, str]:
    """Return the text of a whole file as it is, and an encoding that turns it back into the same bytes."""
    encoding = encoding_of(data)
    if encoding in ("utf_16", "utf_32"):  # which would be written back in this machine's byte order
        encoding += "_le" if data.startswith(codecs.BOM_UTF16_LE) else "_be"
    return data.decode(encoding), encoding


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
