"""Running sums of what the physics leaves unexplained, so that any window costs a subtraction.

With u the thrust and g modelled gravity, in an inertial frame,

    y = v − ∫(u + g)        z = r − ∫v

are constant for true states. docs/reference/faults.md gives the bounds on how far they may move.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from cbf_safety_filter.body.vectors import about_z, along
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.interface import Controls, Reckoning, short_gap
from cbf_safety_filter.safety.model.dynamics import inertial_velocity, relative_velocity
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.frames import ZERO, Vector
from cbf_safety_filter.supervision.intake import Fix
from cbf_safety_filter.supervision.messages import SECOND
from cbf_safety_filter.supervision.thrusts import Thrusts

_ROUNDING = 1e-4  # of the standoff, and of the speed that thrust gives over it: single precision
_AT_REST = 1e-9  # m/s
_LIFTING = 0.5  # cosine of the angle from straight up within which a force must lift the craft


class Sample(NamedTuple):
    """A state in the inertial frame that was the body-fixed one at ``origin``, and the sums."""

    fix: Fix
    origin: int
    time: float  # s from the origin
    position: Vector
    velocity: Vector
    gravity: Vector
    twist: Vector  # what reading the twist in the other axes would add to the velocity
    y: Vector = ZERO
    z: Vector = ZERO
    y_sum: Vector = ZERO  # ∫y
    twist_sum: Vector = ZERO
    impulse: Vector = ZERO  # ∫u
    unknown: float = 0.0  # ∫w, where w bounds the acceleration that nothing models
    unknown_sum: float = 0.0  # ∬w
    between: float = 0.0  # bound on the error of ∫v, which has only the samples to go by
    unforced: float = 0.0  # the part of ∫w that is not the thrust's
    effort: float = 0.0  # ∫|u|
    thrust: Vector = ZERO  # u, just before
    turned: float = 0.0  # ∫ of the reported turn rate's size
    askew: float = 0.0  # what the attitude's error adds to the velocity's
    jumps: float = 0.0  # the sum of the squares of z's jumps, which ``Drift`` keeps


class Gap(NamedTuple):
    """Over one window: how far z and y have moved, and how far the declared bounds let them."""

    span: float
    position: float
    velocity: float
    position_allowed: float
    velocity_allowed: float

    @property
    def excess(self) -> float:
        """Above 1, the bounds are broken."""
        return max(self.position / self.position_allowed, self.velocity / self.velocity_allowed)


class Ground(NamedTuple):
    """What the craft may touch, in the body-fixed frame."""

    up: Vector
    sweep: float = 0.0  # rad/s, at which it turns about +z, if it is a moon's

    def speed_over(self, fix: Fix) -> float:
        return math.hypot(*relative_velocity(self.sweep, fix.position, fix.velocity))


class Physics:
    """The model and the declared bounds, which are those of the filter's twin."""

    def __init__(self, safety_filter: SafetyFilter, parameters: Parameters) -> None:
        self.config = c = safety_filter.twin
        self.parameters = parameters
        self.window = short_gap(c.period) / 2  # s for which states must agree again
        self.assumed, self.moon = Controls(safety_filter).declared, safety_filter.moon
        unknown, self.strength, self._slope, self._turning = self.assumed.gravity_bounds
        spin, (self.thrust, self.corner) = abs(c.spin_rate), self.assumed.thrust
        self.position_error = c.position_error
        self.velocity_error = c.velocity_error + spin * c.position_error
        self.rounding = _ROUNDING * c.standoff, _ROUNDING * math.sqrt(self.thrust * c.standoff)
        self._position_floor = 2 * c.position_error + self.rounding[0]
        self._velocity_floor = 2 * self.velocity_error + self.rounding[1]
        self.attitude_error = parameters.attitude_error + parameters.thrust_pointing_error
        self._askew = parameters.attitude_error * (parameters.twist_frame == "child")
        self._steady = unknown + c.gravity_error + c.disturbance_bound
        turning = (2 * spin + c.max_turn_rate) * (c.max_state_age + c.command_delay + c.period)
        self.share = c.thrust_scale_error + c.thrust_pointing_error + turning
        self._late = round(c.period * SECOND / 2)  # by which a change of thrust may come

    def first(self, fix: Fix) -> Sample:
        askew = self._askew * math.hypot(*fix.state.linear)
        return Sample(fix, fix.time, 0.0, *self._inertial(fix, 0.0), askew=askew)

    def next(self, last: Sample, fix: Fix, thrusts: Thrusts) -> Sample:
        time, spin = (fix.time - last.origin) / SECOND, self.config.spin_rate
        position, velocity, gravity, twist = self._inertial(fix, time)
        span, half = time - last.time, (time - last.time) / 2
        # Gravity is known only at the two reported positions.
        way = self.position_error + half * (math.hypot(*fix.velocity) + self.velocity_error)
        blur = self._slope * way + abs(spin) * half * self.strength + self._turning * half
        blur = min(blur, 2 * self.strength)
        if self.config.orbit_rate:
            farthest = max(math.hypot(*each.position) for each in (last.fix, fix))
            fastest = max(math.hypot(*each.velocity) for each in (last.fix, fix))
            blur += self.assumed.tide_error(farthest, fastest + self.velocity_error, way, half)
        unknown = unforced = (self._steady + blur) * span
        impulse, lead, thrust, effort = ZERO, ZERO, ZERO, last.effort
        for start, end, piece in thrusts.between(last.fix.time, fix.time):
            held, size, thrust = (end - start) / SECOND, math.hypot(*piece.thrust), ZERO
            unknown += piece.change * max(min(end, piece.start + self._late) - start, 0) / SECOND
            unknown += (piece.error + self.share * size) * held
            if size:
                effort += size * held
                thrust = about_z(piece.thrust, spin * (piece.start - last.origin) / SECOND)
                impulse = along(impulse, thrust, held)
                lead = along(lead, thrust, held * ((fix.time - end) / SECOND + held / 2 - half))

        # Written out, as this runs at every tick.
        (r0, r1, r2), (v0, v1, v2), (g0, g1, g2) = last.position, last.velocity, last.gravity
        (y0, y1, y2), (z0, z1, z2), (i0, i1, i2) = last.y, last.z, impulse
        y = (
            y0 + velocity[0] - v0 - i0 - (gravity[0] + g0) * half,
            y1 + velocity[1] - v1 - i1 - (gravity[1] + g1) * half,
            y2 + velocity[2] - v2 - i2 - (gravity[2] + g2) * half,
        )
        z = (
            z0 + position[0] - r0 - lead[0] - (velocity[0] + v0) * half,
            z1 + position[1] - r1 - lead[1] - (velocity[1] + v1) * half,
            z2 + position[2] - r2 - lead[2] - (velocity[2] + v2) * half,
        )
        askew = self._askew and self._askew * math.hypot(*fix.state.linear)
        fields = (
            fix, last.origin, time, position, velocity, gravity, twist, y, z,
            _summed(last.y_sum, last.y, y, half),
            _summed(last.twist_sum, last.twist, twist, half),
            (last.impulse[0] + i0, last.impulse[1] + i1, last.impulse[2] + i2),
            last.unknown + unknown,
            last.unknown_sum + (2 * last.unknown + unknown) * half,
            last.between + (unknown + last.askew + askew) * half,
            last.unforced + unforced, effort, thrust,
            last.turned + math.hypot(*fix.turn_rate) * span, askew, last.jumps,
        )  # fmt: skip
        return tuple.__new__(Sample, fields)

    def gap(self, old: Sample, new: Sample) -> Gap:
        span = new.time - old.time
        return Gap(
            span,
            math.dist(old.z, new.z),
            math.dist(old.y, new.y),
            self._position_floor + self.velocity_error * span + new.between - old.between,
            self._velocity_floor + new.unknown - old.unknown + old.askew + new.askew,
        )

    def gaps(self, olds: Iterable[Sample], new: Sample) -> list[Gap]:
        return [self.gap(old, new) for old in olds]

    def first_break(self, olds: Iterable[Sample], new: Sample, since: float) -> Gap | None:
        """The first gap beyond the bounds, from a sample of ``since`` or later."""
        rate, y, z = self.velocity_error, new.y, new.z
        position = self._position_floor + rate * new.time + new.between
        velocity = self._velocity_floor + new.unknown + new.askew
        for old in olds:
            if old.time >= since and (
                math.dist(old.z, z) > position - rate * old.time - old.between
                or math.dist(old.y, y) > velocity - old.unknown + old.askew
            ):
                return self.gap(old, new)
        return None

    def ground_explains(
        self, old: Sample, fix: Fix, thrusts: Thrusts, ground: Ground, repeats: bool
    ) -> bool:
        """Whether the ground could have brought about this state, if the physics did not.

        It can slow a craft, turn it back or hold it still. It cannot speed it up, move it, or
        hold it down.
        """
        new = self.next(old, fix, thrusts)
        gap, speed = self.gap(old, new), ground.speed_over(old.fix)
        if repeats:  # the errors repeat too, so they hide nothing
            push = about_z(along(new.y, old.y, -1.0), -self.config.spin_rate * new.time)
            pull = -sum(a * b for a, b in zip(push, ground.up, strict=True))
            held_down = pull > _LIFTING * gap.velocity + new.unknown - old.unknown
            return speed <= self.velocity_error + _AT_REST and not held_down
        fastest = speed + math.dist(old.impulse, new.impulse) + self.strength * gap.span
        return (
            ground.speed_over(fix) <= fastest + gap.velocity_allowed
            and gap.position <= gap.position_allowed + fastest * gap.span
        )

    def reckoned(
        self,
        old: Sample,
        new: Sample,
        gain: float = 1.0,
        shift: Vector = ZERO,
        boost: Vector = ZERO,
    ) -> Reckoning:
        """Where ``old`` and the thrust since put the craft at the time of ``new``.

        ``shift`` and ``boost`` are added to the inertial position and velocity.
        """
        span, spin = new.time - old.time, self.config.spin_rate
        position = along(along(new.position, new.z, -1.0), old.z, 1.0)
        position = along(along(along(position, new.y_sum, -1.0), old.y_sum, 1.0), old.y, span)
        velocity = along(along(new.velocity, new.y, -1.0), old.y, 1.0)
        more = along(new.impulse, old.impulse, -1.0)
        position = along(along(position, shift, 1.0), more, (gain - 1) * span / 2)
        velocity = along(along(velocity, boost, 1.0), more, gain - 1)
        position, velocity = (about_z(v, -spin * new.time) for v in (position, velocity))
        return Reckoning(
            position,
            relative_velocity(spin, position, velocity),
            self.position_error + self.velocity_error * span + strayed(old, new),
            self.velocity_error + new.unknown - old.unknown + old.askew,
            new.fix.since_epoch,
        )

    def _inertial(self, fix: Fix, time: float) -> tuple[Vector, Vector, Vector, Vector]:
        spin = self.config.spin_rate
        x, y, z = point = float(fix.position[0]), float(fix.position[1]), float(fix.position[2])
        pulled = self.config.gm or self.config.orbit_rate
        gx, gy, gz = self.assumed.gravity(point, fix.since_epoch) if pulled else ZERO
        vx, vy, vz = inertial_velocity(spin, point, fix.velocity)
        (tx, ty, tz), cos, sin = fix.twist_gap, math.cos(spin * time), math.sin(spin * time)
        return (
            (cos * x - sin * y, sin * x + cos * y, z),
            (cos * vx - sin * vy, sin * vx + cos * vy, float(vz)),
            (cos * gx - sin * gy, sin * gx + cos * gy, gz),
            (cos * tx - sin * ty, sin * tx + cos * ty, tz),
        )


def strayed(old: Sample, new: Sample) -> float:
    """How far what nothing models can have moved the craft between them, m."""
    return new.unknown_sum - old.unknown_sum - old.unknown * (new.time - old.time)


def _summed(total: Vector, old: Vector, new: Vector, half: float) -> Vector:
    """One more step of the trapezoid rule."""
    (x, y, z), (a, b, c), (d, e, f) = total, old, new
    return x + (a + d) * half, y + (b + e) * half, z + (c + f) * half
