"""The ways in which a user may couple a drawn structure: as g or as a model, by function, formula or program."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import alhmc
from experiments.drawn.spellings import Spelling
from experiments.drawn.structures import Structure

#: A function that gives g, in three conventions; a model with formulas or functions; a program, read in three ways.
OF_G = ("vector", "named", "vectorized")
OF_A_MODEL = ("formulas", "functions", "vectorized model")
OF_A_PROGRAM = ("regex", "table", "json")
#: The runs of all Python models, by which a refusal is seen to have come before the first.
CALLS: list[int] = []
# A flat g shows no margin beyond this, in the units of the loads.
_PLATEAU = 0.2
#: The share of the resistance that is lost in a "year", and the σ of its logarithm with the seed "motion".
AGEING, SCATTER = 0.02, 0.08


class Coupling:
    def __init__(
        self, structure: Structure, spelling: Spelling, form: str, folder: Path, unread: bool, is_flat: bool = False
    ) -> None:
        self._structure, self._spelling, self.form, self._unread = structure, spelling, form, unread
        self._log, self._plateau = folder / "runs.log", _PLATEAU if is_flat else np.inf

    @property
    def calls(self) -> int:
        return len(CALLS) + (len(self._log.read_text()) if self._log.exists() else 0)

    def problem(
        self,
        factor: float,
        scale: float | None = None,
        given: Sequence[Any] = (),
        further: dict[str, Any] | None = None,
    ) -> alhmc.Problem:
        """`scale` is a constant input on all effects, for which a model in Python has the default 1."""
        further = further or {}
        inputs = self._spelling.inputs(self._unread, further | ({} if scale is None else {"scale": scale}))
        shared, ages = {"system": self._system(), "given": given}, "year" in further
        if self.form in OF_G:
            options = {"named": self.form != "vector" or bool(further), "vectorized": self.form == "vectorized"}
            return alhmc.Problem(inputs, self._g(factor, options["named"]), **shared, **options)  # type: ignore[arg-type]
        if self.form in OF_A_PROGRAM:
            command = alhmc.Command(self._program(), outputs=self._outputs(), limit_state=self._formulas(factor, ages))
            return alhmc.Problem(inputs, command, **shared)
        limit_state = (self._functions if self.form == "functions" else self._formulas)(factor, ages)
        vectorized = self.form == "vectorized model"
        return alhmc.Problem(inputs, limit_state, model=self._model(), vectorized=vectorized, **shared)

    def as_toml(self, factor: float) -> str:
        system = self._system()
        lines = ["[model]", f"system = {'{ at_least = 2 }' if isinstance(system, dict) else json.dumps(system)}"]
        lines += [f"command = {json.dumps(self._program(), ensure_ascii=False)}", "[model.outputs]"]
        for name, spec in self._outputs().items():
            lines.append(f"{name} = {{ {', '.join(f'{key} = {json.dumps(value)}' for key, value in spec.items())} }}")
        return "\n".join(
            [*lines, "[model.limit_state]", *(f'{m} = "{t}"' for m, t in self._formulas(factor).items()), ""]
        )

    def effects(self, values: dict[str, Any]) -> dict[str, Any]:
        """With the elements along the last axis."""
        CALLS.append(1)
        names, units = self._spelling.names, self._spelling.units
        loads = [values[name] / unit for name, unit in zip(names[1:], units[1:], strict=True)]
        effects = zip(self._structure.modes, self._structure.effects(loads), strict=True)
        return {f"of_{mode.name}": np.stack(own, axis=-1) if len(own) > 1 else own[0] for mode, own in effects}

    def _system(self) -> Any:
        names = [mode.name for mode in self._structure.modes]
        cut_sets = [names[:2], *([name] for name in names[2:])]
        return {"at least 2": {"at_least": 2}, "cut sets": cut_sets}.get(self._structure.system, self._structure.system)

    def _capacities(self, factor: float) -> dict[str, float]:
        return {mode.name: factor * mode.capacity / self._spelling.units[0] for mode in self._structure.modes}

    def _g(self, factor: float, is_named: bool) -> Callable[..., Any]:
        spelling, capacities, effects_at, plateau = (
            self._spelling,
            self._capacities(factor),
            self.effects,
            self._plateau,
        )

        def by_name(**values: Any) -> dict[str, Any]:
            effects, resistance = effects_at(values), values[spelling.names[0]] * (1 - AGEING * values.get("year", 0))
            if "motion" in values:
                drawn = [np.random.default_rng(int(seed)).standard_normal() for seed in values["motion"]]
                resistance = resistance * np.exp(SCATTER * np.array(drawn))
            margins = {name: own * resistance - np.transpose(effects[f"of_{name}"]) for name, own in capacities.items()}
            return {name: np.minimum(g, plateau).T for name, g in margins.items()}

        def of_vector(x: Any) -> dict[str, Any]:
            return by_name(**{spelling.names[column]: value for column, value in zip(spelling.order, x, strict=False)})

        return by_name if is_named else of_vector

    def _model(self) -> Callable[..., Any]:
        loads = self._spelling.names[1:]
        values = ", ".join(f"{name!r}: {name}" for name in loads)
        scaled = f"{{key: (scale * transpose(own)).T for key, own in effects({{{values}}}).items()}}"
        text = f"lambda {', '.join(loads)}, scale=1.0: {scaled}"
        return eval(text, {"effects": self.effects, "transpose": np.transpose})  # for a signature of its own

    def _formulas(self, factor: float, ages: bool = False) -> dict[str, str]:
        resistance = self._spelling.names[0] + f" * (1 - {AGEING} * year)" * ages
        return {name: f"{own!r} * {resistance} - of_{name}" for name, own in self._capacities(factor).items()}

    def _functions(self, factor: float, ages: bool) -> dict[str, Any]:
        own = self._spelling.names[0] + ", year" * ages
        return {name: eval(f"lambda {own}, of_{name}: {text}") for name, text in self._formulas(factor, ages).items()}

    def _program(self) -> list[str]:
        names, units = self._spelling.names, self._spelling.units
        loads = [f"({{{{{name}}}}} / {unit!r})" for name, unit in zip(names[1:], units[1:], strict=True)]
        terms, steps = [*loads, f"{loads[0]} * {loads[-1]}"], [f'printf "." >> "{self._log}"']
        for place, mode in enumerate(self._structure.modes):
            sums = [" + ".join(f"{w} * {term}" for w, term in zip(row, terms, strict=True)) for row in mode.weights]
            if self.form == "json":
                opening = "{" if not place else ","
                steps.append(
                    f'printf "{opening} \\"{mode.name}\\": [{", ".join(["%.9e"] * len(sums))}]", {", ".join(sums)}'
                )
            elif self.form == "regex":
                steps += [f'printf "{mode.name} = %.9e\\n", {one}' for one in sums]
            else:
                heading = f'print "\\f{mode.name}"; print "   ELEM           EFFECT        VON MISES"'
                steps += [
                    f'{heading}; printf "%7d %16.9e %16.9e\\n", {row + 1}, {one}, 0.5' for row, one in enumerate(sums)
                ]
        return ["awk", "BEGIN { " + "; ".join([*steps, 'print "}"' if self.form == "json" else 'print ""']) + " }"]

    def _outputs(self) -> dict[str, dict[str, Any]]:
        def spec(name: str) -> dict[str, Any]:
            specs = {"regex": {"regex": rf"{name} = (\S+)", "match": "all"}, "json": {"json": name}}
            return specs.get(self.form, {"after": name, "column": "EFFECT"})

        return {f"of_{mode.name}": spec(mode.name) for mode in self._structure.modes}
