"""Which reader a shape file needs. The content tells, since archives give tables any extension."""

from typing import BinaryIO

from cbf_safety_filter.body.readers import gltf, label, off, ply, stl, tetgen, vrml, vtk
from cbf_safety_filter.body.readers.dsk import read_dsk
from cbf_safety_filter.body.readers.foreign import SHAPE, open_as
from cbf_safety_filter.body.readers.mesh import Mesh
from cbf_safety_filter.body.readers.tables import read_table
from cbf_safety_filter.body.text import FilePath, head_text

_MARKED = (
    (ply.MARK, ply.read_ply),
    (vtk.MARK, vtk.read_vtk),
    (vrml.MARK, vrml.read_vrml),
    (off.MARK, off.read_off),
    (gltf.MARK, gltf.read_gltf),
)


def read_mesh(path: FilePath, limit: int) -> Mesh:
    """``limit`` is the most bytes that the file may hold."""
    with open_as(SHAPE, path, limit) as stream:
        return _read_any(stream, path)


def _read_any(stream: BinaryIO, path: FilePath) -> Mesh:
    text, suffix = head_text(stream), label.suffix(path)
    if stl.is_binary_stl(stream):  # whose header may say anything
        return stl.read_binary_stl(stream, path)
    if text.startswith("DAS/DSK"):
        return read_dsk(stream, path)
    for mark, read in _MARKED:
        if mark.match(text):
            return read(stream, path)
    if suffix in tetgen.SUFFIXES:
        return tetgen.read_tetgen(path)
    if "\0" in text:
        if suffix == ".stl":
            return stl.read_binary_stl(stream, path)
    elif stl.TEXT_MARK.match(text):
        return stl.read_text_stl(stream, path)
    if suffix == ".gltf":
        return gltf.read_gltf(stream, path)
    if suffix == ".off" and off.BARE_COUNTS.match(text):
        return off.read_off(stream, path)
    return read_table(stream, path)
