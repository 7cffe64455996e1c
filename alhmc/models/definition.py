"""A problem as the other rooms see it: the inputs, the model, and the question put to it."""

import functools
import hashlib
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from alhmc.arrays import Array
from alhmc.checks import suggestion
from alhmc.inputs.conversion import law_of
from alhmc.inputs.law import Law
from alhmc.inputs.seeds import seeds_of
from alhmc.labels import as_mapping
from alhmc.models.execution.call import ModelCall
from alhmc.models.execution.split_call import CommandCall, SplitCall
from alhmc.models.external.command import Command
from alhmc.models.fingerprint import Parts
from alhmc.models.lifetime import Lifetime
from alhmc.models.limit_state.evidence import Evidence
from alhmc.models.limit_state.formula import Formula, NamedFormulas
from alhmc.models.limit_state.quantity import Quantity
from alhmc.models.limit_state.question import LimitStateForm, Question
from alhmc.models.limit_state.signatures import ByName
from alhmc.models.limit_state.system import System
from alhmc.models.problem import Problem, declared_modes
from alhmc.models.runs import Names, Outputs


class KnownModel(NamedTuple):
    """What can be seen of a model without running it."""

    parts: Parts
    #: Returns what a journal of format 1 would have noted of it.
    in_format_1: Callable[[], dict[str, str | None]] = dict
    #: Why nothing at all can be seen of it on this machine, if that is so.
    obstacle: str | None = None


@dataclass
class Definition:
    law: Law
    system: System
    name: str | None
    #: None if nothing is known of the model, which the user runs by hand.
    call: ModelCall | None
    #: None if the model gives g itself.
    question: Question | None
    #: The inputs on which the model's results depend.
    reads: Names
    #: The names of the outputs, as far as they are known before a run.
    outputs: Names = ()
    by_hand: bool = False
    #: The names of the responses, if only a study file gives them any.
    response_names: Names | None = None
    #: Whether the model would read an input of this name. None if that is not known.
    would_read: Callable[[str], bool] | None = None
    #: What a journal of format 1 would have noted of this problem.
    in_format_1: Callable[[], dict[str, str | None]] = dict
    #: Looks at a model that a study file describes, and that has no `call` because it is run elsewhere.
    described_model: Callable[[], KnownModel] | None = None
    evidence: Evidence | None = None
    #: The formula that a decision reads, which is what is measured or the probability of a find.
    quantity: Quantity | None = None
    #: The periods through which the structure is followed, if it is.
    lifetime: Lifetime | None = None
    #: The constants that are variables of `law`, so that one surrogate serves all their values.
    free: Names = ()
    #: Plain data of whatever else tells this question from another.
    particulars: dict[str, Any] | None = None
    #: The arguments of a sweep, a design or a lifetime that its result records, as plain data.
    goal: dict[str, Any] = field(default_factory=dict)
    #: Warnings about arguments of the question that are allowed, but are likely to be mistakes.
    slips: Sequence[str] = ()
    #: A study file's target and characteristic values, which change no number.
    checking: dict[str, Any] = field(default_factory=dict)


def further_outputs(definition: Definition, but: Iterable[str] = ()) -> dict[str, str]:
    """Return the outputs that the evidence or a decision uses, each with what uses it, except those in `but`."""
    known, users = [*definition.law.names, *but], dict[str, str]()
    if definition.quantity is not None:
        users |= dict.fromkeys(definition.quantity.outputs_beside(known), f"the formula of {definition.quantity.label}")
    conditions = None if definition.evidence is None else definition.evidence.on_outputs
    if conditions is not None and not conditions.question.can_answer(known):
        users |= {name: "the evidence" for name in conditions.question.required if name not in known}
    return users


def check_outputs(definition: Definition, x: Array, outputs: Outputs) -> None:
    """Raise ValueError if the evidence or a decision cannot be evaluated on the outputs of these runs."""
    if definition.evidence is not None and definition.evidence.on_outputs is not None:
        definition.evidence.on_outputs.values(definition.law.names, x, outputs)
    if definition.quantity is not None:
        definition.quantity.centred(definition.law.names, x, outputs)


def members_of(definition: Definition) -> list[Definition]:
    """The problems at the two ends of a sweep or a design, or else the one problem."""
    return (definition.call and definition.call.ends) or [definition]


def known_model(definition: Definition) -> KnownModel | None:
    """Return what can be seen of the model, or None if only the user knows it."""
    if definition.call is not None:
        return KnownModel(definition.call.fingerprint(), definition.in_format_1)
    return None if definition.described_model is None else definition.described_model()


def names_beside_the_limit_state(definition: Definition) -> list[str] | None:
    """Return the names that a study file gives to the modes, where no fingerprint of a limit state holds them."""
    call = members_of(definition)[0].call
    if call is not None and isinstance(call.function, NamedFormulas):
        return list(call.function)
    return None if definition.response_names is None else list(definition.response_names)


def declared_names(definition: Definition) -> Sequence[str] | None:
    """Return the names of the modes in the order of their margins, if they are known without a run."""
    of_the_question = None if definition.question is None else definition.question.modes
    return names_beside_the_limit_state(definition) or of_the_question


def definition_of(problem: Any) -> Definition:
    if isinstance(problem, Definition):  # that of a study file whose model is run by hand
        return problem
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an alhmc.Problem, got {problem!r}")
    definition = replace(_definition_of(problem), response_names=problem._response_names, checking=problem._checking)
    assert definition.call is not None
    definition.call.seeds = tuple(seeds_of(definition.law))
    return replace(definition, evidence=Evidence.of(problem.given, definition.law))


def _definition_of(problem: Problem) -> Definition:
    law, gradient = law_of(problem.inputs), problem.gradient
    system = System(problem.system, declared_modes(problem.limit_state) or problem._response_names)
    legacy = functools.partial(_in_format_1, problem)
    runner = problem.limit_state if problem.model is None else problem.model
    if problem.model is None and not isinstance(runner, Command):
        call = ModelCall(runner, gradient, law.names, problem.vectorized, problem.named, system)
        return Definition(law, system, problem.name, call, None, law.names, in_format_1=legacy)
    assert not isinstance(gradient, str)
    is_command = isinstance(problem.limit_state, Command)
    question = problem.limit_state._question if is_command else Question(problem.limit_state, problem.vectorized)
    if isinstance(runner, Command):
        call = CommandCall(runner._solver, question, law.names, gradient, system)
        takes, outputs = runner._solver.takes, tuple(runner._solver.outputs)
    else:
        call = SplitCall(runner, question, law.names, gradient, problem.vectorized, system)
        takes, outputs = ByName(runner, "model").takes, ()
    reads = tuple(filter(takes, law.names))
    return Definition(law, system, problem.name, call, question, reads, outputs, would_read=takes, in_format_1=legacy)


def definition_by_hand(
    inputs: Any, system: Any, name: str | None, limit_state: LimitStateForm | None, reads: Sequence[str] | None
) -> Definition:
    law, limit_state = law_of(inputs), as_mapping(limit_state)
    question = None if limit_state is None else Question(limit_state)
    if reads is not None:
        if question is None:
            raise ValueError("reads needs a limit_state, since g itself depends on every input")
        if not isinstance(reads, list | tuple) or not reads:
            raise TypeError(f"reads must be a list of the inputs that the model reads, got {reads!r}")
        for unknown in (str(name) for name in reads if name not in law.names):
            raise ValueError(f"reads names the unknown input {unknown!r}.{suggestion(unknown, law.names)}")
    checked = System(system, declared_modes(limit_state))
    if isinstance(limit_state, Mapping):
        checked.check_names(list(limit_state))
    read = tuple(name for name in law.names if reads is None or name in reads)
    return Definition(law, checked, name, None, question, read, by_hand=True)


def _in_format_1(problem: Problem) -> dict[str, str | None]:
    if problem.model is not None:
        return {"definition": "with a model", "source": "with a model"}
    model, definition, source = problem.limit_state, None, None
    if isinstance(model, Command | Formula):
        definition = model._definition_in_format_1() if isinstance(model, Command) else model.definition
    elif inspect.isroutine(model) or inspect.isclass(model) or hasattr(model, "__wrapped__"):
        try:
            source = inspect.getsource(model)
        except (OSError, TypeError):
            source = None
    texts = {"definition": definition, "source": source}
    return {
        key: text and hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]
        for key, text in texts.items()
    }
