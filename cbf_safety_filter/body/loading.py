"""From a name to a shape."""

from os import PathLike

import numpy as np

from cbf_safety_filter.body import eros
from cbf_safety_filter.body.ellipsoid import ellipsoid
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.errors import FileError


def load_shape(source: str | PathLike[str], units: str | None = None) -> Shape:
    """Load the bundled ``"eros"``."""
    kind, _, sizes = str(source).partition(":")
    if kind in ("sphere", "ellipsoid"):
        scale = 1000.0 if units == "km" else 1.0
        return ellipsoid([float(size) * scale for size in sizes.split(",")], str(source))
    if source != "eros":
        raise FileError(source, "unknown shape; use 'eros'")
    rows = [line.split() for line in eros.SHAPE_FILE.read_text().splitlines() if line.strip()]
    vertices = np.array([row[1:] for row in rows if row[0] == "v"], dtype=np.float64)
    plates = np.array([row[1:] for row in rows if row[0] == "f"], dtype=np.int64)
    return Shape(vertices * 1000.0, plates, "eros")
