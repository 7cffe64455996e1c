"""The [variables] and [correlation] of a study file."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from alhmc.checks import number, suggestion
from alhmc.inputs import moments
from alhmc.inputs.conversion import law_of
from alhmc.inputs.fits.fitting import fitted
from alhmc.inputs.foreign.adapters import truncated
from alhmc.inputs.marginals import Inputs
from alhmc.inputs.seeds import seed
from alhmc.models.external.outputs import check_keys

_BY_MOMENTS = {
    name: getattr(moments, name) for name in ("normal", "lognormal", "gumbel", "weibull", "gamma", "uniform")
}
_FAMILY = stats.rv_continuous | stats.rv_discrete


def typed(table: Mapping[str, Any], key: str, kind: type, default: Any) -> Any:
    if key in table and not isinstance(table[key], kind):
        wanted = {dict: "a table", list: "a list", str: "text in quotes", bool: "true or false"}[kind]
        raise ValueError(f"{key} must be {wanted}, got {table[key]!r}")
    return table.get(key, default)


def read_inputs(variables: Mapping[str, Any], correlation: Any, folder: Path) -> Inputs:
    marginals, units = {}, {}
    for name, spec in variables.items():
        try:
            if isinstance(spec, dict) and "unit" in spec:
                units[name] = typed(spec, "unit", str, "")
                spec = {key: value for key, value in spec.items() if key != "unit"}
            if isinstance(spec, dict):
                spec = {key: value for key, value in spec.items() if key != "characteristic"}
            marginals[name] = _marginal(f"variable {name!r}", spec, folder)
        except OverflowError:
            raise ValueError(f"variable {name!r}: its numbers are too large to compute with") from None
        except (TypeError, ValueError) as error:
            label = f"variable {name!r}"
            raise ValueError(error if str(error).startswith(label) else f"{label}: {error}") from None
    matrix, measure = _correlation(correlation, list(variables))
    inputs = Inputs(marginals, matrix, measure=measure)
    law_of(inputs).units.update(units)
    for name in {name for pair in (correlation or {}).get("pairs", ()) for name in pair[:2]}:
        if isinstance(marginals[name], float):
            warnings.warn(f"[correlation]: a pair with the constant {name!r} has no effect.", stacklevel=2)
    return inputs


def _marginal(label: str, spec: Any, folder: Path) -> Any:
    if not isinstance(spec, dict) or list(spec) == ["value"]:
        value = spec["value"] if isinstance(spec, dict) else spec
        return number(f"{label} (a table with a distribution, or a constant)", value)
    if "values" in spec:
        return _table(label, spec)
    if str(spec.get("distribution")).lower() == "seed":
        check_keys(label, spec, ("distribution",))
        return seed()
    if "distribution" not in spec:
        close = [key for key in spec if suggestion(key, ["distribution"])]
        raise ValueError(f"{label} has no key 'distribution'" + (f"; is {close[0]!r} misspelt?" if close else ""))
    given = {key: value for key, value in spec.items() if key not in ("distribution", "truncate", "present")}
    family = str(spec["distribution"]).lower()
    marginal = _fitted(label, family, given, folder) if "data" in given else _of_family(label, family, given)
    if "truncate" in spec:
        marginal = _truncated(marginal, spec["truncate"])
    if "present" in spec:
        present = number("present", spec["present"], above=0, below=1)
        marginal = {0.0: 1 - present, marginal: present}
    return marginal


def _table(label: str, spec: dict[str, Any]) -> dict[Any, Any]:
    check_keys(label, spec, ("values", "probabilities"))
    values, probabilities = typed(spec, "values", list, []), typed(spec, "probabilities", list, [])
    if len(values) != len(probabilities):
        raise ValueError(f"it has {len(values)} values, but {len(probabilities)} probabilities")
    table = dict(zip(values, probabilities, strict=True))
    if len(table) < len(values):
        raise ValueError("one of its values is listed twice")
    return table


def _fitted(label: str, family: str, given: dict[str, Any], folder: Path) -> Any:
    check_keys(label, given, ("data", "column", "predictive", "censored"))
    data = folder / given["data"] if isinstance(given["data"], str) else given["data"]
    return fitted(
        data,
        family,
        column=typed(given, "column", str, None),
        predictive=typed(given, "predictive", bool, False),
        censored=given.get("censored"),
    )


def _of_family(label: str, family: str, given: dict[str, Any]) -> Any:
    in_scipy = getattr(stats, family, None)
    if family not in _BY_MOMENTS and not isinstance(in_scipy, _FAMILY):
        known = [*_BY_MOMENTS, *(key for key, value in vars(stats).items() if isinstance(value, _FAMILY))]
        raise ValueError(f"{family!r} is not a known distribution.{suggestion(family, known)}")
    forms: list[tuple[list[str], list[str], Callable[..., Any]]] = []
    if family in _BY_MOMENTS:
        forms.append((["mean"], ["std", "cov"], _BY_MOMENTS[family]))
    if family == "uniform":
        forms.append((["low", "high"], [], lambda low, high: stats.uniform(low, high - low)))
    if isinstance(in_scipy, _FAMILY):
        optional = ["loc", "scale"] if isinstance(in_scipy, stats.rv_continuous) else ["loc"]
        forms.append(((in_scipy.shapes or "").replace(",", " ").split(), optional, in_scipy))
    required, optional, build = max(forms, key=lambda form: len(given.keys() & {*form[0], *form[1]}))
    check_keys(label, given, [*required, *optional])
    if missing := [key for key in required if key not in given]:
        raise ValueError(f"{label} needs the key {missing[0]!r}")
    return build(**{key: number(key, value) for key, value in given.items()})


def _truncated(marginal: Any, limits: Any) -> Any:
    if not (isinstance(limits, list) and len(limits) == 2 and all(type(end) in (int, float) for end in limits)):
        raise ValueError(f"truncate is written [low, high], with inf or -inf for an open end; got {limits!r}")
    if isinstance(marginal.dist, stats.rv_discrete):
        raise ValueError("truncate needs a continuous distribution; list the values and probabilities instead")
    return truncated(marginal, *limits)


def _correlation(spec: Any, names: list[str]) -> tuple[Any, str]:
    if spec is None:
        return None, "pearson"
    if not isinstance(spec, dict) or len(spec.keys() - {"measure"}) != 1:
        raise ValueError("[correlation] must hold either pairs or matrix")
    check_keys("[correlation]", spec, ("pairs", "matrix", "measure"))
    measure = typed(spec, "measure", str, "pearson")
    if "matrix" in spec:
        return spec["matrix"], measure
    matrix, seen = np.eye(len(names)), set()
    for pair in typed(spec, "pairs", list, []):
        if not isinstance(pair, list) or len(pair) != 3 or pair[0] == pair[1]:
            raise ValueError(f'[correlation]: a pair is written ["a", "b", 0.5], got {pair!r}')
        for name in pair[:2]:
            if name not in names:
                raise ValueError(f"[correlation]: unknown variable {name!r}.{suggestion(str(name), names)}")
        if frozenset(pair[:2]) in seen:
            raise ValueError(f"[correlation]: {pair[0]!r} and {pair[1]!r} are paired twice")
        seen.add(frozenset(pair[:2]))
        i, j = names.index(pair[0]), names.index(pair[1])
        matrix[i, j] = matrix[j, i] = number(f"correlation of {pair[0]!r} and {pair[1]!r}", pair[2])
    return matrix, measure
