"""A family with one parameter, as sweeps, designs and lifetimes have. The value joins the inputs as one more."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from alhmc.inputs.density import Density
from alhmc.inputs.law import Law
from alhmc.inputs.swept import SWEPT, Parameter, Swept, SweptDensity, SweptLaw
from alhmc.models.definition import Definition
from alhmc.models.families.constants import FreeConstants
from alhmc.models.families.family import Family, Parameters, all_that_shows, parts_of_model
from alhmc.models.families.joined import FamilyCall, FamilyQuestion, Joining, joined_evidence
from alhmc.models.lifetime import Lifetime
from alhmc.models.problem import Problem

MakeProblem = Callable[[float], Problem]


class ByValue(Family):
    def __init__(self, make_problem: MakeProblem, is_whole: bool = False) -> None:
        """If the values were given as whole numbers, as counts are, `make_problem` gets them so."""
        super().__init__(make_problem)
        self.is_whole = is_whole

    def __reduce__(self) -> tuple[Any, ...]:
        return ByValue, (self.make_problem, self.is_whole)

    def _make(self, parameters: Parameters) -> Any:
        (value,) = parameters
        return self.make_problem(int(value) if self.is_whole and value == int(value) else value)

    def label(self, parameters: Parameters) -> str:
        return f"{parameters[0]:g}"

    def of_columns(self, values: Mapping[str, float]) -> Parameters:
        return (values[SWEPT],)

    def free_constants(self, values: Sequence[float], over: Lifetime | None) -> FreeConstants:
        listed = [(value,) for value in values]
        self.check_apart(listed)
        return FreeConstants([self.at(parameters) for parameters in listed], over)

    def joined(self, values: Sequence[float], free: FreeConstants, is_time: bool = False) -> Definition:
        """Return the members at these ascending values, and all between them, as one problem."""
        joining = Joining(self, [(value,) for value in values], (SWEPT,), ("first", "last"))
        members = [self.at(parameters) for parameters in joining.listed]
        first, prints = members[0], [parts_of_model(member) for member in members]
        # The value then acts through something that cannot be seen, such as a model inside a compiled library.
        acts_unseen = not is_time and all(all_that_shows(member) == all_that_shows(first) for member in members[1:])
        changes_the_model = acts_unseen or any(parts != prints[0] for parts in prints)
        law_at = functools.cache(lambda value: free.law_of(self.at((value,)).law))
        law: SweptLaw
        if isinstance(first.law, Density):
            law = SweptDensity(first.law, Parameter(values), changes_the_model)
        else:
            law = Swept(law_at, Parameter(values, is_time), changes_the_model)
        reads = [name for name in first.law.names if any(name in member.reads for member in members)]
        changes_what_is_read = any(_as_read(law_at(one), reads) != _as_read(law_at(values[0]), reads) for one in values)
        if changes_the_model or changes_what_is_read or first.question is None:
            reads.append(SWEPT)
        joined = Definition(
            law,
            first.system,
            first.name if all(member.name == first.name for member in members) else None,
            None if first.call is None else FamilyCall(joining, changes_the_model, acts_unseen),
            None if first.question is None else FamilyQuestion(joining),
            tuple(reads),
            first.outputs,
            by_hand=first.by_hand,
            response_names=first.response_names,
            would_read=first.would_read,
            in_format_1=first.in_format_1,
            checking=first.checking,
            evidence=joined_evidence(joining),
        )
        return free.noted_in(joined)


def _as_read(law: Law, reads: list[str]) -> Any:
    """Return all that decides which values the model gets at a latent point."""
    described = law.description
    read = [variable for variable in described["variables"] if variable["name"] in reads]
    is_joint = described["correlation"] is not None or "copula" in described
    return (described, law.tails) if is_joint else (read, [law.tails.get(name) for name in reads])
