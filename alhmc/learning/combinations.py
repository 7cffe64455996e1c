"""The features of active learning that do not go together, refused before any run."""

from collections.abc import Mapping
from typing import Any

from alhmc.checks import suggestion
from alhmc.inputs.seeds import seeds_of
from alhmc.learning.metamodel.foreign import is_built_in
from alhmc.models.definition import Definition
from alhmc.study.workdir.questions import is_same_variable
from surrogates.gaussian_process import is_plain


def check_combination(definition: Definition, settings: Mapping[str, Any]) -> None:
    surrogate, cheap = settings["surrogate"], settings["cheap"]
    if (cheap is None) != (settings["cheap_cost"] is None):
        raise ValueError(
            "cheap and cheap_cost go together: a second Problem, and the cost of its run over an exact one's"
        )
    used = {
        "gradients=True": settings["gradients"],
        "cheap": cheap is not None,
        "verify": bool(settings["verify"]),
        "a surrogate, kernel or features of your own": not (is_built_in(surrogate) and is_plain(surrogate)),
    }
    refused = {f"the seed {name!r}": list(used) for name in seeds_of(definition.law)}
    if definition.evidence is not None:
        refused["evidence (given)"] = ["gradients=True", "cheap", "verify"]
        if definition.evidence.on_outputs is not None and (seeds := seeds_of(definition.law)):
            raise ValueError(f"evidence on outputs does not go with the seed {seeds[0]!r}")
    if cheap is not None:
        if cheap.evidence is not None:
            raise ValueError("cheap does not go with evidence (given)")
        refused["cheap"] = [feature for feature in used if feature not in ("cheap", "verify")]
        _check_inputs_of(cheap, definition)
    for feature, others in refused.items():
        for other in (other for other in others if used[other]):
            raise ValueError(f"{feature} does not go with {other}")


def _check_inputs_of(cheap: Definition, exact: Definition) -> None:
    """Its random inputs are the exact model's. Its constants are its own, as the size of a mesh is."""
    theirs = {variable["name"]: variable for variable in exact.law.description["variables"]}
    for variable in (one for one in cheap.law.description["variables"] if one["distribution"] != "constant"):
        if (name := variable["name"]) not in theirs:
            raise ValueError(f"cheap has the random input {name!r}, which the problem lacks.{suggestion(name, theirs)}")
        if not is_same_variable(variable, theirs[name]):
            raise ValueError(f"cheap has another distribution of {name!r} than the problem; give both the same inputs")
