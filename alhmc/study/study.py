"""What surrounds every method: seed, evaluator, journal, listeners, and the making of the result."""

import functools
import platform
import secrets
from importlib import metadata
from types import TracebackType
from typing import Any, Self

import numpy as np
import torch

from alhmc import __version__
from alhmc.arrays import Array, to_json_value
from alhmc.events import Events
from alhmc.inputs.conversion import law_of
from alhmc.inputs.law import Law
from alhmc.models.dispatch import Dispatcher
from alhmc.models.errors import ModelError
from alhmc.models.problem import Problem, identity_of
from alhmc.records.diagnosis import Failures
from alhmc.records.journal import Journal
from alhmc.records.result import Result, attach_evidence, figure_names
from alhmc.records.workdir import check_same_study, write_result
from alhmc.samplers.density_space import DEFAULT_THINNING, space_of
from alhmc.study.evaluator import Evaluator
from alhmc.study.options import Options
from alhmc.tracking.progress import progress_listeners
from alhmc.tracking.tracker import Tracker


def checked_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an alhmc.Problem, got {problem!r}")
    return problem


@functools.cache
def _versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("numpy", "scipy", "torch", "gpytorch", "scikit-learn")}
    return {"alhmc": __version__, "python": platform.python_version(), **packages}


class Study:
    """One study from its first call to its result. Leaving the `with` block releases all that it holds.

    `fixed` are the settings that a resumed study cannot change, because its runs are found again by replay.
    """

    def __init__(
        self,
        method: str,
        subject: Problem | Law,
        settings: dict[str, Any],
        options: Options,
        *,
        fixed: tuple[str, ...] = (),
        name: str | None = None,
    ) -> None:
        problem = subject if isinstance(subject, Problem) else None
        self.inputs = law_of(subject.inputs) if isinstance(subject, Problem) else subject
        self.method, self.name = method, problem.name if problem else name
        self.is_closed, self.workdir = False, options.workdir
        self.settings = to_json_value({**settings, "max_calls": options.max_calls, "on_error": options.on_error})
        self.events, self._description = Events(), self.inputs.description
        self.events.listeners += progress_listeners(options.progress)
        self._dispatcher = (
            None if problem is None else Dispatcher(problem, options.executor, options.workers, self.workdir)
        )
        self.journal = None if self.workdir is None else Journal(self.workdir)
        try:
            header = {"method": method, "seed": options.seed, **{key: settings[key] for key in fixed}}
            self.seed = self._choose_seed(header, problem)
            thinning = settings.get("thinning", DEFAULT_THINNING)
            self.space = space_of(self.inputs, np.random.default_rng([self.seed, 0]), thinning)
            self.events.warnings += self.space.warnings
            self.evaluator = Evaluator(self._dispatcher, self.events, options.max_calls, options.on_error, self.journal)
            self._announce(header, problem, options.tracking)
        except BaseException:
            self.close()
            raise

    def _choose_seed(self, header: dict[str, Any], problem: Problem | None) -> int:
        if self.journal is None or self.journal.contents.header is None:
            return secrets.randbelow(2**31) if header["seed"] is None else int(header["seed"])
        model = None if problem is None else identity_of(problem)
        self.events.warnings += check_same_study(self.journal, {**header, "inputs": self._description}, model)
        return int(self.journal.contents.header["seed"])

    def _announce(self, header: dict[str, Any], problem: Problem | None, tracking: bool | str) -> None:
        if self.journal is not None:
            if self.journal.contents.header is None:
                self.journal.begin({**header, "seed": self.seed, "inputs": self._description})
            model = None if problem is None else identity_of(problem)
            self.journal.note(
                "start", calls=self.evaluator.calls, settings=self.settings, model=model, alhmc=__version__
            )
        if tracking:
            self.events.listeners.append(Tracker(tracking, self._tracking_key(), self.events))
        described = {"method": self.method, "problem": self.name, "seed": self.seed, "dim": self.inputs.dim}
        for listener in self.events.listeners:
            listener.started({**described, **self.settings})
        self.events.called(self.evaluator.calls)

    def _tracking_key(self) -> str | None:
        """A name under which a resumed study finds its MLflow run, even one made just before a kill."""
        if self.journal is None:
            return None
        if not self.journal.contents.notes_of("tracking"):
            self.journal.note("tracking", key=secrets.token_hex(16))
        return str(self.journal.contents.notes_of("tracking")[0]["key"])

    def failures(self, z: Array, effective_size: float, responses: Array | None = None) -> Failures | None:
        """The evidence of how the structure fails, from equally weighted latent samples in random order."""
        if not len(z):
            return None
        keep = min(max(200_000 // z.shape[1], 300), 4000)
        z, space = z[:keep], self.space
        log_density = None if space.is_normal else space.log_density(torch.from_numpy(z)).numpy()
        responses = None if responses is None else responses[:keep]
        size = min(effective_size, len(z))
        return Failures(space.to_physical(z), z, space.scores(z), log_density, responses, size, space.to_physical)

    def result(
        self,
        *,
        failures: Failures | None,
        converged: bool,
        stop_reason: str,
        warnings: list[str],
        grids: dict[str, Array] | None = None,
        **fields: Any,
    ) -> Result:
        evaluator = self.evaluator
        if converged and not self.space.trusted:
            converged, stop_reason = False, "the inputs could not be sampled reliably"
        if evaluator.failed_calls:
            treatment = "counted as failure" if evaluator.on_error == "fail" else "allowed for in the interval"
            first = evaluator.failed_runs[0]["error"].splitlines()[0]
            warnings = [*warnings, f"{evaluator.failed_calls} runs failed and are {treatment}. The first: {first}"]
        result = Result(
            method=self.method,
            name=self.name,
            seed=self.seed,
            settings=self.settings,
            versions=dict(_versions()),
            inputs=self._description,
            calls=evaluator.calls,
            failed_calls=evaluator.failed_calls,
            failed_runs=list(evaluator.failed_runs),
            history=list(self.events.history),
            converged=bool(converged),
            stop_reason=stop_reason,
            warnings=[*warnings, *self.events.warnings],
            failure_samples=np.empty((0, self.inputs.dim)) if failures is None else failures.x,
            **fields,
        )
        attach_evidence(result, failures, grids)
        return result

    def finish(self, result: Result) -> Result:
        """Store the result, then tell the listeners, so that none of them can cost it."""
        if self.journal is not None:
            write_result(self.journal.workdir, result)
            self.journal.note("end", calls=result.calls, settings=self.settings)
        for listener in self.events.listeners:
            listener.finished(result, figure_names(result))
        result.warnings += [warning for warning in self.events.warnings if warning not in result.warnings]
        return result

    def close(self) -> None:
        self.is_closed = True
        try:
            if self._dispatcher is not None:
                self._dispatcher.close()
            listeners, self.events.listeners = self.events.listeners, []
            for listener in listeners:
                listener.closed()
        finally:
            if self.journal is not None:
                self.journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        self.close()
        if error is not None and self.workdir is not None:
            error.add_note(
                f"{self.evaluator.calls} finished runs are kept in {self.workdir}. Run the same study again to go on."
            )
        elif isinstance(error, KeyboardInterrupt | ModelError):
            error.add_note("With workdir=, every finished run is kept and running the study again goes on from there.")
