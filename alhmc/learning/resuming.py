"""Restoring the loop from the journal of an interrupted or finished study."""

from typing import Any

import numpy as np

from alhmc.arrays import Array, from_json_record
from alhmc.learning.data.requests import Requests
from alhmc.learning.loop import Loop
from alhmc.models.runs import Run
from alhmc.records.contents import Contents, Line, as_run
from alhmc.records.curves import Curve, LifetimeResult
from alhmc.records.periods import count_of_periods
from alhmc.records.result import Result, checked_of, is_of_version_0_1
from alhmc.records.targets import Target
from alhmc.records.verdict import judge, stored_target
from alhmc.study.imported.matching import latent
from alhmc.study.imported.reuse import reuse
from alhmc.study.study import Study
from alhmc.study.workdir.answers import first_result
from alhmc.study.workdir.questions import of_the_same_probabilities


def restore(study: Study, loop: Loop, own: list[Run]) -> Requests:
    """Load the history and the checkpoint, and return the runs that are still to be made.

    These are the rest of the last round, or failed runs to be retried. `own` holds the runs of this question.
    """
    nothing = Requests(study.space, loop.design.x[:0])
    if study.journal is None:
        return nothing
    contents = study.journal.contents
    rounds = _valid_rounds(contents)
    for record in (record for note in rounds for record in note["history"]):
        study.events.step(from_json_record(record))
    retries = _points_to_retry(study, contents, own)
    if not rounds:
        _inherit(contents, loop)
        return Requests(study.space, retries)
    last = rounds[-1]
    since = [run for run in own if (run.number or 0) > last["after"]]
    has_ended = any(end["after"] > last["after"] for end in contents.notes_of("end", contents.question))
    is_extended = has_ended and study.evaluator.ledger.remaining
    has_other_runs = "design" in last and last["design"] != len(loop.design.z) - len(since)
    for note in [] if has_other_runs else rounds:  # other runs shift the rows that predictions refer to
        loop.trainer.predictions += [from_json_record(one) for one in note.get("predictions", ())]
    is_plan_void = is_extended or has_other_runs or len(retries)  # the runs of a verification then become data
    loop.restore(last["memory"] | ({"plan": None} if is_plan_void else {}))
    if is_extended or len(retries) or not last["asked"]:
        return Requests(study.space, retries)
    requests = Requests(study.space, np.array(last["asked"], dtype=float))
    if since:
        z = latent(study.space, np.array([run.x for run in since]))
        requests.tick_off(z, study.definition.system.value(study.evaluator.responses(since)))
    return requests


def _valid_rounds(contents: Contents) -> list[Line]:
    """Return the journal's rounds, except those that were based on runs that have since been taken back.

    These are crashes that were later blamed on an outage or a stop, and runs that were withdrawn from `initial`.
    """
    valid: list[Line] = []
    standing = [line["run"] for line in contents.runs_of(contents.question)]
    for note in (note for note in contents.notes if note["question"] == contents.question):
        if note["note"] == "round" and (note["asked"] or note["history"]):
            valid.append(note)
        elif "withdraws" in note:
            valid = []
        elif note["note"] == "struck" and note["why"] in ("outage", "stopped") and note["runs"]:
            last_standing = max((number for number in standing if number <= note["after"]), default=0)
            valid = [one for one in valid if one["after"] < min(note["runs"]) or one["after"] <= last_standing]
    return valid


def _points_to_retry(study: Study, contents: Contents, own: list[Run]) -> Array:
    """Return the physical points, shape (n, d), of failed runs that are marked for a retry and not yet repeated."""
    notes, points = contents.notes_of("retry", contents.question), []
    wanted = {number for note in notes for number in note["runs"]}
    for question in contents.questions:
        failed = [as_run(line) for line in contents.runs if line["run"] in wanted and line["question"] == question]
        points += [one.run.x for one in reuse(study, contents, question, failed) if one.obstacle is None]
    done = {run.x.tobytes() for run in own}
    unique = {point.tobytes(): point for point in points if point.tobytes() not in done}
    return np.array(list(unique.values())).reshape(-1, study.inputs.dim)


def _inherit(contents: Contents, loop: Loop) -> None:
    """Take over what the loop had learnt for an earlier question, if this study has the runs that it had.

    If only a decision tells the two questions apart, the searches for missed modes count too. Otherwise only the
    surrogate's prediction errors do.
    """
    rounds, alike = contents.notes_of("round"), of_the_same_probabilities(contents)
    if rounds and rounds[-1]["question"] in alike and len(loop.design.z) == rounds[-1].get("design"):
        loop.restore(rounds[-1]["memory"] | {"plan": None})
    elif rounds and len(loop.design.z) >= rounds[-1].get("design", np.inf):
        loop.trainer.calibration.errors = list(rounds[-1]["memory"]["surprises"])


def sufficient_result(study: Study) -> Any:
    """Return the stored answer, if it rests on all the runs and the present settings ask for no more than it gave."""
    if study.journal is None or (result := study.stored_answer) is None:
        return None
    contents, ledger = study.journal.contents, study.evaluator.ledger
    ends = contents.notes_of("end", contents.question)
    if result.calls - result.repeats != ledger.calls - ledger.repeats:
        return None
    if ledger.names is not None and list(ledger.names) != first_result(result).response_names:  # only runs show them
        return None
    if isinstance(result, LifetimeResult) and is_of_version_0_1(result.results[0]):
        return None  # its periods shared their samples even where the failure domain moved
    now, then = study.settings, ends[-1]["settings"]
    asks_for_more = (now["verify"] or 0) > (then["verify"] or 0) or now["tolerance"] < then["tolerance"]
    may_converge = not result.converged and (
        now["max_calls"] > then["max_calls"] or now["tolerance"] > then["tolerance"]
    )
    if _lacks_an_estimate(result, study):
        return None
    if asks_for_more or may_converge or now["on_error"] != then["on_error"]:
        return None
    result.calls, result.repeats, result.name = ledger.calls, ledger.repeats, study.name or result.name
    return result


def _lacks_an_estimate(result: Result | Curve, study: Study) -> bool:
    """Return whether the result leaves open a target that it was not made for, or ended at one that is now gone."""
    now, then = study.settings, first_result(result).settings
    if "target" not in now:
        return "target" in then or not set(now.get("modes", ())) <= set(then.get("modes", ()))
    target = Target.of(study.definition.checking)
    assert target is not None
    if then.get("target") == now["target"] and stored_target(result) == target:
        return False
    if isinstance(target.beta, dict):  # each mode is to have an estimate of its own
        count = count_of_periods(result, target.period) if isinstance(result, LifetimeResult) else None
        if not target.beta.keys() <= checked_of(first_result(result), count).keys():
            return True
    parts = [Target(beta if mode is None else {mode: beta}, target.period) for mode, beta in target.by_mode.items()]
    is_decided = all(judge(result, part).met is not None for part in parts)
    return not is_decided and ("target" in then or not result.converged)
