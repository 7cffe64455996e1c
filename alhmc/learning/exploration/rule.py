"""The exploration rule, through which every search for a missed mode gets its runs."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from alhmc.learning.checkpoint import stored
from alhmc.learning.protocols import ModeSearch, Needed, Request, Step
from alhmc.learning.state import Progress


@dataclass
class Exploration:
    """Gives runs to the first search that asks for any, within the batch size, `max_calls` and its own budget.

    Most searches end when they have covered their ground. Those that could go on for ever share one budget.
    """

    #: The runs that open-ended searches have made. The count starts again when the first failure is found.
    spent: int = stored("explored", 0)
    has_found_failure: bool = stored("explored_since_failure", False)

    def by(self, *searches: ModeSearch[Needed]) -> Callable[[Needed], Step | None]:
        """Return the acquisition rule that asks these searches in turn."""
        return functools.partial(self._propose, searches)

    def _propose(self, searches: Sequence[ModeSearch[Needed]], state: Needed) -> Step | None:
        if state.design.has_failure and not self.has_found_failure:
            self.spent, self.has_found_failure = 0, True
        for search in searches:
            if (lead := search(state)) is None:
                continue
            count = min(state.count, self._budget(state) - self.spent) if lead.is_open_ended else state.count
            if count <= 0 and lead.if_refused is not None:
                return lead.if_refused
            if count > 0 and len(points := lead.points(count)):
                if lead.is_open_ended:
                    self.spent += len(points)
                return Request(lead.stage, points)
        return None

    def _budget(self, state: Progress) -> int:
        """Return the limit on `spent`. It is larger while a crash region is unknown, and largest before any failure."""
        if not self.has_found_failure:
            return 2 * state.patience
        return state.patience if len(state.design.crashes) else state.patience // 2
