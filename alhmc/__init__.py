"""Small failure probabilities from few runs of an expensive model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"

if TYPE_CHECKING:
    from alhmc import problems
    from alhmc.estimators.astpa import astpa
    from alhmc.estimators.form.importance import importance_sampling
    from alhmc.estimators.form.method import form
    from alhmc.estimators.monte_carlo import monte_carlo
    from alhmc.estimators.subset import subset_simulation
    from alhmc.inputs.density import JointDensity
    from alhmc.inputs.fits.fitting import fitted
    from alhmc.inputs.marginals import Inputs
    from alhmc.inputs.moments import gamma, gumbel, lognormal, normal, uniform, weibull
    from alhmc.inputs.seeds import seed
    from alhmc.learning.api import ActiveLearner, active_learning
    from alhmc.learning.curve_api import design, sweep
    from alhmc.learning.decisions.api import inspection_plan, value_of_measuring
    from alhmc.learning.lifetime_api import lifetime
    from alhmc.learning.optimum.api import optimize
    from alhmc.models.errors import ModelError
    from alhmc.models.external.command import Command
    from alhmc.models.lifetime import Lifetime
    from alhmc.models.limit_state.evidence import measured, observed
    from alhmc.models.problem import Problem
    from alhmc.records.curves import DesignResult, LifetimeResult, OptimumResult, SweepResult
    from alhmc.records.decisions import PlanResult, ValueResult
    from alhmc.records.result import Result
    from alhmc.samplers.bouncing import BBHMC
    from alhmc.samplers.hmc import hmc
    from alhmc.samplers.metropolis import CWMH
    from alhmc.samplers.rejection import RSHMC

__all__ = [
    "BBHMC",
    "CWMH",
    "RSHMC",
    "ActiveLearner",
    "Command",
    "DesignResult",
    "Inputs",
    "JointDensity",
    "Lifetime",
    "LifetimeResult",
    "ModelError",
    "OptimumResult",
    "PlanResult",
    "Problem",
    "Result",
    "SweepResult",
    "ValueResult",
    "active_learning",
    "astpa",
    "design",
    "fitted",
    "form",
    "gamma",
    "gumbel",
    "hmc",
    "importance_sampling",
    "inspection_plan",
    "lifetime",
    "lognormal",
    "measured",
    "monte_carlo",
    "normal",
    "observed",
    "optimize",
    "problems",
    "seed",
    "subset_simulation",
    "sweep",
    "uniform",
    "value_of_measuring",
    "weibull",
]

# Names load on first use, so that the command line and worker processes start without torch.
_HOMES = {
    "estimators.astpa": ["astpa"],
    "estimators.form.method": ["form"],
    "estimators.form.importance": ["importance_sampling"],
    "estimators.monte_carlo": ["monte_carlo"],
    "records.result": ["Result"],
    "estimators.subset": ["subset_simulation"],
    "inputs.density": ["JointDensity"],
    "inputs.fits.fitting": ["fitted"],
    "inputs.marginals": ["Inputs"],
    "inputs.moments": ["gamma", "gumbel", "lognormal", "normal", "uniform", "weibull"],
    "inputs.seeds": ["seed"],
    "learning.curve_api": ["design", "sweep"],
    "records.curves": ["DesignResult", "LifetimeResult", "OptimumResult", "SweepResult"],
    "learning.optimum.api": ["optimize"],
    "learning.decisions.api": ["inspection_plan", "value_of_measuring"],
    "records.decisions": ["PlanResult", "ValueResult"],
    "learning.lifetime_api": ["lifetime"],
    "learning.api": ["ActiveLearner", "active_learning"],
    "models.external.command": ["Command"],
    "models.errors": ["ModelError"],
    "models.limit_state.evidence": ["measured", "observed"],
    "models.lifetime": ["Lifetime"],
    "models.problem": ["Problem"],
    "samplers.bouncing": ["BBHMC"],
    "samplers.hmc": ["hmc"],
    "samplers.metropolis": ["CWMH"],
    "samplers.rejection": ["RSHMC"],
}


def __getattr__(name: str) -> Any:
    if name == "problems":
        return import_module("alhmc.problems")
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"alhmc.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'alhmc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
