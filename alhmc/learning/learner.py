"""Active learning as ask and tell, and as one call."""

from types import TracebackType
from typing import Any, Self

from alhmc.arrays import Array
from alhmc.inputs.conversion import law_of
from alhmc.learning.session import Session
from alhmc.learning.settings import TOLERANCE, checked_runs, checked_settings
from alhmc.models.problem import Problem
from alhmc.records.result import Result
from alhmc.samplers.kernel import Kernel
from alhmc.study.options import Tracking, Workdir, checked_options
from alhmc.study.study import checked_problem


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
        law = law_of(inputs)
        settings = checked_settings(
            law,
            max_calls=max_calls,
            tolerance=tolerance,
            initial=initial,
            batch_size=batch_size,
            criterion=criterion,
            surrogate=surrogate,
            kernel=kernel,
            verify=verify,
            system=system,
        )
        options = checked_options(
            seed=seed,
            max_calls=max_calls,
            workdir=workdir,
            on_error=on_error,
            tracking=tracking,
            progress=progress,
        )
        self._session = Session(law, settings, options, name)

    @property
    def done(self) -> bool:
        """Whether nothing more is to be run."""
        return not len(self.ask())

    def ask(self) -> Array:
        """The (n, d) physical points to run next. Until they are told, the same ones are asked for again."""
        return self._session.ask()

    def tell(self, x: Any, g: Any) -> None:
        """Report the limit state `g` at the points `x`: any of those asked for, or others. NaN is a failed run."""
        self._session.tell(*checked_runs("tell", (x, g), self._session.study.inputs.dim))

    def result(self) -> Result:
        """The final result once `done` is True, and before that the estimate so far."""
        return self._session.result()

    def close(self) -> None:
        """Release the workdir and end the tracking. It happens by itself when the study is done."""
        self._session.study.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._session.study.__exit__(kind, error, trace)


def session_of(learner: ActiveLearner) -> Session:
    return learner._session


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
    options = checked_options(
        seed=seed,
        max_calls=max_calls,
        executor=executor,
        workers=workers,
        workdir=workdir,
        on_error=on_error,
        tracking=tracking,
        progress=progress,
    )
    if batch_size is None:
        batch_size = options.workers or 1
    settings = checked_settings(
        law_of(checked_problem(problem).inputs),
        max_calls=max_calls,
        tolerance=tolerance,
        initial=initial,
        batch_size=batch_size,
        criterion=criterion,
        surrogate=surrogate,
        kernel=kernel,
        verify=verify,
        system=problem.system,
    )
    session = Session(problem, settings, options)
    with session.study:
        while len(x := session.ask()):
            session.run_model(x)
        return session.result()
