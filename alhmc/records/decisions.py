"""These classes are the results of `inspection_plan` and `value_of_measuring`."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from alhmc.arrays import Array
from alhmc.records.curves import CURVES, Curve, LifetimeResult
from alhmc.records.result import Result, mark_as_an_instant

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The keys of `PlanResult.parts`: the plan itself, no inspection at all, and the best even interval.
PLAN, WITHOUT, EVEN = "plan", "without", "even"


@dataclass(kw_only=True, eq=False, repr=False)
class PlanResult(Curve):
    """The result of `inspection_plan` holds the periods of the inspections, and their expected cost.

    It also has the attributes of a `SweepResult`. Its `values` are the periods in which the model was run, and its
    `results` hold Pf at those instants, without any inspection.

    Attributes
    ----------
    times : list of int
        The periods at whose ends the structure is inspected.
    cost, interval : float, (float, float)
        The expected, discounted cost of that plan, and its 95 % interval.
    cost_without : float
        The expected cost with no inspection.
    even_interval : int or None
        The best number of periods between evenly spaced inspections. It is None if only one period is to come.
    parts : dict
        The expected costs of "inspection", "repair" and "failure". They are given for the "plan", "without" any
        inspection, and for the best "even" interval.
    cumulative, rate : ndarray, shape (periods,)
        The two curves of a `LifetimeResult`, under the plan. The first entry is that of period 1.
    cumulative_interval, rate_interval : ndarray, shape (periods, 2)
        The 95 % intervals of those two curves.
    rate_without : ndarray, shape (periods,)
        The rate with no inspection.
    finds, costs, discount, beta
        The arguments of these names.
    survived, renewed, of
        The attributes of the `Lifetime`.

    Examples
    --------
    >>> import alhmc
    >>> inputs = {"R": alhmc.normal(mean=25, std=4), "S": alhmc.normal(mean=10, std=2), "year": 1}
    >>> problem = alhmc.Problem(inputs, lambda R, S, year: R - year - S, named=True)
    >>> over = alhmc.Lifetime(periods=3, time="year", renewed=["S"])
    >>> costs = {"inspection": 1, "repair": 20, "failure": 1e4}
    >>> plan = alhmc.inspection_plan(problem, over=over, finds="R - year < 17", costs=costs, seed=1)
    >>> print(1 in plan.times, plan.cost < plan.cost_without)
    True True
    """

    FORMAT = "alhmc-inspections"
    _ARRAYS = (*CURVES, "rate_without")
    times: list[int]
    cost: float
    interval: tuple[float, float]
    cost_without: float
    even_interval: int | None
    parts: dict[str, dict[str, float]]
    cumulative: Array
    rate: Array
    cumulative_interval: Array
    rate_interval: Array
    rate_without: Array
    finds: str
    costs: dict[str, float]
    discount: float
    beta: float | None
    survived: int
    renewed: list[str]
    of: str

    def __post_init__(self) -> None:
        for result in self.results:
            mark_as_an_instant(result)

    def plot(self) -> "Figure":
        """Return a matplotlib figure of Pf over the periods, with the plan and without it."""
        return super().plot()

    def __repr__(self) -> str:
        return f"PlanResult(times={self.times}, cost={self.cost:.4g}, calls={self.calls}, converged={self.converged})"


def life_under(plan: PlanResult) -> LifetimeResult:
    """Return the lifetime of the structure under a plan, so that it can be judged and shown as any other."""
    shared = {item.name: getattr(plan, item.name) for item in fields(LifetimeResult)}
    shared["times"] = np.arange(1, len(plan.rate) + 1)
    return LifetimeResult(**shared)


@dataclass(kw_only=True, eq=False, repr=False)
class ValueResult(Curve):
    """The result of `value_of_measuring` holds the cost that a measurement is expected to save.

    It also has the attributes of a `SweepResult`. Its `parameter` is what is measured, its `values` hold only the
    standard deviation of the error, and its `results` hold only `result`.

    Attributes
    ----------
    value, interval : float, (float, float)
        The expected saving, and its 95 % interval. A measurement that costs less than this is worth making.
    threshold : float or None
        The reading at which the decision changes. It is None unless there is just one such reading.
    repairs_below : bool or None
        Whether the readings up to the threshold call for a repair, or those above it. It is None without a threshold.
    cost_without : float
        The expected cost of the better action without the measurement.
    result : Result
        The failure probability before the measurement.
    readings, pf_after : ndarray, shape (n,)
        Possible readings in ascending order, and Pf given each of them.
    costs : dict
        The argument of that name.

    Examples
    --------
    >>> import alhmc
    >>> inputs = {"R": alhmc.normal(mean=25, std=4), "S": alhmc.normal(mean=10, std=3)}
    >>> problem = alhmc.Problem(inputs, lambda R, S: R - S, named=True)
    >>> worth = alhmc.value_of_measuring(problem, "R", std=0, costs={"failure": 1e6, "repair": 1e4}, seed=1)
    >>> print(f"Repair if R is under {worth.threshold:.0f}:", worth.repairs_below)
    Repair if R is under 17: True
    """

    FORMAT = "alhmc-value"
    _ARRAYS = ("readings", "pf_after")
    value: float
    interval: tuple[float, float]
    threshold: float | None
    repairs_below: bool | None
    cost_without: float
    readings: Array
    pf_after: Array
    costs: dict[str, float]

    @property
    def result(self) -> Result:
        """Return the failure probability before the measurement."""
        return self.results[0]

    def plot(self) -> "Figure":
        """Return a matplotlib figure of Pf against the reading, with the Pf above which a repair pays."""
        return super().plot()

    def __repr__(self) -> str:
        return f"ValueResult(value={self.value:.4g}, calls={self.calls}, converged={self.converged})"
