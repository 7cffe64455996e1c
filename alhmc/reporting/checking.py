"""The tables of partial factors in a report."""

import math
from collections.abc import Mapping
from typing import Any

from alhmc.records.partial_factors import factors_and_reasons
from alhmc.records.result import Result
from alhmc.records.targets import Target
from alhmc.reporting.tables import MOST_MODES, Table, mode_label, number, with_unit


def partial_factors(
    result: Result, characteristic: Mapping[str, Any], target: Target | None
) -> list[tuple[str, Table, list[str]]]:
    """Return a table for each mode, with the factors at the achieved β and at the mode's target.

    Each comes with the mode's name, and with the reasons why some inputs have no factor.
    """
    tables = []
    for index, mode in enumerate(result.modes[:MOST_MODES] if characteristic else ()):
        if not mode.get("alpha"):
            continue
        betas = [None, *_target_of(mode.get("name"), target)]
        found, reasons = zip(*(factors_and_reasons(result, characteristic, beta, index) for beta in betas), strict=True)
        titles = ["achieved" if beta is None else f"at β = {beta:g}" for beta in betas]
        rows = [["input", "characteristic", *(f"{what} {title}" for title in titles for what in ("design value", "γ"))]]
        for name, level in characteristic.items():
            which = "mean" if isinstance(level, str) else f"{100 * level:g} %"
            cells = [cell for one in found for cell in (number(one[name]["design"]), _factor(one[name]["gamma"]))]
            rows.append([with_unit(result, name), f"{number(found[0][name]['characteristic'])} ({which})", *cells])
        notes = list(dict.fromkeys(reason for by_input in reasons for reason in by_input.values()))
        tables.append((mode_label(result, index), rows, notes))
    return tables


def _target_of(response: str | None, target: Target | None) -> list[float]:
    """Return the target β that applies to this response, in a list that is empty if none does."""
    names = (None, response, (response or "").rpartition("[")[0])
    return [] if target is None else [beta for mode, beta in target.by_mode.items() if mode in names][:1]


def _factor(gamma: float) -> str:
    return f"{gamma:.2f}" if math.isfinite(gamma) else ""
