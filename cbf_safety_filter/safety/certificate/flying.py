"""Flying a certificate: whether the state is where it promised, and its next command."""

import math

from cbf_safety_filter.body.vectors import ZERO, Vector, along, load, norm, scale, store, sub
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.check import Scratch
from cbf_safety_filter.safety.certificate.drift import is_on, start_at
from cbf_safety_filter.safety.certificate.estimate import Estimate, to_craft
from cbf_safety_filter.safety.certificate.funnel import inside_by
from cbf_safety_filter.safety.certificate.legs import move, note_command, price_within
from cbf_safety_filter.safety.certificate.records import (
    ASIDE,
    ESCAPE,
    GONE,
    HOVER,
    HOVERING,
    NO_REFERENCE,
    SEALED,
    STOPPING,
    WAITING,
    Certificate,
    constants_for,
    discard,
    is_braking,
    is_landing,
    stage_of,
    tube_now,
)
from cbf_safety_filter.safety.certificate.reference import unforced
from cbf_safety_filter.safety.certificate.terminal import (
    beyond,
    braking_beyond,
    braking_law,
    burn_periods,
    drift_of,
    escape_speed,
    stop_from,
)
from cbf_safety_filter.safety.model.constants import Constants, Site
from cbf_safety_filter.safety.model.dynamics import seen_later
from cbf_safety_filter.safety.model.scene import Scene
from cbf_safety_filter.safety.model.stopping import stopping_length
from cbf_safety_filter.safety.model.thrust_set import fuel_rate, nearest


@kernel
def holds(
    c: Constants,
    s: Site,
    scene: Scene,
    scratch: Scratch,
    now: Estimate,
    held: Certificate,
    measured: bool,
) -> bool:
    """Whether the state, at its most hopeful, is where the certificate promised.

    Only a ``measured`` state can tell that an escape is too slow, or off its drift.
    """
    stage, index = stage_of(held), tube_now(held)
    if not (held.proved and held.start.clock == now.clock):
        return False
    if index != NO_REFERENCE:
        tube = constants_for(c, s, held).tubes[index].tube
        error = sub(load(now.position), load(held.start.position))
        slide = along(sub(load(now.velocity), load(held.start.velocity)), error, tube.closing_rate)
        slide_noise = tube.velocity_noise + tube.closing_rate * tube.position_noise
        near = norm(error) <= tube.radius + tube.position_noise
        return near and norm(slide) <= tube.slide + slide_noise
    if c.tide.rate > 0.0:
        start, thrusts = drift_of(held)
        time = thrusts.hold + thrusts.duration - held.burn * c.period
        return not measured or is_on(
            c, scene, scratch.drift, start, thrusts, time, start_at(c, now)
        )
    height, speed = beyond(c, load(now.position), load(now.velocity), load(held.normal))
    height, speed = height + c.far.position_noise, speed + c.far.velocity_noise
    if stage == ASIDE:
        length = stopping_length(-speed, braking_beyond(c, held.keep_out), 0.0)
        return height - c.far.distances[held.keep_out] >= length
    leaves = speed + 2 * c.prices.margin >= escape_speed(c, height + 2 * c.prices.offset)
    leaves = leaves or (stage != GONE and burn_periods(c, height, speed) < math.inf)
    return height >= c.standoff and (leaves or not measured)


@kernel
def follows(c: Constants, certificate: Certificate, command: Vector, clock: int) -> bool:
    """Whether it is proved for what comes after the command of this number."""
    same = norm(sub(load(certificate.command), command)) <= 1e-10 * c.thrust.inner
    return certificate.proved and certificate.start.clock == clock + 1 and same


@kernel
def needs_site(s: Site, held: Certificate) -> bool:
    """Whether what is left of it may come within the standoff, in the site's funnel."""
    if not (held.proved and held.in_funnel and tube_now(held) != NO_REFERENCE):
        return False
    return (
        is_landing(held) or inside_by(s, load(held.start.position)) >= -1e-12 * s.constants.radius
    )


@kernel
def advance(c: Constants, s: Site, now: Estimate, held: Certificate) -> None:
    """Make the certificate's own next command its ``command``, and move on by that period.

    It needs no search and no solver. One that is not proved from now on is discarded.
    """
    if not (held.proved and held.start.clock == now.clock):
        discard(held)
        return
    k, stage, tube = constants_for(c, s, held), stage_of(held), tube_now(held)
    position, velocity = load(held.start.position), load(held.start.velocity)
    held.apart = held.apart if is_braking(held) and now.others.anchored else 0
    if tube == NO_REFERENCE:
        thrust = ZERO if stage == GONE else scale(load(held.normal), c.thrust.inner)
        held.margin = 0.0
        _pass_time(c, held, 1.0)
    else:
        net = braking_law(k, velocity) if stage == HOVERING else _next_period(held)
        thrust = sub(net, unforced(k, now, position, velocity))
        move(k, held.start, net, 1.0)
        if stage_of(held) == WAITING:  # so that no rounding adds up
            store(held.start.velocity, ZERO)
        if stage == HOVERING:
            _hover(k, held)
    if held.terminal == ESCAPE:
        held.cost = held.legs_cost + max(held.burn, 0.0) * price_within(c, math.inf)
    command = nearest(c.thrust, to_craft(now, thrust))
    note_command(k, s, held, command, position, tube, s.speed_growth)


@kernel
def drift_on(c: Constants, now: Estimate, held: Certificate) -> None:
    """Bring an escape that has ended up to now. Zero thrust is its own command, whoever sent it."""
    if stage_of(held) == GONE and held.start.clock <= now.clock:
        _pass_time(c, held, now.clock - held.start.clock)
        held.proved = held.proved and held.burn > -held.lasting


@kernel
def end_wait(held: Certificate) -> None:
    while stage_of(held) == WAITING:
        held.leg += 1


@kernel
def cut_to_hover(c: Constants, s: Site, held: Certificate) -> bool:
    """A departure that stops or waits is on a braking line that was cleared. Keep only that."""
    if stage_of(held) != STOPPING and stage_of(held) != WAITING:
        return False
    _hover(constants_for(c, s, held), held)
    return True


@kernel
def price_of(c: Constants, command: Vector) -> float:
    """The most that this command costs, with any torque that a layout allows, m/s."""
    firing = c.prices.thrusters  # the bounds of all that it may ask to fire
    if c.thrust.face_count == 0:
        firing = 0.0
        for axis in range(3):
            if command[axis] != 0.0:
                firing += max(c.thrust.high[axis], -c.thrust.low[axis])
    elif command == ZERO and c.thrust.idle_fuel == 0.0:
        return 0.0
    rate = fuel_rate(c.thrust, command)
    if norm(command) < c.prices.spared:
        rate = max(rate, c.thrust.idle_fuel + c.prices.dearer * norm(command))
    return rate * c.prices.hold + firing * c.prices.rounding


@kernel
def _pass_time(c: Constants, held: Certificate, periods: float) -> None:
    """Periods of a plane's or an escape's own law, which leaves the reference behind."""
    held.start.clock, held.burn = held.start.clock + periods, held.burn - periods
    held.tube = SEALED
    store(held.normal, seen_later(c.spin - c.tide.rate, load(held.normal), periods * c.period))


@kernel
def _next_period(held: Certificate) -> Vector:
    """Take it from the leg, and return its acceleration."""
    leg = held.legs[held.leg]
    if leg.stage != WAITING:
        leg.periods, held.legs_cost = leg.periods - 1.0, max(held.legs_cost - leg.price, 0.0)
        if leg.periods <= 0.0:
            held.leg += 1
    return load(leg.acceleration)


@kernel
def _hover(k: Constants, held: Certificate) -> None:
    """Braking grows as the reference slows, so what is left of the line is part of the old one."""
    held.end = held.frontier = held.start
    held.leg = held.count = held.cleared = held.tube = 0
    held.terminal, held.margin, held.legs_cost = HOVER, k.tube.radius, 0.0
    store(held.stop, stop_from(k, load(held.start.position), load(held.start.velocity)))
