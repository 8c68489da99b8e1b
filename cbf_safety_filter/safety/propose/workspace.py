"""What a step works on in one frame. The kernels call it ``m``."""

from dataclasses import dataclass
from typing import Annotated

from cbf_safety_filter.body.shape import Array, Indices
from cbf_safety_filter.body.vectors import Vector, load, norm, store, sub
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.jit.records import overwrite
from cbf_safety_filter.safety.certificate.check import Scratch
from cbf_safety_filter.safety.certificate.estimate import Estimate
from cbf_safety_filter.safety.certificate.records import Certificate
from cbf_safety_filter.safety.model.config import MAX_OTHERS
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.model.packing import Triple
from cbf_safety_filter.safety.model.thrust_set import nearest

MAX_ROWS = 24
POINTS = 6  # of the braking line, at most, that the constraints watch
CROWD_PLATES = 4  # that recovery heeds beside other craft
_LARGEST_NOMINAL = 1e3  # times the thrust set: keeps the QP well scaled


@dataclass
class Barrier:
    """The gap that braking leaves. It guides the constraints, and no certificate rests on it."""

    near: bool  # whether braking can be certified at this speed and distance
    fast: bool  # whether the constraints look ahead, in place of H'
    value: float  # m, the least -H'; where fast, the margin that the braking line leaves
    kept: float  # m, from the surface, that the constraints keep
    back_off: Triple  # the direction in which braking should back off, or zero
    slot: int  # of the plate that leaves least
    share: float  # where fast, the share of the braking line at which that is nearest
    offset: Triple  # m, and from it to the line there; zero if they touch or are far apart


@dataclass
class Problem:
    """The QP, in the craft's axes."""

    nominal: Triple  # m/s², the command to stay near
    command: Triple  # m/s², the answer to the rows so far
    rows: Annotated[Array, float, (MAX_ROWS, 4)]  # unit normal, and m/s²: normal · command ≥ demand
    slots: Annotated[Indices, int, MAX_ROWS]  # each row's plate, or -1
    count: int  # rows in use
    standoff: float  # m, what the rows keep in this step
    limiting: Annotated[Indices, int, 3]  # slots of the rows that held the last command
    limiting_count: int  # how many of those are real
    solver: int  # the address of the function that solves it,
    frame: int  # and what tells that function which problem this is
    solves: int  # so far, for these rows
    failed: bool  # whether the last gave no answer


@dataclass
class Workspace:
    now: Estimate
    held: Certificate  # of the last step. Proposals only read it,
    departure: Certificate  # and this: the held one that ends in an escape
    trial: Certificate  # the one being proposed
    best: Certificate  # of those that were proved, the nearest to the nominal command
    change: float  # m/s², its distance from that
    braked: bool  # whether it came from falling back
    stem: Certificate  # the legs that the departures being proposed share
    cheapest: Certificate  # of those that were proved
    scratch: Scratch
    barrier: Barrier
    qp: Problem
    aim: Triple  # the normal of the plane that this step tries
    aim_keep_out: int  # and its keep-out
    ahead: Annotated[Array, float, (POINTS + 2, 5)]  # rows that look ahead, in the frame; slots
    watched: Annotated[Indices, int, POINTS]  # the slot that was nearest to each of their points
    planned: Triple  # m/s², the planner's command, while another replaces it
    swerve: Triple  # the way in which a coast was last lifted or bent, or zero
    fruitless_until: int  # the first step that may search thoroughly for a burn in orbit again
    drifted: Triple  # m/s², the last command whose drift was flown in this step, or NaN
    drift_time: float  # s, that is proved after it with the thrusters off
    waived: bool  # whether the craft is on its way to a site, and so need not be passively safe
    lacking_time: float  # s, by which that is short of what is asked
    berth: Triple  # m, of a recovery among other craft
    berth_until: int  # the step for which that holds; 0 for none
    limits: Annotated[Array, float, (CROWD_PLATES + 2 * MAX_OTHERS, 5)]  # half-spaces round it


@kernel
def aim_at(c: Constants, m: Workspace, nominal: Vector) -> None:
    """Make this the command to stay near."""
    store(m.qp.nominal, nearest(c.thrust, nominal, _LARGEST_NOMINAL))
    store(m.qp.command, nearest(c.thrust, load(m.qp.nominal)))


@kernel
def keep(m: Workspace, braked: bool) -> None:
    """``m.trial`` becomes the best, unless that is nearer to the nominal command."""
    if not has_nearer(m, load(m.trial.command)):
        overwrite(m.best, m.trial)
        m.braked = braked
        m.change = norm(sub(load(m.trial.command), load(m.qp.nominal)))


@kernel
def has_nearer(m: Workspace, command: Vector) -> bool:
    return m.best.proved and m.change < norm(sub(command, load(m.qp.nominal)))


@kernel
def among_others(m: Workspace) -> bool:
    """Only braking keeps clear of other craft, so nothing else is proposed where it can serve."""
    return m.now.others.count > 0 and m.barrier.near
