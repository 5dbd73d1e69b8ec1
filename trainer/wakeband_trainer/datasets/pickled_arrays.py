"""Read a pickled dict of arrays without running anything that the pickle names.

Not even NumPy's own constructors are called: they would build arrays of object pointers from
the file's bytes. Stand-ins collect the arguments, and only plain numbers become arrays.
"""

import pickle
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.errors import InputError
from wakeband_bridge.text import unreadable


class _Call:
    """Records the arguments of a call that the pickle asks for, without making it."""

    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Unpickler(pickle.Unpickler):
    _KNOWN = re.compile(
        r"numpy\.(ndarray|dtype|_?core\.(multiarray\._reconstruct|numeric\._frombuffer))"
        r"|_codecs\.encode"
    )

    def find_class(self, module: str, name: str) -> type[_Call]:
        if not self._KNOWN.fullmatch(f"{module}.{name}"):
            raise pickle.UnpicklingError(f"it asks to run {f'{module}.{name}'[:80]!r}")
        return type("Call", (_Call,), {})  # a class of its own, as a pickle can alter classes


def read_pickled_arrays(path: Path) -> dict[str, NDArray[Any]]:
    try:
        with path.open("rb") as file:
            content = _Unpickler(file, encoding="latin1").load()
        return {name: _array(call) for name, call in content.items()}
    except OSError as error:
        raise unreadable(path, error) from error
    except Exception as error:  # a damaged pickle can raise anything
        raise InputError(
            f"{path} is not a pickle of plain arrays ({error}). Nothing in it was run. "
            "Download it again from the data set's owners."
        ) from error


def _array(call: _Call) -> NDArray[Any]:
    if call.state is None:
        data, dtype, shape, order = call.arguments
    else:
        _, shape, dtype, fortran, data = call.state
        order = "F" if fortran else "C"
    if isinstance(data, _Call):  # Python 3 writes bytes for Python 2 as text to encode
        data = data.arguments[0]
    code = dtype.state[1] + dtype.arguments[0]
    if not re.fullmatch(r"[<>|][fiu][1248]", code):
        raise ValueError("it holds something other than numbers")
    raw = data.encode("latin1") if isinstance(data, str) else data
    array: NDArray[Any] = np.frombuffer(raw, code).reshape(shape, order=order)
    return array
