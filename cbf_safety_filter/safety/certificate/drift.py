"""A drift: some thrust that is fixed beforehand, and then the thrusters off.

Vectors are in the frame that circles the planet or, with none, in the inertial frame that is the
body-fixed one at the start. docs/theory/drift.md has the proof, and the symbols.
"""

import math
from typing import NamedTuple

from cbf_safety_filter.body.vectors import (
    ZERO,
    Vector,
    about_z,
    along,
    clamp,
    dot,
    load,
    norm,
    scale,
    store,
    sub,
    unit,
)
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.drift_errors import (
    Drift,
    Snapshot,
    carry,
    disturb,
    error_along,
    most_astray,
    most_slip,
    snapshot,
    speed_box,
)
from cbf_safety_filter.safety.certificate.estimate import Estimate
from cbf_safety_filter.safety.certificate.own_orbit import Errors, beside_point_mass, time_apart
from cbf_safety_filter.safety.model.bounds.tide import left_out, tide_near
from cbf_safety_filter.safety.model.constants import AMPLE, Constants
from cbf_safety_filter.safety.model.dynamics import inertial_velocity
from cbf_safety_filter.safety.model.hill import (
    after,
    lapse_of,
    position_gain,
    speed_gain,
)
from cbf_safety_filter.safety.model.scene import (
    Scene,
    Search,
    gap_to,
    gravity,
    gravity_slope,
    support,
)

MOST_SAMPLES = 4000
_TURN = 0.15  # rad, of an orbit in one sample
_STRIDE = 0.035  # of the distance from the origin, that one sample may cover under gravity
_TRIES = 5  # of the craft's own orbit
_AXES = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


class Start(NamedTuple):
    """A state in the body-fixed frame. The twin is within these errors of it."""

    position: Vector
    velocity: Vector
    position_error: float
    velocity_error: float
    outside: bool  # whether the position is known not to be in the body


class Thrusts(NamedTuple):
    """Two spans of steady thrust, one after the other. Either may last no time."""

    command: Vector
    hold: float  # s
    burn: Vector
    duration: float  # s


@kernel
def start_at(c: Constants, now: Estimate) -> Start:
    """The estimate. Its errors grow with the thrust that was sent, and not with the bound."""
    k, position, velocity = c.drifting, load(now.position), load(now.velocity)
    push = k.driven + (k.thrust_share + abs(c.spin) * c.period) * now.pushed
    push += k.model_error + k.density_error + 2 * k.strength
    speed = norm(velocity) + k.velocity_error
    push += tide_near(c.tide, norm(position), speed, k.position_error, push + now.pushed)[1]
    spin = abs(c.spin - c.tide.rate)  # of the body, in a drift's frame
    first, gained = k.velocity_error + spin * k.position_error, push * k.lag
    astray = k.position_error + (first + gained / 2) * k.lag
    return Start(position, velocity, astray, first + gained, now.outside)


@kernel
def time_clear(
    c: Constants,
    scene: Scene,
    search: Search,
    d: Drift,
    start: Start,
    thrusts: Thrusts,
    wanted: float,
    patience: float,
) -> float:
    """For how long the standoff is proved once the thrust has ended, s; at most ``wanted``.

    It is negative if the standoff is not proved until then. After ``patience`` seconds more, only
    what the craft's own orbit has proved counts.
    """
    cut, best, tries = thrusts.hold + thrusts.duration, -1.0, _TRIES if c.tide.rate > 0.0 else 0
    parted = (2.3 * c.radius if c.gm else c.radius) + c.standoff  # where that is first worth trying
    begin_drift(c, start, cut, d)
    for _ in range(MOST_SAMPLES):
        if d.time >= cut:
            best, distance = max(best, d.time - cut), norm(load(d.position))
            if tries > 0 and distance > parted + most_astray(c, d):
                tries, parted = tries - 1, 1.4 * distance
                state, left = (load(d.position), load(d.velocity)), cut + wanted - d.time
                kept = 2 * d.first_error + d.impulse / c.tide.rate + d.slop
                apart = time_apart(c, *state, Errors(load(d.box), speed_box(c, d), kept), left)
                best = wanted if apart >= left else max(best, d.time - cut + apart)
            if best >= wanted or d.time >= cut + min(wanted, patience):
                return wanted if d.time >= cut + wanted else min(best, wanted)
        if not (fly_sample(c, scene, search, d, thrusts, 0.0, cut + wanted) and d.margin >= 0.0):
            break
    return min(best, wanted)


@kernel
def begin_drift(c: Constants, start: Start, cut: float, d: Drift) -> None:
    """The thrust ends at ``cut``. The errors then hold the real craft, which is off its twin."""
    k = c.drifting
    d.time, d.impulse, d.slop, d.gap, d.most, d.outside = 0.0, 0.0, 0.0, 0.0, 0.0, start.outside
    store(d.position, start.position)
    store(d.velocity, inertial_velocity(c.spin - c.tide.rate, start.position, start.velocity))
    d.first_error = start.position_error + k.gap * position_gain(c.tide.rate, cut)
    d.ball, d.ball_rate = d.first_error, 0.0
    store(d.box, (d.first_error, d.first_error, d.first_error))
    for row in range(6):
        store(d.spread[row], ZERO)
        store(d.spread[row, 3:], ZERO)
    disturb(d, start.velocity_error + k.gap * speed_gain(c.tide.rate, cut))
    if cut == 0.0:
        disturb(d, k.speed_gap)


@kernel
def is_on(
    c: Constants, scene: Scene, d: Drift, start: Start, thrusts: Thrusts, time: float, seen: Start
) -> bool:
    """Whether the state that is ``seen`` may be on the drift, ``time`` after its start."""
    begin_drift(c, start, thrusts.hold + thrusts.duration, d)
    for _ in range(MOST_SAMPLES // 10):
        if d.time >= time:
            astray, slip = (
                sub(seen.position, load(d.position)),
                sub(seen.velocity, load(d.velocity)),
            )
            box, speeds, k, near = load(d.box), speed_box(c, d), c.drifting, True
            for axis in range(3):
                near = near and abs(astray[axis]) <= box[axis] + seen.position_error + k.gap
                near = near and abs(slip[axis]) <= speeds[axis] + seen.velocity_error + k.speed_gap
            return near
        d.gap = math.inf  # nothing is cleared, so samples can be long
        if not _fly(c, scene, d, thrusts, 0.0, time) < math.inf:
            break
    return True  # its errors have outgrown any test


@kernel
def fly_sample(
    c: Constants, scene: Scene, search: Search, d: Drift, thrusts: Thrusts, size: float, end: float
) -> bool:
    """Fly on, to ``end`` at most, and find the margin. False if the errors cannot be bounded.

    The first command's error is that of one of this ``size``, if that is more.
    """
    first, radius, before = load(d.position), most_astray(c, d), snapshot(c, d)
    fastest = _fly(c, scene, d, thrusts, size, end)
    if not fastest < math.inf:
        return False
    step = d.time - before[2].time
    sag = d.most * step**2 / 8
    _clear_planes(c, d, first, before, snapshot(c, d), sag)
    d.outside = d.outside or d.margin >= 0.0
    if d.margin < c.standoff and d.outside:
        spin, radius = abs(c.spin - c.tide.rate), max(radius, most_astray(c, d))
        farthest = max(norm(first), norm(load(d.position))) + radius + sag
        sag += spin * (2 * fastest + spin * farthest) * step**2 / 8
        _clear_plates(c, scene, search, d, first, step, radius + sag)
    return True


@kernel
def _fly(c: Constants, scene: Scene, d: Drift, thrusts: Thrusts, size: float, end: float) -> float:
    """One sample. Returns the truth's most speed in it: infinite if the errors have no bound."""
    k, rate, cut = c.drifting, c.tide.rate, thrusts.hold + thrusts.duration
    thrust, unknown, until = ZERO, k.adrift, end
    if d.time < thrusts.hold:
        thrust, until = thrusts.command, min(thrusts.hold, end)
        unknown = k.driven + k.thrust_share * max(norm(thrust), size)
    elif d.time < cut:
        thrust, until = thrusts.burn, min(cut, end)
        unknown = k.driven + k.thrust_share * norm(thrust)
    until = min(d.time + _length(c, d, norm(thrust)), until)
    step = until - d.time
    if d.time == thrusts.hold or d.time == cut:
        d.most = 0.0  # under thrust it was far too high a guess for a coast
    force, error, d.most, fastest = _forces(c, scene, d, thrust, unknown, step)
    lapse = lapse_of(rate, step)
    position, velocity = after(lapse, load(d.position), along(load(d.velocity), force, step / 2))
    store(d.position, position)
    store(d.velocity, along(velocity, force, step / 2))
    disturb(d, error * step / 2)
    carry(d, lapse)
    tide = 3 * rate**2 * (d.ball + d.ball_rate * step) / (1 - 1.5 * (rate * step) ** 2)
    d.ball, d.ball_rate = d.ball + (d.ball_rate + tide * step / 2) * step, d.ball_rate + tide * step
    disturb(d, error * step / 2 + (k.speed_gap if until == cut else 0.0))
    d.time, d.slop = until, d.slop + (norm(force) + error) * step**3 * rate * 4.5 / 8
    errors = snapshot(c, d)
    for axis in range(3):
        d.box[axis] = error_along(d, errors, _AXES[axis])
    return fastest


@kernel
def _length(c: Constants, d: Drift, thrust: float) -> float:
    """Of the next sample, s. Any is sound."""
    position, speed, n = load(d.position), norm(load(d.velocity)), c.tide.rate
    distance, gap = max(norm(position), c.radius), max(d.gap, 0.0)
    spin = abs(c.spin - n) if distance < 3 * (c.radius + c.standoff) else 0.0
    pull = thrust + c.gm / distance**2 + (2 * n + 2 * spin) * speed + spin**2 * distance
    pull += 3 * n * n * (math.hypot(position[0], position[2]) + norm(load(d.box)))
    speed += spin * distance + d.impulse
    length = min((gap + c.standoff / 4) / speed, math.sqrt(gap / pull) if pull else math.inf)
    if c.gm > 0.0:
        length = min(length, _STRIDE * distance / speed, _TURN * math.sqrt(distance**3 / c.gm / 2))
    return min(length, _TURN / n) if length > c.period else c.period


@kernel
def _forces(
    c: Constants, scene: Scene, d: Drift, thrust: Vector, unknown: float, step: float
) -> tuple[Vector, float, float, float]:
    """Through a sample: a steady force and its error; the truth's most acceleration, and speed.

    The bounds hold for as long as the acceleration is under a guess, so they hold if it stays so.
    """
    n, position, velocity = c.tide.rate, load(d.position), load(d.velocity)
    middle, slip, guess = along(position, velocity, step / 2), most_slip(c, d), 1.5 * d.most
    for _ in range(5):
        astray = most_astray(c, d) + (norm(velocity) / 2 + slip + guess * step / 2) * step
        fastest = norm(velocity) + slip + guess * step
        pull, error = _gravity_near(c, scene, middle, astray, d.time + step / 2, step / 2)
        force, error, most = along(thrust, pull, 1.0), error + unknown, 0.0
        if n > 0.0:
            error += left_out(c.tide, norm(middle) + astray, fastest)
            most = n * n * (math.hypot(3 * middle[0], middle[2]) + 3 * astray) + 2 * n * fastest
        most += norm(force) + error
        if most < guess:
            return force, error, most, fastest
        guess = 1.7 * most
    return ZERO, 0.0, math.inf, math.inf


@kernel
def _gravity_near(
    c: Constants, scene: Scene, point: Vector, astray: float, time: float, half: float
) -> tuple[Vector, float]:
    """One pull for all within ``astray`` of the point and ``half`` of the time, and its error.

    It is the grid's or a point mass's, whichever is known better.
    """
    k, spin, distance = c.drifting, c.spin - c.tide.rate, norm(point) - astray
    if c.gm == 0.0:
        return ZERO, k.density_error
    far, least = math.inf, k.model_error + k.density_error
    if distance > c.radius:
        far = beside_point_mass(c, distance) + 2 * c.gm * astray / distance**3
    if not far <= least:
        turn, place = abs(spin) * half, about_z(point, -spin * time)
        moved = astray + turn * (norm(point) + astray)
        change = min(k.slope, c.gm * gravity_slope(scene, place, moved)) * moved
        change = min(change + k.strength * turn + k.turning * half, 2 * k.strength)
        if not far <= least + change:
            pull = about_z(gravity(scene, place, c.sweep * time), spin * time)
            return scale(pull, c.gm), least + change
    return scale(point, -c.gm / norm(point) ** 3), far


@kernel
def _clear_planes(
    c: Constants,
    d: Drift,
    first: Vector,
    before: Snapshot,
    later: Snapshot,
    sag: float,
) -> None:
    """Try two planes that the body lies behind: toward the chord, and toward its box of errors."""
    last, d.margin = load(d.position), -math.inf
    chord = sub(last, first)
    point = along(first, chord, clamp(-dot(first, chord) / dot(chord, chord), 0.0, 1.0))
    for boxed in range(2 if c.tide.rate > 0.0 else 1):
        x, y, z = (d.box[0], d.box[1], d.box[2]) if boxed else ZERO
        inner = clamp(point[0], -x, x), clamp(point[1], -y, y), clamp(point[2], -z, z)
        normal = unit(sub(point, inner))
        level = support(c, normal) + c.drifting.standoff
        early = dot(normal, first) - error_along(d, before, normal) - level
        late = dot(normal, last) - error_along(d, later, normal) - level
        if early - sag > d.margin and late - sag > d.margin:
            d.margin, d.gap = min(early, late) - sag, late
            d.when = before[2].time if early < late else d.time
            store(d.normal, normal)


@kernel
def _clear_plates(
    c: Constants, scene: Scene, search: Search, d: Drift, first: Vector, step: float, radius: float
) -> None:
    """The chord in the body-fixed frame, with the truth within ``radius`` of it."""
    spin, wanted = c.spin - c.tide.rate, c.drifting.standoff + radius
    start = about_z(first, -spin * (d.time - step))
    hull = start, start, about_z(load(d.position), -spin * d.time)
    enough = wanted + AMPLE * c.standoff
    slot, gap, normal, share = gap_to(scene, search, hull, enough, -math.inf, False)
    d.outside = search.work >= 0 and gap > 0.0
    if d.outside and gap - wanted > d.margin:
        d.margin = d.gap = gap - wanted
        if slot >= 0:
            d.when = d.time - (1 - share) * step
            store(d.normal, about_z(normal, spin * d.when))
