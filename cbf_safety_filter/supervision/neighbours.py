"""Giving way to a craft that does not brake, and passing one that is met head on.

Both only replace the planner's command, which the filter then checks as it checks any.
"""

import math

from cbf_safety_filter.body.vectors import Vector, along, cross, dot, norm, scale, sub, unit
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.interface import Controls
from cbf_safety_filter.supervision.other_craft import DISPUTED, Sightings

_HEAD_ON = math.cos(math.radians(15))
_BLOCKED = 1.5  # resting distances, within which a craft that is dead ahead is in the way
_MEETING = 30.0  # s after a craft last came nearer. A parked one is not passed.
_ASIDE = 0.7  # of the speed away from an intruder
_CLEAR = 1.15  # times the distance at which a craft became an intruder


class Neighbours:
    """A craft with this filter stops at the resting distance, so one that will not has none."""

    def __init__(self, safety_filter: SafetyFilter) -> None:
        config, self._resting = safety_filter.config, safety_filter.resting_distance
        self._near = (self._resting + 2 * (config.standoff + config.craft_radius)) / 2
        self._braking, self._period = safety_filter.budget.braking or 1e-300, config.period
        self._thrust = Controls(safety_filter).declared.thrust[0]
        self._unsure = 1.01 * safety_filter.twin.velocity_error + self._braking * config.period
        self._planar = config.planar
        self._intruders: dict[str, Vector] = {}  # with this craft's velocity when each became one
        self._met: dict[str, float] = {}  # periods for which each still counts as oncoming
        self.nearest = math.inf  # m

    def manoeuvre(
        self, position: Vector, velocity: Vector, wanted: Vector, sightings: Sightings
    ) -> tuple[Vector | None, str]:
        """The thrust to ask for in place of ``wanted``, if any; and the intruder that it avoids.

        Thrusts are in the body-fixed frame, m/s².
        """
        thrust, intruder, self.nearest, nearest_intruder = None, "", math.inf, math.inf
        for topic, sighting in sightings.items():
            if sighting is None or topic.endswith(DISPUTED):
                continue
            place, motion = along(sighting[0], sighting[1], min(sighting[2], 1.0)), sighting[1]
            offset = self._flat(sub(position, place))
            distance, away = norm(offset), unit(offset)
            self.nearest, oncoming = min(self.nearest, distance), dot(motion, away) > self._unsure
            self._met[topic] = _MEETING / self._period if oncoming else self._met.get(topic, 0) - 1
            if self._intrudes(topic, offset, motion, velocity) and distance < nearest_intruder:
                base = self._intruders[topic]
                closing = dot(relative := self._flat(sub(motion, base)), away)
                goal = along(away, _aside(away, relative), _ASIDE)
                goal = along(base, goal, closing * (1 + max(1 - distance / self._resting, 0.0)))
                thrust = self._limited(scale(sub(goal, velocity), 1 / (2 * self._period)))
                intruder, nearest_intruder = topic, distance
            elif not thrust and self._met[topic] > 0 and self._is_head_on(wanted, velocity, offset):
                thrust = along(
                    wanted, _right_of(scale(away, -1.0)), min(norm(wanted), self._thrust)
                )
        return thrust, intruder

    def _intrudes(self, topic: str, offset: Vector, motion: Vector, velocity: Vector) -> bool:
        """From when it could not stop short, until it has stopped or would pass clear."""
        if (base := self._intruders.pop(topic, None)) is not None:
            relative = self._flat(sub(motion, base))
            goes_on = norm(relative) > self._unsure / 2
            intrudes = goes_on and _nearest(offset, relative, math.inf) < _CLEAR * self._near
        else:  # in a formation, only the relative motion is a threat
            base, ways = velocity, (self._flat(motion), self._flat(sub(motion, velocity)))
            lengths = (
                max(norm(way) - self._unsure, 0.0) ** 2 / (2 * self._braking) for way in ways
            )
            intrudes = max(map(_nearest, (offset, offset), ways, lengths)) < self._near
        if intrudes:
            self._intruders[topic] = base
        return intrudes

    def _is_head_on(self, wanted: Vector, velocity: Vector, offset: Vector) -> bool:
        """And the filter has all but stopped the craft."""
        pushing = -dot(self._flat(wanted), unit(offset)) > _HEAD_ON * norm(self._flat(wanted))
        slow = norm(velocity) < self._unsure + 0.1 * math.sqrt(self._braking * self._resting)
        return pushing and slow and norm(offset) < _BLOCKED * self._resting

    def _flat(self, v: Vector) -> Vector:
        return v[0], v[1], 0.0 if self._planar else v[2]

    def _limited(self, push: Vector) -> Vector:
        push = self._flat(push)
        return scale(push, min(1.0, self._thrust / (norm(push) or 1.0)))


def _nearest(offset: Vector, way: Vector, length: float) -> float:
    """How near a craft comes, that goes so far that way. Infinite if it comes no nearer."""
    ahead = min(dot(offset, unit(way)), length)
    return norm(along(offset, unit(way), -ahead)) if ahead > 0 else math.inf


def _right_of(heading: Vector) -> Vector:
    """With +z up, or +x for a heading along z. Opposite headings have opposite rights."""
    return unit(cross(heading, (0.0, 0.0, 1.0) if abs(heading[2]) < 0.9 else (1.0, 0.0, 0.0)))


def _aside(away: Vector, motion: Vector) -> Vector:
    """Square to ``away``, and off the other craft's path."""
    side = along(scale(unit(motion), -1.0), away, dot(unit(motion), away))
    return unit(side) if norm(side) > 0.02 else _right_of(scale(away, -1.0))
