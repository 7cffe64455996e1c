"""The state of a study under way, from its journal and, if there is one, its study file."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from alhmc.arrays import from_json_record
from alhmc.cli.workdirs.reading import Reading
from alhmc.events import Record
from alhmc.inputs.swept import SWEPT
from alhmc.records.contents import Contents, Line
from alhmc.tracking.interim import Interim, Question, interim

if TYPE_CHECKING:
    from alhmc.cli.study_file import StudyFile


def history_of(contents: Contents) -> list[Record]:
    """Return the history of the latest question, without the records whose runs have since been taken back."""
    history: list[Record] = []
    for note in contents.notes:
        if note["question"] != contents.question:
            continue
        if "withdraws" in note:
            history = []
        for record in note["history"] if note["note"] == "round" else ():
            del history[record["iteration"] :]  # a resumed study numbers its records on from those that it kept
            history.append(from_json_record(record))
    return history


def so_far(reading: Reading) -> Interim:
    contents, history = reading.contents, history_of(reading.contents)
    starts = contents.notes_of("start", contents.question)
    question = _of_the_journal(contents, history[-1] if history else {})
    if reading.study is not None and reading.outdated is None:
        question = _with_the_file(question, reading.study)
    question = replace(question, is_in_doubt=reading.outdated is not None or contents.runs_are_in_doubt)
    settings = starts[-1]["settings"] if starts else {}
    return interim(settings | {"method": reading.method}, history, reading.calls, question)


def _of_the_journal(contents: Contents, last: Record) -> Question:
    """Tell the goal from the journal's question, since records hold no names in a sweep or in an earlier release."""
    asked = contents.questions[contents.question]
    particulars = asked.get("particulars") or {}
    if "between" in particulars:
        return Question("optimum", list(particulars["between"]), particulars["beta"])
    if asked["inputs"]["variables"][-1]["name"] != SWEPT or "name" in last:
        return Question()
    if "renewed" in particulars:
        return Question("lifetime", _varied_constant(asked["inputs"]) or ["period"])
    is_a_design = "value" in last and last["value"] not in _levels(asked["inputs"])
    return Question("design" if is_a_design else "sweep", _varied_constant(asked["inputs"]))


def _levels(inputs: Line) -> list[float]:
    """Return the values of a sweep, or those over which a design explores. They are those of the last input."""
    return list(inputs["variables"][-1]["parameters"].values())


def _varied_constant(inputs: Line) -> list[str]:
    """Return the name of the constant that takes the swept value, if there is just one."""
    first, last = min(_levels(inputs)), max(_levels(inputs))
    at_the_last = {one["name"]: one["parameters"] for one in inputs.get("at_the_last_value", inputs)["variables"]}
    names = [
        one["name"]
        for one in inputs["variables"]
        if one["parameters"] == {"value": first} and at_the_last.get(one["name"]) == {"value": last}
    ]
    return names if len(names) == 1 else []


def _with_the_file(question: Question, study: "StudyFile") -> Question:
    goal, target = study.goal, study.checking.get("target", {}).get("beta")
    if goal is None or goal.kind == "value":
        return replace(question, target=target)
    if goal.kind in ("optimize", "inspections"):  # the estimates of a plan are of a life without its inspections
        return question
    name = goal.arguments.get("time") or study.checking.get("parameter")
    return Question(goal.kind, [name] if name else question.names, goal.arguments.get("beta", target))


def as_json(state: Interim) -> dict[str, Any]:
    """Return the key `so_far` of `alhmc status --json`. What is not known is None."""
    latest, runs = state.latest, state.runs_to_go
    at = None if latest is None else dict(latest.at) or None
    return {
        "goal": state.question.kind,
        "calls": latest and latest.calls,
        "beta": latest and latest.beta,
        "beta_interval": latest and latest.beta_interval,
        "interval": latest and latest.interval,
        "mode": latest and latest.mode,
        "at": None if state.is_of_a_design else at,
        "lowest": state.lowest and {"beta": state.lowest.beta, "at": dict(state.lowest.at)},
        "design": at if state.is_of_a_design else None,
        "cost": latest and latest.cost,
        "target": state.question.target,
        "verdict": state.verdict,
        "runs_to_go": runs and {"about": runs.about, "least": runs.least, "most": runs.most},
    }
