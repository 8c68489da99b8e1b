"""A craft that is pressed straight at the ground, as the constraints fly it in one dimension.

It gives the resting distance and the approach speeds that a budget tells. Heights are in metres,
above the twin's standoff or a weak craft's keep-out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from cbf_safety_filter.safety.model.bounds.allowances import Assumptions, FarBounds
from cbf_safety_filter.safety.model.bounds.spacing import SHORT_LINE, Spacing, kept_at
from cbf_safety_filter.safety.model.stopping import braking_at, least_acceleration, stopping_length


class Stop(NamedTuple):
    """One way to end the dive: by braking, or beyond a plane."""

    braking: float  # m/s², at rest
    push: float  # m/s², what its constraints allow for beyond the forces that act
    speed_limit: float = math.inf  # m/s
    plane: float | None = None  # m, the height that a plane's constraint keeps
    hurry: float = 0.0  # m/s by which that takes the craft to close faster than it does


def plane_stops(
    assumed: Assumptions, spacing: Spacing, far: FarBounds, gap: float
) -> tuple[Stop, ...]:
    """For a plane whose first keep-out lies at the height ``gap``."""
    least = gap - far.distances[0] + far.position_noise + spacing.most
    return tuple(
        Stop(assumed.thrust - push, spacing.share * push, math.inf, least + out, far.velocity_noise)
        for out, push in zip(far.distances, far.disturbances, strict=True)
        if push < assumed.thrust
    )


@dataclass(frozen=True)
class Dive:
    assumed: Assumptions
    spacing: Spacing
    stops: tuple[Stop, ...]  # it comes to rest at the first

    def resting(self) -> float:
        stop, horizon, decay = self.stops[0], self.spacing.horizon, self.spacing.decay
        spare = stopping_length(stop.hurry + stop.push * horizon, stop.braking, horizon)  # K
        spare -= (1 - decay) * stopping_length(stop.hurry, stop.braking, horizon / 2)
        return self._kept(stop, 0.0) + (spare + stop.hurry * horizon / 2) / decay

    def speed_at(self, height: float, standoff: float) -> float:
        """m/s, in a dive from rest ten times as high, and at least ten standoffs higher."""
        if height <= (resting := self.resting()):
            return 0.0
        horizon, thrust = self.spacing.horizon, self.assumed.thrust
        low, high = 0.0, math.sqrt(2 * thrust * height)
        for _ in range(20):
            speed = (low + high) / 2
            low, high = (speed, high) if self._least_height(speed) <= height else (low, speed)
        # A long dive soon forgets its start, so only its end is flown.
        fastest = max(stop.speed_limit for stop in self.stops)
        speed = min(low + 8 * self.stops[0].braking * horizon, fastest)
        now, step = (
            max(self._least_height(speed), height),
            max(self.assumed.config.period, horizon / 8),
        )
        if now > (top := max(10 * height - 9 * resting, height + 10 * standoff)):
            now, speed = top, 0.0
        for _ in range(2000):
            slowing = min(self._slowing(stop, now, speed, step) for stop in self._tried(speed))
            later = speed - max(slowing, -thrust) * step
            if (fallen := (speed + later) * step / 2) >= now - height:
                return max(speed + (later - speed) * (now - height) / (fallen or 1.0), 0.0)
            now, speed = now - fallen, later
        return 0.0

    def _tried(self, speed: float) -> list[Stop]:
        """Braking, and the keep-out that leaves most margin."""
        planes = sorted(
            (stop for stop in self.stops if stop.plane is not None),
            key=lambda stop: (
                self._kept(stop, 0.0) + stopping_length(speed + stop.hurry, stop.braking, 0)
            ),
        )
        return [stop for stop in self.stops if stop.plane is None] + planes[:1]

    def _kept(self, stop: Stop, speed: float) -> float:
        return kept_at(self.spacing, speed, 0.0) if stop.plane is None else stop.plane

    def _braking(self, stop: Stop, speed: float) -> float:
        spin = self.assumed.spin * (stop.plane is None)
        return braking_at(stop.braking, spin, min(abs(speed), stop.speed_limit))

    def _least_height(self, speed: float) -> float:
        hold = self.spacing.horizon / 2
        return min(
            self._kept(stop, speed)
            + stopping_length(speed + stop.hurry, self._braking(stop, speed), hold)
            if speed <= stop.speed_limit
            else math.inf
            for stop in self.stops
        )

    def _slowing(self, stop: Stop, height: float, speed: float, step: float) -> float:
        """What the constraints of this stop demand, m/s²."""
        horizon, decay, braking = (
            self.spacing.horizon,
            self.spacing.decay,
            self._braking(stop, speed),
        )
        gap = height - self._kept(stop, speed)
        slowing = least_acceleration(gap, speed + stop.hurry, braking, horizon, decay)
        if (
            stop.plane is None
            and speed**2 > 2 * braking * SHORT_LINE * self.assumed.config.standoff
        ):
            gap -= stopping_length(speed, braking, horizon / 2)  # the line's end is watched too
            slowing = max(slowing, (speed - gap * decay / horizon) / (horizon + speed / braking))
        return max(slowing + stop.push, (speed - stop.speed_limit) / step)
