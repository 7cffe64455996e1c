"""Active learning as ask and tell, and as one call."""

from types import TracebackType
from typing import Any, Self

import numpy as np
from scipy.cluster.vq import vq

from alhmc.arrays import Array, from_json_record
from alhmc.checks import whole_number
from alhmc.estimators.result import Result
from alhmc.estimators.study import Study, Tracking, Workdir, checked_problem
from alhmc.estimators.threads import single_threaded
from alhmc.estimators.workdir import read_result
from alhmc.inputs.conversion import as_inputs
from alhmc.learning.conclusion import conclude
from alhmc.learning.design import Design
from alhmc.learning.loop import Loop, Memory
from alhmc.learning.settings import TOLERANCE, checked_runs, checked_settings
from alhmc.models.call import Runs, system_value
from alhmc.models.problem import Problem
from alhmc.samplers.kernel import Kernel

# A point that comes back rounded by a spreadsheet or a solver's input format is still the one asked for.
_ROUNDING = 0.05
_REPEAT = 1e-4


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
            self._design = Design(study.space.dim, inputs.dim)
            with single_threaded():
                self._loop = Loop(study.space, settings, self._design, study.events, study.seed)
            self._asked, self._answers = self._design.x, np.empty(0)
            self._open_rows = np.empty(0, dtype=bool)
            self._result: Result | None = None
            self._resume(settings.earlier_runs)
        except BaseException:
            study.close()
            raise

    @property
    def done(self) -> bool:
        """Whether nothing more is to be run."""
        return not len(self.ask())

    def ask(self) -> Array:
        """The (n, d) physical points to run next. Until they are told, the same ones are asked for again."""
        if not self._study.evaluator.remaining:
            self._open_rows[:] = False
        if not self._open_rows.any() and self._result is None:
            self._advance()
        return self._asked[self._open_rows][: int(self._study.evaluator.remaining)]

    def tell(self, x: Any, g: Any) -> None:
        """Report the limit state `g` at the points `x`: any of those asked for, or others. NaN is a failed run."""
        x, responses = checked_runs("tell", (x, g), self._study.inputs.dim)
        z = self._latent("tell", x)
        if self._study.is_closed:
            raise ValueError("tell: the study is finished or closed; open it again with its workdir to add runs")
        self._take(z, x, self._study.evaluator.record(x, responses))

    def result(self) -> Result:
        """The final result once `done` is True, and before that the estimate so far."""
        if len(self._design.z):
            self.ask()
        if self._result is not None:
            return self._result
        with single_threaded():
            return conclude(self._study, self._loop, None)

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
        design, z = self._design, self._latent("tell", x)
        if not len(design.z) or not len(z):
            return np.zeros(len(z), dtype=bool)
        nearest, distance = vq(z, design.z)
        # A failed run may be told again with its result.
        return np.asarray((distance < _REPEAT) & (design.ran[nearest] | np.isnan(responses).any(axis=1)))

    def _run_model(self) -> None:
        x = self.ask()
        self._take(self._study.space.to_latent(x), x, self._study.evaluator(x).responses)

    def _take(self, z: Array, x: Array, responses: Array) -> None:
        z = np.nan_to_num(z, posinf=8.3, neginf=-8.3)  # a point that was rounded onto a bound
        self._match(z, responses)
        with single_threaded():
            self._loop.observe(z, x, responses)
        self._result, self._loop.ending = None, None

    def _match(self, z: Array, responses: Array) -> None:
        """Tick off the asked points that these runs answer."""
        asked = (
            np.nan_to_num(self._study.space.to_latent(self._asked), posinf=8.3, neginf=-8.3)
            if self._open_rows.any()
            else z
        )
        for point, value in zip(z, system_value(responses, self._loop.settings.system), strict=True):
            rows = np.flatnonzero(self._open_rows)
            if len(rows):
                (nearest,), (distance,) = vq(point[None], asked[rows])
                if distance <= _ROUNDING * np.sqrt(len(point)):
                    self._open_rows[rows[nearest]], self._answers[rows[nearest]] = False, value

    def _advance(self) -> None:
        study, loop = self._study, self._loop
        recorded = len(study.events.history)
        with single_threaded():
            z = loop.next_points(study.evaluator.calls)
            if len(z):
                self._expect(study.space.to_physical(z))
            if study.journal is not None:
                records = study.events.history[recorded:]
                asked = self._asked[: len(z)]
                study.journal.note(
                    "round", calls=study.evaluator.calls, asked=asked, memory=vars(loop.memory), history=records
                )
            if len(z):
                return
            result = conclude(study, loop, loop.correction(self._answers))
        self._result = study.finish(result)
        study.close()

    def _expect(self, x: Array) -> None:
        self._asked, self._open_rows, self._answers = x, np.ones(len(x), dtype=bool), np.full(len(x), np.nan)

    def _latent(self, label: str, x: Array) -> Array:
        space = self._study.space
        with np.errstate(all="ignore"):
            z = np.nan_to_num(space.to_latent(x), nan=0.0, posinf=8.3, neginf=-8.3)
            scale = np.ptp(space.to_physical(np.outer([-1.0, 1.0], np.ones(space.dim))), axis=0)
            off = np.abs(space.to_physical(z) - x) > 1e-3 * scale + 1e-5 * np.abs(x)
        if off.any():
            row, column = np.argwhere(off)[0]
            name = self._study.inputs.names[column]
            raise ValueError(f"{label}: {name!r} cannot be {x[row, column]:g} under these inputs (point {row + 1})")
        return z

    def _resume(self, earlier: tuple[Array, Array] | None) -> None:
        study = self._study
        is_new = self._add_earlier_runs(earlier)
        if study.journal is None:
            return
        contents = study.journal.contents
        rounds = [note for note in contents.notes_of("round") if note["asked"] or note["history"]]
        for note in rounds:
            for record in note["history"]:
                study.events.step(from_json_record(record))
        x, responses = study.evaluator.take_stored(study.inputs.dim)
        z = np.nan_to_num(study.space.to_latent(x), posinf=8.3, neginf=-8.3)
        self._design.add(z, x, responses)
        ends = contents.notes_of("end")
        if (
            ends
            and not is_new
            and ends[-1]["calls"] == study.evaluator.calls
            and self._reuse_result(ends[-1]["settings"])
        ):
            return
        if rounds:
            last = rounds[-1]
            self._loop.memory = Memory(**last["memory"])
            if ends and ends[-1]["calls"] > last["calls"]:  # verified and finished, and now extended
                self._loop.memory.plan = None
            elif last["asked"] and (len(x) or not study.evaluator.calls):
                self._expect(np.array(last["asked"], dtype=float))
                since = {np.array(run["x"], dtype=float).tobytes() for run in contents.runs[last["calls"] :]}
                answered = np.array([point.tobytes() in since for point in x], dtype=bool)
                self._match(z[answered], responses[answered])

    def _add_earlier_runs(self, given: tuple[Array, Array] | None) -> bool:
        """Runs from before the study, which it neither counts nor repeats. Returns whether any is new to it."""
        study, journal = self._study, self._study.journal
        notes = [] if journal is None else journal.contents.notes_of("earlier")
        batches = [checked_runs("initial", (note["x"], note["g"]), study.inputs.dim) for note in notes]
        is_new = False
        if given is not None:
            known = {point.tobytes() for x, _ in batches for point in x}
            new = np.array([point.tobytes() not in known for point in given[0]])
            if is_new := bool(new.any()):
                batches.append((given[0][new], given[1][new]))
        for x, responses in batches:
            runs = Runs.checked(responses.copy())
            study.evaluator.check_modes(runs)
            if study.evaluator.on_error == "fail":
                runs.responses[list(runs.errors)] = -np.inf
            self._design.add(self._latent("initial", x), x, runs.responses)
        if is_new and journal is not None:
            journal.note("earlier", x=batches[-1][0], g=batches[-1][1])
        return is_new

    def _reuse_result(self, then: dict[str, Any]) -> bool:
        """Take the stored result if the present settings ask for nothing more than it gave."""
        study, now = self._study, self._study.settings
        try:
            result = None if study.workdir is None else read_result(study.workdir)
        except ValueError:  # the journal holds all that is needed to make it again
            return False
        if result is None or result.calls != study.evaluator.calls or now["on_error"] != then["on_error"]:
            return False
        if (now["verify"] or 0) > (then["verify"] or 0) or now["tolerance"] < then["tolerance"]:
            return False
        if not result.converged and (now["max_calls"] > then["max_calls"] or now["tolerance"] > then["tolerance"]):
            return False
        self._result = study.finish(result)
        study.close()
        return True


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
