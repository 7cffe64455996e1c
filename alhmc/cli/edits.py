"""Whether a workdir's result still answers its study file, which may have been edited since.

The file is turned into the question that `alhmc run` would ask now, and that is compared with the journal and the
result. Comments, layout and the order of keys therefore do not count, while data files, templates and the code of a
function do. It needs nothing that earlier releases did not store.
"""

import argparse
import math
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np

from alhmc.checks import whole_number
from alhmc.cli.goals import Goal
from alhmc.cli.options import rehearsed
from alhmc.cli.study_file import NotInstalled, StudyFile
from alhmc.inputs.conversion import law_of
from alhmc.models.definition import Definition
from alhmc.models.runs import Run
from alhmc.records.contents import Contents, imported_runs_in
from alhmc.records.curves import Curve, DesignResult, LifetimeResult, OptimumResult
from alhmc.records.result import Result, set_checking
from alhmc.records.verdict import mark_outdated, verdict_of
from alhmc.study.imported.runs import imported_runs
from alhmc.study.options import Rehearsed
from alhmc.study.workdir.changes import listed
from alhmc.study.workdir.model_check import model_changes, noted_parts
from alhmc.study.workdir.questions import described_question, is_same_variable, question_changes

_BETA_CHANGED = "the beta that is designed for"
_OF_AN_OPTIMUM = {"beta": _BETA_CHANGED, "between": "the design variables", "designs": "the cost or the constraints"}
_OF_A_LIFETIME = {"renewed": "the renewed inputs", "survived": "the periods survived", "evidence at": "the evidence"}
_OF_ANY_GOAL = {"over": "the lifetime", "constants": "the constants"}
_ROUNDING = 1e-6
# The parts of a solver that are unknown on a machine where it is not installed.
_OF_THE_PROGRAM = re.compile(r"the program$|program \d+$")


def hold_against_file(study: StudyFile, contents: Contents, result: Result | Curve | None) -> str | None:
    """Validate the file and give the result its target. Return why the result is outdated, or None if it is not.

    An outdated result gets that reason as its first warning, and leaves every target undecided.
    """
    study, asked, missing = _as_far_as_installed(study, contents)
    changes = [*_of_the_question(asked.definition, contents), *_of_the_model(study, asked.definition, contents, result)]
    if result is not None:
        changes = _of_the_result(study, asked, result, changes) + _of_earlier_runs(study, asked.definition, contents)
    reason = None
    if changes:
        reason = (
            f"The {'runs are' if result is None else 'result is'} of an earlier question. What {study.path.name} asks "
            f"now differs in {', '.join(changes)}. Run the study again to answer it."
        )
    elif missing is not None and "function" in study.model:
        reason = (
            f"It is not known whether the model has changed since its runs ({missing}). "
            "Give the workdir in the place of the study file to see the verdict as it was stored."
        )
    if result is not None:
        _attach(study, result, reason, changes)
    return reason


def _attach(study: StudyFile, result: Result | Curve, reason: str | None, changes: list[str]) -> None:
    checking = study.checking
    if changes not in ([], [_BETA_CHANGED]):  # the file's characteristic values may be of other variables
        checking = {key: value for key, value in checking.items() if key == "target"}
    for one in result.results if isinstance(result, Curve) else [result]:
        set_checking(one, checking)
    if reason is None:
        return
    result.warnings.insert(0, reason)
    # If only [target] was edited, and the design follows it, then the stored design may be known to miss it.
    only_the_target = changes == [_BETA_CHANGED] and study.goal is not None and study.goal.follows_target
    verdict = verdict_of(result)
    if not (only_the_target and verdict is not None and verdict.met is False):
        mark_outdated(result, reason)


def _as_far_as_installed(study: StudyFile, contents: Contents) -> tuple[StudyFile, Rehearsed, Exception | None]:
    """A report may be made on a machine that lacks the model. Stand-ins then take the place of what is missing."""
    try:
        return study, _rehearsed(study, contents), None
    except Exception as error:  # importing the user's module may raise anything, as when it finds no licence
        if isinstance(error, ValueError | TypeError) and not isinstance(error, NotInstalled):
            raise
        if study.cheap is not None:  # which only guided the study, and may be all that is missing
            return _as_far_as_installed(replace(study, cheap=None), contents)
        study = replace(study, stands_in=True)
        return study, _rehearsed(study, contents), error


def _rehearsed(study: StudyFile, contents: Contents) -> Rehearsed:
    """Check the file as the command that made the workdir did. Flags may have chosen its method and its budget."""
    assert contents.header is not None
    by_hand = _is_by_hand(study, contents)
    try:
        return rehearsed(study, argparse.Namespace(method=None), by_hand)
    except NotInstalled:
        raise
    except (ValueError, TypeError) as error:
        if "max_calls" in study.method:  # a flag may overrule a budget that is too small, but not one that is no number
            whole_number("max_calls", study.method["max_calls"])
        settings = [note["settings"] for note in contents.notes_of("start")] or [{}]
        flags = argparse.Namespace(method=contents.header["method"], max_calls=settings[-1].get("max_calls"))
        try:
            return rehearsed(study, flags, by_hand)
        except NotInstalled:
            raise
        except (ValueError, TypeError):
            raise error from None


def _is_by_hand(study: StudyFile, contents: Contents) -> bool:
    """A file may describe a model although the user ran it. The journal then has no fingerprint of that model."""
    if not {"command", "function"} & study.model.keys():
        return "limit_state" not in study.model or bool(study.outputs_by_hand)
    assert contents.header is not None
    may_be_by_hand = contents.header["method"] == "active_learning" and study.cheap is None
    return may_be_by_hand and noted_parts(contents) is None and not _noted_in_format_1(contents)


def _noted_in_format_1(contents: Contents) -> bool:
    models = [note.get("model") or {} for note in contents.notes_of("start")]
    return any(model.get("source") or model.get("definition") for model in models)


def _of_the_question(definition: Definition, contents: Contents) -> list[str]:
    stored, asked = contents.questions[contents.question], described_question(definition, contents)
    # Format 1 noted the system only for active learning, and the particulars are named one by one below.
    stored_system = stored.get("system") or "series"
    then, now = stored.get("particulars") or {}, asked.get("particulars") or {}
    alike = {"particulars": stored.get("particulars")}
    if asked["system"] == stored_system:
        alike["system"] = stored.get("system")
    changes = question_changes(contents, contents.question, asked | alike)
    labels = _OF_AN_OPTIMUM | _OF_A_LIFETIME | _OF_ANY_GOAL
    changes += [labels.get(key, key) for key in then | now if then.get(key) != now.get(key)]
    if "text" in stored and (stored["text"] is None) != (asked["text"] is None) and "the limit state" not in changes:
        changes.append("the limit state")
    if "reads" in stored and "reads" in asked and stored["reads"] != asked["reads"]:
        changes.append("the inputs that the model reads")
    return changes


def _of_the_model(
    study: StudyFile, definition: Definition, contents: Contents, result: Result | Curve | None
) -> list[str]:
    described = "" if result is None else str(_first(result).about.get("model") or "")
    if definition.call is None:
        was_run_here = result is not None and _first(result).about.get("limit_state") != "given by hand"
        was_removed = was_run_here and described != "run by hand" and noted_parts(contents) is not None
        return ["the model"] if was_removed else []
    if study.stands_in and "function" in study.model:
        return []
    parts = model_changes(contents, definition, definition.call.fingerprint())
    if noted_parts(contents) is None:
        parts = [part for part in parts if part != "its name"]
        if "text" in contents.questions[contents.question] and not {"command", "function"} & study.model.keys():
            parts = parts or ([] if _noted_in_format_1(contents) else ["its formula"])
    if study.stands_in:
        parts = [part for part in parts if not _OF_THE_PROGRAM.match(part)]
        if described not in ("", "run by hand") and not _names_the_programs(described, study):
            parts.append("the program")
    return [f"the model ({listed(parts)})"] if parts else []


def _names_the_programs(described: str, study: StudyFile) -> bool:
    """Whether a result's description of its solver, which has a line for each step, names the file's programs."""
    command = study.model.get("command", [])
    steps = command if all(isinstance(step, list) for step in command) else [command]
    lines = [f"{line} " for line in described.splitlines()]
    return all(any(line.startswith(f"{shlex.quote(Path(step[0]).name)} ") for line in lines) for step in steps)


def _first(result: Result | Curve) -> Result:
    return result if isinstance(result, Result) else result.results[0]


def _of_the_result(study: StudyFile, asked: Rehearsed, result: Result | Curve, known: list[str]) -> list[str]:
    """Add to the `known` changes those that show only in the result, since the journal's question leaves them open."""
    kind = None if isinstance(result, Result) else result.FORMAT.removeprefix("alhmc-").replace("optimum", "optimize")
    if kind != (study.goal and study.goal.kind):
        return [f"[{kind}], which it no longer has" if study.goal is None else f"[{study.goal.kind}], which is new"]
    changes, first, names = list(known), _first(result), asked.definition.response_names
    if names and first.response_names and list(names) != first.response_names:
        changes.append("the names of the modes")
    if first.failed_calls and first.settings.get("on_error") != asked.settings["on_error"]:
        changes.append("the treatment of failed runs")
    if study.goal is not None and isinstance(result, Curve):
        changes += _of_the_goal(study, study.goal, result)
    return list(dict.fromkeys(changes))


def _of_the_goal(study: StudyFile, goal: Goal, result: Curve) -> list[str]:
    arguments = goal.arguments
    if isinstance(result, OptimumResult):
        return [] if _still_gives(goal, result) else [_OF_AN_OPTIMUM["designs"]]
    if isinstance(result, LifetimeResult):
        time = study.method.get("parameter", arguments["time"])
        same = {"the periods": arguments["periods"] == len(result.times), "the time": time == result.parameter}
    elif isinstance(result, DesignResult):
        same = {
            _BETA_CHANGED: arguments["beta"] == result.beta,
            "the range": set(arguments["between"]) == set(result.between),
        }
    else:
        same = {"the values": set(arguments["values"]) == set(result.values)}
    if not isinstance(result, LifetimeResult) and all(value for key, value in same.items() if key != _BETA_CHANGED):
        laws = (law_of(study.inputs_of({"value": value})) for value in result.values)
        same["the inputs at each value"] = all(
            is_same_variable(law.description, one.inputs) for law, one in zip(laws, result.results, strict=True)
        )
    return [label for label, is_same in same.items() if not is_same]


def _still_gives(goal: Goal, optimum: OptimumResult) -> bool:
    """Check the cost and the constraints at the stored design. The journal knows them only at a few others."""
    if optimum.value is None or optimum.cost is None or optimum.value.keys() != goal.varied.keys():
        return True
    if not math.isclose(goal.arguments["cost"](**optimum.value), optimum.cost, rel_tol=_ROUNDING):
        return False
    beside = [{name: value * (1 + sign * _ROUNDING) for name, value in optimum.value.items()} for sign in (-1, 1)]
    for margin in goal.arguments["constraints"]:
        if (at_the_design := margin(**optimum.value)) >= 0:
            continue
        if not at_the_design >= -max(abs(margin(**design) - at_the_design) for design in beside):
            return False
    return True


def _of_earlier_runs(study: StudyFile, definition: Definition, contents: Contents) -> list[str]:
    """A corrected run in `initial` changes the answer. A further one only adds to what is known."""
    if not isinstance(name := study.method.get("initial"), str):
        return []
    stored = {run.x.tobytes(): run for note in contents.notes_of("earlier") for run in imported_runs_in(note)}
    given = imported_runs("initial", study.read_runs(study.path.parent / name), definition)
    is_corrected = any(not _agree(run, stored.get(run.x.tobytes(), run)) for run in given)
    return [f"the earlier runs in {name}"] if is_corrected else []


def _agree(given: Run, stored: Run) -> bool:
    if given.outputs and stored.outputs:
        pairs = [(given.outputs[name], stored.outputs[name]) for name in given.outputs.keys() & stored.outputs.keys()]
    elif given.g is not None and stored.g is not None:
        pairs = [(given.g, stored.g)]
    else:
        return (given.error is None) == (stored.error is None)
    return all(np.array_equal(new, old, equal_nan=True) for new, old in pairs)
