"""Copying a large record in compiled code."""

from typing import Any, TypeVar

from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable

Record = TypeVar("Record")


def overwrite(target: Record, source: Record) -> None:
    """Use it in place of assigning a large field, which can take LLVM seconds for each line.

    The record's last field is an array, of which only the first ``count`` rows are copied.
    """
    slots: Any = target
    for name in slots.dtype.names:
        slots[name] = getattr(source, name)


type_callable(overwrite)(lambda _: lambda target, source: types.none if target == source else None)


@lower_builtin(overwrite, types.Record, types.Record)  # type: ignore[untyped-decorator]
def _as_bytes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (target, source), kind, whole = arguments, signature.args[0], cgutils.intp_t
    last, rows = kind.members[-1]
    count = builder.load(cgutils.get_record_member(builder, source, kind.offset("count"), whole))
    row = (kind.size - kind.offset(last)) // rows.shape[0]
    size = builder.add(whole(kind.offset(last)), builder.mul(count, whole(row)))
    cgutils.raw_memmove(builder, target, source, size, 1)
    return context.get_dummy_value()
