"""What active learning needs of a surrogate."""

import inspect
from typing import Any, Protocol, runtime_checkable

from numpy.typing import NDArray

Array = NDArray[Any]
#: In the place of 0 under a fraction or a logarithm. Its square is still a normal number.
TINY = 1e-150


@runtime_checkable
class Surrogate(Protocol):
    """A regressor that knows its own error. Inputs are standardised: each has mean 0 and spread 1."""

    def fit(self, x: Array, y: Array) -> object:
        """Learn from all the runs so far: (n, d) inputs and their (n,) limit-state values."""

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The (n,) means and standard deviations at (n, d) inputs."""


class _ScikitLearn:
    def __init__(self, regressor: Any) -> None:
        self._regressor = regressor

    def fit(self, x: Array, y: Array) -> object:
        return self._regressor.fit(x, y)

    def predict(self, x: Array) -> tuple[Array, Array]:
        mean, std = self._regressor.predict(x, return_std=True)
        return mean, std


def as_surrogate(candidate: Any) -> Surrogate:
    """A Surrogate as it is, or a scikit-learn regressor with predict(return_std=True) behind an adapter."""
    if isinstance(candidate, type) or not isinstance(candidate, Surrogate):
        raise TypeError(f"surrogate must be an object with the methods fit and predict, got {candidate!r}")
    last: Any = candidate
    while hasattr(last, "steps"):  # a pipeline hands return_std on to its last step
        last = last.steps[-1][1]
    if "return_std" in inspect.signature(last.predict).parameters:
        return _ScikitLearn(candidate)
    if hasattr(last, "get_params"):
        raise TypeError(f"surrogate {type(last).__name__} has no predict(return_std=True), so it gives no error")
    return candidate
