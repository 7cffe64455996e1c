"""Stratified integration over the classes of discrete inputs, since no Markov chain would find a rare class."""

import math

import numpy as np

from alhmc.arrays import Array
from alhmc.estimators.integration.integrator import THOROUGH, Integrator, Sampling, SubsetIntegrator
from alhmc.estimators.integration.margin import Margin
from alhmc.estimators.integration.samples import WeightedSamples
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.domain.classes import Cell
from alhmc.samplers.kernel import Kernel
from alhmc.samplers.space import Space
from alhmc.samplers.widened_space import widened

# A stratum is left out below the first fraction of Pf, and gets only a quick estimate below the second.
_NEGLIGIBLE, _MINOR = 1e-3, 0.03


def integrator_over(
    inputs: ActiveInputs, kernel: Kernel, further: int = 0, sampling: Sampling = THOROUGH
) -> Integrator:
    """Return an integrator over these inputs and so many `further` standard normal axes."""
    strata, space = inputs.classes.strata, widened(inputs.space, further)
    if len(strata) > 1:
        return StratifiedIntegrator(space, kernel, strata, sampling)
    return SubsetIntegrator(space, kernel, sampling)


class StratifiedIntegrator:
    """An integrator that runs subset simulation in each stratum, and joins the weighted samples."""

    def __init__(self, space: Space, kernel: Kernel, strata: list[Cell], sampling: Sampling) -> None:
        self._dim, self._strata = space.dim, [(cell, SubsetIntegrator(space, kernel, sampling)) for cell in strata]

    def forget(self) -> None:
        for _, integrator in self._strata:
            integrator.forget()

    def quick(self, margin: Margin, hints: Array, rng: np.random.Generator) -> WeightedSamples:
        return self._joined(self._quick_parts(margin, hints, rng))

    def precise(self, margin: Margin, hints: Array, rng: np.random.Generator) -> WeightedSamples:
        parts = self._quick_parts(margin, hints, rng)
        total = sum(part.probability for part in parts)
        for index, (cell, integrator) in enumerate(self._strata[: len(parts)]):
            if parts[index].probability > _MINOR * total:
                own_hints = cell.lower(np.vstack([hints, parts[index].draw(100, rng)]))
                parts[index] = _lifted(cell, integrator.precise(margin.through(cell.lift), own_hints, rng))
        self.forget()
        return self._joined(parts)

    def _quick_parts(self, margin: Margin, hints: Array, rng: np.random.Generator) -> list[WeightedSamples]:
        parts: list[WeightedSamples] = []
        for cell, integrator in self._strata:
            least = _NEGLIGIBLE * sum(part.probability for part in parts)
            if cell.probability < least:
                break
            integrator.negligible = least / cell.probability
            parts.append(_lifted(cell, integrator.quick(margin.through(cell.lift), cell.lower(hints), rng)))
        return parts

    def _joined(self, parts: list[WeightedSamples]) -> WeightedSamples:
        parts = [part for part in parts if part.probability]
        if not parts:
            return WeightedSamples.empty(self._dim)
        shares = np.array([part.probability for part in parts]) / sum(part.probability for part in parts)
        cov = math.hypot(*(share * min(part.cov, 1.0) for share, part in zip(shares, parts, strict=True)))
        size = 1 / sum(share**2 / max(part.size, 1.0) for share, part in zip(shares, parts, strict=True))
        return WeightedSamples(
            np.vstack([part.z for part in parts]), np.concatenate([part.weights for part in parts]), cov, size
        )


def _lifted(cell: Cell, samples: WeightedSamples) -> WeightedSamples:
    return WeightedSamples(cell.lift(samples.z), cell.probability * samples.weights, samples.cov, samples.size)
