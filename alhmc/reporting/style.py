"""The look that all figures share."""

import io

from matplotlib.figure import Figure

BLUE, RED, GREY, INK = "#1f63a8", "#c8402f", "#8a8f98", "#20242b"
_LONGEST_LABEL = 28


def new_figure(width: float = 6.6, height: float = 4.2) -> Figure:
    # Not through pyplot, which needs a display and keeps every figure alive.
    return _Figure(figsize=(width, height), layout="constrained")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows other figures only once pyplot has been used."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def label(name: str) -> str:
    """A user's name as plain text: matplotlib would read $...$ as mathematics."""
    name = " ".join(name.split())
    shortened = name if len(name) <= _LONGEST_LABEL else f"{name[:17]}…{name[-10:]}"
    return shortened.replace("$", r"\$")
