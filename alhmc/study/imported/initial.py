"""Runs from before the study. None that contradicts the model, the limit state or the journal passes in silence."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.models.runs import Run
from alhmc.records.contents import imported_runs_in
from alhmc.study.imported.matching import checked_latent, impossible_values, latent, twins
from alhmc.study.imported.reuse import StoredRun, reuse
from alhmc.study.study import Study
from alhmc.study.workdir.spot_checks import SpotChecks

# In standard deviations of the inputs. Runs from elsewhere have often been rounded on their way.
_HARMLESS_SHIFT = 0.02
#: The digest of a study file's `initial` while its study is opened, and empty if the file has none. A file names all
#: the imported runs that are to count. In Python, where this is None, each `initial` adds to the earlier ones.
DIGEST_IN_FILE: ContextVar[str | None] = ContextVar("digest_in_file", default=None)


class ImportedRuns:
    def __init__(self, study: Study) -> None:
        self._study, self._warn = study, study.events.warn
        #: Those that stand: no later one corrected them, and the model did not contradict them.
        self.standing: list[StoredRun] = []
        #: By their places among all that were ever given, less those that were withdrawn.
        self._ever_given: dict[int, StoredRun] = {}
        self._count = 0
        for note in [] if study.journal is None else study.journal.contents.notes_of("earlier"):
            assert study.journal is not None
            stored_runs = reuse(study, study.journal.contents, note["question"], imported_runs_in(note))
            self._add(stored_runs, note.get("kept", [True] * len(stored_runs)))
            self._drop(note.get("withdraws", []))

    def take(self, given: list[Run], own: list[Run], run_model: Callable[[Array], list[Run]] | None) -> bool:
        """Compare with the model's `own` runs, which `run_model` adds to. Returns whether anything is new."""
        study, possible = self._study, self._within_the_inputs(given) if given else []
        if possible:
            checked_latent("initial", study.space, np.array([run.x for run in possible]), study.inputs.names)
        if (digest := DIGEST_IN_FILE.get()) is None or study.journal is None:
            return self._take_new(possible, own, run_model)
        has_fewer = self._withdraw_all_but(given)
        has_more = self._take_new(possible, own, run_model)
        if digest != study.journal.contents.digest_of_initial:
            study.journal.note("initial", digest=digest)
        return has_fewer or has_more

    def _withdraw_all_but(self, given: list[Run]) -> bool:
        """Stop using the earlier runs at other points than these. Returns whether there were any."""
        earlier = [one.run for one in self._ever_given.values()]
        with_all_digits = [twin for twin in self._twins(given, earlier) if twin is not None]
        found = self._twins(earlier, [*given, *with_all_digits])
        if not (gone := [place for place, twin in zip(self._ever_given, found, strict=True) if twin is None]):
            return False
        before = len(self.standing)
        self._study.evaluator.ledger.note("earlier", x=[], g=[], withdraws=gone)
        self._drop(gone)
        if count := before - len(self.standing):
            self._warn(
                f"{count} runs were withdrawn, because initial no longer held them. They stay in the journal, and "
                "count again whenever initial holds them."
            )
        return True

    def _drop(self, places: list[int]) -> None:
        gone = [self._ever_given.pop(place) for place in places]
        identities = set(map(id, gone))
        self.standing = [one for one in self.standing if id(one) not in identities]

    def _take_new(self, given: list[Run], own: list[Run], run_model: Callable[[Array], list[Run]] | None) -> bool:
        study, given = self._study, self._not_yet_taken(given, own)
        runs = [self._judged(run) for run in given]
        for run in runs:
            if run.g is not None:
                study.evaluator.ledger.check_width(len(run.g))
        worked = [run for run in runs if run.error is None]
        spot_checks = SpotChecks(worked, self._places(worked), study.definition.system) if worked else None
        held = self._twins(runs, own)
        for index, (run, twin) in enumerate(zip(runs, held, strict=True)):
            if twin is not None and twin.error is not None and run.error is None:  # a crash contradicts no result
                held[index] = None
        differences = [
            None if twin is None else _difference(spot_checks, run, twin) for run, twin in zip(runs, held, strict=True)
        ]
        new = [index for index, twin in enumerate(held) if twin is None or differences[index]]
        if not new:
            return False
        self._report_other_margins([given[index] for index in new], [runs[index] for index in new])
        if spot_checks is not None and run_model is not None and not study.options.trust_stored:
            for run in spot_checks.chosen():
                index = next(index for index, other in enumerate(runs) if other is run)
                agrees = any(twin and not difference for twin, difference in zip(held, differences, strict=True))
                if not agrees and held[index] is None and study.evaluator.ledger.remaining:
                    study.evaluator.know_working_run(run)
                    (repeat,) = run_model(run.x[None])
                    if repeat.error is None:
                        held[index], differences[index] = repeat, _difference(spot_checks, run, repeat)
        is_tested = any(twin is not None and twin.error is None for twin in held)
        if spot_checks is not None and not is_tested and not study.options.trust_stored:
            self._report_untested(runs, spot_checks.chosen()[0], is_by_hand=run_model is None)
        kept = self._kept(held, differences)
        self._keep([given[index] for index in new], [runs[index] for index in new], [kept[index] for index in new])
        return True

    def _within_the_inputs(self, given: list[Run]) -> list[Run]:
        """Leave out runs that the inputs cannot have. If most are such, the whole table is to be refused."""
        off = impossible_values(self._study.space, np.array([run.x for run in given]))
        is_outside = np.asarray(off.any(axis=1))
        if not 0 < 2 * is_outside.sum() <= len(given):
            return given
        row = int(is_outside.argmax())
        values = ", ".join(f"{self._study.inputs.names[i]} = {given[row].x[i]:g}" for i in np.flatnonzero(off[row]))
        self._warn(
            f"{is_outside.sum()} of the {len(given)} runs in initial were left out, because they lie outside the "
            f"inputs. The first is point {row + 1}, with {values}."
        )
        return [run for run, outside in zip(given, is_outside, strict=True) if not outside]

    def _report_untested(self, runs: list[Run], telling: Run, is_by_hand: bool) -> None:
        cause = "the model is run by hand" if is_by_hand else "no repeat of one was within max_calls and gave a result"
        number = 1 + next(index for index, run in enumerate(runs) if run is telling)
        self._warn(
            f"The {len(runs)} runs in initial were used untested, because {cause}. If they are of another mesh or "
            f"version of the model, Pf is biased. Run point {number} again and see that it gives {_text(telling)}; "
            "trust_stored takes them without this warning.",
            lasting=True,
        )

    def _not_yet_taken(self, given: list[Run], own: list[Run]) -> list[Run]:
        """A run that was given before and no longer stands comes back only to undo a correction, or on trust."""
        standing = {_identity(one.stored) for one in self.standing}
        fallen = {_identity(one.stored) for one in self._ever_given.values()} - standing
        rows = zip(given, self._twins(given, self._standing_runs()), self._twins(given, own), strict=True)
        return [
            run
            for run, corrected_by, run_by_model in rows
            if _identity(run) not in standing
            and (
                _identity(run) not in fallen or corrected_by or (self._study.options.trust_stored and not run_by_model)
            )
        ]

    def _kept(self, held: list[Run | None], differences: list[str | None]) -> list[bool]:
        wrong = [index for index, difference in enumerate(differences) if difference]
        if not wrong:
            return [True] * len(held)
        # If the model bore out none of them, the fault is the whole table's.
        is_hopeless = len(wrong) == sum(twin is not None for twin in held) and len(wrong) > 1
        is_hopeless &= not self._study.options.trust_stored
        kept = [not (is_hopeless or difference) for difference in differences]
        self._warn(
            f"{kept.count(False)} of the {len(kept)} runs in initial were left out, because the study's own runs "
            f"contradict them: point {wrong[0] + 1} {differences[wrong[0]]}. trust_stored takes the others."
        )
        return kept

    def _keep(self, given: list[Run], runs: list[Run], kept: list[bool]) -> None:
        study = self._study
        pairs = zip(self._twins(runs, self._standing_runs()), runs, kept, strict=True)
        corrected = [(old, new) for old, new, keep in pairs if keep and old is not None and _text(old) != _text(new)]
        if corrected:
            old, new = corrected[0]
            self._warn(
                f"initial corrects {len(corrected)} earlier runs, whose stored values no longer count. "
                f"The first had {_text(old)} and now has {_text(new)}."
            )
        # A run that is given again with fewer digits stays at its point.
        for as_given, run, twin in zip(given, runs, self._twins(runs, self._standing_runs()), strict=True):
            as_given.x = run.x = run.x if twin is None else twin.x
        if study.journal is not None:
            columns = {key: [getattr(run, key) for run in given] for key in ("x", "g", "outputs")}
            study.journal.note("earlier", **columns, kept=kept)
        question = 1 if study.journal is None else study.journal.contents.question
        self._add([StoredRun(run, question, as_given) for run, as_given in zip(runs, given, strict=True)], kept)

    def _add(self, stored_runs: list[StoredRun], kept: list[bool]) -> None:
        runs = [one.run for one, keep in zip(stored_runs, kept, strict=True) if keep]
        replaced = {id(twin) for twin in self._twins(runs, [one.run for one in self.standing])}
        self.standing = [one for one in self.standing if id(one.run) not in replaced]
        self.standing += [one for one, keep in zip(stored_runs, kept, strict=True) if keep]
        self._ever_given |= dict(enumerate(stored_runs, start=self._count))
        self._count += len(stored_runs)

    def _judged(self, run: Run) -> Run:
        judged = run if run.outputs is None else self._study.evaluator.answered(run.x, run)
        return replace(judged, rounding=run.rounding)

    def _report_other_margins(self, given: list[Run], runs: list[Run]) -> None:
        pairs = [(a.g, b.g) for a, b in zip(given, runs, strict=True) if a.g is not None and b.g is not None]
        scale = np.abs([found for _, found in pairs]).mean(axis=0) if pairs else 0.0
        off = [(a, b) for a, b in pairs if a.shape != b.shape or (np.abs(a - b) > 1e-3 * scale).any()]
        if off:
            self._warn(
                f"The margins of {len(off)} runs in initial are not what the limit state makes of their outputs, so "
                f"the outputs were used. The first has {off[0][0][:4]}, where the limit state gives {off[0][1][:4]}."
            )

    def _standing_runs(self) -> list[Run]:
        return [one.run for one in self.standing if one.obstacle is None]

    def _places(self, runs: list[Run]) -> Array:
        return latent(self._study.space, np.array([run.x for run in runs]))

    def _twins(self, runs: list[Run], others: list[Run]) -> list[Run | None]:
        return twins(self._study.space, runs, others)


def _identity(run: Run) -> str:
    """Margins count only where there are no outputs, since they change with the limit state."""
    values: dict[str, Any] = run.outputs or {"g": run.g}
    return repr((run.x.tolist(), sorted((name, np.asarray(value).tolist()) for name, value in values.items())))


def _text(run: Run) -> str:
    return "a failed run" if run.g is None else "g = " + ", ".join(f"{value:.7g}" for value in run.g[:4])


def _difference(spot_checks: SpotChecks | None, given: Run, own: Run) -> str | None:
    if spot_checks is None or given.error is not None or own.error is not None:
        return None if (given.error is None) == (own.error is None) else f"has {_text(given)}, not {_text(own)}"
    return spot_checks.difference(given, own, _HARMLESS_SHIFT)
