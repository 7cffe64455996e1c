"""By how much a design meets a target on the surrogate, as a smooth function of the design.

It is the margin's quantile at the allowed Pf, over fixed samples. Unlike β it has a value, and a slope, where nothing
fails and where everything does.
"""

import math

import numpy as np
import torch
from scipy import special

from alhmc.arrays import Array, resample
from alhmc.learning.metamodel.metamodel import Metamodel
from alhmc.learning.query import Query
from alhmc.samplers.mixture import Mixture
from alhmc.samplers.space import Space

# Plain samples, and those of each of the latest so many mixtures. The first also give the margin's spread.
_PLAIN, _FITTED, _MIXTURES = 200, 500, 3
# A mixture is fitted to this share of the last samples at least, and to this many times the allowed Pf.
_ELITE, _WIDER = 0.1, 2.0
_MOST_FITS, _COMPONENTS, _POINTS_PER_COMPONENT = 12, 4, 60
# The quantile is a mean over these factors on the allowed Pf, which smooths its slope.
_WINDOW = np.exp(np.linspace(-0.35, 0.35, 31))


class Reserve:
    def __init__(self, mode: str | None, beta: float, space: Space) -> None:
        self.mode, self.beta, self._space = mode, beta, space
        self.allowed = float(special.ndtr(-beta))
        #: On the allowed Pf, by which a precise estimate has found these samples to be off.
        self.correction = 1.0
        self._plain = np.random.default_rng(0).standard_normal((_PLAIN, space.dim))
        self._drawn: list[tuple[Mixture, Array]] = []
        self._u, self._weights = self._plain, np.full(_PLAIN, 1 / _PLAIN)

    def at(self, model: Metamodel, query: Query, k: float, factor: float = 1.0) -> float:
        """In about units of β, if the surrogate were k σ worse, and `factor` times the Pf were allowed."""
        margins = model.of_mode(self.mode).margin(query.lift(self._u), k)
        levels = factor * self.correction * self.allowed * _WINDOW
        return float(self._quantiles(margins, levels).mean() / (margins[:_PLAIN].std() + 1e-12))

    def correct(self, model: Metamodel, query: Query, pf: float) -> None:
        """By a precise estimate at this design."""
        margins = model.of_mode(self.mode).margin(query.lift(self._u), 0.0)
        levels = pf * np.exp(np.linspace(-2, 2, 41))
        self.correction = (
            float(np.interp(0.0, [self._quantiles(margins, one * _WINDOW).mean() for one in levels], levels)) / pf
        )

    def suit(self, model: Metamodel, query: Query, k: float, rng: np.random.Generator) -> None:
        """Draw the samples anew around the quantile at this design, by cross-entropy steps (Rubinstein, 1997)."""
        self.correction = 1.0
        for _ in range(_MOST_FITS):
            margins = model.of_mode(self.mode).margin(query.lift(self._u), k)
            wanted, elite = self._quantiles(margins, np.array([_WIDER * self.allowed]))[0], np.quantile(margins, _ELITE)
            centres = self._u[resample(self._weights * (margins <= max(wanted, elite)), _FITTED, rng)]
            count = len(np.unique(centres[:, 0])) // (_POINTS_PER_COMPONENT + 5 * self._space.dim)
            mixture = Mixture(centres, int(np.clip(count, 1, _COMPONENTS)))
            self._drawn = [*self._drawn, (mixture, mixture.sample(_FITTED, rng))][-_MIXTURES:]
            self._weigh()
            if wanted >= elite and len(self._drawn) == _MIXTURES:
                return

    def _weigh(self) -> None:
        """As one sample of all their densities together."""
        self._u = np.vstack([self._plain, *(u for _, u in self._drawn)])
        own = self._space.log_density(torch.from_numpy(self._u)).numpy() - self._space.log_normaliser()[0]
        drawn = [math.log(_PLAIN) + own, *(math.log(_FITTED) + one.log_density(self._u) for one, _ in self._drawn)]
        self._weights = np.exp(own - special.logsumexp(drawn, axis=0))

    def _quantiles(self, margins: Array, levels: Array) -> Array:
        order = np.argsort(margins)
        return np.interp(levels, np.cumsum(self._weights[order]) - self._weights[order] / 2, margins[order])
