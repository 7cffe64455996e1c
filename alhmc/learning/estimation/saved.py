"""The precise integrals of one step of the loop, saved in the workdir in case that step is interrupted.

The closing step of a lifetime can take minutes and makes no run, so the journal holds nothing of it. A resumed study
fits its surrogate again, and takes over the integrals that the interrupted one had finished with the same runs. The
files are only a shortcut: if one cannot be written or read, the integral is computed again.
"""

import contextlib
import hashlib
import shutil
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from alhmc.arrays import Array

FOLDER = "integrals"


class SavedIntegrals:
    def __init__(self, workdir: Path | None = None, basis: Any = None) -> None:
        """`basis` stands for the question and the settings. Without a `workdir`, nothing is saved."""
        self._folder, self._basis = None if workdir is None else workdir / FOLDER, basis
        # Only these files are read, and each only once, since a step may well integrate a domain anew on purpose.
        self._left_behind = set() if self._folder is None else set(self._folder.glob("*.npz"))

    def take(self, key: Any) -> dict[str, Array] | None:
        """Return the arrays that an interrupted study saved under this key, or None."""
        if (path := self._path(key)) not in self._left_behind:
            return None
        self._left_behind.remove(path)
        try:
            with path.open("rb") as file, np.load(file) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, key: Any, arrays: Mapping[str, Any]) -> None:
        if (path := self._path(key)) is None:
            return
        with contextlib.suppress(OSError):
            path.parent.mkdir(exist_ok=True)
            with (partial := path.with_suffix(".partial")).open("wb") as file:
                np.savez(file, **arrays)
            partial.replace(path)

    def clear(self) -> None:
        """Remove all files, because the step is over."""
        self._left_behind.clear()
        if self._folder is not None and self._folder.exists():
            shutil.rmtree(self._folder, ignore_errors=True)

    def _path(self, key: Any) -> Path | None:
        if self._folder is None:
            return None
        return self._folder / f"{hashlib.sha256(repr((self._basis, key)).encode()).hexdigest()[:20]}.npz"
