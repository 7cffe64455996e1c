"""A Gaussian process for one output of a model. Unlike a limit state, an output has no special value."""

from collections.abc import Callable

import numpy as np

from surrogates.gp.regression import Form
from surrogates.protocol import Array
from surrogates.selection import ModelSelection
from surrogates.structures.candidates import Observations
from surrogates.structures.components import Component

_CONTEST_GROWTH = 1.3
_LARGEST_LOG = 60.0


class _Candidate:
    """The output, or the log of its size, about its median at the first fit."""

    def __init__(self, features: Callable[[Array], Array] | None, y: Array, in_logs: bool) -> None:
        self.in_logs, self._sign = in_logs, np.sign(y[0])
        self._centre = float(np.median(self._transformed(y)))
        self._contest = ModelSelection(Form(features, is_margin=False))

    def suits(self, y: Array) -> bool:
        return not self.in_logs or bool((self._sign * y > 0).all())

    @property
    def regression(self) -> Component:
        return self._contest.components.members[0]

    def fit(self, x: Array, y: Array, is_noisy: bool, is_leading: bool) -> None:
        data = Observations(x, self._transformed(y) - self._centre, is_noisy=is_noisy)
        if is_leading:
            self._contest.fit(data)
        else:
            self._contest.plain.fit(data, is_leading=False)

    def misfit(self, y: Array) -> float:
        return self._contest.plain.regression.misfit() + (float(np.log(np.abs(y)).sum()) if self.in_logs else 0.0)

    def values(self, warped: Array) -> Array:
        about_centre = self.regression.unwarp(warped)
        if not self.in_logs:
            return about_centre + self._centre
        return np.asarray(self._sign * np.exp(about_centre.clip(-_LARGEST_LOG, _LARGEST_LOG) + self._centre))

    def _transformed(self, y: Array) -> Array:
        return np.log(np.abs(y)) if self.in_logs else y


class OutputProcess:
    """It learns the logarithm if the output keeps one sign and the data prefer that."""

    def __init__(self, features: Callable[[Array], Array] | None = None) -> None:
        self._features = features
        self._candidates: list[_Candidate] = []
        self._contested_at = 0

    @property
    def in_logs(self) -> bool:
        return self._candidates[0].in_logs

    def fit(self, x: Array, y: Array, is_noisy: bool = False) -> None:
        if not self._candidates:
            forms = (False, True) if (y > 0).all() or (y < 0).all() else (False,)
            self._candidates = [_Candidate(self._features, y, in_logs) for in_logs in forms]
        self._candidates = [candidate for candidate in self._candidates if candidate.suits(y)]
        if len(self._candidates) > 1 and len(x) >= _CONTEST_GROWTH * self._contested_at:
            self._contested_at = len(x)
            for candidate in self._candidates:
                candidate.fit(x, y, is_noisy, is_leading=False)
            self._candidates.sort(key=lambda candidate: candidate.misfit(y))
        self._candidates[0].fit(x, y, is_noisy, is_leading=True)

    def quantiles(self, x: Array, k: float, of_nugget: bool = False) -> tuple[Array, Array, Array]:
        """The output k standard deviations of its doubt, or of its nugget, below its median, at it, and k above."""
        best = self._candidates[0]
        mean, std = best.regression.predict(x)
        std = np.full(len(x), best.regression.nugget) if of_nugget else std
        low, median, high = best.values(mean + np.outer([-k, 0.0, k], std))
        return np.minimum(low, high), median, np.maximum(low, high)

    def correlation(self, x: Array) -> Array:
        return self._candidates[0].regression.correlation(x)
