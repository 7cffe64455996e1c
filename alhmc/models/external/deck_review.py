"""What can be seen to be wrong with a solver's input before its first run."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from alhmc.arrays import Array
from alhmc.models.errors import ModelError
from alhmc.models.external.solver import Solver
from alhmc.models.external.templates import Placeholder, names_in_braces
from alhmc.text import decode, normalized

# Rounding errors as a share of a value's scatter: one that is worth a warning, and one that leaves no answer.
_COARSE, _ERASING = 0.03, 0.5
# The same as a share of a value that does not scatter.
_COARSE_CONSTANT = 2e-3
_LARGEST_SEARCHED, _MOST_SEARCHED = 5_000_000, 200


class Flaw(NamedTuple):
    message: str
    #: Whether the solver is given another problem than the one that was posed.
    is_grave: bool = False


def review(solver: Solver, names: Sequence[str], typical: Array, extreme: Array) -> list[Flaw]:
    """From samples of the inputs, and from points far out, at which a value too wide for its field is refused."""
    points, far = ([dict(zip(names, row, strict=True)) for row in x.tolist()] for x in (typical, extreme))
    flaws = list(_unfilled(solver, names))
    distinct = {one.written: one for template in reversed(solver.every_template) for one in template.placeholders}
    for placeholder in distinct.values():
        for point in far:
            with contextlib.suppress(ModelError):  # a formula that fails there makes a failed run
                placeholder.text(point)
        flaws += _coarseness(placeholder, points)
    return flaws


def _coarseness(placeholder: Placeholder, points: list[dict[str, float]]) -> Iterator[Flaw]:
    try:
        texts = [placeholder.text(point) for point in points]
    except ModelError:
        return
    try:
        written = np.array([float(text) for text in texts])
    except ValueError:  # a format such as % cannot be read back
        return
    exact = np.array([placeholder.value(point) for point in points])
    error, about = float(np.sqrt(np.mean((written - exact) ** 2))), f"{placeholder.place}: {placeholder.written}"
    advice = "Give it more digits; fitN writes the most that N characters hold."
    if not np.ptp(exact) and error > _COARSE_CONSTANT * abs(exact[0]):
        yield Flaw(f"{about} writes {exact[0]:.6g} as {texts[0].strip()}. {advice}", is_grave=not written[0])
    elif np.ptp(exact) and error > _COARSE * exact.std():
        yield Flaw(
            f"{about} is too coarse for its scatter: it rounds by {error:.2g}, and the standard deviation is "
            f"{exact.std():.2g}. {advice}",
            is_grave=error > _ERASING * exact.std(),
        )


def _unfilled(solver: Solver, names: Sequence[str]) -> Iterator[Flaw]:
    """Placeholders in files that are only copied."""
    sources = {template.text for template in solver.templates.values()}
    for name, path in _copied_files(solver)[:_MOST_SEARCHED]:
        if name in map(Path, solver.templates) or path.stat().st_size > _LARGEST_SEARCHED:
            continue
        text = decode(data) if b"{" in (data := path.read_bytes()) else ""
        found = [] if text in map(normalized, sources) else sorted(names_in_braces(text))
        for variable in [variable for variable in found if variable in names][:1]:
            message = f"files: {path} has a placeholder for {variable!r}, but only templates are filled in."
            if not solver.takes(variable):
                raise ValueError(f"{message} List it under templates")
            yield Flaw(message)


def _copied_files(solver: Solver) -> list[tuple[Path, Path]]:
    """Each with its name in the run's folder."""
    found: dict[Path, Path] = {}
    for name, source in solver.files.items():
        for path in sorted(source.rglob("*")) if source.is_dir() else [source]:
            if path.is_file():
                found.setdefault(path, Path(name, path.relative_to(source)))
    return [(name, path) for path, name in found.items()]
