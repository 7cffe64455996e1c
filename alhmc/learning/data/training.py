"""The runs that a surrogate is fitted to."""

from dataclasses import dataclass

import numpy as np

from alhmc.arrays import Array
from alhmc.models.runs import Outputs


@dataclass(frozen=True, eq=False)
class Training:
    z: Array
    responses: Array
    outputs: list[Outputs | None]
    #: dg/dz of the system, with a row of NaN where there is none, and a column of NaN for each parameter of a family.
    gradients: Array
    is_noisy: bool
    #: Whether the bounds were closed before the latest of these runs.
    is_settled: bool

    def subset(self, rows: Array) -> "Training":
        outputs = [self.outputs[row] for row in np.arange(len(self.z))[rows]]
        return Training(
            self.z[rows], self.responses[rows], outputs, self.gradients[rows], self.is_noisy, self.is_settled
        )
