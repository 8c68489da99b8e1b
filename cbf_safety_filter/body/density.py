"""Between GM and density, and whether a density is believable."""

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


def density_warning(shape: Shape, gm: float) -> str:
    """Why ``gm`` and the shape cannot both be right; empty if they can."""
    value = density(shape, gm)
    if value is None or _BELIEVABLE[0] <= value <= _BELIEVABLE[1]:
        return ""
    causes = {
        1e-9: "the shape is in km, but was read in m",
        1e9: "gm is in km³/s², not m³/s², or the shape is in m but was read in km",
        1e3: "the density is in g/cm³, not kg/m³",
        G: "gm is the mass in kg, or the shape is in km but was read in m",
    }
    likely = (c for scale, c in causes.items() if _BELIEVABLE[0] <= value * scale <= _BELIEVABLE[1])
    return (
        f"gm = {gm:.4g} m³/s² gives {shape.name} a density of {value:.3g} kg/m³, which no small "
        f"body has: perhaps {next(likely, 'gm or the units of the shape are wrong')}"
    )
