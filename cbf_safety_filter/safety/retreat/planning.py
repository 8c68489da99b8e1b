"""Choosing a retreat: no burn if the coast stays clear, and else the least one that escapes.

A plan is judged by flying it several times, with the errors pointed a different way each time.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import ZERO, Vector, about_z, along, as_vector, dot, scale, sub
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.safety.model.thrust_set import thrust_set_of
from cbf_safety_filter.safety.model.world import World, ground
from cbf_safety_filter.safety.retreat import paths
from cbf_safety_filter.safety.retreat.paths import ESCAPED, HORIZON, STAYED_CLEAR
from cbf_safety_filter.safety.retreat.reckoning import (
    Reckoning,
    thrust_share,
)
from cbf_safety_filter.safety.retreat.slices import Work

_RUNG = 1.15  # from one Δv that is tried to the next
_MOST_RUNGS = 80
_SHORTFALL_COST = 4.0  # a quarter of the standoff is worth as much again as the Δv
_COAST_SHORTFALL = 0.02  # of the standoff, as the samples of a path are not exact
_OFF_GROUND = 0.05  # of the standoff: a trial flight takes less for a strike
_PIECES = 16  # of a leg that is steered
_LONGER = 4  # rungs by which a burn may be lengthened, for a craft that has moved on
_STEP, _FLIGHT, _PIECE = 2e-6, 1e-5, 1e-4  # what each costs, as ``slices`` counts
_NO_LEGS = np.zeros((0, 4))
_RINGS = [(0.0, 1), (0.5, 6), (1.0, 8), (1.4, 8)]  # angle from straight up, and how many


class Slew(NamedTuple):
    """The attitude is unsure by a turn of up to ``rate`` × its age, either way.

    ``rate`` is in the body-fixed frame, rad/s, and ``age`` in seconds.
    """

    rate: Vector = ZERO
    age: float = 0.0

    def time_until(self, angle: float) -> float:
        """How much longer the attitude is known to within ``angle``, s."""
        return angle / (math.hypot(*self.rate) or 1e-300) - self.age

    @property
    def time_left(self) -> float:
        """Beyond a right angle, thrust may do more harm than good."""
        return self.time_until(math.pi / 2)


@dataclass(frozen=True, eq=False)
class Plan:
    """Thrust, and what should come of it. Times count from the plan's start.

    Attributes:
        legs: rows of an end time and the thrust until then, in the inertial frame that is the
            body-fixed one at the start.
        clear_until: when the first of its trial flights struck or was given up; infinite if they
            all escaped.
        clear: whether none struck, or fell back.
        clearance: the least of any of them, m.
    """

    legs: Array
    clear_until: float
    clear: bool
    clearance: float
    shortfall: float

    @property
    def duration(self) -> float:
        return float(self.legs[-1, 0]) if len(self.legs) else 0.0

    @property
    def delta_v(self) -> float:
        spans = np.diff(self.legs[:, 0], prepend=0.0)
        return float(spans @ np.linalg.norm(self.legs[:, 1:], axis=1))

    def serves_for(self, other: "Plan") -> bool:
        """Whether it is as clear, and escapes if that does."""
        return self.clear and (math.isinf(self.clear_until) or not math.isinf(other.clear_until))

    def rest(self, time: float, spin: float) -> "Plan":
        """What is left of it at that time, as a plan that starts then."""
        left = self.legs[self.legs[:, 0] > time + 1e-9]
        rows = [(leg[0] - time, *about_z(as_vector(leg[1:]), -spin * time)) for leg in left]
        return dataclasses.replace(self, legs=np.array(rows).reshape(-1, 4))

    def thrust_at(self, time: float) -> Vector:
        """In the plan's inertial frame."""
        leg = int(self.legs[:, 0].searchsorted(time, side="right"))
        return as_vector(self.legs[leg, 1:]) if leg < len(self.legs) else ZERO


class Climb(NamedTuple):
    """To go ``distance`` metres along ``direction``, in the body-fixed frame."""

    direction: Vector
    distance: float


class Planner:
    """Plans from one state. Burns keep to the thrust set's inner ball, so to any attitude."""

    def __init__(self, world: World, config: FilterConfig, start: Reckoning, slew: Slew) -> None:
        self._world, self._config, self._start, self._slew = world, config, start, slew
        self._thrust = thrust_set_of(config).inner
        self._velocity = start.inertial_velocity(config.spin_rate)
        self._ahead = ahead = world.at(start.time)
        height, up, by_moon = ground(*ahead, start.position, 0.0)
        self._sweep = (ahead.orbit[2] - config.spin_rate) * by_moon  # of the nearest ground
        moon = ahead.orbit
        moon_error = min(moon[5], height / 2) if by_moon else moon[5]
        astray = min(start.position_error, (height - moon_error * by_moon) / 2)
        push, share = config.disturbance_bound + config.gravity_error, thrust_share(config)
        turns = [slew.rate, scale(slew.rate, -1.0)] if any(slew.rate) else [ZERO]
        axes, (gm, spin, radius, standoff, rate) = _axes(np.array(up)), world.numbers
        unsure = start.velocity_error
        if rate:  # each of these changes the orbit's period as so much speed along the track does
            unsure += 2 * rate * start.position_error + config.disturbance_bound * HORIZON / 2
            axes = np.eye(3)
        cases = [(side, way, push, 0.0) for side in (-1, 1) for way in side * axes]
        if push:  # a pull at a spinning body can fling the craft out, so it is not the worst case
            cases += [(-1, -axes[0], 0.0, push), (-1, -axes[0], 0.0, 0.0)]
        self._trials = [
            (
                (gm * (1 - side * paths.MODEL_ERROR), spin, radius, standoff, rate),
                (moon[0] * (1 - side * paths.MODEL_ERROR), *moon[1:5], moon_error),
                along(self._velocity, as_vector(way), unsure),
                (astray, as_vector(share * way), pull, drag, turn, float(slew.age)),
            )
            for side, way, pull, drag in cases
            for turn in turns
        ]

    def coast(self) -> Work[Plan]:
        """With the thrusters off."""
        return self._judged(_NO_LEGS, False, _COAST_SHORTFALL * self._config.standoff)

    def again(self, plan: Plan) -> Work[Plan]:
        """The plan for an earlier state, from this one. An escape is lengthened if it must be."""
        escape, legs = math.isinf(plan.clear_until) and len(plan.legs) > 0, plan.legs
        tolerated = plan.shortfall + _COAST_SHORTFALL * self._config.standoff
        for _ in range(_LONGER * escape):
            if (later := (yield from self._judged(legs, True, tolerated))).clear:
                return later
            legs, period = legs.copy(), self._config.period
            legs[-1, 0] += math.ceil((_RUNG - 1) * legs[-1, 0] / period) * period
        tolerated = math.inf if len(legs) else tolerated
        return (yield from self._judged(plan.legs, False, tolerated, every=True))

    def burn(self, first: Climb | None = None) -> Work[Plan]:
        """The cheapest burn found that escapes. Failing that, the one that puts off a strike."""
        config, longest = self._config, min(self._slew.time_left, HORIZON)
        openings = yield from self._openings(first)
        dodge = math.sqrt(2 * self._thrust * config.standoff)  # the Δv that moves it a standoff
        delta_v = dodge / 100
        best, least, duration = None, math.inf, 0.0
        for _ in range(_MOST_RUNGS):
            duration = min(delta_v / self._thrust, longest)
            price = _SHORTFALL_COST * (delta_v + dodge) / config.standoff  # of a metre
            for legs in self._candidates(openings, duration, True):
                tolerated = (least - delta_v) / price
                if tolerated > 0:
                    plan = yield from self._judged(legs, True, tolerated)
                    if plan.clear:
                        best, least = plan, delta_v + price * plan.shortfall
            yield _PIECE
            delta_v *= _RUNG
            if delta_v >= least or duration >= longest or delta_v > self._hopeless:
                break
        if best is not None:
            return best
        plans = [(yield from self._judged(_NO_LEGS, False, math.inf))]
        for legs in self._candidates(openings, duration, False):
            plans.append((yield from self._judged(legs, False, math.inf, every=True)))
        return max(plans, key=lambda plan: (plan.clear, plan.clear_until, -plan.shortfall))

    def held_up(self, funnel: Funnel) -> Reckoning | None:
        """The start, had the site's ground stopped it, which the reckoning goes through.

        None if it is too high to meet the ground.
        """
        start, axis = self._start, funnel.axis
        sinking = max(-dot(axis, self._over_ground(start)[1]), 0.0)
        above = dot(axis, sub(start.position, funnel.position)) - funnel.highest
        margin = 2 * start.position_error + _OFF_GROUND * self._config.standoff
        if above > margin + (sinking + start.velocity_error) ** 2 / self._thrust:
            return None
        position = along(start.position, axis, max(margin - above, 0.0))
        return start._replace(position=position, velocity=along(start.velocity, axis, sinking))

    @property
    def _hopeless(self) -> float:
        """A Δv that could stop the craft and then escape, several times over."""
        gm, spin, radius, standoff, _ = self._world.numbers
        gm += self._world.orbit[0]
        speeds = math.hypot(*self._velocity) + self._start.velocity_error + abs(spin) * radius
        push = self._config.disturbance_bound + self._config.gravity_error
        climb = 2 * (gm / radius + push * radius) + self._thrust * standoff
        return 4 * (speeds + math.sqrt(climb))

    def _judged(
        self, legs: Array, escape: bool, tolerated: float, every: bool = False
    ) -> Work[Plan]:
        """Stops at the first trial flight that fails, unless ``every`` one is asked for."""
        until, clear, clearance, shortfall = math.inf, True, math.inf, 0.0
        arrays, position = self._world.arrays, self._start.position
        for index, (numbers, orbit, velocity, errors) in enumerate(self._trials):
            end, time, least, short, steps = paths.fly(
                arrays, numbers, orbit, position, velocity, legs, errors, escape, tolerated
            )
            yield _FLIGHT + _STEP * steps
            until = until if end == ESCAPED else min(until, time)
            clearance, shortfall = min(clearance, least), max(shortfall, short)
            if end < STAYED_CLEAR:
                clear = False
                if not every:  # it is the likeliest to fail the next plan too
                    self._trials.insert(0, self._trials.pop(index))
                    break
        return Plan(legs, until, clear, clearance, shortfall)

    def _candidates(self, openings: list["_Opening"], time: float, escape: bool) -> Iterator[Array]:
        """Each opening that fits in ``time``, and then one direction for the rest of it."""
        gm, _, radius, _, _ = self._world.numbers
        period = self._config.period
        for legs, position, velocity, directions in openings:
            begun = legs[-1, 0] if len(legs) else 0.0
            if time <= begun:
                continue
            gain, held = self._thrust * (time - begun), math.ceil((time - begun) / period) * period
            speeds = np.linalg.norm(velocity + gain * directions, axis=1)
            # Roughly the least that could escape. It only saves flying those that plainly cannot.
            farthest = math.hypot(*position) + radius / 2 + speeds * held / 2
            fast = speeds**2 >= escape * 2 * gm / farthest
            for index in np.argsort(-speeds, kind="stable"):
                if fast[index]:
                    yield np.vstack([legs, [begun + held, *(gain / held * directions[index])]])

    def _openings(self, first: Climb | None) -> Work[list["_Opening"]]:
        """After the first leg, if any: go straight on, or brake over the ground by half, or all."""
        rows: list[tuple[float, ...]] = []
        state = self._start
        if first is not None:
            axis = np.array(first.direction) / math.hypot(*first.direction)
            goal = axis @ state.position + first.distance
            piece = math.sqrt(2 * max(first.distance, 0.0) / self._thrust) / _PIECES
            while axis @ self._over_ground(state)[0] < goal and len(rows) < 20 * _PIECES:
                state = self._steer(rows, state, piece, axis)
                yield _PIECE
        openings = [self._opening(rows, state)]
        speed = math.hypot(*self._over_ground(state)[1])
        piece = speed / self._thrust / _PIECES
        if piece * _PIECES > self._config.period and speed * self._config.period > 0:
            for share in (0.5, 0.05):
                for _ in range(2 * _PIECES):
                    if math.hypot(*self._over_ground(state)[1]) > share * speed:
                        state = self._steer(rows, state, piece, np.zeros(3))
                        yield _PIECE
                openings.append(self._opening(rows, state))
        return openings

    def _steer(
        self, rows: list[tuple[float, ...]], state: Reckoning, piece: float, axis: Array
    ) -> Reckoning:
        """Add a piece that stops all motion across ``axis``, and spends what is left along it."""
        config, bound = self._config, self._thrust
        piece = math.ceil(piece / config.period + 1e-9) * config.period
        begun, velocity = rows[-1][0] if rows else 0.0, np.array(self._over_ground(state)[1])
        later = self._over_ground(state.after(self._world, config, ZERO, piece))[1]
        drift = (later - velocity) / piece
        hold = _within(np.zeros(3), axis * (axis @ drift) - drift, bound)
        thrust = _within(hold, (axis * (axis @ velocity) - velocity) / piece, bound)
        if axis.any():  # the climb keeps its share, however fast the craft drifts sideways
            across = _within(np.zeros(3), thrust, 0.7 * bound)
            thrust = across + axis * math.sqrt(bound**2 - across @ across)
        fired = about_z(as_vector(thrust), self._sweep * begun)
        rows.append((begun + piece, *about_z(fired, config.spin_rate * begun)))
        return state.after(self._world, config, fired, piece)

    def _over_ground(self, state: Reckoning) -> tuple[Vector, Vector]:
        """Its position and velocity in a frame that turns with the ground nearest to the start."""
        turn = -self._sweep * (state.time - self._start.time)
        return about_z(state.position, turn), about_z(state.inertial_velocity(-self._sweep), turn)

    def _opening(self, rows: list[tuple[float, ...]], state: Reckoning) -> "_Opening":
        spin, time = self._config.spin_rate, rows[-1][0] if rows else 0.0
        position = about_z(state.position, spin * time)
        velocity = np.array(about_z(state.inertial_velocity(spin), spin * time))
        up, heading = (
            _axes(np.array(ground(*self._ahead, position, time)[1])),
            _axes(velocity),
        )
        directions = [_ring(up, *ring) for ring in _RINGS]
        directions += [_ring(heading, 0.0, 1), _ring(heading, math.pi / 2, 8)]
        if self._config.orbit_rate:
            tracks = (_axes(np.array(about_z((0.0, way, 0.0), spin * time))) for way in (1.0, -1.0))
            directions += [_ring(track, *ring) for track in tracks for ring in _RINGS[:2]]
        return _Opening(np.array(rows).reshape(-1, 4), position, velocity, np.vstack(directions))


class _Opening(NamedTuple):
    """The legs that begin a burn, where they lead, and the directions to try from there."""

    legs: Array
    position: Vector
    velocity: Array
    directions: Array


def _axes(first: Array) -> Array:
    """Three unit rows that are square to each other, of which the first is along ``first``."""
    size = math.hypot(*first)
    first = first / size if size else np.array([0.0, 0.0, 1.0])
    pole = np.eye(3)[2 if abs(first[2]) < 0.9 else 0]
    second = pole - first * (first @ pole)
    second /= math.hypot(*second)
    return np.array([first, second, np.cross(first, second)])


def _ring(axes: Array, angle: float, count: int) -> Array:
    turns, sin = np.arange(count) * 2 * math.pi / count, math.sin(angle)
    return np.c_[np.full(count, math.cos(angle)), sin * np.cos(turns), sin * np.sin(turns)] @ axes


def _within(base: Array, more: Array, bound: float) -> Array:
    """``base``, which is within the ball of ``bound``, plus as much of ``more`` as fits."""
    a, b, c = float(more @ more), float(base @ more), min(float(base @ base) - bound**2, 0.0)
    return base + more * (min(1.0, (math.sqrt(b * b - a * c) - b) / a) if a else 0.0)
