"""One call of the user's model, with its output checked. This is the part that runs in a worker."""

import pickle
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.models.errors import ModelError


@dataclass
class Runs:
    """What the model gave at some points. A failed run has a row of NaN and an entry in `errors`."""

    responses: Array
    gradients: Array | None = None
    errors: dict[int, str] = field(default_factory=dict)

    @classmethod
    def failed(cls, count: int, error: str) -> "Runs":
        return cls(np.full((count, 1), np.nan), errors=dict.fromkeys(range(count), error))

    @classmethod
    def checked(cls, responses: Array, gradients: Array | None = None) -> "Runs":
        """Runs in which any NaN marks the whole row as failed."""
        missing = np.isnan(responses)
        if not np.count_nonzero(missing):
            return cls(responses, gradients)
        rows = np.flatnonzero(missing.any(axis=1))
        responses[rows] = np.nan
        return cls(responses, gradients, dict.fromkeys(rows.tolist(), "the limit state is NaN"))


def system_value(responses: Array, system: str) -> Array:
    """The limit state of the whole system, from (n, modes) responses."""
    if responses.shape[1] == 1:
        return responses[:, 0]
    return responses.min(axis=1) if system == "series" else responses.max(axis=1)


def governing_response(responses: Array, system: str) -> Array:
    return responses.argmin(axis=1) if system == "series" else responses.argmax(axis=1)


@dataclass
class ModelCall:
    """The user's functions with their calling convention."""

    limit_state: Callable[..., Any]
    gradient: Callable[..., Any] | str | None
    names: tuple[str, ...]
    vectorized: bool
    named: bool
    system: str

    def __call__(self, x: Array, with_gradient: bool = False) -> Runs:
        """Run the (n, d) points `x`; n is 1 unless the model is vectorized."""
        try:
            if isinstance(self.gradient, str):
                return self._by_autograd(x, with_gradient)
            runs = Runs.checked(self._responses(self._apply(self.limit_state, x.copy()), len(x)))
            if with_gradient and self.gradient is not None and len(runs.errors) < len(x):
                runs.gradients = self._gradients(self._apply(self.gradient, x.copy()), runs.responses)
            return runs
        except ModelError as error:
            return Runs.failed(len(x), str(error) or "ModelError")

    def _apply(self, function: Callable[..., Any], x: Any) -> Any:
        if self.named:
            return function(**dict(zip(self.names, x.T if self.vectorized else x[0], strict=True)))
        return function(x if self.vectorized else x[0])

    def _responses(self, output: Any, count: int) -> Array:
        values = self._by_sample(output, count, "limit_state")
        if not self.vectorized and values.ndim <= 2 and values.size:
            return values.reshape(1, -1)
        if self.vectorized and values.ndim in (1, 2) and len(values) == count and values.size:
            return values.reshape(count, -1)
        wanted = f"shape ({count},) or ({count}, modes)" if self.vectorized else "a number or a flat list of them"
        shape = values.shape if self.vectorized else values.shape[1:]
        raise ValueError(f"limit_state must return {wanted}, but returned shape {shape}")

    def _gradients(self, output: Any, responses: Array) -> Array:
        (count, modes), dim = responses.shape, len(self.names)
        if isinstance(output, Mapping):
            if unknown := set(output) - set(self.names):
                raise ValueError(f"gradient returned derivatives of unknown variables: {sorted(unknown)}")
            output = tuple(output.get(name, 0.0) for name in self.names)
        values = self._by_sample(output, count, "gradient")
        if values.shape == (count, dim) or (dim == 1 and values.shape == (count,)):
            return values.reshape(count, dim)
        if values.shape == (count, modes, dim):
            return values[np.arange(count), governing_response(responses, self.system)]
        wanted, shape = ((count, dim), values.shape) if self.vectorized else ((dim,), values.shape[1:])
        raise ValueError(f"gradient must return shape {wanted}, but returned shape {shape}")

    def _by_sample(self, output: Any, count: int, source: str) -> Array:
        """Numbers with the samples along the first axis."""
        if not self.vectorized:
            return as_numbers(output, source)[None]
        if not isinstance(output, (tuple, list)) or not output:
            return as_numbers(output, source)
        parts = [as_numbers(part, source) for part in output]
        # A tuple holds one column per mode or variable; so does a list, unless it has one entry per sample.
        is_columns = all(part.shape in ((), (count,)) for part in parts) and (
            (isinstance(output, tuple) and (source == "gradient" or any(part.ndim for part in parts)))
            or (any(part.ndim for part in parts) and (len(parts) != count or isinstance(output[0], np.ndarray)))
        )
        if is_columns:
            return np.column_stack([np.broadcast_to(part, count) for part in parts])
        return as_numbers(output, source)

    def _by_autograd(self, x: Array, with_gradient: bool) -> Runs:
        import torch

        with torch.set_grad_enabled(with_gradient):
            points = torch.tensor(x, dtype=torch.float64, requires_grad=with_gradient)
            output = self._apply(self.limit_state, points.clone())
            if isinstance(output, tuple | list) and all(torch.is_tensor(part) for part in output):
                output = torch.stack(list(output), dim=-1)
            responses = self._responses(output, len(x))
            if not with_gradient or np.isnan(responses).all():
                return Runs.checked(responses)
            if not (torch.is_tensor(output) and output.requires_grad):
                raise TypeError("with gradient='autograd', limit_state must return a tensor made from its input")
            modes = torch.from_numpy(governing_response(responses, self.system))
            governing = output.reshape(len(x), -1).gather(1, modes[:, None])
            return Runs.checked(responses, torch.autograd.grad(governing.sum(), points)[0].numpy())


def as_numbers(output: Any, source: str) -> Array:
    if hasattr(output, "detach"):
        output = output.detach().numpy()
    try:
        values = np.asarray(output)
    except ValueError:
        raise ValueError(f"{source} returned rows of different lengths") from None
    if values.dtype.kind == "b":
        raise TypeError(f"{source} returned True or False; return a number that is <= 0 for failure, as -1 and 1")
    if values.dtype.kind not in "fiu":
        raise TypeError(f"{source} must return real numbers, but returned {output!r:.80}")
    return values.astype(float)


class PortableCall:
    """A ModelCall that any process pool can send, even if it holds a lambda or a notebook's function."""

    def __init__(self, call: ModelCall) -> None:
        self._call = call
        self._pickled: bytes | None = None

    def __call__(self, x: Array, with_gradient: bool) -> Runs:
        return self._call(x, with_gradient)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        if self._pickled is None:
            self._pickled = cloudpickle.dumps(self._call)
        return _RemoteCall, (self._pickled,)


class _RemoteCall:
    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    def __call__(self, x: Array, with_gradient: bool) -> Runs:
        import cloudpickle

        try:
            return pickle.loads(self._pickled)(x, with_gradient)
        except Exception as error:
            try:
                pickle.loads(cloudpickle.dumps(error))
            except Exception:  # OpenSeesError, for one, cannot travel back
                raise RuntimeError(f"the limit state raised in a worker:\n{traceback.format_exc()}") from None
            raise
