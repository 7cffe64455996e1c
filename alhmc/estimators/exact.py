"""The exact model as a function of latent points."""

import math

import numpy as np
import torch
from torch import Tensor

from alhmc.arrays import Array
from alhmc.estimators.responses import FEWEST_TO_SCALE, ResponseLog, Seen, Slopes, scales_of
from alhmc.models.limit_state.system import mode_gradients
from alhmc.models.runs import Runs
from alhmc.study.evaluation.evaluator import RetryPolicy
from alhmc.study.study import Study

#: The value of a failed run while it counts as a failure; a model's own -inf is a true failure.
CRASHED = -1e308
_NUDGE = 1e-3
# Responses whose scatters differ by this factor are taken to be in different units.
_UNLIKE = 30.0
MISLED_BY_UNITS = (
    "the responses are in different units",
    "This workdir is of an earlier release, which could then miss a mode. Run the study in a new one.",
)
_MOST_REMEMBERED = 20_000
_NO_ROWS = np.empty(0, dtype=int)


class ExactLimitState:
    """The system's g. With on_error="bound" a failed run is tried again nearby, and else is `crash_value`.

    Several responses are scaled by their scatter in the first large batch, so that their units do not matter.
    """

    is_costly = True

    def __init__(self, study: Study, retry: bool = True, remember_safe: bool = False) -> None:
        call, self._evaluator = study.definition.call, study.evaluator
        self.has_gradient = call is not None and call.gradient is not None
        self.crash_value, self.space = CRASHED, study.space
        self._system, self._space = study.definition.system, study.space
        self._retries = RetryPolicy() if retry and study.evaluator.on_error == "bound" else None
        self._rng = np.random.default_rng([study.seed, 1])
        self._remember_safe, self._may_scale = remember_safe, not study.began_in_format_1
        self._log: ResponseLog | None = None
        self._scales: Array | None = None
        self._slopes: Slopes | None = None
        #: With several responses, the latent points and the responses of the first large batch.
        self.first_batch: tuple[Array, Array] | None = None

    @property
    def is_misled_by_units(self) -> bool:
        """Only a study of format 1 can be, since it has to keep to the points that it has run."""
        return not self._may_scale and self._scales is not None and np.ptp(np.log(self._scales)) > math.log(_UNLIKE)

    def __call__(self, z: Tensor) -> Tensor:
        return torch.from_numpy(self._evaluate(z.numpy(), with_gradient=False)[0])

    def with_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]:
        g, gradient = self._evaluate(z.numpy(), with_gradient=True)
        assert gradient is not None
        return torch.from_numpy(g), torch.from_numpy(gradient)

    def values_at(self, z: Array) -> Array:
        """Return g at these latent points, with NaN for a failed run, which is not tried again."""
        return self._run(z, z, with_gradient=False)[0]

    def responses_at(self, z: Array) -> Array:
        """Return the responses at these latent points, shape (n, responses), with NaN for a failed run."""
        runs = self._evaluator(self._space.to_physical(z), False)
        has_failed = np.isin(np.arange(len(z)), list(runs.errors))
        return np.where(has_failed[:, None], np.nan, runs.responses)

    def accepted(self, z: Array) -> tuple[Array, Array]:
        """Those of these samples that count, which without evidence are all, and g there."""
        return z, self._evaluate(z, with_gradient=False)[0]

    def seen_at(self, z: Array) -> Seen | None:
        """What the responses were at points that have been run; None if the model has only one."""
        return None if self._log is None else self._log.at(z)

    def forget(self) -> None:
        self._log = None

    def governing(self, z: Array) -> Array | None:
        """Which response failed at each of these failure points; -1 for a collapse."""
        return None if self._log is None else self._log.at(z).governing

    def _evaluate(self, z: Array, with_gradient: bool) -> tuple[Array, Array | None]:
        g, gradient, crashed = self._run(z, z, with_gradient)
        if len(crashed):
            self._retry(z, g, gradient, crashed)
            g[np.isnan(g)] = self.crash_value
        return g, gradient

    def _run(self, z: Array, asked: Array, with_gradient: bool) -> tuple[Array, Array | None, Array]:
        x = self._space.to_physical(z)
        runs = self._evaluator(x, with_gradient)
        self._note(runs)
        g, governing = runs.responses[:, 0], np.zeros(len(z), dtype=int)
        if runs.responses.shape[1] > 1:
            g, governing = self._combined(z, asked, runs)
        gradient = None
        if with_gradient:
            gradient = self._gradient(z, x, runs, governing)
            gradient[~np.isfinite(gradient.sum(axis=1) + g)] = 0.0
        return g, gradient, np.flatnonzero(np.isnan(g)) if runs.errors else _NO_ROWS

    def _note(self, runs: Runs) -> None:
        """For a subclass that needs more of the runs than g."""

    def _combined(self, z: Array, asked: Array, runs: Runs) -> tuple[Array, Array]:
        """Return the system's scaled value, and the response that gives it."""
        responses, has_result = runs.responses, ~np.isin(np.arange(len(z)), list(runs.errors))
        if self._scales is None and len(z) >= FEWEST_TO_SCALE:
            self._scales = scales_of(responses)
            self.first_batch = z[:_MOST_REMEMBERED].copy(), responses[:_MOST_REMEMBERED].copy()
            self._slopes = Slopes(z, responses) if self.has_gradient and self._may_scale else None
        scaled = responses / self._scales if self._may_scale and self._scales is not None else responses
        governing = self._system.governing(scaled)
        g, fails = scaled[np.arange(len(z)), governing], (responses <= 0) & has_result[:, None]
        seen = Seen(self._system.value(responses), np.where(has_result, governing, -1), fails)
        kept = np.full(len(z), True) if self._remember_safe else fails.any(axis=1)
        self._log = self._log or ResponseLog(z.shape[1], responses.shape[1])
        self._log.add(asked[kept], Seen(*(part[kept] for part in seen)))
        return g, governing

    def _gradient(self, z: Array, x: Array, runs: Runs, governing: Array) -> Array:
        physical = np.zeros_like(x) if runs.gradients is None else runs.gradients
        gradient = self._space.pull_back(z, x, mode_gradients(physical, governing))
        if self._scales is None or self._slopes is None:
            return gradient
        if physical.ndim == 2:  # it is that of the mode which governs in the user's units
            is_another = governing != self._system.governing(runs.responses)
            gradient = np.where(is_another[:, None], self._slopes.by_mode[governing], gradient)
        return np.asarray(gradient / self._scales[governing, None])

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
