"""The legs of a climb along a straight ray. They are added to ``m.trial``."""

import math

from cbf_safety_filter.body.vectors import ZERO, Vector, dot, load, norm, scale, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.check import RAY, Effort, clear_legs, survey
from cbf_safety_filter.safety.certificate.funnel import height_of, inside_by, off_axis, way_out
from cbf_safety_filter.safety.certificate.legs import add_leg, whole
from cbf_safety_filter.safety.certificate.records import constants_for
from cbf_safety_filter.safety.certificate.terminal import beyond, escape_speed
from cbf_safety_filter.safety.model.constants import Constants, Site
from cbf_safety_filter.safety.model.scene import Scene
from cbf_safety_filter.safety.propose.workspace import Workspace

_SLOWEST = 0.05  # of the speed that the ray's length allows, so that a climb ends in good time
_ABOVE = 2.0  # times the clearance that a path needs: how far a craft in orbit climbs to burn
_WITHIN = 1 - 1e-9  # of a limit on speed, so that rounding does not break it


@kernel
def add_ray(
    c: Constants, s: Site, scene: Scene, m: Workspace, direction: Vector, normal: Vector
) -> bool:
    """To beyond the plane of this ``normal``. The reference must not move across ``direction``."""
    k, end, rise = constants_for(c, s, m.trial), m.trial.end, dot(direction, normal)
    if not (rise > 0.1 and _add_crawl(c, s, scene, m, direction)):
        return False
    speed, (height, outward) = norm(load(end.velocity)), beyond(c, load(end.position), ZERO, normal)
    height -= k.tube.radius
    outward -= 2 * k.tube.slide + abs(c.spin) * k.tube.radius
    stop = min(outward, 0.0) ** 2 / (c.thrust.inner - c.far.disturbances[0])
    way = max(1.01 * c.far.distances[0] + stop - height, 0.0) / rise
    if c.tide.rate > 0.0:  # the burn needs no plane, only space for its errors
        way = _ABOVE * k.path_standoff + (s.level if m.trial.in_funnel else 0.0)
    # Speed costs the same here as in the burn, and shortens the time for which weight is held.
    fastest = math.sqrt(speed**2 + 2 * k.authority * way)
    thrifty = math.sqrt((1 - k.authority / c.thrust.inner) * k.authority * way)
    top = max((escape_speed(c, c.far.distances[0]) - outward) / rise, thrifty, _SLOWEST * fastest)
    return _add_run(c, s, scene, m, direction, min(top, fastest), way)


@kernel
def add_hop(c: Constants, s: Site, scene: Scene, m: Workspace, goal: Vector) -> bool:
    """From rest to rest, a little past ``goal``."""
    k, end = constants_for(c, s, m.trial), m.trial.end
    direction = unit(sub(goal, load(end.position)))
    if not _add_crawl(c, s, scene, m, direction):
        return False
    way = max(dot(sub(goal, load(end.position)), direction), 0.0)
    runs = _add_run(c, s, scene, m, direction, math.sqrt(k.authority * way / 2), way)
    return runs and _add_speeding(c, s, scene, m, direction, 0.0)


@kernel
def clear_ray(c: Constants, s: Site, scene: Scene, m: Workspace) -> bool:
    """One search of the whole ray serves all its legs."""
    k, trial = constants_for(c, s, m.trial), m.trial
    start, end = load(trial.frontier.position), load(trial.end.position)
    if trial.in_funnel and inside_by(s, start) >= -1e-12 * c.radius:
        start = way_out(s, start, end)
    wanted, effort = k.path_standoff, Effort(0.0, k.path_standoff, False)
    gap = survey(c, scene, m.scratch, RAY, (start, start, end), wanted, effort)[1]
    return gap >= wanted and clear_legs(c, s, scene, m.scratch, effort, trial)


@kernel
def _add_crawl(c: Constants, s: Site, scene: Scene, m: Workspace, direction: Vector) -> bool:
    """Where a ray from a funnel could meet the ground: slowly enough to touch."""
    k, trial = s.constants, m.trial
    rise, depth = dot(direction, load(s.axis)), s.level - height_of(s, load(trial.end.position))
    rises = off_axis(s, scale(direction, k.speed_limit)) <= s.rising
    if not trial.in_funnel or rises or depth < 0.0 <= rise:
        return True
    slow = _WITHIN * min(s.contact - s.speed_error, k.speed_limit)
    if not (rise > 0.0 and slow > 0.0 and _add_speeding(c, s, scene, m, direction, slow)):
        return False
    return add_leg(c, s, scene, ZERO, whole(depth / (rise * slow * c.period)) + 1.0, True, trial)


@kernel
def _add_run(
    c: Constants, s: Site, scene: Scene, m: Workspace, direction: Vector, top: float, way: float
) -> bool:
    """Speed up to ``top``, and go on at that until ``way`` is covered."""
    end, start = m.trial.end, load(m.trial.end.position)
    top = min(top, _WITHIN * constants_for(c, s, m.trial).speed_limit)
    top = max(top, norm(load(end.velocity)))
    if not _add_speeding(c, s, scene, m, direction, top):
        return False
    way -= norm(sub(load(end.position), start))
    return way <= 0.0 or add_leg(c, s, scene, ZERO, whole(way / (top * c.period)), True, m.trial)


@kernel
def _add_speeding(
    c: Constants, s: Site, scene: Scene, m: Workspace, direction: Vector, top: float
) -> bool:
    """To the speed ``top``, up or down."""
    k, speed = constants_for(c, s, m.trial), norm(load(m.trial.end.velocity))
    if top == speed:
        return True
    coriolis = 2 * abs(c.spin) * math.hypot(direction[0], direction[1]) * max(top, speed)
    periods = whole(abs(top - speed) / (math.sqrt(k.authority**2 - coriolis**2) * c.period))
    net = scale(direction, (top - speed) / (periods * c.period))
    return add_leg(c, s, scene, net, periods, True, m.trial)
