"""The loop of active learning: estimate, see whether the bounds have closed, and else run what teaches most."""

import math
from dataclasses import fields
from typing import Any

from alhmc.arrays import Array
from alhmc.events import Events
from alhmc.learning.acquisition.enrichment import Enrich, Search
from alhmc.learning.acquisition.initial_design import InitialDesign, Retry
from alhmc.learning.acquisition.noise import Replicate
from alhmc.learning.acquisition.probes import Bounds, Descend, Outline, Probe
from alhmc.learning.acquisition.verification import Budget, Verify
from alhmc.learning.acquisition.visits import Visit
from alhmc.learning.knowledge import Knowledge
from alhmc.learning.protocols import Ending, Reason, Request, Step, Turn


class Loop:
    def __init__(self, known: Knowledge, events: Events) -> None:
        self._known, self._events, self._stage = known, events, "initial"
        self.verify, self._replicate, self._descend = Verify(), Replicate(), Descend()
        self._bounds, self._probe, self._outline, self._search = Bounds(), Probe(), Outline(), Search()

    def next_step(self, calls: int, pending: Array) -> Step:
        """The latent points to run next, or how the study ends. It does not end while runs are `pending`."""
        self._known.note_calls(calls + len(pending))
        turn = Turn(self._known, calls, pending, self._events.history, self._stage)
        step = _first(turn, self.verify, Retry(), InitialDesign(), self._replicate)
        if step is None:
            step = self._learn(turn)
            if isinstance(step, Ending) and len(pending):
                step = turn.wait()
            elif isinstance(step, Ending):
                turn.latest = self._known.precise_estimate()
                step = self.verify.begin(turn, step)
            self._record(turn, step)
        elif isinstance(step, Ending) and len(pending):
            step = turn.wait()
        self._stage = step.stage if isinstance(step, Request) else "stop"
        return step

    def _learn(self, turn: Turn) -> Step:
        if (step := _first(turn, self._bounds, Visit(), self._probe, self._descend)) is not None:
            return step
        if len(turn.pending) and self._bounds.have_held:
            return turn.wait()
        if self._bounds.confirm(turn):
            return self._outline.step(turn) or Ending.CLOSED
        return _first(turn, Budget(), self._search) or Enrich().step(turn)

    def _record(self, turn: Turn, step: Step) -> None:
        estimate, request = turn.estimate, step if isinstance(step, Request) else None
        self._events.step(
            {
                "iteration": len(turn.history),
                "calls": turn.calls,
                "pf": estimate.pf,
                "pf_lower": estimate.bounds[0],
                "pf_upper": estimate.bounds[1],
                "gap": estimate.gap(),
                "criterion": 0.0 if request is None or math.isnan(request.criterion) else request.criterion,
                **self._known.notes(),
                "next": "stop" if request is None else request.stage,
            }
        )

    @property
    def _stateful(self) -> list[Any]:
        closing = [self._bounds, self._probe, self._descend, self._outline]
        return [self._known.surprises, *closing, self._search, self._replicate, self.verify]

    def memory(self) -> dict[str, Any]:
        """All that the loop knows besides the runs, for the journal."""
        return {"stage": self._stage} | {key: value for part in self._stateful for key, value in vars(part).items()}

    def remember(self, memory: dict[str, Any]) -> None:
        """What `memory` lacks, as one of an earlier release may, keeps its default."""
        self._stage = memory.get("stage", self._stage)
        for part in self._stateful:
            vars(part).update({item.name: memory[item.name] for item in fields(part) if item.name in memory})
        self._known.is_noisy = self._replicate.is_noisy
        self._known.frozen_at = None if self.verify.plan is None else self.verify.plan["design_size"]


def _first(turn: Turn, *reasons: Reason) -> Step | None:
    return next((step for reason in reasons if (step := reason.step(turn)) is not None), None)
