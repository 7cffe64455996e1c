"""Reading runs from a CSV file or a workbook."""

import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from alhmc.arrays import Array
from alhmc.inputs.fits.missing import suspected_codes
from alhmc.models.definition import Definition, declared_names, further_outputs
from alhmc.records.tables.table import Table, stand_ins, with_sound_margins
from alhmc.run_table import MARGIN_PREFIX, STATUS
from alhmc.spreadsheets.column import extent_of
from alhmc.spreadsheets.files import clean, key_of
from alhmc.spreadsheets.finding import find_sheet
from alhmc.spreadsheets.numbers import decimal_mark, number_in, readings_of, rounding_of
from alhmc.spreadsheets.sheet import Sheet
from alhmc.spreadsheets.unusable import Flaw, check_few

#: What a result may say of a run that failed.
FAILED = ("nan", "failed", "fail", "error", "#n/a", "n/a", "na")
_MOST_CODE_NOTES = 3
# A number with a unit behind it, and numbers that another separator would part.
_WITH_A_UNIT = re.compile(r"[+\-\u2212]?[\d.,]*\d([eE][+-]?\d+)? ?(%|°|[^\W\d_])\D*[23]?")
_SEVERAL_NUMBERS = re.compile(r"\d(\s*[;|]\s*|,?\s+|[.,]\d+,)[+\-\u2212]?\d")
# A negative number as accounting formats write it. Such a format would cost just the runs that fail the structure.
_OTHER_MINUS = re.compile(r"\([\d.,]*\d\)|[\d.,]*\d-")


def read_runs_of(
    path: Path,
    definition: Definition,
    responses: Sequence[str] | None,
    allow_empty: bool = False,
    varying: Collection[str] = (),
) -> Table:
    """Read runs of a problem, whose constants need no column unless they are `varying`.

    A random input that the model does not read needs none either, unless a row's result is a margin that uses it.
    """
    law, question = definition.law, definition.question
    needed = [] if question is None else [name for name in question.required if name not in law.names]
    needed += further_outputs(definition, but=needed)
    optional = stand_ins(definition, varying)
    table = read_runs(path, law.names, optional, responses, needed, definition.outputs, law.units)
    table = with_sound_margins(table.in_order_of(declared_names(definition)), definition)
    if not len(table.x) and not allow_empty:
        raise ValueError(f"{path} has no row with a result")
    return table


def read_runs(
    path: Path,
    names: Sequence[str],
    optional: Mapping[str, float],
    responses: Sequence[str] | None,
    outputs: Sequence[str] = (),
    further_outputs: Sequence[str] = (),
    units: Mapping[str, str] | None = None,
) -> Table:
    """Columns are found by name. A row's result is in `outputs`, if the file has them all, or in its margins.

    These are in `responses`, or else in g, or in g1, g2 and so on. An input that is `optional` has the given value
    where it has no column or an empty cell. A row with any other cell that is no number is left out.
    """
    required = [name for name in names if name not in optional]
    sheet = find_sheet(path, required, [*names, *(responses or ()), *outputs, *further_outputs], are_runs=True)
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
    columns = {name: sheet.column(name, [*names, *results], name in optional) for name in [*names, *results]}
    _check_units(sheet, columns, units or {})
    cells: dict[str, list[tuple[int, str]]] = {name: [] for name in columns if columns[name] is not None}
    waiting, flaws = 0, []
    for line, row in rows:
        picked = {name: row[index] for name, index in columns.items() if index is not None}
        if not any(picked[name] for name in results):
            waiting += all(picked[name] for name in required)
            # A line with another separator than the others has all its numbers in one cell.
            joined = {name: cell for name, cell in picked.items() if _SEVERAL_NUMBERS.search(cell)}
            flaws += _flaws(line, joined, results, optional)[:1]
            continue
        for group in (margins, of_outputs):  # a row may have either without the other
            picked |= {} if any(picked[name] for name in group) else dict.fromkeys(group, "nan")
        picked |= {name: picked[name] or "nan" for name in of_outputs if name.partition("[")[0] not in outputs}
        if found_flaws := _flaws(line, picked, results, optional):
            flaws.append(found_flaws[0])
            continue
        for name, cell in picked.items():
            cells[name].append((line, cell))
    check_few(str(path), flaws, len(flaws) + len(cells[results[0]]))
    mark = decimal_mark(sheet, cells, of_known_size=names)
    values = {
        name: [_number(path, line, name, cell, mark) if cell else optional[name] for line, cell in column]
        for name, column in cells.items()
    }
    count = len(values[results[0]])
    if sheet.notes and (finite := [value for value in values[results[0]] if np.isfinite(value)]):
        sheet.notes.append(f"Kept {count:,} rows of {path}, whose {results[0]} has {extent_of(finite)}.")
    sheet.notes += _likely_codes(path, {name: np.array(values[name]) for name in results})[:_MOST_CODE_NOTES]
    rounding = {name: [rounding_of(cell, mark) for _, cell in column] for name, column in cells.items()}
    x = np.column_stack([values.get(name, np.full(count, optional.get(name))) for name in names])
    by_name = {
        name: np.array(values[name]) if found == [name] else np.column_stack([values[column] for column in found])
        for name, found in elements.items()
    }
    g, g_rounding = (np.column_stack([of[n] for n in margins] or [[np.nan] * count]) for of in (values, rounding))
    x_rounding = np.column_stack([rounding.get(name, np.zeros(count)) for name in names])
    is_absent = np.ones(x.shape, dtype=bool)
    for name in cells.keys() & set(names):
        is_absent[:, names.index(name)] = [not cell for _, cell in cells[name]]
    return Table(
        source=str(path),
        x=x,
        responses=g,
        outputs=by_name,
        x_rounding=x_rounding,
        response_rounding=g_rounding,
        is_absent=is_absent,
        lines=[line for line, _ in cells[results[0]]],
        waiting=waiting,
        flaws=flaws,
        remarks=sheet.notes,
        modes=_modes_in(margins, responses),
    )


def _flaws(line: int, cells: Mapping[str, str], results: Collection[str], optional: Collection[str]) -> list[Flaw]:
    """Return a flaw for each of a row's cells that is of no use, whichever decimal mark the file has."""
    flaws = []
    for name, cell in cells.items():
        if name in results:
            is_usable = cell.casefold() in FAILED or bool(readings_of(cell))
        else:
            is_usable = bool(np.isfinite(readings_of(cell)).any()) if cell else name in optional
        if not is_usable:
            flaws.append(flaw_of_cell(f"line {line}", name, cell, name in results))
    return flaws


def flaw_of_cell(place: str, column: str, cell: str, is_result: bool) -> Flaw:
    """Return the flaw of a row that has this text in the place of a number."""
    cause = f"{cell[:60]!r} is not a number" if cell else "the value is missing"
    if _OTHER_MINUS.fullmatch(cell):
        return Flaw(place, f"{cause}; write a negative number with a minus sign in front", column, is_suspicious=True)
    hint = "; write 'failed' for a run that failed" if is_result else ""
    return Flaw(place, cause + hint, column, bool(_WITH_A_UNIT.fullmatch(cell) or _SEVERAL_NUMBERS.search(cell)))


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


def _number(path: Path, line: int, name: str, cell: str, mark: str) -> float:
    if cell.casefold() in FAILED:
        return np.nan
    try:
        return number_in(cell, mark)
    except ValueError:
        raise ValueError(
            f"{path}, line {line}, column {name!r}: {cell!r} is not a number with the decimal mark {mark!r}"
        ) from None
