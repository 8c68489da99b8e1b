"""What the kernels read and write: a filter's constants, and its working state.

Kernels take the constants as ``c`` and the working state as ``m``, or only the part that they need.
Vectors are in the body-fixed frame unless they say not. A slot is a plate's place in the tree.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from cbf_safety_filter.body.envelope import ENVELOPE_SIZE
from cbf_safety_filter.body.shape import Array, Indices
from cbf_safety_filter.safety.certificates.tube import Tube

AMPLE = 4.0  # standoffs: where a path clears the surface by more, nobody asks by how much
MAX_ROWS = 24
POINTS = 6  # of the braking line, at most, that the rows watch
WALLS = 16  # of a funnel, besides its top and its floor
MAX_LEGS = 128
MAX_TUBES = 12
MAX_KEEP_OUTS = 6
_COVER_SIZE = 192
_CLEARED_SIZE = 251  # a prime, as legs end on multiples of powers of two

Triple = Annotated[Array, float, 3]

# The ways out: which certificate a ``Certificate`` is.
NONE, BRAKE, PLANE, COAST, LAND = range(5)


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

    count: int  # keep-outs in use
    distances: Annotated[Sequence[float], float, MAX_KEEP_OUTS]  # m, K of each, the least first
    disturbances: Annotated[Sequence[float], float, MAX_KEEP_OUTS]  # m/s², w_s beyond each
    position_noise: float  # m, error of the carried position, at any speed
    velocity_noise: float  # m/s, the same of the inertial velocity


@dataclass(frozen=True)
class CoastTube:
    """A tube, and the reference states that it was sized for."""

    tube: Tube[float]
    speed: float  # m/s, the fastest
    reach: float  # m, the farthest from the spin axis
    spare: float  # m/s², thrust that keeping the tube leaves


@dataclass(frozen=True)
class Constants:
    """Fixed by the body and the settings."""

    standoff: float  # m, the promise
    path_standoff: float  # m, what a braking path must clear: that, and the tube
    row_standoff: float  # m, what the rows keep: that, and a margin
    period: float  # s, T
    horizon: float  # s, the T of the rows
    decay: float  # γ, the share of a barrier that one horizon may use
    look_ahead: float  # s; 0 leaves only braking, the bounding sphere and the rows of H'
    gm: float  # m³/s²
    spin: float  # rad/s, ω
    radius: float  # m, R, of the bounding sphere
    envelope: Annotated[Sequence[float], float, ENVELOPE_SIZE]  # m; see body.envelope
    slope: float  # 1/s², Λ
    closed: bool  # whether the mesh has an inside
    box: Annotated[Sequence[float], float, 3]  # m/s², the thrust bound of each of the craft's axes
    thrust: float  # m/s², U, the least of those
    authority: float  # m/s², A, what is left to brake with at rest
    speed_limit: float  # m/s, V, the fastest that braking is certified from
    reach: float  # m, the farthest from the spin axis that it is
    max_work: int  # nodes and plates that a step may visit
    tube: Tube[float]  # of braking
    tubes: Annotated[Sequence[CoastTube], CoastTube, MAX_TUBES]  # of coasting, each within the next
    tube_count: int  # tubes in use
    far: FarBounds


@dataclass(frozen=True)
class Site:
    """Fixed by a landing site as well. A height is along its axis, from its centre."""

    constants: Constants  # with the funnel's own tube, and the braking that it leaves
    walls: Annotated[Array, float, (WALLS + 2, 4)]  # inward n, and m: n·r + that is a tube's room
    astray: float  # m, how far those lie inside the funnel
    margin: float  # m, what the rows keep inside them
    position: Triple  # m
    axis: Triple
    level: float  # m, the height under which the craft could meet the ground
    slow: float  # m/s, v_r, the fastest reference there
    crawl: float  # m/s, what the rows keep there
    crawl_height: float  # m, and from how high
    braking: float  # m/s², what they slow the craft with above that
    climb: float  # m/s, of a wave-off


@dataclass
class Estimate:
    """The state at the moment when this step's command will take effect."""

    position: Triple  # m
    velocity: Triple  # m/s
    drift: Triple  # m/s², D there
    rotation: Annotated[Array, float, (3, 3)]  # from the craft's axes to the frame
    braking: float  # m/s², a(v)
    near: bool  # whether braking can be certified at this speed and distance
    fast: bool  # whether the rows look ahead, in place of H'


@dataclass
class Survey:
    """The surface, as seen from the estimate."""

    nearest: int  # slot of the nearest plate
    worst: int  # slot of the plate with the least barrier
    worst_share: float  # where fast, the share of the braking line at which it is nearest
    worst_offset: Triple  # m, and from it to the line there; zero if they touch or are far apart
    clearance: float  # m, negative inside the body
    barrier: float  # m, the least -H'; where fast, the room that the braking line leaves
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
class Leg:
    """A piece of a coast's reference."""

    acceleration: Triple  # m/s²
    periods: int  # left to fly
    tube: int  # its place in the constants' tubes


@dataclass
class Coast:
    """A reference that follows gravity, and the way out at its end."""

    legs: Annotated[Sequence[Leg], Leg, MAX_LEGS]
    leg: int  # the one being flown
    count: int  # legs in use
    until: int  # commands sent when the last runs out
    room: float  # m, the least that they leave outside the standoff
    end: int  # BRAKE or PLANE
    stop: Triple  # m, where the reference ends
    normal: Triple  # of that plane, in the frame as it will be then
    keep_out: int  # and its keep-out


@dataclass
class Cleared:
    """A leg whose distance from the surface is known."""

    hull: Annotated[Array, float, (3, 3)]  # m, its control points
    gap: float  # m, at most that distance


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
    room: float  # m, at most what the way out leaves outside the standoff
    normal: Triple  # of the plane
    keep_out: int  # the plane's, as a place in the constants' far bounds
    coast: Coast


@dataclass
class Memory:
    """All that a step may write."""

    now: Estimate
    ground: Survey
    qp: Problem
    held: Certificate  # of the last step
    best: Certificate  # the nearest to the nominal that this step has found
    aim: Triple  # the normal of the plane that this step tries
    aim_keep_out: int  # and its keep-out
    trial: Coast  # the coast that this step tries
    cleared: Annotated[Sequence[Cleared], Cleared, _CLEARED_SIZE]  # by the time of a leg's end
    root: Annotated[Array, float, (1, 2)]  # zeros: the cover of any point
    ahead: Annotated[Array, float, (POINTS + 2, 5)]  # rows that look ahead, in the frame; slots
    watched: Annotated[Indices, int, POINTS]  # the slot that was nearest to each of their points
    planned: Triple  # m/s², the nominal command, while a wave-off stands in for it
    dropped: bool  # whether this step found that the held certificate was broken
    work: int  # nodes and plates that this step may still visit
    sent: int  # commands so far


@dataclass(frozen=True)
class Core:
    """All three, so that a call from Python passes one array."""

    constants: Constants
    site: Site
    memory: Memory
