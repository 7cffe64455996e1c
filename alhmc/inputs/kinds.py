"""What is accepted as the distribution of one variable, and how it is described."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special, stats

from alhmc.arrays import Array
from alhmc.checks import number
from alhmc.inputs.foreign.adapters import Adapter, FromOpenTurns, FromScipy, ManyValues, Part
from alhmc.inputs.foreign.own_samples import check_marginal_of_openturns
from alhmc.inputs.seeds import Seed
from alhmc.inputs.steps import Stepped
from alhmc.inputs.transforms import MarginalTransform, parameters
from alhmc.labels import is_frame

# Values of a discrete family beyond this tail probability are left out.
_NEGLIGIBLE, _MOST_VALUES = 1e-17, 100_000
# Probabilities that were typed with three digits.
_ROUNDED_SUM = 1.5e-3
_FARTHEST_SCORE, _BISECTIONS = 8.0, 60


def as_marginal(name: str, given: Any) -> Any:
    """A number, a frozen continuous scipy distribution, an Adapter, or Stepped."""
    label = f"variable {name!r}"
    if isinstance(given, numbers.Real):
        return number(f"constant {name!r}", given)
    if isinstance(given, Stepped):
        return given
    if is_frame(given):
        raise TypeError(
            f"{label} is a DataFrame; give a Series with the values as its index and their probabilities as its entries"
        )
    if isinstance(given, Mapping) or hasattr(given, "to_dict"):
        return _from_table(label, list(given.items()))
    if is_openturns(given):
        return _from_openturns(label, given)
    if hasattr(given, "iccdf") and not isinstance(given, type):
        return _from_new_scipy(label, given)
    if isinstance(given, stats.rv_continuous | stats.rv_discrete):
        if given.numargs or not (isinstance(given, stats.rv_histogram) or hasattr(given, "xk")):
            raise TypeError(f"{label} is not frozen: call it with its parameters, as in stats.norm(0, 1)")
        given = given()
    family = getattr(given, "dist", None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete | Adapter):
        raise TypeError(
            f"{label} must be a frozen scipy distribution such as stats.norm(0, 1), a table of values and their "
            f"probabilities, or a number; got {given!r}"
        )
    return _checked(label, given)


def is_openturns(given: Any) -> bool:
    return hasattr(given, "computeQuantile") and not isinstance(given, type)


def describe(marginal: Any) -> dict[str, Any]:
    if isinstance(marginal, numbers.Real):
        return {"distribution": "constant", "parameters": {"value": float(marginal)}}
    if isinstance(marginal, Stepped):
        return marginal.described
    if isinstance(marginal, Seed):
        return {"distribution": marginal.name, "parameters": {}}
    given = {} if isinstance(marginal, Adapter) else {key: float(value) for key, value in parameters(marginal).items()}
    if not (given and hasattr(stats, str(marginal.dist.name))):  # a histogram's parameters do not identify it
        given.update(zip(("q05", "median", "q95"), marginal.ppf([0.05, 0.5, 0.95]).tolist(), strict=True))
    return {"distribution": str(marginal.dist.name), "parameters": given}


def _checked(label: str, frozen: Any) -> Any:
    given = parameters(frozen)
    if any(np.ndim(value) for value in given.values()):
        raise ValueError(f"{label} has array parameters; give one distribution for each variable")
    with np.errstate(all="ignore"):
        low, high = frozen.ppf([0.25, 0.75])
    if not (np.isfinite([low, high]).all() and low <= high):
        raise ValueError(f"{label} has invalid parameters for {frozen.dist.name}: {given}")
    if isinstance(frozen.dist, stats.rv_discrete):
        return _from_discrete(label, frozen)
    has_an_atom = low == high and getattr(frozen, "may_have_an_atom", True)
    return _around_an_atom(label, frozen, float(low)) if has_an_atom else frozen


def _from_table(label: str, classes: list[tuple[Any, Any]]) -> Any:
    """Each value, or distribution, with its probability."""
    for value, probability in classes:
        if isinstance(value, str):
            raise TypeError(
                f"{label}: a table maps values to their probabilities, and the values must be numbers, not {value!r}. "
                "Number the categories, as in {0: 0.98, 1: 0.02}"
            )
        if number(f"{label}: the probability of {value!r}", probability) < 0:
            raise ValueError(f"{label}: the probability of {value!r} is negative")
    total = sum(probability for _, probability in classes)
    if abs(total - 1) > _ROUNDED_SUM:
        raise ValueError(f"{label}: the probabilities of its values sum to {total:g}, not to 1")
    parts = [(as_marginal(label.partition(" ")[2].strip("'"), value), float(p)) for value, p in classes if p > 0]
    spreads = [part for part, _ in parts if not isinstance(part, float)]
    if len(spreads) > 1 or any(isinstance(part, Stepped) for part in spreads):
        raise ValueError(f"{label}: a table may hold only one distribution, a continuous one; see stats.Mixture")
    if len(parts) == 1:
        return parts[0][0]
    given = {f"P({part:g})" if isinstance(part, float) else "P(else)": p for part, p in parts}
    for described in map(describe, spreads):
        given |= {f"{described['distribution']} {key}": value for key, value in described["parameters"].items()}
    return _stepped(parts, {"distribution": "table", "parameters": given})


def _stepped(parts: list[tuple[Any, float]], described: dict[str, Any]) -> Stepped:
    levels = np.array([part if isinstance(part, float) else float(part.ppf(0.5)) for part, _ in parts])
    order = np.argsort(levels, kind="stable")
    ranked = [parts[index][0] for index in order]
    spreads = {rank: MarginalTransform([part]) for rank, part in enumerate(ranked) if not isinstance(part, float)}
    return Stepped(levels[order], np.array([p for _, p in parts])[order], spreads, described, is_count=False)


def _from_discrete(label: str, frozen: Any) -> Any:
    given = {key: float(value) for key, value in parameters(frozen).items() if key != "scale"}
    if hasattr(frozen.dist, "xk"):
        values = np.asarray(frozen.dist.xk, dtype=float) + given["loc"]
        return _from_table(label, list(zip(values.tolist(), frozen.dist.pk.tolist(), strict=True)))
    # scipy gives no probability to a value that rounding has moved off its grid, so the shift is added last.
    unshifted = frozen.dist(**given | {"loc": 0})
    values = _likely_values(float(unshifted.median()), unshifted.cdf, unshifted.sf)
    if values is None:
        return ManyValues(unshifted, given["loc"])
    described = {"distribution": str(frozen.dist.name), "parameters": given}
    return _counted(values + given["loc"], unshifted.pmf(values), described, is_count=frozen.dist.name != "randint")


def _likely_values(median: float, cdf: Any, sf: Any) -> Array | None:
    reach = 1
    while cdf(median - reach) > _NEGLIGIBLE or sf(median + reach) > _NEGLIGIBLE:
        if (reach := 2 * reach) > _MOST_VALUES:
            return None
    return median + np.arange(-reach, reach + 1)


def _counted(values: Array, probabilities: Array, described: dict[str, Any], is_count: bool) -> Any:
    kept = probabilities > _NEGLIGIBLE
    if kept.sum() == 1:
        return float(values[kept][0])
    return Stepped(values[kept], probabilities[kept], {}, described, is_count)


def _from_new_scipy(label: str, distribution: Any) -> Any:
    median = distribution.median()
    if np.ndim(median):
        raise ValueError(f"{label} has array parameters; give one distribution for each variable")
    kinds = [kind.__name__ for kind in type(distribution).__mro__]
    if "Normal" in kinds[:2] and np.isfinite(median):
        return stats.norm(float(median), float(distribution.standard_deviation()))
    if "DiscreteDistribution" not in kinds or not np.isfinite(median):
        return _checked(label, FromScipy(distribution))
    values = _likely_values(float(median), distribution.cdf, distribution.ccdf)
    if values is None:
        raise ValueError(f"{label} has more than {_MOST_VALUES:,} values; give it as a frozen family of scipy.stats")
    described = {"distribution": FromScipy(distribution).name, "parameters": {}}
    return _counted(values, distribution.pmf(values), described, is_count=True)


def _from_openturns(label: str, distribution: Any) -> Any:
    if distribution.getDimension() != 1:
        raise ValueError(f"{label} has {distribution.getDimension()} dimensions; give such a one as the whole inputs")
    if distribution.isContinuous():
        check_marginal_of_openturns(label, distribution, adapter := FromOpenTurns(distribution))
        return _checked(label, adapter)
    if not distribution.isDiscrete():
        raise ValueError(
            f"{label} is neither continuous nor discrete, and OpenTURNS gives no density for such a mixture. Give it "
            "as a table with a scipy distribution, as in {0: 0.999, stats.gumbel_r(150, 15): 0.001}"
        )
    values, probabilities = np.ravel(distribution.getSupport()), np.ravel(distribution.getProbabilities())
    return _from_table(label, list(zip(values.tolist(), probabilities.tolist(), strict=True)))


def _around_an_atom(label: str, frozen: Any, atom: float) -> Stepped:
    """A user's distribution that has one value most of the time."""
    transform, tails = MarginalTransform([frozen]), []
    for side in (-1.0, 1.0):
        inside, outside = 0.0, side * _FARTHEST_SCORE
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            is_inside = transform.values(np.array([[middle]]))[0, 0] == atom
            inside, outside = (middle, outside) if is_inside else (inside, middle)
        tails.append(float(special.ndtr(-abs(inside))) if abs(inside) < 0.999 * _FARTHEST_SCORE else 0.0)
    below, above = tails
    if not below + above:
        raise ValueError(f"{label} has invalid parameters for {frozen.dist.name}: it is always {atom:g}")
    sides = [(Part(frozen, 0.0, 1 - below, below), below), (Part(frozen, 1 - above, 0.0, above), above)]
    described = describe(frozen)
    described["parameters"] |= {"P(below)": below, "P(above)": above}
    return _stepped([(atom, 1 - below - above), *(side for side in sides if side[1])], described)
