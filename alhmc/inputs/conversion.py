"""What is accepted as inputs, torch and OpenTURNS distributions included."""

import sys
from typing import Any

from alhmc.inputs.density import Density, JointDensity
from alhmc.inputs.foreign.conditional import law_of_openturns
from alhmc.inputs.kinds import is_openturns
from alhmc.inputs.law import Law
from alhmc.inputs.marginals import Inputs, Marginals
from alhmc.labels import is_labelled


def as_inputs(inputs: Any) -> Inputs | JointDensity:
    if isinstance(inputs, Inputs | JointDensity):
        return inputs
    if is_openturns(inputs):
        return inputs_around(law_of_openturns(inputs))
    if isinstance(inputs, dict | list | tuple) or is_labelled(inputs):
        return Inputs(inputs)
    torch = sys.modules.get("torch")  # whoever holds a torch distribution has imported torch
    if torch is not None and isinstance(inputs, torch.distributions.Distribution):
        from alhmc.inputs.foreign.from_torch import density_of_torch

        return density_of_torch(inputs)
    raise TypeError(f"inputs must be Inputs, a JointDensity, or a torch or OpenTURNS distribution, got {inputs!r}")


def inputs_around(law: Marginals) -> Inputs:
    inputs = Inputs.__new__(Inputs)
    inputs._law, inputs.names, inputs.dim = law, law.names, law.dim
    return inputs


def law_of_standard_normals(dim: int) -> Marginals:
    return Inputs.standard_normal(dim)._law


def law_of(inputs: Any) -> Law:
    return inputs if isinstance(inputs, Marginals | Density) else as_inputs(inputs)._law
