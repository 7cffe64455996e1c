"""A formula of inputs and outputs that a decision reads: what is measured, or the probability of a find."""

from collections.abc import Iterable

import numpy as np

from alhmc.arrays import Array
from alhmc.models.limit_state.formula import Formula
from alhmc.models.limit_state.question import Question
from alhmc.models.runs import Names, Outputs

# A probability may leave the range from 0 to 1 by this much, through rounding.
_ROUNDING = 1e-9


class Quantity:
    def __init__(self, text: str, label: str, is_a_probability: bool = False) -> None:
        """`label` is the name of the argument that gave the formula."""
        self.text, self.label, self._is_a_probability = text, label, is_a_probability
        self._formula = Formula(text, label)
        #: The value that is subtracted in `question`. A surrogate's σ is that of the side towards this value.
        self.centre = 0.5 if is_a_probability else 0.0
        self.question = Question(f"(\n{text}\n) - {self.centre}", label=label)

    def outputs_beside(self, inputs: Iterable[str]) -> list[str]:
        """Return the names in the formula that are none of these inputs."""
        known = list(inputs)
        return [] if self.question.can_answer(known) else [one for one in self.question.required if one not in known]

    def check_variables(self, names: Iterable[str]) -> None:
        self._formula.check_variables(list(names))

    def centred(self, names: Names, x: Array, outputs: Outputs) -> Array:
        """Return the quantity less its `centre` at physical points, shape (n,)."""
        self.check_variables([*names, *outputs])
        with np.errstate(all="ignore"):
            values = self.question.margins(dict(zip(names, x.T, strict=True)) | outputs, len(x))[0]
        if values.shape[1] != 1:
            raise ValueError(f"{self.label}: {self.text!r} is an array; name one number of it, as with max or mean")
        return np.asarray(values[:, 0])

    def check(self, names: Names, x: Array, outputs: Outputs, g: Array | None = None) -> Array:
        """Return the quantity at physical points, shape (n,), and refuse values that it cannot have.

        If the margins `g` are given, a probability is checked only where the structure stands.
        """
        values = self.centred(names, x, outputs) + self.centre
        is_wrong = np.isnan(values)
        if self._is_a_probability:
            is_wrong |= np.abs(values - 0.5) > 0.5 + _ROUNDING
            is_wrong &= True if g is None else g > 0
        for row in np.flatnonzero(is_wrong)[:1]:
            known = dict(zip(names, x[row], strict=True)) | {name: y[row] for name, y in outputs.items()}
            used = [f"{name} = {known[name]:.6g}" for name in self.question.required if np.ndim(known[name]) == 0]
            wanted = "a probability from 0 to 1" if self._is_a_probability else "a number"
            where = f" where {', '.join(used)}" if used else ""
            raise ValueError(f"{self.label} must be {wanted}, but {self.text!r} is {values[row]:.6g}{where}")
        return values
