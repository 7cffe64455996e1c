"""Bringing earlier runs, and the journal of an interrupted study, back into the loop."""

import numpy as np

from alhmc.arrays import Array, from_json_record
from alhmc.learning.knowledge import Knowledge
from alhmc.learning.memory import Memory
from alhmc.learning.requests import Requests, checked_latent, latent
from alhmc.learning.settings import checked_runs
from alhmc.models.call import Runs, system_value
from alhmc.records.result import Result
from alhmc.records.workdir import read_result
from alhmc.study.study import Study


def add_earlier_runs(study: Study, known: Knowledge) -> bool:
    """Runs from before the study, which it neither counts nor repeats. Returns whether any is new to it."""
    notes = [] if study.journal is None else study.journal.contents.notes_of("earlier")
    batches = [checked_runs("initial", (note["x"], note["g"]), study.inputs.dim) for note in notes]
    if (given := known.settings.earlier_runs) is not None:
        stored = {point.tobytes() for x, _ in batches for point in x}
        if (new := np.array([point.tobytes() not in stored for point in given[0]])).any():
            batches.append((given[0][new], given[1][new]))
    for x, responses in batches:
        runs = Runs.checked(responses.copy())
        study.evaluator.check_modes(runs)
        if study.evaluator.on_error == "fail":
            runs.responses[list(runs.errors)] = -np.inf
        known.design.add(checked_latent("initial", study.space, x, study.inputs.names), x, runs.responses)
    if len(batches) > len(notes) and study.journal is not None:
        study.journal.note("earlier", x=batches[-1][0], g=batches[-1][1])
    return len(batches) > len(notes)


def restore(study: Study, known: Knowledge) -> Requests:
    """Load the journal's runs, history and memory. Returns what was last asked for."""
    x, responses = study.evaluator.take_stored(study.inputs.dim)
    z, nothing = latent(study.space, x), Requests(study.space, x[:0])
    known.design.add(z, x, responses)
    if study.journal is None:
        return nothing
    contents = study.journal.contents
    rounds = [note for note in contents.notes_of("round") if note["asked"] or note["history"]]
    for record in (record for note in rounds for record in note["history"]):
        study.events.step(from_json_record(record))
    if not rounds:
        return nothing
    last = rounds[-1]
    known.memory = Memory(**last["memory"])
    has_ended = any(end["calls"] > last["calls"] for end in contents.notes_of("end"))
    if has_ended and study.evaluator.remaining:  # it is being extended, so its verification runs become data
        known.memory.plan = None
        return nothing
    if not last["asked"] or (study.evaluator.calls and not len(x)):  # a mended solver starts from the beginning
        return nothing
    requests = Requests(study.space, np.array(last["asked"], dtype=float))
    since = {np.array(run["x"], dtype=float).tobytes() for run in contents.runs[last["calls"] :]}
    answered: Array = np.array([point.tobytes() in since for point in x], dtype=bool)
    requests.tick_off(z[answered], system_value(responses[answered], known.settings.system))
    return requests


def sufficient_result(study: Study) -> Result | None:
    """The stored result, if the present settings ask for nothing more than it gave."""
    if study.journal is None or not (ends := study.journal.contents.notes_of("end")):
        return None
    try:
        result = read_result(study.journal.workdir)
    except ValueError:  # the journal holds all that is needed to make it again
        return None
    now, then = study.settings, ends[-1]["settings"]
    if result is None or not result.calls == ends[-1]["calls"] == study.evaluator.calls:
        return None
    asks_for_more = (now["verify"] or 0) > (then["verify"] or 0) or now["tolerance"] < then["tolerance"]
    may_converge = not result.converged and (
        now["max_calls"] > then["max_calls"] or now["tolerance"] > then["tolerance"]
    )
    return None if asks_for_more or may_converge or now["on_error"] != then["on_error"] else result
