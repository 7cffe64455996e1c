"""A cheap stand-in for g around a failure mode: the surrogate, or a polynomial through the failure samples."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alhmc.arrays import Array
from alhmc.samplers.space import Space

_STEP, _WIDE_STEP = 1e-4, 0.05
# In standard deviations of the inputs: a polynomial that misplaces the limit state by more is not used.
_LARGEST_MISFIT = 0.03
_POINTS_PER_TERM, _MOST_POINTS, _MOST_TERMS = 1.5, 1000, 330


class StandIn(NamedTuple):
    """A function of latent points with the sign of g."""

    values: Callable[[Array], Array]
    #: By how much it may misplace the limit state, in standard deviations of the inputs.
    doubt: float
    #: Whether it has no kinks, so that its curvature tells all about how the limit state bends.
    is_smooth: bool = False
    #: The axes of discrete inputs. g has no slope along them, whatever a surrogate draws between their classes.
    held: tuple[int, ...] = ()

    def with_slopes(self, z: Array) -> tuple[Array, Array]:
        values, slopes = self.values(z), np.zeros(z.shape)
        for axis in self.free_axes(z):
            slopes[:, axis] = (self.values(z + _STEP * np.eye(z.shape[1])[axis]) - values) / _STEP
        return values, slopes

    def free_axes(self, z: Array) -> Array:
        return np.setdiff1d(np.arange(z.shape[1]), self.held).astype(int)

    def curvatures(self, z: Array, normals: Array) -> Array:
        """The sum of the principal ones of its contours; positive where the failure domain is convex."""
        centre = self.values(z)

        def second_derivative(direction: Array) -> Array:
            ends = self.values(z + _WIDE_STEP * direction) + self.values(z - _WIDE_STEP * direction)
            return np.asarray((ends - 2 * centre) / _WIDE_STEP**2)

        along_the_contour = sum(map(second_derivative, np.eye(z.shape[1])[self.free_axes(z)])) - second_derivative(
            normals
        )
        slopes = (self.values(z + _STEP * normals) - centre) / _STEP
        return np.asarray(along_the_contour / np.where(slopes > 0, slopes, np.inf))


def polynomial_through(space: Space, z: Array, g: Array) -> StandIn | None:
    """The plane or quadratic that best predicts each sample from the others, if that is good enough."""
    rows = np.unique(z, axis=0, return_index=True)[1]
    rows = rows[:: 1 + len(rows) // _MOST_POINTS]
    z, g = z[rows], g[rows]
    if not (space.is_normal and np.abs(g).max() < 1e150 and np.ptp(g) > 0):
        return None
    terms = _Terms(space, z)
    usable = [form for form in terms.forms if _POINTS_PER_TERM * terms.count(form) <= len(z)]
    fits = [(*_fit(terms(z, form), g), form) for form in usable if terms.count(form) <= _MOST_TERMS or not form]
    if not fits:
        return None
    # A richer form must halve the misfit, which is never nothing.
    misfit, weights, form = min(fits, key=lambda fit: (fit[0] + 1e-9 * np.ptp(g)) * 2 ** fit[2])
    stand_in = StandIn(lambda points: terms(points, form) @ weights, 0.0, is_smooth=True)
    doubt = misfit / float(np.median(np.linalg.norm(stand_in.with_slopes(z[:20])[1], axis=1)) + 1e-300)
    return stand_in._replace(doubt=doubt) if doubt <= _LARGEST_MISFIT else None


class _Terms:
    """Forms of rising richness, each a plane with more terms.

    They add: nothing; the physical variables; those and squares; those and all products; or, in the place of the
    last, the products of the physical variables, as in a strength times an area.
    """

    forms = PLANE, PHYSICAL, SQUARES, PRODUCTS, PHYSICAL_PRODUCTS = range(5)

    def __init__(self, space: Space, z: Array) -> None:
        self._space, self._centre, x = space, z.mean(axis=0), space.to_physical(z)
        plane = np.column_stack([np.ones(len(z)), z - self._centre])
        bends = (x - plane @ np.linalg.lstsq(plane, x)[0]).std(axis=0)
        self._varies = np.ptp(x, axis=0) > 0
        self._is_bent = (bends > 1e-9 * np.abs(x).max(axis=0))[self._varies]
        self._middle, self._spread = x[:, self._varies].mean(axis=0), x[:, self._varies].std(axis=0)

    def count(self, form: int) -> int:
        dim, variables = len(self._centre), len(self._middle)
        of_second_order = (0, 0, dim, dim * (dim + 1) // 2, variables * (variables + 1) // 2)[form]
        return int(1 + dim + self._is_bent.sum() * (form >= self.PHYSICAL) + of_second_order)

    def __call__(self, z: Array, form: int) -> Array:
        factors = z - self._centre
        columns = [np.ones((len(z), 1)), factors]
        if form >= self.PHYSICAL and self._is_bent.any():
            physical = (self._space.to_physical(z)[:, self._varies] - self._middle) / self._spread
            columns.append(physical[:, self._is_bent])
            factors = physical if form == self.PHYSICAL_PRODUCTS else factors
        if form >= self.SQUARES:
            first, second = (np.diag_indices if form == self.SQUARES else np.triu_indices)(factors.shape[1])
            columns.append(factors[:, first] * factors[:, second])
        return np.hstack(columns)


def _fit(terms: Array, g: Array) -> tuple[float, Array]:
    """The root mean square of the leave-one-out errors, and the weights."""
    inverse = np.linalg.pinv(terms, rtol=1e-10)
    weights, leverage = inverse @ g, np.einsum("ij,ji->i", terms, inverse)
    return float(np.sqrt(np.mean(((g - terms @ weights) / (1 - leverage).clip(min=1e-9)) ** 2))), weights
