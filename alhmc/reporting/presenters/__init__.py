"""A presenter is a function that takes one kind of result and returns its `View`. This module chooses it."""

from collections.abc import Callable
from typing import Any

from alhmc.records.result import Result
from alhmc.reporting.presenters import curves, decisions, single
from alhmc.reporting.presenters.view import View

#: The key is the method of a single Pf, and the `FORMAT` of any other result.
PRESENTERS: dict[str, Callable[[Any], View]] = {
    "active_learning": single.active_learning,
    "subset_simulation": single.subset_simulation,
    "astpa": single.astpa,
    "monte_carlo": single.monte_carlo,
    "importance_sampling": single.importance_sampling,
    "form": single.form,
    "alhmc-sweep": curves.sweep,
    "alhmc-design": curves.design,
    "alhmc-lifetime": curves.lifetime,
    "alhmc-optimum": curves.optimum,
    "alhmc-inspections": decisions.plan,
    "alhmc-value": decisions.value,
}


def view_of(source: Any) -> View:
    """Present a result. A Pf by a method that alhmc does not know is shown without any claim about that method."""
    return (
        PRESENTERS.get(source.method, single.one_pf)(source)
        if isinstance(source, Result)
        else PRESENTERS[source.FORMAT](source)
    )
