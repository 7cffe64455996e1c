"""The table that holds a study file's goal, such as [sweep], and its [lifetime], which may also stand alone."""

import copy
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from alhmc.checks import suggestion
from alhmc.cli.variables import typed
from alhmc.learning.optimum.constraints import Strict
from alhmc.models.external.outputs import check_keys
from alhmc.models.lifetime import Lifetime
from alhmc.models.limit_state.evidence import as_margins, signs_of
from alhmc.models.limit_state.formula import Formula

#: The keys that each must have, and those that it may.
_KEYS = {
    "sweep": (("vary", "values"), ()),
    "design": (("vary", "beta", "between"), ()),
    "lifetime": (("periods", "time"), ("renewed", "survived", "of")),
    "optimize": (("cost", "beta", "variables"), ("constraints",)),
    "inspections": (("finds", "costs"), ("discount", "beta", "times")),
    "value": (("what", "std", "costs"), ()),
}
KINDS = tuple(_KEYS)
#: The goals that give Pf in every period of a lifetime, and those that are of the file's one problem.
OF_EVERY_PERIOD = ("lifetime", "inspections")
OF_ONE_PROBLEM = (*OF_EVERY_PERIOD, "value")
#: A constant's name, or a variable's and one of its keys.
Place = tuple[str, str | None]


@dataclass
class Goal:
    kind: str
    #: What each value sets. The one value of a sweep or a design is named "value".
    varied: dict[str, list[Place]]
    #: For the function of that name.
    arguments: dict[str, Any]
    #: The cost of an optimum, and the margins of its constraints.
    cost: Formula | None = None
    constraints: list[Formula] = field(default_factory=list)
    #: Whether its β is that of [target], because it has none of its own.
    follows_target: bool = False
    #: The [lifetime], whether it is the goal itself or the goal is taken over it.
    life: Lifetime | None = None

    @classmethod
    def read(cls, data: Mapping[str, Any]) -> "Goal | None":
        kinds = [kind for kind in _KEYS if kind in data and kind != "lifetime"]
        if len(kinds) > 1:
            raise ValueError(f"a study file holds either [{kinds[0]}] or [{kinds[1]}]; two files may share one workdir")
        if kinds == ["inspections"] and "lifetime" not in data:
            raise ValueError("[inspections] needs a [lifetime], which gives the periods")
        if kinds == ["value"] and "lifetime" in data:
            raise ValueError("[value] is of the Pf at one instant, so it does not go with [lifetime]")
        if "lifetime" not in data:
            return cls._of_kind(kinds[0], data) if kinds else None
        table = _checked_table("lifetime", typed(data, "lifetime", dict, {}))
        typed(table, "time", str, "")
        life = Lifetime(**table)
        if kinds:
            goal = cls._of_kind(kinds[0], data)
            return replace(goal, arguments=goal.arguments | {"over": life}, life=life)
        if table.pop("of", None) is not None:
            warnings.warn(
                "[lifetime]: of has no effect without [sweep], [design], [optimize] or [inspections]. A lifetime gives "
                "both curves, and the period of [target] says which is judged.",
                stacklevel=2,
            )
        return cls("lifetime", {}, table, life=life)

    @classmethod
    def _of_kind(cls, kind: str, data: Mapping[str, Any]) -> "Goal":
        table, variables = typed(data, kind, dict, {}), data["variables"]
        is_made_to_beta = "beta" in _KEYS[kind][0] or (kind == "inspections" and "times" not in table)
        follows = is_made_to_beta and "beta" not in table and "beta" in typed(data, "target", dict, {})
        table = _checked_table(kind, table | ({"beta": data["target"]["beta"]} if follows else {}))
        if kind == "optimize":
            return replace(cls._of_an_optimum(table, variables), follows_target=follows)
        if isinstance(table.get("beta"), dict):
            raise ValueError(f"[{kind}] needs one number as its beta, that of the system; [optimize] takes one by mode")
        if kind in OF_ONE_PROBLEM:
            return cls(kind, {}, table, follows_target=follows)
        typed(table, "values" if kind == "sweep" else "between", list, [])
        names = _names(f"[{kind}]: vary", table.pop("vary"))
        varied = [_place(f"[{kind}]: vary", name, variables) for name in names]
        spec = variables[varied[0][0]]
        unit = spec.get("unit") if isinstance(spec, dict) and varied[0][1] in ("value", "mean", "std") else None
        parameter = ", ".join(names) + (f" ({unit})" if unit else "")
        return cls(kind, {"value": varied}, table | {"parameter": parameter}, follows_target=follows)

    @classmethod
    def _of_an_optimum(cls, table: dict[str, Any], variables: Mapping[str, Any]) -> "Goal":
        varied, between = {}, dict[str, Any]()
        for name in (own := typed(table, "variables", dict, {})):
            spec, label = typed(own, name, dict, {}), f"[optimize]: {name}"
            check_keys(label, spec, ("vary", "between", "values"))
            if ("between" in spec) == ("values" in spec):
                raise ValueError(f"{label} needs either between = [low, high] or values = [...]")
            names = _names(f"{label}: vary", spec.get("vary", name))
            varied[name] = [_place(f"{label}: vary", one, variables) for one in names]
            between[name] = (
                tuple(typed(spec, "between", list, [])) if "between" in spec else typed(spec, "values", list, [])
            )
        _check_each_number_is_set_once(varied)
        cost = Formula(typed(table, "cost", str, ""), "[optimize]: cost")
        texts, label = [str(text) for text in typed(table, "constraints", list, [])], "[optimize]: constraints"
        constraints = [Formula(f"-({margin})", label) for text in texts for margin in as_margins(text, label)]
        are_strict = [sign in ("<", ">") for text in texts for sign in signs_of(text)]
        constants = _fixed_constants(variables, varied)
        for formula in (cost, *constraints):
            formula.check_variables([*between, *constants])
            for name in (name for name in between if name in constants and formula.takes(name)):
                raise ValueError(
                    f"[optimize]: {name!r} is both a design variable and a constant that it does not set, so the "
                    "cost or a constraint could mean either. Give the design variable another name"
                )
        functions = [_function(formula, constants) for formula in constraints]
        arguments = {
            "cost": _function(cost, constants),
            "between": between,
            "beta": table["beta"],
            "constraints": [Strict(one) if strict else one for one, strict in zip(functions, are_strict, strict=True)],
        }
        return cls("optimize", varied, arguments, cost, constraints)

    @property
    def constants(self) -> list[str]:
        """The constants that its values set."""
        return [name for places in self.varied.values() for name, key in places if key in (None, "value")]

    def applied(self, variables: dict[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
        changed = copy.deepcopy(variables)
        for own, places in self.varied.items():
            for name, key in places:
                changed[name] = values[own] if key is None else changed[name] | {key: values[own]}
        return changed


def _checked_table(kind: str, table: Mapping[str, Any]) -> dict[str, Any]:
    required, optional = _KEYS[kind]
    check_keys(f"[{kind}]", table, [*required, *optional])
    for key in required:
        if table.get(key) in (None, [], {}):
            raise ValueError(f"[{kind}] needs the key {key!r}, and it must not be empty")
    return dict(table)


def _check_each_number_is_set_once(varied: Mapping[str, list[Place]]) -> None:
    setters: dict[Place, str] = {}
    for own, places in varied.items():
        for name, key in places:
            if (first := setters.setdefault((name, key), own)) != own:
                number = name if key in (None, "value") else f"{name}.{key}"
                raise ValueError(f"[optimize]: the design variables {first!r} and {own!r} both set {number!r}")


def _fixed_constants(variables: Mapping[str, Any], varied: Mapping[str, list[Place]]) -> dict[str, Any]:
    """Return the constants that no design variable sets. The cost and the constraints may use them."""
    moving = {name for places in varied.values() for name, _ in places}
    values = {name: spec.get("value") if isinstance(spec, dict) else spec for name, spec in variables.items()}
    return {name: value for name, value in values.items() if value is not None and name not in moving}


def _function(formula: Formula, constants: dict[str, Any]) -> Callable[..., float]:
    """Turn a formula into a function of the design variables."""
    return lambda **values: formula.at_point(constants | values).squeeze()[()]


def _names(label: str, given: Any) -> list[str]:
    if given == []:
        raise ValueError(f"{label} is empty, so it sets nothing")
    return [str(name) for name in (given if isinstance(given, list) else [given])]


def _place(label: str, text: str, variables: Mapping[str, Any]) -> Place:
    choices: dict[str, Place] = {}
    for name, spec in variables.items():
        if not isinstance(spec, dict):
            choices[name] = name, None
            continue
        for key, entry in spec.items():
            if type(entry) in (int, float) and key != "characteristic":  # which is no part of the distribution
                choices[f"{name}.{key}"] = name, key
        if "value" in spec:
            choices[name] = name, "value"
    if text not in choices:
        raise ValueError(
            f"{label} must name a constant, or a number of a variable as in 'load.mean'; got {text!r}."
            f"{suggestion(text + '.mean' * (text in variables), choices)}"
        )
    return choices[text]
