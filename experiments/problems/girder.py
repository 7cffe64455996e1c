"""An owner's three questions about a corroding girder, with their answers by quadrature.

The girder has stood for 35 years. Its section was measured in years 20 and 35, and it bore a proof load in year 35.
`traffic` is the largest load of a year, and is the only input that is drawn anew in each.
"""

from typing import Any

import numpy as np
from numpy.polynomial import hermite_e, legendre
from scipy import optimize, special

import alhmc
from alhmc.arrays import Array

AGE, TARGET = 35, 3.8
#: The last year of the assessment, that of the restriction, and the service life of a new girder.
LAST_YEAR, LAST_RESTRICTED_YEAR, SERVICE_LIFE = 70, 55, 50
FACTORS, SIZES, COATS = (0.5, 1.0), (0.8, 1.8), (0.0, 40.0)

#: For some years the cumulative Pf from year 36 on, and the rate, given the evidence and the survived years.
DATED = {36: (1.532e-4, 1.532e-4), 45: (2.839e-3, 4.621e-4), 55: (1.188e-2, 1.416e-3), 70: (5.861e-2, 5.408e-3)}
#: The largest factor on the traffic of years 36 to 55 at which each of these years meets the target.
RESTRICTION = 0.7670
#: Of a new girder that meets the target over its service life; and the years of coating with which that is reached.
LEAST_COST, BEST_COAT = 1.2377, 18.8

# The mean and the c.o.v. of each lognormal input, and the mean and the standard deviation of each load.
_LOGNORMAL = {"strength": (330, 0.12), "rate": (0.005, 0.4), "onset": (12, 0.4)}
_DEAD, _TRAFFIC = (60, 6), (80, 16)
# The share of the section that was left in each year of inspection, the error of a reading, and the proof load.
_READINGS, _ERROR, _PROOF_LOAD = {20: 0.94, AGE: 0.83}, 0.02, 130
# The quadrature ends at so many standard deviations, and leaves out nodes with less than this share of the weight.
_REACH, _NEGLIGIBLE = 6.0, 1e-11

INPUTS = {name: alhmc.lognormal(mean=mean, cov=cov) for name, (mean, cov) in _LOGNORMAL.items()}
INPUTS |= {"dead": alhmc.normal(mean=_DEAD[0], std=_DEAD[1])}
INPUTS |= {"traffic": alhmc.gumbel(mean=_TRAFFIC[0], std=_TRAFFIC[1]), "year": AGE + 1}
_EVIDENCE: list[Any] = [alhmc.measured("left", left, std=_ERROR, at={"year": year}) for year, left in _READINGS.items()]
_EVIDENCE += [alhmc.observed(f"capacity > dead + {_PROOF_LOAD}", at={"year": AGE})]


def girder(strength: Any, rate: Any, onset: Any, year: Any) -> dict[str, Any]:
    left = np.exp(-rate * np.maximum(year - onset, 0))
    return {"capacity": strength * left, "left": left}


def coated_girder(strength: Any, rate: Any, onset: Any, year: Any, size: Any, coat: Any) -> dict[str, Any]:
    return girder(size * strength, rate, onset + coat, year)


def inspected() -> alhmc.Problem:
    return alhmc.Problem(INPUTS, "capacity - dead - traffic", model=girder, given=_EVIDENCE)


def restricted(factor: float) -> alhmc.Problem:
    limit_state = f"capacity - dead - traffic * (1 + (factor - 1) * (year > {AGE}))"
    return alhmc.Problem(INPUTS | {"factor": factor}, limit_state, model=girder, given=_EVIDENCE)


def new(size: float, coat: float) -> alhmc.Problem:
    return alhmc.Problem(INPUTS | {"size": size, "coat": coat}, "capacity - dead - traffic", model=coated_girder)


def cost(size: float, coat: float) -> float:
    return size + 0.006 * coat


def true_curves(last_year: int, factor: float = 1.0) -> tuple[Array, Array]:
    """Return the inspected girder's cumulative Pf and rate from year 36 on, with this factor on the traffic to come."""
    factors = np.where(np.arange(1, last_year + 1) > AGE, factor, 1.0)
    standing = _survival(*_nodes(is_inspected=True), factors)[AGE - 1 :]
    return 1 - standing[1:] / standing[0], 1 - standing[1:] / standing[:-1]


def true_beta_if_restricted(factor: float) -> float:
    return float(-special.ndtri(true_curves(LAST_RESTRICTED_YEAR, factor)[1].max()))


def true_beta_if_new(size: float, coat: float) -> float:
    (strength, rate, onset, dead), weights = _nodes(is_inspected=False)
    standing = _survival((size * strength, rate, onset + coat, dead), weights, np.ones(SERVICE_LIFE))
    return float(special.ndtri(standing[-1]))


def true_cost(coat: float) -> float:
    """Return the cost of the new girder that just meets the target with this coating."""
    return cost(optimize.newton(lambda size: true_beta_if_new(size, coat) - TARGET, 1.1, x1=1.15, tol=1e-5), coat)


def _nodes(is_inspected: bool) -> tuple[tuple[Array, ...], Array]:
    """Return the strength, rate, onset and dead load at the nodes of a product rule, and weights that sum to 1.

    The rate and the onset get an even grid, since the readings are sharp and the onset makes kinks. The rule for the
    strength begins at the least value that bears the proof load, so that no jump lies within it.
    """
    even = np.linspace(-_REACH, _REACH, 61 if is_inspected else 21)
    of_dead, dead_weights = hermite_e.hermegauss(5)
    places, place_weights = legendre.leggauss(24 if is_inspected else 32)
    of_rate, of_onset, of_dead, places = np.ix_(even, even, of_dead, places)
    rate, onset, dead = _lognormal("rate", of_rate), _lognormal("onset", of_onset), _DEAD[0] + _DEAD[1] * of_dead
    weights, lowest = np.exp(-(of_rate**2 + of_onset**2) / 2) * np.outer(dead_weights, place_weights), np.array(-_REACH)
    if is_inspected:
        for year, left in _READINGS.items():
            weights = weights * np.exp(-(((girder(1, rate, onset, year)["left"] - left) / _ERROR) ** 2) / 2)
        median, least = _lognormal("strength", 0), (dead + _PROOF_LOAD) / girder(1, rate, onset, AGE)["left"]
        lowest = (np.log(least / median) / np.log(_lognormal("strength", 1) / median)).clip(-_REACH, _REACH)
    of_strength = lowest + (_REACH - lowest) * (places + 1) / 2
    weights = weights * (_REACH - lowest) * np.exp(-(of_strength**2) / 2)
    kept = weights > _NEGLIGIBLE * weights.sum()
    nodes = np.broadcast_arrays(_lognormal("strength", of_strength), rate, onset, dead)
    return tuple(one[kept] for one in nodes), weights[kept] / weights[kept].sum()


def _lognormal(name: str, score: Any) -> Any:
    mean, cov = _LOGNORMAL[name]
    variance = np.log1p(cov**2)
    return mean * np.exp(variance**0.5 * score - variance / 2)


def _survival(nodes: tuple[Array, ...], weights: Array, factors: Array) -> Array:
    """Return the probability of standing at the end of each year, whose traffic has these factors."""
    (strength, rate, onset, dead), scale = nodes, _TRAFFIC[1] * 6**0.5 / np.pi
    mode, hazard, standing = _TRAFFIC[0] - np.euler_gamma * scale, np.zeros(len(weights)), []
    for year, factor in enumerate(factors, 1):
        hazard += np.exp((mode - (girder(strength, rate, onset, year)["capacity"] - dead) / factor) / scale)
        standing.append(weights @ np.exp(-hazard))
    return np.array(standing)
