"""This module leads from a result to its text, figures and page. No other file of `records` imports `reporting`.

The imports wait until they are needed, because `reporting` reads the results.
"""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from alhmc.reporting.presenters.view import View


def view_of(source: Any) -> "View":
    """Return what the presenter of this kind of result shows of it."""
    from alhmc.reporting import presenters

    return presenters.view_of(source)


def summary_html(source: Any) -> str:
    """Return the table that a notebook shows for a result."""
    from alhmc.reporting.page import render_summary

    return render_summary(view_of(source))


class Presented:
    """Every kind of result inherits its text and its page from this class."""

    def __str__(self) -> str:
        return view_of(self).text()

    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        beta: float | Mapping[str, float] | None = None,
        period: str | int | None = None,
        characteristic: Mapping[str, float | str] | None = None,
    ) -> str:
        """Return one self-contained HTML page, and also write it to `path` if one is given.

        The page opens with whether the target `beta`, for its reference `period`, is met. It has the partial factors
        on the `characteristic` values. Arguments that are left out are taken from the study file, if there was one.
        """
        from alhmc.reporting.page import write_page

        return write_page(view_of(self), path, beta, period, characteristic)

    def _figure(self, name: str) -> "Figure":
        view = view_of(self)
        if (plot := view.own_plots().get(name)) is None:
            raise ValueError(f"this {view.title} result has no data for the {name.replace('_', '-')} figure")
        return plot.draw()
