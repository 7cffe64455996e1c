"""The [sweep], [design], [lifetime] or [optimize] of a study file."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from alhmc.checks import suggestion
from alhmc.cli.variables import typed
from alhmc.models.external.outputs import check_keys
from alhmc.models.limit_state.evidence import as_margins
from alhmc.models.limit_state.formula import Formula

#: The keys that each must have, and those that it may.
_KEYS = {
    "sweep": (("vary", "values"), ()),
    "design": (("vary", "beta", "between"), ()),
    "lifetime": (("periods", "time"), ("renewed", "survived")),
    "optimize": (("cost", "beta", "variables"), ("constraints",)),
}
KINDS = tuple(_KEYS)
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

    @classmethod
    def read(cls, data: Mapping[str, Any]) -> "Goal | None":
        kinds = [kind for kind in _KEYS if kind in data]
        if not kinds:
            return None
        if len(kinds) > 1:
            raise ValueError(f"a study file holds either [{kinds[0]}] or [{kinds[1]}]; two files may share one workdir")
        kind, table, variables = kinds[0], dict(typed(data, kinds[0], dict, {})), data["variables"]
        check_keys(f"[{kind}]", table, [key for keys in _KEYS[kind] for key in keys])
        follows = "beta" in _KEYS[kind][0] and "beta" not in table and "beta" in typed(data, "target", dict, {})
        if follows:
            table["beta"] = data["target"]["beta"]
        for key in (key for key in _KEYS[kind][0] if table.get(key) in (None, [], {})):
            raise ValueError(f"[{kind}] needs the key {key!r}, and it must not be empty")
        if kind == "lifetime":
            typed(table, "time", str, "")
            return cls(kind, {}, table)
        if kind == "optimize":
            return replace(cls._of_an_optimum(table, variables), follows_target=follows)
        if isinstance(table.get("beta"), dict):
            raise ValueError("[design] needs one number as its beta, that of the system; [optimize] takes one by mode")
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
        constraints = [
            Formula(f"-({margin})", "[optimize]: constraints")
            for text in typed(table, "constraints", list, [])
            for margin in as_margins(str(text), "[optimize]: constraints")
        ]
        constants = _fixed_constants(variables, varied)
        for formula in (cost, *constraints):
            formula.check_variables([*between, *constants])
            for name in (name for name in between if name in constants and formula.takes(name)):
                raise ValueError(
                    f"[optimize]: {name!r} is both a design variable and a constant that it does not set, so the "
                    "cost or a constraint could mean either. Give the design variable another name"
                )
        arguments = {
            "cost": _function(cost, constants),
            "between": between,
            "beta": table["beta"],
            "constraints": [_function(formula, constants) for formula in constraints],
        }
        return cls("optimize", varied, arguments, cost, constraints)

    def applied(self, variables: dict[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
        changed = copy.deepcopy(variables)
        for own, places in self.varied.items():
            for name, key in places:
                changed[name] = values[own] if key is None else changed[name] | {key: values[own]}
        return changed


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
