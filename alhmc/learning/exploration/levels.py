"""Runs at further values of a parameter, such as the dates of the evidence or the values of a sweep.

A trend passes exactly through runs at two or three values. The surrogate is then sure of all the values between them,
though no run has tested its shape there.
"""

import functools

import numpy as np

from alhmc.arrays import Array
from alhmc.inputs.swept import Parameter
from alhmc.learning.protocols import Ending, Lead
from alhmc.learning.state import State
from alhmc.learning.streams import Stream

# Each parameter is run at so many of its values, or at all of them if it has fewer.
_FEWEST_VALUES = 6


def further_values(state: State) -> Lead | None:
    """Once the bounds have closed, return a lead to values of a parameter that has been run at too few."""
    if not (state.closed_streak or state.verifies_next):
        return None
    for axis, parameter in _learnt_parameters(state).items():
        if len(places := _lacking(parameter, state.taken[:, axis])):
            return Lead("probe", functools.partial(_moved_to, state, axis, places), Ending.BUDGET)
    return None


def is_learnt(state: State, axis: int) -> bool:
    """Return whether the surrogate learns the effect of this axis. Otherwise the limit state applies it exactly."""
    return bool(state.active.without_the_rest(np.eye(state.space.dim)[[axis]]).any())


def _learnt_parameters(state: State) -> dict[int, Parameter]:
    """Return the parameters that the surrogate learns, by axis. An optimum has runs of its own at its design."""
    dating = {pin.axis for date in state.estimate.query.dates for pin in date}
    return {
        axis: variable
        for axis, variable in state.whole.classes.variables.items()
        if isinstance(variable, Parameter) and is_learnt(state, axis) and (state.frame is None or axis in dating)
    }


def _lacking(parameter: Parameter, taken: Array) -> Array:
    """Return the places on the axis that are still to be run, each as far as possible from all the others."""
    places, run = parameter.scores(parameter.levels), np.unique(parameter.snapped(taken))
    chosen = run
    while len(chosen) < min(len(places), _FEWEST_VALUES):
        chosen = np.r_[chosen, places[np.abs(places[:, None] - chosen).min(axis=1).argmax()]]
    return np.asarray(chosen[len(run) :])


def _moved_to(state: State, axis: int, places: Array, count: int) -> Array:
    """Return samples of the estimate, or else earlier runs, moved to the first `count` of these places on the axis."""
    places = places[:count]
    samples, rng = state.estimate.samples, state.rng(Stream.VALIDATING)
    z = samples.draw(len(places), rng) if samples.probability else rng.choice(state.design.completed, len(places))
    return np.where(np.arange(z.shape[1]) == axis, places[:, None], z)
