"""The surrogates of all responses, seen as one system."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from alhmc.arrays import Array, chunks
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.metamodel.collapse import Edge
from alhmc.learning.metamodel.evidence_model import EvidenceModel
from alhmc.learning.metamodel.responses import ResponseModel
from alhmc.learning.metamodel.scatter_model import ScatterModel
from alhmc.models.limit_state.system import System
from surrogates.protocol import TINY
from surrogates.structures.components import sign_yield

#: The index that stands for collapse among the components or the responses.
COLLAPSE = -1
# The least correlation of the errors along the edge of collapse. The normal approximation to signs understates it.
_SHARED_BY_THE_EDGE = 0.4


@dataclass(frozen=True, eq=False)
class Metamodel:
    """The fitted surrogate of the system, which fails by its responses or by collapse.

    Each response has one or more smooth components. In the methods, `z` holds latent points, shape (n, d).
    """

    responses: ResponseModel
    system: System
    #: The inputs over which it has learnt.
    active: ActiveInputs
    #: The scale of each component. Dividing by it keeps units from deciding which component governs.
    scales: Array
    #: The number of training runs.
    size: int
    edge: Edge | None = None
    #: The factor on the surrogates' own σ, set from their errors at new runs.
    inflation: float = 1.0
    #: How many runs have tested it since the initial design.
    tests: int = 0
    given: EvidenceModel | None = None
    #: Whether it is a smooth surrogate of margins that are known to jump from one period to the next.
    smooths_over_time: bool = False

    @property
    def knows_covariance(self) -> bool:
        return self.responses.knows_covariance

    @property
    def modes(self) -> int:
        return len(self.responses.layout)

    @property
    def scatters(self) -> bool:
        """Whether a random scatter counts towards Pf. The metamodel then knows only the system's margin."""
        return isinstance(self.responses, ScatterModel)

    def of_mode(self, mode: str | None) -> "Metamodel":
        """Return the metamodel as if this were the only mode. None stands for the whole system."""
        if mode is None or self.modes == 1:
            return self
        system = System([[mode]])
        system.meet(self.modes, self.system.names)
        return replace(self, system=system)

    @functools.cached_property
    def _response_of(self) -> Array:
        """The index of the response to which each component belongs."""
        return np.repeat(np.arange(self.modes), [rule.count for rule in self.responses.layout])

    def margin(self, z: Array, k: float | Array) -> Array:
        """Return the system's scaled margin, shape (n,), with each component at μ - kσ. It is <= 0 for failure."""
        if len(parts := chunks(len(z), self.modes)) > 1:
            return np.concatenate([self.margin(z[rows], k[rows] if isinstance(k, np.ndarray) else k) for rows in parts])
        mean, std = self._smooth(z)
        margin = self._reduce(mean - k * std)
        if self.edge is None:
            return margin
        mean, std = self._of_edge(z, mean)
        return np.asarray(np.minimum(margin, mean - np.ravel(k) * std))

    def predicted(self, z: Array) -> Array:
        """Return the system's predicted g in the user's units, shape (n,)."""
        return self.system.value(self.responses.values(z))

    def response_margins(self, z: Array, k: float) -> Array:
        """Return each response's scaled margin at μ - kσ, shape (n, responses), ignoring collapse."""
        mean, std = self._smooth(z)
        values = mean - k * std
        return np.take_along_axis(values, self._components_in_charge(values), axis=1)

    def responses_and_system(self, z: Array) -> tuple[Array, Array]:
        """Return the scaled mean and σ of each response, and last of the system. Both have shape (n, responses + 1)."""
        mean, std = self._smooth(z)
        columns = np.column_stack([self._components_in_charge(mean), self._governing(mean)])
        return np.take_along_axis(mean, columns, axis=1), np.take_along_axis(std, columns, axis=1)

    def u_function(self, z: Array) -> tuple[Array, Array, Array]:
        """Return the signed U function μ/σ of the governing component, that component's index, and its σ.

        Each has shape (n,). A positive U is safe.
        """
        if len(parts := chunks(len(z), self.modes)) > 1:
            pieces = zip(*(self.u_function(z[rows]) for rows in parts), strict=True)
            u, governing, std = (np.concatenate(piece) for piece in pieces)
            return u, governing, std
        means, stds = self._smooth(z)
        governing = self._governing(means / stds)
        mean, std = (values[np.arange(len(z)), governing] for values in (means, stds))
        if self.edge is None:
            return mean / std, governing, std
        edge_mean, edge_std = self._of_edge(z, means)
        by_edge = edge_mean / edge_std < mean / std
        mean, std = np.where(by_edge, edge_mean, mean), np.where(by_edge, edge_std, std)
        return mean / std, np.where(by_edge, COLLAPSE, governing), std

    def responses_at(self, z: Array) -> Array:
        """Return the index of the response that fails at each of these failure points, or COLLAPSE where none does."""
        mean, std = self._smooth(z)
        return np.where(self._reduce(mean) <= 0, self._response_of[self._governing(mean / std)], COLLAPSE)

    def standardised_errors(self, z: Array, responses: Array) -> Array:
        """Return the prediction errors at runs that the fit has not seen, shape (n,), in σ before inflation."""
        mean, std = self._smooth(z)
        errors, rows = self.responses.standardised_errors(z, responses), np.arange(len(z))
        if self.scatters:
            return errors[:, 0]
        expected, found = self._response_of[self._governing(mean / std)], self.system.governing(responses)
        errors = np.maximum(errors[rows, expected], errors[rows, found])
        if self.edge is None:
            return np.asarray(errors)
        edge_mean, edge_std = self._of_edge(z, mean)
        score = edge_mean / edge_std * self.inflation**0.5
        collapsed = (responses <= self.edge.highest_value).all(axis=1)
        return np.where(collapsed, np.minimum(errors, score.clip(min=0)), np.maximum(errors, -score))

    def residuals(self, z: Array, responses: Array) -> Array:
        """Return the governing component's signed error in σ, shape (n,). It is infinite if only a sign is known."""
        (mean, std), governing = self._smooth(z), self.u_function(z)[1]
        residuals = ((self.responses.warp(responses) / self.scales - mean) / std)[np.arange(len(z)), governing]
        return np.where(governing == COLLAPSE, np.inf, residuals)

    def nuggets(self, z: Array) -> tuple[Array, Array]:
        """Return the governing component's nugget at each point, relative to its scale and in the units of g."""
        mean, std = self._smooth(z)
        at = np.arange(len(z)), self._governing(mean / std)
        warped, in_g = self.responses.nuggets(z)
        return (warped / self.scales)[at], in_g[at]

    def correlation(self, z: Array, governing: Array) -> Array:
        """Return the correlation, shape (n, n), of runs at the points (rows) with governing components (columns)."""
        correlation = self.responses.correlation(z, governing.clip(min=0))
        if self.edge is not None:
            correlation = np.where(governing == COLLAPSE, self.edge.correlation(z), correlation)
        return correlation

    def yields(self, z: Array, governing: Array, u: Array) -> Array:
        """Return the fraction of the governing component's variance that a run would remove, shape (n,)."""
        yields = self.responses.yields(z, self.inflation)[np.arange(len(z)), governing]
        return np.where(governing == COLLAPSE, sign_yield(u), yields)

    def error_correlation(self, z: Array, governing: Array) -> Array:
        """Return the correlation of the prediction errors of the governing components, shape (n, n)."""
        correlation, by_edge = self.responses.error_correlation(z, governing.clip(min=0)), governing == COLLAPSE
        if self.edge is not None:
            of_edge = _SHARED_BY_THE_EDGE + (1 - _SHARED_BY_THE_EDGE) * self.edge.correlation(z)
            correlation = np.where(by_edge, of_edge, correlation) * (by_edge[:, None] == by_edge)
        return correlation

    def _smooth(self, z: Array) -> tuple[Array, Array]:
        mean, std = self.responses.predict(z)
        return mean / self.scales, np.maximum(std * (self.inflation / self.scales), TINY)

    def _of_edge(self, z: Array, smooth_means: Array) -> tuple[Array, Array]:
        assert self.edge is not None
        mean, std = self.edge.predict(z, self._reduce(smooth_means))
        # A fit to signs never puts μ many σ from zero, so the full inflation would leave every point uncertain.
        return mean / self.edge.scale, np.maximum(std * (self.inflation**0.5 / self.edge.scale), TINY)

    def _reduce(self, values: Array) -> Array:
        """Combine values of the components, shape (n, components), into the system's value, shape (n,)."""
        if values.shape[1] == self.modes:
            return self.system.value(values)
        return np.asarray(values[np.arange(len(values)), self._governing(values)])

    def _governing(self, values: Array) -> Array:
        if values.shape[1] == self.modes:
            return self.system.governing(values)
        chosen = self._components_in_charge(values)
        response = self.system.governing(np.take_along_axis(values, chosen, axis=1))
        return np.asarray(chosen[np.arange(len(values)), response])

    def _components_in_charge(self, values: Array) -> Array:
        """Return the index of the component that gives each response its value, shape (n, responses)."""
        if values.shape[1] == self.modes:
            return np.broadcast_to(np.arange(self.modes), values.shape)
        components, first = [], 0
        for rule in self.responses.layout:
            components.append(first + rule.governing(values[:, first : first + rule.count]))
            first += rule.count
        return np.column_stack(components)
