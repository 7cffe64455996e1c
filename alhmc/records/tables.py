"""Reading runs from a CSV file or a workbook."""

import hashlib
import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from alhmc.arrays import Array
from alhmc.inputs.fits.missing import suspected_codes
from alhmc.inputs.marginals import Marginals
from alhmc.models.definition import Definition, declared_names
from alhmc.models.runs import Outputs
from alhmc.run_table import MARGIN_PREFIX, STATUS, order_of_modes
from alhmc.spreadsheets.column import extent_of
from alhmc.spreadsheets.files import clean, key_of
from alhmc.spreadsheets.finding import find_sheet
from alhmc.spreadsheets.numbers import decimal_mark, number_in, rounding_of
from alhmc.spreadsheets.sheet import Sheet

_FAILED = ("nan", "failed", "fail", "error", "#n/a", "n/a", "na")
_MOST_CODE_NOTES = 3


@dataclass
class Table:
    x: Array
    responses: Array
    #: Rows whose result has not been filled in.
    waiting: int
    outputs: Outputs
    #: Half a unit of the last digit of each entry of x, and of the responses.
    x_rounding: Array
    response_rounding: Array
    #: The line of each row.
    lines: list[int]
    #: What was left out, for the user.
    notes: list[str] = field(default_factory=list)
    #: The inputs for which the file has no column.
    absent: list[str] = field(default_factory=list)
    #: The modes that the titles of the margins name, unless these are only numbered.
    modes: tuple[str, ...] | None = None

    def in_order_of(self, modes: Sequence[str] | None, path: Path) -> "Table":
        """Return the table with its margins in the order of these modes, if both have names."""
        if not modes or self.modes is None:
            return self
        try:
            order = order_of_modes(self.modes, modes)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        if order is None:
            note = f"The margins {list(self.modes)} of {path} were taken in this order for the modes {list(modes)}."
            return replace(self, modes=None, notes=[*self.notes, note])
        margins, rounding = self.responses[:, order], self.response_rounding[:, order]
        return replace(self, responses=margins, response_rounding=rounding, modes=tuple(self.modes[i] for i in order))

    def digest(self) -> str:
        """Return a digest of the runs, which does not depend on the order of the rows or of the columns."""
        names = sorted(self.outputs)
        rows = np.column_stack([self.x, self.responses, *(self.outputs[name] for name in names)])
        return hashlib.sha256(repr((names, sorted(map(repr, rows.tolist())))).encode()).hexdigest()[:16]


def read_runs_of(
    path: Path,
    definition: Definition,
    responses: Sequence[str] | None,
    allow_empty: bool = False,
    varying: Collection[str] = (),
) -> Table:
    """Read runs of a problem, whose constants need no column unless they are `varying`.

    Beside outputs, a random input that the model does not read needs none either, and then has its median.
    """
    law, question = definition.law, definition.question
    variables = law.description["variables"]
    constants = {v["name"]: v["parameters"]["value"] for v in variables if v["distribution"] == "constant"}
    medians = {}
    if isinstance(law, Marginals):
        centre = zip(law.names, law.to_physical(np.zeros((1, law.random_dim)))[0].tolist(), strict=True)
        medians = {name: value for name, value in centre if name not in (*constants, *definition.reads)}
    defaults = {name: value for name, value in (constants | medians).items() if name not in varying}
    needed = [] if question is None else [name for name in question.required if name not in law.names]
    if definition.evidence is not None and (used := definition.evidence.on_outputs) is not None:
        needed += [name for name in used.question.required if name not in (*law.names, *needed)]
    table = read_runs(path, law.names, defaults, responses, needed, definition.outputs, law.units)
    table = table.in_order_of(declared_names(definition), path)
    if unknown := [name for name in table.absent if name in medians]:
        has_outputs = np.full(len(table.x), bool(table.outputs))
        for name in table.outputs.keys() & needed:
            has_outputs &= ~np.isnan(table.outputs[name]).any(axis=tuple(range(1, table.outputs[name].ndim)))
        if not np.isnan(table.responses[~has_outputs]).all():
            raise ValueError(f"{path} has no column {unknown[0]!r}, which only runs with outputs can do without")
        table.responses[:] = np.nan  # they are margins at some other value of it
    if not len(table.x) and not allow_empty:
        raise ValueError(f"{path} has no row with a result")
    return table


def read_runs(
    path: Path,
    names: Sequence[str],
    constants: dict[str, float],
    responses: Sequence[str] | None,
    outputs: Sequence[str] = (),
    further_outputs: Sequence[str] = (),
    units: Mapping[str, str] | None = None,
) -> Table:
    """Columns are found by name. A row's result is in `outputs`, if the file has them all, or in its margins.

    These are in `responses`, or else in g, or in g1, g2 and so on.
    """
    random = [name for name in names if name not in constants]
    sheet = find_sheet(path, random, [*names, *(responses or ()), *outputs, *further_outputs], are_runs=True)
    header, rows = sheet.header, sheet.whole_rows()
    elements = {name: _element_columns(header, name) for name in dict.fromkeys([*outputs, *further_outputs])}
    # An output named g is told from the margin only where a file has both, as `alhmc export` writes them.
    reserved = list(responses or ()) or ([] if STATUS in map(key_of, header) else ["g"])
    elements = {name: found for name, found in elements.items() if found and name not in reserved}
    if not outputs or not set(outputs) <= elements.keys():
        elements = {}
    of_outputs = [column for found in elements.values() for column in found]
    margins = _margin_columns(header, [*names, *of_outputs], responses)
    if of_outputs and not set(map(key_of, margins)) & set(map(key_of, header)):
        margins = []
    if not margins and not of_outputs:
        either = f", nor the outputs {', '.join(outputs)}" if outputs else ""
        raise ValueError(f"{path} has no column g with the results{either}; name others as responses under [model]")
    results = [*margins, *of_outputs]
    columns = {name: sheet.column(name, [*names, *results], name in constants) for name in [*names, *results]}
    _check_units(sheet, columns, units or {})
    cells: dict[str, list[tuple[int, str]]] = {name: [] for name in columns if columns[name] is not None}
    waiting = 0
    for line, row in rows:
        picked = {name: row[index] for name, index in columns.items() if index is not None}
        if not any(picked[name] for name in results):
            waiting += all(picked[name] for name in names if name in picked)
            continue
        for group in (margins, of_outputs):  # a row may have either without the other
            picked |= {} if any(picked[name] for name in group) else dict.fromkeys(group, "nan")
        picked |= {name: picked[name] or "nan" for name in of_outputs if name.partition("[")[0] not in outputs}
        for name, cell in picked.items():
            cells[name].append((line, cell))
    mark = decimal_mark(sheet, cells, of_known_size=names)
    values = {
        name: [_number(path, line, name, cell, mark, name in results) for line, cell in column]
        for name, column in cells.items()
    }
    count = len(values[results[0]])
    if sheet.notes and (finite := [value for value in values[results[0]] if np.isfinite(value)]):
        sheet.notes.append(f"Kept {count:,} rows of {path}, whose {results[0]} has {extent_of(finite)}.")
    sheet.notes += _likely_codes(path, {name: np.array(values[name]) for name in results})[:_MOST_CODE_NOTES]
    rounding = {name: [rounding_of(cell, mark) for _, cell in column] for name, column in cells.items()}
    x = np.column_stack([values.get(name, np.full(count, constants.get(name))) for name in names])
    by_name = {
        name: np.array(values[name]) if found == [name] else np.column_stack([values[column] for column in found])
        for name, found in elements.items()
    }
    g, g_rounding = (np.column_stack([of[n] for n in margins] or [[np.nan] * count]) for of in (values, rounding))
    x_rounding = np.column_stack([rounding.get(name, np.zeros(count)) for name in names])
    lines, absent = [line for line, _ in cells[results[0]]], [name for name in names if name not in values]
    return Table(
        x, g, waiting, by_name, x_rounding, g_rounding, lines, sheet.notes, absent, _modes_in(margins, responses)
    )


def _likely_codes(path: Path, results: Mapping[str, Array]) -> list[str]:
    """Return a note on each column in which a number such as -999 may stand for a failed run. 0 and -1 are results."""
    finite = {name: column[np.isfinite(column)] for name, column in results.items()}
    return [
        f"Column {name!r} of {path} holds {found}. It was taken as a result: if it marks a failed run, write 'failed'."
        for name, column in finite.items()
        if (found := suspected_codes(column, np.isin(column, (0, -1))))
    ]


def _check_units(sheet: Sheet, columns: Mapping[str, int | None], declared: Mapping[str, str]) -> None:
    for name, unit in declared.items():
        given = "" if (index := columns.get(name)) is None else sheet.units[index]
        if given and re.sub(r"[\s^*·]", "", given) != re.sub(r"[\s^*·]", "", clean(unit)):
            raise ValueError(
                f"{sheet.path} has {name!r} in {given}, but the study has it in {unit}; nothing is converted"
            )


def _element_columns(header: list[str], name: str) -> list[str]:
    """An output's column, or those of its elements: name[0], name[1] and so on."""
    keys = set(map(key_of, header))
    if key_of(name) in keys:
        return [name]
    elements = (f"{name}[{index}]" for index in range(len(header)))
    return list(itertools.takewhile(lambda element: key_of(element) in keys, elements))


def _margin_columns(header: list[str], others: Sequence[str], responses: Sequence[str] | None) -> list[str]:
    keys, taken = set(map(key_of, header)), set(map(key_of, others))
    free = [cell for cell in header if key_of(cell) not in taken or (cell not in others and set(others) <= set(header))]
    numbered = [cell for cell in free if re.fullmatch(r"g\d*", key_of(cell))]
    numbered.sort(key=lambda cell: int(key_of(cell)[1:] or 0))
    if STATUS in keys and not keys & set(map(key_of, responses or ())):  # as `alhmc export` writes them
        return [cell for cell in free if key_of(cell).startswith(MARGIN_PREFIX)] or numbered
    if "g" in taken and not (responses or numbered):  # as `alhmc ask` writes it beside a variable named g
        return [cell for cell in free if key_of(cell).startswith(MARGIN_PREFIX)]
    return list(responses or numbered)


def _modes_in(titles: list[str], responses: Sequence[str] | None) -> tuple[str, ...] | None:
    """Return the modes that the titles of several margins name, or None if these are only numbered."""
    if len(titles) < 2 or titles == list(responses or ()):
        return tuple(titles) if len(titles) > 1 else None
    names = tuple(re.sub(f"^{MARGIN_PREFIX}", "", clean(title).strip(), flags=re.IGNORECASE) for title in titles)
    return None if all(re.fullmatch(r"g\d*", key_of(name)) for name in names) else names


def _number(path: Path, line: int, name: str, cell: str, mark: str, is_result: bool) -> float:
    if is_result and cell.casefold() in _FAILED:
        return np.nan
    try:
        value = number_in(cell, mark)
        if is_result or np.isfinite(value):
            return value
    except ValueError:
        pass
    hint = "; write 'failed' for a run that failed" if is_result else ""
    raise ValueError(f"{path}, line {line}, column {name!r}: {cell!r} is not a number{hint}")
