"""What can be seen of an object that lives in a compiled library, as an OpenTURNS function does."""

import base64
import pickle
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

_ADDRESS = re.compile(r"0x[0-9a-fA-F]+")


def is_compiled(value: Any) -> bool:
    """Whether it is only SWIG's handle on its state."""
    return type(getattr(value, "__dict__", {}).get("this")).__name__ == "SwigPyObject"


def shown_by(value: Any) -> list[Any]:
    """Its description, and copies of the Python functions within it. Its own pickle would also count its calls."""
    text = _ADDRESS.sub("", repr(value))
    try:
        return [text, *(_wrapped_functions(value) if "PythonEvaluation" in text else ())]
    except Exception:  # a function that cannot be pickled
        return [text]


def _wrapped_functions(function: Any) -> Iterator[Any]:
    """OpenTURNS gives them out only when it saves them: as pickles in base 64, one character at a time."""
    openturns = sys.modules["openturns"]
    with tempfile.TemporaryDirectory() as folder:
        path, study = Path(folder, "function.xml"), openturns.Study()
        study.setStorageManager(openturns.XMLStorageManager(str(path)))
        study.add("function", function)
        study.save()
        saved = ElementTree.parse(path).getroot()
    for reference in saved.iterfind(".//*[@member='pyInstance_']"):
        characters = saved.iterfind(f"object[@id='{reference.get('id')}']/unsignedlong[@index]")
        yield pickle.loads(base64.b64decode(bytes(int(one.text or 0) for one in characters)))
