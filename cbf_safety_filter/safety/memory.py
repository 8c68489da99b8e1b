"""What the kernels write in a flight. They call it ``m``, or take only the part that they need."""

from dataclasses import dataclass
from typing import Annotated

from cbf_safety_filter.body.shape import Array, Indices
from cbf_safety_filter.body.vectors import Vector, load, store
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.backup.certificate import Certificate, Scratch
from cbf_safety_filter.safety.config import MAX_OTHERS
from cbf_safety_filter.safety.constants import Constants, Site
from cbf_safety_filter.safety.estimate import Estimate
from cbf_safety_filter.safety.packing import Triple
from cbf_safety_filter.safety.thrust_set import nearest

MAX_ROWS = 24
POINTS = 6  # of the braking line, at most, that the constraints watch
CROWD_PLATES = 4  # that recovery heeds beside other craft
_LARGEST_NOMINAL = 1e3  # times the thrust set: keeps the QP well scaled


@dataclass
class Barrier:
    """The room that braking leaves. It guides the constraints, and no certificate rests on it."""

    near: bool  # whether braking can be certified at this speed and distance
    fast: bool  # whether the constraints look ahead, in place of H'
    value: float  # m, the least -H'; where fast, the room that the braking line leaves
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


@dataclass
class Memory:
    inputs: Annotated[Array, float, 13]  # position, velocity, nominal command and attitude
    now: Estimate
    held: Certificate  # of the last step
    reckoned: bool  # whether that rests on a state that was not measured
    dropped: bool  # whether this step found that it was broken
    trial: Certificate  # the last that a backup policy wrote
    best: Certificate  # of those, the nearest to the nominal command
    change: float  # m/s², its distance from that
    braked: bool  # whether it came from falling back
    scratch: Scratch
    barrier: Barrier
    qp: Problem
    aim: Triple  # the normal of the plane that this step tries
    aim_keep_out: int  # and its keep-out
    ahead: Annotated[Array, float, (POINTS + 2, 5)]  # rows that look ahead, in the frame; slots
    watched: Annotated[Indices, int, POINTS]  # the slot that was nearest to each of their points
    planned: Triple  # m/s², the nominal command, while a wave-off stands in for it
    berth: Triple  # m, of a recovery among other craft
    berth_until: int  # the step for which that holds; 0 for none
    limits: Annotated[Array, float, (CROWD_PLATES + 2 * MAX_OTHERS, 5)]  # half-spaces round it


@dataclass(frozen=True)
class Records:
    """Both, so that a call from Python passes one array."""

    site: Site
    memory: Memory


@kernel
def aim_at(c: Constants, m: Memory, nominal: Vector) -> None:
    """Make this the command to stay near."""
    store(m.qp.nominal, nearest(c.thrust, nominal, _LARGEST_NOMINAL))
    store(m.qp.command, nearest(c.thrust, load(m.qp.nominal)))
