"""The simulated craft. It is integrated in the inertial frame and shares no code with the filter.

The inertial frame and the body-fixed one coincide at time zero.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.errors import ConfigError, StateError
from cbf_safety_filter.safety.config import FilterConfig
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.vectors import across, checked, cross, norm, random_direction, rotation

AIMS = ("surface", "random")
_MAX_ANGLE = 0.01  # rad of spin, turn or orbit in one step of the integrator
_IDENTITY = np.eye(3)
Gravity = Callable[[Array], Array]


@dataclass(frozen=True, slots=True, eq=False)
class State:
    """What navigation reports at ``time``: the state of ``age`` ago, in the body-fixed frame.

    ``attitude`` is a quaternion (x, y, z, w) from the craft's axes to that frame, or None.
    """

    time: float
    position: Array
    velocity: Array
    attitude: Array | None = None
    age: float = 0.0


class _Knot(NamedTuple):
    """An inertial state, and the turn rate that led to it."""

    time: float
    position: Array
    velocity: Array
    axes: Array
    turn: Array


class Plant:
    """A craft near a spinning body, with every error of ``config`` at its bound.

    Args:
        shape: the body.
        config: the truth. A filter may be told something else.
        position, velocity: the start, in the body-fixed frame.
        attitude: the start's quaternion. The craft keeps it in inertial space, bar
            ``max_turn_rate``. With None, its axes are set to the frame's as each command takes
            effect, and then stay fixed in inertial space.
        aim: ``"surface"`` points each error where it does most harm: forces at the nearest
            surface, and reports away from it. ``"random"`` redraws the direction at each command.
        seed: for ``"random"``.
        gravity: body-fixed position to acceleration, in place of the quick ``Polyhedron``.
        far_gravity: takes over outside the bounding sphere, such as ``Harmonics.acceleration``.

    Attributes:
        time: seconds since the start.
        position, velocity: the truth, in the body-fixed frame.
        clearance: distance to the surface.
        thrust: the command in effect, after the plant's own saturation, in the craft's axes.
        impacted: whether it has hit. It then rests where it did.
    """

    def __init__(
        self,
        shape: Shape,
        config: FilterConfig,
        position: ArrayLike,
        velocity: ArrayLike = (0.0, 0.0, 0.0),
        attitude: ArrayLike | None = None,
        *,
        aim: str = "surface",
        seed: int = 0,
        gravity: Gravity | None = None,
        far_gravity: Gravity | None = None,
    ) -> None:
        if aim not in AIMS:
            raise ConfigError("aim", aim, f"choose one of: {', '.join(AIMS)}")
        self.shape, self.config, self.judge = shape, config, Judge(shape)
        self.time = 0.0
        self.position, self.velocity = checked("position", position), checked("velocity", velocity)
        self.thrust = np.zeros(3)
        self.clearance, self._down = self.judge.downward(self.position)
        self.impacted = self.clearance == 0.0 or self.judge.inside(self.position)
        if gravity is None and config.gm > 0:
            gravity = Polyhedron(shape, config.gm, exact=False).acceleration
        self._near_gravity, self._far_gravity = gravity, far_gravity or gravity
        self._box = config.box
        self._spin = np.array([0.0, 0.0, config.spin_rate])
        self._rng = np.random.default_rng(seed) if aim == "random" else None
        self._aim: float | Array = 1.0  # a sign on the way down, or an inertial direction
        self._oriented = attitude is not None
        axes = _IDENTITY
        if attitude is not None:
            quaternion = checked("attitude", attitude, 4)
            if norm(quaternion) == 0:
                raise StateError("attitude", attitude, "give a unit quaternion (x, y, z, w)")
            axes = Rotation.from_quat(quaternion).as_matrix()
        velocity = self.velocity + cross(self._spin, self.position)
        self._history = deque([_Knot(0.0, self.position, velocity, axes, np.zeros(3))])
        self._axes = axes
        self._frame = _IDENTITY  # body-fixed to inertial, now
        self._pull = self._gravity(_IDENTITY, self.position)
        self._pending: deque[tuple[float, Array]] = deque()

    @property
    def attitude(self) -> Array:
        """The true quaternion from the craft's axes to the body-fixed frame."""
        return _quaternion(self._frame.T @ self._axes if self._oriented else _IDENTITY)

    def sense(self) -> State:
        """The state as navigation reports it: as old and as wrong as the config allows."""
        age = min(self.config.max_state_age, self.time)
        position, velocity, frame, axes = self.position, self.velocity, self._frame, self._axes
        if age > 0 and not self.impacted:
            knot = self._recall(self.time - age)
            frame, axes = rotation(self._spin * knot.time), knot.axes
            position, velocity = self._body_fixed(knot, frame)
        harm = self._harm() @ self._frame
        return State(
            self.time,
            position - self.config.position_error * harm,
            velocity - self.config.velocity_error * harm,
            _quaternion(frame.T @ axes) if self._oriented else None,
            age,
        )

    def command(self, acceleration: ArrayLike) -> None:
        """Send thrust in the craft's axes. It acts after ``command_delay``, until the next does."""
        thrust = np.minimum(np.maximum(checked("command", acceleration), -self._box), self._box)
        self._pending.append((self.time + self.config.command_delay, thrust))
        if self._rng is not None:
            choice = self._rng.integers(3)
            self._aim = random_direction(self._rng) if choice == 2 else 1.0 - 2.0 * float(choice)

    def advance(self, duration: float) -> Array:
        """Fly on. Returns the path for the ``Judge``, from now to the end or the impact."""
        if not 0 <= duration < math.inf:
            raise StateError("duration", duration, "give a finite time of at least 0 s")
        end = self.time + duration
        instant = 1e-9 * duration + 1e-13 * end  # sums of periods are not exact
        path = [self._row()]
        while not self.impacted and self.time < end:
            while self._pending and self._pending[0][0] <= self.time + instant:
                self.thrust = self._pending.popleft()[1]
                if not self._oriented:
                    self._axes = self._frame
            until = end
            if self._pending and self._pending[0][0] < end - instant:
                until = self._pending[0][0]
            parts = math.ceil((until - self.time) / self._longest_step())
            before = self.clearance
            self._integrate(until if parts <= 1 else self.time + (until - self.time) / parts)
            path.append(self._row())
            if self._may_have_hit(path[-2], path[-1], before):
                path[-1] = self._settle(path[-2], path[-1])
        self.time = end
        while len(self._history) > 2 and self._history[1].time < end - self.config.max_state_age:
            self._history.popleft()
        return np.array(path)

    def _row(self) -> Array:
        return np.concatenate([[self.time], self.position, self.velocity])

    def _harm(self) -> Array:
        """The inertial direction in which errors push."""
        return self._frame @ self._down * self._aim if isinstance(self._aim, float) else self._aim

    def _gravity(self, frame: Array, position: Array) -> Array:
        field = self._far_gravity if norm(position) > self.shape.radius else self._near_gravity
        return np.zeros(3) if field is None else frame @ field(position @ frame)

    def _longest_step(self) -> float:
        rate = max(abs(self.config.spin_rate), self.config.max_turn_rate, 1e-300)
        longest = _MAX_ANGLE / rate
        if pull := norm(self._pull):
            radius = max(self.shape.radius, norm(self.position))
            # Near the ground, gravity varies over lengths as short as the height.
            length = 0.1 * max(self.clearance, 0.05 * self.shape.radius)
            longest = min(
                longest,
                _MAX_ANGLE * math.sqrt(radius / pull),
                length / (norm(self.velocity) + math.sqrt(length * norm(self.thrust)) + 1e-300),
            )
        return longest

    def _integrate(self, time: float) -> None:
        """One Runge-Kutta-Nyström step of order four."""
        config, step, harm = self.config, time - self.time, self._harm()
        _, position, velocity, _, _ = self._history[-1]
        push = (config.disturbance_bound + config.gravity_error) * harm
        thrust, turn = self._axes @ self.thrust, np.zeros(3)
        if config.thrust_scale_error:
            thrust = thrust * (1 + math.copysign(config.thrust_scale_error, thrust @ harm))
        if config.thrust_pointing_error or config.max_turn_rate:
            axis = across(thrust, harm)
            angle = math.atan2(norm(cross(thrust, harm)), thrust @ harm)
            thrust = rotation(axis * min(angle, config.thrust_pointing_error)) @ thrust
            turn = axis * config.max_turn_rate
        first = middle = last = thrust + push
        if config.max_turn_rate:
            half_turn = rotation(turn * (step / 2))
            thrust = half_turn @ thrust
            middle, last = thrust + push, half_turn @ thrust + push
            self._axes = half_turn @ half_turn @ self._axes
        first = first + self._pull
        frame = rotation(self._spin * (time - step / 2))
        middle = middle + self._gravity(frame, position + step / 2 * velocity + step**2 / 8 * first)
        position = position + step * velocity + step**2 / 6 * (first + 2 * middle)
        self._frame = rotation(self._spin * time)
        self._pull = self._gravity(self._frame, position)
        velocity = velocity + step / 6 * (first + 4 * middle + last + self._pull)
        knot = _Knot(time, position, velocity, self._axes, turn)
        self._history.append(knot)
        self.time = time
        self.position, self.velocity = self._body_fixed(knot, self._frame)
        self.clearance, self._down = self.judge.downward(self.position)

    def _body_fixed(self, knot: _Knot, frame: Array) -> tuple[Array, Array]:
        return knot.position @ frame, (knot.velocity - cross(self._spin, knot.position)) @ frame

    def _recall(self, time: float) -> _Knot:
        after = self._history[-1]
        for before in reversed(self._history):
            if before.time <= time and before is not after:
                break
            after = before
        if before is after:
            return before
        start, end = (np.concatenate([[k.time], k.position, k.velocity]) for k in (before, after))
        row = _between(start, end, time)
        axes = rotation(after.turn * (time - after.time)) @ after.axes
        return _Knot(time, row[1:4], row[4:], axes, after.turn)

    def _may_have_hit(self, start: Array, end: Array, clearance_before: float) -> bool:
        # A cubic is no longer than its Bézier control polygon.
        handles = (end[0] - start[0]) * (norm(start[4:]) + norm(end[4:])) / 3
        return norm(end[1:4] - start[1:4]) + 2 * handles >= clearance_before + self.clearance

    def _settle(self, start: Array, end: Array) -> Array:
        """``end``, or the first touch on the way there, where the craft then rests."""
        if self.judge.closest([start, end]) > 0:
            return end
        clear, hit = start, end
        for _ in range(45):
            middle = _between(start, end, (clear[0] + hit[0]) / 2)
            clear, hit = (middle, hit) if self.judge.closest([clear, middle]) else (clear, middle)
        self.impacted, self.clearance = True, 0.0
        self.position, self.velocity = hit[1:4].copy(), np.zeros(3)
        return hit


def _between(start: Array, end: Array, time: float) -> Array:
    """The knot at ``time`` on the cubic between two others."""
    span = end[0] - start[0]
    s, slope = (time - start[0]) / span, (end[1:4] - start[1:4]) / span
    square, cube = 3 * slope - 2 * start[4:] - end[4:], start[4:] + end[4:] - 2 * slope
    position = start[1:4] + span * s * (start[4:] + s * (square + s * cube))
    return np.concatenate([[time], position, start[4:] + s * (2 * square + 3 * s * cube)])


def _quaternion(matrix: Array) -> Array:
    (a, b, c), (d, e, f), (g, h, i) = matrix.tolist()
    # Each row is the quaternion times one of its parts; the largest is the best conditioned.
    rows = (
        (1 + a - e - i, b + d, c + g, h - f),
        (b + d, 1 - a + e - i, f + h, c - g),
        (c + g, f + h, 1 - a - e + i, d - b),
        (h - f, c - g, d - b, 1 + a + e + i),
    )
    row = rows[max(range(4), key=lambda k: rows[k][k])]
    return np.array(row) / math.hypot(*row)
