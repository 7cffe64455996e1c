"""This module gives all figures the same colours, labels and axes."""

import functools
import io
import math
import re
import warnings

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

BLUE, RED, GREY, INK = "#1f63a8", "#c8402f", "#8a8f98", "#20242b"
_LONGEST_LABEL = 28
_NO_GLYPH = (
    "The font of the figures lacks some characters of your names, which are shown by their Unicode numbers. "
    "To see them, add a font that has them to matplotlib's rcParams['font.family']."
)


def new_figure(width: float = 6.6, height: float = 4.2) -> Figure:
    # Not through pyplot, which needs a display and keeps every figure alive.
    return _Figure(figsize=(width, height), layout="constrained")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Return the image for a notebook, which shows an ordinary figure only once pyplot has been used."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def label(name: str) -> str:
    """Return a user's name as a short, plain label. Without escapes, matplotlib would read $...$ as mathematics."""
    name = " ".join(name.split())
    shortened = name if len(name) <= _LONGEST_LABEL else f"{name[:17]}…{name[-10:]}"
    return _drawable(shortened).replace("$", r"\$")


def _drawable(name: str) -> str:
    """Write the characters that the figures' fonts lack as escapes, so that different names still look different."""
    fonts = [get_font(findfont(FontProperties(family=[family]))) for family in rcParams["font.family"]]
    lacking = {letter for letter in name if not any(font.get_char_index(ord(letter)) for font in fonts)}
    if lacking:
        _warn_of(frozenset(lacking))
    return "".join(ascii(letter)[1:-1] if letter in lacking else letter for letter in name)


@functools.cache
def _warn_of(lacking: frozenset[str]) -> None:
    """Warn only once of the same characters, although every figure has them."""
    warnings.warn(_NO_GLYPH, stacklevel=1)


def start(xlabel: str, ylabel: str, height: float = 4.2) -> tuple[Figure, Axes]:
    figure = new_figure(height=height)
    axes = figure.subplots()
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    return figure, axes


def probability_axis(axes: Axes, lowest: float, highest: float) -> None:
    """Make the y axis logarithmic, with enough ticks to read off a value however narrow or wide its range is."""
    decades = math.log10(highest / lowest)
    room = 10 ** (0.06 * max(decades, 0.5))
    axes.set_yscale("log")
    axes.set_ylim(lowest / room, highest * room)
    if decades < 0.8:
        axes.yaxis.set_major_locator(MaxNLocator(9, steps=[1, 2, 2.5, 5, 10]))
    else:
        multiples = (1, 1.5, 2, 3, 5, 7) if decades < 2 else (1, 2, 5) if decades < 4.5 else (1,)
        axes.yaxis.set_major_locator(LogLocator(subs=multiples, numticks=30))
    axes.yaxis.set_major_formatter(lambda value, _: re.sub(r"\.?0*e(-?)\+?0?", r"e\1", f"{value:.2e}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
