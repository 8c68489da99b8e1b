"""Velocity from positions alone, as motion capture gives them.

With positions within e and acceleration within a, the mean velocity over the last h seconds is
within 2e/h + ah/2 of the present one. That needs no knowledge of the thrust, so it also holds
between a valve's pulses, and for other craft.
"""

import math
from collections import deque

from cbf_safety_filter.body.vectors import scale, sub
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision import frames
from cbf_safety_filter.supervision.jumps import is_jump, reach
from cbf_safety_filter.supervision.messages import SECOND, SIGMAS, State

_UNEVEN = 1.25  # poses do not come on the ticks' beat, so a window may be so much longer or shorter
_MOST = 1000


class Poses:
    """``acceleration`` is the most that the craft can have, m/s².

    Attributes:
        bound: on the velocity's error, for poses that come often enough, m/s.
    """

    def __init__(self, parameters: Parameters, acceleration: float) -> None:
        self._parameters, self._acceleration = parameters, acceleration
        periods = 2 * math.sqrt(parameters.position_error / acceleration) / parameters.period
        self._window = max(round(periods), 1) * parameters.period
        self.bound = max(self._error(self._window * _UNEVEN**power) for power in (-1, 1))
        self._recent: deque[tuple[int, State]] = deque(maxlen=_MOST)
        self._velocity: frames.Vector | None = None

    def as_odometry(self, pose: State, time: int) -> State | None:
        """None for the first pose, and for the first after a jump."""
        p, recent = self._parameters, self._recent
        if recent and not self._follows(*recent[-1], pose, time):
            recent.clear()
            self._velocity = None
        while (
            len(recent) > 1 and (time - (recent[0][0] + recent[1][0]) / 2) > self._window * SECOND
        ):
            recent.popleft()
        recent.append((time, pose))
        if len(recent) == 1:
            return None
        span, old = (time - recent[0][0]) / SECOND, recent[0][1]
        velocity = self._velocity = scale(sub(pose.position, old.position), 1 / span)
        attitude = frames.normalised(pose.orientation)
        turn = frames.turn_between(frames.normalised(old.orientation), attitude)
        sure = max(1 - 2 * p.attitude_error / (math.hypot(*turn) or 1.0), 0.0)
        rate = scale(turn, sure / span)
        if p.twist_frame == "child":
            velocity = frames.unrotate(attitude, velocity)
        else:
            rate = frames.rotate(attitude, rate)
        sigmas = 0.0, max(self._error(span), self.bound) / SIGMAS, 0.0
        return pose._replace(linear=velocity, angular=rate, sigmas=sigmas, plane_sigmas=sigmas)

    def _error(self, span: float) -> float:
        return 2 * self._parameters.position_error / span + self._acceleration * span / 2

    def _follows(self, then: int, old: State, pose: State, time: int) -> bool:
        p, span = self._parameters, (time - then) / SECOND
        if not (
            0 < span <= max(p.state_timeout, 2 * self._window) and old.frame_id == pose.frame_id
        ):
            return False
        if self._velocity is None:
            return True
        miss = math.dist(sub(pose.position, old.position), scale(self._velocity, span))
        allowed = reach(span, p.position_error, 2 * self.bound, self._acceleration)
        return not is_jump(miss, allowed, p.standoff)
