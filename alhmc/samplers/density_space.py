"""The latent space of a joint density: bounds are mapped away, then each variable is standardised."""

import functools
import math
from typing import Any

import numpy as np
import torch
from scipy import special
from torch import Tensor

from alhmc.arrays import Array
from alhmc.inputs.conversion import law_of
from alhmc.inputs.density import Density
from alhmc.inputs.marginals import Marginals
from alhmc.inputs.swept import SweptDensity
from alhmc.samplers.mixture import Mixture
from alhmc.samplers.population import Population, adapted_preconditioner
from alhmc.samplers.space import NormalSpace, Space
from alhmc.samplers.widened_space import SweptSpace

DEFAULT_THINNING = 5
_PILOT = 4000
_SANE = 1e150
# With few variables, one batch of differences takes a third of the time of autograd. They are used if the two agree.
_MOST_DIFFERENCED, _DIFFERENCE_STEP, _AGREEMENT = 4, 1e-7, 1e-3


class _Support:
    """A smooth map from unbounded y into a box: logistic between two bounds, exponential beside one."""

    def __init__(self, low: Array, high: Array) -> None:
        both, only_high = np.isfinite(low) & np.isfinite(high), ~np.isfinite(low) & np.isfinite(high)
        one = np.isfinite(low) ^ np.isfinite(high)
        self.is_unbounded = not (both | one).any()
        self._both, self._one = torch.from_numpy(both), torch.from_numpy(one)
        self._anchor = torch.from_numpy(np.select([only_high, np.isfinite(low)], [high, low], 0.0))
        self._length = torch.from_numpy(np.select([both, only_high], [high - low, -1.0], 1.0))

    def forward(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """x, and log |dx/dy| for each variable up to a constant."""
        if self.is_unbounded:
            return y, torch.zeros_like(y)
        capped = y.clamp(-700, 700)
        unit = torch.where(self._both, torch.sigmoid(y), torch.where(self._one, capped.exp(), y))
        logistic = torch.nn.functional.logsigmoid(y) + torch.nn.functional.logsigmoid(-y)
        return self._anchor + self._length * unit, torch.where(self._both, logistic, self._one * y)

    def slopes(self, y: Tensor) -> Tensor:
        return self._length * self.forward(y)[1].exp()

    def inverse(self, x: Tensor) -> Tensor:
        unit = (x - self._anchor) / self._length
        return torch.where(self._both, torch.logit(unit), torch.where(self._one, unit.log(), unit))


class DensitySpace(Space):
    def __init__(self, density: Density, rng: np.random.Generator, thinning: int, always_autograd: bool) -> None:
        self._density, self.dim, self._thinning = density, density.dim, thinning
        self._support = _Support(density.low, density.high)
        self._centre, self._scale = (torch.full((self.dim,), value, dtype=torch.float64) for value in (0.0, 1.0))
        starts = self._support.inverse(torch.from_numpy(density.start))
        self.differentiable = self._has_gradient(starts)
        if not self.differentiable:
            self.warnings += ("torch cannot differentiate log_prob, so a random walk takes the place of HMC.",)
        self._population = None
        self._offsets = _DIFFERENCE_STEP * np.eye(self.dim + 1, self.dim, k=-1)[:, None]
        if density.sample is None:
            with_gradient = self._with_gradient_by_y if self.differentiable else None
            self._population = Population(self._log_density_of_y, with_gradient, starts, rng)
            self.trusted = self._population.settled
            if not self.trusted:
                self.warnings += (
                    "The chains that sample log_prob did not settle. Give sample, bounds or a better start.",
                )
        pilot = self._sample_y(max(_PILOT, 20 * self.dim), rng, thinning=1)[0]
        pilot = pilot[pilot.isfinite().all(1)]
        self._centre, self._scale = _centre_and_scale(pilot)
        if not (self._scale > 0).all():
            name = density.names[int(self._scale.nan_to_num().argmin())]
            raise ValueError(f"variable {name!r} does not vary under this density; check log_prob, sample and start")
        self._pilot = (pilot - self._centre) / self._scale
        if not self.log_density(self._pilot).isfinite().double().mean() > 0.99:
            raise ValueError("sample and log_prob disagree: log_prob is not finite at points that sample returned")
        gradient = self.log_density_and_gradient(self._pilot)[1] if self.differentiable else None
        self.preconditioner = adapted_preconditioner(self._pilot.clamp(-8, 8), gradient)
        if gradient is not None and self.dim <= _MOST_DIFFERENCED and not always_autograd:
            errors = np.abs(self._with_differences(self._pilot.numpy())[1] - gradient.numpy()) / (
                1 + gradient.abs().numpy()
            )
            self.density_of_arrays = self._with_differences if np.quantile(errors, 0.99) < _AGREEMENT else None
        self._normaliser_seed = int(rng.integers(2**63))

    def to_physical(self, z: Array) -> Array:
        return self._support.forward(self._centre + self._scale * torch.from_numpy(z))[0].numpy()

    def to_latent(self, x: Array) -> Array:
        return ((self._support.inverse(torch.tensor(x)) - self._centre) / self._scale).numpy()

    def pull_back(self, z: Array, x: Array, gradient: Array) -> Array:
        return gradient * (self._scale * self._support.slopes(self._centre + self._scale * torch.from_numpy(z))).numpy()

    def log_density(self, z: Tensor) -> Tensor:
        return self._log_density_of_y(torch.addcmul(self._centre, self._scale, z))

    def log_density_and_gradient(self, z: Tensor) -> tuple[Tensor, Tensor]:
        if self.density_of_arrays is not None:
            values, slopes = self.density_of_arrays(z.numpy())
            return torch.from_numpy(values), torch.from_numpy(slopes)
        value, gradient = self._with_gradient_by_y(torch.addcmul(self._centre, self._scale, z))
        return value, gradient * self._scale

    def _with_differences(self, z: Array) -> tuple[Array, Array]:
        """Any gradient that depends only on the point leaves HMC exact, since the energy test uses the true density."""
        y = ((z + self._offsets) * self._scale.numpy() + self._centre.numpy()).reshape(-1, self.dim)
        if self._support.is_unbounded and np.abs(y).max(initial=0.0) < _SANE:
            with torch.no_grad():
                values = torch.as_tensor(self._density.log_prob(torch.from_numpy(y))).numpy().reshape(self.dim + 1, -1)
            if np.isfinite(values.sum()):  # the usual case, which needs none of the guards
                return values[0], (values[1:] - values[0]).T / _DIFFERENCE_STEP
            y = ((z + self._offsets) * self._scale.numpy() + self._centre.numpy()).reshape(-1, self.dim)
        values = self._log_density_of_y(torch.from_numpy(y)).numpy().reshape(self.dim + 1, -1)
        with np.errstate(invalid="ignore"):
            slopes = (values[1:] - values[0]).T / _DIFFERENCE_STEP
        return values[0], np.where(np.isfinite(slopes), slopes, 0.0)

    def log_normaliser(self) -> tuple[float, float]:
        return self._normaliser

    def sample(self, n: int, rng: np.random.Generator) -> tuple[Tensor, Array]:
        y, families = self._sample_y(n, rng, self._thinning)
        return (y - self._centre) / self._scale, families

    def scores(self, z: Array) -> Array:
        return z

    @property
    def moments(self) -> dict[str, tuple[float, float]]:
        x = self.to_physical(self._pilot.numpy())
        return {name: (float(own.mean()), float(own.std())) for name, own in zip(self._density.names, x.T, strict=True)}

    @functools.cached_property
    def _normaliser(self) -> tuple[float, float]:
        """By importance sampling, so that nobody has to say whether log_prob is normalised."""
        rng, pilot = np.random.default_rng(self._normaliser_seed), self._pilot.numpy()
        mixture = Mixture(pilot, int(np.clip(len(pilot) // (30 * self.dim**2), 1, 20)), unit_prior=False)
        log_weights = np.empty(0)
        for _ in range(10):
            z = mixture.sample(40_000, rng)
            log_weights = np.r_[log_weights, self.log_density(torch.from_numpy(z)).numpy() - mixture.log_density(z)]
            weights = np.exp(log_weights - log_weights.max())
            cov = float(weights.std() / weights.mean() / math.sqrt(len(weights)))
            if cov < 0.003:
                break
        return float(special.logsumexp(log_weights) - math.log(len(weights))), cov

    def _sample_y(self, n: int, rng: np.random.Generator, thinning: int) -> tuple[Tensor, Array]:
        if self._population is None:
            return self._support.inverse(torch.from_numpy(self._density.draw(n, rng))).clamp(-1e300, 1e300), np.arange(
                n
            )
        chains = len(self._population.z)
        draws = torch.cat([self._population.advance(thinning, rng) for _ in range(math.ceil(n / chains))])
        return draws[:n], np.arange(n) % chains

    def _log_density_of_y(self, y: Tensor) -> Tensor:
        return self._evaluate(y, with_gradient=False)[0]

    def _with_gradient_by_y(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return self._evaluate(y, with_gradient=True)

    def _evaluate(self, y: Tensor, with_gradient: bool) -> tuple[Tensor, Tensor]:
        """The guards stay outside autograd and in numpy, since a leapfrog step is little but this overhead."""
        points = y.numpy()
        sane: Any = True
        if not np.abs(points).max(initial=0.0) < _SANE:  # a diverged trajectory must not reach log_prob
            sane = np.abs(points).max(axis=1) < _SANE
            points = np.where(sane[:, None], points, self._centre.numpy())
        y = torch.from_numpy(points).requires_grad_(with_gradient)
        with torch.set_grad_enabled(with_gradient):
            if self._support.is_unbounded:
                value = torch.as_tensor(self._density.log_prob(y.clone()))
            else:
                x, log_slopes = self._support.forward(y)
                value = torch.as_tensor(self._density.log_prob(x)).reshape(-1) + log_slopes.sum(1)
        gradient = (
            torch.autograd.grad(value, y, torch.ones_like(value))[0].nan_to_num(0.0, 0.0, 0.0) if with_gradient else y
        )
        values = value.detach().numpy().astype(float).reshape(-1)
        values[~(sane & (values < math.inf))] = -math.inf
        return torch.from_numpy(values), gradient

    def _has_gradient(self, starts: Tensor) -> bool:
        try:
            with torch.enable_grad():
                x = self._support.forward(starts)[0].clone().requires_grad_()
                value = self._density.log_prob(x)
                return torch.is_tensor(value) and torch.autograd.grad(value.sum(), x)[0] is not None
        except (RuntimeError, TypeError):  # it has already run without autograd, so autograd is the cause
            return False


def _centre_and_scale(y: Tensor) -> tuple[Tensor, Tensor]:
    """Mean and standard deviation, with the far tails drawn in so that a heavy one cannot set them."""
    low, high = np.quantile(y.numpy(), [0.002, 0.998], axis=0)
    clipped = y.clamp(torch.from_numpy(low), torch.from_numpy(high))
    return clipped.mean(0), clipped.std(0)


def space_of(
    inputs: Any, rng: np.random.Generator, thinning: int = DEFAULT_THINNING, as_in_format_1: bool = False
) -> Space:
    """`as_in_format_1` gives the very points that journals of format 1 hold."""
    if isinstance(inputs, SweptDensity):
        return SweptSpace(space_of(inputs.density, rng, thinning), inputs.parameter)
    law = law_of(inputs)
    if isinstance(law, Marginals):
        return NormalSpace(law.unreduced() if as_in_format_1 else law)
    assert isinstance(law, Density)
    return DensitySpace(law, rng, thinning, always_autograd=as_in_format_1)
