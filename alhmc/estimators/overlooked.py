"""Responses that the descent of subset simulation may have passed by.

The descent follows the lowest margin. A margin that is flat around the medians and then falls steeply, as one of creep
or plastic strain does, may never be the lowest although it is the likeliest to fail. So each response that governs
hardly any of the failures is run where it would fail if it mattered: along its trend in the first level, and towards
the samples that fell furthest below that trend. Several responses may also matter only together, so those that fail
somewhat further out are summed as half-spaces. If such runs cannot settle it, no target counts as met.
"""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from alhmc.arrays import Array
from alhmc.estimators.exact import ExactLimitState
from alhmc.models.limit_state.system import MOST_SEPARATE
from alhmc.study.study import Study

# A response is in question if it governs less than the first share of the failures. It matters if it holds the second.
_UNSAMPLED, _RELEVANT = 0.1, 0.5
# The rate at which a response's tail steepens is extrapolated with this allowance for its sampling error.
_CAUTION = 1.3
# A tail is steep if it falls this many times as fast as one standard deviation before. One run speaks for a response
# only if a single direction explains this share of the variance of its ranks.
_STEEP, _ONE_DIRECTION = 2.5, 0.9
# A response that fails this often in the first level has not been passed by.
_ENOUGH_FAILURES = 10
# The share of the first level that shows where a response falls below its trend.
_LOWEST_SHARE = 0.01
# A response is flat if this share of the first level gave its very safest value.
_FLAT = 0.9
# Up to this many responses are tried. Of a longer vector of them, the others are judged by their tails alone.
_MOST_TRIED = 50
_FEWEST_SAMPLES, _NAMES_LISTED = 100, 4
# The runs that locate where a response begins to fail, and the draws that integrate the union of the half-spaces.
_BISECTIONS, _DRAWS_OF_THE_UNION = 4, 2000
_ADVICE = "Use active_learning or importance_sampling, which search each response, or study it alone."


class Overlooked(NamedTuple):
    #: Whether a run showed that the estimate is too low. Otherwise it only may be.
    is_proven: bool
    warning: str


class Sampled(NamedTuple):
    """The estimate, with its failure samples, shape (n, d), and the response that governs each, shape (n,)."""

    pf: float
    #: The upper end of the interval.
    high: float
    z: Array
    governing: Array


def overlooked(study: Study, limit_state: ExactLimitState, sampled: Sampled) -> Overlooked | None:
    """Return which responses the interval may leave out, or None if there is no sign of any."""
    pf, governing = sampled.high, sampled.governing
    if limit_state.first_batch is None or not 0 < pf < 1:
        return None
    z, responses = limit_state.first_batch
    ran = ~np.isnan(responses).any(axis=1)
    z, responses = z[ran], responses[ran].clip(-1e150, 1e150)
    if _RELEVANT * pf * len(z) >= 3:  # the first level would then have shown it
        return None
    shares = np.bincount(governing[governing >= 0], minlength=responses.shape[1]) / max(len(governing), 1)
    is_in_question = (shares < _UNSAMPLED) & ((responses <= 0).sum(axis=0) < _ENOUGH_FAILURES)
    if not is_in_question.any():
        return None
    if len(z) < _FEWEST_SAMPLES:
        return _unsettled(study, is_in_question, "the first level has too few samples")
    radius, (scores, growth) = -special.ndtri(_RELEVANT * pf), _extrapolated_tails(responses)
    is_steep = is_in_question & (scores <= radius) & (growth >= _STEEP)
    names = study.evaluator.ledger.names
    is_named = np.array([not name.endswith("]") for name in names]) if names else np.full(len(scores), False)
    has_moved = np.ptp(responses, axis=0) > 0
    is_flat = is_in_question & ((responses == responses.max(axis=0)).mean(axis=0) >= _FLAT)
    if len(scores) > MOST_SEPARATE:  # in a field, a margin that never moves is that of a support
        is_flat &= has_moved | is_named
    nearest_first = [column for column in np.argsort(scores).tolist() if is_in_question[column] and has_moved[column]]
    is_untried = is_in_question & has_moved & is_named
    is_untried[nearest_first[:_MOST_TRIED]] = True
    # A radius stands for a probability only in standard normal space, and only without evidence.
    has_a_radius = study.space.is_normal and study.definition.evidence is None
    tried, onsets = nearest_first[:_MOST_TRIED] if has_a_radius else [], {}
    # A response that begins to fail beyond this radius does not matter even if all the others do so too.
    far = -special.ndtri(_RELEVANT * pf / max(len(tried), 1))
    for column in tried:
        trend, explained = _direction_of_failure(z, responses[:, column])
        points = radius * np.array([trend, *_directions_below_the_trend(z, responses[:, column])])
        if study.evaluator.room < len(points) + (1 + _BISECTIONS if far > radius else 0):
            break
        g, seen = limit_state.values_at(points), limit_state.seen_at(points)
        assert seen is not None
        if ((g <= 0) & (seen.fails & is_in_question).any(axis=1)).any():
            failing = np.flatnonzero(seen.fails.any(axis=0) & is_in_question).tolist()
            cause = f"A run failed by {_named(study, failing)}, and is likelier than the estimate allows"
            return Overlooked(True, f"{cause}. {_ADVICE}")
        is_untried[column] = np.isnan(g).any()
        if seen.fails[:, column].any():  # it fails the system only together with others
            is_steep[column] |= scores[column] > radius
        elif (g > 0).all() and explained >= _ONE_DIRECTION:
            is_steep[column] = False
        if far > radius and (onset := _onset(limit_state, column, trend, radius, far)) is not None:
            onsets[column] = onset * trend
    if onsets and _together(np.array(list(onsets.values())), sampled) > sampled.high:
        return _unsettled(study, np.isin(np.arange(len(scores)), list(onsets)), "together they seem likelier than Pf")
    if (is_steep | is_flat).any():
        return _unsettled(study, is_steep | is_flat, "its margin is flat or steep")
    return _unsettled(study, is_untried, "no run could be made to test it") if is_untried.any() else None


def _onset(limit_state: ExactLimitState, column: int, direction: Array, near: float, far: float) -> float | None:
    """Return the radius at which a response fails the system along a direction, or None if that lies beyond `far`."""

    def fails(radius: float) -> bool:
        point = radius * direction[None]
        g, seen = limit_state.values_at(point), limit_state.seen_at(point)
        return bool(g[0] <= 0 and seen is not None and seen.fails[0, column])

    if not fails(far):
        return None
    for _ in range(_BISECTIONS):
        middle = (near + far) / 2
        near, far = (near, middle) if fails(middle) else (middle, far)
    return (near + far) / 2


def _together(onsets: Array, sampled: Sampled) -> float:
    """Return the probability of the sampled failures and of the half-spaces beyond the points `onsets`, shape (m, d).

    A draw from one of the half-spaces counts in inverse proportion to the number that hold it (Karp and Luby, 1983).
    """
    rng, radii = np.random.default_rng(0), np.linalg.norm(onsets, axis=1)
    normals, masses = onsets / radii[:, None], special.ndtr(-radii)
    own = rng.choice(len(radii), _DRAWS_OF_THE_UNION, p=masses / masses.sum())
    z = rng.standard_normal((len(own), onsets.shape[1]))
    depths = -special.ndtri(masses[own] * rng.random(len(own)))
    z += (depths - np.sum(z * normals[own], axis=1))[:, None] * normals[own]
    union = masses.sum() * np.mean(1 / (z @ normals.T >= radii).sum(axis=1).clip(min=1))
    is_elsewhere = (sampled.z @ normals.T < radii).all(axis=1)
    return float(union + sampled.pf * is_elsewhere.sum() / max(len(is_elsewhere), 1))


def _unsettled(study: Study, which: Array, cause: str) -> Overlooked:
    named = _named(study, np.flatnonzero(which).tolist())
    return Overlooked(
        False,
        f"The samples do not show how far {named} is from failure, since {cause}. The estimate may leave it out, so "
        f"no target counts as met. {_ADVICE}",
    )


def _extrapolated_tails(responses: Array) -> tuple[Array, Array]:
    """Return for each column the normal score at which it would reach 0, and how fast its lower tail steepens."""
    last = -special.ndtri(1 / (len(responses) + 1))
    near, middle = np.quantile(responses, special.ndtr([-last / 3, -2 * last / 3]), axis=0)
    least = responses.min(axis=0)
    with np.errstate(all="ignore"):
        fall = middle - least
        growth = np.nan_to_num(fall / (near - middle)).clip(1.0, 1e12)
        steps = np.log1p(least.clip(min=0) / fall * (1 - 1 / (_CAUTION * growth))) / np.log(_CAUTION * growth)
    return np.where(fall > 0, last + steps * last / 3, np.inf), growth


def _direction_of_failure(z: Array, response: Array) -> tuple[Array, float]:
    """Return the unit vector along which the response falls, and the share of its variance that this explains.

    It goes by ranks, so that the steepness does not matter.
    """
    scores = special.ndtri(stats.rankdata(response) / (len(z) + 1))
    slopes = np.linalg.lstsq(z, scores - scores.mean())[0]
    return -slopes / np.linalg.norm(slopes), float(np.var(z @ slopes) / np.var(scores))


def _directions_below_the_trend(z: Array, response: Array) -> list[Array]:
    """Return the unit vector towards the samples that lie furthest below a plane, or none if the response is one."""
    terms = np.column_stack([z, np.ones(len(z))])
    residuals = response - terms @ np.linalg.lstsq(terms, response)[0]
    if residuals.min() > -1e-9 * np.ptp(response):
        return []
    lowest = np.argsort(residuals)[: max(round(_LOWEST_SHARE * len(z)), 1)]
    direction = -residuals[lowest] @ z[lowest]
    return [direction / np.linalg.norm(direction)]


def _named(study: Study, columns: list[int]) -> str:
    names = study.evaluator.ledger.names
    listed = [f"g{column + 1}" if names is None else repr(names[column]) for column in dict.fromkeys(columns)]
    return " or ".join(listed[:_NAMES_LISTED]) + (" or others" if len(listed) > _NAMES_LISTED else "")
