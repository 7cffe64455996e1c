"""Evidence, years, guides, seeds, design points and optima, drawn against each other and against the other features."""

import math
import random
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import alhmc
from experiments.drawn.combinations import Combination
from experiments.drawn.couplings import AGEING, SCATTER, Coupling
from experiments.drawn.structures import Truth
from experiments.drawn.verdict import Verdict

_METHODS = {"active_learning": 34, "lifetime": 14, "optimize": 12, "importance_sampling": 14, "form": 6}
_METHODS |= {"subset_simulation": 8, "monte_carlo": 4, "sweep": 4, "design": 4}
_FEATURES = ("proof load", "measurement", "cheap", "seed")
_PERIODS = 4
# The resistance has borne this many σ below its mean; it was measured at its mean, with an error of this many σ.
_PROVEN, _ERROR = 1.2, 1.0
# FORM takes a bend for a plane.
_ERROR_OF_FORM = 0.6


class Question(Combination):
    def __init__(self, index: int) -> None:
        rng = random.Random(f"question {index}")
        method = rng.choices(list(_METHODS), list(_METHODS.values()))[0]
        self._is_sampled = method in ("importance_sampling", "form", "subset_simulation", "monte_carlo")
        super().__init__(index, "subset_simulation" if self._is_sampled else "sweep")
        self.method, self.is_flat = method, False
        self.beta = 2.0 if method == "monte_carlo" else self.beta
        counts = [1, 1, 1, 2] if method in ("active_learning", "subset_simulation", "monte_carlo") else [0, 0, 1]
        self.features = rng.sample(_FEATURES, rng.choice(counts))
        if method == "lifetime" or "seed" in self.features:  # they need a further input
            self.whole = self.spelling.whole = "marginals"
        if self.structure.dependence == "clayton" and self.whole == "marginals":
            self.whole = self.spelling.whole = "openturns"
            self.method, self.features = "active_learning", ["measurement"]
        if "seed" in self.features:
            self.form, self.beta = "vectorized", 2.0
        if self._is_sampled and "cheap" in self.features:
            self.features.remove("cheap")
        self._readings = rng.choice([1, 1, 3, 70])

    def __str__(self) -> str:
        return f"{super().__str__().replace('combination', 'question')}; with {self.features}"

    def _truth_of(self) -> Truth:
        truth, resistance = super()._truth_of(), self.structure.variables[0]
        scores = (truth.resistance - resistance.mean) / resistance.std
        if "proof load" in self.features:
            truth.update(scores > -_PROVEN)
        if "measurement" in self.features:
            truth.update(np.exp(-0.5 * (scores / _ERROR) ** 2))
        if "seed" in self.features:
            truth.scatter(SCATTER)
        return truth

    def _problem(self, factor: float) -> alhmc.Problem:
        name, unit, one = f"`{self.spelling.names[0]}`", self.spelling.units[0], self.structure.variables[0]
        given: list[Any] = [f"{name} > {unit * (one.mean - _PROVEN * one.std)!r}"] * ("proof load" in self.features)
        reading = alhmc.measured(name, unit * one.mean, std=unit * _ERROR * one.std * self._readings**0.5)
        given += [reading] * self._readings * ("measurement" in self.features)
        further = {"year": 1} if self.method == "lifetime" else {}
        further |= {"motion": alhmc.seed()} if "seed" in self.features else {}
        return self._coupling.problem(factor, given=given, further=further)

    def _options(self) -> dict[str, Any]:
        if "cheap" not in self.features:
            return super()._options()
        coarse = Coupling(self.structure, self.spelling, "vectorized", self._folder, self.unread)
        return super()._options() | {"cheap": coarse.problem(1.15 * self._factor), "cheap_cost": 0.01}

    def _make_its_past(self) -> None:
        if self.past == "interrupted":
            self._solve(max_calls=8 if self.method == "form" else 200 if self._is_sampled else 20)

    def _solve(self, **more: Any) -> Any:
        factor, options = self._factor, self._options() | more
        if self.method == "lifetime":
            loads = zip(self.spelling.names[1:], self.structure.variables[1:], strict=True)
            renewed = [name for name, one in loads if one.kind != "constant"] + ["motion"] * ("seed" in self.features)
            return alhmc.lifetime(self._problem(factor), periods=_PERIODS, time="year", renewed=renewed, **options)
        if self.method == "optimize":
            between = {"size": (0.6 * factor, 1.3 * factor), "grade": [1.0, 1.2]}
            return alhmc.optimize(
                lambda size, grade: self._problem(size * grade),
                cost=lambda size, grade: size * grade**0.5,
                between=between,
                beta=self.beta,
                **options,
            )
        return super()._solve(**more)

    def _faults(self, outcome: Any) -> Iterator[str]:
        if self.method == "lifetime":
            yield from self._faults_of_a_life(outcome)
        elif self.method == "optimize":
            yield from self._faults_of_an_optimum(outcome)
        elif self.method == "form":
            if abs(outcome.beta + special.ndtri(self._truth.pf(self._factor).value)) > _ERROR_OF_FORM:
                yield f"beta {outcome.beta:.2f}"
        elif self.method in ("sweep", "design") or "cheap" in self.features or not self.features:
            yield from super()._faults(outcome)
        else:
            yield from self._faults_of_pf(outcome, self._truth.pf(self._factor))
            yield from self._faults_of_sensitivities(outcome, self._factor) if "seed" not in self.features else ()

    def _faults_of_a_life(self, life: alhmc.LifetimeResult) -> Iterator[str]:
        truths = self._truth.cumulative([self._factor * (1 - AGEING * year) for year in life.times])
        error = self._truth.pf(self._factor).error / self._truth.pf(self._factor).value
        for found, (low, high), truth in zip(life.cumulative, life.cumulative_interval, truths, strict=True):
            if abs(math.log(found / truth)) > 4 * math.hypot(math.log(high / low) / 4, error):
                yield f"a cumulative Pf of {found:.3e} ({low:.3e}, {high:.3e}) for {truth:.3e}"

    def _faults_of_an_optimum(self, optimum: alhmc.OptimumResult) -> Iterator[str]:
        size, grade = optimum.nearest["size"], optimum.nearest["grade"]
        yield from self._faults_of_pf(optimum.result, self._truth.pf(size * grade))
        if optimum.value is None or grade != 1.2 or abs(optimum.result.beta - self.beta) > 0.1:
            yield f"the optimum is {optimum.value}, with beta {optimum.result.beta:.3f}"


def judge(index: int, folder: Path) -> Verdict:
    return Question(index).judge(folder)
