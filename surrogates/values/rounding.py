"""Detection of output that was printed with few digits."""

import numpy as np

from surrogates.protocol import Array

# The grid is inferred from the _NEAREST distinct values nearest to zero, of which there must be at least _FEWEST.
_NEAREST, _FEWEST = 12, 5


def rounding(y: Array) -> tuple[float, float]:
    """Detect whether the values of `y`, shape (n,), that are nearest to zero lie on a regular grid.

    Returns the step of the grid and the unrounded value at which failure begins, or (0, 0) if there is no grid. A
    printed 0.0 counts as a failure, so failure then begins half a step above zero.
    """
    values = np.unique(y[np.isfinite(y)])
    values = np.sort(values[np.argsort(np.abs(values))[:_NEAREST]])
    if len(values) < _FEWEST:
        return 0.0, 0.0
    anchor = values[np.abs(values).argmin()]
    with np.errstate(all="ignore"):
        steps = np.diff(values).min() / np.arange(1, 41)
        multiples = (values - anchor) / steps[:, None]
        fits = (np.abs(multiples - multiples.round()).max(axis=1) < 1e-5) & (np.abs(multiples).max(axis=1) < 1e5)
    if not fits.any():
        return 0.0, 0.0
    step = float(steps[fits.argmax()])
    to_last_failing = np.floor(-anchor / step + 1e-6)
    if anchor > 0:
        to_last_failing = min(to_last_failing, -1)
    return step, float(anchor + (to_last_failing + 0.5) * step)
