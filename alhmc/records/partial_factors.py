"""Design values and partial factors from a design point, as in EN 1990, Annex C."""

import math
import numbers
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import interpolate, special, stats

from alhmc.arrays import Array
from alhmc.checks import number, suggestion
from alhmc.inputs.marginals import DESCRIBED_SCORES
from alhmc.inputs.transforms import MarginalTransform

if TYPE_CHECKING:
    from alhmc.records.result import Result

Factors = dict[str, dict[str, float]]
_RANGE = DESCRIBED_SCORES[0], DESCRIBED_SCORES[-1]


def checked_characteristic(characteristic: Any) -> dict[str, float | str]:
    if not isinstance(characteristic, Mapping):
        raise TypeError(f"characteristic must map inputs to a quantile or to 'mean', got {characteristic!r}")
    return {
        name: "mean" if isinstance(one, str) and one.lower() == "mean" else _quantile(name, one)
        for name, one in characteristic.items()
    }


def _quantile(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(
            f"the characteristic value of {name!r} must be a quantile such as 0.05, or 'mean'; got {value!r}"
        )
    return float(value)


def partial_factors(result: "Result", characteristic: Any, beta: float | None, mode: int | str) -> Factors:
    chosen, entry, factors = checked_characteristic(characteristic), _mode(result, mode), {}
    alphas, own_beta = entry["alpha"], _achieved(result, entry)
    beta = own_beta if beta is None else number("beta", beta)
    for name, level in chosen.items():
        if name not in alphas:
            raise ValueError(f"partial_factors: {name!r} is no random input.{suggestion(str(name), alphas)}")
        value_at, score = _quantiles(result, name), -alphas[name] * beta
        if result.inputs.get("correlation") is not None or "copula" in result.inputs:  # others then pull it along
            scores = np.linspace(*_RANGE, 3201)
            score = float(np.interp(entry["point"][name], value_at(scores), scores)) * beta / own_beta
        usual = result.about["moments"][name][0] if level == "mean" else value_at(special.ndtri([level]))[0]
        usual, design = float(usual), float(value_at(np.array([score]))[0])
        if not math.isfinite(usual) or not usual or not design:
            raise ValueError(f"partial_factors: {name!r} has the characteristic value {usual:g}, which takes no factor")
        is_an_action = alphas[name] * usual < 0  # it is the worse the larger its size
        factors[name] = {
            "characteristic": usual,
            "design": design,
            "gamma": design / usual if is_an_action else usual / design,
        }
    return factors


def _mode(result: "Result", mode: int | str) -> dict[str, Any]:
    if not result.modes or not result.modes[0].get("alpha"):
        raise ValueError(
            "partial_factors needs a design point, and a result with evidence or without failures has none"
        )
    by_key = {key: one for index, one in reversed(list(enumerate(result.modes))) for key in (index, one.get("name"))}
    if mode is None or mode not in by_key:
        raise ValueError(f"mode must be one of {[key for key in by_key if key is not None][::-1]}, got {mode!r}")
    return by_key[mode]


def _achieved(result: "Result", mode: dict[str, Any]) -> float:
    """FORM's, at which the design values lie on the limit state."""
    if mode.get("form_beta") is not None:
        return float(mode["form_beta"])
    has_own = result.response_pf and mode["response"] is not None
    return float(
        -special.ndtri(
            result.response_pf[mode["response"]] if result.response_pf and has_own else mode["share"] * result.pf
        )
    )


def _quantiles(result: "Result", name: str) -> Callable[[Array], Array]:
    """By normal score, from what a stored result knows."""
    variable = result.inputs["variables"][result.names.index(name)]
    family = getattr(stats, variable["distribution"], None)
    if isinstance(family, stats.rv_continuous) and "median" not in variable["parameters"]:
        transform = MarginalTransform([family(**variable["parameters"])])
        return lambda scores: transform.values(scores[:, None])[:, 0]
    if variable["distribution"] == "seed" or name not in result.about.get("quantiles", {}):
        raise ValueError(
            f"partial_factors: the result does not hold the quantiles of {name!r}, or it has no design value"
        )
    values = np.array(result.about["quantiles"][name], dtype=float)
    known = np.isfinite(values)
    curve = interpolate.PchipInterpolator(DESCRIBED_SCORES[known], values[known])
    return lambda at: np.asarray(curve(at.clip(*_RANGE)))
