"""The frame in which a flight is drawn. With a moon, it is that of the nearer body."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from cbf_safety_filter.body.moon import moon_of
from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Array, Indices, Shape, edge_keys
from cbf_safety_filter.body.thinning import thin_mesh
from cbf_safety_filter.report.thinning import closest_step
from cbf_safety_filter.report.view import Sight
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.log import FlightLog

_TURN = np.linspace(0.0, 2 * math.pi, 181)
_ELEVATION = math.radians(58)  # of the view of a room or an orbit
_ABOVE_ORBIT = math.radians(72)  # of the view of a body's own orbit
_OTHER_PLATES = 6000
_CREASE = math.cos(math.radians(25))


@dataclass(frozen=True, eq=False)
class Other:
    """The body that moves in the frame.

    Attributes:
        places, turns: for each step, its origin, and the turn from its own axes to the frame's.
        orbit: the points of the moon's circle.
    """

    name: str
    vertices: Array
    plates: Indices
    places: Array
    turns: Rotation
    orbit: Array

    def at(self, step: int) -> Array:
        """Its vertices then."""
        return np.asarray(self.places[step] + self.turns[step].apply(self.vertices))


@dataclass(frozen=True, eq=False)
class Stage:
    """A ``log`` in the frame of the ``shape`` that is drawn at rest."""

    log: FlightLog
    shape: Shape
    about: str
    frame: str = "the body-fixed frame"
    other: Other | None = None

    def solid(self, limit: int) -> tuple[Array, Indices]:
        """At most so many plates of the body. A room is drawn apart, so that it hides nothing."""
        closest = self.log.position[closest_step(self.log)]
        if (body := body_of(self.shape)) is None:
            return self.shape.vertices[:0], self.shape.plates[:0]
        return thin_mesh(body, limit, closest)

    def viewpoint(self, vertices: Array, plates: Indices, steps: Indices) -> Array:
        """The direction to look from. A room or an orbit is seen from above, path in front."""
        path, closest = self.log.position[steps], self.log.position[closest_step(self.log)]
        room = room_of(self.shape)
        if self.log.settings.get("orbit_rate") and self.log.funnel is None:
            return np.array([-math.cos(_ABOVE_ORBIT), 0.0, math.sin(_ABOVE_ORBIT)])  # +x is up
        if not (room or self.other):
            return Sight(vertices, plates).best_direction(path, closest)
        around = self.other.orbit if self.other else self.shape.vertices
        x, y, _ = (path[0] + closest) / 2 - around.mean(axis=0)
        turn, level = math.atan2(y, x), math.cos(_ELEVATION)
        below = not room and closest[2] < -0.2 * self.shape.radius
        rise = math.sin(-_ELEVATION if below else _ELEVATION)
        return np.array([level * math.cos(turn), level * math.sin(turn), rise])


def stage_of(log: FlightLog, shape: Shape) -> Stage:
    moon, body = moon_of(shape), body_of(shape)
    track = np.c_[log.moon_position, log.moon_attitude]
    if not (moon and body and np.isfinite(track).all() and log.moon_attitude.any(axis=1).all()):
        stage = Stage(log, shape, f"{shape.name}, {len(shape.plates):,} plates")
        in_orbit = log.settings.get("orbit_rate")
        return dataclasses.replace(stage, frame="the frame of its orbit") if in_orbit else stage
    about = f"{shape.name} and its moon {moon.shape.name}"
    turns = Rotation.from_quat(log.moon_attitude)
    circle = moon.orbit_radius * np.c_[np.cos(_TURN), np.sin(_TURN), 0 * _TURN]
    if not _is_at_moon(log, body):
        other = Other("moon", *_mesh(moon.shape), log.moon_position, turns, circle)
        return Stage(_meeting(log, on_moon=False), body, about, other=other)
    back, sweep = turns.inv(), moon.mean_motion - float(log.settings.get("spin_rate", 0.0))
    seen = dataclasses.replace(
        _meeting(log, on_moon=True),
        position=back.apply(log.position - log.moon_position),
        velocity=back.apply(log.velocity - np.cross([0.0, 0.0, sweep], log.position)),
        attitude=(back * Rotation.from_quat(log.attitude)).as_quat(),
    )
    circle[:, 0] += moon.orbit_radius
    other = Other("body", *_mesh(body), back.apply(-log.moon_position), back, circle)
    return Stage(seen, moon.shape, about, "the moon's frame", other)


def creases(vertices: Array, plates: Indices) -> Array:
    """Points that draw the edges at which a mesh bends sharply, with rows of NaN between them."""
    keys = edge_keys(plates, len(vertices)).ravel()
    order = np.argsort(keys)
    a, b, c = vertices[plates.T]
    facing = np.cross(b - a, c - a)
    facing /= np.linalg.norm(facing, axis=1, keepdims=True).clip(min=1e-300)
    keys, facing = keys[order], facing[order // 3]
    sharp = (keys[1:] == keys[:-1]) & ((facing[1:] * facing[:-1]).sum(axis=1) < _CREASE)
    first, second = (vertices[ends] for ends in np.divmod(keys[1:][sharp], len(vertices)))
    return np.stack([first, second, np.nan * first], axis=1).reshape(-1, 3)


def _is_at_moon(log: FlightLog, body: Shape) -> bool:
    if log.funnel is not None:
        return log.funnel.on_moon
    step = closest_step(log)
    return bool(log.moon_clearance[step] < Judge(body).nearest(log.position[step])[0])


def _meeting(log: FlightLog, on_moon: bool) -> FlightLog:
    """With only the contacts on one body, as each is in the frame of its own."""
    contacts = tuple(contact for contact in log.contacts if contact.on_moon == on_moon)
    return dataclasses.replace(log, contacts=contacts)


def _mesh(shape: Shape) -> tuple[Array, Indices]:
    vertices, plates = thin_mesh(shape, _OTHER_PLATES)
    return np.array(vertices), plates
