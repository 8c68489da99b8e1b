"""Sharing rows of work among threads."""

import os
from typing import Any

from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable


def cores() -> int:
    """That this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def take_next(counter: Any) -> int:
    """Count the first integer of the array on, and return what it was. Compiled, it is atomic."""
    counter[0] += 1
    return int(counter[0] - 1)


type_callable(take_next)(lambda _: lambda counter: types.int64)


@lower_builtin(take_next, types.Array)  # type: ignore[untyped-decorator]
def _atomically(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    counter = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.atomic_rmw("add", counter.data, cgutils.intp_t(1), "monotonic")
