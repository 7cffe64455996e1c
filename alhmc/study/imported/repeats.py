"""The test of runs from elsewhere: one is repeated, and a second if the first disagrees or gives no result.

The test is the same whether the study runs the model or the user does.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from alhmc.arrays import Array
from alhmc.inputs.seeds import seeds_of
from alhmc.models.runs import Run
from alhmc.records.contents import AGREED, TRUSTED, UNTESTED
from alhmc.study.imported.digits import last_digits, rounding_in
from alhmc.study.imported.matching import ROUNDING, answer_to, answers_to, latent, spread_of, twins, within_digits
from alhmc.study.study import Study
from alhmc.study.workdir.spot_checks import SpotChecks

# In standard deviations of the inputs. Runs from elsewhere have often been rounded on their way.
_HARMLESS_SHIFT = 0.02
_INPUTS_NAMED = 4
_NO_RESULT = "no repeat of one gave a result within max_calls"


class Comparison:
    """What the model's `own` runs say of the runs of one table.

    The own runs whose numbers are above `after` may be repeats that were asked for. `tried` are the rows whose repeats
    are known to have given no result.
    """

    def __init__(
        self, study: Study, runs: list[Run], own: Sequence[Run], after: int, tried: Collection[int] = ()
    ) -> None:
        self._study, self.runs, space = study, runs, study.space
        worked = [run for run in runs if run.error is None]
        before = [run for run in own if run.error is None and run.number is not None and run.number <= after]
        unrun = [row for row, twin in enumerate(twins(space, runs, before)) if twin is None and runs[row].error is None]
        nearby, own_points = answers_to(space, runs, before), np.array([run.x for run in before])
        apart = [row for row in unrun if nearby[row] is None and not _may_be_a_copy(runs[row], own_points)]
        #: The rows that the model had not run when the table came. Any other may be a copy, which shows nothing. A row
        #: beside an own run may be a rounded copy too, so it counts only if there are no others.
        self._foreign = apart or unrun
        self._table = [runs[row] for row in self._foreign] or worked
        self._own = [run for run in own if run.error is None]
        self._checks, self._chosen = None, list[int]()
        if worked:
            places = latent(space, np.array([run.x for run in worked]))
            self._checks = SpotChecks(worked, places, study.definition.system)
            chosen = self._checks.chosen([runs[row] for row in self._foreign], self._rounding)
            self._chosen = [[other is run for other in runs].index(True) for run in chosen]
        # A crash contradicts no result, so it is held only against a row that failed too.
        pairs = zip(
            runs, twins(space, runs, [run for run in own if run.error is None]), twins(space, runs, own), strict=True
        )
        #: For each row, the model's run at its point.
        self.held = [success or (None if run.error is None else nearest) for run, success, nearest in pairs]
        #: The rows whose repeats showed nothing.
        self.tried = set(tried)
        since = [run for run in own if (run.number or 0) > after]
        for row in self._chosen:
            self._take_answer(row, since)
        #: For each row, how the model's run differs from it, if it does.
        self.differences = [twin and self._difference(run, twin) for run, twin in zip(runs, self.held, strict=True)]

    def _take_answer(self, row: int, since: list[Run]) -> None:
        """Find the repeat of a row, which may have come back with fewer digits than a twin has."""
        run, space = self.runs[row], self._study.space
        answer = self.held[row] or answer_to(space, run.x, [one for one in since if one.error is None])
        seeds = np.isin(self._study.inputs.names, seeds_of(self._study.inputs))
        # A seed that was rounded is another seed, whose run may give any other result.
        if answer is not None and ((answer.x == run.x)[seeds].all() or not self._difference(run, answer)):
            self.held[row] = answer
        elif answer_to(space, run.x, since) is not None or answer is not None:
            self.held[row] = None
            self.tried.add(row)

    @property
    def wrong(self) -> list[int]:
        return [row for row, difference in enumerate(self.differences) if difference]

    @property
    def is_borne_out(self) -> bool:
        """Whether the model has given the result of at least one row. A copy counts only if there is no other."""
        pairs = [(self.held[row], self.differences[row]) for row in self._foreign or range(len(self.runs))]
        return any(twin is not None and twin.error is None and not difference for twin, difference in pairs)

    @property
    def outcome(self) -> str:
        return AGREED if self.is_borne_out else TRUSTED if self._study.options.trust_stored else UNTESTED

    @property
    def to_repeat(self) -> Run | None:
        """The run to repeat next, or None if the test is over or `max_calls` leaves no room."""
        return self._due if self._study.evaluator.ledger.remaining else None

    @property
    def is_postponed(self) -> bool:
        """Whether only `max_calls` is in the way of the test, which then stays open until there is room.

        A repeat that has disagreed ends the test instead, so that its row is left out and the user is told.
        """
        return self._due is not None and self.to_repeat is None and not set(self.wrong) & set(self._chosen)

    @property
    def _due(self) -> Run | None:
        if self.is_borne_out or self._study.options.trust_stored:
            return None
        return next((self.runs[row] for row in self._chosen if self.held[row] is None and row not in self.tried), None)

    @property
    def is_hopeless(self) -> bool:
        """Whether the model contradicts several rows and bears out none, so that the fault is the whole table's."""
        return len(self.wrong) > 1 and not self.is_borne_out and not self._study.options.trust_stored

    def verdict(self, rows: int, untested_because: str = _NO_RESULT) -> list[bool]:
        """Return which runs are kept, and warn of the others and of any that stay untested.

        The table has so many `rows`, of which some may be of no use to the present question.
        """
        kept = [not (self.is_hopeless or difference) for difference in self.differences]
        if self.wrong:
            left_out = rows if self.is_hopeless else len(self.wrong)
            announce(
                self._study,
                f"{left_out} of the {rows} runs in initial were left out, because the study's own runs contradict "
                f"them: {self.disagreement()}. {self._causes()}"
                + (" trust_stored takes the others." if self.is_hopeless and rows > len(self.wrong) else ""),
            )
        if any(kept[row] for row in self._foreign) and not self.is_borne_out and not self._study.options.trust_stored:
            cause = "the only repeat that gave a result disagreed" if self.wrong else untested_because
            announce(self._study, self.caution(cause), lasting=True)
        return kept

    def caution(self, cause: str = _NO_RESULT) -> str:
        """Return the warning that the runs which no repeat has contradicted were used untested."""
        left = [row for row in self._foreign if not self.differences[row]]
        telling = self.runs[next((row for row in self._chosen if row in left), left[0])]
        count = sum(twin is None for twin in self.held)
        return (
            f"The {count} runs in initial were used untested, because {cause}. If they are of another "
            f"mesh or version of the model, Pf is biased. Repeat {self._named(telling)} and see that it gives "
            f"{result_text(telling)}; trust_stored takes them without this warning."
        )

    def disagreement(self) -> str:
        return f"{self._named(self.runs[self.wrong[0]])} {self.differences[self.wrong[0]]}"

    def _causes(self) -> str:
        seeds = seeds_of(self._study.inputs)
        of_the_seed = f", or {seeds[0]!r} may not be the seed that the solver used" if seeds else ""
        return f"They may be of another mesh or version of the model, or in other units{of_the_seed}."

    def _named(self, run: Run) -> str:
        names, definition = self._study.inputs.names, self._study.definition
        is_telling = np.isin(names, definition.reads) & (spread_of(self._study.space) > 0)
        values = [f"{names[column]} = {run.x[column]:.10g}" for column in np.flatnonzero(is_telling)]
        return f"the run at {', '.join(values[:_INPUTS_NAMED])}{' and so on' * (len(values) > _INPUTS_NAMED)}"

    @staticmethod
    def _is_the_same(given: Run, own: Run) -> bool:
        """Return whether the results are equal to the last bit, which spares reading their columns."""
        if given.outputs is None or own.outputs is None:
            return given.g is not None and own.g is not None and np.array_equal(given.g, own.g)
        shared = given.outputs.keys() & own.outputs.keys()
        return bool(shared) and all(np.array_equal(given.outputs[name], own.outputs[name]) for name in shared)

    def _difference(self, given: Run, own: Run) -> str | None:
        if self._checks is None or given.error is not None or own.error is not None:
            is_alike = (given.error is None) == (own.error is None)
            return None if is_alike else f"has {result_text(given)}, not {result_text(own)}"
        if self._is_the_same(given, own):
            return None
        deviations = spread_of(self._study.space) / 2
        is_read = np.isin(self._study.inputs.names, self._study.definition.reads) & (deviations > 0)
        of_digits, apart = (
            float(np.linalg.norm(offsets[is_read] / deviations[is_read]))
            for offsets in (rounding_in(given.x, [run.x for run in self._table]), own.x - given.x)
        )
        shift = float(np.clip(of_digits, _HARMLESS_SHIFT, ROUNDING)) + apart
        return self._checks.difference(given, own, shift, self._rounding)

    def _rounding(self, run: Run, name: str | None) -> Array:
        """Return the rounding of an output or of the margins. Margins that come from outputs have theirs from these."""
        if name is not None or run.outputs is None:
            return self._printed(run, name)
        assert run.g is not None
        rounding = np.zeros(run.g.shape)
        for output, values in run.outputs.items():
            moved = run.outputs | {output: values + self._printed(run, output).reshape(np.shape(values))}
            if (g := self._study.evaluator.answered(run.x, replace(run, outputs=moved)).g) is not None:
                rounding += np.nan_to_num(np.abs(g - run.g), posinf=0.0)
        return rounding

    def _printed(self, run: Run, name: str | None) -> Array:
        """Return half a unit of the last digit of a run's output or margins, by the column in which they stand."""
        (values,) = _column([run], name)
        if not any(run is one for one in self._own):
            return rounding_in(values, _column(self._table, name))
        rounding = rounding_in(values, column := _column(self._own, name))
        if len(column) > 1:
            return rounding
        # A lone result that is one digit shorter than those of the table has most likely lost a zero.
        of_table = rounding_in(values, _column(self._table, name))
        return np.where(rounding < 11 * of_table, of_table, rounding)


def _may_be_a_copy(run: Run, points: Array) -> bool:
    """Return whether one of the points, shape (n, d), rounds to the run's point at the digits that this shows."""
    return bool(len(points) and within_digits(replace(run, rounding=last_digits(run.x)), points))


def _column(runs: Sequence[Run], name: str | None) -> list[Array]:
    """Return the values of an output, or the margins if the name is None, of those runs that have them."""
    values = (run.g if name is None else (run.outputs or {}).get(name) for run in runs)
    return [one for one in values if one is not None]


def result_text(run: Run) -> str:
    """Return what the user can see of a run: its outputs if it has any, since g may hold inputs that were drawn."""
    if run.g is None:
        return "a failed run"
    results = list((run.outputs or {"g": run.g}).items())[:_INPUTS_NAMED]
    return " and ".join(f"{name} = " + ", ".join(f"{v:.7g}" for v in np.ravel(values)[:4]) for name, values in results)


def announce(study: Study, message: str, lasting: bool = False) -> None:
    """Add a warning to the study. By hand the result may be days away, so a new warning is also shown at once."""
    if study.definition.by_hand and message not in study.events.warnings:
        study.events.alert(message, lasting)
    else:
        study.events.warn(message, lasting)
