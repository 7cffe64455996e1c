"""Ways in which the responses of real models are shaped. Large is bad for all of them.

A family draws its own numbers, and gives a function of (n, d) positive inputs whose means are about 1.
"""

from collections.abc import Callable

import numpy as np

from alhmc.arrays import Array

Response = Callable[[Array], Array]
Family = Callable[[np.random.Generator, int], Response]
FAMILIES: dict[str, Family] = {}
_POWERS = [-2, -1, -1, -0.5, 0.5, 1, 1, 2]


def _family(function: Family) -> Family:
    FAMILIES[function.__name__] = function
    return function


def _formulas(rng: np.random.Generator, dim: int, count: int, share: float = 0.6) -> Response:
    """(n, count) products of powers, as most design formulas are. Each uses about this share of the inputs."""
    powers = rng.choice(_POWERS, (dim, count)) * (rng.random((dim, count)) < share)
    for unused in np.flatnonzero(~powers.any(axis=0)):
        powers[rng.integers(dim), unused] = 1
    return lambda x: np.exp(np.log(x) @ powers)


@_family
def member(rng: np.random.Generator, dim: int) -> Response:
    """Three load effects that add up."""
    effects, weights = _formulas(rng, dim, 3), rng.uniform(0.3, 1, 3)
    return lambda x: effects(x) @ weights


@_family
def interaction(rng: np.random.Generator, dim: int) -> Response:
    """Utilisations that combine by a power, as in von Mises's stress."""
    parts, power = _formulas(rng, dim, 3), rng.uniform(1.2, 2.5)
    return lambda x: (parts(x) ** power).sum(axis=1)


@_family
def worst_member(rng: np.random.Generator, dim: int) -> Response:
    """A series system of three to eight members."""
    sizes = rng.uniform(0.8, 1, rng.integers(3, 9))
    members = _formulas(rng, dim, len(sizes), 0.4)
    return lambda x: (sizes * members(x)).max(axis=1)


@_family
def redundant(rng: np.random.Generator, dim: int) -> Response:
    """Two pairs of load paths under one load. It fails with both paths of either pair."""
    load, paths = _formulas(rng, dim, 1, 0.3), _formulas(rng, dim, 4, 0.4)
    return lambda x: (load(x) * paths(x)).reshape(-1, 2, 2).min(axis=2).max(axis=1)


@_family
def voting(rng: np.random.Generator, dim: int) -> Response:
    """Two of three channels must fail."""
    channels = _formulas(rng, dim, 3, 0.45)
    return lambda x: np.median(channels(x), axis=1)


@_family
def resonance(rng: np.random.Generator, dim: int) -> Response:
    """The steady amplitude of a damped oscillator that is driven near its frequency."""
    force, mean_ratio, damping = _formulas(rng, dim, 1, 0.4), rng.choice([0.7, 0.8, 1.25, 1.4]), rng.uniform(0.03, 0.12)

    def amplitude(x: Array) -> Array:
        squared = mean_ratio**2 * x[:, 0] / x[:, 1]
        return force(x)[:, 0] / np.sqrt((1 - squared) ** 2 + 4 * damping**2 * squared)

    return amplitude


@_family
def second_order(rng: np.random.Generator, dim: int) -> Response:
    """A moment that is magnified as the axial force nears the buckling load."""
    effects, share_of_buckling = _formulas(rng, dim, 2), rng.uniform(0.15, 0.35)

    def moment(x: Array) -> Array:
        first_order, axial = effects(x).T
        return first_order / (1 - share_of_buckling * axial).clip(min=0.01)

    return moment


@_family
def yielding(rng: np.random.Generator, dim: int) -> Response:
    """A displacement on a bilinear curve."""
    stress, flexibility = _formulas(rng, dim, 1), _formulas(rng, dim, 1, 0.3)
    strength, softening = rng.uniform(1.1, 1.6), rng.uniform(5, 30)
    return lambda x: (flexibility(x) * (stress(x) + softening * (stress(x) - strength).clip(min=0)))[:, 0]


@_family
def cancelling(rng: np.random.Generator, dim: int) -> Response:
    """A differential settlement, which fails in either direction."""
    settlements, signs = _formulas(rng, dim, 2), np.array([1, -rng.uniform(0.85, 1.15)])
    return lambda x: np.abs(settlements(x) @ signs)


@_family
def fatigue(rng: np.random.Generator, dim: int) -> Response:
    """The damage of three stress ranges, with slopes of 3 above the knee of the S-N curve and 5 below."""
    ranges, knee = _formulas(rng, dim, 3, 0.4), rng.uniform(1.0, 1.5)
    return lambda x: np.minimum((ranges(x) / knee) ** 3, (ranges(x) / knee) ** 5).sum(axis=1)


@_family
def regime(rng: np.random.Generator, dim: int) -> Response:
    """A response that jumps when a joint slips."""
    parts, slip, factor = _formulas(rng, dim, 2), rng.uniform(1.2, 1.6), rng.uniform(1.2, 1.8)

    def response(x: Array) -> Array:
        size, shear = parts(x).T
        return size * factor ** (shear > slip)

    return response


@_family
def envelope(rng: np.random.Generator, dim: int) -> Response:
    """The peak of a free vibration in two modes."""
    amplitudes, frequencies = _formulas(rng, dim, 2, 0.4), np.array([rng.uniform(3, 5), rng.uniform(8, 14)])
    times = np.linspace(0, 2, 80)

    def peak(x: Array) -> Array:
        waves = np.sin((frequencies * np.sqrt(x[:, :2]))[:, :, None] * times)
        return np.abs(np.einsum("nm,nmt->nt", amplitudes(x) * [1, 0.6], waves) * np.exp(-times / 2)).max(axis=1)

    return peak


@_family
def many_sections(rng: np.random.Generator, dim: int) -> Response:
    """The worst of 60 sections."""
    utilisations = sections(rng, dim)
    return lambda x: utilisations(x).max(axis=1)


def sections(rng: np.random.Generator, dim: int, count: int = 60) -> Response:
    """(n, count) utilisations of a beam whose properties vary smoothly along it."""
    along, orders = np.linspace(0, 1, count), np.arange(dim)[:, None]
    shapes = np.cos(np.pi * orders * along + rng.uniform(0, np.pi, (dim, 1))) / (1 + orders / 4)
    moments = 1 - rng.uniform(0.1, 0.8) * (2 * along - 1) ** 2
    return lambda x: moments * np.exp(np.log(x) @ shapes)


@_family
def brittle_paths(rng: np.random.Generator, dim: int) -> Response:
    """A Daniels bundle of unequal bars. The first input is the load, the others are the breaking strains."""
    stiffnesses = rng.uniform(0.6, 1.4, dim - 1)

    def utilisation(x: Array) -> Array:
        order = np.argsort(-x[:, 1:], axis=1)
        capacities = np.take_along_axis(x[:, 1:], order, axis=1) * stiffnesses[order].cumsum(axis=1)
        return x[:, 0] / capacities.max(axis=1)

    return utilisation


@_family
def footing(rng: np.random.Generator, dim: int) -> Response:
    """Geotechnics: an eccentric, inclined load over a bearing capacity that is exponential in the friction angle."""
    parts, mean_angle = _formulas(rng, dim, 3, 0.4), np.radians(rng.uniform(22, 36))
    mean_inclination, mean_eccentricity = rng.uniform(0.05, 0.2, 2)

    def utilisation(x: Array) -> Array:
        (load, inclination, eccentricity), friction = parts(x).T, np.tan(mean_angle) * np.sqrt(x[:, 0])
        bearing = np.exp(np.pi * friction) * (friction + np.hypot(1, friction)) ** 2
        width = (1 - 2 * mean_eccentricity * eccentricity).clip(min=0.02)
        return load / (bearing * width * (1 - mean_inclination * inclination).clip(min=0.05) ** 2)

    return utilisation


@_family
def dike(rng: np.random.Generator, dim: int) -> Response:
    """Hydraulics: waves on a water level by Manning's law, which rises more slowly once the flood plain fills."""
    parts, bank, widening = _formulas(rng, dim, 2, 0.5), rng.uniform(1.0, 1.4), rng.uniform(2, 6)
    run_up = rng.uniform(0.1, 0.4)

    def level(x: Array) -> Array:
        discharge, waves = parts(x).T
        depth = np.minimum(discharge**0.6, bank + (discharge**0.6 - bank) / widening)
        return depth + run_up * np.minimum(waves, 1.5 * depth)  # higher waves break

    return level


@_family
def hot_wall(rng: np.random.Generator, dim: int) -> Response:
    """Heat: the creep of a wall, by Arrhenius's law, whose temperature balances convection and radiation."""
    parts, radiating, activation = _formulas(rng, dim, 3, 0.4), rng.uniform(0.2, 0.8), rng.uniform(5, 15)

    def creep(x: Array) -> Array:
        (flux, cooling, stress), temperature = parts(x).T, np.ones(len(x))
        for _ in range(20):  # Newton's method, on a convex function
            convection, radiation = (1 - radiating) * cooling * temperature, radiating * temperature**4
            temperature = temperature * (1 - (convection + radiation - flux) / (convection + 4 * radiation))
        return stress**2 * np.exp(activation * (1 - 2 / (1 + temperature)))

    return creep


@_family
def band_pass(rng: np.random.Generator, dim: int) -> Response:
    """Electronics: the largest departure, in decibels, of a filter's gain from its mask at three frequencies."""
    parts, mean_quality = _formulas(rng, dim, 3, 0.4), rng.uniform(1, 4)
    frequencies = np.array([rng.uniform(0.6, 0.9), 1.0, rng.uniform(1.1, 1.6)])

    def gains(gain: Array, centre: Array, quality: Array) -> Array:
        return 20 * np.log10(gain / np.hypot(1, mean_quality * quality * (frequencies / centre - centre / frequencies)))

    mask = gains(*np.ones((3, 1)))
    return lambda x: np.abs(gains(*np.sqrt(parts(x)).T[:, :, None]) - mask).max(axis=1)
