"""Inputs given by their marginals and a correlation matrix."""

import copy
import functools
import numbers
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import linalg, stats

from alhmc.arrays import Array
from alhmc.checks import choice, whole_number
from alhmc.inputs.correlation import MEASURES, checked_correlation, factor_of, score_factor
from alhmc.inputs.kinds import as_marginal, describe, is_openturns
from alhmc.inputs.nataf import score_changes
from alhmc.inputs.seeds import seeds_of
from alhmc.inputs.shifts import mean_and_std, shifts
from alhmc.inputs.steps import Stepped
from alhmc.inputs.transforms import MarginalTransform, is_scipy_family
from alhmc.labels import BY_POSITION, has_levels, is_frame, text_labels

#: The normal scores of the quantiles that a result keeps, and so part of its format.
DESCRIBED_SCORES = np.linspace(-8, 8, 65)
_AT_A_BOUND = 8.3


class Inputs:
    """Describe random variables by their marginals, independent or joined by a normal copula (the Nataf model).

    Parameters
    ----------
    marginals : dict or list
        One entry for each variable: a scipy or OpenTURNS distribution, a number for a constant, or a dict that maps
        values to their probabilities. The variables of a list are named x1, x2 and so on.
    correlation : array_like, optional
        The correlation matrix, with or without rows for the constants. It may be singular, as that of a smooth random
        field is. By default the variables are independent.
    measure : {"pearson", "spearman", "kendall", "normal"}, default "pearson"
        What the matrix holds: the correlation of the physical variables ("pearson"), of their ranks ("spearman" or
        "kendall"), or of their normal scores ("normal").

    Attributes
    ----------
    names : tuple of str
        The names of the variables, in the order of the columns of every array of inputs.
    dim : int
        The number of variables, including the constants.

    Examples
    --------
    >>> import alhmc
    >>> marginals = {"E": alhmc.lognormal(mean=210e3, cov=0.05), "fy": alhmc.lognormal(mean=300, cov=0.08), "L": 6.0}
    >>> inputs = alhmc.Inputs(marginals, correlation=[[1, 0.4], [0.4, 1]])
    >>> inputs.names
    ('E', 'fy', 'L')
    >>> inputs.sample(100, rng=1).shape
    (100, 3)
    """

    def __init__(
        self, marginals: Mapping[str, Any] | Iterable[Any], correlation: Any = None, *, measure: str = "pearson"
    ) -> None:
        self._law = Marginals(marginals, correlation, measure)
        self.names, self.dim = self._law.names, self._law.dim
        if correlation is None and measure.lower() != "pearson":
            warnings.warn("measure has no effect without a correlation.", stacklevel=2)

    @classmethod
    def standard_normal(cls, d: int) -> "Inputs":
        """Create independent standard normal variables.

        Parameters
        ----------
        d : int
            The number of variables.

        Returns
        -------
        Inputs
            The variables, named x1 to xd.
        """
        return cls([stats.norm()] * whole_number("d", d))

    def sample(self, n: int, rng: np.random.Generator | int | None = None) -> Array:
        """Draw independent samples of the variables.

        Parameters
        ----------
        n : int
            The number of samples.
        rng : numpy.random.Generator or int, optional
            A random generator, or a seed for one. By default every call gives other samples.

        Returns
        -------
        ndarray, shape (n, dim)
            The samples in physical units, with a column for each of `names`.
        """
        return self._law.to_physical(np.random.default_rng(rng).standard_normal((n, self._law.random_dim)))

    def __repr__(self) -> str:
        return f"Inputs({', '.join(self.names[:8])}{', ...' if self.dim > 8 else ''})"


class Marginals:
    """The law behind `Inputs`: its map from independent standard normals u to physical values x."""

    #: Whether the scores are linear in u, as they are under a normal copula.
    is_linear = True

    def __init__(
        self, marginals: Mapping[str, Any] | Iterable[Any], correlation: Any = None, measure: str = "pearson"
    ) -> None:
        if is_openturns(marginals):
            raise TypeError("an OpenTURNS distribution of all the variables goes to Problem as it is, not to Inputs")
        if isinstance(marginals, str) or not isinstance(marginals, Iterable):
            raise TypeError(f"marginals must be a dict or list of frozen scipy distributions, got {marginals!r}")
        if is_frame(marginals):
            raise TypeError(
                "marginals must be a dict, list or Series, not a DataFrame; pick its column of distributions"
            )
        if has_levels(marginals):
            warnings.warn(f"The marginals {BY_POSITION}", stacklevel=3)
        if (labels := text_labels(marginals, "index")) is not None:
            marginals = dict(zip(checked_names(labels, len(labels)), marginals, strict=True))
        if not isinstance(marginals, Mapping):
            marginals = {f"x{i + 1}": marginal for i, marginal in enumerate(marginals)}
        self.names: tuple[str, ...] = checked_names(marginals, len(marginals))
        self.dim = len(self.names)
        distinct = {id(given): (name, given) for name, given in reversed(list(marginals.items()))}
        checked = {key: as_marginal(name, given) for key, (name, given) in reversed(distinct.items())}
        self._marginals = [checked[id(given)] for given in marginals.values()]
        self._random = [i for i, m in enumerate(self._marginals) if not isinstance(m, numbers.Real)]
        self.random_dim, self.random_names = len(self._random), tuple(self.names[i] for i in self._random)
        if not self._random:
            raise ValueError("marginals must hold at least one random variable")
        self._constants = np.array([m if isinstance(m, numbers.Real) else 0 for m in self._marginals], float)
        self.random = [self._marginals[i] for i in self._random]
        self.transform = MarginalTransform(self.random)
        #: Labels for people, by name.
        self.units: dict[str, str] = {}
        self._measure = choice("measure", measure, MEASURES)
        self._matrix: Array | None = None
        self._factor: Array | None = None
        if correlation is not None:
            self._matrix = checked_correlation(correlation, self.names, self._random)
            self._set_factor(score_factor(self._matrix, self._measure, self.random, self.random_names, reduce=True))
        for name in (name for name in seeds_of(self) if self.own_axis(name) is None):
            raise ValueError(f"the seed {name!r} cannot be correlated with another input")

    def _set_factor(self, factor: Array) -> None:
        self._factor, self.random_dim = factor, factor.shape[1]
        self._inverse = None if self.random_dim == len(self.random) else np.linalg.pinv(factor)

    def unreduced(self) -> "Marginals":
        """With a dimension for every variance above zero, as studies of format 1 have."""
        if self._matrix is None or self.random_dim == len(self.random):
            return self
        whole = copy.copy(self)
        whole._set_factor(score_factor(self._matrix, self._measure, self.random, self.random_names, reduce=False))
        return whole

    def with_constant(self, name: str, value: float) -> "Marginals":
        changed, index = copy.copy(self), self.names.index(name)
        changed._marginals, changed._constants = list(self._marginals), self._constants.copy()
        changed._marginals[index] = changed._constants[index] = value
        vars(changed).pop("moments", None)
        variables = list(self.description["variables"])
        variables[index] = {"name": name, **describe(value)}
        vars(changed).update(description=self.description | {"variables": variables}, tails=self.tails)
        return changed

    def with_variable(self, name: str, variable: Any) -> "Marginals":
        """Return the law with an independent variable in the place of a constant."""
        changed, index = copy.copy(self), self.names.index(name)
        for derived in ("moments", "description", "transforms", "score_changes"):
            vars(changed).pop(derived, None)
        changed._marginals, changed._random = list(self._marginals), sorted([*self._random, index])
        changed._marginals[index], row = variable, changed._random.index(index)
        changed.random = [changed._marginals[i] for i in changed._random]
        changed.random_dim, changed.random_names = len(changed.random), tuple(self.names[i] for i in changed._random)
        changed.transform, vars(changed)["tails"] = MarginalTransform(changed.random), self.tails
        if self._factor is not None and self._matrix is not None:
            changed._matrix = _with_a_unit_entry(self._matrix, row)
            changed._set_factor(_with_a_unit_entry(self._factor, row))
        return changed

    def with_marginal(self, name: str, marginal: Any) -> "Marginals":
        """Return the law with another distribution of a random input. The correlation of the scores stays."""
        changed = copy.copy(self)
        for derived in ("moments", "description", "tails", "transforms", "score_changes"):
            vars(changed).pop(derived, None)
        changed._marginals = list(self._marginals)
        changed._marginals[self.names.index(name)] = marginal
        changed.random = [changed._marginals[i] for i in self._random]
        changed.transform = MarginalTransform(changed.random)
        return changed

    @property
    def stepped(self) -> dict[str, Stepped]:
        return {name: one for name, one in zip(self.random_names, self.random, strict=True) if isinstance(one, Stepped)}

    def own_axis(self, name: str) -> int | None:
        """The coordinate of u that is this variable's score and no other's; None if it is correlated."""
        row = self.random_names.index(name)
        if self._factor is None:
            return row if self.is_linear else None
        axes = np.flatnonzero(self._factor[row])
        return int(axes[0]) if len(axes) == 1 and np.count_nonzero(self._factor[:, axes[0]]) == 1 else None

    def scores(self, u: Array) -> Array:
        """Independent standard normals to the normal score of each random variable."""
        return u if self._factor is None else u @ self._factor.T

    def to_physical(self, u: Array) -> Array:
        values = self.transform.values(self.scores(u))
        if len(self._random) == self.dim:
            return values
        x = np.tile(self._constants, (len(u), 1))
        x[:, self._random] = values
        return x

    def to_standard(self, x: Array) -> Array:
        return self.from_scores(self.transform.scores(x[:, self._random]))

    def from_scores(self, scores: Array) -> Array:
        if self._factor is None:
            return scores
        if self._inverse is not None:
            return np.asarray(scores.clip(-_AT_A_BOUND, _AT_A_BOUND) @ self._inverse.T)
        return linalg.solve_triangular(self._factor, scores.T, lower=True, check_finite=False).T

    def pull_back(self, u: Array, x: Array, gradient: Array) -> Array:
        """dg/dx to dg/du."""
        if len(self._random) < self.dim:
            x, gradient = x[:, self._random], gradient[:, self._random]
        by_score = gradient * self.transform.slopes(self.scores(u), x)
        return by_score if self._factor is None else by_score @ self._factor

    def by_scores(self, u: Array, gradient: Array) -> Array:
        """dg/du to the gradient by the scores. For a reduced field, the shortest that fits."""
        return gradient if self._factor is None else np.asarray(gradient @ np.linalg.pinv(self._factor))

    def log_density_slopes(self, u: Array) -> Array:
        """Of the joint density of the scores, by the scores."""
        return self.by_scores(u, -u)

    @property
    def is_free(self) -> Array:
        """For each random variable, whether it can change while the others stay, which those of a field cannot."""
        if self._factor is None or self._inverse is None:
            return np.full(len(self.random), True)
        return np.asarray(np.abs(np.einsum("ij,ji->i", self._factor, self._inverse) - 1) < 1e-6)

    @functools.cached_property
    def score_changes(self) -> Array | None:
        """See `nataf.score_changes`; None if the correlation of the scores is what stays."""
        if self._factor is None or self._measure != "pearson" or not self.is_free.any():
            return None
        return score_changes(self._factor @ self._factor.T, self.random, shifts)

    @functools.cached_property
    def transforms(self) -> list[MarginalTransform]:
        """One for each random variable alone."""
        return [MarginalTransform([marginal]) for marginal in self.random]

    @functools.cached_property
    def moments(self) -> dict[str, tuple[float, float]]:
        distinct = {id(marginal): marginal for marginal in self._marginals}
        found = {key: mean_and_std(marginal) for key, marginal in distinct.items()}
        return {name: found[id(marginal)] for name, marginal in zip(self.names, self._marginals, strict=True)}

    @functools.cached_property
    def description(self) -> dict[str, Any]:
        known = {id(m): m for m in self._marginals}
        described = {key: describe(marginal) for key, marginal in known.items()}
        variables = [{"name": n, **described[id(m)]} for n, m in zip(self.names, self._marginals, strict=True)]
        measure = {} if self._measure == "pearson" or self._matrix is None else {"measure": self._measure}
        return {
            "variables": variables,
            "correlation": None if self._matrix is None else self._matrix.tolist(),
            **measure,
        }

    @functools.cached_property
    def tails(self) -> dict[str, list[float]]:
        own = [i for i in self._random if not is_scipy_family(self._marginals[i])]
        return {self.names[i]: _quantiles(self._marginals[i]) for i in own}

    def restricted(self, names: Iterable[str]) -> "tuple[Marginals, Array]":
        """The law of some of the random variables, and the orthonormal rows that give its u from ours."""
        marginals = {name: self._marginals[self.names.index(name)] for name in names}
        columns = [self._random.index(self.names.index(name)) for name in marginals]
        part, rows = Marginals(marginals), self.scores(np.eye(self.random_dim)).T[columns]
        if self._factor is None:
            return part, rows
        factor = factor_of(rows @ rows.T)
        assert factor is not None
        part._set_factor(factor)
        is_whole = part._inverse is None
        return part, linalg.solve_triangular(factor, rows, lower=True) if is_whole else part._inverse @ rows


def _with_a_unit_entry(matrix: Array, row: int) -> Array:
    """Insert a row and a column that are 0 but where they cross. A triangular matrix stays triangular."""
    column = min(row, matrix.shape[1])
    larger = np.insert(np.insert(matrix, row, 0.0, axis=0), column, 0.0, axis=1)
    larger[row, column] = 1.0
    return larger


def _quantiles(marginal: Any) -> list[float]:
    transform, values = MarginalTransform([marginal]), []
    for score in DESCRIBED_SCORES:
        try:
            with np.errstate(all="ignore"):
                values.append(float(transform.values(np.array([[score]]))[0, 0]))
        except (ArithmeticError, RuntimeError, ValueError):  # a numerical inverse may give up far out
            values.append(np.nan)
    return values


def checked_names(names: Iterable[str], dim: int) -> tuple[str, ...]:
    listed = (names,) if isinstance(names, str) else tuple(names)
    for name in listed:
        if not isinstance(name, str) or not name:
            raise TypeError(f"names of variables must be text, got {name!r}")
    if len(set(listed)) != dim or len(listed) != dim:
        raise ValueError(f"names must hold {dim} different names, got {list(listed)}")
    return listed
