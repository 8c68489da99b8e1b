"""The commands that are already sent. New settings cannot change them, so they must bear them.

Each row of the ring ``sent`` is a command in the body-fixed frame, the estimate that it was due at,
the regime of the certificate that it had, and the command in the craft's axes.
"""

import math

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.vectors import Vector, along, load, norm
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.funnel import height_of, inside_by
from cbf_safety_filter.safety.certificate.records import IN_FUNNEL, SLOW, UNCERTIFIED
from cbf_safety_filter.safety.model.bounds.tide import tide_near
from cbf_safety_filter.safety.model.constants import Constants, Site
from cbf_safety_filter.safety.model.dynamics import drift_at, held_for, inertial_velocity
from cbf_safety_filter.safety.model.scene import Scene, Search, gap_to

COLUMNS, REGIME = 13, 9  # of a row, and the one that holds its regime


@kernel
def are_clear(
    c: Constants,
    s: Site,
    scene: Scene,
    search: Search,
    sent: Array,
    clock: int,
    count: int,
    unlocated: bool,
) -> bool:
    """Of the last ``count`` commands. ``scene`` is as it was for the last.

    If the craft is ``unlocated`` in it, they may be on either side of its plates.
    """
    for back in range(count):
        row = sent[(clock - 1 - back) % len(sent)]
        then = Scene(*scene[:4], scene.angle - c.sweep * back * c.period)
        if row[REGIME] != UNCERTIFIED and (unlocated or not _is_clear(c, s, then, search, row)):
            return False
    return True


@kernel
def stray_from(
    c: Constants, position: Vector, velocity: Vector, thrust: float, time: float
) -> float:
    """How much nearer than an estimate the craft can come to a plate in ``time``, at any speed."""
    far, k, push = c.far, c.drifting, thrust + c.far.anywhere
    speed = norm(inertial_velocity(c.spin, position, velocity)) + far.velocity_noise
    reported = norm(position), norm(velocity) + k.velocity_error, k.position_error
    tide, slip = tide_near(c.tide, *reported, c.thrust.outer + far.anywhere)
    speed += abs(c.spin) * c.radius + slip * k.lag + (push + tide) * time / 2
    return far.position_noise + slip * k.lag**2 / 2 + speed * time


@kernel
def _is_clear(c: Constants, s: Site, scene: Scene, search: Search, row: Array) -> bool:
    """Whether the craft keeps the promise through this command's period, under ``c``."""
    thrust, period, regime = load(row), c.period, int(row[REGIME])
    start, velocity = (row[3], row[4], row[5]), (row[6], row[7], row[8])
    tube = s.constants.tube if regime == IN_FUNNEL else c.tube
    net = along(thrust, drift_at(c, scene, start, velocity), 1.0)
    end, end_velocity = held_for(start, velocity, net, period)
    hull = start, along(start, velocity, period / 2), end
    faster = tube.velocity_noise + tube.disturbance * period
    stray = tube.position_noise + (tube.velocity_noise + faster) * period / 2
    limit = s.constants.speed_limit if regime == IN_FUNNEL else c.speed_limit
    slow = norm(velocity) <= limit + 2 * tube.slide + tube.velocity_noise
    if regime == IN_FUNNEL:
        spare = tube.radius - stray
        inside = min(inside_by(s, start), inside_by(s, hull[1]), inside_by(s, end)) + spare >= 0.0
        high = min(height_of(s, start), height_of(s, hull[1]), height_of(s, end)) + spare > s.level
        gentle = max(norm(velocity), norm(end_velocity)) + faster <= s.contact
        return slow and inside and (high or gentle)
    if not (regime == SLOW and slow and tube.radius > 0.0):  # then that tube's errors do not apply
        hull, stray = (start, start, start), stray_from(c, start, velocity, norm(thrust), period)
    return gap_to(scene, search, hull, c.standoff + stray, math.inf, False)[0] < 0 <= search.work
