"""The picture for RViz: mesh, moon, funnel, braking path, drift, limiting plates and thrusts."""

import math
import struct
import time
from collections.abc import Iterable, Sequence

import numpy as np
from geometry_msgs.msg import Point, Pose, Quaternion
from rclpy.node import Node
from rclpy.serialization import serialize_message
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from cbf_safety_filter.body.moon import Moon, moon_of
from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.body.thinning import thin_mesh
from cbf_safety_filter.safety.interface import Controls
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.safety.model.landing.terrain import basis
from cbf_safety_filter.supervision.output import Output
from cbf_safety_filter.supervision.supervisor import Supervisor

MAX_PLATES = 10_000
MAX_MOON_PLATES = 2000  # it moves, and RViz takes no new pose without the whole mesh
_MESH_INTERVAL = 10.0  # s: for a subscriber that took another's place, or lost the message
_LIFT = 0.02  # standoffs that a limiting plate is drawn above the mesh, so that it shows
_RIBS = 16
_POSE = struct.Struct("=7d")
_COLOURS = {
    "funnel": (0.1, 0.8, 0.4),
    "mesh": (0.6, 0.58, 0.55),
    "moon": (0.6, 0.58, 0.55),
    "orbit": (0.5, 0.6, 0.8),
    "room": (0.5, 0.6, 0.8),
    "others": (0.8, 0.5, 0.7),
    "craft": (1.0, 1.0, 1.0),
    "braking_path": (1.0, 0.8, 0.0),
    "drift": (0.3, 0.85, 0.65),
    "limiting_plates": (0.9, 0.1, 0.1),
    "nominal_thrust": (0.9, 0.45, 0.0),
    "safe_thrust": (0.0, 0.6, 0.9),
}


class Markers:
    """Publishes ``~/markers`` while someone subscribes."""

    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(MarkerArray, "~/markers", 5)
        self._watchers = 0
        self._mesh = b""
        self._mesh_due = 0.0
        self._funnel: Funnel | None = None
        self._moon: _Movable | None = None

    def prepare(self, supervisor: Supervisor) -> None:
        """Build the mesh message now: in flight, opening RViz would make the filter miss ticks."""
        shape, frame, meshes = supervisor.filter.shape, supervisor.parameters.body_frame, []
        for name, part, alpha in (("mesh", body_of(shape), 1.0), ("room", room_of(shape), 0.15)):
            if part is not None:
                meshes.append(_mesh(frame, name, part, MAX_PLATES, alpha))
        if moon := moon_of(shape):
            meshes.append(_orbit(frame, moon))
            self._moon = _Movable(_mesh(frame, "moon", moon.shape, MAX_MOON_PLATES))
        self._mesh, self._mesh_due = serialize_message(MarkerArray(markers=meshes)), 0.0

    def publish(self, supervisor: Supervisor, output: Output | None) -> None:
        before, self._watchers = self._watchers, self._publisher.get_subscription_count()
        if not self._watchers:
            return
        funnel, drawn = supervisor.filter.funnel, self._funnel
        due = self._watchers > before or time.monotonic() >= self._mesh_due
        when = _moon_time(supervisor, output)
        if funnel and when is not None:
            spin = supervisor.parameters.spin_rate
            funnel = funnel.in_body_frame(supervisor.filter.moon, when, spin)
        if funnel != drawn or (funnel and due):
            self._publisher.publish(MarkerArray(markers=[_funnel(supervisor, funnel)]))
            self._funnel = funnel
        if self._moon is not None:
            self._publisher.publish(self._moon.at(_moon_pose(supervisor, when)))
        if due:
            self._publisher.publish(self._mesh)
            self._mesh_due = time.monotonic() + _MESH_INTERVAL
        if output is not None and output.position is not None:
            self._publisher.publish(MarkerArray(markers=_flight(supervisor, output, when)))


class _Movable:
    """A marker that is serialized once. A new pose is written into its bytes."""

    def __init__(self, marker: Marker) -> None:
        mark = x, y, z, i, j, k, w = [math.pi * n for n in range(1, 8)]
        turn = Quaternion(x=i, y=j, z=k, w=w)
        marker.pose = Pose(position=Point(x=x, y=y, z=z), orientation=turn)
        message = serialize_message(MarkerArray(markers=[marker]))
        self._before, self._after = message.split(_POSE.pack(*mark), 1)
        gone = _marker(marker.header.frame_id, marker.ns, marker.type, (0, 0, 0))
        self._gone = serialize_message(MarkerArray(markers=[gone]))

    def at(self, pose: Sequence[float] | None) -> bytes:
        """For a position and a quaternion. With none, it is a deletion."""
        return bytes(self._gone if pose is None else self._before + _POSE.pack(*pose) + self._after)


def _moon_time(supervisor: Supervisor, output: Output | None) -> float | None:
    """That of the state, if it is fresh, so that craft and moon agree. None if it is unknown."""
    if (
        output is None
        or not moon_of(supervisor.filter.shape)
        or Controls(supervisor.filter).lacks_time
    ):
        return None
    fresh = output.state_age <= supervisor.parameters.state_timeout
    return supervisor.since_epoch - (output.state_age if fresh else 0.0)


def _moon_pose(supervisor: Supervisor, when: float | None) -> list[float] | None:
    moon, spin = supervisor.filter.moon, supervisor.parameters.spin_rate
    if moon is None or when is None:
        return None
    half = (moon.angle_at(when, spin) + math.pi) / 2  # its +x faces the body
    return [*moon.to_body((0.0, 0.0, 0.0), when, spin), 0.0, 0.0, math.sin(half), math.cos(half)]


def _mesh(frame: str, name: str, shape: Shape, most: int, alpha: float = 1.0) -> Marker:
    vertices, plates = thin_mesh(shape, most)
    mesh = _marker(frame, name, Marker.TRIANGLE_LIST, (1, 1, 1))
    points, mesh.color.a = _points(vertices.tolist()), alpha
    mesh.action, mesh.points = Marker.ADD, [points[i] for i in plates.ravel().tolist()]
    return mesh


def _orbit(frame: str, moon: Moon) -> Marker:
    turns = np.linspace(0.0, 2 * math.pi, 129)
    circle = moon.orbit_radius * np.c_[np.cos(turns), np.sin(turns), 0 * turns]
    return _marker(frame, "orbit", Marker.LINE_STRIP, (moon.orbit_radius / 300, 0, 0), circle)


def _funnel(supervisor: Supervisor, funnel: Funnel | None) -> Marker:
    """Ribs, and rings at the site, the standoff's height and the top."""
    p = supervisor.parameters
    if funnel is None or funnel.on_moon:  # of a moon whose place is unknown
        return _marker(p.body_frame, "funnel", Marker.LINE_LIST, (0, 0, 0))
    turns = np.arange(_RIBS) * 2 * math.pi / _RIBS
    axes, flare = basis(np.array(funnel.axis)), math.tan(funnel.half_angle)
    spokes = np.c_[np.cos(turns), np.sin(turns)] @ axes[:2]
    rings = [
        funnel.position + z * axes[2] + (funnel.width + z * flare) * spokes
        for z in (0.0, p.standoff, funnel.height)
    ]
    lines = [(rings[0], rings[-1]), *((ring, np.roll(ring, 1, axis=0)) for ring in rings)]
    ends = np.vstack([np.hstack(pair) for pair in lines]).reshape(-1, 3)
    return _marker(p.body_frame, "funnel", Marker.LINE_LIST, (funnel.width / 20, 0, 0), ends)


def _corners(supervisor: Supervisor, plates: Sequence[int], when: float | None) -> Array:
    """Of the plates that a result names: the body's, and after them a moon's."""
    shape, spin = supervisor.filter.shape, supervisor.parameters.spin_rate
    moon, count = moon_of(shape), len(shape.plates)
    corners = shape.vertices[shape.plates[[plate for plate in plates if plate < count]]]
    if moon is None or when is None:
        return np.asarray(corners)
    own = moon.shape.plates[[plate - count for plate in plates if plate >= count]].ravel()
    placed = [moon.to_body(point, when, spin) for point in moon.shape.vertices[own].tolist()]
    return np.concatenate([corners, np.reshape(placed, (-1, 3, 3))])


def _flight(supervisor: Supervisor, output: Output, when: float | None) -> list[Marker]:
    p, shape, result = supervisor.parameters, supervisor.filter.shape, output.result
    position = np.array(output.position)
    # The length of an arrow of full thrust: seen beside the body, and small when close to it.
    clearance = result.clearance if result and math.isfinite(result.clearance) else 0.0
    size = max(2 * p.standoff, min(clearance, shape.radius) / 4)
    width = size / 20

    def arrow(name: str, force: tuple[float, float, float]) -> Marker:
        strength = math.hypot(*force)
        ends = []
        if 0 < strength < math.inf:
            x, y, z = (part / strength for part in force)
            length = size * min(strength / p.strongest(), 3.0)
            ends = [position, position + length * np.array(supervisor.to_body(output, (x, y, z)))]
        return _marker(p.body_frame, name, Marker.ARROW, (width, 2 * width, 0), ends)

    corners = _corners(supervisor, result.plates if result else (), when)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(min=1e-300)
    lifted = (corners + _LIFT * p.standoff * normals[:, None]).reshape(-1, 3)
    path = [position, np.array(result.stop)] if result and np.isfinite(result.stop).all() else []
    places = [each[0] for each in (output.others or {}).values() if each]
    others = _marker(p.body_frame, "others", Marker.SPHERE_LIST, (2 * p.standoff,) * 3, places)
    return [
        _marker(p.body_frame, "craft", Marker.SPHERE_LIST, (3 * width,) * 3, [position]),
        _marker(p.body_frame, "braking_path", Marker.LINE_STRIP, (width / 2, 0, 0), path),
        _marker(p.body_frame, "limiting_plates", Marker.TRIANGLE_LIST, (1, 1, 1), lifted),
        arrow("nominal_thrust", output.nominal),
        arrow("safe_thrust", output.force),
        *[others] * bool(p.others),
        *([_drift(supervisor, output, width / 2)] if p.passive_time else []),
    ]


def _drift(supervisor: Supervisor, output: Output, width: float) -> Marker:
    """Where the craft would go if its thrusters stopped, for as long as that is proved clear."""
    controls, path = Controls(supervisor.filter), []
    if output.drift_time > 0:
        path = controls.declared.drift_path(controls.after_command(), output.drift_time)
    return _marker(
        supervisor.parameters.body_frame, "drift", Marker.LINE_STRIP, (width, 0, 0), path
    )


def _points(rows: Iterable[Iterable[float]]) -> list[Point]:
    return [Point(x=float(x), y=float(y), z=float(z)) for x, y, z in rows]


def _marker(
    frame: str, name: str, kind: int, scale: Sequence[float], points: Iterable[Iterable[float]] = ()
) -> Marker:
    """Unstamped, so that RViz needs no transform at any time. With no points it is a deletion."""
    red, green, blue = _COLOURS[name]
    marker = Marker(ns=name, type=kind, color=ColorRGBA(r=red, g=green, b=blue, a=1.0))
    marker.header.frame_id = frame
    marker.frame_locked = True
    marker.scale.x, marker.scale.y, marker.scale.z = map(float, scale)
    marker.points = _points(points)
    marker.action = Marker.ADD if marker.points else Marker.DELETE
    return marker
