"""Calling Python from compiled code."""

import ctypes
from typing import Any

from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable


def call_back(address: int, argument: int) -> int:
    """Call the function whose ``id`` is ``address``. It must be alive, and return an integer.

    What it raises passes through the compiled code, to the Python that entered it.
    """
    return int(ctypes.cast(int(address), ctypes.py_object).value(argument))


type_callable(call_back)(lambda context: lambda address, argument: types.int64)


@lower_builtin(call_back, types.Integer, types.Integer)  # type: ignore[untyped-decorator]
def _with_the_interpreter(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
    python = context.get_python_api(builder)
    lock = python.gil_ensure()
    argument = python.long_from_longlong(arguments[1])
    answer = python.call_function_objargs(builder.inttoptr(arguments[0], python.pyobj), [argument])
    python.decref(argument)
    with builder.if_then(cgutils.is_null(builder, answer), likely=False):
        python.gil_release(lock)
        context.call_conv.return_exc(builder)
    number = python.long_as_longlong(answer)
    python.decref(answer)
    python.gil_release(lock)
    return number
