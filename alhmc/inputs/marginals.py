"""Inputs given by their marginals and a correlation matrix."""

import functools
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import linalg, stats

from alhmc.arrays import Array
from alhmc.checks import number, whole_number
from alhmc.inputs.nataf import checked_correlation, score_cholesky
from alhmc.inputs.transforms import MarginalTransform, is_scipy_family, parameters
from alhmc.labels import text_labels

_DESCRIBED_SCORES = np.linspace(-8, 8, 65)


class Inputs:
    """Random variables with given marginals, independent or joined by the Nataf model.

    `marginals` is a dict or list of frozen scipy distributions; a plain number is a constant.
    `correlation` is the Pearson matrix of the physical variables, with or without rows for the constants.
    """

    def __init__(self, marginals: Mapping[str, Any] | Iterable[Any], correlation: Any = None) -> None:
        self._law = Marginals(marginals, correlation)
        self.names, self.dim = self._law.names, self._law.dim

    @classmethod
    def standard_normal(cls, d: int) -> "Inputs":
        """`d` independent standard normal variables, named x1 to xd."""
        return cls([stats.norm()] * whole_number("d", d))

    def sample(self, n: int, rng: np.random.Generator | int | None = None) -> Array:
        """`n` independent draws in physical units, as an (n, dim) array."""
        return self._law.to_physical(np.random.default_rng(rng).standard_normal((n, self._law.random_dim)))

    def __repr__(self) -> str:
        return f"Inputs({', '.join(self.names[:8])}{', ...' if self.dim > 8 else ''})"


class Marginals:
    """The law behind `Inputs`: its map from independent standard normals u to physical values x."""

    def __init__(self, marginals: Mapping[str, Any] | Iterable[Any], correlation: Any = None) -> None:
        if isinstance(marginals, str) or not isinstance(marginals, Iterable):
            raise TypeError(f"marginals must be a dict or list of frozen scipy distributions, got {marginals!r}")
        if (labels := text_labels(marginals, "index")) is not None:
            marginals = dict(zip(checked_names(labels, len(labels)), marginals, strict=True))
        if not isinstance(marginals, Mapping):
            marginals = {f"x{i + 1}": marginal for i, marginal in enumerate(marginals)}
        self.names: tuple[str, ...] = checked_names(marginals, len(marginals))
        self.dim = len(self.names)
        self._marginals = list(marginals.values())
        for name, marginal in {id(m): (name, m) for name, m in reversed(list(marginals.items()))}.values():
            _check_marginal(name, marginal)
        self._random = [i for i, m in enumerate(self._marginals) if not isinstance(m, numbers.Real)]
        self.random_dim, self.random_names = len(self._random), tuple(self.names[i] for i in self._random)
        if not self._random:
            raise ValueError("marginals must hold at least one random variable")
        self._constants = np.array([m if isinstance(m, numbers.Real) else 0 for m in self._marginals], float)
        random = [self._marginals[i] for i in self._random]
        self.transform = MarginalTransform(random)
        self._pearson = self._cholesky = None
        if correlation is not None:
            self._pearson = checked_correlation(correlation, self.names, self._random)
            self._cholesky = score_cholesky(self._pearson, random, [self.names[i] for i in self._random])

    def scores(self, u: Array) -> Array:
        """Independent standard normals to the normal score of each random variable."""
        return u if self._cholesky is None else u @ self._cholesky.T

    def to_physical(self, u: Array) -> Array:
        values = self.transform.values(self.scores(u))
        if len(self._random) == self.dim:
            return values
        x = np.tile(self._constants, (len(u), 1))
        x[:, self._random] = values
        return x

    def to_standard(self, x: Array) -> Array:
        scores = self.transform.scores(x[:, self._random])
        if self._cholesky is None:
            return scores
        return linalg.solve_triangular(self._cholesky, scores.T, lower=True, check_finite=False).T

    def pull_back(self, u: Array, x: Array, gradient: Array) -> Array:
        """dg/dx to dg/du."""
        if len(self._random) < self.dim:
            x, gradient = x[:, self._random], gradient[:, self._random]
        by_score = gradient * self.transform.slopes(self.scores(u), x)
        return by_score if self._cholesky is None else by_score @ self._cholesky

    @functools.cached_property
    def description(self) -> dict[str, Any]:
        known = {id(m): m for m in self._marginals}
        described = {key: _describe_marginal(marginal) for key, marginal in known.items()}
        variables = [{"name": n, **described[id(m)]} for n, m in zip(self.names, self._marginals, strict=True)]
        return {"variables": variables, "correlation": None if self._pearson is None else self._pearson.tolist()}

    @functools.cached_property
    def tails(self) -> dict[str, list[float]]:
        own = [i for i in self._random if not is_scipy_family(self._marginals[i])]
        return {self.names[i]: _quantiles(self._marginals[i]) for i in own}

    def restricted(self, names: Iterable[str]) -> "tuple[Marginals, Array]":
        """The law of some of the random variables, and the orthonormal rows that give its u from ours."""
        marginals = {name: self._marginals[self.names.index(name)] for name in names}
        columns = [self._random.index(self.names.index(name)) for name in marginals]
        part, rows = Marginals(marginals), self.scores(np.eye(self.random_dim)).T[columns]
        if self._cholesky is not None:
            part._cholesky = np.linalg.cholesky(rows @ rows.T)
            rows = linalg.solve_triangular(part._cholesky, rows, lower=True)
        return part, rows


def _quantiles(marginal: Any) -> list[float]:
    transform, values = MarginalTransform([marginal]), []
    for score in _DESCRIBED_SCORES:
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


def _check_marginal(name: str, marginal: Any) -> None:
    if isinstance(marginal, numbers.Real):
        number(f"constant {name!r}", marginal)
        return
    family = getattr(marginal, "dist", marginal)
    if isinstance(family, stats.rv_discrete):
        raise TypeError(f"variable {name!r} is discrete; only continuous distributions are supported")
    if isinstance(marginal, stats.rv_continuous):
        raise TypeError(f"variable {name!r} is not frozen: call it with its parameters, as in stats.norm(0, 1)")
    if not isinstance(family, stats.rv_continuous):
        raise TypeError(
            f"variable {name!r} must be a frozen scipy distribution such as stats.norm(0, 1), "
            f"or a number; got {marginal!r}"
        )
    given = parameters(marginal)
    if any(np.ndim(value) for value in given.values()):
        raise ValueError(f"variable {name!r} has array parameters; give one distribution for each variable")
    with np.errstate(all="ignore"):
        quartiles = marginal.ppf([0.25, 0.75])
    if not (np.isfinite(quartiles).all() and quartiles[0] < quartiles[1]):
        raise ValueError(f"variable {name!r} has invalid parameters for {family.name}: {given}")


def _describe_marginal(marginal: Any) -> dict[str, Any]:
    if isinstance(marginal, numbers.Real):
        return {"distribution": "constant", "parameters": {"value": float(marginal)}}
    given = {key: float(value) for key, value in parameters(marginal).items()}
    if not hasattr(stats, str(marginal.dist.name)):  # a histogram's parameters do not identify it
        given.update(zip(("q05", "median", "q95"), marginal.ppf([0.05, 0.5, 0.95]).tolist(), strict=True))
    return {"distribution": str(marginal.dist.name), "parameters": given}
