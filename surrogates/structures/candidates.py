"""The structures that may explain the runs. Each keeps its own fit up to date."""

from dataclasses import dataclass, replace

import numpy as np

from surrogates.gp.censoring import is_censored
from surrogates.gp.kernel import RIDGE_RANK
from surrogates.gp.regression import Form, Regression
from surrogates.protocol import Array
from surrogates.structures.components import Components
from surrogates.structures.gradient_trend import GradientTrend
from surrogates.structures.partition import partition

_MOST_INPUTS = 24
# A structure is looked for again whenever the runs have grown by this factor, and the kinks also after a blunder.
_RIDGE_GROWTH, _KINK_GROWTH, _KINK_GROWTH_AFTER_BLUNDER, _BLUNDER = 1.2, 1.25, 1.05, 4.0
_RANDOM_PROJECTIONS = 1
_MOST_PARTITIONED = 300


@dataclass
class Observations:
    x: Array
    y: Array
    #: By x, with a row of NaN where there is none.
    gradients: Array | None = None
    is_noisy: bool = False
    #: The leader's bounds have closed. A rival would open them again with doubts of its own, so it has to wait.
    is_settled: bool = False

    def first(self, count: int) -> "Observations":
        gradients = None if self.gradients is None else self.gradients[:count]
        return Observations(self.x[:count], self.y[:count], gradients, self.is_noisy, self.is_settled)


class Plain:
    """One smooth function, with length scales along the axes."""

    #: In nats a run, by how much a structure must predict better than this one. Kinks that are not there do most harm.
    complexity_penalty = 0.0

    def __init__(self, form: Form) -> None:
        self.form, self.regression = form, Regression(form)
        self.components: Components | None = None

    def suits(self, data: Observations) -> bool:
        return True

    def fit(self, data: Observations, is_leading: bool) -> None:
        _fit(self.regression, data.x, data.y, data.is_noisy)
        self.components = Components([self.regression])


class Ridge(Plain):
    """Nonlinear mostly in one or two oblique directions."""

    complexity_penalty = 0.1

    def __init__(self, plain: Plain) -> None:
        super().__init__(replace(plain.form, ridge=True))
        self._plain, self._searched_at = plain, 0

    def suits(self, data: Observations) -> bool:
        count, dim = data.x.shape
        return 1 < dim <= _MOST_INPUTS and count >= 20 + 4 * dim and is_censored(data.y).mean() < 0.5

    def fit(self, data: Observations, is_leading: bool) -> None:
        if len(data.x) >= _RIDGE_GROWTH * self._searched_at or self.regression.is_noisy != data.is_noisy:
            self._searched_at, self.regression.is_noisy = len(data.x), data.is_noisy
            self.regression.fit_ridge(data.x, data.y, self._plain.regression, self._projections(data.x))
        else:
            self.regression.fit(data.x, data.y, tune=is_leading)
        self.components = Components([self.regression])

    def _projections(self, x: Array) -> list[Array]:
        """The directions in which the slope of the plain fit varies most, and some at random."""
        rng, dim, step = np.random.default_rng(len(x)), x.shape[1], 0.2
        predict = self._plain.regression.predict
        slopes = np.column_stack([predict(x + step * axis)[0] - predict(x - step * axis)[0] for axis in np.eye(dim)])
        axes = np.linalg.svd(slopes - slopes.mean(axis=0), full_matrices=False)[2][:RIDGE_RANK].T
        others = [np.linalg.qr(rng.standard_normal((dim, RIDGE_RANK)))[0] for _ in range(_RANDOM_PROJECTIONS)]
        return [projection * [1.0, 0.5] for projection in (axes, *others)]


class Piecewise:
    """The least (or the greatest) of several smooth modes.

    A mode is fitted to the values that it gave, and knows that it lay above the value of every other run.
    """

    complexity_penalty = 0.8

    def __init__(self, form: Form, is_least: bool, gains: dict[float, float]) -> None:
        """`gains` is shared with the candidate for the other side: what the latest partition of each gained."""
        self._gains = gains
        self._form, self._side = form, 1.0 if is_least else -1.0
        self._labels, self._searched_at = np.zeros(0, dtype=int), 0
        self._modes: list[Regression] = []
        self.components: Components | None = None

    def suits(self, data: Observations) -> bool:
        count, dim = data.x.shape
        is_graded = self._form.is_margin and not is_censored(data.y).any()
        return is_graded and dim <= _MOST_INPUTS and count >= 14 + 2 * dim

    def fit(self, data: Observations, is_leading: bool) -> None:
        x, y, known = data.x, data.y, len(self._labels)
        growth, labels = _KINK_GROWTH, np.r_[self._labels, np.zeros(len(x) - known, dtype=int)]
        if self.components is not None and known < len(x):
            labels[known:] = np.nan_to_num(self.components.log_shares(x[known:], y[known:]), nan=-np.inf).argmax(axis=1)
            if is_leading and self.components.standardised_errors(x[known:], y[known:]).max() > _BLUNDER:
                growth = _KINK_GROWTH_AFTER_BLUNDER
        if len(x) >= growth * self._searched_at and len(x) <= max(
            _MOST_PARTITIONED, _MOST_PARTITIONED * is_leading * 2
        ):
            features = x[:, :0] if self._form.features is None else self._form.features(x)
            found, gain = partition(
                x, features, self._side * y, labels if labels.any() else None, np.random.default_rng(len(x))
            )
            self._gains[self._side] = gain
            if not is_leading and gain < self._gains.get(-self._side, 0.0):  # not worth fitting
                found = np.zeros_like(found)
            self._searched_at, labels = len(x), self._align(found)
        self._labels = labels
        if not labels.any():
            self.components = None
            return
        for label, mode in enumerate(self._modes):
            _fit(mode, x, np.where(labels == label, y, self._side * np.inf), data.is_noisy, limits=y)
        self.components = Components(self._modes, self._side > 0)

    def _align(self, labels: Array) -> Array:
        """Keep the fit of each mode that has mostly the runs that it had."""
        old, modes = self._labels, []
        for label in range(labels.max() + 1):
            members = labels[: len(old)] == label
            before = np.bincount(old[members]).argmax() if members.any() and self._modes else -1
            is_same = before >= 0 and (members & (old == before)).sum() > 0.8 * (members | (old == before)).sum()
            modes.append(self._modes[before] if is_same else Regression(self._form))
        self._modes = modes if len(modes) > 1 else []
        return labels


class WithGradients:
    """A trend that is fitted to the gradients, and a process for what it leaves of the values."""

    complexity_penalty, is_wholly_censored = 0.0, False

    def __init__(self, form: Form) -> None:
        self._trend, self._regression = GradientTrend(), Regression(replace(form, guides=1))
        self.warp, self.unwarp = self._regression.warp, self._regression.unwarp
        self.components: Components | None = None

    def suits(self, data: Observations) -> bool:
        return data.gradients is not None and int(_has_gradient(data).sum()) >= 3

    def fit(self, data: Observations, is_leading: bool) -> None:
        assert data.gradients is not None
        rows = _has_gradient(data)
        left_out = self._trend.fit(data.x[rows], data.gradients[rows])
        guide = self._trend(data.x)
        guide[rows] = left_out  # or the process would take the trend for better than it is at new points
        self._centre, self._scale = guide.mean(), max(guide.std(), 1e-300) / np.sqrt(data.x.shape[1])
        _fit(self._regression, self._guided(data.x, guide), data.y, data.is_noisy)
        self.components = Components([self])

    def predict(self, x: Array) -> tuple[Array, Array]:
        return self._regression.predict(self._guided(x, self._trend(x)))

    def correlation(self, x: Array) -> Array:
        return self._regression.correlation(self._guided(x, self._trend(x)))

    @property
    def scatter(self) -> float:
        return self._regression.scatter

    @property
    def nugget(self) -> float:
        return self._regression.nugget

    def _guided(self, x: Array, guide: Array) -> Array:
        return np.column_stack([x, (guide - self._centre) / self._scale])


Candidate = Plain | Piecewise | WithGradients


def _has_gradient(data: Observations) -> Array:
    assert data.gradients is not None
    return np.asarray(np.isfinite(data.gradients).all(axis=1) & np.isfinite(data.y))


def _fit(regression: Regression, x: Array, y: Array, is_noisy: bool, limits: Array | None = None) -> None:
    if regression.is_noisy != is_noisy:
        regression.is_noisy = is_noisy
        regression.start_afresh()
    regression.fit(x, y, limits=limits)
