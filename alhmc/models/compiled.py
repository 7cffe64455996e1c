"""What can be seen of an object that lives in a compiled library, as an OpenTURNS function does."""

import base64
import contextlib
import gc
import pickle
import re
import sys
import tempfile
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

_ADDRESS = re.compile(r"0x[0-9a-fA-F]+")
# OpenTURNS names its wrappers PythonEvaluation, PythonPointToFieldFunction, PythonDistribution and so on.
_WRAPS_PYTHON = re.compile(r"class=Python[A-Z]")


def is_compiled(value: Any) -> bool:
    """Whether it is only SWIG's handle on its state."""
    return type(getattr(value, "__dict__", {}).get("this")).__name__ == "SwigPyObject"


def shown_by(value: Any) -> list[Any]:
    """Return its description, and copies of those Python functions within it that plain pickle can load.

    Its own pickle would also count its calls. Journals hold a digest of this list, so it must stay as it is.
    """
    text = _ADDRESS.sub("", repr(value))
    try:
        return [text, *(_wrapped_functions(value) if "PythonEvaluation" in text else ())]
    except Exception:  # a function that cannot be pickled, which `held_by` finds
        return [text]


def held_by(value: Any) -> list[Any]:
    """Return the Python objects that compiled code holds for `value`, and that its attributes do not show."""
    with contextlib.suppress(Exception):  # an object may answer any question with an error
        if isinstance(value, types.BuiltinFunctionType):  # a method such as matrix.dot works on its owner
            return [] if isinstance(value.__self__, types.ModuleType | type | None) else [value.__self__]
        if isinstance(value, types.MappingProxyType):
            return [dict(value)]
        if isinstance(value, np.ufunc):  # one made by numpy.frompyfunc refers to the function that it calls
            return [one for one in gc.get_referents(value) if callable(one)]
        if is_compiled(value) and _WRAPS_PYTHON.search(repr(value)):
            return _wrapped_objects(value)
    return []


def _wrapped_objects(function: Any) -> list[Any]:
    """Return the Python objects inside an object of OpenTURNS.

    OpenTURNS gives them out only while it saves them, to `dill.dumps`. A module of that name collects them here. Copies
    would not do: a lambda may have none, and loading one would reopen, and so empty, any log file that it writes to.
    """
    held: list[Any] = []

    def dumps(one: Any, *_: Any) -> bytes:
        held.append(one)
        return pickle.dumps(None)

    collector, dill = types.ModuleType("dill"), sys.modules.get("dill")
    vars(collector)["dumps"] = dumps
    sys.modules["dill"] = collector
    try:
        _saved(function)
    finally:
        if dill is None:
            del sys.modules["dill"]
        else:
            sys.modules["dill"] = dill
    return held


def _saved(function: Any) -> ElementTree.Element:
    openturns = sys.modules["openturns"]
    with tempfile.TemporaryDirectory() as folder:
        path, study = Path(folder, "function.xml"), openturns.Study()
        study.setStorageManager(openturns.XMLStorageManager(str(path)))
        study.add("function", function)
        study.save()
        return ElementTree.parse(path).getroot()


def _wrapped_functions(function: Any) -> Iterator[Any]:
    """Yield copies of them, which OpenTURNS saves as pickles in base 64, one character at a time."""
    saved = _saved(function)
    for reference in saved.iterfind(".//*[@member='pyInstance_']"):
        characters = saved.iterfind(f"object[@id='{reference.get('id')}']/unsignedlong[@index]")
        yield pickle.loads(base64.b64decode(bytes(int(one.text or 0) for one in characters)))
