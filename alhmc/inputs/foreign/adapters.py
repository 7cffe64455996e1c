"""Distributions of other kinds, dressed as frozen scipy ones."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from alhmc.arrays import Array


class Adapter(ABC):
    """It is its own family, without shapes, and takes arrays of any shape."""

    name: str
    shapes, args = None, ()
    #: Whether a value that it takes most of the time is to become a class of its own.
    may_have_an_atom = True

    @property
    def dist(self) -> "Adapter":
        return self

    @property
    def kwds(self) -> dict[str, float]:
        return {}

    @abstractmethod
    def ppf(self, below: Any) -> Array: ...

    @abstractmethod
    def isf(self, above: Any) -> Array: ...

    @abstractmethod
    def cdf(self, x: Any) -> Array: ...

    @abstractmethod
    def sf(self, x: Any) -> Array: ...

    @abstractmethod
    def logpdf(self, x: Any) -> Array: ...


class FromScipy(Adapter):
    """scipy's newer kind: Normal, truncate, Mixture, make_distribution."""

    def __init__(self, distribution: Any) -> None:
        self._distribution, self.name = distribution, " ".join(str(distribution).split())[:80]

    def ppf(self, below: Any) -> Array:
        return _inverse(self._distribution.icdf, below)

    def isf(self, above: Any) -> Array:
        return _inverse(self._distribution.iccdf, above)

    def cdf(self, x: Any) -> Array:
        return np.asarray(self._distribution.cdf(x))

    def sf(self, x: Any) -> Array:
        return np.asarray(self._distribution.ccdf(x))

    def logpdf(self, x: Any) -> Array:
        return np.asarray(self._distribution.logpdf(x))


def _inverse(function: Any, probabilities: Any) -> Array:
    try:
        return np.asarray(function(probabilities))
    except TypeError:  # scipy's own switch to inversion far out in a tail drops the parameters
        return np.asarray(function(probabilities, method="inversion"))


class FromOpenTurns(Adapter):
    def __init__(self, distribution: Any) -> None:
        self._distribution, self.name = distribution, " ".join(str(distribution).split())[:80]

    def ppf(self, below: Any) -> Array:
        return _elementwise(lambda q: self._distribution.computeQuantile(q.tolist()), below)

    def isf(self, above: Any) -> Array:
        return _elementwise(lambda q: self._distribution.computeQuantile(q.tolist(), True), above)

    def cdf(self, x: Any) -> Array:
        return _elementwise(lambda values: self._distribution.computeCDF(values[:, None]), x)

    def sf(self, x: Any) -> Array:
        return _elementwise(lambda values: self._distribution.computeComplementaryCDF(values[:, None]), x)

    def logpdf(self, x: Any) -> Array:
        return _elementwise(lambda values: self._distribution.computeLogPDF(values[:, None]), x)


def _elementwise(function: Any, values: Any) -> Array:
    flat = np.array(values, dtype=float).ravel()
    return np.reshape(function(flat) if len(flat) else flat, np.shape(values))


class Part(Adapter):
    """A distribution without the probabilities `below` and `above`, as after truncation."""

    def __init__(self, whole: Any, below: float, above: float, share: float) -> None:
        """`share` is what is left, which 1 - below - above would not give precisely."""
        self._whole, self._below, self._above, self._share = whole, below, above, share
        self.name, self.measured = f"truncated {whole.dist.name}", getattr(whole, "measured", None)
        self.data_notes = getattr(whole, "data_notes", [])

    def ppf(self, below: Any) -> Array:
        return self._quantile(np.asarray(below), 1 - np.asarray(below))

    def isf(self, above: Any) -> Array:
        return self._quantile(1 - np.asarray(above), np.asarray(above))

    def _quantile(self, below: Array, above: Array) -> Array:
        below, above = self._below + self._share * below, self._above + self._share * above
        return np.where(below < above, self._whole.ppf(below), self._whole.isf(above))

    def cdf(self, x: Any) -> Array:
        mass = self._whole.cdf(x) - self._below if self._below < 0.5 else self._share + self._above - self._whole.sf(x)
        return np.asarray(np.clip(mass / self._share, 0, 1))

    def sf(self, x: Any) -> Array:
        mass = self._whole.sf(x) - self._above if self._above < 0.5 else self._share + self._below - self._whole.cdf(x)
        return np.asarray(np.clip(mass / self._share, 0, 1))

    def logpdf(self, x: Any) -> Array:
        return np.asarray(self._whole.logpdf(x) - np.log(self._share))


def truncated(whole: Any, low: float, high: float) -> Part:
    below, above = float(whole.cdf(low)), float(whole.sf(high))
    share = float(whole.sf(low)) - above if below > 0.5 else float(whole.cdf(high)) - below
    if not (low < high and share > 1e-12):
        raise ValueError(f"truncate = [{low:g}, {high:g}] leaves nothing of the distribution")
    return Part(whole, below, above, share)


class ManyValues(Adapter):
    """A discrete family with too many values to list. Each stands at the middle of its probability."""

    def __init__(self, unshifted: Any, shift: float) -> None:
        self._frozen, self._shift, self.name = unshifted, shift, str(unshifted.dist.name)

    def ppf(self, below: Any) -> Array:
        return np.asarray(self._frozen.ppf(below) + self._shift)

    def isf(self, above: Any) -> Array:
        return np.asarray(self._frozen.isf(above) + self._shift)

    def cdf(self, x: Any) -> Array:
        return np.asarray(self._frozen.cdf(self._count(x)) - self._frozen.pmf(self._count(x)) / 2)

    def sf(self, x: Any) -> Array:
        return np.asarray(self._frozen.sf(self._count(x)) + self._frozen.pmf(self._count(x)) / 2)

    def logpdf(self, x: Any) -> Array:
        return np.asarray(self._frozen.logpmf(self._count(x)))

    def _count(self, x: Any) -> Array:
        return np.round(np.asarray(x) - self._shift)
