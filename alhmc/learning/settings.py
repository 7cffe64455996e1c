"""The options of active learning, checked before any model call."""

import numbers
from dataclasses import dataclass
from typing import Any

from alhmc.checks import choice, number, whole_number
from alhmc.inputs.marginals import Marginals
from alhmc.learning.acquisition.learning_functions import LEARNING_FUNCTIONS
from alhmc.learning.acquisition.space_filling import default_initial_size
from alhmc.learning.domain.classes import check_learnable
from alhmc.learning.metamodel.model_choice import may_learn_outputs
from alhmc.models.definition import Definition
from alhmc.models.execution.dispatch import slots_of
from alhmc.models.limit_state.system import SystemForm
from alhmc.models.runs import Run
from alhmc.records.tables import Table
from alhmc.samplers.bouncing import BBHMC
from alhmc.samplers.kernel import Kernel
from alhmc.samplers.kernels import as_kernel
from alhmc.study.imported.runs import as_table, imported_runs
from alhmc.study.options import Options
from surrogates import GaussianProcess
from surrogates.protocol import as_surrogate

TOLERANCE = 0.2
# An exact Gaussian process costs the cube of its size at every fit.
MOST_RUNS, MOST_INPUTS = 2000, 500
_MOST_VERIFIED = 1e6


@dataclass(frozen=True)
class Settings:
    max_calls: int
    tolerance: float
    #: None leaves it to the number of inputs over which the surrogate learns.
    initial_size: int | None
    expected_initial_size: int
    imported_runs: list[Run]
    #: What was left out of their file.
    import_notes: list[str]
    batch_size: int
    criterion: str
    surrogate: Any
    kernel: Kernel
    verify: int | None
    gradients: bool
    system: SystemForm
    asynchronous: bool

    def described(self) -> dict[str, Any]:
        keys = ("tolerance", "batch_size", "asynchronous", "criterion", "verify", "gradients", "system")
        plain = {key: getattr(self, key) for key in keys}
        surrogate = "GaussianProcess" if self.surrogate is None else type(self.surrogate).__name__
        return {**plain, "initial": self.expected_initial_size, "surrogate": surrogate, "kernel": repr(self.kernel)}


def default_budget(dim: int) -> int:
    return max(300, min(2 * dim + 200, MOST_RUNS))


def default_batch_size(options: Options, asynchronous: bool) -> int:
    return options.workers or (asynchronous and slots_of(options.executor)) or 1


def checked_settings(
    definition: Definition,
    *,
    max_calls: Any,
    tolerance: Any,
    initial: Any,
    batch_size: Any,
    criterion: Any,
    surrogate: Any,
    kernel: Any,
    verify: Any,
    gradients: Any = False,
    asynchronous: Any = False,
) -> Settings:
    dim = definition.law.random_dim
    if dim > MOST_INPUTS:
        raise ValueError(
            f"active learning takes at most {MOST_INPUTS} random inputs, got {dim}; use subset_simulation or astpa"
        )
    _check_gradients(definition, surrogate, gradients)
    if not isinstance(asynchronous, bool):
        raise TypeError(f"asynchronous must be True or False, got {asynchronous!r}")
    check_learnable(definition.law, gradients)
    size, earlier = default_initial_size(learnt_dim(definition, surrogate, gradients), gradients), []
    if isinstance(initial, numbers.Real):
        size = whole_number("initial", initial, 2)
    elif initial is not None:
        initial = as_table(initial, definition)
        earlier = imported_runs("initial", initial, definition)
    known = len(earlier)
    verify = None if verify is None else whole_number("verify", verify, 0, _MOST_VERIFIED)
    if verify == 1:
        raise ValueError("verify must be 0 or at least 2, since one run gives no error estimate")
    default = max(default_budget(dim), size + 100) + (verify or 0)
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
        size if isinstance(initial, numbers.Real) else None,
        size,
        earlier,
        initial.notes if isinstance(initial, Table) else [],
        whole_number("batch_size", batch_size),
        choice("criterion", criterion, tuple(LEARNING_FUNCTIONS)),
        surrogate,
        kernel,
        verify,
        gradients,
        definition.system.form,
        asynchronous,
    )


def _check_gradients(definition: Definition, surrogate: Any, gradients: Any) -> None:
    if not isinstance(gradients, bool):
        raise TypeError(f"gradients must be True or False, got {gradients!r}")
    if gradients and (definition.call is None or definition.call.gradient is None):
        raise ValueError("gradients=True needs a Problem with a gradient")
    if gradients and not (surrogate is None or type(surrogate) is GaussianProcess):
        raise ValueError("gradients=True needs the default surrogate, since another is given only values")


def learnt_dim(definition: Definition, surrogate: Any, gradients: bool) -> int:
    law = definition.law
    if isinstance(law, Marginals) and may_learn_outputs(definition, surrogate, gradients):
        read = [name for name in law.random_names if name in definition.reads]
        if law.is_linear and 0 < len(read) < len(law.random_names):
            return law.restricted(read)[0].random_dim
    return law.random_dim
