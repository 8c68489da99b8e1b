"""Which reader a shape file needs. The content tells, since archives give tables any extension."""

import os
from typing import BinaryIO

from cbf_safety_filter.body.readers import gltf, label, off, stl, tetgen, vrml, vtk
from cbf_safety_filter.body.readers.dsk import read_dsk
from cbf_safety_filter.body.readers.mesh import Mesh
from cbf_safety_filter.body.readers.ply import read_ply
from cbf_safety_filter.body.readers.tables import read_table
from cbf_safety_filter.body.text import FilePath, head_text, open_bytes
from cbf_safety_filter.errors import FileError

_MARKED = (
    (vtk.MARK, vtk.read_vtk),
    (vrml.MARK, vrml.read_vrml),
    (off.MARK, off.read_off),
    (gltf.MARK, gltf.read_gltf),
)
_UNREAD = {
    ".vtp .vtu": "VTK's XML format",
    ".x3d .x3dv": "X3D",
    ".dae": "COLLADA",
    ".fbx": "FBX",
    ".3ds": "3D Studio's format",
    ".3mf": "3MF",
    ".blend": "Blender's format",
    ".usd .usda .usdc .usdz": "USD",
    ".step .stp .iges .igs": "a CAD format",
    ".msh": "Gmsh's format",
    ".mesh": "Medit's format",
    ".cmod": "Celestia's format",
    ".mat": "MATLAB's format",
    ".fit .fits .img .cub .tif .tiff": "an image format",
}


def read_mesh(path: FilePath, limit: int) -> Mesh:
    """``limit`` is the most bytes that the file may hold."""
    try:
        with open_bytes(path, limit) as stream:
            return _read_any(stream, path)
    except FileError:
        for suffixes, name in _UNREAD.items():
            if label.suffix(path) in suffixes.split() and os.path.isfile(path):
                problem = f"by its name is in {name}, which is not read: convert it to OBJ or PLY"
                raise FileError(path, problem) from None
        raise


def _read_any(stream: BinaryIO, path: FilePath) -> Mesh:
    head = stream.read(4096)
    text = head_text(head).replace("\r", "\n")
    first_word = "".join(text.lower().split()[:1])
    if head.startswith(b"DAS/DSK"):
        return read_dsk(stream, path)
    if first_word == "ply":
        return read_ply(stream, path)
    if "\0" in text and stl.is_whole_binary_stl(stream):  # whose header may say anything
        return stl.read_binary_stl(stream, path)
    for mark, read in _MARKED:
        if mark.match(text):
            return read(stream, path)
    if label.suffix(path) == ".gltf":
        return gltf.read_gltf(stream, path)
    if label.suffix(path) in tetgen.SUFFIXES:
        return tetgen.read_tetgen(path)
    if "\0" in text:
        if label.suffix(path) == ".stl":
            return stl.read_binary_stl(stream, path)
    elif first_word == "solid":
        return stl.read_text_stl(stream, path)
    return read_table(stream, path)
