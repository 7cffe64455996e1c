"""The low-fidelity model's runs. They form their own study in the workdir, so a change to it voids only them."""

import hashlib
import itertools
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from alhmc.arrays import Array
from alhmc.events import Listener
from alhmc.inputs.swept import SweptLaw
from alhmc.models.definition import Definition
from alhmc.models.runs import Run
from alhmc.records.contents import Contents
from alhmc.records.workdir import CHEAP_FOLDER
from alhmc.study.imported.matching import latent
from alhmc.study.imported.reuse import runs_of_other_questions, usable
from alhmc.study.study import Study
from alhmc.study.workdir.questions import AnotherStudy

# Sampled values are journalled by the digest of their points, and these are drawn again on resuming.
_DIGEST = 16
#: The low-fidelity budget, as a fraction of the cost of the exact runs. A low-fidelity model saves about this much, and
#: a rough one would otherwise never stop asking for runs.
SHARE_OF_THE_COST = 0.2


class _PassedOn(Listener):
    def __init__(self, exact: Study) -> None:
        self._events = exact.events

    def warned(self, message: str, lasting: bool) -> None:
        self._events.warn(f"The cheap model: {message}")


class CheapModel:
    """The low-fidelity model with its own study. Its methods take latent points `z` of the exact problem."""

    def __init__(self, exact: Study, definition: Definition, cost: float) -> None:
        self.definition, self.cost, self._exact = definition, cost, exact
        self.study = self._opened()
        for message in self.study.events.warnings:
            _PassedOn(exact).warned(message, lasting=False)
        self.study.events.listeners.append(_PassedOn(exact))
        contents = Contents() if self.study.journal is None else self.study.journal.contents
        notes = contents.notes_of("sampled", contents.question)
        #: The number of calls that gave only a value, and are not journalled as runs.
        self.sampled = contents.sampled_calls(contents.question)
        self._unnoted = 0
        #: By the digest of a batch, the margins at those of its rows that have been run.
        self._values: dict[str, dict[int, Any]] = {}
        for note in (note for note in notes if "points" in note):
            rows = note.get("rows", range(note["calls"]))
            self._values.setdefault(note["points"], {}).update(zip(rows, note["g"], strict=True))
        #: Whether its pool was begun by a release that journalled whole batches, and did not scale the modes.
        self.has_unscaled_pool = any("points" in note and "rows" not in note for note in notes)
        # The axis of a swept value knows only the values that have been placed on it, so each point has to be placed.
        is_swept = isinstance(definition.law, SweptLaw)
        self._has_same_inputs = not is_swept and definition.law.description == exact.inputs.description

    @property
    def calls(self) -> int:
        return self.study.evaluator.calls + self.sampled

    @property
    def allowance(self) -> int:
        """The number of further calls that its share of the exact runs' cost so far would pay for."""
        return math.floor(SHARE_OF_THE_COST * self._exact.evaluator.calls / self.cost) - self.calls

    def own_points(self, z: Array) -> Array:
        """Map latent points of the exact problem to the low-fidelity model's own latent space."""
        return z if self._has_same_inputs else latent(self.study.space, self.physical(z))

    def physical(self, z: Array) -> Array:
        """Return its inputs, shape (n, its inputs): the exact run's values on its axes, and its own constants."""
        law, x = self.definition.law, self._exact.space.to_physical(z)
        if self._has_same_inputs:
            return x
        if isinstance(law, SweptLaw):  # its constants are those of the member at each run's value
            own = self.study.space.to_physical(
                np.pad(law.parameter.place(x[:, -1:]), ((0, 0), (law.random_dim - 1, 0)))
            )
        else:
            own = np.tile(self.study.space.to_physical(np.zeros((1, self.study.space.dim))), (len(z), 1))
        for name in getattr(law, "random_names", law.names):
            own[:, law.names.index(name)] = x[:, self._exact.inputs.names.index(name)]
        return own

    def stored_runs(self, most: int) -> list[Run]:
        own, others = self.study.evaluator.take_stored(), runs_of_other_questions(self.study)
        return [*(one.run for one in usable(self.study, others, max(most - len(own), 0))), *own]

    def new_runs(self, x: Array) -> list[Run]:
        return self.study.evaluator.new_runs(x)

    def sample(self, z: Array, is_kept: bool) -> Array:
        """Return the margins, shape (n, modes), with NaN for a failed run.

        With `is_kept` they are journalled. Otherwise they are computed in this process, and only counted.
        """
        x = self.physical(z)
        if not is_kept:
            g = self.study.evaluator.unbooked(x, in_this_process=True)
            self.sampled, self._unnoted = self.sampled + len(x), self._unnoted + len(x)
            return g
        digest = hashlib.sha256(np.ascontiguousarray(x).tobytes()).hexdigest()[:_DIGEST]
        known = self._values.setdefault(digest, {})
        missing = np.array([row for row in range(len(x)) if row not in known], dtype=int)

        def keep(rows: Array, g: Array) -> None:
            known.update(zip(missing[rows].tolist(), g.tolist(), strict=True))
            self.sampled += len(rows)
            self.study.evaluator.ledger.note("sampled", calls=len(rows), points=digest, rows=missing[rows], g=g)

        self.study.evaluator.unbooked(x[missing], in_this_process=False, keep=keep)
        # A failed run has a single NaN, however many modes there are.
        modes = max(map(len, known.values()), default=1)
        return np.array([known[row] * (modes // len(known[row])) for row in range(len(x))], float).reshape(-1, modes)

    def noted_slope(self, runs: int) -> list[float] | None:
        """Return the slope for which a pool was begun when the present question had this many exact runs."""
        if (journal := self._exact.journal) is None:
            return None
        notes = journal.contents.notes_of("pool", journal.contents.question)
        return next((note["slope"] for note in reversed(notes) if note["runs"] == runs), None)

    def note_slope(self, runs: int, slope: list[float]) -> None:
        self._exact.evaluator.ledger.note("pool", runs=runs, slope=slope)

    def note_calls(self) -> None:
        if self._unnoted:
            self.study.evaluator.ledger.note("sampled", calls=self._unnoted)
        self._unnoted = 0

    def _opened(self) -> Study:
        options = replace(self._exact.options, max_calls=None, on_error="bound", tracking=False, progress=False)
        folder = None if self._exact.workdir is None else self._exact.workdir / CHEAP_FOLDER
        options = replace(options, seed=self._exact.seed, workdir=folder)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # they are passed on under its name
            try:
                return Study("active_learning", self.definition, {}, options, reuses=True)
            except AnotherStudy:
                assert folder is not None
                self._exact.events.warn(
                    f"The cheap model is another than before. Its old runs are in {_shelved(folder)}."
                )
                return Study("active_learning", self.definition, {}, options, reuses=True)


def _shelved(folder: Path) -> str:
    names = (folder.with_name(f"{folder.name}-{number}") for number in itertools.count(1))
    return folder.rename(next(name for name in names if not name.exists())).name
