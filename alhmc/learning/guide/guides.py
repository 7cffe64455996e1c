"""The low-fidelity model's prediction at any point: from its own surrogate, or from a call if that is nearly free."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.cluster.vq import vq

from alhmc.arrays import Array
from alhmc.estimators.responses import scales_of
from alhmc.learning.acquisition.initial_design import FEWEST_TO_FIT
from alhmc.learning.acquisition.space_filling import default_initial_size, initial_design
from alhmc.learning.data.design import ExperimentalDesign
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.guide.cheap_model import CheapModel
from alhmc.learning.metamodel.collapse import root_mean_square
from alhmc.learning.metamodel.metamodel import Metamodel
from alhmc.learning.metamodel.trainer import Trainer
from alhmc.models.errors import ModelError
from alhmc.models.runs import Run
from alhmc.study.imported.matching import SAME_RUN, latent
from surrogates import GaussianProcess

# The time of a fit grows with the cube of the number of runs.
MOST_CHEAP_RUNS = 400
# The cost of the low-fidelity initial design, in exact runs, and its largest size, in usual initial designs.
_INITIAL_COST, _INITIAL_DESIGNS = 1.0, 3


class Guide(Protocol):
    """An immutable predictor of the low-fidelity margins."""

    def predict(self, z: Array) -> tuple[Array, Array]:
        """Return scaled means and σ, both of shape (n, responses + 1). The last column is the system's."""


@dataclass(frozen=True)
class Called:
    cheap: CheapModel
    #: The scales of the modes, which keep their units from deciding which mode governs the system.
    scales: Array
    sizes: Array

    @classmethod
    def at(cls, cheap: CheapModel, runs: Array) -> "Called":
        g = cheap.sample(runs, is_kept=False)
        unsized = cls(cheap, scales_of(g), np.ones(1))
        return replace(unsized, sizes=root_mean_square(unsized._from_margins(g)[0]))

    def predict(self, z: Array) -> tuple[Array, Array]:
        return self._from_margins(self.cheap.sample(z, is_kept=False))

    def _from_margins(self, g: Array) -> tuple[Array, Array]:
        columns = np.column_stack([g, self.cheap.definition.system.value(g / self.scales)]) / self.sizes
        is_known = np.isfinite(columns)  # where it gives nothing, it could be anything
        return np.where(is_known, columns, 0.0), np.where(is_known, 0.0, 1.0)


@dataclass(frozen=True)
class Learnt:
    cheap: CheapModel
    model: Metamodel

    def predict(self, z: Array) -> tuple[Array, Array]:
        return self.model.responses_and_system(self.cheap.own_points(z))

    def correlation(self, z: Array) -> Array:
        own = self.cheap.own_points(z)
        return self.model.correlation(own, self.model.u_function(own)[1])


class CheapSurrogate:
    """The low-fidelity model's own experimental design and trainer."""

    def __init__(self, cheap: CheapModel) -> None:
        self._cheap, study = cheap, cheap.study
        whole = ActiveInputs(study.space, study.seed)
        read = whole.restricted_to(cheap.definition.reads)
        self.design = ExperimentalDesign.empty(study.space, cheap.definition, read)
        self._trainer = Trainer(cheap.definition, whole, read, GaussianProcess(), False, study.events.warn)
        stored = cheap.stored_runs(MOST_CHEAP_RUNS)
        for width in {len(run.g) for run in stored if run.g is not None}:
            study.evaluator.ledger.check_width(width)
        study.evaluator.ledger.show_modes_to_system()
        self._add(stored)

    def begin(self, is_a_trial: bool) -> None:
        """Run the initial design. A trial makes only its first run, which reveals any mistake in the model."""
        active, usual = self._trainer.active, default_initial_size(self._trainer.active.space.dim, False)
        wanted = min(max(math.floor(_INITIAL_COST / self._cheap.cost), usual), _INITIAL_DESIGNS * usual)
        if (missing := (1 if is_a_trial else wanted) - len(self.design.z)) > 0:
            z = initial_design(active, missing, self.design.z, np.random.default_rng([self._cheap.study.seed, 6]))
            self._add(self._cheap.new_runs(self._cheap.study.space.to_physical(z)))

    def run_at(self, z: Array) -> None:
        """Run the low-fidelity model at these latent points of the exact problem, except where it has been run."""
        is_new = vq(self._cheap.own_points(z), self.design.z)[1] > SAME_RUN
        if is_new.any():
            self._add(self._cheap.new_runs(self._cheap.physical(z[is_new])))

    def guide(self) -> Learnt:
        if len(self.design.completed) < FEWEST_TO_FIT:
            raise ModelError("too few of its runs gave a result")
        training = self.design.training(False, is_noisy=False, is_settled=False).subset(self.design.ran)
        return Learnt(self._cheap, self._trainer.fit(training, tests=0))

    def _add(self, runs: list[Run]) -> None:
        if runs:
            study, first_row = self._cheap.study, len(self.design.z)
            z, responses = latent(study.space, np.array([run.x for run in runs])), study.evaluator.responses(runs)
            self.design = self.design.with_runs(z, runs, responses)
            self._trainer.test(self.design, first_row)
