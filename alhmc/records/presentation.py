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
        """Build a report as one self-contained HTML page, which opens with the verdict on the target.

        If the result comes from a study file, a target or characteristic values that are left out are taken from it.

        Parameters
        ----------
        path : str or path, optional
            A file to which the page is also written, in UTF-8.
        beta : float or dict, optional
            The target reliability index, or a dict of targets by mode.
        period : str or int, optional
            The reference period of the target, as for `meets`.
        characteristic : dict, optional
            Maps inputs to the quantile that is their characteristic value, or to "mean". The page then gives their
            partial factors.

        Returns
        -------
        str
            The HTML text of the page.
        """
        from alhmc.reporting.page import write_page

        return write_page(view_of(self), path, beta, period, characteristic)

    def _figure(self, name: str) -> "Figure":
        view = view_of(self)
        if (plot := view.own_plots().get(name)) is None:
            raise ValueError(f"this {view.title} result has no data for the {name.replace('_', '-')} figure")
        return plot.draw()
