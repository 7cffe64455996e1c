"""One call of the user's model, with its output checked. This is the part that runs in a worker."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from alhmc.arrays import Array
from alhmc.labels import in_order, is_frame
from alhmc.models.errors import ModelError, RunLost
from alhmc.models.fingerprint import Parts, fingerprint
from alhmc.models.limit_state.formula import Formula, NamedFormulas
from alhmc.models.limit_state.question import Margins, by_mode, checked_modes, joined
from alhmc.models.limit_state.signatures import as_numbers
from alhmc.models.limit_state.system import System, mode_gradients
from alhmc.models.runs import Names, Runs

if TYPE_CHECKING:
    from alhmc.models.definition import Definition

# Of more modes than this, only the governing one's gradient is kept.
_MOST_MODE_GRADIENTS = 12
#: Names the one model of a family whose members all have the same.
EVERY_MEMBER = "all"


@dataclass
class ModelCall:
    """A function that gives g itself, and its gradient, with their calling convention."""

    function: Callable[..., Any]
    gradient: Callable[..., Any] | str | None
    names: Names
    vectorized: bool
    named: bool
    system: System
    #: The inputs that are seeds.
    seeds: Names = ()

    #: Whether it starts programs, whose folders and whose end a study has to see to.
    runs_programs = False

    @property
    def ends(self) -> list["Definition"]:
        """If it runs a family of problems, those at the two ends of its range."""
        return []

    @property
    def is_a_formula(self) -> bool:
        """Whether the model is only a formula, as in a study file without a solver, so that a run costs nothing."""
        return isinstance(self.function, Formula | NamedFormulas)

    def members_at(self, x: Array) -> list[str]:
        """If it runs a family of different models, return the name of the one at each point."""
        return []

    def member_digests(self, x: Array) -> dict[str, str]:
        """If it runs a family, return a digest of the models at these points and of the listed ones, by name."""
        return {}

    def within(self, runs: Path | None, stop_file: Path) -> "ModelCall":
        """For one study: where the runs' folders go, and the file whose existence cancels them."""
        return self

    def __call__(self, x: Array, with_gradient: bool = False) -> Runs:
        """Run the (n, d) points `x`; n is 1 unless the model is vectorized."""
        try:
            if isinstance(self.gradient, str):
                return self._by_autograd(x, with_gradient)
            runs = self._run(x)
            if with_gradient and self.gradient is not None and not (runs.all_failed or runs.unanswered):
                runs.gradients = self._gradients(self._apply(self.gradient, x.copy()), runs)
            return runs
        except ModelError as error:
            return Runs.failed(len(x), str(error) or "ModelError", lost=isinstance(error, RunLost))

    def fingerprint(self) -> Parts:
        """A gradient only guides the chains, so it is no part of what stored runs depend on."""
        order = None if self.named else self.names
        return fingerprint("the function", self.function) | fingerprint("the order of the inputs", order)

    def by_name(self, x: Any) -> dict[str, Any]:
        """A seed is a whole number, as generators want it."""
        values = dict(zip(self.names, x.T if self.vectorized else x[0], strict=True))
        for name in self.seeds if isinstance(x, np.ndarray) else ():
            values[name] = np.rint(values[name]).astype(np.int64) if self.vectorized else round(values[name])
        return values

    def _run(self, x: Array) -> Runs:
        responses, names = self._margins(self._apply(self.function, x.copy()), len(x))
        return Runs.checked(responses, names=names)

    def _margins(self, output: Any, count: int) -> Margins:
        if isinstance(output := by_mode(output, self.vectorized), Mapping):
            return joined({name: self._margins(part, count) for name, part in checked_modes(output).items()})
        return self._responses(output, count), None

    def _apply(self, function: Callable[..., Any], x: Any) -> Any:
        if self.named:
            return function(**self.by_name(x))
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

    def _gradients(self, output: Any, runs: Runs) -> Array:
        (count, modes), dim = runs.responses.shape, len(self.names)
        if isinstance(output, Mapping):
            if unknown := set(output) - set(self.names):
                raise ValueError(f"gradient returned derivatives of unknown variables: {sorted(unknown)}")
            output = tuple(output.get(name, 0.0) for name in self.names)
        elif is_frame(output) or not self.vectorized:
            if is_frame(output) and not self.vectorized and runs.names and len(output) > 1:  # a row for each mode
                output = in_order("gradient", output.T, runs.names).T
            output = in_order("gradient", output, self.names)
        values = self._by_sample(output, count, "gradient")
        if values.shape == (count, dim) or (dim == 1 and values.shape == (count,)):
            return values.reshape(count, dim)
        if values.shape == (count, modes, dim):
            return values if 1 < modes <= _MOST_MODE_GRADIENTS else mode_gradients(values, self._governing(runs))
        wanted, shape = ((count, dim), values.shape) if self.vectorized else ((dim,), values.shape[1:])
        raise ValueError(f"gradient must return shape {wanted}, but returned shape {shape}")

    def _governing(self, runs: Runs) -> Array:
        self.system.meet(runs.responses.shape[1], runs.names)
        return self.system.governing(runs.responses)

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
            output = self._apply(self.function, points.clone())
            names = self._margins(output, len(x))[1] if isinstance(output, Mapping) else None
            if names is not None:
                output = torch.cat([part.reshape(len(x), -1) for part in output.values()], dim=1)
                output = output if self.vectorized else output[0]
            if isinstance(output, tuple | list) and all(torch.is_tensor(part) for part in output):
                output = torch.stack(list(output), dim=-1)
            responses = self._responses(output, len(x))
            if not with_gradient or np.isnan(responses).all():
                return Runs.checked(responses, names=names)
            if not (torch.is_tensor(output) and output.requires_grad):
                raise TypeError("with gradient='autograd', limit_state must return a tensor made from its input")
            runs, output = Runs.checked(responses, names=names), output.reshape(len(x), -1)
            if not 1 < output.shape[1] <= _MOST_MODE_GRADIENTS:
                output = output.gather(1, torch.from_numpy(self._governing(runs))[:, None])
            slopes = [torch.autograd.grad(mode.sum(), points, retain_graph=True)[0] for mode in output.unbind(1)]
            runs.gradients = torch.stack(slopes, dim=1).squeeze(1).numpy()
            return runs
