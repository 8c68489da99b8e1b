"""The simulated craft. It is integrated in the inertial frame and shares no code with the filter.

The inertial frame and the body-fixed one coincide at time zero.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from cbf_safety_filter.body.moon import moon_of
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.body.room import body_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.errors import ConfigError, StateError
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.sim import dynamics
from cbf_safety_filter.sim.binary_judge import BinaryJudge
from cbf_safety_filter.sim.contact import Contact, at_foot, height_and_offset
from cbf_safety_filter.sim.dynamics import AXES, INERTIAL, POSITION, PULL, TIME, VELOCITY
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.planet import Planet
from cbf_safety_filter.sim.standing import standing_judge
from cbf_safety_filter.sim.thrusters import Thrusters
from cbf_safety_filter.sim.true_moon import TrueMoon
from cbf_safety_filter.sim.vectors import (
    across,
    checked,
    cross,
    norm,
    random_direction,
    rotation,
    unit,
)

if TYPE_CHECKING:
    from cbf_safety_filter.safety.model.landing.site import Funnel

AIMS = ("surface", "random", "wall")
_MAX_ANGLE = 0.01  # rad of spin, turn or orbit in one step of the integrator
_FAR_ANGLE = 0.04  # rad of spin in one, while the craft coasts half a radius or more away
_REST = 1e-9  # share of the body's radius at which a resting craft is held above the ground
_LEVEL = (0.0, 0.0, 0.0, 1.0)
_POSITION, _VELOCITY, _PULL = (slice(at, at + 3) for at in (POSITION, VELOCITY, PULL))
_AXES, _ROW = slice(AXES, AXES + 4), slice(INERTIAL)
Gravity = Callable[[Array], Array]


@dataclass(frozen=True, slots=True, eq=False)
class State:
    """What navigation reports at ``time``: the state of ``age`` ago, in the body-fixed frame.

    ``attitude`` is a quaternion (x, y, z, w) from the craft's axes to that frame, or None.
    ``others`` are the reports of any other craft.
    """

    time: float
    position: Array
    velocity: Array
    attitude: Array | None = None
    age: float = 0.0
    others: tuple["State", ...] = ()


class Plant:
    """A craft near a spinning body or in a room, with every error of ``config`` at its bound.

    Args:
        shape: the body, with its moon or its room if it has one.
        config: the truth. A filter may be told something else. A planar craft stays at its
            height, and is judged as a line that stands on its floor.
        position, velocity: the start, in the body-fixed frame.
        attitude: the start's quaternion. The craft keeps it in inertial space, bar
            ``max_turn_rate``. With None, its axes are set to the frame's as each command takes
            effect, and then stay fixed in inertial space.
        aim: ``"surface"`` points each error where it does most harm: forces at the nearest
            surface or craft, and reports away from it. ``"random"`` redraws the direction at each
            command. ``"wall"`` points them away from the axis of ``site``, while there is one.
        seed: for ``"random"``, and for where on its ellipse a body in orbit starts.
        gravity: body-fixed position to acceleration, in place of the quick ``Polyhedron``.
        far_gravity: takes over outside the bounding sphere, such as ``Harmonics.acceleration``.
        site: the funnel of an open site. A contact that it allows is a touch, and no impact.
        moon: how the moon truly moves. By default, the moon of ``shape`` is off its circle by its
            ``position_error``, towards the start unless ``aim`` is ``"random"``.

    Attributes:
        time: seconds since the start.
        position, velocity: the truth, in the body-fixed frame.
        clearance: distance to the nearest surface, from a ball of ``craft_radius``.
        impacted: whether it has crashed. It then stays where it did.
        resting: whether it stands on the ground after a touch. It neither bounces nor slides, and
            leaves once the forces on it point away from the ground.
        contacts: every touch and crash so far.
        site: as given. Set it when the site opens or closes.
        thrusters: what turns commands into thrust.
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
        site: "Funnel | None" = None,
        moon: TrueMoon | None = None,
    ) -> None:
        if aim not in AIMS:
            raise ConfigError("aim", aim, f"choose one of: {', '.join(AIMS)}")
        self.shape, self.config, self.judge = shape, config, Judge(shape)
        self.moon: TrueMoon | None = None
        self.time, self.site, self.resting = 0.0, site, False
        self.contacts: list[Contact] = []
        self.position, self.velocity = checked("position", position), checked("velocity", velocity)
        self.thrusters = Thrusters(config, seed)
        self._planar = config.planar
        if self._planar:
            self.judge = standing_judge(shape, self.position) or self.judge
        self.judge = self.judge.of_ball(config.craft_radius)
        self._look_down()
        if gravity is None and config.gm > 0:
            gravity = Polyhedron(body_of(shape) or shape, config.gm, exact=False).acceleration
        self._near_gravity, self._far_gravity = gravity, far_gravity or gravity
        self._rng = np.random.default_rng(seed) if aim == "random" else None
        self._outwards, self._lags = aim == "wall", np.random.default_rng([seed, 7])
        self._spin, self._askew = self._misalignment()
        self._planet = None
        if config.orbit_rate:
            anomaly = np.random.default_rng([seed, 8]).uniform(0.0, math.tau)
            self._planet = Planet(config, self._spin, anomaly)
        self._aim = np.array([0.0, 0.0, 0.0, 1.0])  # an inertial direction, and a share of down
        self._oriented = attitude is not None
        axes = checked("attitude", _LEVEL if attitude is None else attitude, 4)
        if norm(axes) == 0:
            raise StateError("attitude", attitude, "give a unit quaternion (x, y, z, w)")
        velocity = self.velocity + cross(np.array([0.0, 0.0, self._spin]), self.position)
        knot = np.zeros(dynamics.SIZE)
        knot[POSITION:AXES] = np.r_[self.position, self.velocity, self.position, velocity]
        knot[_AXES] = unit(axes)
        self._history = deque([knot])
        if moon is None and (circle := moon_of(shape)):
            toward = None if aim == "random" else self.position
            moon = TrueMoon.at_bound(circle, config.spin_rate, seed, toward)
        if moon is not None:
            # The orbit is known in navigation's inertial frame, whatever the body's true spin.
            lead = moon.lead + (turn := (self._spin - config.spin_rate) * config.max_epoch_age)
            moon = replace(moon, spin_rate=self._spin, lead=lead, node=moon.node + turn)
        self.begin_with(moon)

    def begin_with(self, moon: TrueMoon | None) -> None:
        """Put this moon in place, before the flight."""
        if moon is not None:
            self.moon, self.judge = moon, BinaryJudge(self.shape, moon).of_ball(self.judge.radius)
            self._look_down()
        self.impacted = self.clearance == 0.0 or self.judge.inside_at(self.position, 0.0)
        self._feel_gravity(self._history[-1], 0.0)

    def in_frame(self, on_moon: bool, row: Array | None = None) -> Array:
        """A row of a path, by default the latest, in the moon's frame or as it is in the body's."""
        row = self._history[-1][_ROW] if row is None else row
        return self.moon.to_moon(row) if on_moon and self.moon else row

    @property
    def thrust(self) -> Array:
        """The command in effect, after the plant's own saturation, in the craft's axes."""
        return self.thrusters.command

    @property
    def attitude(self) -> Array:
        """The true quaternion from the craft's axes to the body-fixed frame."""
        knot = self._history[-1]
        return (
            dynamics.attitude(knot, self._spin * knot[TIME]) if self._oriented else np.array(_LEVEL)
        )

    @property
    def earliest(self) -> float:
        """How long before it is due a step must run, if its command is to act ``max_jitter`` early.

        A step cannot run before its state is true.
        """
        config = self.config
        return min(max(config.max_jitter - config.command_delay, 0.0), config.max_state_age)

    def sense(self, age: float | None = None) -> State:
        """The state as navigation reports it: as wrong as the config allows, and by default as old.

        The plant remembers its path for a period longer than ``max_state_age``.
        """
        config, now = self.config, self._history[-1]
        age = min(config.max_state_age if age is None else age, self.time)
        knot = self._recall(self.time - age) if age > 0 and not self.impacted else now
        if config.orientation_error or config.spin_rate_error:
            knot = dynamics.reframed(knot, self._askew, config.spin_rate)
        if self.impacted:
            state = np.r_[self.position, self.velocity]
        else:
            state = knot[POSITION:INERTIAL].copy()
        errors = config.position_error, config.velocity_error
        dynamics.misreport(state, self._down, self._aim, self._spin * now[TIME], errors)
        attitude = (
            dynamics.attitude(knot, config.spin_rate * knot[TIME]) if self._oriented else None
        )
        return State(self.time, state[:3], state[3:], attitude, age)

    def observe(self, others: Sequence["Plant"], early: float = 0.0) -> tuple[State, ...]:
        """The reports that this craft now has of others, which may be up to a period ahead of it.

        Each is fresh, as old as the config allows, or half as old, at random. A step that runs
        ``early`` counts that time toward their age.
        While one of them is the nearer danger, errors that aim at the surface aim at it instead.
        """
        reports, oldest = [], self.config.max_state_age - early
        for other in others:
            age = min(self._lags.integers(3) / 2 * oldest, self.time)
            report = other.sense(other.time - self.time + age)
            reports.append(State(self.time, report.position, report.velocity, report.attitude, age))
        if reports and self._rng is None and not self._outwards:
            free = (1.0, 1.0, 0.0 if self._planar else 1.0)
            way = min(((each.position - self.position) * free for each in reports), key=norm)
            if norm(way) - 2 * self.judge.radius - self.config.standoff < self.clearance:
                self._aim[:] = *self._inertial(unit(way), self.time), 0.0
            else:
                self._aim[:] = 0.0, 0.0, 0.0, 1.0
        return tuple(reports)

    def command(
        self,
        acceleration: ArrayLike,
        torque: ArrayLike | None = None,
        on_times: Array | None = None,
        early: float = 0.0,
    ) -> None:
        """Send thrust in the craft's axes. It acts after ``command_delay``, until the next does.

        A layout fires ``torque``, divided by the mass, along with it: by default, all that is
        allowed. The craft does not turn by it. A result's ``on_times`` are fired in place of both.
        The delay of a step that ran ``early`` counts from when that step was due.
        """
        turn = None if torque is None else checked("torque", torque)
        thrust = checked("command", acceleration)
        self.thrusters.send(self.time, thrust, self._harm, turn, on_times, early)
        if self._rng is not None:
            choice = self._rng.integers(3)
            self._aim[:3] = random_direction(self._rng) if choice == 2 else 0.0
            self._aim[3] = (1.0, -1.0, 0.0)[choice]
        elif self._outwards:
            offset = self._off_axis()
            self._aim[:] = *self._inertial(unit(offset), self.time), not offset.any()

    def turn(self, turn: ArrayLike) -> None:
        """Turn the craft at once, by this rotation vector in its own axes."""
        knot = self._history[-1]
        knot[_AXES] = (Rotation.from_quat(knot[_AXES]) * Rotation.from_rotvec(turn)).as_quat()

    def advance(self, duration: float) -> Array:
        """Fly on. Returns the path for the ``Judge``, from now to the end or the impact."""
        if not 0 <= duration < math.inf:
            raise StateError("duration", duration, "give a finite time of at least 0 s")
        end, thrusters, history = self.time + duration, self.thrusters, self._history
        instant = 1e-9 * duration + 1e-13 * end  # sums of periods are not exact
        if self.impacted:
            path = [np.r_[self.time, self.position, self.velocity]]
        else:
            path = [history[-1][_ROW]]
        while not self.impacted and self.time < end:
            if thrusters.take_commands(self.time + instant) and not self._oriented:
                dynamics.align(history[-1], self._askew, self.config.spin_rate * self.time)
            change = thrusters.fire(self.time + instant, self._harm)
            until = change if change < end - instant else end
            parts = math.ceil((until - self.time) / self._longest_step())
            began = self.time
            path += self._step(until if parts <= 1 else self.time + (until - self.time) / parts)
            thrusters.burn(self.time - began)
        self.time = end
        oldest = end - self.config.max_state_age - self.config.period
        while len(history) > 2 and history[1][TIME] < oldest:
            history.popleft()
        return np.array(path)

    def _step(self, time: float) -> list[Array]:
        """Fly to ``time``, or to a contact on the way. Returns the new knots of the path."""
        start, before, down = self._history[-1], self.clearance, self._down
        on_moon = self._over_moon
        way = self._integrate(time)
        end = self._history[-1]
        ends = [start[_ROW], end[_ROW]]
        if self.resting:
            spot = self.in_frame(on_moon, start[_ROW])[_POSITION]
            sunk = float((self.position - self._standing(spot, on_moon)[:3]) @ down) >= 0
            self.resting = sunk or self.judge.hits(ends)
            if self.resting:
                self._rest(end, spot, on_moon)
        elif way >= before + self.clearance and self.judge.hits(ends):
            return self._meet_ground(start, end)
        return [end[_ROW]]

    def _look_down(self) -> None:
        self.clearance, self._down, self._over_moon = self.judge.ground_at(self.position, self.time)

    def _off_axis(self) -> Array:
        """From the axis of the site to the craft, in the body-fixed frame."""
        if self.site is None:
            return np.zeros(3)
        offset = height_and_offset(self.site, self.in_frame(self.site.on_moon)[_POSITION])[1]
        return self.moon.turned(offset, self.time) if self.site.on_moon and self.moon else offset

    def _inertial(self, vector: Array, time: float) -> Array:
        return rotation(np.array([0.0, 0.0, self._spin * time])) @ vector

    def _harm(self) -> Array:
        return dynamics.harm_in_axes(self._history[-1], self._down, self._aim, self._spin)

    def _misalignment(self) -> tuple[float, Array]:
        """The true spin, and the turn from the inertial frame to the one that navigation assumes.

        The epoch lies ``max_epoch_age`` ahead, so the error starts at its bound, and shrinks.
        """
        config = self.config
        if not (config.orientation_error or config.spin_rate_error):
            return config.spin_rate, np.zeros(3)
        axis = (
            across(self.position, self._down) if self._rng is None else random_direction(self._rng)
        )
        if self._planar:  # a report that is tilted would not be that of a planar craft
            axis = np.array([0.0, 0.0, math.copysign(1.0, axis[2])])
        drift = math.copysign(config.spin_rate_error, axis[2])
        phase = Rotation.from_rotvec([0.0, 0.0, drift * config.max_epoch_age])
        turn = Rotation.from_rotvec(axis * config.orientation_error) * phase
        return config.spin_rate + drift, turn.as_rotvec()

    def _feel_gravity(self, knot: Array, time: float) -> None:
        field, position = self._near_gravity, knot[_POSITION]
        if self._far_gravity is not field and norm(position) > self.shape.radius:
            field = self._far_gravity
        knot[_PULL] = 0.0 if field is None else field(position)
        if self.moon is not None:
            knot[_PULL] += self.moon.pull(position, time)
        if self._planet is not None:
            knot[_PULL] += self._planet.pull(position, time)

    def _longest_step(self) -> float:
        radius, spin = self.shape.radius, abs(self._spin) + 1e-300
        thrust, speed = norm(self.thrusters.firing), norm(self.velocity)
        if self.moon is not None:
            spin = max(spin, self.moon.turn_rate, abs(math.tau / self.moon.moon.orbit_period))
            if self._over_moon:
                radius, speed = self.moon.moon.shape.radius, norm(self.in_frame(True)[_VELOCITY])
        if thrust == 0 and self.clearance > radius / 2:
            longest = _FAR_ANGLE / spin
        else:
            longest = _MAX_ANGLE / max(spin, self.config.max_turn_rate)
        if pull := norm(self._history[-1][_PULL]):
            # Near the ground, gravity varies over lengths as short as the height.
            length = 0.1 * max(self.clearance, 0.05 * radius)
            longest = min(
                longest,
                _MAX_ANGLE * math.sqrt(max(radius, norm(self.position)) / pull),
                length / (speed + math.sqrt(length * thrust) + 1e-300),
            )
        return longest

    def _integrate(self, time: float) -> float:
        """One step, to ``time``. Returns a bound on the length of its path over any ground."""
        config, old, new = self.config, self._history[-1], np.empty(dynamics.SIZE)
        errors = (
            config.disturbance_bound + config.gravity_error,
            config.thrust_scale_error,
            config.thrust_pointing_error,
            config.max_turn_rate,
        )
        new[TIME] = time
        harm = self._down, self._aim, self._spin
        dynamics.begin(old, new, self.thrusters.firing, *harm, errors, self._planar)
        self._feel_gravity(new, (self.time + time) / 2)
        dynamics.halfway(old, new, self._spin)
        self._feel_gravity(new, time)
        way = dynamics.finish(old, new, self._spin)
        if self.moon is not None:
            way += self.moon.top_speed * (time - self.time)
        self._history.append(new)
        self.time, self.position, self.velocity = time, new[_POSITION], new[_VELOCITY]
        self._look_down()
        return way

    def _recall(self, time: float) -> Array:
        after = self._history[-1]
        for before in reversed(self._history):
            if before[TIME] <= time and before is not after:
                break
            after = before
        return before if before is after else dynamics.recall(before, after, time, self._spin)

    def _meet_ground(self, start: Array, end: Array) -> list[Array]:
        """Stop at the first contact between the last two knots."""
        clear, hit = start[_ROW], end[_ROW]
        for _ in range(45):
            middle = (clear + hit) / 2
            dynamics.between(start, end, middle, POSITION)
            clear, hit = (clear, middle) if self.judge.hits([clear, middle]) else (middle, hit)
        _, down, on_moon = self.judge.ground_at(clear[_POSITION], clear[TIME])
        foot = at_foot(hit, self.judge.radius * down, self._spin, self.config.max_turn_rate)
        self.contacts.append(Contact.judged(self.in_frame(on_moon, foot), self.site, on_moon))
        if not self.contacts[-1].touch:
            self.impacted, self.clearance = True, 0.0
            self.position, self.velocity = hit[_POSITION].copy(), np.zeros(3)
            return [hit]
        # Two knots at one instant, so that neither the judge nor a late report smooths the stop.
        self._history[-1] = dynamics.recall(start, end, hit[TIME], self._spin)
        self._history.append(rest := self._history[-1].copy())
        rest[_POSITION] = hit[_POSITION] - _REST * self.shape.radius * down
        self.time = float(rest[TIME])
        self._rest(rest, self.in_frame(on_moon)[_POSITION], on_moon)
        self.resting = True
        return [hit, rest[_ROW]]

    def _standing(self, spot: Array, on_moon: bool) -> Array:
        """The body-fixed position and velocity, now, of a spot in the frame of that ground."""
        row = np.r_[self.time, spot, 0.0, 0.0, 0.0]
        return (self.moon.to_body(row) if on_moon and self.moon else row)[POSITION:]

    def _rest(self, knot: Array, spot: Array, on_moon: bool) -> None:
        """Make the latest knot that of a craft which stands on this spot."""
        position, velocity = self._standing(spot, on_moon).reshape(2, 3)
        inertial = self._inertial(position, self.time)
        carried = cross(np.array([0.0, 0.0, self._spin]), inertial)
        carried += self._inertial(velocity, self.time)
        knot[POSITION:AXES] = np.concatenate([position, velocity, inertial, carried])
        self._feel_gravity(knot, self.time)
        self.position, self.velocity = knot[_POSITION], knot[_VELOCITY]
        self._look_down()
