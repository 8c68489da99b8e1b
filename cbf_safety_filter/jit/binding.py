"""Calling an entry without Numba's look at the types, which takes a quarter of a step."""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba._dispatcher import compute_fingerprint
from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable

_known: dict[tuple[Any, bytes], Any] = {}


def bind(entry: Any, fixed: tuple[Any, ...], *rest: Any) -> Callable[..., Any]:
    """The entry with its first arguments ``fixed``. The ``rest`` are examples, and hold no array.

    It is compiled or loaded now.
    """
    return functools.partial(_compiled(entry, (*fixed, *rest)).entry_point, *fixed)


def address_of(entry: Any, *examples: Any) -> int:
    """Of its machine code for arguments like these, for ``call_at``. It must return an integer."""
    compiled = _compiled(entry, examples)
    assert types.unliteral(compiled.signature.return_type) == types.int64
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def call_at(address: int, first: tuple[Any, ...], rest: tuple[Any, ...]) -> int:
    """From compiled code, run an entry without compiling it again. Nothing checks the types."""
    raise NotImplementedError("only compiled code can call an address")


def _compiled(entry: Any, arguments: tuple[Any, ...]) -> Any:
    key = entry, compute_fingerprint(arguments)
    if key not in _known:
        signature = tuple(map(numba.typeof, arguments))
        entry.compile(signature)
        _known[key] = entry.overloads[signature]
    return _known[key]


type_callable(call_at)(lambda context: lambda address, first, rest: types.int64)


@lower_builtin(call_at, types.Integer, types.BaseTuple, types.BaseTuple)  # type: ignore[untyped-decorator]
def _by_pointer(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    kinds, convention = [*signature.args[1], *signature.args[2]], context.call_conv
    callee = builder.inttoptr(
        given[0], convention.get_function_type(types.int64, kinds).as_pointer()
    )
    values = [value for part in given[1:] for value in cgutils.unpack_tuple(builder, part)]
    status, answer = convention.call_function(builder, callee, types.int64, kinds, values)
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    return answer
