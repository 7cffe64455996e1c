"""The [sweep] or [design] of a study file."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from alhmc.checks import suggestion
from alhmc.cli.variables import typed
from alhmc.models.external.outputs import check_keys

_KEYS = {"sweep": ("values",), "design": ("beta", "between")}


@dataclass
class Goal:
    kind: str
    #: Each a constant's name, or a variable's and one of its keys.
    varied: list[tuple[str, str | None]]
    #: For `alhmc.sweep` or `alhmc.design`.
    arguments: dict[str, Any]

    @classmethod
    def read(cls, data: Mapping[str, Any]) -> "Goal | None":
        kinds = [kind for kind in _KEYS if kind in data]
        if not kinds:
            return None
        if len(kinds) > 1:
            raise ValueError("a study file holds either [sweep] or [design]; two files may share one workdir")
        kind, table = kinds[0], typed(data, kinds[0], dict, {})
        check_keys(f"[{kind}]", table, ("vary", *_KEYS[kind]))
        for key in (key for key in ("vary", *_KEYS[kind]) if table.get(key) in (None, [])):
            raise ValueError(f"[{kind}] needs the key {key!r}")
        names = table["vary"] if isinstance(table["vary"], list) else [table["vary"]]
        varied = [_varied(f"[{kind}]: vary", str(name), data["variables"]) for name in names]
        spec = data["variables"][varied[0][0]]
        unit = spec.get("unit") if isinstance(spec, dict) and varied[0][1] in ("value", "mean", "std") else None
        label = ", ".join(map(str, names)) + f" ({unit})" * bool(unit)
        return cls(kind, varied, {key: table[key] for key in _KEYS[kind]} | {"parameter": label})

    def applied(self, variables: dict[str, Any], value: float) -> dict[str, Any]:
        changed = copy.deepcopy(variables)
        for name, key in self.varied:
            changed[name] = value if key is None else changed[name] | {key: value}
        return changed


def _varied(label: str, text: str, variables: Mapping[str, Any]) -> tuple[str, str | None]:
    choices: dict[str, tuple[str, str | None]] = {}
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
