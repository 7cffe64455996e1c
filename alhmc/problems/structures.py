"""Limit states of simple structures, in SI units but for the cantilever."""

import math

import numpy as np

from alhmc.arrays import Array
from alhmc.inputs.marginals import Inputs
from alhmc.inputs.moments import gumbel, lognormal, normal


class Cantilever:
    """The tip deflection, in inches, under two normal loads given by their standard scores."""

    _COMPLIANCE = 4 * 100**3 / (30e6 * 2 * 4)
    _MEAN, _STD = np.array([500 / 2**2, 1000 / 4**2]), np.array([100 / 2**2, 100 / 4**2])

    def __init__(self, limit: float) -> None:
        self.inputs, self._limit = Inputs.standard_normal(2), limit

    def g(self, x: Array) -> Array:
        return self._limit - self._COMPLIANCE * np.linalg.norm(self._MEAN + self._STD * x, axis=1)

    def gradient(self, x: Array) -> Array:
        loads = self._MEAN + self._STD * x
        return -self._COMPLIANCE * self._STD * loads / np.linalg.norm(loads, axis=1, keepdims=True)


class FirstPassage:
    """A linear oscillator that starts from rest under 10 s of white noise, watched every `dt` seconds."""

    def __init__(self, barrier: float, dt: float) -> None:
        self.inputs, self._barrier = Inputs.standard_normal(200), barrier
        natural, damping, spacing = math.sqrt(2e7 / 6e4), 0.1, 0.15 * math.pi
        forcing = 1j * spacing * np.arange(1, 101)
        time = dt * np.arange(1, round(10 / dt) + 1)[:, None]
        # The response to exp(forcing·t), by partial fractions over the two poles of the oscillator.
        pole = natural * complex(-damping, math.sqrt(1 - damping**2))
        response = sum(
            (np.exp(forcing * time) - np.exp(a * time)) / ((forcing - a) * (a - b))
            for a, b in ((pole, pole.conjugate()), (pole.conjugate(), pole))
        )
        self._influence = -math.sqrt(2 * 0.01 * spacing) * np.hstack([np.real(response), np.imag(response)])

    def responses(self, x: Array) -> Array:
        return self._barrier - x @ self._influence.T

    def g(self, x: Array) -> Array:
        return self.responses(x).min(axis=1)

    def gradient(self, x: Array) -> Array:
        return -self._influence[self.responses(x).argmin(axis=1)]


class ThreeStoreyFrame:
    """The drifts of a shear frame with correlated lognormal stiffnesses and bilinear storeys."""

    _SHEAR, _YIELD_DRIFT = np.array([8.93e6, 7.285e6, 4.7e6]), 0.04

    def __init__(self, limit: float, hardening: float) -> None:
        means = {"k1": 3.0e8, "k2": 2.8e8, "k3": 1.5e8}
        self.inputs = Inputs({name: lognormal(mean=m, cov=0.1) for name, m in means.items()}, 0.6 + 0.4 * np.eye(3))
        self._limit, self._softening = limit, 1 / hardening - 1

    def responses(self, x: Array) -> Array:
        elastic = self._SHEAR / x
        return self._limit - elastic - self._softening * (elastic - self._YIELD_DRIFT).clip(min=0)

    def g(self, x: Array) -> Array:
        return self.responses(x).min(axis=1)

    def gradient(self, x: Array) -> Array:
        elastic = self._SHEAR / x
        governs = np.eye(3)[elastic.argmax(axis=1)]
        return governs * elastic / x * (1 + self._softening * (elastic > self._YIELD_DRIFT))


class TallFrame:
    """The top drift of 34 storeys; the inputs are the scores of 34 loads and 68 column stiffnesses."""

    def __init__(self, limit: float) -> None:
        self.inputs, self._limit = Inputs.standard_normal(102), limit

    @staticmethod
    def _storeys(x: Array) -> tuple[Array, Array]:
        shear = (2000 + 800 * x[:, :34]) @ np.tri(34)
        rigidity = 4e7 + 4e6 * x[:, 34:].reshape(-1, 34, 2).sum(axis=2)
        return shear, 4**3 / (12 * rigidity)

    def g(self, x: Array) -> Array:
        shear, flexibility = self._storeys(x)
        return self._limit - (shear * flexibility).sum(axis=1)

    def gradient(self, x: Array) -> Array:
        shear, flexibility = self._storeys(x)
        by_column = 4e6 * 12 / 4**3 * shear * flexibility**2
        return np.hstack([-800 * flexibility.cumsum(axis=1), by_column.repeat(2, axis=1)])


class NonlinearOscillator:
    """An undamped oscillator under a rectangular pulse."""

    def __init__(self) -> None:
        moments = {"m": (1, 0.05), "c1": (1, 0.1), "c2": (0.1, 0.01), "r": (0.5, 0.05), "F": (1, 0.2), "t": (1, 0.2)}
        self.inputs = Inputs({name: normal(mean=mean, std=std) for name, (mean, std) in moments.items()})

    def responses(self, x: Array) -> Array:
        """The margins against the peak displacement in each direction."""
        m, c1, c2, r, force, duration = x.T
        with np.errstate(invalid="ignore"):
            peak = 2 * force / (c1 + c2) * np.sin(np.sqrt((c1 + c2) / m) * duration / 2)
        return np.column_stack([3 * r - peak, 3 * r + peak])

    def g(self, x: Array) -> Array:
        return self.responses(x).min(axis=1)

    def gradient(self, x: Array) -> Array:
        m, c1, c2, _, force, duration = x.T
        stiffness = c1 + c2
        frequency = np.sqrt(stiffness / m)
        phase, static = frequency * duration / 2, 2 * force / stiffness
        by_phase = static * np.cos(phase)
        by_spring = (by_phase * phase / 2 - static * np.sin(phase)) / stiffness
        peak = [
            -by_phase * phase / (2 * m),
            by_spring,
            by_spring,
            0 * m,
            2 * np.sin(phase) / stiffness,
            by_phase * frequency / 2,
        ]
        return np.array([0, 0, 0, 3, 0, 0]) - np.sign(static * np.sin(phase))[:, None] * np.column_stack(peak)


class Truss:
    """The mid-span deflection of a 23-bar Warren truss, by virtual work."""

    # What a unit load on each top node contributes through the chords and through the diagonals.
    _INFLUENCE = np.array([[36, 100, 140, 140, 100, 36], math.sqrt(8) * np.array([1, 3, 5, 5, 3, 1])])

    def __init__(self) -> None:
        members = {"E1": 2.1e11, "E2": 2.1e11, "A1": 2e-3, "A2": 1e-3}
        loads = {f"P{i}": gumbel(mean=5e4, std=7.5e3) for i in range(1, 7)}
        self.inputs = Inputs({name: lognormal(mean=mean, cov=0.1) for name, mean in members.items()} | loads)

    def g(self, x: Array) -> Array:
        return 0.12 - (x[:, 4:] @ self._INFLUENCE.T / (x[:, :2] * x[:, 2:4])).sum(axis=1)

    def gradient(self, x: Array) -> Array:
        rigidity = x[:, :2] * x[:, 2:4]
        parts = x[:, 4:] @ self._INFLUENCE.T / rigidity
        return np.hstack([parts / x[:, :2], parts / x[:, 2:4], -(1 / rigidity) @ self._INFLUENCE])
