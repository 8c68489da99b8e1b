"""Laying a departure's route. Each function checks the premises of what it adds.

A route whose ``cost`` is infinite has failed one. Any direction and any normal are sound.
"""

import math
from dataclasses import dataclass

from cbf_safety_filter.body.vectors import (
    ZERO,
    Vector,
    along,
    dot,
    load,
    norm,
    scale,
    store,
    sub,
    unit,
)
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.backup import escape
from cbf_safety_filter.safety.backup.certificate import Coast
from cbf_safety_filter.safety.backup.departure import CLIMBING, COASTING, STOPPING, WAITING, Route
from cbf_safety_filter.safety.backup.escape import Tariff, price_within, whole
from cbf_safety_filter.safety.backup.funnel import height_of, off_axis, room_at
from cbf_safety_filter.safety.constants import Constants, Site
from cbf_safety_filter.safety.motion import braking_for, drift_at, held_for, is_within
from cbf_safety_filter.safety.packing import Triple
from cbf_safety_filter.safety.scene import Scene, Search, gap_to

State = tuple[Vector, Vector]  # of the reference
_REUSE = 0.25  # standoffs that a search looks beyond what it must, so that the next can be skipped
_SLOWEST = 0.05  # of the speed that the ray's length allows, so that a climb ends in good time


@dataclass
class ClearedRay:
    """The last one that was searched."""

    start: Triple  # m
    end: Triple  # m
    gap: float  # m, at most its distance from the surface


@kernel
def begin(k: Constants, in_site: bool, position: Vector, velocity: Vector, out: Route) -> None:
    """From a reference whose tube holds the truth. ``k`` is the constants of that tube."""
    out.leg, out.count, out.cost, out.burn = 0, 0, 0.0, 0.0
    out.tube, out.in_site = k.tube, in_site
    store(out.position, position)
    store(out.velocity, velocity)


@kernel
def add_coast(c: Constants, scene: Scene, tariff: Tariff, coast: Coast, out: Route) -> State:
    """What is left of a certified coast, as the route's first legs."""
    position, velocity = load(out.position), load(out.velocity)
    for index in range(coast.leg, coast.count):
        leg = coast.legs[index]
        net, time = load(leg.acceleration), leg.periods * c.period
        middle, middle_velocity = held_for(position, velocity, net, time / 2)
        sped = norm(net) * time / 2
        moved = (norm(middle_velocity) + sped / 2) * time / 2
        thrust = norm(sub(net, drift_at(c, scene, middle, middle_velocity)))
        thrust += c.slope * moved + 2 * abs(c.spin) * sped
        price = price_within(c, tariff, thrust + c.thrust.inner - c.tubes[leg.tube].spare)
        _add(COASTING, net, float(leg.periods), price, out)
        out.legs[out.count - 1].tube = leg.tube
        position, velocity = held_for(position, velocity, net, time)
    return position, velocity


@kernel
def add_stop(
    k: Constants, tariff: Tariff, position: Vector, velocity: Vector, out: Route
) -> Vector:
    """Along a certified braking line, at its first deceleration, so to its very end. Then wait."""
    speed, heading, period = norm(velocity), unit(velocity), k.period
    braking = braking_for(k, speed)
    full = max(whole(speed / (braking * period)) - 1.0, 0.0)
    last = speed - full * braking * period
    _add(STOPPING, scale(heading, -braking), full, price_within(k, tariff, math.inf), out)
    price = _price(k, tariff, last / period, 2 * abs(k.spin) * last)
    _add(STOPPING, scale(heading, -last / period), 1.0 if last > 0.0 else 0.0, price, out)
    _add(WAITING, ZERO, 1.0, 0.0, out)
    return along(position, heading, (speed + last) / 2 * full * period + last * period / 2)


@kernel
def add_ray(
    k: Constants,
    s: Site,
    tariff: Tariff,
    start: Vector,
    speed: float,
    direction: Vector,
    normal: Vector,
    out: Route,
) -> Vector:
    """From ``speed`` along ``direction`` to beyond the plane, and the burn. Returns the ray's end.

    It is ``is_clear`` that checks the ray against the plates.
    """
    rise = dot(direction, normal)
    store(out.direction, direction)
    if not (rise > 0.1 and abs(dot(direction, direction) - 1.0) < 1e-9 and speed <= k.speed_limit):
        out.cost = math.inf
        return start
    position, speed = _add_crawl(k, s, tariff, start, speed, direction, out)

    height, outward = escape.of_reference(k, k.tube, position, ZERO, normal)
    stop = min(outward, 0.0) ** 2 / (k.thrust.inner - k.far.disturbances[0])
    way = max(1.01 * k.far.distances[0] + stop - height, 0.0) / rise
    # Speed costs the same here as in the burn, and shortens the time for which weight is held.
    fastest = math.sqrt(speed**2 + 2 * k.authority * way)
    thrifty = math.sqrt((1 - k.authority / k.thrust.inner) * k.authority * way)
    top = (escape.escape_speed(k, tariff, k.far.distances[0]) - outward) / rise
    top = max(min(max(top, thrifty, _SLOWEST * fastest), fastest, k.speed_limit), speed)
    end = _add_run(k, tariff, position, speed, top, direction, way, out)
    height, outward = escape.of_reference(k, k.tube, end, scale(direction, top), normal)
    add_burn(k, tariff, normal, height, outward, out)
    if not (is_within(k.reach, start) and is_within(k.reach, end)):
        out.cost = math.inf
    return end


@kernel
def add_hop(
    k: Constants, s: Site, tariff: Tariff, start: Vector, goal: Vector, out: Route
) -> Vector:
    """A ray from rest to rest, a little past ``goal``. Returns its end, for ``is_clear``."""
    direction = unit(sub(goal, start))
    position, speed = _add_crawl(k, s, tariff, start, 0.0, direction, out)
    way = max(dot(sub(goal, position), direction), 0.0)
    top = max(min(math.sqrt(k.authority * way / 2), k.speed_limit), speed)
    position = _add_run(k, tariff, position, speed, top, direction, way, out)
    end = _add_speeding(k, tariff, position, top, 0.0, direction, out)
    if not (is_within(k.reach, start) and is_within(k.reach, end)):
        out.cost = math.inf
    return end


@kernel
def add_burn(
    c: Constants, tariff: Tariff, normal: Vector, height: float, speed: float, out: Route
) -> None:
    """For a craft that has at least this height and speed when the legs have run out."""
    out.burn = escape.burn_periods(c, tariff, height, speed)
    out.cost += out.burn * price_within(c, tariff, c.thrust.inner)
    store(out.normal, normal)


@kernel
def is_clear(
    k: Constants,
    s: Site,
    scene: Scene,
    search: Search,
    cleared: ClearedRay,
    in_site: bool,
    start: Vector,
    end: Vector,
) -> bool:
    """Whether a ray's tube keeps the standoff, wherever it is not in the funnel."""
    if in_site and room_at(s, start) >= -1e-12 * k.radius:
        share, way = 1.0, sub(end, start)
        for wall in range(len(s.walls)):
            inward = load(s.walls[wall])
            if dot(inward, way) < 0.0:
                share = min(share, (dot(inward, start) + s.walls[wall, 3]) / -dot(inward, way))
        start = along(start, way, max(share, 0.0))
    wanted = k.standoff + k.tube.radius + 5e-10 * (k.radius + k.standoff)
    moved = max(norm(sub(start, load(cleared.start))), norm(sub(end, load(cleared.end))))
    if cleared.gap - moved >= wanted:
        return True
    enough = wanted + _REUSE * k.standoff
    gap = gap_to(scene, search, (start, start, end), enough, 0.999 * wanted, False)[1]
    if not (gap >= wanted and search.work >= 0):
        return False
    store(cleared.start, start)
    store(cleared.end, end)
    cleared.gap = min(gap, enough)
    return True


@kernel
def _add_crawl(
    k: Constants,
    s: Site,
    tariff: Tariff,
    start: Vector,
    speed: float,
    direction: Vector,
    out: Route,
) -> tuple[Vector, float]:
    """Where a ray from a funnel could meet the ground: slowly enough to touch."""
    rise, depth = dot(direction, load(s.axis)), s.level - height_of(s, start)
    slow = min(s.contact - s.speed_error, k.speed_limit)
    rises = off_axis(s, scale(direction, k.speed_limit)) <= s.rising
    if not out.in_site or rises or depth < 0.0 <= rise:
        return start, speed
    if not (rise > 0.0 and slow > 0.0 and speed <= slow):
        out.cost = math.inf
        return start, speed
    position = _add_speeding(k, tariff, start, speed, slow, direction, out)
    periods = whole(depth / (rise * slow * k.period)) + 1.0
    _add(CLIMBING, ZERO, periods, _price(k, tariff, 0.0, 2 * abs(k.spin) * slow), out)
    return along(position, direction, slow * periods * k.period), slow


@kernel
def _add_run(
    k: Constants,
    tariff: Tariff,
    start: Vector,
    speed: float,
    top: float,
    direction: Vector,
    way: float,
    out: Route,
) -> Vector:
    """From ``speed`` to ``top``, and on at that until ``way`` is covered."""
    position = _add_speeding(k, tariff, start, speed, top, direction, out)
    way -= norm(sub(position, start))
    periods = whole(way / (top * k.period)) if way > 0.0 else 0.0
    coriolis = 2 * abs(k.spin) * math.hypot(direction[0], direction[1]) * top
    _add(CLIMBING, ZERO, periods, _price(k, tariff, 0.0, coriolis), out)
    return along(position, direction, top * periods * k.period)


@kernel
def _add_speeding(
    k: Constants,
    tariff: Tariff,
    start: Vector,
    speed: float,
    top: float,
    direction: Vector,
    out: Route,
) -> Vector:
    """From ``speed`` to ``top``, up or down. Both are within the speed limit."""
    if not abs(top - speed) > 0.0:
        return start
    coriolis = 2 * abs(k.spin) * math.hypot(direction[0], direction[1]) * max(top, speed)
    periods = whole(abs(top - speed) / (math.sqrt(k.authority**2 - coriolis**2) * k.period))
    net = (top - speed) / (periods * k.period)
    _add(CLIMBING, scale(direction, net), periods, _price(k, tariff, net, coriolis), out)
    return along(start, direction, (speed + top) / 2 * periods * k.period)


@kernel
def _price(k: Constants, tariff: Tariff, net: float, coriolis: float) -> float:
    """On a straight line. U - A holds the weight and keeps the tube."""
    return price_within(k, tariff, k.thrust.inner - k.authority + math.hypot(net, coriolis))


@kernel
def _add(stage: int, acceleration: Vector, periods: float, price: float, out: Route) -> None:
    if periods != 0.0:
        leg = out.legs[out.count]
        leg.stage, leg.periods, leg.price = stage, periods, price
        store(leg.acceleration, acceleration)
        out.count, out.cost = out.count + 1, out.cost + periods * price
