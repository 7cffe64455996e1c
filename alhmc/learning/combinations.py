"""The features of active learning that do not go together, as one table. They are refused before any run.

The table in docs/limits.md has the same rows. Its further rows are those of the other methods, and the conditions on
the inputs of dated evidence, a lifetime or an optimum, which `alhmc.models` checks while it joins their problems.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from alhmc.checks import suggestion
from alhmc.inputs.marginals import Marginals
from alhmc.inputs.parameters import parameters_of
from alhmc.inputs.seeds import seeds_of
from alhmc.inputs.swept import Parameter
from alhmc.learning.domain.classes import has_classes
from alhmc.learning.metamodel.foreign import is_built_in
from alhmc.models.definition import Definition
from alhmc.models.families.companion import varying_inputs
from alhmc.study.workdir.questions import is_same_variable
from surrogates.gaussian_process import is_plain

#: The features that a study has. Each key is a feature's name in the table, and its value is its name in an error.
Features = dict[str, str]

_CURVES = ("sweep", "design", "lifetime", "optimize")
_DECISIONS = ("inspection_plan", "value_of_measuring")
_OWN_SURROGATES = ("a surrogate of your own", "a kernel or features of your own")
NEEDS_EVERY_PF = "A cost rests on the Pf after every reading or find, and not on one Pf or its side of a target."
NO_SIDE_TO_DECIDE = "A sweep is asked for its curve. A design or an optimum lies at its target, on neither side of it."


@dataclass(frozen=True)
class Refusal:
    """Each of `these` features is refused together with each of `those`."""

    these: tuple[str, ...]
    those: tuple[str, ...]
    reason: str
    message: str = "{this} does not go with {that}"
    error: type[Exception] = ValueError


REFUSALS = (
    Refusal(
        ("active learning",),
        ("a correlated discrete input",),
        "A class is integrated as a slab of one latent axis, and a correlated input has no axis of its own.",
        "active learning cannot take a correlation of the discrete input {that}; use monte_carlo or subset_simulation",
    ),
    Refusal(
        ("active learning",),
        ("inputs that are all discrete",),
        "There is no limit state to learn between the runs.",
        "all inputs are discrete, so use monte_carlo",
    ),
    Refusal(
        ("gradients",),
        ("a discrete input",),
        "g has no derivative across classes, so the gradients cannot tie the trend of one class to that of another.",
        "{this} does not go with the discrete input {that}",
    ),
    Refusal(
        ("gradients",),
        ("a surrogate of your own",),
        "Another surrogate is given only values.",
        "{this} needs the default surrogate",
    ),
    Refusal(
        ("cheap",),
        ("evidence of the cheap problem's own",),
        "Only the exact problem's evidence counts, so the cheap one may have the same or none.",
    ),
    Refusal(
        ("a seed",),
        ("gradients",),
        "A gradient is that of one seed's g, and says nothing of the scatter between seeds that decides Pf.",
    ),
    Refusal(
        ("a seed",),
        ("cheap",),
        "The cheap model would help only through the joint distribution of both models' scatters, of whose tail a few "
        "hundred runs show nothing.",
    ),
    Refusal(
        ("a seed",),
        ("verify",),
        "Verification corrects the sign of g at a point, and with a seed that sign is random.",
    ),
    Refusal(
        ("a seed",),
        _OWN_SURROGATES,
        "The mean and the scatter of g are fitted together, by a likelihood that only the default surrogate has.",
    ),
    Refusal(
        ("a seed",),
        ("evidence on outputs",),
        "The likelihood of such evidence needs each output's scatter, and only that of the system's margin is learnt.",
    ),
    Refusal(
        ("a seed",),
        ("targets by mode",),
        "With a seed only the system's margin is learnt.",
        "beta by mode does not go with {this}",
    ),
    Refusal(
        ("cheap",),
        ("gradients",),
        "Each would supply the surrogate's trend, which has room for one of them.",
    ),
    Refusal(("cheap",), _OWN_SURROGATES, "The cheap model enters as a term in the default surrogate's trend."),
    Refusal(
        _CURVES,
        ("verify",),
        "Verification draws its runs from the samples of one fixed probability. A sweep or a lifetime has many, and a "
        "design or an optimum would move away from those samples as it is corrected.",
        "{this} does not take the keyword {that}",
        TypeError,
    ),
    Refusal(
        ("sweep", "design", "optimize"),
        ("target",),
        NO_SIDE_TO_DECIDE,
        "a sweep, a design or an optimum does not take the keyword {that}",
        TypeError,
    ),
    Refusal(
        _DECISIONS,
        ("verify", "target"),
        NEEDS_EVERY_PF,
        "{this} does not take the keyword {that}",
        TypeError,
    ),
    Refusal(
        ("a seed",),
        ("a decision on outputs",),
        "A reading or a find needs each output's scatter, and only that of the system's margin is learnt.",
    ),
    Refusal(
        ("targets by mode",),
        ("verify",),
        "Verification draws its runs from the samples of one probability, and each mode has its own.",
    ),
)


def refuse_pairs(features: Features) -> None:
    """Raise the error of the first row of the table that these features match."""
    for row in REFUSALS:
        this, that = (next((features[one] for one in side if one in features), None) for side in (row.these, row.those))
        if this is not None and that is not None:
            raise row.error(f"{row.message.format(this=this, that=that)}. {row.reason}")


def check_keywords_of_a_curve(keywords: Iterable[str]) -> None:
    """Refuse those keywords of `active_learning` that a goal with several probabilities does not take."""
    curves = dict.fromkeys(_CURVES, "a sweep, a design, a lifetime or an optimum")
    for keyword in keywords:
        refuse_pairs(curves | {keyword: repr(keyword)})


def check_keywords_of_a_decision(keywords: Iterable[str]) -> None:
    for keyword in keywords:
        refuse_pairs(
            dict.fromkeys(_DECISIONS, "a plan of inspections or the value of a measurement") | {keyword: repr(keyword)}
        )


def check_combination(definition: Definition, settings: Mapping[str, Any]) -> None:
    """Refuse a problem and options of active learning that do not go together."""
    cheap = settings["cheap"]
    if (cheap is None) != (settings["cheap_cost"] is None):
        raise ValueError(
            "cheap and cheap_cost go together: a second Problem, and the cost of its run over an exact one's"
        )
    features = {"active learning": "active learning"} | _of_problem(definition) | _of_options(settings)
    if isinstance(settings["target"], Mapping):
        features["targets by mode"] = "a target by mode"
    if cheap is not None and not _evidence_of(cheap) <= _evidence_of(definition):
        features["evidence of the cheap problem's own"] = "evidence (given) that the problem lacks"
    refuse_pairs(features)
    if cheap is not None:
        _check_inputs_of(cheap, definition)


def _of_problem(definition: Definition) -> Features:
    law, evidence, features = definition.law, definition.evidence, {}
    if seeds := seeds_of(law):
        features["a seed"] = f"the seed {seeds[0]!r}"
    if evidence is not None:
        features["evidence"] = "evidence (given)"
    if evidence is not None and evidence.on_outputs is not None:
        features["evidence on outputs"] = "evidence on outputs"
    if definition.quantity is not None and definition.quantity.outputs_beside(law.names):
        features["a decision on outputs"] = f"an output in {definition.quantity.label}"
    if isinstance((definition.particulars or {}).get("beta"), Mapping):
        features["targets by mode"] = "beta by mode"
    if not isinstance(law, Marginals) or not (stepped := law.stepped):
        return features
    if discrete := [name for name, variable in stepped.items() if not isinstance(variable, Parameter)]:
        features["a discrete input"] = repr(discrete[0])
    if correlated := [name for name in stepped if law.own_axis(name) is None]:
        features["a correlated discrete input"] = repr(correlated[0])
    if len(stepped) == len(law.random) and all(has_classes(one) and not one.spreads for one in stepped.values()):
        features["inputs that are all discrete"] = "inputs that are all discrete"
    return features


def _of_options(settings: Mapping[str, Any]) -> Features:
    surrogate, cheap = settings["surrogate"], settings["cheap"]
    is_used = {
        "gradients": settings["gradients"],
        "cheap": cheap is not None,
        "verify": bool(settings["verify"]),
        "a surrogate of your own": not is_built_in(surrogate),
        "a kernel or features of your own": is_built_in(surrogate) and not is_plain(surrogate),
    }
    return {name: "gradients=True" if name == "gradients" else name for name in is_used if is_used[name]}


def _evidence_of(definition: Definition) -> set[str]:
    return set(() if definition.evidence is None else definition.evidence.texts)


def _check_inputs_of(cheap: Definition, exact: Definition) -> None:
    """Its random inputs are the exact model's. Those that the study varies get the run's values in any case."""
    theirs = {variable["name"]: variable for variable in exact.law.description["variables"]}
    varying = varying_inputs(exact)
    for variable in (one for one in cheap.law.description["variables"] if one["distribution"] != "constant"):
        if (name := variable["name"]) not in theirs:
            kind = "varying constant" if name in parameters_of(cheap.law) else "random input"
            raise ValueError(f"cheap has the {kind} {name!r}, which the problem lacks.{suggestion(name, theirs)}")
        if name not in varying and not is_same_variable(variable, theirs[name]):
            raise ValueError(f"cheap has another distribution of {name!r} than the problem; give both the same inputs")
