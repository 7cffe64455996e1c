"""The one way to the exact model: it counts, budgets, journals, dispatches and handles failed runs."""

import math
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.events import Events
from alhmc.models.call import Runs
from alhmc.models.dispatch import Dispatcher
from alhmc.models.errors import BudgetExhausted, ModelError
from alhmc.records.journal import Journal, as_runs

_HOPELESS_AFTER = 8
_FAILED_RUNS_KEPT = 200


class Evaluator:
    """Gives the model's responses at physical points. A failed run is NaN, or -inf with on_error="fail".

    Without a dispatcher it only records results that the user computed.
    """

    def __init__(
        self,
        dispatcher: Dispatcher | None,
        events: Events,
        max_calls: int | None,
        on_error: str,
        journal: Journal | None,
    ) -> None:
        self.max_calls, self.on_error = max_calls, on_error
        self.calls = self.failed_calls = 0
        self.failed_runs: list[dict[str, Any]] = []
        self.modes: int | None = None
        self._dispatcher, self._events, self._journal = dispatcher, events, journal
        self._stored: dict[bytes, list[Runs]] = {}
        self._stored_calls = self._failures_before_start = 0
        if journal is not None:
            self._load(journal.contents.runs)

    @property
    def remaining(self) -> float:
        return math.inf if self.max_calls is None else max(self.max_calls - self.calls, 0)

    @property
    def position(self) -> int:
        """The calls so far, less those of the journal that a resumed study has not come to yet."""
        return self.calls - self._stored_calls

    @property
    def room(self) -> float:
        """The calls left as seen from `position`, so that a resumed study decides as it did the first time."""
        return math.inf if self.max_calls is None else max(self.max_calls - self.position, 0)

    def __call__(self, x: Array, with_gradient: bool = False) -> Runs:
        """Run the (n, d) points `x`, or none of them if the budget does not hold them all."""
        assert self._dispatcher is not None
        known = self._look_up(x) if self._stored else {}
        if len(x) - len(known) > self.remaining:
            raise BudgetExhausted
        parts = [(np.array([row]), self._stored[key].pop(0)) for row, key in known.items()]
        self._stored_calls -= len(known)
        new = np.delete(np.arange(len(x)), list(known)) if known else None
        points = x if new is None else x[new]

        def receive(rows: Array, runs: Runs) -> None:
            self._book(points if len(rows) == len(points) else points[rows], runs)
            parts.append((rows if new is None else new[rows], runs))
            self._stop_if_needed(runs)

        if len(points):
            self._dispatcher.run(points, with_gradient, receive)
            if self._journal is not None and len(points) > 1:
                self._journal.sync()
        return self._assemble(parts, x.shape)

    def record(self, x: Array, responses: Array) -> Array:
        """Book results that were computed elsewhere."""
        runs = Runs.checked(responses)
        self.check_modes(runs)
        self._book(x, runs)
        if runs.errors and self.on_error == "raise":
            self._stop_if_needed(runs)
        return self._assemble([(np.arange(len(x)), runs)], x.shape).responses

    def take_stored(self, dim: int) -> tuple[Array, Array]:
        """All points and responses of the journal, for a method that learns from them in any order."""
        stored = [(np.frombuffer(key), runs) for key, repeats in self._stored.items() for runs in repeats]
        self._stored, self._stored_calls = {}, 0
        x = np.array([point for point, _ in stored]).reshape(-1, dim)
        parts = [(np.array([row]), runs) for row, (_, runs) in enumerate(stored)]
        return x, self._assemble(parts, x.shape).responses

    def check_modes(self, runs: Runs) -> None:
        if len(runs.errors) == len(runs.responses):
            return
        modes = runs.responses.shape[1]
        if self.modes not in (None, modes):
            raise ValueError(f"limit_state returned {modes} values for a point, but {self.modes} for earlier ones")
        self.modes = modes

    def _load(self, records: list[dict[str, Any]]) -> None:
        # Failures that stopped the study are run again: the user has had the chance to mend their cause.
        run_again = self.on_error == "raise" or all("error" in record for record in records)
        for record in records:
            x, runs = np.array([record["x"]], dtype=float), as_runs(record)
            self.check_modes(runs)
            self._count(x, runs)
            if not (runs.errors and run_again):
                repeats = self._stored.setdefault(x.tobytes(), [])
                repeats[:] = [*(earlier for earlier in repeats if not earlier.errors), runs]
        self._stored_calls = sum(map(len, self._stored.values()))
        self._failures_before_start = self.failed_calls

    def _look_up(self, x: Array) -> dict[int, bytes]:
        found, taken = {}, dict[bytes, int]()
        for row, point in enumerate(x):
            key = point.tobytes()
            if taken.get(key, 0) < len(self._stored.get(key, ())):
                found[row], taken[key] = key, taken.get(key, 0) + 1
        return found

    def _book(self, x: Array, runs: Runs) -> None:
        self.check_modes(runs)
        if self._journal is not None:
            self._journal.add_runs(self.calls + 1, x, runs)
        self._count(x, runs)
        self._events.called(self.calls)

    def _count(self, x: Array, runs: Runs) -> None:
        for row, error in runs.errors.items():
            if len(self.failed_runs) < _FAILED_RUNS_KEPT:
                self.failed_runs.append({"run": self.calls + row + 1, "x": x[row].tolist(), "error": error})
        self.calls += len(x)
        self.failed_calls += len(runs.errors)

    def _stop_if_needed(self, runs: Runs) -> None:
        if not runs.errors:
            return
        error = next(iter(runs.errors.values()))
        if self.on_error == "raise":
            raise ModelError(f"a run failed and on_error is 'raise': {error}")
        hopeless = self.failed_calls - self._failures_before_start >= _HOPELESS_AFTER or not self.remaining
        if self.modes is None and hopeless:
            raise ModelError(f"the model failed on all of its first {self.calls} runs. The last: {error}")

    def _assemble(self, parts: list[tuple[Array, Runs]], shape: tuple[int, ...]) -> Runs:
        if len(parts) == 1 and not parts[0][1].errors:
            return parts[0][1]
        whole = Runs(np.full((shape[0], self.modes or 1), np.nan))
        for rows, runs in parts:
            if len(runs.errors) < len(rows):
                whole.responses[rows] = runs.responses
            if runs.gradients is not None:
                if whole.gradients is None:
                    whole.gradients = np.zeros(shape)
                whole.gradients[rows] = runs.gradients
            whole.errors.update({int(rows[row]): error for row, error in runs.errors.items()})
        if self.on_error == "fail":
            whole.responses[list(whole.errors)] = -np.inf
        return whole


class RetryPolicy:
    """Tells sporadic crashes from regions where the solver cannot run, by trying again just beside a crash."""

    ATTEMPTS = 8

    def __init__(self, succeeded: int = 0, failed: int = 0) -> None:
        self.succeeded, self.failed = succeeded, failed

    @property
    def allowance(self) -> int:
        """How many more retries may fail before crashes are taken to belong to their place."""
        return max(4 + self.succeeded - self.failed, 0)
