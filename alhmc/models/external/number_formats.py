"""Numbers for solvers' input: Python's formats, held to their width, and fitN for the fields of cards."""

import decimal
import math
import re

# At most 20 characters: CalculiX cuts longer numbers silently.
DEFAULT_FORMAT = ".12e"
_FIT = re.compile(r"fit(\d+)")
_WIDTH_AND_PRECISION = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d*)[,_]?(?:\.(\d+))?")
_NARROWEST_FIT, _WIDEST_FIT, _ALL_DIGITS = 4, 40, 17
# What arithmetic may do to a whole number.
_ROUNDING = 1e-12


class NumberFormat:
    def __init__(self, text: str, is_in_a_field: bool) -> None:
        """Between commas a number is not `is_in_a_field`, and may be wider than its format says."""
        self._text, self._is_fit = text or DEFAULT_FORMAT, _FIT.fullmatch(text) is not None
        self._is_whole = text.endswith("d")
        if self._is_fit:
            self._width = int(text.removeprefix("fit"))
            if not _NARROWEST_FIT <= self._width <= _WIDEST_FIT:
                raise ValueError(f"the width of {text!r} must be from {_NARROWEST_FIT} to {_WIDEST_FIT}")
            return
        try:
            format(1 if self._is_whole else 1.0, self._text)
        except ValueError:
            raise ValueError(f"{text!r} is not a number format such as .6e, 5d or fit8") from None
        sizes = _WIDTH_AND_PRECISION.match(self._text)
        assert sizes is not None
        width, precision = (int(size or 0) for size in sizes.groups())
        self._width = width if is_in_a_field and width > precision else 0  # 1.10f means no width

    def __call__(self, value: float) -> str:
        if self._is_whole and not math.isclose(value, round(value), rel_tol=_ROUNDING, abs_tol=_ROUNDING):
            raise ValueError(f"{value:.7g} is no whole number. Write {self._text[:-1]}.0f if it is to be rounded")
        number = round(value) if self._is_whole else value
        text = fit(value, self._width) if self._is_fit else format(number, self._text)
        if self._width and len(text) > self._width:
            raise ValueError(
                f"{text.strip()} is wider than its {self._width} characters, and would shift what follows. "
                f"Write fit{self._width} for a field of that width, or leave the width out"
            )
        return text


def fit(value: float, width: int) -> str:
    """The nearest number that has a decimal point and fits, to the right of its field. From 8 on, any value does."""
    spellings = [text for digits in range(_ALL_DIGITS, 0, -1) for text in _spellings(value, digits)]
    fitting = [text for text in spellings if len(text) <= width and math.isfinite(float(text))]
    if not fitting:
        return spellings[-1]
    return min(fitting, key=lambda text: (abs(float(text) - value), "e" in text, len(text))).rjust(width)


def _spellings(value: float, digits: int) -> list[str]:
    """With at most this many digits, and the point in each place, since that may shorten the exponent."""
    found, exact = [], decimal.Decimal(repr(value))
    for rounding in (decimal.ROUND_HALF_EVEN, decimal.ROUND_DOWN):  # rounding up may lengthen it, or overflow
        rounded = decimal.Context(prec=digits, rounding=rounding).normalize(exact)
        negative, figures, exponent = rounded.as_tuple()
        sign, text = "-" * negative, "".join(map(str, figures))
        plain = f"{rounded.copy_abs():f}"
        found.append(sign + (plain.removeprefix("0") if "." in plain else plain + "."))
        for point in sorted(range(len(text) + 1), key=lambda point: point != 1):
            found.append(f"{sign}{text[:point]}.{text[point:]}e{int(exponent) + len(text) - point}")
    return found
