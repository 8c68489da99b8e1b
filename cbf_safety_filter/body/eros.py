"""The bundled body, 433 Eros. ``data/README.md`` credits its shape."""

from pathlib import Path

SHAPE_FILE = Path(__file__).parent / "data" / "eros007790.tab"
GM = 4.46176546159e5  # m³/s²
SPIN_RATE = 3.3116585e-4  # rad/s about +z
