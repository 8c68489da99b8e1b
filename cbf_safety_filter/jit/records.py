"""Copying and finding large records in compiled code."""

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


def displaced(record: Record, distance: int) -> Record:
    """The record of the same kind that lies so many bytes on. Python can only stay where it is."""
    assert distance == 0
    return record


type_callable(displaced)(lambda _: lambda record, distance: record)


@lower_builtin(displaced, types.Record, types.Integer)  # type: ignore[untyped-decorator]
def _by_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = builder.add(builder.ptrtoint(arguments[0], cgutils.intp_t), arguments[1])
    return builder.inttoptr(address, arguments[0].type)


def copy_bytes(target: Any, at: int, source: Any, start: int, size: int) -> None:
    """Between two flat arrays of bytes. Nothing checks the bounds."""
    target[at : at + size] = source[start : start + size]


type_callable(copy_bytes)(lambda _: lambda target, at, source, start, size: types.none)


@lower_builtin(copy_bytes, *(types.Array, types.Integer) * 2, types.Integer)  # type: ignore[untyped-decorator]
def _between_arrays(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    target, source = (
        builder.gep(
            context.make_array(signature.args[place])(context, builder, arguments[place]).data,
            [arguments[place + 1]],
        )
        for place in (0, 2)
    )
    cgutils.raw_memcpy(builder, target, source, arguments[4], 1)
    return context.get_dummy_value()
