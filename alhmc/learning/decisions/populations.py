"""Samples on the surrogate of the lives of a structure, with the probability of a find in each of their periods."""

from dataclasses import dataclass, replace

import numpy as np

from alhmc.arrays import Array, resample
from alhmc.learning.decisions.accounting import Population
from alhmc.learning.decisions.quantity import QuantityModel
from alhmc.learning.decisions.readings import typical_points, with_all_inputs
from alhmc.learning.estimation.events import Events, domain_of
from alhmc.learning.estimation.integrators import Integrators
from alhmc.learning.estimation.lives import Lives, u_of
from alhmc.learning.estimation.three_fold import SMALLEST_PF, ThreeFold
from alhmc.learning.query import Query
from alhmc.learning.state import Fitted

_TYPICAL = 2**13
# So many failing lives are kept in all, but no fewer and no more than the other numbers for each period.
_FAILING, _FEWEST_A_PERIOD, _MOST_A_PERIOD = 20_000, 150, 2000
# This many times as many lives are followed, since some of them fail in an earlier period.
_FOLLOWED = 2
_HINTS = 200


@dataclass(frozen=True)
class Predicted:
    """Lives, with the predicted probability of a find in each of their periods to come and its σ."""

    #: The latent points, shape (n, d). The other two have shape (periods, n).
    z: Array
    finds: Array
    std: Array

    def moved(self, errors: float) -> Array:
        return np.asarray((self.finds + errors * self.std).clip(0, 1), dtype=np.float32)


@dataclass(frozen=True)
class SampledLives:
    """The typical and the failing lives of one kind of structure. `Population` describes the fields."""

    query: Query
    typical: Predicted
    stands: Array
    failing: Predicted
    fails_in: Array
    first: Array

    def population(self, errors: float) -> Population:
        """Return the lives with every probability of a find moved by so many of its σ."""
        return Population(
            self.stands, self.typical.moved(errors), self.first, self.fails_in, self.failing.moved(errors)
        )


class LifeSampler:
    def __init__(self, state: Fitted, query: Query, model: QuantityModel, rng: np.random.Generator) -> None:
        assert query.life is not None
        self._state, self._query, self._life, self._model, self._rng = state, query, query.life, model, rng
        self._events = Events.of(state.model, query)
        self._lives = Lives(self._events, query, _TYPICAL)

    def sample(self, first: Array, ks: Array, hints: Array, given: ThreeFold | None) -> SampledLives:
        """Sample the lives of the periods to come.

        `first` has their probabilities of a first failure, shape (periods, 3), and `ks` the k of μ - kσ that predicts
        failure in each. `hints` are points that may fail, and `given` is the estimate of any evidence.
        """
        typical, stands = self._typical(given)
        z, fails_in = self._failing(first, ks, hints)
        draws = self._lives.draws(len(z), self._life.during.stop, self._rng)
        return SampledLives(self._query, typical, stands, self._predicted(z, draws, fails_in), fails_in, first)

    def _typical(self, given: ThreeFold | None) -> tuple[Predicted, Array]:
        """Return lives that have stood until now, and whether each stands at the end of each period to come."""
        during, dim = self._life.during, self._events.dim
        if given is None or not given.pf:
            z = typical_points(self._state, self._query, _TYPICAL, self._rng)[0]
        else:
            z = given.agreeing.draw(_TYPICAL, self._rng)[:, :dim]
        draws = self._lives.draws(len(z), during.stop, self._rng)
        survives = self._lives.in_each_period(u_of, z, draws, np.arange(during.stop)) > 0
        has_stood = survives[:, : during.start].all(axis=1)
        has_stood |= not has_stood.any()  # the lifetime then says that survival is unlikely
        stands = np.logical_and.accumulate(survives[has_stood, during.start :], axis=1).T
        predicted = self._predicted(z[has_stood], draws[has_stood], stands.sum(axis=0))
        return predicted, np.ascontiguousarray(stands, dtype=np.float32)

    def _failing(self, first: Array, ks: Array, hints: Array) -> tuple[Array, Array]:
        """Return equally weighted lives that fail first in each period to come, and the row of that period for each."""
        during, integrators = self._life.during, Integrators()  # which keep their samples for the next period
        count = int(np.clip(_FAILING / len(during), _FEWEST_A_PERIOD, _MOST_A_PERIOD))
        points, rows, latest = [np.empty((0, self._events.dim))], list[int](), hints[:0]
        for row in reversed(np.flatnonzero(first[:, 1] > SMALLEST_PF).tolist()):
            query, k = self._query.in_period(during[row]), float(ks[row])
            integrate = integrators.for_estimate(self._state, query, self._events.further, is_precise=False)
            domain = replace(domain_of(self._events.joint, k), k=k)
            lives = Lives(self._events, query, _FOLLOWED * count, is_size_fixed=True)
            found = lives.sample(integrate, domain, None, np.vstack([hints, latest]), self._rng)
            if (weights := found.samples.weights * (found.u <= k)).any():
                z = found.samples.z[resample(weights, count, self._rng)]
                latest = z[:: 1 + count // _HINTS]
                points.insert(1, with_all_inputs(self._state, z, self._rng))
                rows = [row] * count + rows
        return np.vstack(points), np.array(rows, dtype=int)

    def _predicted(self, z: Array, draws: Array, periods_stood: Array) -> Predicted:
        """Predict the probability of a find at the end of each period that a life stands through."""
        finds, std = np.zeros((2, len(self._life.during), len(z)), dtype=np.float32)
        for row, period in enumerate(self._life.during):
            if (stands := periods_stood > row).any():
                points = z[stands]
                points[:, list(self._life.renewed)] = draws[stands, period]
                points[:, self._life.axis] = self._life.places[period]
                finds[row, stands], std[row, stands] = self._model.predict(points)
        return Predicted(z, finds, std)
