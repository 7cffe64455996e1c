"""Problems with a guide: gradients, or a cheap model that is a hand formula, is coarser, or misleads."""

import functools
import math
from collections.abc import Callable

import numpy as np

import alhmc
from alhmc.arrays import Array

_STOREY_HEIGHTS, _OUTER_COLUMNS = np.array([16.0, 12, 12, 12, 12]), np.array([2, 1, 1, 0, 0])
_METRES_PER_FOOT = 0.3048


def portal_method(x: Array) -> Array:
    """The sway of frame-21 with hinges at the middle of every member, and no axial strain."""
    shears = x[:, :3] @ np.array([[3, 3, 3, 2, 1], [1, 1, 0, 0, 0], [1, 0, 0, 0, 0]])
    inertias, outer = x[:, 5:13].clip(min=1e-9), _OUTER_COLUMNS
    of_columns = 2 * x[:, [4]] * (inertias[:, outer] + inertias[:, outer + 1]) / _STOREY_HEIGHTS
    of_beams = x[:, [3]] * (inertias[:, outer + 4] / 12.5 + inertias[:, outer + 5] / 30)
    drifts = shears * _STOREY_HEIGHTS**2 / 12 * (1 / of_columns + 1 / of_beams)
    return np.asarray(0.05 - _METRES_PER_FOOT * drifts.sum(axis=1))


def without_feedback(x: Array) -> Array:
    """The damped oscillator, if its secondary mass did not act on the primary one."""
    masses, springs, dampings, (intensity, capacity) = x[:, 0:2], x[:, 2:4], x[:, 4:6], x[:, 6:].T
    frequencies = np.sqrt(springs / masses)
    frequency, damping = frequencies.mean(axis=1), dampings.mean(axis=1)
    tuning = np.diff(frequencies)[:, 0] / frequency
    variance = math.pi * intensity * damping / (8 * frequency**3 * dampings.prod(axis=1) * (4 * damping**2 + tuning**2))
    return np.asarray(capacity - 3 * springs[:, 1] * np.sqrt(variance))


def storeys_in_pairs(x: Array) -> Array:
    """frame34 with 17 storeys, each with the loads of two and the mean rigidity of their four columns."""
    shears = (2000 + 800 * x[:, :34]).reshape(-1, 17, 2).sum(axis=2) @ np.tri(17)
    rigidities = 2e7 + 4e6 * x[:, 34:].reshape(-1, 17, 4).mean(axis=2)
    return np.asarray(0.22 - (shears * 4**3 / (12 * rigidities)).sum(axis=1))


def hysteretic_margin(u: Array, step: float, is_smooth: bool) -> Array:
    """An oscillator of 3 Hz with 10 % hardening, under 8 s of white noise. It is Bouc and Wen's, or bilinear."""
    spacing, natural = 0.15 * math.pi, 6 * math.pi
    phases = np.outer(np.arange(round(8 / step)) * step, spacing * np.arange(1, 101))
    ground = math.sqrt(0.02 * spacing) * np.hstack([np.cos(phases), np.sin(phases)]) @ u.T
    place, speed, plastic, peak = np.zeros((4, len(u)))
    for acceleration in ground:
        speed = speed - step * (acceleration + 0.1 * natural * speed + natural**2 * (0.1 * place + 0.9 * plastic))
        place, move = place + step * speed, step * speed
        if is_smooth:
            plastic = plastic + move * (1 - np.abs(plastic / 0.012) ** 3 * (1 + np.sign(plastic * move)) / 2)
        else:
            plastic = (plastic + move).clip(-0.011, 0.011)
        peak = np.maximum(peak, np.abs(place))
    return np.asarray(0.03 - peak)


def _hysteretic() -> alhmc.Problem:
    exact = functools.partial(hysteretic_margin, step=0.005, is_smooth=True)
    problem = alhmc.Problem(alhmc.Inputs.standard_normal(200), exact, vectorized=True)
    problem.reference = 2.5e-4  # by plain simulation, to 4 %
    return problem


def _two_branches(x: Array) -> Array:
    return np.asarray(3 + 0.1 * (x[:, 0] - x[:, 1]) ** 2 - np.abs(x.sum(axis=1)) / math.sqrt(2))


#: The exact problem, by name or as a function; the cheap limit state; and the cost of its run.
PAIRS: dict[str, tuple[str | Callable[[], alhmc.Problem], Callable[[Array], Array], float]] = {
    "frame-21": ("frame-21", portal_method, 1e-3),
    "damped-oscillator-21.5": ("damped-oscillator-21.5", without_feedback, 1e-3),
    "frame34": ("frame34-0.22", storeys_in_pairs, 1e-3),
    "hysteretic-200": (_hysteretic, functools.partial(hysteretic_margin, step=0.02, is_smooth=False), 1e-4),
    "useless": ("truss23", lambda x: 0.04 + 0.01 * np.sin(x[:, 4] / 3e3), 1e-3),
    "blind-to-two-modes": ("four-branch-6", _two_branches, 1e-3),
}


def pair(name: str) -> tuple[alhmc.Problem, alhmc.Problem, float]:
    source, limit_state, cost = PAIRS[name]
    exact = alhmc.problems.get(source) if isinstance(source, str) else source()
    return exact, alhmc.Problem(exact.inputs, limit_state, vectorized=True), cost


@functools.cache
def of_falling_rank(power: float) -> alhmc.Problem:
    """One steep bend among 100 inputs, and a gentle one in every other direction, the j-th by j to the -power."""
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((100, 100)))[0]
    return quadratic(axes, np.r_[0.0, 2.5, -0.15 * np.arange(1, 99) ** -power], 4.5)


def quadratic(axes: Array, bends: Array, distance: float) -> alhmc.Problem:
    """It falls along the first of these orthonormal columns, and has these bends along them."""
    problem = alhmc.Problem(
        alhmc.Inputs.standard_normal(len(axes)),
        lambda x: distance - x @ axes[:, 0] + (x @ axes) ** 2 @ bends,
        gradient=lambda x: 2 * (x @ axes * bends) @ axes.T - axes[:, 0],
        vectorized=True,
    )
    # The depth is a sum of scaled chi-squares and a normal, whose characteristic function gives its tail.
    frequencies = np.linspace(-12, 12, 24_001) - 2.5j
    exponent = -0.5 * frequencies**2 - 0.5 * np.log(1 + 2j * np.outer(frequencies, bends)).sum(axis=1)
    tail = np.exp(exponent - 1j * distance * frequencies) / (2j * math.pi * frequencies)
    problem.reference = float(tail.sum().real * 1e-3)
    return problem
