"""Surrogate models that stand in for an expensive limit state function.

`GaussianProcess` is the default surrogate of active learning, and `Surrogate` is the protocol that any other must
follow.

The docstrings of this package use a few terms throughout. A *run* is one evaluation of the model. A *margin* is a limit
state value g, which fails where g ≤ 0, and an *output* is any other result of the model. A value is *censored* if it is
only known to lie beyond some limit. *Warped units* are those of a monotonic transform of the values that a process fits
along with its kernel. σ is the predictive standard deviation. In the shapes of arrays, n counts runs or points, and d
counts inputs.
"""

from surrogates.gaussian_process import GaussianProcess
from surrogates.protocol import Surrogate

__all__ = ["GaussianProcess", "Surrogate"]
