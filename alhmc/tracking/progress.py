"""This module shows a study's progress as a bar on standard error."""

import sys
from typing import Any

from alhmc.events import Listener, Record


def progress_listeners(progress: bool | None) -> list[Listener]:
    """Return a list with a bar if `progress` is True, or if it is None and standard error is a terminal."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    return [ProgressBar()] if progress or (progress is None and on_terminal) else []


class ProgressBar(Listener):
    _bar: Any = None

    def started(self, settings: Record) -> None:
        from tqdm import tqdm

        total = settings["max_calls"]
        layout = "{n}/{total} calls |{bar:12}| {elapsed}{postfix}" if total else "{n} calls {elapsed}{postfix}"
        self._bar = tqdm(total=total, bar_format=layout, file=sys.stderr, miniters=1)

    def called(self, calls: int) -> None:
        self._bar.update(calls - self._bar.n)

    def stepped(self, step: int, record: Record) -> None:
        text = f"Pf {record['pf']:.3e}" if "pf" in record else str(record.get("stage", ""))
        if "pf_lower" in record:
            text += f" [{record['pf_lower']:.2e}, {record['pf_upper']:.2e}]"
            text += f" at {record['value']:.5g}" if "value" in record else ""
        elif "probability" in record:
            text = f"level {record['level']}, probability {record['probability']:.1e}"
        self._bar.set_postfix_str(text)

    def closed(self) -> None:
        if self._bar is not None:
            self._bar.close()
