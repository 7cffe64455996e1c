"""Sending a model to another process, and its exceptions back."""

import pickle
import traceback
from typing import Any

from alhmc.arrays import Array
from alhmc.models.execution.call import ModelCall
from alhmc.models.runs import Runs


class PortableCall:
    """A ModelCall that any process pool can send, even if it holds a lambda or a notebook's function."""

    def __init__(self, call: ModelCall) -> None:
        self._call = call
        self._pickled: bytes | None = None

    def __call__(self, x: Array, with_gradient: bool) -> Runs:
        return self._call(x, with_gradient)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        if self._pickled is None:
            self._pickled = cloudpickle.dumps(self._call)
        return _RemoteCall, (self._pickled,)


class _RemoteCall:
    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    def __call__(self, x: Array, with_gradient: bool) -> Runs:
        import cloudpickle

        try:
            return pickle.loads(self._pickled)(x, with_gradient)
        except Exception as error:
            try:
                pickle.loads(cloudpickle.dumps(error))
            except Exception:  # OpenSeesError, for one, cannot travel back
                raise RuntimeError(f"the limit state raised in a worker:\n{traceback.format_exc()}") from None
            raise
