"""Compiling with Numba.

``@entry`` marks a function by which Python enters compiled code. It is compiled, or loaded from the
cache, at its first call. ``@kernel`` marks one that compiled code calls, and which allocates
nothing. It counts no references either, so it must not return an array to an entry. Called from
Python, a kernel runs as Python.
"""

from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import lower_builtin, register_jitable, type_callable
from numba.np.arrayobj import populate_array

from cbf_safety_filter.jit.cache import Cache
from cbf_safety_filter.jit.linking import EntryCompiler, KernelCompiler

_Function = TypeVar("_Function", bound=Callable[..., object])
# With this error model, division by zero gives inf or NaN, as in NumPy.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_LOCAL_ROWS = 128


def kernel(function: _Function) -> _Function:
    return register_jitable(pipeline_class=KernelCompiler, _nrt=False, **_OPTIONS)(function)


def inlined(function: _Function) -> _Function:
    """A kernel that is always written into its callers, so that its lanes stay in registers."""
    options = _OPTIONS | {"_nrt": False, "forceinline": True}
    return register_jitable(pipeline_class=KernelCompiler, **options)(function)  # type: ignore[no-any-return]


def entry(function: _Function, **options: Any) -> _Function:
    options = _OPTIONS | {"_nrt": True} | options  # or it would take that from a caller
    compiled: Any = numba.njit(pipeline_class=EntryCompiler, **options)(function)
    compiled._cache = Cache(cast(FunctionType, function), options)
    return cast(_Function, compiled)


def lean_entry(function: _Function) -> _Function:
    """An entry that allocates nothing and returns no array, and so is quicker to enter."""
    return entry(function, _nrt=False)


def unlocked_entry(function: _Function) -> _Function:
    """A lean entry that lets other threads run meanwhile."""
    return entry(function, _nrt=False, nogil=True)


def local_pairs() -> Any:
    """128 rows of two floats, not yet set. They end with the compiled function that asks."""
    return np.empty((_LOCAL_ROWS, 2))


type_callable(local_pairs)(lambda context: lambda: types.float64[:, ::1])


@lower_builtin(local_pairs)  # type: ignore[untyped-decorator]
def _on_the_stack(context: Any, builder: Any, signature: Any, _: Any) -> Any:
    array = context.make_array(signature.return_type)(context, builder)
    data = cgutils.alloca_once(builder, context.get_data_type(types.float64), size=2 * _LOCAL_ROWS)
    rows, pair, row_size, size = (cgutils.intp_t(n) for n in (_LOCAL_ROWS, 2, 16, 8))
    populate_array(array, data, [rows, pair], [row_size, size], size, meminfo=None)
    return array._getvalue()
