"""Stand-in states, on which a rule of the loop can be tested alone.

A state is built from a known g and a few runs. Its metamodel has a stated mean and σ, and its estimate comes from
quadrature, so no Gaussian process is fitted and no chain runs on it. All functions take latent points, shape (n, d).
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

import alhmc
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.learning.data.design import ExperimentalDesign
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.estimation.three_fold import REACH, ThreeFold
from alhmc.learning.metamodel.calibration import Miss
from alhmc.learning.metamodel.metamodel import Metamodel
from alhmc.learning.metamodel.responses import one_component_each
from alhmc.learning.settings import configured
from alhmc.learning.state import Progress
from alhmc.models.definition import definition_of
from alhmc.models.runs import Run
from alhmc.samplers.density_space import space_of

#: The probability that `plane` fails.
PF = float(special.ndtr(-3))
#: With these σ, the gap of the bounds on `plane` is 0.13, 0.26 and 1.38. The default tolerance is 0.2.
CLOSED, NEARLY_CLOSED, OPEN = 0.01, 0.02, 0.1


def plane(z):
    return 3 - z[:, 0]


def never_fails(z):
    return 30 - z[:, 0]


def crashing(where, g=plane):
    """Return g with NaN, which stands for a crash, at the points for which `where` is true."""
    return lambda z: np.where(where(z), np.nan, g(z))


def ring(radius, count=12):
    """Return the centre and then `count` points on a circle, of which the first lies on the first axis."""
    angles = 2 * np.pi * np.arange(count) / count
    return np.vstack([[0.0, 0.0], radius * np.c_[np.cos(angles), np.sin(angles)]])


#: Three of the runs around the centre fail `plane`, and they leave no room for a far probe. None in the bulk fails.
AROUND, BULK = ring(4.5), ring(1.5)


def padded(z, dim):
    return np.pad(z, ((0, 0), (0, dim - z.shape[1])))


@dataclass(frozen=True)
class StandIn:
    """A `ResponseModel` with a stated mean and σ, whose errors are correlated over one standard deviation."""

    mean: Callable
    std: float | Callable
    nugget: float = 0.0
    modes: int = 1
    knows_covariance = True

    @property
    def layout(self):
        return one_component_each(self.modes)

    def values(self, z):
        return self.mean(z).reshape(len(z), self.modes)

    def predict(self, z):
        std = self.std(z)[:, None] if callable(self.std) else self.std
        return self.values(z), np.broadcast_to(std, (len(z), self.modes))

    def nuggets(self, z):
        return np.full((2, len(z), self.modes), self.nugget)

    def correlation(self, z, governing):
        return np.exp(-0.5 * cdist(z, z, "sqeuclidean"))

    def yields(self, z, inflation):
        return np.ones((len(z), self.modes))


class _Scattering(Metamodel):
    scatters = True


def _prepared(inputs):
    definition = definition_of(alhmc.Problem(inputs, lambda x: 1.0))
    return definition, ActiveInputs(space_of(definition.law, np.random.default_rng(0)), seed=1)


@functools.cache
def standard_normals(dim=2):
    """Return the definition of a problem and its active inputs. They are kept, so that one test set serves all."""
    return _prepared(alhmc.Inputs.standard_normal(dim))


def progress(z=AROUND, g=plane, *, gradient=None, inputs=None, left=None, **changes):
    """Return the `Progress` of a study that has run g at the points `z`.

    The inputs are standard normal unless they are given. `left` is the number of calls that remain, and `changes` are
    fields of `Progress` or of `Settings`.
    """
    z = np.array(z, dtype=float)
    definition, whole = standard_normals(z.shape[1]) if inputs is None else _prepared(inputs)
    own = {item.name: changes.pop(item.name) for item in fields(Progress) if item.name in changes}
    state = Progress(
        settings=replace(configured(definition, {})[0], gradients=gradient is not None, **changes),
        system=definition.system,
        seed=1,
        whole=whole,
        active=whole,
        design=ExperimentalDesign.empty(whole.space, definition, whole),
        predictions=(),
        last_miss=Miss.NONE,
        is_noisy=False,
        calls=0,
        pending=z[:0],
        history=(),
        last_stage="enrich",
    )
    state = replace(after_runs(state, z, g, gradient), **own)
    if left is None:
        return state
    return replace(state, settings=replace(state.settings, max_calls=state.calls + len(state.pending) + left))


def after_runs(state, z, g=plane, gradient=None):
    """Return the state with further runs of g. Any metamodel and estimate stay as they are."""
    x, responses = state.space.to_physical(z), g(z)[:, None]
    slopes = [None] * len(z) if gradient is None else gradient(z)
    runs = [
        Run(point, error="crashed") if np.isnan(value).any() else Run(point, value, gradient=slope)
        for point, value, slope in zip(x, responses, slopes, strict=True)
    ]
    return replace(state, design=state.design.with_runs(z, runs, responses), calls=state.calls + len(z))


def fitted(z=AROUND, g=plane, *, mean=plane, std=CLOSED, nugget=0.0, modes=1, scatters=False, **changes):
    """Return a `Fitted` state whose metamodel predicts `mean` and `std`, whatever the runs gave."""
    state, responses = progress(z, g, **changes), StandIn(mean, std, nugget, modes)
    kind = _Scattering if scatters else Metamodel
    return state.with_model(kind(responses, state.system, state.active, np.ones(modes), len(state.design.completed)))


def estimated(z=AROUND, g=plane, *, cov=0.0, allowed=0.0, given=None, **changes):
    """Return a `State` with the estimate of its metamodel. `changes` may also be fields of `State`.

    `given` is the estimate of some evidence, and `allowed` the Pf that a target allows.
    """
    own = {name: changes.pop(name) for name in ("last_estimate", "closed_streak", "verifies_next") if name in changes}
    state = fitted(z, g, **changes)
    estimate = estimate_of(state.model, cov)
    estimate = replace(estimate, given=given, query=replace(estimate.query, allowed=allowed))
    return replace(state.with_estimate(estimate), **own)


@functools.cache
def _grid():
    edges = np.linspace(-7, 7, 1401), np.linspace(-7, 7, 29)
    centres = np.meshgrid(*((one[1:] + one[:-1]) / 2 for one in edges), indexing="ij")
    return np.stack(centres, axis=-1).reshape(-1, 2), np.outer(*(np.diff(special.ndtr(one)) for one in edges)).ravel()


def estimate_of(model, cov=0.0):
    """Return the three-fold estimate of a metamodel of the first two axes, with a stated c.o.v.

    The cells of the quadrature are 0.01 by 0.5 standard deviations, so it is exact for a plane on one of their edges.
    """
    z, weights = _grid()
    z = padded(z, model.active.whole_dim)
    u, governing, std = model.u_function(z)
    kept = u <= REACH
    return ThreeFold(WeightedSamples(z[kept], weights[kept], cov, kept.sum()), u[kept], governing[kept], std[kept], 0.0)


def region(probability, z=((0.0, 3.0),), cov=0.0):
    """Return equally weighted samples of a region with this probability."""
    return WeightedSamples(np.array(z), np.full(len(z), probability / len(z)), cov, len(z))


def first_step(rules, state):
    return next((step for rule in rules if (step := rule(state)) is not None), None)
