"""Quantile constraints, which say by how much a design meets a target on the surrogate.

A reserve is the margin's quantile at the allowed Pf. It is computed from fixed importance samples, so it is a smooth
function of the design. Unlike β, it has a value and a slope even where no sample fails or all do.

With evidence, the samples are weighted by their agreement with it. Over a lifetime, the margin is that of a random
period, whose allowed Pf is in proportion to that of the whole life. The samples are then also weighted by their
survival of the earlier periods. Each draws its past once, and is judged at every design by the hardest period of it.
"""

import math

import numpy as np
import torch
from scipy import special

from alhmc.arrays import Array, resample
from alhmc.learning.estimation.events import Events
from alhmc.learning.estimation.lives import UNLIKELY_SURVIVAL, Lives
from alhmc.learning.estimation.three_fold import ThreeFold
from alhmc.learning.metamodel.metamodel import Metamodel
from alhmc.learning.query import Query
from alhmc.samplers.mixture import Mixture
from alhmc.samplers.space import Space

# The number of Monte Carlo samples, which also give the margin's standard deviation; the number of samples from each
# mixture; and the number of mixtures that are kept.
_PLAIN, _FITTED, _MIXTURES = 200, 500, 3
# A mixture is fitted to at least the fraction `_ELITE` of the last samples, and covers `_WIDER` times the allowed Pf.
_ELITE, _WIDER = 0.1, 2.0
_MOST_FITS, _COMPONENTS, _POINTS_PER_COMPONENT = 12, 4, 60
# The quantile is a mean over these factors on the allowed Pf, which smooths its slope.
_WINDOW = np.exp(np.linspace(-0.35, 0.35, 31))
# The edge of the evidence is blurred over this fraction of its margin's standard deviation, which also smooths the
# slope.
_BLUR = 0.1
# The same for the edge of survival, which can be far sharper than the margin scatters.
_BLUR_OF_SURVIVAL = 0.02


class Reserve:
    """The quantile constraint of one target, with its importance samples."""

    def __init__(self, beta: float, space: Space) -> None:
        """`space` is the latent space of the designs, with the auxiliary axes of any evidence."""
        self.beta, self.allowed, self._space = beta, float(special.ndtr(-beta)), space
        #: The factor on the allowed Pf that makes these samples agree with the latest estimate.
        self._correction = 1.0
        #: The margin's slope in β at the quantile over its standard deviation, where that is well under 1.
        self._flatness = 1.0
        self._plain = np.random.default_rng(0).standard_normal((_PLAIN, space.dim))
        #: Mixtures with their samples: those around the quantile, and one around the evidence.
        self._drawn: list[tuple[Mixture, Array]] = []
        self._of_evidence: list[tuple[Mixture, Array]] = []
        self._u, self._weights, self._blur = self._plain, np.full(_PLAIN, 1 / _PLAIN), 1.0
        #: Each sample's hardest earlier period, shape (n, 1), and the scores of its renewed inputs, shape (n, renewed).
        self._past: tuple[Array, Array] | None = None

    def at(self, model: Metamodel, query: Query, k: float, factor: float = 1.0) -> float:
        """Return the reserve, roughly in units of β. It is positive if the target is met.

        The margin is taken as μ - kσ, and the allowed Pf is multiplied by `factor`.
        """
        margins, weights, _ = self._judged(model, query, k)
        levels = factor * self._correction * self.allowed * _WINDOW
        return float(_quantiles(margins, weights, levels).mean() / (self._flatness * margins[:_PLAIN].std() + 1e-12))

    def correct(self, model: Metamodel, query: Query, estimate: ThreeFold) -> None:
        """Make the samples agree with a precise estimate at the design of this query."""
        margins, weights, _ = self._judged(model, query, 0.0)
        levels = estimate.pf * estimate.per_instant * np.exp(np.linspace(-2, 2, 41))
        quantiles = [_quantiles(margins, weights, level * _WINDOW).mean() for level in levels]
        self._correction = float(np.interp(0.0, quantiles, levels)) / estimate.pf

    def suit(self, model: Metamodel, query: Query, k: float, last: ThreeFold | None, rng: np.random.Generator) -> None:
        """Draw new samples around the quantile at this design, by cross-entropy steps (Rubinstein, 1997).

        `last` is the latest estimate at a nearby design. It shows where the evidence lies, and gives the ratio of an
        instant's Pf to that of the whole life.
        """
        self._correction = 1.0 if last is None else last.per_instant
        if last is not None and last.given is not None and last.given.pf:
            self._follow_evidence(model, query, last, rng)
        self._draw_past(model, query, rng)
        for _ in range(_MOST_FITS):
            margins, weights, disagreement = self._judged(model, query, k)
            wanted = _quantiles(margins, weights, np.array([_WIDER * self._correction * self.allowed]))[0]
            distances = np.maximum(margins - wanted, disagreement)
            elite = np.quantile(distances, _ELITE)
            centres = self._u[resample(self._weights * (distances <= max(elite, 0.0)), _FITTED, rng)]
            self._drawn = [*self._drawn, self._fitted_to(centres, rng)][-_MIXTURES:]
            self._weigh()
            self._draw_past(model, query, rng)
            if elite <= 0 and len(self._drawn) == _MIXTURES:
                break
        # A skewed margin, such as a fatigue life, changes far less with β in its lower tail than its scatter suggests.
        margins, weights, _ = self._judged(model, query, k)
        levels = np.minimum(self._correction * self.allowed * np.array([1 / _WIDER, _WIDER]), (0.25, 0.75))
        slope = float(np.ptp(_quantiles(margins, weights, levels)) / np.ptp(special.ndtri(levels)))
        self._flatness = min(2 * slope / (margins[:_PLAIN].std() + 1e-12), 1.0) or 1.0

    def _judged(self, model: Metamodel, query: Query, k: float) -> tuple[Array, Array, Array]:
        """Return for each sample its margin, its weight given the evidence and survival, and its margin of those."""
        events, z = Events.of(model, query), query.lift(self._u)
        margins = events.failure.margin(z[:, : events.dim], k)
        weights, disagreement = self._weights, np.full(len(z), -np.inf)
        if events.agreement is not None and self._of_evidence:
            disagreement = events.agreement.margin(z, 0.0)
            weights = weights * special.ndtr(-disagreement / self._blur)
        if self._past is not None:
            draws = query.renewed_from(self._past[1])[:, None]
            left = Lives(events, query, 0).in_each_period(_mean_margin, z, draws, self._past[0])[:, 0]
            surviving = weights * special.ndtr(left / (_BLUR_OF_SURVIVAL * left[:_PLAIN].std() + 1e-12))
            if surviving.sum() >= UNLIKELY_SURVIVAL * weights.sum():  # or a hopeless design would seem proven
                weights, disagreement = surviving, np.maximum(disagreement, -left)
        is_conditional = weights is not self._weights and weights.any()
        return margins, weights / weights.sum() if is_conditional else self._weights, disagreement

    def _draw_past(self, model: Metamodel, query: Query, rng: np.random.Generator) -> None:
        if query.life is None or not query.life.during.start:
            self._past = None
            return
        count, periods, renewed = len(self._u), query.life.during.start, len(query.life.renewed)
        scores = rng.standard_normal((count, periods, renewed))
        draws = query.renewed_from(scores.reshape(count * periods, renewed)).reshape(scores.shape)
        lives = Lives(Events.of(model, query), query, 0)
        hardest = lives.in_each_period(_mean_margin, query.lift(self._u), draws, np.arange(periods)).argmin(axis=1)
        self._past = hardest[:, None], scores[np.arange(count), hardest]

    def _follow_evidence(self, model: Metamodel, query: Query, last: ThreeFold, rng: np.random.Generator) -> None:
        agreement = Events.of(model, query).agreement
        assert agreement is not None
        assert last.given is not None
        agreeing = last.given.agreeing.draw(_FITTED, rng)
        centres = last.query.lower(agreeing)
        centres[:, query.idle_axes] = rng.standard_normal((_FITTED, len(query.idle_axes)))
        self._of_evidence = [self._fitted_to(centres, rng)]
        self._blur = _BLUR * float(agreement.margin(agreeing, 0.0).clip(-1.0, 0.0).std()) + 1e-300
        self._weigh()

    def _fitted_to(self, centres: Array, rng: np.random.Generator) -> tuple[Mixture, Array]:
        count = len(np.unique(centres[:, 0])) // (_POINTS_PER_COMPONENT + 5 * self._space.dim)
        mixture = Mixture(centres, int(np.clip(count, 1, _COMPONENTS)))
        return mixture, mixture.sample(_FITTED, rng)

    def _weigh(self) -> None:
        """Weight all samples as one sample from the mixture of their sampling densities."""
        mixtures = [*self._drawn, *self._of_evidence]
        self._u = np.vstack([self._plain, *(u for _, u in mixtures)])
        own = self._space.log_density(torch.from_numpy(self._u)).numpy() - self._space.log_normaliser()[0]
        drawn = [math.log(_PLAIN) + own, *(math.log(_FITTED) + one.log_density(self._u) for one, _ in mixtures)]
        self._weights = np.exp(own - special.logsumexp(drawn, axis=0))


def _mean_margin(model: Metamodel, z: Array) -> Array:
    return model.margin(z, 0.0)


def _quantiles(margins: Array, weights: Array, levels: Array) -> Array:
    order = np.argsort(margins)
    return np.interp(levels, np.cumsum(weights[order]) - weights[order] / 2, margins[order])
