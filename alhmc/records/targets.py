"""Whether a result meets a target β, which is another question than whether its study converged."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from scipy import special

from alhmc.checks import number

MET, NOT_MET, UNDECIDED = "met", "not met", "undecided"


class Target(NamedTuple):
    beta: float
    #: The reference period, in words; of a lifetime, the number of periods.
    period: str | int | None = None

    @classmethod
    def checked(cls, beta: Any, period: Any) -> "Target":
        if isinstance(period, bool) or not isinstance(period, str | int | float | None):
            raise TypeError(f"the target's period must be text such as '50 years', or a number; got {period!r}")
        if isinstance(period, int | float):
            period = int(period) if number("the target's period", period, above=0).is_integer() else f"{period:g}"
        return cls(number("the target's beta", beta), period)

    @classmethod
    def of(cls, about: Mapping[str, Any]) -> "Target | None":
        """That of a study file."""
        return cls(**about["target"]) if about.get("target") else None

    def judge(self, interval: tuple[float, float]) -> str:
        """By the 95 % interval of Pf."""
        allowed = special.ndtr(-self.beta)
        return MET if interval[1] <= allowed else NOT_MET if interval[0] > allowed else UNDECIDED

    def __str__(self) -> str:
        if self.period is None:
            return f"β = {self.beta:g}, for a reference period that was not stated"
        return f"β = {self.beta:g}, for a reference period of {self.period}"
