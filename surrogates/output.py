"""A Gaussian process for one output of a model. Unlike a margin, an output has no special value."""

from dataclasses import dataclass, replace

import numpy as np

from surrogates.gp.form import Form
from surrogates.protocol import Array
from surrogates.schedule import SEARCH_GROWTH
from surrogates.selection import ModelSelection
from surrogates.structures.components import Component
from surrogates.structures.structure import Observations

_LARGEST_LOG = 60.0


@dataclass(frozen=True)
class _Transform:
    """The output, or the log of its size, about its median at the first fit."""

    in_logs: bool
    sign: float
    centre: float = 0.0

    def suits(self, y: Array) -> bool:
        return not self.in_logs or bool((self.sign * y > 0).all())

    def forward(self, y: Array) -> Array:
        return np.asarray((np.log(np.abs(y)) if self.in_logs else y) - self.centre)

    def inverse(self, values: Array) -> Array:
        if not self.in_logs:
            return values + self.centre
        return np.asarray(self.sign * np.exp(values.clip(-_LARGEST_LOG, _LARGEST_LOG) + self.centre))

    def log_stretch(self, y: Array) -> float:
        return float(np.log(np.abs(y)).sum()) if self.in_logs else 0.0


@dataclass(frozen=True)
class OutputPosterior:
    transform: _Transform
    process: Component

    def quantiles(self, x: Array, k: float, of_nugget: bool = False) -> tuple[Array, Array, Array]:
        """The output k σ, or k nuggets, below its median, at it, and k above."""
        mean, std = self.process.predict(x)
        std = np.full(len(x), self.process.nugget) if of_nugget else std
        low, median, high = self.transform.inverse(self.process.unwarp(mean + np.outer([-k, 0.0, k], std)))
        return np.minimum(low, high), median, np.maximum(low, high)

    def correlation(self, x: Array) -> Array:
        return self.process.correlation(x)


class OutputRegression:
    """It learns the logarithm if the output keeps one sign and the data prefer that."""

    def __init__(self, form: Form) -> None:
        self._form, self._compared_at = replace(form, is_margin=False), 0
        #: The better one first.
        self._candidates: list[tuple[_Transform, ModelSelection]] = []

    def fit(self, x: Array, y: Array, is_noisy: bool = False) -> OutputPosterior:
        def observed(transform: _Transform) -> Observations:
            return Observations(x, transform.forward(y), is_noisy=is_noisy)

        self._candidates = [pair for pair in self._candidates if pair[0].suits(y)] or self._first_candidates(y)
        if len(self._candidates) > 1 and len(x) >= SEARCH_GROWTH * self._compared_at:
            self._compared_at = len(x)
            for transform, selection in self._candidates:
                selection.plain.fit(observed(transform), is_selected=False)
            self._candidates.sort(key=lambda pair: pair[1].plain.regression.misfit() + pair[0].log_stretch(y))
        transform, selection = self._candidates[0]
        return OutputPosterior(transform, selection.fit(observed(transform)).members[0])

    def _first_candidates(self, y: Array) -> list[tuple[_Transform, ModelSelection]]:
        transforms = [one for in_logs in (False, True) if (one := _Transform(in_logs, np.sign(y[0]))).suits(y)]
        return [
            (replace(one, centre=float(np.median(one.forward(y)))), ModelSelection(self._form)) for one in transforms
        ]
