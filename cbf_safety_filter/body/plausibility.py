"""Signs that a shape which loads is not the body that was meant: its units, origin, axes, moon."""

import math

import numpy as np
from numpy.typing import NDArray

from cbf_safety_filter.body.cleaning import coarser_copies
from cbf_safety_filter.body.density import density_warning
from cbf_safety_filter.body.moon import Moon, moon_of
from cbf_safety_filter.body.readers.mesh import WARNED
from cbf_safety_filter.body.readers.scale import UNCONFIRMED
from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Array, Shape, centroid, corners
from cbf_safety_filter.body.winding import pieces

Labels = NDArray[np.int32]  # of each plate's piece

_LARGEST = 3e6  # m across: more than any dwarf planet
_ROOM_SIZES = 1.0, 200.0  # m across
_OFF_CENTRE = 0.1  # of the bounding radius
# By this share the moment of inertia about +z may fall short of the greatest. Eros on its side
# falls short by 3.6%; a rounder body has no axis to tell.
_OFF_AXIS = 0.02
_DETACHED = 0.05  # of the body's radius: a piece that is so far beyond it could circle it
_OFF_KEPLER = 0.1  # of the period. A long body's shape changes a close moon's by a few percent.
_TIME_UNITS = {"min": 60.0, "h": 3600.0, "d": 86_400.0}


def shape_warnings(shape: Shape, gm: float, spin_rate: float | None, standoff: float) -> list[str]:
    """Each is a warning, with its remedy. ``spin_rate`` is None for a body that faces a planet."""
    if (room := room_of(shape)) is not None:
        body = body_of(shape)
        found = [f"{room.name}: {note}" for note in room.notes if note.startswith(WARNED)]
        if body and np.ptp(body.vertices, axis=0).max() > np.ptp(room.vertices, axis=0).max():
            found.append(f"{body.name} is larger than its room: check the units of both")
        return found + (shape_warnings(body, gm, spin_rate, 0.0) if body else [])
    found = [density_warning(shape, gm) or _size(shape, standoff)]
    if standoff and not gm and spin_rate == 0 and _is_like_a_room(shape):
        found.append(
            f"{shape.name} is taken as a solid, but has the flat walls of a room: to fly inside "
            "it, give it as room and not as shape"
        )
    solid = shape.closed and shape.volume > 0
    parts = pieces(shape.plates) if solid or spin_rate else None
    found += _of_file(shape, parts if solid else None)
    if spin_rate and parts is not None and (detached := _detached(shape, parts)):
        found.append(detached)  # its centre and its axes would only mislead
    elif spin_rate and solid:
        centre = centroid(shape)
        if (offset := math.hypot(*centre)) > _OFF_CENTRE * shape.radius:
            found.append(
                f"the centre of figure is {offset:.3g} m from the origin, about which the body "
                "is taken to spin: check the shape's frame"
            )
        found.append(_axis(shape, centre))
    if (moon := moon_of(shape)) is not None:
        found += [*_of_moon(moon, standoff), _period(moon, gm, spin_rate or 0.0)]
    return list(filter(None, found))


def _of_file(shape: Shape, parts: Labels | None) -> list[str]:
    found = [f"{shape.name}: {note}" for note in shape.notes if note.startswith(WARNED)]
    if parts is not None and coarser_copies(shape.vertices, shape.plates, parts):
        found.append(
            f"{shape.name} seems to hold two models of one body, so its volume counts twice: "
            "keep one"
        )
    return found


def _detached(shape: Shape, parts: Labels) -> str:
    """Whether an empty shell round the widest piece parts it from another.

    No such shell lies between the body and a boulder on it, a lobe or a cavity.
    """
    if not parts.any():
        return ""
    order = np.argsort(parts, kind="stable")
    starts = np.searchsorted(parts[order], np.arange(parts.max() + 1))
    points = shape.vertices[shape.plates[order, 0]]
    low, high = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)
    widest = int(np.linalg.norm(high - low, axis=1).argmax())
    centre = (low[widest] + high[widest]) / 2
    ranges = np.linalg.norm(shape.vertices - centre, axis=1)[shape.plates[order]]
    near = np.minimum.reduceat(ranges.min(axis=1), starts)
    far = np.maximum.reduceat(ranges.max(axis=1), starts)
    outward = np.argsort(near)
    reach = np.maximum.accumulate(far[outward])[:-1].clip(min=far[widest])
    if not (beyond := outward[1:][near[outward[1:]] > (1 + _DETACHED) * reach]).size:
        return ""
    piece = shape.vertices[shape.plates[parts == beyond[0]].ravel()]
    distance = math.dist((piece.min(axis=0) + piece.max(axis=0)) / 2, centre)
    return (
        f"{shape.name} has a detached piece, {np.ptp(piece, axis=0).max():.3g} m long and "
        f"{distance:.4g} m from the body's centre, which is taken to spin with the body. If it is "
        "a moon, take it out of shape, and give it as moon_shape with moon_orbit_radius and "
        "moon_orbit_period"
    )


def _of_moon(moon: Moon, standoff: float) -> list[str]:
    shape, centre = moon.shape, centroid(moon.shape)
    found = [density_warning(shape, moon.gm, "moon_gm") or _size(shape, standoff)]
    found += _of_file(shape, pieces(shape.plates))
    if (offset := math.hypot(*centre)) > _OFF_CENTRE * shape.radius:
        found.append(
            f"the centre of figure of {shape.name} is {offset:.3g} m from its origin, which "
            "moon_orbit_radius places: give moon_shape in the moon's own frame"
        )
    inertia = _inertia(shape, centre)
    askew = inertia[1, 1] < (1 - _OFF_AXIS) * inertia[0, 0]
    sideways = (
        f"{shape.name} is longer along y than along x, but a moon usually points its long axis at "
        "the body: the filter turns its +x to the body, so check the axes of moon_shape"
    )
    return [*found, _axis(shape, centre) or sideways * bool(askew)]


def _period(moon: Moon, gm: float, spin_rate: float) -> str:
    """Whether the orbit breaks Kepler's third law, and by what slip."""
    if not gm:
        return ""
    given = moon.orbit_period
    kepler = 2 * math.pi * math.sqrt(moon.orbit_radius**3 / (gm + moon.gm))

    def fits(period: float) -> bool:
        return abs(abs(period) / kepler - 1) <= _OFF_KEPLER

    if fits(given):
        return ""
    causes = [
        f"it is in {unit}: write {given:g}{unit}"
        for unit, seconds in _TIME_UNITS.items()
        if fits(given * seconds)
    ]
    rates = (spin_rate + sign * moon.mean_motion for sign in (1, -1))
    if any(rate and fits(2 * math.pi / rate) for rate in rates):
        causes.append("it is as seen from the spinning body: give the period in inertial space")
    if fits(given * 2**1.5):
        causes.append("moon_orbit_radius is the orbit's diameter")
    if fits(given * 1000**1.5):
        causes.append("moon_orbit_radius is 1000 times too long, or gm is in km³/s², not m³/s²")
    if fits(given / 1000**1.5):
        causes.append("the shapes and moon_orbit_radius are in km, and were read as m")
    cause = causes[0] if causes else "it, moon_orbit_radius, gm or moon_gm is wrong"
    return (
        f"moon_orbit_period = {given:.6g} s, but Kepler's third law gives {kepler:.6g} s for "
        f"moon_orbit_radius = {moon.orbit_radius:.6g} m and gm + moon_gm = {gm + moon.gm:.4g} "
        f"m³/s²: perhaps {cause}"
    )


def _is_like_a_room(shape: Shape) -> bool:
    """Whether it could be flown in, and nearly all its area is level or upright."""
    sides = np.ptp(shape.vertices, axis=0)
    if not (shape.closed and sides.min() >= _ROOM_SIZES[0] and sides.max() <= _ROOM_SIZES[1]):
        return False
    normals = np.vstack(
        [np.cross(b - a, c - a) for a, b, c in corners(shape.vertices, shape.plates)]
    )
    areas, rise = np.linalg.norm(normals, axis=1), np.abs(normals[:, 2])
    return bool(areas[(rise < 0.02 * areas) | (rise > 0.999 * areas)].sum() > 0.8 * areas.sum())


def _size(shape: Shape, standoff: float) -> str:
    """A density cannot show wrong units when ``gm`` was made from it, or is not given."""
    length = float(np.ptp(shape.vertices, axis=0).max())
    if not any(f"({origin})" in note for note in shape.notes for origin in UNCONFIRMED):
        return ""
    if length > _LARGEST:
        size = f"{length / 1000:.4g} km long, which is more than any dwarf planet"
    elif length < standoff:
        size = f"{length:.3g} m long, which is less than the standoff of {standoff:g} m"
    else:
        return ""
    return f"{shape.name} is {size}. If the size is right, state its units in a comment or a label"


def _inertia(shape: Shape, centre: Array) -> Array:
    spread = np.zeros((3, 3))  # the integral of r rᵀ over the volume, times 120
    for a, b, c in corners(shape.vertices - centre, shape.plates):
        weights = (a * np.cross(b, c)).sum(axis=1, keepdims=True)
        spread += sum((weights * p).T @ p for p in (a, b, c, a + b + c))
    return np.asarray(np.trace(spread) * np.eye(3) - spread)


def _axis(shape: Shape, centre: Array) -> str:
    inertia = _inertia(shape, centre)
    moments, axes = np.linalg.eigh(inertia)
    if inertia[2, 2] >= (1 - _OFF_AXIS) * moments[2]:
        return ""
    axis = np.abs(axes[:, 2])
    nearest = f", and lies nearest to {'xy'[axis.argmax()]}" if axis.argmax() < 2 else ""
    return (
        f"the axis of greatest inertia of {shape.name}, about which a body usually spins, is "
        f"{math.degrees(math.acos(axis[2])):.0f}° from +z{nearest}: the filter spins it about +z, "
        "so check the shape's axes"
    )
