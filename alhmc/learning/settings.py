"""The options of active learning, checked before any model call."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.checks import choice, number, whole_number
from alhmc.inputs.law import Law
from alhmc.learning.criteria import CRITERIA
from alhmc.learning.exploration import default_initial_size
from alhmc.samplers.bouncing import BBHMC
from alhmc.samplers.kernel import Kernel
from alhmc.samplers.kernels import as_kernel
from surrogates.protocol import as_surrogate

TOLERANCE = 0.2
# An exact Gaussian process costs the cube of its size at every fit.
MOST_RUNS, MOST_INPUTS = 2000, 500


@dataclass(frozen=True)
class Settings:
    max_calls: int
    tolerance: float
    initial_size: int
    earlier_runs: tuple[Array, Array] | None
    batch_size: int
    criterion: str
    surrogate: Any
    kernel: Kernel
    verify: int | None
    system: str

    def described(self) -> dict[str, Any]:
        plain = {key: getattr(self, key) for key in ("tolerance", "batch_size", "criterion", "verify", "system")}
        surrogate = "GaussianProcess" if self.surrogate is None else type(self.surrogate).__name__
        return {**plain, "initial": self.initial_size, "surrogate": surrogate, "kernel": repr(self.kernel)}


def checked_settings(
    inputs: Law,
    *,
    max_calls: Any,
    tolerance: Any,
    initial: Any,
    batch_size: Any,
    criterion: Any,
    surrogate: Any,
    kernel: Any,
    verify: Any,
    system: Any,
) -> Settings:
    dim = inputs.random_dim
    if dim > MOST_INPUTS:
        raise ValueError(
            f"active learning takes at most {MOST_INPUTS} random inputs, got {dim}; use subset_simulation or astpa"
        )
    size, earlier = default_initial_size(dim), None
    if isinstance(initial, numbers.Real):
        size = whole_number("initial", initial, 2)
    elif initial is not None:
        earlier = checked_runs("initial", initial, inputs.dim)
    known = 0 if earlier is None else len(earlier[0])
    verify = None if verify is None else whole_number("verify", verify, 0)
    if verify == 1:
        raise ValueError("verify must be 0 or at least 2, since one run gives no error estimate")
    default = max(300, min(2 * dim + 200, MOST_RUNS), size + 100) + (verify or 0)
    max_calls = (
        min(default, max(MOST_RUNS - known, 1) + (verify or 0))
        if max_calls is None
        else whole_number("max_calls", max_calls)
    )
    if max_calls - (verify or 0) + known > MOST_RUNS:
        raise ValueError(
            f"max_calls={max_calls}{f' and {known} earlier runs' if known else ''} would pass the limit of "
            f"{MOST_RUNS} runs in the design; with so many calls use subset_simulation or astpa"
        )
    if max_calls < max(size - known, 0) + (verify or 0):
        raise ValueError(
            f"max_calls={max_calls} is smaller than the initial design of {max(size - known, 0)} runs"
            + (f" plus verify={verify}" if verify else "")
        )
    if surrogate is not None:
        as_surrogate(surrogate)
    kernel = as_kernel(kernel)
    if isinstance(kernel, BBHMC) and kernel.hit == "linear":
        raise ValueError("kernel: hit='linear' does not apply to a surrogate")
    return Settings(
        max_calls,
        number("tolerance", tolerance, above=0),
        size,
        earlier,
        whole_number("batch_size", batch_size),
        choice("criterion", criterion, CRITERIA),
        surrogate,
        kernel,
        verify,
        choice("system", system, ("series", "parallel")),
    )


def checked_runs(label: str, runs: Any, dim: int) -> tuple[Array, Array]:
    """Points and their results as (n, dim) and (n, responses) arrays; None or NaN marks a failed run."""
    try:
        x, g = (np.array(part, dtype=float) for part in runs)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{label} needs points x and their values g as arrays of numbers: {error}") from None
    if x.ndim == 1 and len(x) == dim:
        x, g = x[None], g.reshape(1, -1)
    elif x.ndim == 1 and dim == 1:
        x = x[:, None]
    if x.ndim != 2 or x.shape[1] != dim or not len(x) or not np.isfinite(x).all():
        raise ValueError(f"{label}: x must be finite with shape (n, {dim}), got shape {x.shape}")
    if len(x) == 1 and g.ndim < 2:
        g = g.reshape(1, -1)
    if g.ndim not in (1, 2) or len(g) != len(x) or not g.size:
        raise ValueError(f"{label}: g must have one value or row for each of the {len(x)} points, got shape {g.shape}")
    return x, g.reshape(len(x), -1)
