"""The one stream of events that feeds the history, the progress bar and MLflow."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

Record = dict[str, Any]


class Listener:
    """Hears what a study does. Override the events of interest."""

    def started(self, settings: Record) -> None:
        """The study begins or resumes."""

    def called(self, calls: int) -> None:
        """The exact model has now run `calls` times."""

    def stepped(self, step: int, record: Record) -> None:
        """An iteration or level is complete."""

    def warned(self, message: str, lasting: bool) -> None:
        """There is a new warning. A lasting one also holds for later questions put to the same runs."""

    def finished(self, present: Callable[[], Any], verdict: Any) -> None:
        """The study has its result, whose view `present` returns. `verdict` is None unless there is a target."""

    def closed(self) -> None:
        """The study is over, with a result or without."""


class Events:
    """Keeps the history and passes each event on to the listeners."""

    def __init__(self) -> None:
        self.listeners: list[Listener] = []
        self.history: list[Record] = []
        self.warnings: list[str] = []
        self._alerted: set[str] = set()

    def called(self, calls: int) -> None:
        for listener in self.listeners:
            listener.called(calls)

    def step(self, record: Record) -> None:
        self.history.append(record)
        for listener in self.listeners:
            listener.stepped(len(self.history) - 1, record)

    def alert(self, message: str, lasting: bool = False) -> None:
        """A warning that cannot wait for the result."""
        if message not in self._alerted:
            self._alerted.add(message)
            self.warn(message, lasting)
            with contextlib.suppress(UserWarning):  # warnings as errors must not cost the study
                warnings.warn(message, stacklevel=2)

    def warn(self, message: str, lasting: bool = False) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            for listener in self.listeners:
                listener.warned(message, lasting)
