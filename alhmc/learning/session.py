"""One study of active learning, from its start or resumption to its result."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Generic

import numpy as np

from alhmc.arrays import Array
from alhmc.learning.data.requests import Requests
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.estimation.saved import SavedIntegrals
from alhmc.learning.guide.guidance import Guidance, Unguided
from alhmc.learning.loop import Loop
from alhmc.learning.protocols import Ending, Findings, Goal
from alhmc.learning.resuming import restore, sufficient_result
from alhmc.learning.settings import MOST_RUNS, Settings
from alhmc.learning.stopping.evidence import check_possible
from alhmc.models.definition import Definition
from alhmc.models.limit_state.system import MOST_SEPARATE
from alhmc.models.runs import Run
from alhmc.records.result import Result
from alhmc.records.workdir import Outcome
from alhmc.study.imported.initial import ImportedRuns
from alhmc.study.imported.matching import checked_latent, latent
from alhmc.study.imported.reuse import runs_of_other_questions, usable
from alhmc.study.options import Options
from alhmc.study.study import Study
from alhmc.study.threads import single_threaded


class Session(Generic[Outcome]):
    """A study that connects the loop to the model and the journal. `solve` runs it, or `ask` and `tell` drive it."""

    def __init__(
        self,
        definition: Definition,
        settings: Settings,
        options: Options,
        new_goal: Callable[[], Goal[Outcome]],
    ) -> None:
        self._settings = settings
        self.study = study = Study(
            "active_learning",
            definition,
            settings.described(),
            options,
            reuses=True,
            has_imported_runs=bool(settings.imported_runs),
            recognises=lambda stored: new_goal().recognise(stored) is not None,
        )
        try:
            with single_threaded():
                whole = ActiveInputs(study.space, study.seed)
                self._new_goal = new_goal
                self._goal = self._new_goal()
                check_possible(study.definition, self._goal.estimators[0].query, whole, settings.kernel)
                self._guidance = None if settings.cheap is None else Guidance(study, whole, settings)
                guidance = self._guidance or Unguided()
                self._saved = saved = _saved_integrals(study)
                self._loop = Loop(
                    study.definition, whole, settings, study.seed, self._goal, study.events, guidance, saved
                )
            own, has_new_runs = self._gather_runs(settings)
            self._requests = restore(study, self._loop, own)
            self._noted_predictions = len(self._loop.trainer.predictions)
            self._result: Outcome | None = None if has_new_runs else sufficient_result(study)
            if self._result is not None:
                study.finish(self._result)
                study.close()
        except BaseException as error:
            study.__exit__(type(error), error, None)
            raise

    def _gather_runs(self, settings: Settings) -> tuple[list[Run], bool]:
        """Fill the design. Returns this question's own runs, and whether `initial` brought anything new."""
        study, evaluator = self.study, self.study.evaluator
        own, others, imported = evaluator.take_stored(), runs_of_other_questions(study), ImportedRuns(study)
        for one in [one for one in others if one.obstacle is None and one.run.error is None][-1:]:
            evaluator.know_working_run(one.run)

        for note in settings.import_notes:
            study.events.warn(note)

        def run_model(x: Array) -> list[Run]:
            own.extend(evaluator.new_runs(x, self._wants_gradients()))
            return own[-len(x) :]

        of_the_model = [*(one.run for one in others if one.obstacle is None), *own]
        has_new_runs = imported.take(
            settings.imported_runs, of_the_model, None if study.definition.by_hand else run_model
        )
        for one in [one for one in imported.standing if one.obstacle is None and one.run.error is None][-1:]:
            evaluator.know_working_run(one.run)
        room = max(MOST_RUNS - settings.max_calls + (settings.verify or 0), len(settings.imported_runs))
        stored_runs = usable(study, [*others, *imported.standing], room)
        question = 1 if study.journal is None else study.journal.contents.question
        reused = [one.run for one in stored_runs if one.question != question]
        self._reused = len(reused)
        if study.journal is not None and reused:
            self._note_reused(reused)
        runs = [*(one.run for one in stored_runs), *own]
        for width in {len(run.g) for run in runs if run.g is not None}:
            evaluator.ledger.check_width(width)
        evaluator.ledger.show_modes_to_system()
        if runs:
            z = latent(study.space, np.array([run.x for run in runs]))
            self._loop.add(z, runs, evaluator.responses(runs))
        return own, has_new_runs

    def _wants_gradients(self) -> bool:
        """Return whether to compute gradients. This can change, as the first run reveals the number of responses."""
        has_too_many = (self.study.evaluator.ledger.modes or 1) > MOST_SEPARATE
        if self._settings.gradients and has_too_many:
            self.study.events.warn(
                f"gradients=True has no effect with more than {MOST_SEPARATE} responses, which share one surrogate, so "
                "no more were computed. To use gradients, return only the least of the responses."
            )
        return self._settings.gradients and not has_too_many

    def _note_reused(self, runs: list[Run]) -> None:
        """Journal the reused runs, so that their margins under this question can be read without the limit state."""
        assert self.study.journal is not None
        journal, runs = self.study.journal, [run for run in runs if run.number is not None]
        numbers = [run.number for run in runs]
        if [note["runs"] for note in journal.contents.notes_of("reused", journal.contents.question)[-1:]] != [numbers]:
            journal.note("reused", runs=numbers, x=[run.x for run in runs], g=[run.g for run in runs])

    def ask(self) -> Array:
        remaining = int(self.study.evaluator.ledger.remaining)
        if self._result is None and not (remaining and len(self._requests.open)):
            self._advance()
        return self._requests.open[: remaining if self._result is None else 0]

    def tell(self, runs: list[Run]) -> None:
        study = self.study
        self.check_room(len(self.runs) + len(runs))
        x = np.array([run.x for run in runs])
        # Far out under a copula even a point that was asked for may not find its way back from the latent space.
        if len(_without(x, list(self._requests.open))):
            checked_latent("tell", study.space, x, study.inputs.names)
        z = latent(study.space, x)
        if study.is_closed:
            raise ValueError(
                "tell: the study is finished or closed; to add runs, open it again with a smaller tolerance"
            )
        runs = self.judged(runs)
        study.evaluator.record(runs)
        self._take(z, runs)

    def check_room(self, runs: int) -> None:
        if runs > MOST_RUNS + (self._settings.verify or 0):
            raise ValueError(
                f"tell: {runs:,} runs are more than the {MOST_RUNS:,} that active learning takes. Nothing was "
                "recorded; give those that are nearest to failure"
            )

    def judged(self, runs: list[Run]) -> list[Run]:
        """Return the runs, with the limit state applied to those that have outputs."""
        judged = [run if run.outputs is None else self.study.evaluator.answered(run.x, run) for run in runs]
        return [replace(one, rounding=run.rounding) for one, run in zip(judged, runs, strict=True)]

    def result(self) -> Outcome:
        if len(self._loop.design.z) and not self.study.is_closed:
            self.ask()
        if self._result is not None:
            return self._result
        with single_threaded():  # a new goal, since estimates leave samples behind for the next
            return self._conclude(self._new_goal(), self._loop.findings_so_far(self.study.evaluator.calls))

    @property
    def runs(self) -> list[Run]:
        """All runs in the experimental design."""
        return list(self._loop.design.runs)

    @property
    def unanswered(self) -> Array:
        """The points that have been asked for and not told."""
        return self._requests.open

    def run_model(self, x: Array) -> None:
        self._take(latent(self.study.space, x), self.study.evaluator.new_runs(x, self._wants_gradients()))

    def solve(self) -> Outcome:
        """Run the model to the end of the study."""
        options = self.study.options
        with self.study:
            if self._settings.asynchronous and (options.workers or options.executor) is not None:
                self._run_asynchronously()
            while len(x := self.ask()):
                self.run_model(x)
            return self.result()

    def _run_asynchronously(self) -> None:
        """Run the study to its end, choosing a new point whenever a run finishes."""
        study, settings = self.study, self._settings
        running: list[Array] = []
        while self._result is None:
            free = int(min(settings.batch_size, study.evaluator.ledger.remaining) - len(running))
            waiting = _without(self._requests.open, running)
            # The runs of a verification are drawn, and judged, a stage at a time.
            if not running and not (free and waiting):
                self._advance()
            elif free > 0 and not waiting and not self._loop.verification.is_under_way:
                self._advance(np.array(running))
            starting = _without(self._requests.open, running)[: max(free, 0)] if self._result is None else []
            if starting:
                study.evaluator.start(np.array(starting), self._wants_gradients())
                running += starting
            if running and not 0 < len(starting) < free:
                runs = study.evaluator.next_runs()
                running = _without(running, [run.x for run in runs])
                self._take(latent(study.space, np.array([run.x for run in runs])), runs)

    def _take(self, z: Array, runs: list[Run]) -> None:
        responses = self.study.evaluator.responses(runs)
        self._requests.tick_off(z, self.study.definition.system.value(responses))
        with single_threaded():
            self._loop.observe(z, runs, responses)

    def _advance(self, running: Array | None = None) -> None:
        """Take one step of the loop and journal it, or finish the study. `running` holds the points in progress."""
        study, design = self.study, self._loop.design
        running = design.x[:0] if running is None else running
        if study.is_closed:
            raise ValueError("the study is closed; open it again with its workdir to go on")
        recorded = len(study.events.history)
        self._loop.verification.take(self._requests.answers)
        with single_threaded():
            step = self._loop.next_step(study.evaluator.calls, latent(study.space, running))
            x = design.x[:0] if isinstance(step, Ending) else study.space.to_physical(step.z)
            x = np.vstack([running, x])
            self._requests = Requests(study.space, x)
            if study.journal is not None:
                history = study.events.history[recorded:]
                study.journal.note(
                    "round",
                    calls=study.evaluator.calls,
                    design=len(design.z),
                    asked=x,
                    memory=self._loop.checkpoint(),
                    history=history,
                    predictions=self._loop.trainer.predictions[self._noted_predictions :],
                )
            self._noted_predictions = len(self._loop.trainer.predictions)
            if self._guidance is not None:
                self._guidance.cheap.note_calls()
            if not isinstance(step, Ending):
                self._saved.clear()
                return
            result = self._conclude(self._goal, self._loop.findings(step, study.evaluator.calls))
        self._result = study.finish(result)
        self._saved.clear()
        study.close()

    def _conclude(self, goal: Goal[Outcome], findings: Findings) -> Outcome:
        result = goal.result(self.study, replace(findings, reused=self._reused))
        if self._guidance is not None:  # only now, since a diagnosis may have called the cheap model
            for one in [result] if isinstance(result, Result) else result.results:
                one.cheap_calls, one.cheap_gain = self._guidance.cheap.calls, self._guidance.gain
        return result


def _saved_integrals(study: Study) -> SavedIntegrals:
    if study.journal is None:
        return SavedIntegrals()
    return SavedIntegrals(study.journal.workdir, (study.journal.contents.question, study.settings))


def _without(points: Iterable[Array], others: list[Array]) -> list[Array]:
    """Return the points, with one equal point removed for each of `others`."""
    left = Counter(point.tobytes() for point in others)
    kept = []
    for point in points:
        left[point.tobytes()] -= 1
        kept += [point] * (left[point.tobytes()] < 0)
    return kept
