"""Saving a figure as a PNG file, and knowing such a file again."""

import struct
import zlib
from os import PathLike
from typing import Any, BinaryIO

from cbf_safety_filter.files import Kind, replacing

_SIGNATURE, _MAKER = b"\x89PNG\r\n\x1a\n", "cbf_safety_filter"
# Pictures of 0.3 and before name only Matplotlib. They are known by their size and background.
_UNSIGNED = {
    (1540, 836, "0d1320"),
    (1500, 459, "0d1320"),  # or 460, as Matplotlib rounds
    (1500, 460, "0d1320"),
    (1500, 750, "0d1320"),
    (1500, 850, "0d1320"),
    (1210, 528, "ffffff"),
}


def _is_picture(file: BinaryIO) -> bool:
    head, _, pixels = file.read(4096).partition(b"IDAT")
    if not head.startswith(_SIGNATURE):
        return False
    if b"tEXtSoftware\0Matplotlib" not in head[24:]:
        return f"tEXtSoftware\0{_MAKER}".encode() in head
    try:
        corner = zlib.decompressobj().decompress(pixels, 4)[1:]  # after the row's filter byte
    except zlib.error:
        return False
    return (*struct.unpack(">II", head[16:24]), corner.hex()) in _UNSIGNED


PICTURE = Kind("a picture of cbf_safety_filter's", _is_picture)


def save_picture(figure: Any, path: str | PathLike[str], dpi: int, force: bool) -> None:
    with replacing(path, PICTURE, force=force) as draft:
        figure.savefig(draft, format="png", dpi=dpi, metadata={"Software": _MAKER})
