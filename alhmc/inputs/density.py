"""Inputs given by a joint density."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.checks import whole_number
from alhmc.inputs.marginals import checked_names
from alhmc.inputs.steps import Stepped
from alhmc.labels import as_ends, as_ranges, in_order, is_labelled


class JointDensity:
    """Describe the inputs by their joint density, which need not be normalised.

    Parameters
    ----------
    log_prob : callable
        Maps a float64 torch tensor of shape (n, dim) to the log density, of shape (n,). If torch cannot differentiate
        it, a random walk replaces Hamiltonian Monte Carlo (HMC), and `astpa` and `BBHMC` refuse the problem.
    dim : int
        The number of variables.
    sample : callable, optional
        `sample(n, rng)` takes a numpy Generator and returns draws of shape (n, dim). Give it whenever you can draw from
        the density. Without it, the samples come from HMC chains.
    start : array_like, shape (dim,) or (k, dim), optional
        The points at which the chains begin. Give one if the density is zero at the origin, and one in each mode if the
        modes lie far apart.
    bounds : list of (float, float), optional
        The lower and upper bound of each variable, with None for an open end. By default there are no bounds.
    names : sequence of str, optional
        The names of the variables. The default is x1, x2 and so on.

    Attributes
    ----------
    log_prob, dim, sample
        These hold the arguments of the same names.
    names : tuple of str
        The names of the variables.

    Examples
    --------
    Here a has a gamma distribution, and b is normal with the mean a.

    >>> import alhmc
    >>> def log_prob(x):
    ...     return 2 * x[:, 0].log() - x[:, 0] - 0.5 * (x[:, 1] - x[:, 0]) ** 2
    >>> density = alhmc.JointDensity(log_prob, 2, bounds=[(0, None), (None, None)], names=["a", "b"])
    >>> alhmc.Problem(density, lambda a, b: 12 - b, named=True)
    Problem(unnamed, JointDensity(dim=2))
    """

    def __init__(
        self,
        log_prob: Callable[[Any], Any],
        dim: int,
        sample: Callable[[int, np.random.Generator], Any] | None = None,
        start: Any = None,
        bounds: Any = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self._law = Density(log_prob, dim, sample, start, bounds, names)
        self.log_prob, self.sample, self.dim, self.names = log_prob, sample, self._law.dim, self._law.names

    def __repr__(self) -> str:
        return f"JointDensity(dim={self.dim})"


class Density:
    """The law behind `JointDensity`, with its arguments checked."""

    def __init__(
        self,
        log_prob: Callable[[Any], Any],
        dim: int,
        sample: Callable[[int, np.random.Generator], Any] | None,
        start: Any,
        bounds: Any,
        names: Sequence[str] | None,
    ) -> None:
        if not callable(log_prob):
            raise TypeError(f"log_prob must be callable, got {log_prob!r}")
        if sample is not None and not callable(sample):
            raise TypeError(f"sample must be callable as sample(n, rng), got {sample!r}")
        self.log_prob, self.sample = log_prob, sample
        self.units: dict[str, str] = {}
        self.stepped: dict[str, Stepped] = {}
        self.dim = self.random_dim = whole_number("dim", dim)
        self.names = checked_names([f"x{i + 1}" for i in range(self.dim)] if names is None else names, self.dim)
        self.low, self.high = self._checked_bounds(bounds)
        self.start = self._checked_start(start)
        if not np.isfinite(self._log_prob_at(self.start)).all():
            source = "a point that sample returned" if start is None and sample else "start"
            raise ValueError(f"log_prob is not finite at {source}; give a start where the density is positive")

    def _checked_bounds(self, bounds: Any) -> tuple[Array, Array]:
        if is_labelled(bounds):  # pandas turns None into NaN
            listed = map(as_ends, in_order("bounds", as_ranges(bounds), self.names))
            bounds = [[None if end != end else end for end in one] if np.ndim(one) else one for one in listed]
        try:
            pairs = (
                [(None, None)] * self.dim
                if bounds is None
                else [pair if pair is not None else (None, None) for pair in bounds]
            )
            low = np.array([-np.inf if a is None else a for a, _ in pairs], dtype=float)
            high = np.array([np.inf if b is None else b for _, b in pairs], dtype=float)
        except (TypeError, ValueError) as error:
            raise TypeError("bounds must hold a (low, high) pair for each variable") from error
        if len(low) != self.dim:
            raise ValueError(f"bounds must hold {self.dim} (low, high) pairs, got {len(low)}")
        for name, a, b in zip(self.names, low, high, strict=True):
            if not a < b:
                raise ValueError(f"bounds of {name!r} must have low < high, got ({a}, {b})")
        return low, high

    def _checked_start(self, start: Any) -> Array:
        if start is None and self.sample is not None:
            return self.draw(self.dim + 1, np.random.default_rng(0))[:3]
        if start is None:
            low, high = np.isfinite(self.low), np.isfinite(self.high)
            a, b = np.where(low, self.low, 0.0), np.where(high, self.high, 0.0)
            return np.select([low & high, low, high], [(a + b) / 2, a + 1, b - 1], 0.0)[None]
        start = in_order("start", start, self.names)
        points = np.array(start, dtype=float, ndmin=2) if self.dim > 1 else np.array(start, float).reshape(-1, 1)
        if points.ndim != 2 or points.shape[1] != self.dim or not len(points):
            raise ValueError(f"start must be one point or several of {self.dim} values, got shape {points.shape}")
        if not ((points > self.low) & (points < self.high)).all():
            raise ValueError("start must be finite and lie strictly inside bounds")
        return points

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        assert self.sample is not None
        x = np.array(np.asarray(in_order("sample(n, rng)", self.sample(n, rng), self.names)), dtype=float)
        x = x[:, None] if x.ndim == 1 and self.dim == 1 else x
        if x.shape != (n, self.dim):
            raise ValueError(f"sample(n, rng) must return shape ({n}, {self.dim}) for n={n}, got {x.shape}")
        if not (np.isfinite(x) & (x >= self.low) & (x <= self.high)).all():
            raise ValueError("sample(n, rng) returned values that are not finite or lie outside bounds")
        return x

    def _log_prob_at(self, x: Array) -> Array:
        import torch

        with torch.no_grad():
            values = np.asarray(self.log_prob(torch.tensor(x, dtype=torch.float64)))
        if values.dtype.kind not in "fiu" or values.shape not in ((len(x),), (len(x), 1), () if len(x) == 1 else None):
            raise ValueError(f"log_prob must map shape {x.shape} to ({len(x)},) numbers, got shape {values.shape}")
        return values.astype(float).reshape(len(x))

    @functools.cached_property
    def description(self) -> dict[str, Any]:
        """Plain data that tells this density from others: its bounds and its values at a few points."""
        limits = zip(self.names, self.low.tolist(), self.high.tolist(), strict=True)
        variables = [
            {"name": name, "distribution": "joint density", "parameters": {"low": low, "high": high}}
            for name, low, high in limits
        ]
        first = self.start[0]
        steps = np.sin(np.outer([1.0, 2.0, 3.0], np.arange(1, self.dim + 1)))
        room = np.minimum(np.minimum(first - self.low, self.high - first), np.where(first == 0, 5, np.abs(first)))
        points = np.vstack([first, first + 0.05 * steps * room])
        try:
            values = self._log_prob_at(points)
        except ValueError:  # a step left a support that bounds does not declare
            values = self._log_prob_at(points[:1])
        return {"variables": variables, "correlation": None, "log_prob": values.tolist()}

    @functools.cached_property
    def tails(self) -> dict[str, list[float]]:
        """log_prob at ever larger distances from the start, along each axis and along two diagonals."""
        first = self.start[0]
        directions = np.vstack([np.eye(self.dim), np.ones(self.dim), np.sin(np.arange(1, self.dim + 1))])
        steps = np.vstack([directions, -directions]) * np.where(first == 0, 1.0, np.abs(first))
        values = []
        for distance in 2.0 ** np.arange(-5, 9):
            points = first + distance * steps
            points = points[((points > self.low) & (points < self.high)).all(axis=1)]
            try:
                with np.errstate(all="ignore"):
                    found = self._log_prob_at(points) if len(points) else np.empty(0)
                values.append(float(np.arcsinh(found[np.isfinite(found)]).sum()))
            except (ValueError, RuntimeError):  # a step left a support that bounds does not declare
                values.append(np.nan)
        return {"joint density": values}
