"""The record of where a column of values saturates. Every test for a flat result reads this record."""

from dataclasses import dataclass

import numpy as np

from surrogates.protocol import Array

#: This many equal values at the minimum or the maximum show that the model saturates there.
TIES = 3
# Values whose relative difference is below this differ only by floating-point rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Saturation:
    """The plateaus of each column of `values`, which has shape (n,) or (n, m).

    The other arrays have one entry for each column. Near ties must first be made exact by `with_exact_ties`.
    """

    values: Array
    #: The finite value at which the column saturates below, or else -inf; and the one above, or else inf.
    low: Array
    high: Array
    #: Whether the column gives nothing but a sign: it has under two finite values, or over `TIES` of just two kinds.
    is_pass_fail: Array

    @classmethod
    def of(cls, values: Array) -> "Saturation":
        is_finite = np.isfinite(values)
        least = values.min(axis=0, where=is_finite, initial=np.inf)
        most = values.max(axis=0, where=is_finite, initial=-np.inf)
        count, has_a_third_value = is_finite.sum(axis=0), ((least < values) & (values < most)).any(axis=0)
        return cls(
            values,
            low=np.where((is_finite & (values == least)).sum(axis=0) >= TIES, least, -np.inf),
            high=np.where((is_finite & (values == most)).sum(axis=0) >= TIES, most, np.inf),
            is_pass_fail=np.asarray((count < 2) | ((count > TIES) & ~has_a_third_value)),
        )

    @property
    def is_constant(self) -> Array:
        return np.asarray((self.values == self.values[0]).all(axis=0))

    @property
    def has_plateau(self) -> Array:
        """Whether the column saturates at either end. A constant column does not count."""
        return np.asarray((np.isfinite(self.low) | np.isfinite(self.high)) & ~self.is_constant)

    @property
    def graded(self) -> Array:
        """A mask of the values that are finite and lie on no plateau."""
        return np.asarray((self.low < self.values) & (self.values < self.high))

    @property
    def censored(self) -> Array:
        """A mask of the values that tell only on which side of zero a margin lies, and beyond which other values.

        These are the infinite values, those of a pass/fail column, and those on a safe upper or failing lower plateau.
        """
        values = self.values
        on_a_plateau = ((values == self.high) & (values > 0)) | ((values == self.low) & (values <= 0))
        return np.asarray(on_a_plateau | ~np.isfinite(values) | self.is_pass_fail)


def with_exact_ties(y: Array) -> Array:
    """Return `y`, shape (n,) or (n, m), with near ties at the minimum and the maximum of each column made exact.

    A saturated value may have passed through some arithmetic, so that its copies differ in their last digits.
    """
    finite = np.where(np.isfinite(y), y, np.nan)
    for end in (np.fmin.reduce(finite), np.fmax.reduce(finite)):
        is_tied = np.abs(finite - end) <= _ROUNDING * np.abs(end)
        first = np.take_along_axis(y, is_tied.argmax(axis=0, keepdims=True), axis=0)
        y = np.where(is_tied & (is_tied.sum(axis=0) >= TIES), first, y)
    return y
