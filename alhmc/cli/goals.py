"""The [sweep], [design], [lifetime] or [optimize] of a study file."""

import copy
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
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

    @classmethod
    def read(cls, data: Mapping[str, Any]) -> "Goal | None":
        kinds = [kind for kind in _KEYS if kind in data]
        if not kinds:
            return None
        if len(kinds) > 1:
            raise ValueError(f"a study file holds either [{kinds[0]}] or [{kinds[1]}]; two files may share one workdir")
        kind, table, variables = kinds[0], dict(typed(data, kinds[0], dict, {})), data["variables"]
        check_keys(f"[{kind}]", table, [key for keys in _KEYS[kind] for key in keys])
        if "beta" in _KEYS[kind][0] and "beta" in typed(data, "target", dict, {}):
            table.setdefault("beta", data["target"]["beta"])
        for key in (key for key in _KEYS[kind][0] if table.get(key) in (None, [], {})):
            raise ValueError(f"[{kind}] needs the key {key!r}")
        if kind == "lifetime":
            return cls(kind, {}, table)
        if kind == "optimize":
            return cls._of_an_optimum(table, variables)
        names = _listed(table.pop("vary"))
        varied = [_varied(f"[{kind}]: vary", name, variables) for name in names]
        spec = variables[varied[0][0]]
        unit = spec.get("unit") if isinstance(spec, dict) and varied[0][1] in ("value", "mean", "std") else None
        return cls(kind, {"value": varied}, table | {"parameter": ", ".join(names) + f" ({unit})" * bool(unit)})

    @classmethod
    def _of_an_optimum(cls, table: dict[str, Any], variables: Mapping[str, Any]) -> "Goal":
        varied, between = {}, dict[str, Any]()
        for name in (own := typed(table, "variables", dict, {})):
            spec, label = typed(own, name, dict, {}), f"[optimize]: {name}"
            check_keys(label, spec, ("vary", "between", "values"))
            if ("between" in spec) == ("values" in spec):
                raise ValueError(f"{label} needs either between = [low, high] or values = [...]")
            varied[name] = [_varied(f"{label}: vary", one, variables) for one in _listed(spec.get("vary", name))]
            between[name] = (
                tuple(typed(spec, "between", list, [])) if "between" in spec else typed(spec, "values", list, [])
            )
        constants = {name: spec.get("value") if isinstance(spec, dict) else spec for name, spec in variables.items()}
        is_fixed = {name: value is not None for name, value in constants.items()}
        is_fixed |= {name: False for places in varied.values() for name, _ in places}
        of_text = functools.partial(
            _function, {name: constants[name] for name in constants if is_fixed[name]}, list(between)
        )
        constraints = [
            of_text(f"-({margin})", "[optimize]: constraints")
            for text in typed(table, "constraints", list, [])
            for margin in as_margins(str(text), "[optimize]: constraints")
        ]
        cost = of_text(typed(table, "cost", str, ""), "[optimize]: cost")
        return cls(
            "optimize", varied, {"cost": cost, "between": between, "beta": table["beta"], "constraints": constraints}
        )

    def applied(self, variables: dict[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
        changed = copy.deepcopy(variables)
        for own, places in self.varied.items():
            for name, key in places:
                changed[name] = values[own] if key is None else changed[name] | {key: values[own]}
        return changed


def _function(constants: dict[str, Any], names: list[str], text: str, label: str) -> Callable[..., float]:
    """Of the variables of a design. It may also use the constants that stay as they are."""
    formula = Formula(text, label)
    formula.check_variables([*names, *constants])
    return lambda **values: formula.at_point(constants | values).squeeze()[()]


def _listed(names: Any) -> list[str]:
    return [str(name) for name in (names if isinstance(names, list) else [names])]


def _varied(label: str, text: str, variables: Mapping[str, Any]) -> Place:
    choices: dict[str, Place] = {}
    for name, spec in variables.items():
        numbers = (
            [key for key, entry in spec.items() if isinstance(entry, int | float)] if isinstance(spec, dict) else []
        )
        choices |= {f"{name}.{key}": (name, key) for key in numbers}
        if not isinstance(spec, dict) or "value" in spec:
            choices[name] = name, "value" if isinstance(spec, dict) else None
    if text not in choices:
        raise ValueError(
            f"{label} must name a constant, or a number of a variable as in 'load.mean'; got {text!r}."
            f"{suggestion(text + '.mean' * (text in variables), choices)}"
        )
    return choices[text]
