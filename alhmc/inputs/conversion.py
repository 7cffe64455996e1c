"""What is accepted as inputs, torch and OpenTURNS distributions included."""

import copy
import sys
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.inputs.conditional import law_of_openturns
from alhmc.inputs.density import Density, JointDensity
from alhmc.inputs.kinds import is_openturns
from alhmc.inputs.law import Law
from alhmc.inputs.marginals import Inputs, Marginals
from alhmc.labels import text_labels


def as_inputs(inputs: Any) -> Inputs | JointDensity:
    if isinstance(inputs, Inputs | JointDensity):
        return inputs
    if is_openturns(inputs):
        return _around(law_of_openturns(inputs))
    if isinstance(inputs, dict | list | tuple) or text_labels(inputs, "index") is not None:
        return Inputs(inputs)
    torch = sys.modules.get("torch")  # whoever holds a torch distribution has imported torch
    if torch is not None and isinstance(inputs, torch.distributions.Distribution):
        return _from_torch(inputs)
    raise TypeError(f"inputs must be Inputs, a JointDensity, or a torch or OpenTURNS distribution, got {inputs!r}")


def _around(law: Marginals) -> Inputs:
    inputs = Inputs.__new__(Inputs)
    inputs._law, inputs.names, inputs.dim = law, law.names, law.dim
    return inputs


def law_of(inputs: Any) -> Law:
    return inputs if isinstance(inputs, Marginals | Density) else as_inputs(inputs)._law


def _from_torch(original: Any) -> JointDensity:
    import torch

    distribution = _in_float64(original, {})
    shape = distribution.batch_shape + distribution.event_shape
    if len(shape) > 1:
        raise ValueError(f"inputs: a torch distribution must draw vectors, this one draws shape {tuple(shape)}")
    dim = shape[0] if shape else 1
    support = distribution.support
    if support.is_discrete:
        raise TypeError(
            "inputs: the torch distribution is discrete; give discrete variables to Inputs, as scipy distributions"
        )
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    if support.event_dim:
        raise ValueError(f"inputs: the support of the torch distribution must be a box, got {support}")

    def limit(name: str, default: float, widest: Any) -> Array:
        values = np.asarray(getattr(support, name, default), dtype=float)
        per_variable = values.ndim and shape and values.shape[-1] == dim
        return widest(values.reshape(-1, dim), axis=0) if per_variable else np.full(dim, widest(values))

    def log_prob(x: Any) -> Any:
        return distribution.log_prob(x if shape else x[:, 0]).reshape(len(x), -1).sum(1)

    def sample(n: int, rng: np.random.Generator) -> Array:
        with torch.random.fork_rng(devices=[]):  # torch distributions draw only from the global generator
            torch.default_generator.manual_seed(int(rng.integers(2**63)))
            return distribution.sample((n,)).reshape(n, dim).numpy()

    bounds = np.column_stack([limit("lower_bound", -np.inf, np.min), limit("upper_bound", np.inf, np.max)])
    return JointDensity(log_prob, dim, sample=sample, bounds=bounds)


def _in_float64(value: Any, seen: dict[int, Any]) -> Any:
    """A copy with float64 parameters that does not raise on a point outside its support."""
    import torch

    if isinstance(value, torch.Tensor):
        return value.detach().double() if value.is_floating_point() else value
    if type(value) in (list, tuple):
        return type(value)(_in_float64(item, seen) for item in value)
    if not isinstance(value, torch.distributions.Distribution | torch.distributions.Transform):
        return value
    if id(value) not in seen:
        seen[id(value)] = twin = copy.copy(value)
        vars(twin).update({key: _in_float64(item, seen) for key, item in vars(twin).items()})
        vars(twin)["_validate_args"] = False
    return seen[id(value)]
