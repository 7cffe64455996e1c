"""Each built-in problem's model, its arguments and its reference failure probability.

The references are exact, from quadrature, or from importance sampling with a c.o.v. under 0.2 % (0.5 % for the
engineering problems); those of nonlinear-oscillator and truss23 are Monte Carlo values, good to about 1 %.
"""

from collections.abc import Callable
from typing import Any

from scipy.special import ndtr

from alhmc.problems.analytic import Ellipse, FourBranch, Himmelblau, Parabolic, Ridge
from alhmc.problems.engineering import (
    Borehole,
    DampedOscillator,
    Diffusion,
    FiveStoreyFrame,
    PortalFrame,
    RoofTruss,
    SteelColumn,
)
from alhmc.problems.structures import Cantilever, FirstPassage, NonlinearOscillator, TallFrame, ThreeStoreyFrame, Truss

_LINEAR = [*((100, beta) for beta in range(2, 8)), (10, 4), (500, 4), (1000, 4), (500, 6), (500, 7)]
_CURVED = {0.2: 6.4065e-5, 0.6: 1.4142e-3, 1: 8.9894e-3, -1: 1.3685e-5, -5: 6.6206e-6, -10: 4.7319e-6}
_OSCILLATOR = {0.020: (6.7879e-3, 1.0281e-2), 0.025: (7.2769e-5, 1.2985e-4), 0.030: (2.9245e-7, 6.0506e-7)}
_ELLIPSE = {6: 2.6661e-2, 8: 6.8676e-3, 10: 1.7982e-3, 12: 4.7650e-4, 14: 1.2743e-4}
_QUADRATIC = {
    (100, 10, 4.0): 1.1664e-6,
    (100, 50, 3.0): 5.6713e-7,
    (100, 100, 0.7): 2.2293e-6,
    (200, 100, 2.5): 5.0652e-6,
    (200, 200, 0.5): 1.1896e-6,
}
_HIGHLY_NONLINEAR = {2.5: 3.4077e-5, 3.5: 7.9770e-7, 4.5: 6.9666e-9}
_DAMPED = {15: 4.754e-3, 21.5: 4.419e-5, 27.5: 3.802e-7}
_STEEP_TERMS = [(2.5, 2, 1, 10), (1, 4, 11, 14), (1, 8, 15, 17)]
_TALL_FRAME = {0.21: 3.4696e-4, 0.22: 2.4815e-5, 0.23: 1.2602e-6, 0.235: 2.5365e-7}

CATALOGUE: dict[str, tuple[Callable[..., Any], tuple[Any, ...], float]] = {
    "four-branch-banana": (FourBranch, (8.5, 6.5, 0.06, 1.5, True), 5.9548e-4),
    "four-branch-6": (FourBranch, (6,), 4.4573e-3),
    "four-branch-7": (FourBranch, (7,), 2.2228e-3),
    "nonlinear-oscillator": (NonlinearOscillator, (), 2.859e-2),
    "truss23": (Truss, (), 1.52e-3),
    **{f"damped-oscillator-{capacity}": (DampedOscillator, (capacity,), pf) for capacity, pf in _DAMPED.items()},
    "portal-frame": (PortalFrame, (), 2.595e-2),
    "roof-truss": (RoofTruss, (), 3.402e-3),
    "steel-column": (SteelColumn, (), 3.870e-6),
    "borehole": (Borehole, (), 3.843e-5),
    "frame-21": (FiveStoreyFrame, (), 1.391e-3),
    "diffusion-50": (Diffusion, (50,), 1.196e-4),
    "frame3": (ThreeStoreyFrame, (0.12, 0.05), 4.4621e-4),
    "frame3-yield": (ThreeStoreyFrame, (0.04, 1.0), 9.5319e-3),
    "convex": (Ridge, (2, 4, [(2.5, 2, 1, 2)]), 4.7319e-6),
    "parabolic": (Parabolic, (), 3.9417e-5),
    "quartic": (Ridge, (2, 6.5, [(-2.5, 2, 1, 2), (1, 4, 1, 2)]), 5.8701e-8),
    "himmelblau-95": (Himmelblau, (95,), 1.6546e-4),
    "himmelblau-50": (Himmelblau, (50,), 2.7946e-7),
    "cantilever-4.2": (Cantilever, (4.2,), 1.0094e-6),
    "cantilever-4.5": (Cantilever, (4.5,), 1.9713e-8),
    **{f"ellipse-banana-r{radius}": (Ellipse, (radius,), pf) for radius, pf in _ELLIPSE.items()},
    **{f"linear-d{dim}-b{beta}": (Ridge, (dim, beta), float(ndtr(-beta))) for dim, beta in _LINEAR},
    **{f"curved-d100-k{k}": (Ridge, (100, 4, [(-k / 4, 2, 1, 2)]), pf) for k, pf in _CURVED.items()},
    **{f"oscillator-{y:.3f}": (FirstPassage, (y, 0.05), pf) for y, (pf, _) in _OSCILLATOR.items()},
    **{f"oscillator-fine-{y:.3f}": (FirstPassage, (y, 0.01), pf) for y, (_, pf) in _OSCILLATOR.items()},
    **{f"quadratic-d{d}-g{m}": (Ridge, (d, y, [(2.5, 2, 1, m)]), pf) for (d, m, y), pf in _QUADRATIC.items()},
    **{f"highly-nonlinear-{y}": (Ridge, (100, y, _STEEP_TERMS), pf) for y, pf in _HIGHLY_NONLINEAR.items()},
    **{f"frame34-{y}": (TallFrame, (y,), pf) for y, pf in _TALL_FRAME.items()},
}
