"""A Gaussian process for one output of a model. Unlike a margin, an output has no special value."""

from dataclasses import dataclass, replace

import numpy as np

from surrogates.gp.form import Form
from surrogates.protocol import TINY, Array
from surrogates.schedule import SEARCH_GROWTH
from surrogates.selection import ModelSelection
from surrogates.structures.components import Component
from surrogates.structures.structure import Observations
from surrogates.values.censoring import TIES, UNCENSORED, with_exact_ties

_LARGEST_LOG = 60.0
_POWERS, _POWERS_IF_CUT_OFF = (1, 0), (1, 0, -1)


@dataclass(frozen=True)
class _Transform:
    """The output, the log of its size, or the negative reciprocal of that size, about a centre from the first fit."""

    #: 1, 0 or -1, as Box and Cox number them.
    power: int
    sign: float
    centre: float = 0.0

    def suits(self, y: Array) -> bool:
        return self.power == 1 or bool((self.sign * y > 0).all())

    def forward(self, y: Array) -> Array:
        if self.power == 1:
            return y - self.centre
        if self.power == -1:
            return np.asarray(-1 / np.abs(y) - self.centre)
        return np.asarray(np.log(np.abs(y)) - self.centre)

    def inverse(self, values: Array) -> Array:
        if self.power == 1:
            return values + self.centre
        if self.power == -1:
            return np.asarray(-self.sign / np.minimum(values + self.centre, -TINY))
        return np.asarray(self.sign * np.exp(values.clip(-_LARGEST_LOG, _LARGEST_LOG) + self.centre))

    def log_jacobian(self, y: Array) -> float:
        return 0.0 if self.power == 1 else (1 - self.power) * float(np.log(np.abs(y)).sum())


@dataclass(frozen=True)
class OutputPosterior:
    transform: _Transform
    process: Component
    #: Where it has saturated.
    ends: tuple[float, float] = UNCENSORED

    def at(self, x: Array, of_nugget: bool = False) -> "Predicted":
        mean, std = self.process.predict(x)
        return Predicted(self, mean, np.full(len(x), self.process.nugget) if of_nugget else std)

    @property
    def saturates(self) -> bool:
        return self.ends != UNCENSORED

    def correlation(self, x: Array) -> Array:
        return self.process.correlation(x)


@dataclass(frozen=True)
class Predicted:
    """An output at some points, in the units of its process."""

    output: OutputPosterior
    mean: Array
    std: Array

    def quantiles(self, k: float) -> tuple[Array, Array, Array]:
        """The output k σ below its median, at it, and k above."""
        output = self.output
        values = output.transform.inverse(output.process.unwarp(self.mean + np.outer([-k, 0.0, k], self.std)))
        low, median, high = values.clip(*output.ends)
        return np.minimum(low, high), median, np.maximum(low, high)

    def steps(self, k: float) -> tuple[Array, Array, Array]:
        """The quantiles; but where all are cut off, one is k σ short of the cut-off, to show what that changes."""
        low, median, high = self.quantiles(k)
        is_cut_off = low == high
        if not self.output.saturates or not is_cut_off.any():
            return low, median, high
        below, _, above = replace(self, mean=self.mean.clip(*self.output.process.window)).quantiles(k)
        below, above = np.minimum(below, median), np.maximum(above, median)
        return np.where(is_cut_off, below, low), median, np.where(is_cut_off, above, high)

    def sigmas_to(self, rows: Array, y: Array) -> Array:
        """How many σ the output would have to be off at these rows to reach these values."""
        transform, y = self.output.transform, y.clip(*self.output.ends)
        with np.errstate(all="ignore"):
            sigmas = np.abs(self.output.process.warp(transform.forward(y)) - self.mean[rows]) / self.std[rows]
        return np.where((transform.power == 1) | (transform.sign * y > 0), sigmas, np.inf)


class OutputRegression:
    """It learns the logarithm if the output keeps one sign and the data prefer that.

    One that is cut off at its largest size, as a crack's length is, may run away to a pole. Its reciprocal does not.
    """

    def __init__(self, form: Form) -> None:
        self._form, self._compared_at = replace(form, is_margin=False), 0
        #: The better one first.
        self._candidates: list[tuple[_Transform, ModelSelection]] = []

    def fit(self, x: Array, y: Array, is_noisy: bool = False) -> OutputPosterior:
        def observed(transform: _Transform) -> Observations:
            return Observations(x, transform.forward(y), is_noisy=is_noisy)

        y = with_exact_ties(y)
        ends = _ends_of(y)
        is_uncensored = (ends[0] < y) & (y < ends[1])
        saturates = not is_uncensored.all()
        if saturates != self._form.saturates:
            self._form = replace(self._form, saturates=saturates)
            self._candidates, self._compared_at = [], 0
        self._candidates = [(transform, selection) for transform, selection in self._candidates if transform.suits(y)]
        if not self._candidates:
            self._candidates = self._first_candidates(y, is_uncensored)
        if len(self._candidates) > 1 and len(x) >= SEARCH_GROWTH * self._compared_at:
            self._compared_at = len(x)
            for transform, selection in self._candidates:
                selection.plain.fit(observed(transform), is_selected=False)
            self._candidates.sort(
                key=lambda pair: pair[1].plain.regression.misfit() + pair[0].log_jacobian(y[is_uncensored])
            )
        transform, selection = self._candidates[0]
        return OutputPosterior(transform, selection.fit(observed(transform)).members[0], ends)

    def _first_candidates(self, y: Array, is_uncensored: Array) -> list[tuple[_Transform, ModelSelection]]:
        powers = _POWERS if is_uncensored[np.abs(y).argmax()] else _POWERS_IF_CUT_OFF
        candidates = []
        for power in powers:
            transform = _Transform(power, np.sign(y[0]))
            if transform.suits(y):
                centred = replace(transform, centre=_centre(transform, y, is_uncensored))
                candidates.append((centred, ModelSelection(self._form)))
        return candidates


def _centre(transform: _Transform, y: Array, is_uncensored: Array) -> float:
    """The warp is linear about it. A reciprocal is to be so near its pole, and logarithmic for small sizes."""
    usual = np.abs(y).max(keepdims=True) / 2 if transform.power == -1 else y[is_uncensored]
    return float(np.median(transform.forward(usual)))


def _ends_of(y: Array) -> tuple[float, float]:
    """The least and the greatest value if runs are tied there, and enough others lie between."""
    low = y.min() if (y == y.min()).sum() >= TIES else -np.inf
    high = y.max() if (y == y.max()).sum() >= TIES else np.inf
    return (low, high) if ((low < y) & (y < high)).sum() >= TIES else UNCENSORED
