"""A torch distribution as a joint density. This module is imported only by someone who holds one."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import distributions

from alhmc.arrays import Array
from alhmc.inputs.density import JointDensity
from alhmc.inputs.foreign.own_samples import check_density


def density_of_torch(original: Any) -> JointDensity:
    distribution = _in_float64(original, {})
    shape = distribution.batch_shape + distribution.event_shape
    if len(shape) > 1:
        raise ValueError(f"inputs: a torch distribution must draw vectors, this one draws shape {tuple(shape)}")
    if distribution.support.is_discrete:
        raise TypeError(
            "inputs: the torch distribution is discrete; give discrete variables to Inputs, as scipy distributions"
        )
    dim = shape[0] if shape else 1

    def log_prob(x: Any) -> Any:
        with _constants_in_float64():
            return distribution.log_prob(x if shape else x[:, 0]).reshape(len(x), -1).sum(1)

    def sample(n: int, rng: np.random.Generator) -> Array:
        # torch distributions draw only from the global generator.
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(int(rng.integers(2**63)))
            return distribution.sample((n,)).reshape(n, dim).numpy()

    def for_each_variable(limit: torch.Tensor, widest: Any) -> Array:
        values = limit.numpy()
        per_variable = values.ndim and shape and values.shape[-1] == dim
        return widest(values.reshape(-1, dim), axis=0) if per_variable else np.full(dim, widest(values))

    low, high = _limits(distribution)
    bounds = np.column_stack([for_each_variable(low, np.min), for_each_variable(high, np.max)])
    with torch.no_grad():
        check_density(sample, lambda x: log_prob(torch.from_numpy(x)).numpy(), bounds)
    return JointDensity(log_prob, dim, sample=sample, bounds=bounds)


def _limits(distribution: Any) -> tuple[torch.Tensor, torch.Tensor]:
    """Of a transformed distribution torch declares all that its last transform could give, which may be far more."""
    if isinstance(distribution, distributions.Independent):
        return _limits(distribution.base_dist)
    support = distribution.support
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    if support.event_dim:
        raise ValueError(f"inputs: the support of the torch distribution must be a box, got {support}")
    declared = getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)
    low, high = (torch.as_tensor(limit, dtype=torch.float64) for limit in declared)
    has_own_support = type(distribution).support is not distributions.TransformedDistribution.support
    if has_own_support or not all(one.bijective and not one.domain.event_dim for one in distribution.transforms):
        return low, high
    ends = _limits(distribution.base_dist)
    for transform in distribution.transforms:
        ends = transform(ends[0]), transform(ends[1])
    return torch.fmax(low, torch.minimum(*ends)), torch.fmin(high, torch.maximum(*ends))


@contextlib.contextmanager
def _constants_in_float64() -> Iterator[None]:
    """Some families compare their parameters with a constant of the default type."""
    usual = torch.get_default_dtype()
    torch.set_default_dtype(torch.float64)
    try:
        yield
    finally:
        torch.set_default_dtype(usual)


def _in_float64(value: Any, seen: dict[int, Any]) -> Any:
    """A copy with float64 parameters that does not raise on a point outside its support."""
    if isinstance(value, torch.Tensor):
        return value.detach().double() if value.is_floating_point() else value
    if type(value) in (list, tuple):
        return type(value)(_in_float64(item, seen) for item in value)
    if not isinstance(value, distributions.Distribution | distributions.Transform):
        return value
    if id(value) not in seen:
        seen[id(value)] = twin = copy.copy(value)
        # A copy of a transform forgets its inverse. That is a cache, but for a transform which is itself an inverse.
        state = vars(twin) | {
            key: item for key, item in vars(value).items() if isinstance(item, distributions.Transform)
        }
        vars(twin).update({key: _in_float64(item, seen) for key, item in state.items()})
        vars(twin)["_validate_args"] = False
    return seen[id(value)]
