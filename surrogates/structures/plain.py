"""The plain structure, against which all others compete."""

from surrogates.gp.form import Form
from surrogates.gp.regression import Regression
from surrogates.structures.components import Components
from surrogates.structures.structure import Observations


class Plain:
    """A `Structure` that is a single Gaussian process, with one length scale for each input."""

    complexity_penalty, is_presumed = 0.0, False

    def __init__(self, form: Form) -> None:
        self.form, self.regression = form, Regression(form)
        self.components: Components | None = None

    def suits(self, data: Observations) -> bool:
        return True

    def fit(self, data: Observations, is_selected: bool) -> None:
        self.components = Components([self.regression.fit(data.x, data.y, data.is_noisy)])
