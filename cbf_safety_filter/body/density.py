"""Between GM and density, and whether a density is believable."""

import numpy as np

from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.errors import ConfigError

G = 6.6743e-11  # m³/(kg s²)
TYPICAL_DENSITY = 2000.0  # kg/m³
_BELIEVABLE = (100.0, 10_000.0)  # kg/m³: looser than any comet, denser than iron


def density(shape: Shape, gm: float) -> float | None:
    """The bulk density in kg/m³. None with no gravity, or no volume."""
    return gm / G / shape.volume if gm > 0 and shape.closed and shape.volume > 0 else None


def gm_from_density(shape: Shape, bulk_density: float) -> float:
    if not 0 <= bulk_density < 1e20:
        raise ConfigError("density", bulk_density, "give a finite number of at least 0, in kg/m³")
    if not shape.closed:
        remedy = f"{shape.name} is not closed, so it has no volume and no gravity"
        raise ConfigError("density", bulk_density, remedy)
    return G * bulk_density * shape.volume


def density_warning(shape: Shape, gm: float, name: str = "gm") -> str:
    """Why ``gm``, the setting of this ``name``, and the shape cannot both be right, if so."""
    value = density(shape, gm)
    if value is None or _BELIEVABLE[0] <= value <= _BELIEVABLE[1]:
        return ""
    larger = "that of a body 1000 times as long"
    causes = {
        1e-9: f"gm is {larger}",
        1e9: "gm is in km³/s², not m³/s², or is that of a body 1000 times smaller",
        1e3: "the density is in g/cm³, not kg/m³",
        G: f"gm is the mass in kg, or {larger}",
    }
    likely = (c for scale, c in causes.items() if _BELIEVABLE[0] <= value * scale <= _BELIEVABLE[1])
    length = np.ptp(shape.vertices, axis=0).max()
    cause = next(likely, "gm or that length is wrong").replace("gm ", f"{name} ")
    return (
        f"{name} = {gm:.4g} m³/s² gives {shape.name}, at {length:.3g} m long, a density of "
        f"{value:.3g} kg/m³, which no small body has: perhaps {cause}"
    )
