"""Whether a stored result answers the question that is asked now.

Every use of a stored result goes through this module. A study that opens a workdir sets aside a result that does not
answer its question, before it writes anything else. `alhmc status` and `alhmc report` make the same comparison with a
study file, and leave the verdict undecided. The runs are a matter of their own: see `model_check`.
"""

import contextlib
import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from alhmc.models.definition import Definition
from alhmc.records.contents import Contents, Line
from alhmc.records.curves import Curve, DesignResult, LifetimeResult, OptimumResult
from alhmc.records.decisions import PlanResult, ValueResult
from alhmc.records.result import Result
from alhmc.study.workdir.questions import DECISION, described_question, question_changes

BETA_CHANGED = "the beta that is designed for"
_COST_CHANGED = "the cost or the constraints"
#: The names by which a message calls the particulars of a question and the arguments of its goal.
_LABELS = {
    "beta": BETA_CHANGED,
    "between": "the design variables",
    "designs": _COST_CHANGED,
    "renewed": "the renewed inputs",
    "survived": "the periods survived",
    "evidence at": "the evidence",
    "over": "the lifetime",
    DECISION: "the terms of the decision",
}


def is_one_pf(result: Result | Curve) -> bool:
    return isinstance(result, Result)


@dataclass(frozen=True)
class Asked:
    """Everything on which an answer depends, apart from the model and its runs."""

    definition: Definition
    on_error: str
    #: Whether a result is of the goal's kind, and of the problems that the goal now has at the result's own values.
    #: The journal knows the problems of a family only at its ends.
    recognises: Callable[[Result | Curve], bool]


def differences(asked: Asked, contents: Contents, number: int, result: Result | Curve | None) -> list[str]:
    """Name what differs between the question that is asked and the journal's question `number` with its result."""
    definition = asked.definition
    now, then = described_question(definition, contents), _answered(contents.questions[number], result)
    # The system and the particulars are compared below, where the result has its say and each particular its name.
    alike = {key: contents.questions[number].get(key) for key in ("system", "particulars")}
    changes = question_changes(contents, number, now | alike)
    compared = {"the system": (then["system"], now["system"])}
    if "text" in then and not (definition.by_hand and definition.question is None):
        compared["the limit state"] = then["text"] is None, now["text"] is None
    if "reads" in then and "reads" in now:
        compared["the inputs that the model reads"] = then["reads"], now["reads"]
    if "modes" in then:
        compared["the names of the modes"] = then["modes"], now.get("modes")
    elif "modes" in now and result is not None and (names := first_result(result).response_names):
        compared["the names of the modes"] = _without_elements(names), _without_elements(now["modes"])
    if result is not None and _counted_elements(definition, contents.notes_of("end", number), result):
        compared["the system, in which an array now counts as one mode"] = True, False
    if "on_error" in then:
        compared["the treatment of failed runs"] = then["on_error"], asked.on_error
    changes += [label for label, (old, new) in compared.items() if old != new]
    old, new = then.get("particulars") or {}, now.get("particulars") or {}
    keys = [key for key in old | new if old.get(key) != new.get(key)]
    keys += [key for key, value in definition.goal.items() if then.get("goal", {}).get(key, value) != value]
    changes += [_LABELS.get(key, f"the {key}") for key in keys]
    if not changes and result is not None and not asked.recognises(result):
        changes.append(_COST_CHANGED if isinstance(result, OptimumResult) else "the problem at its values")
    return list(dict.fromkeys(changes))


def is_up_to_date(contents: Contents, number: int, result: Result | Curve) -> bool:
    """Return whether the study of this question ended with the result, and no run was struck or imported since."""
    if not (ends := contents.notes_of("end", number)) or result.calls != ends[-1]["calls"]:
        return False
    last = next(index for index, note in enumerate(contents.notes) if note is ends[-1])
    return not any(note["note"] in ("struck", "earlier") for note in contents.notes[last:])


def first_result(result: Result | Curve) -> Result:
    return result if isinstance(result, Result) else result.results[0]


def described_model(result: Result | Curve | None) -> str:
    """Return a result's description of its model in words, which is empty if it has none."""
    return "" if result is None else str(first_result(result).about.get("model") or "")


def _answered(question: Line, result: Result | Curve | None) -> Line:
    """Return the journal's description of a question, completed by what its result records in any release."""
    question = question | {"system": question.get("system") or "series"}  # format 1 had it only for active learning
    if result is None:
        return question
    first = first_result(result)
    own = {"system": first.about.get("system", question["system"]), "goal": _goal_of(result)}
    return question | own | ({"on_error": first.settings.get("on_error")} if _rests_on_failed_runs(result) else {})


def _rests_on_failed_runs(result: Result | Curve) -> bool:
    """Reused and imported runs are not among its failed calls, but they are in its experimental design."""
    g = np.zeros(0) if result.design is None else result.design[1]
    return bool(first_result(result).failed_calls or (np.isnan(g) | np.isneginf(g)).any())


def _counted_elements(definition: Definition, ends: list[Line], result: Result | Curve) -> bool:
    """Return whether the result is of an earlier release, whose system took each element of an array for a mode."""
    if not (names := first_result(result).response_names) or not ends or "counts_arrays" in ends[-1]:
        return False
    system = copy.copy(definition.system)
    with contextlib.suppress(ValueError):  # it may have too few modes, now that it counts them so
        system.meet(len(names), names)
    return system.counts_arrays


def _goal_of(result: Result | Curve) -> dict[str, Any]:
    """Return the arguments of the goal that gave this result, in the form of `Definition.goal`."""
    if isinstance(result, Result | OptimumResult | ValueResult):  # those of the last two are among the particulars
        return {}
    if isinstance(result, LifetimeResult | PlanResult):
        return {"periods": len(result.rate)}
    if isinstance(result, DesignResult):
        return {"beta": result.beta, "range": sorted(result.between)}
    return {"values": list(result.values)}


def _without_elements(names: list[str]) -> list[str]:
    """Return the names of the modes, of which one that is an array has a response for each element."""
    return list(dict.fromkeys(name.partition("[")[0] for name in names))
