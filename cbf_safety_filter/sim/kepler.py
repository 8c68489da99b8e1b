"""Where a moon on an ellipse is, compiled. It shares no code with the filter.

The elements are one row of numbers, laid out by the offsets below. Angles are those at time 0, when
the inertial frame and the body-fixed one coincide. With M the mean anomaly and L the mean
longitude, the moon's own axes are turned by L + π + ``LIBRATION`` sin M about the orbit's pole.
"""

import math

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.jit import entry, kernel
from cbf_safety_filter.sim.triples import Triple, about, get, length, mix, outer, put, times, turned

AXIS, MEAN_MOTION, LONGITUDE, ECCENTRICITY, ANOMALY, TILT, NODE, LIBRATION, SPIN = range(9)
_SAMPLES = 128  # of one orbit
UNSAMPLED = 1e-3  # share by which an offset may pass its largest sample, with a margin

# The origin, its velocity, the quaternion's vector and scalar, and the turn rate: all body-fixed.
_Pose = tuple[Triple, Triple, Triple, float, Triple]


@kernel
def eccentric_anomaly(mean: float, eccentricity: float) -> float:
    anomaly = mean + eccentricity * math.sin(mean)
    for _ in range(30):
        residual = anomaly - eccentricity * math.sin(anomaly) - mean
        anomaly -= residual / (1 - eccentricity * math.cos(anomaly))
        if abs(residual) < 1e-9:  # the step just taken has squared it
            break
    return anomaly


@kernel
def _pose(elements: Array, time: float) -> _Pose:
    a, n, e, spin = elements[AXIS], elements[MEAN_MOTION], elements[ECCENTRICITY], elements[SPIN]
    mean, longitude = elements[ANOMALY] + n * time, elements[LONGITUDE] + (n - spin) * time
    anomaly = eccentric_anomaly(mean, e)
    cosine, sine, b = math.cos(anomaly), math.sin(anomaly), a * math.sqrt(1 - e * e)
    node, tilt = elements[NODE] - spin * time, elements[TILT]
    line = math.cos(node), math.sin(node), 0.0
    pole = about(line, tilt, (0.0, 0.0, 1.0))
    periapsis = about(line, tilt, (math.cos(longitude - mean), math.sin(longitude - mean), 0.0))
    ahead, rate = outer(pole, periapsis), n / (1 - e * cosine)
    origin = mix(a * (cosine - e), periapsis, b * sine, ahead)
    velocity = mix(-a * sine * rate, periapsis, b * cosine * rate, ahead)
    velocity = mix(1.0, velocity, spin, (origin[1], -origin[0], 0.0))
    half = (longitude + math.pi + elements[LIBRATION] * math.sin(mean)) / 2
    c, s, lean = math.cos(half), math.sin(half), math.sin(tilt / 2)
    part = (
        lean * (c * line[0] + s * line[1]),
        lean * (c * line[1] - s * line[0]),
        s * math.cos(tilt / 2),
    )
    turn = mix(n * (1 + elements[LIBRATION] * math.cos(mean)), pole, -spin, (0.0, 0.0, 1.0))
    return origin, velocity, part, c * math.cos(tilt / 2), turn


@entry
def poses(elements: Array, instants: Array) -> Array:
    """(n, 7): the origin, and the quaternion from the moon's axes to the body's."""
    rows = np.empty((len(instants), 7))
    for k in range(len(instants)):
        origin, _, part, scalar, _ = _pose(elements, instants[k])
        put(rows[k], 0, origin)
        put(rows[k], 3, part)
        rows[k, 6] = scalar
    return rows


@entry
def to_moon(elements: Array, path: Array) -> Array:
    """Rows (t, position, velocity) of the body-fixed frame, in the moon's own."""
    rows = path.copy()
    for row in rows:
        origin, velocity, part, scalar, turn = _pose(elements, row[0])
        arm = mix(1.0, get(row, 1), -1.0, origin)
        carried = mix(1.0, velocity, 1.0, outer(turn, arm))
        put(row, 1, turned(part, -scalar, arm))
        put(row, 4, turned(part, -scalar, mix(1.0, get(row, 4), -1.0, carried)))
    return rows


@entry
def to_body(elements: Array, path: Array) -> Array:
    """The inverse of ``to_moon``."""
    rows = path.copy()
    for row in rows:
        origin, velocity, part, scalar, turn = _pose(elements, row[0])
        arm = turned(part, scalar, get(row, 1))
        carried = mix(1.0, velocity, 1.0, outer(turn, arm))
        put(row, 1, mix(1.0, origin, 1.0, arm))
        put(row, 4, mix(1.0, carried, 1.0, turned(part, scalar, get(row, 4))))
    return rows


@entry
def place_on_moon(elements: Array, time: float, position: Array) -> Array:
    """One body-fixed position, in the moon's own frame."""
    origin, _, part, scalar, _ = _pose(elements, time)
    return np.array(turned(part, -scalar, mix(1.0, get(position, 0), -1.0, origin)))


@entry
def vector_in_body(elements: Array, time: float, vector: Array, gm: float) -> Array:
    """A vector of the moon's axes in the body's, less the pull of ``gm`` there on the body."""
    origin, _, part, scalar, _ = _pose(elements, time)
    pull = times(gm / length(origin) ** 3, origin)
    return np.array(mix(1.0, turned(part, scalar, get(vector, 0)), -1.0, pull))


@entry
def largest_offset(
    elements: Array, other: Array, points: Array, share: float
) -> tuple[float, float]:
    """The most by which two sets of elements place any of the moon's points apart, and when.

    It searches this ``share`` of an orbit, from time 0 outward.
    """
    largest, when, radius = 0.0, 0.0, 0.0
    for point in points:
        radius = max(radius, point[0] ** 2 + point[1] ** 2 + point[2] ** 2)
    for k in range(int(share * _SAMPLES)):
        time = 2 * math.pi / elements[MEAN_MOTION] * ((k + 1) // 2) * (k % 2 * 2 - 1) / _SAMPLES
        one, two = _pose(elements, time), _pose(other, time)
        shift = mix(1.0, one[0], -1.0, two[0])
        x = _gap(one, two, (1.0, 0.0, 0.0))
        y = _gap(one, two, (0.0, 1.0, 0.0))
        z = _gap(one, two, (0.0, 0.0, 1.0))
        swing = math.sqrt(radius * (length(x) ** 2 + length(y) ** 2 + length(z) ** 2) / 2)
        if length(shift) + swing > largest:
            for point in points:
                p, q, r = mix(1.0, mix(point[0], x, point[1], y), 1.0, mix(point[2], z, 1.0, shift))
                if p * p + q * q + r * r > largest * largest:
                    largest, when = math.sqrt(p * p + q * q + r * r), time
    return largest, when


@kernel
def _gap(one: _Pose, two: _Pose, axis: Triple) -> Triple:
    return mix(1.0, turned(one[2], one[3], axis), -1.0, turned(two[2], two[3], axis))
