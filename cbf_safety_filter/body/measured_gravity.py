"""A gravity file set against a shape: the simulator's field, and the filter's error bound.

The *anomaly* is the file's series minus the shape's own, to the same degree: what uneven density
adds to the polyhedron. Both series diverge inside the bounding sphere, so there the file says
nothing, and the anomaly keeps the value that it has straight above, on the sphere.
"""

import math
import os
import weakref
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.density import density_warning
from cbf_safety_filter.body.harmonics import Harmonics
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.body.readers.gravity import Coefficients, read_gravity_file
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.body.text import FilePath
from cbf_safety_filter.errors import FileError

_ALLOWANCE = 1.25  # for peaks between samples
_BROAD_DEGREE = 4  # up to here, terms show uneven density; far above, mostly the fit's noise
_GM_TOLERANCE = 0.05
_CENTRE_TOLERANCE = 0.2  # bounding radii between the centres of mass and of figure
_loaded: "weakref.WeakKeyDictionary[Shape, dict[object, MeasuredGravity]]"
_loaded = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class MeasuredGravity:
    """A gravity file that agrees with its shape. ``load_gravity`` builds one.

    Attributes:
        field: the file's series, valid outside the bounding sphere.
        gm: that of the constant-density model that the errors refer to, m³/s².
        outside_error: largest gap from that model outside the bounding sphere, m/s². Sampled.
        inside_error: the same inside it, m/s². An estimate: ``outside_error``, plus the broad
            anomaly's largest share of gravity on the sphere times the strongest surface gravity.
        notes: the format, and what was assumed or overridden.
    """

    field: Harmonics
    gm: float
    outside_error: float
    inside_error: float
    notes: tuple[str, ...]
    _difference: Harmonics  # referred to the bounding sphere

    @property
    def error_bound(self) -> float:
        """For ``FilterConfig.gravity_error``, m/s². Sampled, not proved."""
        return max(self.outside_error, self.inside_error)

    def anomaly(self, position: ArrayLike) -> Array:
        """What to add to the polyhedron's gravity at one position (3,) or many (n, 3), m/s²."""
        points = np.asarray(position, dtype=np.float64)
        distance = np.linalg.norm(points, axis=-1, keepdims=True)
        sphere = self._difference.radius
        if distance.min() < sphere:
            lifted = points * np.maximum(1.0, sphere / np.maximum(distance, 1e-12 * sphere))
            points = np.where(distance > 1e-12 * sphere, lifted, (0.0, 0.0, sphere))
        return self._difference.acceleration(points)


def load_gravity(
    path: FilePath,
    shape: Shape,
    gm: float = 0.0,
    radius: float = 0.0,
    drop_degree_one: bool = False,
) -> MeasuredGravity:
    """Read a file of gravity coefficients, and refuse one that contradicts ``shape``.

    Args:
        gm: that of the filter's model, m³/s². 0 takes the file's.
        radius: replaces the file's reference radius, m. 0 takes the file's.
        drop_degree_one: set the degree-1 terms to zero, as for an origin at the centre of mass.
    """
    path = os.path.expanduser(path)
    if not shape.closed or shape.volume <= 0:
        raise FileError(path, f"cannot be used: {shape.name} is not closed, so it has no gravity")
    found = read_gravity_file(path, shape.radius)
    _settle_order(found, shape, gm)
    if radius:
        found.notes.append(f"reference radius set to {radius:g} m")
        found.radius = radius
    if drop_degree_one:
        found.notes.append("degree 1 dropped")
        found.cosine[1:2] = found.sine[1:2] = 0.0
    found.gm, gm = found.gm or gm, gm or found.gm
    missing = [name for name, x in (("gm", gm), ("gravity_radius", found.radius)) if not x]
    if missing:
        problem = "does not give its GM and reference radius"
        raise FileError(path, f"{problem}: put its label beside it, or set {' and '.join(missing)}")
    key = gm, found.gm, found.radius, found.cosine.tobytes(), found.sine.tobytes(), *found.notes
    known = _loaded.setdefault(shape, {})
    if key not in known:
        known[key] = _compare(path, found, shape, gm)
    return known[key]


def _settle_order(found: Coefficients, shape: Shape, gm: float) -> None:
    """Swap the header's GM and radius, if the shape bears that out better than the usual order."""
    other = found.swapped
    if not other or not 0.25 < other.radius / shape.radius < 4 or density_warning(shape, other.gm):
        return
    own = Harmonics.from_shape(shape, 1.0, 2)
    ours = np.concatenate([own.cosine[2], own.sine[2]])
    theirs = np.concatenate([found.cosine[2, :3], found.sine[2, :3]])
    mean_radius = (3 * shape.volume / (4 * math.pi)) ** (1 / 3)

    def misfits(reading: Coefficients) -> tuple[bool, ...]:
        """The weightiest first."""
        with np.errstate(all="ignore"):
            scaled = theirs * (reading.radius / shape.radius) ** 2
            return (
                bool(_figure(reading.radius, scaled, ours, shape)),
                bool(density_warning(shape, reading.gm)),
                not 0.8 * mean_radius < reading.radius < 1.25 * shape.radius,
                bool(gm) and abs(reading.gm - gm) > _GM_TOLERANCE * gm,
            )

    if (fit := misfits(other)) < misfits(found) and not fit[0]:
        found.gm, found.radius, found.notes[0] = other.gm, other.radius, other.notes[0]


def _compare(path: str, found: Coefficients, shape: Shape, gm: float) -> MeasuredGravity:
    degree = len(found.cosine) - 1
    own = Harmonics.from_shape(shape, gm, degree)
    with np.errstate(all="ignore"):
        scale = (found.radius / shape.radius) ** np.arange(degree + 1.0)[:, None]
        theirs = np.stack([found.cosine * scale, found.sine * scale])
        ours = np.stack([own.cosine, own.sine])
        causes = _contradictions(found, theirs, ours, shape, gm)
    if causes:
        raise FileError(path, f"contradicts the shape {shape.name}. {' '.join(causes)}")
    field = Harmonics(found.gm, found.radius, found.cosine, found.sine)
    difference = Harmonics(gm, shape.radius, *(theirs * found.gm / gm - ours))

    # The gap is the gradient of a harmonic function, so outside the sphere it peaks on the sphere.
    sphere = shape.radius * _spiral(max(2048, 16 * degree**2))
    model = Polyhedron(shape, gm, exact=False)
    pull = model.acceleration(sphere)
    anomaly = np.linalg.norm(difference.acceleration(sphere), axis=1)
    gap = np.linalg.norm(field.acceleration(sphere) - pull, axis=1)
    outside = _ALLOWANCE * float(max(gap.max(), anomaly.max()))
    broad = np.linalg.norm(difference.truncated(_BROAD_DEGREE).acceleration(sphere), axis=1)
    share = float((broad / np.linalg.norm(pull, axis=1)).max())
    surface = shape.vertices[:: len(shape.vertices) // 2048 + 1]
    strongest = float(np.linalg.norm(model.acceleration(surface), axis=1).max())
    inside = outside + _ALLOWANCE * share * strongest
    notes = (f"{found.format}, degree {degree}", *found.notes)
    return MeasuredGravity(field, gm, outside, inside, notes, difference)


def _contradictions(
    found: Coefficients, theirs: Array, ours: Array, shape: Shape, gm: float
) -> list[str]:
    """Each cause, with its remedy. Tables are [C or S, degree, order], at the bounding radius."""
    causes = []
    if abs(found.gm - gm) > _GM_TOLERANCE * gm:
        causes.append(
            f"Its GM is {found.gm:.6g} m³/s², but gm is {gm:.6g}: set gm to 0 to take the file's."
        )
    offset = math.sqrt(3) * float(np.linalg.norm((theirs - ours)[:, 1:2]))
    if not offset <= _CENTRE_TOLERANCE:
        causes.append(
            f"Its degree-1 terms (C10 = {found.cosine[1, 0]:.4g}) put the centre of mass "
            f"{offset * shape.radius:.3g} m from the shape's: if they are not real coefficients, "
            "set gravity_drop_degree_one (--gravity-drop-degree-one)."
        )
    figure = _figure(found.radius, theirs[:, 2:3].ravel(), ours[:, 2:3].ravel(), shape)
    # No mass within the sphere gives the terms of one degree a norm above 1.
    norms = np.linalg.norm(theirs[:, 2:], axis=(0, 2))
    if figure:
        causes.append(figure)
    elif not (norms <= 1).all():
        causes.append(
            f"Its terms of degree {2 + int(np.argmin(norms <= 1))} are larger than any body of "
            "this size can have: check them, the reference radius and the shape's units."
        )
    return causes


def _figure(radius: float, theirs: Array, ours: Array, shape: Shape) -> str:
    """Degree 2 is the body's elongation and flattening, which uneven density changes little."""
    size, their_size = float(np.linalg.norm(ours)), float(np.linalg.norm(theirs))
    gap = float(np.linalg.norm(theirs - ours))
    usual_radius = 0.25 < radius / shape.radius < 4
    # A nearly round shape has no figure to compare, so only the radius can be judged.
    if not len(ours) or gap <= 0.5 * size or (usual_radius and size < 0.02):
        return ""
    if theirs @ ours > 0.9 * size * their_size:
        fitted = radius * math.sqrt(size / their_size)
        slip = radius * 10.0 ** round(math.log10(fitted / radius))
        fitted = slip if abs(slip / fitted - 1) < 0.05 else float(f"{fitted:.3g}")
        return (
            f"Its reference radius is {radius:g} m, but its coefficients fit {fitted:g} m: if the "
            f"shape's units are right, set gravity_radius (--gravity-radius) to {fitted:g}."
        )
    return (
        f"Its degree-2 terms, at a reference radius of {radius:g} m, describe another figure than "
        f"the shape, which reaches {shape.radius:.6g} m: check the body, axes, units and "
        "normalisation, or leave the file out and set gravity_error."
    )


def _spiral(count: int) -> Array:
    """Evenly spread unit vectors."""
    z = (2 * np.arange(count) + 1) / count - 1
    longitude = np.arange(count) * math.pi * (3 - math.sqrt(5))
    ring = np.sqrt(1 - z * z)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), z])
