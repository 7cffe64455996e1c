"""The experimental design, which holds the runs so far and defines the regions where the solver crashes."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.cluster.vq import vq

from alhmc.arrays import Array
from alhmc.inputs.parameters import parameters_of
from alhmc.learning.data.training import Training
from alhmc.learning.domain.active_inputs import ActiveInputs
from alhmc.learning.domain.classes import axes_of_parameters
from alhmc.models.definition import Definition
from alhmc.models.limit_state.question import Question
from alhmc.models.limit_state.system import MOST_SEPARATE, System, mode_gradients
from alhmc.models.runs import Outputs, Run
from alhmc.samplers.space import Space
from alhmc.study.imported.matching import SAME_RUN
from surrogates.values.saturation import Saturation, with_exact_ties

#: Runs this close in latent space count as being at the same place. A success there clears a crash.
SAME_PLACE = 0.02


@dataclass(frozen=True, eq=False)
class ExperimentalDesign:
    """The n runs so far.

    `z` holds the latent points, shape (n, d), and `x` the physical ones, shape (n, inputs). `responses` has shape (n,
    responses), with a row of NaN for a crash.
    """

    z: Array
    x: Array
    responses: Array
    #: dg/dz of the system, with a row of NaN where there is none, and a column of NaN for each parameter of a family.
    gradients: Array
    runs: tuple[Run, ...]
    _space: Space
    _system: System
    #: A function that maps latent points to the coordinates on which crashes depend.
    _place: Callable[[Array], Array]
    _question: Question | None
    #: The columns of x that hold parameters. A user's gradient may give 0 for a constant, whatever g does with it.
    _parameters: Array

    @classmethod
    def empty(cls, space: Space, definition: Definition, read: ActiveInputs) -> "ExperimentalDesign":
        """Return a design without runs. Crashes are taken to depend only on the inputs that the solver has `read`."""
        z, x = np.empty((0, space.dim)), np.empty((0, definition.law.dim))
        parameters = np.isin(definition.law.names, parameters_of(definition.law))
        system, question = definition.system, definition.question
        return cls(z, x, np.empty((0, 1)), z, (), space, system, read.project, question, parameters)

    def with_runs(self, z: Array, runs: Sequence[Run], responses: Array) -> "ExperimentalDesign":
        if not len(z):
            return self
        # Until a run succeeds, the number of responses is unknown.
        width = max(self.responses.shape[1], responses.shape[1])
        responses = np.vstack([np.broadcast_to(part, (len(part), width)) for part in (self.responses, responses)])
        x, slopes = np.array([run.x for run in runs]), np.array([self._gradient_of(run) for run in runs])
        slopes = self._pulled_back(z, x, slopes) if np.isfinite(slopes).any() else np.full(z.shape, np.nan)
        has_limit_state_failed = any(run.error is not None and run.outputs is not None for run in runs)
        return replace(
            self,
            z=np.vstack([self.z, z]),
            x=np.vstack([self.x, x]),
            responses=with_exact_ties(responses),
            gradients=np.vstack([self.gradients, slopes]),
            runs=(*self.runs, *runs),
            _place=np.asarray if has_limit_state_failed else self._place,
        )

    def training(self, has_gradients: bool, is_noisy: bool, is_settled: bool) -> Training:
        gradients = self.gradients if has_gradients else np.full(self.z.shape, np.nan)
        return Training(self.z, self.responses, self.outputs, gradients, is_noisy, is_settled)

    def _pulled_back(self, z: Array, x: Array, slopes: Array) -> Array:
        """Convert dg/dx, shape (n, inputs), to dg/dz, shape (n, axes), with NaN along the axes of parameters."""
        slopes = self._space.pull_back(z, x, np.where(self._parameters, 0.0, slopes))
        return np.where(np.isin(np.arange(z.shape[1]), axes_of_parameters(self._space)), np.nan, slopes)

    def _gradient_of(self, run: Run) -> Array:
        if run.gradient is None or run.g is None:
            return np.full(len(run.x), np.nan)
        return mode_gradients(run.gradient[None], self._system.governing(run.g[None]))[0]

    @property
    def outputs(self) -> list[Outputs | None]:
        return [run.outputs for run in self.runs]

    @property
    def ran(self) -> Array:
        return np.asarray(~np.isnan(self.responses[:, 0]))

    @property
    def g(self) -> Array:
        """The system's value at each run, shape (n,)."""
        return self._system.value(self.responses)

    @property
    def has_failure(self) -> bool:
        return bool((self.g <= 0).any())

    @functools.cached_property
    def is_flat(self) -> bool:
        """Whether a margin, or an output that decides failure, is constant around the centre of the inputs."""
        if not self.ran.any():
            return False
        central, margins = np.linalg.norm(self.completed, axis=1).argmin(), Saturation.of(self.responses[self.ran])
        is_flat = margins.censored[central] & (margins.values[central] > 0)
        if len(is_flat) > MOST_SEPARATE and not margins.is_constant.all():
            is_flat &= ~margins.is_constant  # in a field, such a margin is that of a support or of the first instant
        return bool(is_flat.any()) or self._has_flat_output(int(central))

    def _has_flat_output(self, central: int) -> bool:
        """Return whether an output that the limit state uses saturates at zero in this one of the completed runs.

        The margin may still vary there, if the output's limit is random.
        """
        outputs = [self.runs[row].outputs or {} for row in np.flatnonzero(self.ran)]
        for name, value in outputs[central].items():
            if self._question is not None and not np.any(value) and self._question.uses(name):
                sizes = np.array([np.abs(one.get(name, np.nan)).max(initial=0.0) for one in outputs])
                if Saturation.of(sizes).low == 0:
                    return True
        return False

    @property
    def on_plateau(self) -> Array:
        """A mask of the runs on the plateau, shape (n,). It is all False unless g is flat and takes over two values."""
        g = self.g
        is_graded = self.is_flat and len(np.unique(g[self.ran])) > 2
        return np.asarray(g == np.nanmax(g)) if is_graded else np.zeros(len(g), dtype=bool)

    @functools.cached_property
    def completed(self) -> Array:
        return np.asarray(self.z[self.ran])

    @functools.cached_property
    def crashes(self) -> Array:
        """The latent points of the crashes that no success at the same place has cleared, shape (m, d)."""
        crashed = self.z[~self.ran]
        if len(crashed) and len(self.completed):
            crashed = crashed[vq(self._place(crashed), self._place(self.completed))[1] > SAME_PLACE]
        return np.asarray(crashed)

    def crash_margin(self, z: Array) -> Array:
        """Return the distance to the nearest crash less that to the nearest success, shape (n,), for `z`, shape (n, d).

        It is negative in a crash region, where nothing is known of the model.
        """
        if not len(self.crashes) or not len(z):
            return np.ones(len(z))
        to_crash, to_run = (
            vq(self._place(z), self._place(runs), check_finite=False)[1] for runs in (self.crashes, self.completed)
        )
        return np.asarray(to_crash - to_run)

    def g_at(self, z: Array) -> Array:
        """Return g of the runs at these latent points, shape (n,), or NaN where none gave a finite value."""
        nearest, distance = vq(z, self.completed)
        g = self.g[self.ran][nearest]
        return np.where((distance < SAME_RUN) & np.isfinite(g), g, np.nan)
