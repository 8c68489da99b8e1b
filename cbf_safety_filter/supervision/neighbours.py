"""Giving way to a craft that does not brake, and passing one that is met head on.

Both only replace the planner's command, which the filter then checks as it checks any.
"""

import math
from typing import NamedTuple

from cbf_safety_filter.body.vectors import Vector, along, cross, dot, norm, scale, sub, unit
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.interface import Controls
from cbf_safety_filter.supervision.other_craft import Sightings

_HEAD_ON = math.cos(math.radians(15))
_BLOCKED = 1.5  # resting distances, within which a craft that is dead ahead is in the way
_MEETING = 30.0  # s after a craft last came nearer. A parked one is not passed.
_ASIDE = 0.7  # of the speed away from an intruder
_CLEAR = 1.15  # times the distance at which a craft became an intruder


class Manoeuvre(NamedTuple):
    """A thrust in the body-fixed frame, m/s²; and the intruder's topic, if it is for one."""

    thrust: Vector
    intruder: str = ""


class Neighbours:
    """A craft with this filter stops at the resting distance, so one that will not has none."""

    def __init__(self, safety_filter: SafetyFilter) -> None:
        config, self._resting = safety_filter.config, safety_filter.resting_distance
        self._near = (self._resting + 2 * (config.standoff + config.craft_radius)) / 2
        self._braking, self._period = safety_filter.budget.braking, config.period
        self._thrust = Controls(safety_filter).declared.thrust[0]
        self._unsure = 1.01 * safety_filter.twin.velocity_error + self._braking * config.period
        self._plane = (1.0, 1.0, 0.0 if config.planar else 1.0)
        self._intruders: set[str] = set()
        self._met: dict[str, float] = {}  # periods for which each still counts as oncoming
        self.nearest = math.inf  # m

    def manoeuvre(
        self, position: Vector, velocity: Vector, wanted: Vector, sightings: Sightings
    ) -> Manoeuvre | None:
        """What to ask of the filter in place of ``wanted``, if anything."""
        found, urgency, self.nearest = None, math.inf, math.inf
        for topic, sighting in sightings.items():
            if sighting is None:
                continue
            place, motion = along(sighting[0], sighting[1], min(sighting[2], 1.0)), sighting[1]
            offset = self._flat(sub(position, place))
            distance, away = norm(offset), unit(offset)
            self.nearest, closing = min(self.nearest, distance), dot(motion, away)
            met = _MEETING / self._period if closing > self._unsure else self._met.get(topic, 0) - 1
            self._met[topic] = met
            if (left := self._left(topic, offset, self._flat(motion))) < urgency:
                goal = along(scale(away, closing), _aside(away, motion), _ASIDE * closing)
                goal = scale(goal, 1 + max(1 - distance / self._resting, 0.0))
                push = scale(sub(goal, velocity), 1 / (2 * self._period))
                found, urgency = Manoeuvre(self._limited(push), topic), left
            elif found is None and met > 0 and self._is_head_on(wanted, velocity, offset):
                size = min(norm(wanted), self._thrust)
                found = Manoeuvre(along(wanted, _right_of(scale(away, -1.0)), size))
        return found

    def _left(self, topic: str, offset: Vector, motion: Vector) -> float:
        """How near an intruder would stop, if it began to brake now. Infinite for another craft."""
        speed, known = norm(motion), topic in self._intruders
        ahead, sure = dot(offset, unit(motion)), max(speed - self._unsure, 0.0)
        stop = min(sure**2 / (2 * self._braking), ahead)
        left = norm(along(offset, unit(motion), -stop))
        passing = norm(along(offset, unit(motion), -ahead))
        if known:  # until it has stopped, or would pass clear
            intrudes = speed > self._unsure / 2 and ahead > 0 and passing < _CLEAR * self._near
        else:
            intrudes = sure > 0 and ahead > 0 and left < self._near
        (self._intruders.add if intrudes else self._intruders.discard)(topic)
        return left if intrudes else math.inf

    def _is_head_on(self, wanted: Vector, velocity: Vector, offset: Vector) -> bool:
        """And the filter has all but stopped the craft."""
        pushing = -dot(self._flat(wanted), unit(offset)) > _HEAD_ON * norm(self._flat(wanted))
        slow = norm(velocity) < self._unsure + 0.1 * math.sqrt(self._braking * self._resting)
        return pushing and slow and norm(offset) < _BLOCKED * self._resting

    def _flat(self, v: Vector) -> Vector:
        return v[0], v[1], v[2] * self._plane[2]

    def _limited(self, push: Vector) -> Vector:
        push = self._flat(push)
        return scale(push, min(1.0, self._thrust / (norm(push) or 1.0)))


def _right_of(heading: Vector) -> Vector:
    """With +z up, or +x for a heading along z. Opposite headings have opposite rights."""
    return unit(cross(heading, (0.0, 0.0, 1.0) if abs(heading[2]) < 0.9 else (1.0, 0.0, 0.0)))


def _aside(away: Vector, motion: Vector) -> Vector:
    """Square to ``away``, and off the other craft's path."""
    side = along(scale(unit(motion), -1.0), away, dot(unit(motion), away))
    return unit(side) if norm(side) > 0.02 else _right_of(scale(away, -1.0))
