"""Active learning as ask and tell, and as one call."""

from types import TracebackType
from typing import Any, Self

from alhmc.arrays import Array
from alhmc.checks import whole_number
from alhmc.inputs.conversion import as_inputs
from alhmc.learning.conclusion import conclude
from alhmc.learning.design import Design
from alhmc.learning.knowledge import Knowledge
from alhmc.learning.loop import Loop
from alhmc.learning.requests import Requests, checked_latent, latent
from alhmc.learning.resuming import add_earlier_runs, restore, sufficient_result
from alhmc.learning.settings import TOLERANCE, checked_runs, checked_settings
from alhmc.models.call import system_value
from alhmc.models.problem import Problem
from alhmc.records.result import Result
from alhmc.samplers.kernel import Kernel
from alhmc.study.study import Study, Tracking, Workdir, checked_problem
from alhmc.study.threads import single_threaded


class ActiveLearner:
    """The active-learning loop turned inside out, for a model that you run yourself.

    `ask()` gives the next points, `tell(x, g)` takes their results, and when `done` is True `result()` is final.
    The options are those of `active_learning`; `system` and `name` are those of a Problem.
    With a `workdir`, call `close()` or use a `with` block to let another process go on with the study.
    """

    def __init__(
        self,
        inputs: Any,
        *,
        system: str = "series",
        name: str | None = None,
        tolerance: float = TOLERANCE,
        initial: Any = None,
        batch_size: int = 1,
        criterion: str = "impact",
        surrogate: Any = None,
        kernel: str | Kernel = "rs-hmc",
        verify: int | None = None,
        seed: int | None = None,
        max_calls: int | None = None,
        workdir: Workdir = None,
        on_error: str = "bound",
        tracking: Tracking = False,
        progress: bool | None = None,
    ) -> None:
        options = {key: value for key, value in locals().items() if key not in ("self", "inputs")}
        self._open(as_inputs(inputs), options)

    def _open(self, subject: Any, options: dict[str, Any]) -> None:
        inputs = subject.inputs if isinstance(subject, Problem) else subject
        shared = ("name", "seed", "workdir", "on_error", "tracking", "progress", "executor", "workers")
        settings = checked_settings(inputs, **{key: value for key, value in options.items() if key not in shared})
        study_options = {key: value for key, value in options.items() if key in shared}
        self._study = study = Study(
            "active_learning",
            subject,
            settings.described(),
            fixed=("system",),
            max_calls=settings.max_calls,
            **study_options,
        )
        try:
            with single_threaded():
                design = Design(study.space.dim, inputs.dim)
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

    @property
    def done(self) -> bool:
        """Whether nothing more is to be run."""
        return not len(self.ask())

    def ask(self) -> Array:
        """The (n, d) physical points to run next. Until they are told, the same ones are asked for again."""
        remaining = int(self._study.evaluator.remaining)
        if self._result is None and not (remaining and len(self._requests.open)):
            self._advance()
        return self._requests.open[: remaining if self._result is None else 0]

    def tell(self, x: Any, g: Any) -> None:
        """Report the limit state `g` at the points `x`: any of those asked for, or others. NaN is a failed run."""
        study = self._study
        x, responses = checked_runs("tell", (x, g), study.inputs.dim)
        z = checked_latent("tell", study.space, x, study.inputs.names)
        if study.is_closed:
            raise ValueError(
                "tell: the study is finished or closed; to add runs, open it again with a smaller tolerance"
            )
        self._take(z, x, study.evaluator.record(x, responses))

    def result(self) -> Result:
        """The final result once `done` is True, and before that the estimate so far."""
        if len(self._known.design.z) and not self._study.is_closed:
            self.ask()
        if self._result is not None:
            return self._result
        with single_threaded():
            return conclude(self._study, self._known, None, None)

    def close(self) -> None:
        """Release the workdir and end the tracking. It happens by itself when the study is done."""
        self._study.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._study.__exit__(kind, error, trace)

    def _has_seen(self, x: Array, responses: Array) -> Array:
        """Which of these runs are in the design already, but for rounding."""
        return self._known.design.holds(latent(self._study.space, x), responses)

    def _run_model(self) -> None:
        x = self.ask()
        self._take(latent(self._study.space, x), x, self._study.evaluator(x).responses)

    def _take(self, z: Array, x: Array, responses: Array) -> None:
        self._requests.tick_off(z, system_value(responses, self._known.settings.system))
        with single_threaded():
            self._known.observe(z, x, responses)

    def _advance(self) -> None:
        study, known = self._study, self._known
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


def active_learning(
    problem: Problem,
    *,
    tolerance: float = TOLERANCE,
    initial: Any = None,
    batch_size: int | None = None,
    criterion: str = "impact",
    surrogate: Any = None,
    kernel: str | Kernel = "rs-hmc",
    verify: int | None = None,
    seed: int | None = None,
    max_calls: int | None = None,
    executor: Any = None,
    workers: int | None = None,
    workdir: Workdir = None,
    on_error: str = "bound",
    tracking: Tracking = False,
    progress: bool | None = None,
) -> Result:
    """Estimate the failure probability on a surrogate, running the model only where that teaches most.

    tolerance: the study ends when (P⁺ - P⁻) / P⁰ is under this twice running and no probe is left.
    initial: the size of the initial design, or `(x, g)` of earlier runs, which are not counted as calls.
    batch_size: the points asked for in each round; by default 1, or `workers`.
    criterion: "impact" (the doubt that a run removes from the whole estimate), "u" or "eff".
    surrogate: a `surrogates.Surrogate` or a scikit-learn regressor; by default `surrogates.GaussianProcess`.
    kernel: the kernel of subset simulation on the surrogate.
    verify: exact runs, within `max_calls`, that measure and remove the surrogate's bias at the end.
        By default the remaining calls are used so if the bounds will not close; 0 turns that off.
    max_calls: by default 300, or 2·d + 200 for more than 50 inputs.
    """
    options = {key: value for key, value in locals().items() if key != "problem"}
    if batch_size is None:
        options["batch_size"] = 1 if workers is None else whole_number("workers", workers)
    learner = ActiveLearner.__new__(ActiveLearner)
    learner._open(checked_problem(problem), {**options, "system": problem.system})
    with learner:
        while not learner.done:
            learner._run_model()
        return learner.result()
