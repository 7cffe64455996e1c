"""A Gaussian process for one output of a model. Unlike a margin, an output has no special threshold at zero."""

from dataclasses import dataclass, replace

import numpy as np

from surrogates.gp.form import Form
from surrogates.protocol import TINY, Array
from surrogates.schedule import SEARCH_GROWTH
from surrogates.selection import ModelSelection
from surrogates.structures.components import Component
from surrogates.structures.structure import Observations
from surrogates.values.censoring import UNCENSORED
from surrogates.values.saturation import TIES, Saturation, with_exact_ties

_LARGEST_LOG = 60.0
# The Box-Cox lambdas that are tried: normally, and if the output saturates at its largest magnitude.
_POWERS, _POWERS_IF_CUT_OFF = (1, 0), (1, 0, -1)


@dataclass(frozen=True)
class _Transform:
    """A Box-Cox transform of an output, less a centre: y itself, log|y| or -1/|y|."""

    #: The Box-Cox lambda: 1 for y itself, 0 for the logarithm and -1 for the reciprocal.
    power: int
    #: The sign that all values must have, unless `power` is 1.
    sign: float
    #: Subtracted from the transformed values. It is chosen at the first fit and then kept.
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
        """Return the sum over the values `y` of log|dy/dt|, where t is the transformed value."""
        return 0.0 if self.power == 1 else (1 - self.power) * float(np.log(np.abs(y)).sum())


@dataclass(frozen=True)
class OutputPosterior:
    """The fitted process of one output, together with the transform in which it was fitted."""

    transform: _Transform
    process: Component
    #: The lower and the upper value at which the output saturates. An end at which it does not is infinite.
    ends: tuple[float, float] = UNCENSORED

    def at(self, x: Array, of_nugget: bool = False) -> "Predicted":
        """Predict the output at the points `x`, shape (n, d).

        With `of_nugget`, the standard deviation of the nugget takes the place of the predictive one.
        """
        mean, std = self.process.predict(x)
        return Predicted(self, mean, np.full(len(x), self.process.nugget) if of_nugget else std)

    @property
    def saturates(self) -> bool:
        return self.ends != UNCENSORED

    def correlation(self, x: Array) -> Array:
        """Return the correlation of the prediction errors, shape (n, n), at the points `x`, shape (n, d)."""
        return self.process.correlation(x)


@dataclass(frozen=True)
class Predicted:
    """The prediction of an output at n points. `mean` and `std` have shape (n,) and are in warped units."""

    output: OutputPosterior
    mean: Array
    std: Array

    def quantiles(self, k: float) -> tuple[Array, Array, Array]:
        """Return the output at k σ below its median, at its median, and at k σ above.

        Each array has shape (n,), is in the output's own units, and is clipped to the values at which it saturates.
        """
        output = self.output
        values = output.transform.inverse(output.process.unwarp(self.mean + np.outer([-k, 0.0, k], self.std)))
        low, median, high = values.clip(*output.ends)
        return np.minimum(low, high), median, np.maximum(low, high)

    def steps(self, k: float) -> tuple[Array, Array, Array]:
        """Return the same as `quantiles`, but keep a spread at points where the output is saturated.

        Where all three quantiles lie on the plateau, one of the outer two is moved to k σ short of the plateau. The
        caller can then see how the limit state would change if the output were not saturated there.
        """
        low, median, high = self.quantiles(k)
        is_cut_off = low == high
        if not self.output.saturates or not is_cut_off.any():
            return low, median, high
        below, _, above = replace(self, mean=self.mean.clip(*self.output.process.window)).quantiles(k)
        below, above = np.minimum(below, median), np.maximum(above, median)
        return np.where(is_cut_off, below, low), median, np.where(is_cut_off, above, high)

    def sigmas_to(self, rows: Array, y: Array) -> Array:
        """Return by how many σ the prediction would have to be wrong for the output to take the values `y`.

        `rows` selects m of the points. `y` and the result have shape (m,). The result is infinite for a value whose
        sign the transform rules out.
        """
        transform, y = self.output.transform, y.clip(*self.output.ends)
        with np.errstate(all="ignore"):
            sigmas = np.abs(self.output.process.warp(transform.forward(y)) - self.mean[rows]) / self.std[rows]
        return np.where((transform.power == 1) | (transform.sign * y > 0), sigmas, np.inf)


class OutputRegression:
    """Fits one output repeatedly as runs are added, and chooses its transform by the marginal likelihood.

    That likelihood is the prequential score of all the runs together. The logarithm is a candidate if the output keeps
    one sign. The reciprocal is also a candidate if the output saturates at its largest magnitude, as the length of a
    crack does. Such an output may grow towards a pole, whereas its reciprocal stays smooth.
    """

    def __init__(self, form: Form) -> None:
        self._form, self._compared_at = replace(form, is_margin=False), 0
        #: Each transform that suits the data, with its own model selection. The best comes first.
        self._candidates: list[tuple[_Transform, ModelSelection]] = []

    def fit(self, x: Array, y: Array, is_noisy: bool = False) -> OutputPosterior:
        """Fit the inputs `x`, shape (n, d), and the output's values `y`, shape (n,).

        With `is_noisy`, the nugget is taken to be noise of the model, and is left out of σ.
        """

        def observed(transform: _Transform) -> Observations:
            return Observations(x, transform.forward(y), is_noisy=is_noisy)

        y = with_exact_ties(y)
        saturation = Saturation.of(y)
        # A plateau is learnt as such only once a few runs lie off it.
        ends = (float(saturation.low), float(saturation.high)) if saturation.graded.sum() >= TIES else UNCENSORED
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
    """Return the transformed value about which the warp of the process is to be linear.

    This is normally the median of the uncensored values. For the reciprocal it is taken at half the largest magnitude,
    so that the warp is linear near the output's pole and logarithmic for small outputs.
    """
    usual = np.abs(y).max(keepdims=True) / 2 if transform.power == -1 else y[is_uncensored]
    return float(np.median(transform.forward(usual)))
