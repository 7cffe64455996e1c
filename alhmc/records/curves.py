"""These classes are the results of `sweep`, `design`, `lifetime` and `optimize`."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from scipy import special

from alhmc.arrays import Array, from_json_record, to_json_value
from alhmc.checks import choice, number
from alhmc.records.fragility import LognormalFit, Risk, integral, lognormal_fit
from alhmc.records.presentation import Presented
from alhmc.records.result import Result, as_data, mark_as_an_instant, read_json
from alhmc.records.targets import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERSION = 1
#: Stands for all modes together among the targets of an optimum.
SYSTEM = "system"
_ARRAYS = {"times", "cumulative", "rate", "cumulative_interval", "rate_interval"}


@dataclass(kw_only=True, eq=False, repr=False)
class Curve(Presented):
    """A curve holds failure probabilities against a parameter, all from one set of runs."""

    FORMAT: ClassVar[str]
    name: str | None
    #: The name of the parameter that takes the values.
    parameter: str
    values: list[Any]
    #: There is one result for each value, with its own interval and verdict.
    results: list[Result]
    calls: int
    repeats: int
    reused: int
    converged: bool
    stop_reason: str
    warnings: list[str] = field(default_factory=list)
    #: The records are those of active learning. Each is of the `value` that was then least certain.
    history: list[dict[str, Any]] = field(default_factory=list)
    #: The inputs of every run, with the value in a last column, and its responses.
    design: tuple[Array, Array]
    outputs: dict[str, Array] | None = None
    predictions: list[dict[str, float]] = field(default_factory=list)

    def to_json(self) -> str:
        """Return the result as strict JSON with a format version."""
        stored = {item.name: getattr(self, item.name) for item in fields(self)}
        stored["results"] = [as_data(result) for result in self.results]
        return json.dumps(to_json_value({"format": self.FORMAT, "version": VERSION, **stored}), allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read a result that `to_json` wrote, in this release or an earlier one."""
        return read_json(text, cls.FORMAT, VERSION, cls._from_data)

    @classmethod
    def _from_data(cls, data: dict[str, Any]) -> Self:
        values = {item.name: data[item.name] for item in fields(cls)}
        values["results"] = [Result.from_json(json.dumps(result)) for result in values["results"]]
        values["design"] = tuple(np.array(part, dtype=float) for part in values["design"])
        values["outputs"] = values["outputs"] and {
            key: np.array(part, float) for key, part in values["outputs"].items()
        }
        for key in ("history", "predictions"):
            values[key] = [from_json_record(record) for record in values[key]]
        for key in (key for key in ("interval", "between") if isinstance(values.get(key), list)):
            values[key] = tuple(map(float, values[key]))
        if "betas" in values:
            values["betas"] = from_json_record(values["betas"])
            values["beta_intervals"] = {
                name: tuple(map(float, ends)) for name, ends in values["beta_intervals"].items()
            }
        for key in values.keys() & _ARRAYS:
            values[key] = np.array(values[key])
        return cls(**values)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return False
        own, others = (json.loads(curve.to_json()) | {"results": curve.results} for curve in (self, other))
        return bool(own == others)

    def meets(self, beta: float | Mapping[str, float], *, period: str | int | None = None) -> bool | None:
        """Return True if the target `beta` is met, False if it is not, and None if that is undecided.

        A sweep must meet it at every value, and a design or an optimum at the design that was found. For a lifetime,
        `period` is the reference period as a number of periods: 1 is held against the rate of every period to come,
        and any other against the cumulative Pf over so many. The default is all the periods to come.
        """
        from alhmc.records.verdict import meets

        return meets(self, beta, period)

    def plot(self) -> "Figure":
        """Plot Pf against the parameter, with the 95 % intervals. An optimum plots its cost and its β instead."""
        return self._figure("curve")


@dataclass(kw_only=True, eq=False, repr=False)
class SweepResult(Curve):
    """A sweep holds the failure probability at each of its `values`, in `results`."""

    FORMAT = "alhmc-sweep"

    def __repr__(self) -> str:
        return f"SweepResult({len(self.values)} values, calls={self.calls}, converged={self.converged})"

    def lognormal_fit(self) -> LognormalFit:
        """Fit a lognormal fragility curve, and return its `median` and its `dispersion`."""
        return lognormal_fit(self.values, self.results)

    def integrate(self, distribution: Any) -> Risk:
        """Return the `pf` and its `interval` if the value has this distribution, as the intensity of a hazard has."""
        return integral(self.values, self.results, distribution)


@dataclass(kw_only=True, eq=False, repr=False)
class LifetimeResult(SweepResult):
    """A lifetime holds the failure probability over the periods.

    `values` are the periods in which the model was run, and `results` has Pf at those instants.
    """

    FORMAT = "alhmc-lifetime"
    times: Array
    #: The cumulative Pf, and the Pf per period given survival. Both have shape (periods,), and are 0 within `survived`.
    cumulative: Array
    rate: Array
    #: Their 95 % intervals have shape (periods, 2).
    cumulative_interval: Array
    rate_interval: Array
    survived: int
    renewed: list[str]

    def __post_init__(self) -> None:
        for result in self.results:
            mark_as_an_instant(result)

    def service_life(self, beta: float, *, of: str = "cumulative") -> int:
        """Return the number of periods for which the "cumulative" Pf, or the "rate", meets this β. It may be all."""
        curve = getattr(self, choice("of", of, ("cumulative", "rate")))
        Target.checked(number("beta", beta))
        return periods_within(curve, beta)

    def __repr__(self) -> str:
        return f"LifetimeResult({len(self.times)} periods, calls={self.calls}, converged={self.converged})"


@dataclass(kw_only=True, eq=False, repr=False)
class DesignResult(Curve):
    """A design holds the `value` at which β meets its target, with its `interval` and the `result` there.

    `values` and `results` hold that value, and one on each side from which the slope of β was taken.
    """

    FORMAT = "alhmc-design"
    beta: float
    between: tuple[float, float]
    #: The value and its 95 % interval. Both are None if the range holds no such value.
    value: float | None
    interval: tuple[float, float] | None

    @property
    def result(self) -> Result:
        """Return the result at `value`, or else at the value in the range that comes nearest to the target."""
        if self.value is not None:
            return self.results[self.values.index(self.value)]
        return min(self.results, key=lambda result: abs(np.clip(result.beta, -40, 40) - self.beta))

    def __repr__(self) -> str:
        return f"DesignResult(value={self.value}, calls={self.calls}, converged={self.converged})"


@dataclass(kw_only=True, eq=False, repr=False)
class OptimumResult(Curve):
    """An optimum holds the design of least cost that meets the targets, in `value`, with its `cost` and `betas`."""

    FORMAT = "alhmc-optimum"
    beta: float | dict[str, float]
    #: Each variable has the two ends of its range, or the values that were allowed.
    between: dict[str, list[float]]
    #: The design, its cost and the 95 % interval of the least cost. All are None if no design is safe.
    value: dict[str, float] | None
    cost: float | None
    interval: tuple[float, float] | None
    #: β at `nearest` and its 95 % interval, by mode or under "system". `binding` names those that decide the design.
    betas: dict[str, float]
    beta_intervals: dict[str, tuple[float, float]]
    binding: list[str]

    @property
    def nearest(self) -> dict[str, float]:
        """Return `value`, or else the design that comes nearest to the targets."""
        return dict(self.values[0])

    @property
    def result(self) -> Result:
        """Return the result of the system at `nearest`."""
        return self.results[0]

    def __repr__(self) -> str:
        return f"OptimumResult(value={self.value}, calls={self.calls}, converged={self.converged})"


def periods_within(curve: Array, beta: float) -> int:
    """Return the number of periods before a curve of Pf first exceeds what this β allows."""
    return int(np.argmax(np.r_[curve > special.ndtr(-beta), True]))
