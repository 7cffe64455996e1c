"""One study of active learning, from its start or resumption to its result."""

from dataclasses import replace

from alhmc.arrays import Array
from alhmc.inputs.law import Law
from alhmc.learning.conclusion import conclude
from alhmc.learning.design import Design
from alhmc.learning.knowledge import Knowledge
from alhmc.learning.loop import Loop
from alhmc.learning.requests import Requests, checked_latent, latent
from alhmc.learning.resuming import add_earlier_runs, restore, sufficient_result
from alhmc.learning.settings import Settings
from alhmc.models.call import system_value
from alhmc.models.problem import Problem
from alhmc.records.result import Result
from alhmc.study.options import Options
from alhmc.study.study import Study
from alhmc.study.threads import single_threaded


class Session:
    def __init__(self, subject: Problem | Law, settings: Settings, options: Options, name: str | None = None) -> None:
        options = replace(options, max_calls=settings.max_calls)
        self.study = study = Study(
            "active_learning", subject, settings.described(), options, fixed=("system",), name=name
        )
        try:
            with single_threaded():
                design = Design(study.space.dim, study.inputs.dim)
                self._known = Knowledge(study.space, settings, design, study.seed, study.events.warn)
                self._loop = Loop(self._known, study.events)
                has_new_runs = add_earlier_runs(study, self._known)
                self._requests = restore(study, self._known)
            self._result = None if has_new_runs else sufficient_result(study)
            if self._result is not None:
                study.finish(self._result)
                study.close()
        except BaseException:
            study.close()
            raise

    def ask(self) -> Array:
        remaining = int(self.study.evaluator.remaining)
        if self._result is None and not (remaining and len(self._requests.open)):
            self._advance()
        return self._requests.open[: remaining if self._result is None else 0]

    def tell(self, x: Array, responses: Array) -> None:
        study = self.study
        z = checked_latent("tell", study.space, x, study.inputs.names)
        if study.is_closed:
            raise ValueError(
                "tell: the study is finished or closed; to add runs, open it again with a smaller tolerance"
            )
        self._take(z, x, study.evaluator.record(x, responses))

    def result(self) -> Result:
        if len(self._known.design.z) and not self.study.is_closed:
            self.ask()
        if self._result is not None:
            return self._result
        with single_threaded():
            return conclude(self.study, self._known, None, None)

    def has_seen(self, x: Array, responses: Array) -> Array:
        """Which of these runs are in the design already, but for rounding."""
        return self._known.design.holds(latent(self.study.space, x), responses)

    def run_model(self, x: Array) -> None:
        self._take(latent(self.study.space, x), x, self.study.evaluator(x).responses)

    def _take(self, z: Array, x: Array, responses: Array) -> None:
        self._requests.tick_off(z, system_value(responses, self._known.settings.system))
        with single_threaded():
            self._known.observe(z, x, responses)

    def _advance(self) -> None:
        study, known = self.study, self._known
        if study.is_closed:
            raise ValueError("the study is closed; open it again with its workdir to go on")
        recorded, answers = len(study.events.history), self._requests.answers
        with single_threaded():
            step = self._loop.next_points(study.evaluator.calls)
            x = known.design.x[:0] if isinstance(step, str) else study.space.to_physical(step)
            self._requests = Requests(study.space, x)
            if study.journal is not None:
                history = study.events.history[recorded:]
                study.journal.note(
                    "round", calls=study.evaluator.calls, asked=x, memory=vars(known.memory), history=history
                )
            if not isinstance(step, str):
                return
            result = conclude(study, known, step, known.correction(answers))
        self._result = study.finish(result)
        study.close()
