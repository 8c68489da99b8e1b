"""What a file that could not be read is instead, and what to give in its place.

This is asked only after a reader has failed, so a title that resembles a signature does no harm.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from cbf_safety_filter.body.text import FilePath, head_text, open_bytes
from cbf_safety_filter.errors import FileError

SHAPE, GRAVITY = "shape", "gravity file"
WANTED = {
    SHAPE: "give OBJ, PLY, STL, OFF, VTK, glTF, VRML, TetGen, a plate table, a radius grid, ICQ or "
    "a SPICE DSK",
    GRAVITY: "give a PDS table, SHADR or ICGEM",
}
# The kinds that users mistake for these, and that no library names. A group completes the name.
_KINDS = {
    r"\A\s*(?:KPL|DA[FS])/(?!DSK)(\w+)": "a SPICE {}",
    r"\A\s*(?:<[?!][^<]*)*<([A-Za-z_][\w:.-]*)[\s/>]": "XML ({})",
    r"^[ \t]*ros__parameters:": "a ROS parameter file, whose name must end in .yaml",
}
_OF_THE_OTHER_ROLE = {
    SHAPE: (r"^[ \t]*end_of_head\b", "is an ICGEM gravity field: give it as gravity_file"),
    GRAVITY: (r"\A(ply|OFF|solid|glTF|DAS/DSK)|^v +[-+.\d]", "is a mesh, not a gravity file"),
}


@contextmanager
def open_as(role: str, path: FilePath, limit: int) -> Iterator[BinaryIO]:
    """``open_bytes``, where a failure to read a file of another kind names that kind."""
    with open_bytes(path, limit) as stream:
        text = head_text(stream, 1 << 14)
        try:
            yield stream
        except FileError as error:
            mark, problem = _OF_THE_OTHER_ROLE[role]
            if re.search(mark, text, re.MULTILINE):
                raise FileError(path, problem) from None
            for mark, name in _KINDS.items():
                if match := re.search(mark, text, re.MULTILINE):
                    kind = name.format(*(word[:40] for word in match.groups()))
                    raise FileError(path, f"is {kind}, not a {role}: {WANTED[role]}") from None
            if error.problem.startswith("holds binary data"):
                raise FileError(path, f"{error.problem}: {WANTED[role]}", error.line) from None
            raise
