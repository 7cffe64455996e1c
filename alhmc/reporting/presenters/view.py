"""A view holds all that the text, the figures, the page and MLflow show of one result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from alhmc.records.result import Result
from alhmc.records.targets import Target
from alhmc.records.verdict import Source, stored_target
from alhmc.reporting.text import Rows, summary_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plot(NamedTuple):
    """A plot is drawn on demand, so that printing a result does not load matplotlib."""

    #: The name of a function in `figures`, and the arguments that it takes.
    function: str
    arguments: tuple[Any, ...]
    caption: str

    def draw(self) -> "Figure":
        from alhmc.reporting import figures

        return getattr(figures, self.function)(*self.arguments)


@dataclass(frozen=True, kw_only=True)
class View:
    """A presenter fills in this content. A field is a function if it is costly and the text does not need it."""

    source: Source
    #: The words that follow the problem's name, and the labelled rows that follow the verdict.
    title: str
    rows: Rows
    #: The lines of a table under the printed rows.
    lines: Sequence[str] = ()
    #: Takes the system's target β or None, and returns the figures of the result's own methods by name.
    plots: Callable[[float | None], dict[str, Plot]]

    #: The template of the page, which extends base.html, and its own values. These replace the page's defaults.
    template: str
    page: dict[str, Any]
    #: The figures that only the page has.
    further_plots: dict[str, Plot] = field(default_factory=dict)
    #: The results whose modes the page shows, each after its values of the parameters.
    cases: list[tuple[dict[str, Any], Result]]
    #: Whether a target applies to the design points of the cases, and whether these were found on the exact model.
    target_applies: bool = True
    on_exact_model: bool = False
    #: Returns what the method checked, and what it did not.
    checked: Callable[[], tuple[list[str], list[str]]]
    #: The names of the columns that may follow the inputs in the table of runs.
    further_columns: Sequence[str] = ()

    #: Returns the final numbers for MLflow. A key that holds a user's name is a tuple (prefix, name, suffix).
    metrics: Callable[[], dict[Any, Any]] = dict
    #: The numbers that MLflow draws as curves, each set after its step, and the texts that it keeps.
    series: Sequence[tuple[int, dict[str, Any]]] = ()
    tags: dict[str, str] = field(default_factory=dict)

    @property
    def result(self) -> Result:
        """Return the single result whose inputs and settings stand for the whole study."""
        return self.cases[0][1]

    def text(self) -> str:
        """Return what `print` shows."""
        title = f"{self.source.name}: {self.title}" if self.source.name else self.title
        rows = [f"  {label:<14}{text}" for label, text in summary_rows(self.source, self.rows)]
        return "\n".join([title, *rows, *self.lines, *(f"  warning: {warning}" for warning in self.source.warnings)])

    def own_plots(self) -> dict[str, Plot]:
        """Return the figures of the result's own methods, for its stored target."""
        return self.plots(system_beta(stored_target(self.source)))


def system_beta(target: Target | None) -> float | None:
    """Return the target β of the whole system, if there is one."""
    return None if target is None else target.by_mode.get(None)
