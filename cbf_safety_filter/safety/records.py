"""What the kernels read and write: a filter's constants, and its working state.

Kernels take the constants as ``c`` and the working state as ``m``, or only the part that they need.
Vectors are in the body-fixed frame unless they say not. A slot is a plate's place in the tree.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from cbf_safety_filter.body.shape import Array, Indices
from cbf_safety_filter.safety.certificates.tube import Tube

MAX_ROWS = 24
_COVER_SIZE = 192

Triple = Annotated[Array, float, 3]

# The ways out: which certificate a ``Certificate`` is.
NONE, BRAKE, PLANE = range(3)


class Terrain(NamedTuple):
    """The arrays of the body's tree and of its gravity grid."""

    discs: Array
    corners: Array
    ticks: Array
    values: Array


# The same as Python passes them: Numba takes a plain tuple three times as fast.
Arrays = tuple[Array, Array, Array, Array]


@dataclass(frozen=True)
class FarBounds:
    """The plane certificate's share of the budget."""

    disturbance: float  # m/s², w_s: all that acts along the normal, bar thrust
    position_noise: float  # m, error of the carried position, at any speed
    velocity_noise: float  # m/s, the same of the inertial velocity


@dataclass(frozen=True)
class Constants:
    """Fixed by the body and the settings."""

    standoff: float  # m, the promise
    path_standoff: float  # m, what a braking path must clear: that, and the tube
    row_standoff: float  # m, what the rows keep: that, and a margin
    period: float  # s, T
    horizon: float  # s, the T of the rows
    decay: float  # γ, the share of a barrier that one horizon may use
    gm: float  # m³/s²
    spin: float  # rad/s, ω
    radius: float  # m, R, of the bounding sphere
    closed: bool  # whether the mesh has an inside
    box: Annotated[Sequence[float], float, 3]  # m/s², the thrust bound of each of the craft's axes
    thrust: float  # m/s², U, the least of those
    authority: float  # m/s², A, what is left to brake with at rest
    speed_limit: float  # m/s, V, the fastest that braking is certified from
    reach: float  # m, the farthest from the spin axis that it is
    max_work: int  # nodes and plates that a step may visit
    tube: Tube[float]
    far: FarBounds


@dataclass
class Estimate:
    """The state at the moment when this step's command will take effect."""

    position: Triple  # m
    velocity: Triple  # m/s
    drift: Triple  # m/s², D there
    rotation: Annotated[Array, float, (3, 3)]  # from the craft's axes to the frame
    braking: float  # m/s², a(v)
    near: bool  # whether braking can be certified at this speed and distance


@dataclass
class Survey:
    """The surface, as seen from the estimate."""

    nearest: int  # slot of the nearest plate
    worst: int  # slot of the plate with the least barrier
    clearance: float  # m, negative inside the body
    barrier: float  # m, the least -H'
    away: Triple  # the direction in which clearance grows
    inside: bool  # whether the estimate is in the body
    rough: bool  # work ran out, so the figures are only lower bounds
    cover: Annotated[Array, float, (_COVER_SIZE, 2)]  # of the position; see body.queries
    covered: int  # rows of the cover in use
    known_point: Triple  # m, the last place whose side of the surface was found
    known_radius: float  # m, no plate is this near to it
    known_inside: bool  # that side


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
class Certificate:
    """A command, and the way out that is left when its period ends."""

    way: int  # NONE, or one of the ways out
    command: Triple  # m/s², in the craft's axes
    change: float  # m/s², its distance from the nominal
    braked: bool  # whether it came from falling back
    position: Triple  # m, of the reference
    velocity: Triple  # m/s, of the reference
    stop: Triple  # m, where the reference's path ends
    normal: Triple  # of the plane


@dataclass
class Memory:
    """All that a step may write."""

    now: Estimate
    ground: Survey
    qp: Problem
    held: Certificate  # of the last step
    best: Certificate  # the nearest to the nominal that this step has found
    aim: Triple  # the normal of the plane that this step tries
    work: int  # nodes and plates that this step may still visit
    sent: int  # commands so far


@dataclass(frozen=True)
class Core:
    """Both, so that a call from Python passes one array."""

    constants: Constants
    memory: Memory
