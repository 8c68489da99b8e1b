"""A certificate, as the kernels keep it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.model.constants import Constants, Site
from cbf_safety_filter.safety.model.packing import Triple

MAX_LEGS = 144
NO_REFERENCE = -1  # in place of a tube: the certificate has no legs, and rests on the estimate
SEALED = 1 << 10  # in place of the last leg's tube: nothing more can be added
OPEN, HOVER, PLANE, ESCAPE = range(4)  # the terminal sets. A draft has none yet.
# What the backup policy is doing: on a leg, and then in its terminal set.
COASTING, STOPPING, WAITING, CLIMBING, BURNING, GONE, HOVERING, ASIDE = range(8)
# Whose errors a command has: nobody's, braking's tube's, those at any speed, or the funnel's.
UNCERTIFIED, SLOW, FAST, IN_FUNNEL = range(4)


@dataclass
class Leg:
    """A piece of the reference, at a constant acceleration."""

    acceleration: Triple  # m/s²
    periods: float  # left to fly. A wait lasts until it is ended.
    price: float  # m/s, the most that one of them costs
    tube: int  # its place in the constants' tubes
    stage: int


@dataclass
class Point:
    """A state of the reference."""

    position: Triple  # m
    velocity: Triple  # m/s
    clock: float  # the number of the command that begins there


@dataclass
class Launch:
    """Where the drift of an escape in orbit begins: after the legs, or else at the estimate."""

    position: Triple  # m
    velocity: Triple  # m/s
    position_error: float  # m
    velocity_error: float  # m/s
    command: Triple  # m/s², in the frame
    hold: float  # s, of that command: a period, or no time
    burn: Triple  # m/s², the thrust that follows
    duration: float  # s, of that


@dataclass
class Certificate:
    proved: bool
    command: Triple  # m/s², in the craft's axes: the one that ends at ``start``
    regime: int  # whose errors that has
    start: Point  # where the backup policy takes over
    end: Point  # where its legs run out
    in_funnel: bool  # whether the tubes are a landing site's
    may_touch: bool  # whether more of the path may be in its funnel: none returns once it has left
    tube: int  # that of the last leg
    speed_error: float  # m/s, in a funnel: at most how far the true velocity is from the reference
    leg: int  # the next to fly
    count: int  # legs in use
    cleared: int  # how many of them are known to be clear,
    frontier: Point  # and where those end
    outside: bool  # whether that is known not to be in the body
    margin: float  # m, at most what the cleared legs leave outside the standoff
    terminal: int
    stop: Triple  # m, where a hover comes to rest; or else the legs' end
    apart: int  # from how many other craft a hover is proved to be
    normal: Triple  # of a plane, or an escape's thrust, in the frame as it will be at ``end``
    keep_out: int  # of a plane, as a place in the constants' far bounds
    burn: float  # periods of an escape's thrust. Once they are flown it counts on, below zero.
    lasting: float  # periods for which its promise outlasts that thrust
    legs_cost: float  # m/s, the sum of the prices of the legs that are left
    cost: float  # m/s, of an escape: that, and the burn
    launch: Launch
    hint: Triple  # for the next proposal. Anyone may write it, as nothing here reads it.
    legs: Annotated[Sequence[Leg], Leg, MAX_LEGS]


@kernel
def constants_for(c: Constants, s: Site, certificate: Certificate) -> Constants:
    """Those of its tubes."""
    return s.constants if certificate.in_funnel else c


@kernel
def discard(certificate: Certificate) -> None:
    """So that no check can prove it again, until it is begun anew."""
    certificate.proved, certificate.terminal, certificate.tube = False, OPEN, SEALED


@kernel
def stage_of(certificate: Certificate) -> int:
    """Of its next period. -1 if it is not proved."""
    if not certificate.proved:
        return -1
    if certificate.leg < certificate.count:
        return certificate.legs[certificate.leg].stage
    if certificate.terminal == ESCAPE:
        return BURNING if certificate.burn > 0.0 else GONE
    return HOVERING if certificate.terminal == HOVER else ASIDE


@kernel
def tube_now(certificate: Certificate) -> int:
    """That of its next period, or ``NO_REFERENCE``."""
    if certificate.leg < certificate.count:
        return certificate.legs[certificate.leg].tube
    return 0 if certificate.terminal == HOVER else NO_REFERENCE


@kernel
def is_departure(c: Constants, certificate: Certificate) -> bool:
    """Whether it leaves the body for as long as a departure must."""
    escapes = certificate.proved and certificate.terminal == ESCAPE
    return escapes and certificate.lasting >= c.prices.lasting


@kernel
def is_braking(certificate: Certificate) -> bool:
    """Whether it brakes along a line that keeps the standoff."""
    return stage_of(certificate) == HOVERING and not certificate.in_funnel


@kernel
def is_landing(certificate: Certificate) -> bool:
    """Whether it brakes along a line in the funnel."""
    return stage_of(certificate) == HOVERING and certificate.in_funnel
