"""The exact model as a function of latent points."""

import math

import numpy as np
import torch
from torch import Tensor

from alhmc.arrays import Array
from alhmc.models.problem import Problem
from alhmc.models.runs import governing_response, system_value
from alhmc.samplers.space import Space
from alhmc.study.evaluator import Evaluator, RetryPolicy

#: The value of a failed run while it counts as a failure; a model's own -inf is a true failure.
CRASHED = -1e308
_NUDGE = 1e-3
_NO_ROWS = np.empty(0, dtype=int)


class ExactLimitState:
    """The system's g. With on_error="bound" a failed run is tried again nearby, and else is `crash_value`."""

    is_costly = True

    def __init__(self, problem: Problem, space: Space, evaluator: Evaluator, seed: int, retry: bool = True) -> None:
        self.has_gradient = problem.gradient is not None
        self.crash_value = CRASHED
        self._system, self._space, self._evaluator = problem.system, space, evaluator
        self._retries = RetryPolicy() if retry and evaluator.on_error == "bound" else None
        self._rng = np.random.default_rng([seed, 1])
        self._governing: dict[bytes, int] = {}

    def __call__(self, z: Tensor) -> Tensor:
        return torch.from_numpy(self._evaluate(z.numpy(), with_gradient=False)[0])

    def with_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]:
        g, gradient = self._evaluate(z.numpy(), with_gradient=True)
        assert gradient is not None
        return torch.from_numpy(g), torch.from_numpy(gradient)

    def governing(self, z: Array) -> Array | None:
        """Which response failed at each of these failure points; None if the model has only one."""
        if (self._evaluator.ledger.modes or 1) == 1:
            return None
        return np.array([self._governing.get(point.tobytes(), -1) for point in z], dtype=int)

    def _evaluate(self, z: Array, with_gradient: bool) -> tuple[Array, Array | None]:
        g, gradient, crashed = self._run(z, z, with_gradient)
        if len(crashed):
            self._retry(z, g, gradient, crashed)
            g[np.isnan(g)] = self.crash_value
        return g, gradient

    def _run(self, z: Array, asked: Array, with_gradient: bool) -> tuple[Array, Array | None, Array]:
        x = self._space.to_physical(z)
        runs = self._evaluator(x, with_gradient)
        g = system_value(runs.responses, self._system)
        if runs.responses.shape[1] > 1:
            failing = np.flatnonzero((g <= 0) & np.isfinite(g))
            modes = governing_response(runs.responses[failing], self._system)
            self._governing.update(zip((asked[row].tobytes() for row in failing), modes.tolist(), strict=True))
        gradient = None
        if with_gradient:
            physical = np.zeros_like(x) if runs.gradients is None else runs.gradients
            gradient = self._space.pull_back(z, x, physical)
            gradient[~np.isfinite(gradient.sum(axis=1) + g)] = 0.0
        return g, gradient, np.flatnonzero(np.isnan(g)) if runs.errors else _NO_ROWS

    def _retry(self, z: Array, g: Array, gradient: Array | None, crashed: Array) -> None:
        policy, attempts = self._retries, np.ones(len(z), dtype=int)
        while policy is not None:
            room = min(policy.allowance, self._evaluator.room)
            rows = crashed[np.argsort(attempts[crashed], kind="stable")][: math.floor(room)]
            if not len(rows):
                return
            nudged = z[rows] + _NUDGE / math.sqrt(z.shape[1]) * self._rng.standard_normal(z[rows].shape)
            g[rows], slopes, again = self._run(nudged, z[rows], gradient is not None)
            if gradient is not None:
                gradient[rows] = slopes
            policy.succeeded, policy.failed = policy.succeeded + len(rows) - len(again), policy.failed + len(again)
            attempts[rows] += 1
            crashed = np.flatnonzero(np.isnan(g) & (attempts < policy.ATTEMPTS))
