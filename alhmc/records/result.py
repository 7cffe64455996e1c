"""What every method returns."""

import functools
import json
import math
import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from alhmc.arrays import Array, from_json_record, to_json_value
from alhmc.records.diagnosis import Failures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT, VERSION = "alhmc-result", 2
_NEW_IN_VERSION_2 = {"repeats": 0, "reused": 0} | dict.fromkeys(("response_names", "response_pf", "outputs", "noise"))
_MODES_LISTED = 8


@dataclass(kw_only=True, eq=False, repr=False)
class Result:
    """A failure probability with its error, its verdict and the evidence for both."""

    pf: float
    #: The coefficient of variation of the sampling.
    cov: float
    #: 95 %, of every error that the method can see: sampling, surrogate and failed runs.
    interval: tuple[float, float]
    #: The surrogate's lower and upper estimates; None for the other methods.
    bounds: tuple[float, float] | None = None
    calls: int
    failed_calls: int = 0
    #: Those of the calls that repeated a run, to test the machine or the model.
    repeats: int = 0
    #: Runs that were made for earlier questions and serve this one too. They are not among the calls.
    reused: int = 0
    converged: bool
    stop_reason: str
    warnings: list[str] = field(default_factory=list)
    #: One dict for each iteration or level.
    history: list[dict[str, Any]] = field(default_factory=list)
    method: str
    name: str | None = None
    seed: int
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    #: A description of the variables and their correlation.
    inputs: dict[str, Any]
    #: The first 200 failed runs, each with its number, point and error.
    failed_runs: list[dict[str, Any]] = field(default_factory=list)
    #: Equally weighted samples of the inputs given failure, in physical units.
    failure_samples: Array
    #: Levels y and the probabilities P[g <= y]; None for active learning and ASTPA.
    exceedance: tuple[Array, Array] | None = None
    #: The points at which active learning ran the model, and the responses there.
    design: tuple[Array, Array] | None = None
    #: The model's outputs at the points of `design`, by name; NaN where a run has none.
    outputs: dict[str, Array] | None = None
    #: The standard deviation of g between runs side by side, if active learning found any. pf is then of its mean.
    noise: float | None = None
    #: The names of the responses, if the limit state gives them any.
    response_names: list[str] | None = None
    #: The probability that each response fails, whatever the others do; None if there is only one.
    response_pf: list[float] | None = None
    _map: dict[str, Array] | None = None
    _failures: Failures | None = None

    @property
    def beta(self) -> float:
        """The generalised reliability index."""
        return float(-special.ndtri(self.pf))

    @property
    def names(self) -> list[str]:
        """The names of the inputs, in the order of every array's columns."""
        return [variable["name"] for variable in self.inputs["variables"]]

    @functools.cached_property
    def modes(self) -> list[dict[str, Any]]:
        """The failure modes, largest first, each with its `share` of pf, most likely `point`, `response` and `name`."""
        modes = self._failures.modes(self.names) if self._failures else []
        return [{**mode, "name": self._name_of(mode["response"])} for mode in modes]

    def _name_of(self, response: int | None) -> str | None:
        if not self.response_names or (response is None and len(self.response_names) > 1):
            return None
        return self.response_names[response or 0]

    @functools.cached_property
    def importance(self) -> dict[str, float]:
        """How much each input matters for failure; the values sum to 1."""
        random = [i for i, variable in enumerate(self.inputs["variables"]) if variable["distribution"] != "constant"]
        return self._failures.importance(self.names, random) if self._failures else {}

    def to_json(self) -> str:
        """Strict JSON with a format version."""
        stored = {item.name.lstrip("_"): getattr(self, item.name) for item in fields(self) if item.name != "_failures"}
        derived = {"beta": self.beta, "modes": self.modes, "importance": self.importance}
        return json.dumps(to_json_value({"format": FORMAT, "version": VERSION, **stored, **derived}), allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Result":
        data = json.loads(text)
        if not isinstance(data, dict) or data.get("format") != FORMAT:
            raise ValueError("this JSON is not an alhmc result")
        if data.get("version") not in range(1, VERSION + 1):
            raise ValueError(f"result version {data.get('version')} needs a newer alhmc")
        try:
            return cls._from_data(_NEW_IN_VERSION_2 | data if data["version"] == 1 else data)
        except (KeyError, TypeError) as error:
            raise ValueError(f"this alhmc result is damaged: {error!r}") from error

    @classmethod
    def _from_data(cls, data: dict[str, Any]) -> "Result":
        values = {item.name: data[item.name.lstrip("_")] for item in fields(cls) if item.name != "_failures"}
        variables = values["inputs"]["variables"]
        for variable in variables:
            variable["parameters"] = from_json_record(variable["parameters"])
        values.update(pf=float(values["pf"]), cov=float(values["cov"]))
        values["history"] = [from_json_record(record) for record in values["history"]]
        values["failure_samples"] = np.array(values["failure_samples"], dtype=float).reshape(-1, len(variables))
        for key in ("interval", "bounds"):
            values[key] = values[key] and tuple(map(float, values[key]))
        for key in ("exceedance", "design"):
            values[key] = values[key] and tuple(np.array(part, dtype=float) for part in values[key])
        for key in ("_map", "outputs"):
            values[key] = values[key] and {name: np.array(part, dtype=float) for name, part in values[key].items()}
        result = cls(**values)
        vars(result).update(modes=data["modes"], importance=data["importance"])
        return result

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self.to_json() == other.to_json()

    def __getstate__(self) -> dict[str, Any]:
        # The evidence refers to the user's inputs, which may not pickle.
        return {**vars(self), "modes": self.modes, "importance": self.importance, "_failures": None}

    def __repr__(self) -> str:
        return f"Result(pf={self.pf:.4g}, calls={self.calls}, converged={self.converged})"

    def __str__(self) -> str:
        lines = [f"{self.name + ': ' if self.name else ''}{self.method.replace('_', ' ')}"]
        lines += [f"  {label:<14}{text}" for label, text in summary_rows(self)]
        return "\n".join(lines + [f"  warning: {warning}" for warning in self.warnings])

    def plot_convergence(self) -> "Figure":
        """The estimate against model calls, with the surrogate's bounds for active learning."""
        return self._figure("convergence")

    def plot_limit_state(self) -> "Figure":
        """The limit state with its band, design and density in two dimensions; else a pair plot."""
        return self._figure("limit_state")

    def plot_exceedance(self) -> "Figure":
        """The curve P[g <= y], with the levels of a subset simulation."""
        return self._figure("exceedance")

    def plot_importance(self) -> "Figure":
        """The importance of each input for failure."""
        return self._figure("importance")

    def report(self, path: str | os.PathLike[str] | None = None) -> str:
        """One self-contained HTML page, which is also written to `path` if one is given."""
        from alhmc.reporting.page import render_page

        page = render_page(self)
        if path is not None:
            Path(path).write_text(page, encoding="utf-8")
        return page

    def _repr_html_(self) -> str:
        from alhmc.reporting.page import render_summary

        return render_summary(self)

    def _figure(self, name: str) -> "Figure":
        from alhmc.reporting.figures import draw

        return draw(self, name)


def summary_rows(result: Result) -> list[tuple[str, str]]:
    rows = [
        ("verdict", f"{'converged' if result.converged else 'NOT CONVERGED'}: {result.stop_reason}"),
        ("Pf", f"{result.pf:.3e}" + (f"  (beta {result.beta:.3f})" if math.isfinite(result.beta) else "")),
        ("95 % interval", f"{result.interval[0]:.3e} to {result.interval[1]:.3e}"),
    ]
    if result.bounds is not None:
        rows.append(("bounds", f"{result.bounds[0]:.3e} to {result.bounds[1]:.3e}"))
    if math.isfinite(result.cov):
        rows.append(("c.o.v.", f"{100 * result.cov:.1f} %"))
    failed = f", of which {result.failed_calls:,} failed" if result.failed_calls else ""
    repeats = f" and {result.repeats:,} repeated a run" if failed else f", of which {result.repeats:,} repeated a run"
    rows.append(("model calls", f"{result.calls:,}{failed}{repeats if result.repeats else ''}"))
    if result.noise is not None:
        rows.append(("noise", f"g scatters by {result.noise:.2g} from run to run; Pf is that of its mean"))
    if result.reused:
        rows.append(("reused", f"{result.reused:,} stored runs"))
    if len(result.response_names or ()) > 1 and result.modes:
        shares = [
            f"{mode['name'] or 'failed runs'} {100 * mode['share']:.1f} %" for mode in result.modes[:_MODES_LISTED]
        ]
        rows.append(("modes", ", ".join(shares) + (", ..." if len(result.modes) > _MODES_LISTED else "")))
    if result.response_pf is not None:
        own = sorted(zip(response_labels(result), result.response_pf, strict=True), key=lambda pair: -pair[1])
        listed = [f"{name} {pf:.2e}" if pf else f"{name} 0" for name, pf in own[:_MODES_LISTED]]
        rows.append(("Pf by mode", ", ".join(listed) + (", ..." if len(own) > _MODES_LISTED else "")))
    return [*rows, ("seed", str(result.seed))]


def response_labels(result: Result) -> list[str]:
    return result.response_names or [f"g{index + 1}" for index in range(len(result.response_pf or ()))]


def figure_names(result: Result) -> list[str]:
    """The figures for which this result has the data."""
    available = {
        "convergence": result.history,
        "limit_state": result._map or len(result.failure_samples) or result.design,
        "exceedance": result.exceedance and len(result.exceedance[0]),
        "importance": result.importance,
    }
    return [name for name, data in available.items() if data]


def attach_evidence(result: Result, failures: Failures | None, grids: dict[str, Array] | None) -> None:
    """Give a new result what its modes, importances and two-dimensional figure are made from."""
    result._failures, result._map = failures, grids


def grids_of(result: Result) -> dict[str, Array] | None:
    return result._map
