"""The CSV files of a study file."""

from collections.abc import Sequence
from pathlib import Path

from alhmc.arrays import Array
from alhmc.cli.study_file import StudyFile
from alhmc.records.tables import Table, read_runs, read_runs_of
from alhmc.run_table import csv_text

__all__ = ["read_runs", "read_table", "write_points"]


def write_points(x: Array, names: Sequence[str], results: Sequence[str]) -> str:
    return csv_text([*names, *results], ([*point, *[""] * len(results)] for point in x.tolist()))


def read_table(study: StudyFile, path: Path, allow_empty: bool = False) -> Table:
    return read_runs_of(path, study.by_hand(), study.responses, allow_empty)
