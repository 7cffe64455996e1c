"""Metamodels that stand in for an expensive limit state."""

from surrogates.gaussian_process import GaussianProcess
from surrogates.protocol import Surrogate

__all__ = ["GaussianProcess", "Surrogate"]
