"""The pieces of evidence: observations, measurements, and repeated readings of one quantity."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

#: Each makes the evidence about e^-0.5 times as likely, and beyond so many too little is left to find failure in.
MOST_QUANTITIES = 30
# The chance that readings differ so much by their errors alone.
_DOUBTFUL, _IMPOSSIBLE = 0.01, 1e-13


#: The values of some constants, by name, at which a piece of evidence was gathered.
Date = tuple[tuple[str, float], ...]


def with_date(text: str, date: Date) -> str:
    return f"{text}, at {', '.join(f'{name} = {value:.12g}' for name, value in date)}" if date else text


@dataclass(frozen=True)
class Observation:
    inequality: str
    at: Date = ()

    def __str__(self) -> str:
        return with_date(self.inequality, self.at)


@dataclass(frozen=True)
class Measurement:
    what: str
    value: float
    std: float
    at: Date = ()

    def __str__(self) -> str:
        return with_date(f"{self.what} was measured as {self.value:g} ± {self.std:g}", self.at)


@dataclass(frozen=True)
class Readings:
    """Of one quantity at one date, with independent errors."""

    each: Sequence[Measurement]

    @property
    def pooled(self) -> Measurement:
        """Their weighted mean, which has the same likelihood as all of them but for a constant."""
        if len(self.each) == 1:
            return self.each[0]
        values, stds = np.transpose([(one.value, one.std) for one in self.each])
        weights = (stds.min() / stds) ** 2
        mean, std = np.average(values, weights=weights), stds.min() / math.sqrt(weights.sum())
        return Measurement(self.each[0].what, float(mean), float(std), self.each[0].at)

    def doubts(self) -> Iterator[str]:
        """The mean hides it if they differ by more than their errors explain."""
        what, mean, freedom = self.each[0].what, self.pooled.value, len(self.each) - 1
        chi_square = sum(((one.value - mean) / one.std) ** 2 for one in self.each)
        if not freedom or (chance := special.chdtrc(freedom, chi_square)) >= _DOUBTFUL:
            return
        cause = (
            f"{len(self.each)} readings of {what} scatter {math.sqrt(chi_square / freedom):.2g} times as much as "
            "their std says. Check the std, and whether they are of one and the same quantity."
        )
        if chance < _IMPOSSIBLE:
            raise ValueError(f"given: the evidence contradicts itself. The {cause}")
        yield f"The evidence is unlikely: the {cause}"


def readings_by_quantity(measurements: Sequence[Measurement]) -> list[Readings]:
    by_quantity: dict[tuple[str, Date], list[Measurement]] = {}
    for one in measurements:
        by_quantity.setdefault((one.what.strip(), one.at), []).append(one)
    if len(by_quantity) > MOST_QUANTITIES:
        raise ValueError(
            f"given: at most {MOST_QUANTITIES} different quantities can be measured, got {len(by_quantity)}. "
            "Give the mean of each group of n like ones, as in measured('(a + b + c) / 3', ...), with std / sqrt(n)"
        )
    return [Readings(each) for each in by_quantity.values()]
