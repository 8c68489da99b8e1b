"""The judge of a body and its moon. A path is measured against each in that one's own frame."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.moon import moon_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.sim.judge import TOLERANCE, Judge
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.true_moon import TrueMoon
from cbf_safety_filter.sim.vectors import norm

if TYPE_CHECKING:
    from cbf_safety_filter.safety.model.landing.site import Funnel


class BinaryJudge(Judge):
    """What is asked of a path, or at a time, counts both bodies. The rest counts the body alone.

    Attributes:
        of_moon: the judge of the moon alone, in its own frame.
    """

    def __init__(self, shape: Shape, moon: TrueMoon) -> None:
        super().__init__(shape)
        self.moon, self.of_moon = moon, Judge(moon.moon.shape)

    def ground_at(self, position: Array, time: float) -> tuple[float, Array, bool]:
        place = self.moon.place(position, time)
        # A body whose bounding sphere is beyond the other's surface need not be searched.
        moon_bound = norm(place) - self.of_moon.shape.radius
        body_bound = norm(position) - self.shape.radius
        body = self.downward(position) if body_bound <= moon_bound else None
        if body is None or body[0] > moon_bound:
            distance, down = self.of_moon.downward(place)
            if body is None and distance > body_bound:
                body = self.downward(position)
            if body is None or distance < body[0]:
                return max(distance - self.radius, 0.0), self.moon.turned(down, time), True
        return max(body[0] - self.radius, 0.0), body[1], False

    def inside_at(self, position: Array, time: float) -> bool:
        return self.inside(position) or self.of_moon.inside(self.moon.place(position, time))

    def distance_at(self, positions: ArrayLike, times: ArrayLike) -> Array:
        return np.minimum(super().distance_at(positions, times), self.from_moon(positions, times))

    def from_moon(self, positions: ArrayLike, times: ArrayLike) -> Array:
        """As ``distance_at``, to the moon alone."""
        points = np.asarray(positions, dtype=np.float64).reshape(-1, 3)
        rows = np.zeros((len(points), 7))
        rows[:, 0], rows[:, 1:4] = times, points
        return self.of_moon.of_ball(self.radius).distance_at(self.moon.to_moon(rows)[:, 1:4], times)

    def _refined(
        self,
        knots: Array,
        threshold: float,
        each: bool,
        outside: "Funnel | None" = None,
        tolerance: float = TOLERANCE,
    ) -> Array:
        """A funnel excuses a path only from the body that it stands on."""
        own, other = (None, outside) if outside and outside.on_moon else (outside, None)
        body = super()._refined(knots, threshold, each, own, tolerance)
        of_moon = self.of_moon.of_ball(self.radius)
        moon = of_moon._refined(self.moon.to_moon(knots), threshold, each, other, tolerance)
        return np.minimum(body, moon)


def judge_of(shape: Shape, spin_rate: float) -> Judge:
    """Of all in ``shape``, with any moon where its circle puts it."""
    moon = moon_of(shape)
    return Judge(shape) if moon is None else BinaryJudge(shape, TrueMoon(moon, spin_rate))


def with_moon_track(log: FlightLog, judge: Judge) -> FlightLog:
    """The log with the track of the judge's moon, if there is one."""
    if not isinstance(judge, BinaryJudge):
        return log
    poses, clearance = judge.moon.poses(log.time), judge.from_moon(log.position, log.time)
    return replace(
        log, moon_position=poses[:, :3], moon_attitude=poses[:, 3:], moon_clearance=clearance
    )
