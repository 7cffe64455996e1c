"""A test of whether the model is a step function of a design's parameter, as when it rounds a number of bolts."""

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.goals.target import TargetSearch
from alhmc.learning.state import Fitted, Progress
from alhmc.models.runs import Run, stacked_outputs
from alhmc.study.study import Study
from surrogates.values.rounding import rounding

# The test's step, as a change in β. A model whose result does not change over this step is a staircase.
_NUDGE = 0.02
# The approximate spread of a study's runs, in standard deviations of the inputs.
_SCATTER_OF_RUNS = 3.0
STAIRCASE = (
    "The model gives the very same result at {0:.6g} and at {1:.6g}, so Pf is a staircase in the value, and a design "
    "between its steps is not one that the model knows. Use sweep on the values that can be built, and take the first "
    "that meets the target."
)
_UNTESTED = (
    "The model is run by hand, so it was not tested for being a staircase in {name!r}, as one that rounds a number of "
    "bolts is. If it is one, it may not know the design that was found: use a sweep on the values that can be built."
)


def flat_stretch(study: Study, state: Progress, search: TargetSearch, value: float) -> tuple[float, float] | None:
    """Return two values near `value` that give the same margins, or None if the test finds none or does not apply.

    The test repeats one run at a slightly different value, which costs one call if the model reads the parameter.
    """
    inputs, design = study.inputs, state.design
    rows = np.flatnonzero(np.isfinite(design.responses).all(axis=1) & (design.responses != 0).any(axis=1))
    if not isinstance(state, Fitted) or not search.slope or not len(rows):
        return None
    if not _would_show_a_nudge([design.runs[row] for row in rows]):
        return None
    # Among the runs near the design, take the one nearest to the limit state, where the value surely matters.
    nearest = rows[np.argsort(np.abs(design.x[rows, -1] - value), kind="stable")][: max(len(rows) // 4, 1)]
    if study.definition.free:  # the value may have no effect at the dates of the evidence, or in the early periods
        effects = _effects_of_the_value(state, search, nearest)
        nearest = nearest[effects >= effects.max() / 2]
    row = nearest[np.abs(design.g[nearest]).argmin()]
    run, own = design.runs[row], float(design.x[row, -1])
    # Step away from the design, since the search tends to put it at the edge of a step.
    sides = sorted((search.moved(own, side * _NUDGE) for side in (-1, 1)), key=lambda side: -abs(side - value))
    if (other := next((side for side in sides if side != own), None)) is None:
        return None
    both = np.array([[*design.z[row, :-1], search.parameter.place(one)] for one in (own, other)])
    here, there = study.space.to_physical(both)
    is_random = np.isin(inputs.names[:-1], getattr(inputs, "random_names", inputs.names))
    if (here != there)[:-1][is_random].any():  # it moves a distribution, which a rounded value would not
        return None
    evidence = study.definition.evidence
    if evidence is not None and any(map(evidence.takes, np.array(inputs.names)[here != there].tolist())):
        return None  # a proof load moves Pf, and no margin
    x = np.where(here == there, run.x, there)
    is_read = np.isin(inputs.names, study.definition.reads)
    needs_no_call = run.outputs is not None and not (x != run.x)[is_read].any()
    if study.definition.by_hand and not needs_no_call:
        study.events.warn(_UNTESTED.format(name=inputs.names[np.flatnonzero(x != run.x)[0]]))
        return None
    again = study.evaluator.answered(x, run) if needs_no_call else study.evaluator.repeat_at(x, run, "staircase")
    is_flat = again is not None and again.g is not None and np.array_equal(again.g, run.g)
    return (min(own, other), max(own, other)) if is_flat else None


def _effects_of_the_value(state: Fitted, search: TargetSearch, rows: Array) -> Array:
    """Return by how much the surrogate's margin at these runs differs between the two ends of the range."""
    z = state.design.z[rows, :-1]
    at_ends = [np.column_stack([z, np.full(len(z), search.parameter.place(end))]) for end in search.ends]
    return np.asarray(np.abs(state.model.margin(at_ends[0], 0.0) - state.model.margin(at_ends[1], 0.0)))


def _would_show_a_nudge(runs: list[Run]) -> bool:
    """Return whether some output is resolved finely enough to show the test's step.

    An output that is printed with few digits, or is only pass or fail, is flat in every input.
    """
    printed = stacked_outputs([run.outputs for run in runs]) or {"g": np.array([run.g for run in runs])}
    columns = np.column_stack([values.reshape(len(runs), -1) for values in printed.values()]).T
    return any(
        2 * len(np.unique(y)) > len(y) and rounding(y)[0] < _NUDGE * y.std() / _SCATTER_OF_RUNS
        for y in columns
        if np.isfinite(y).all()
    )
