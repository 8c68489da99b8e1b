"""The numbers of a model and of a landing site, as the kernels take them.

Kernels call the first ``c`` and the second ``s``. Vectors are in the body-fixed frame, or in
the one that turns with a moon's orbit if ``c.in_orbit``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from cbf_safety_filter.body.envelope import ENVELOPE_SIZE, envelope_of
from cbf_safety_filter.body.room import room_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.safety.model.bounds.allowances import MAX_TUBES, FarBounds, SizedTube
from cbf_safety_filter.safety.model.bounds.budget import Bounds
from cbf_safety_filter.safety.model.bounds.drifting import Drifting, drifting_of
from cbf_safety_filter.safety.model.bounds.prices import Prices, prices_of
from cbf_safety_filter.safety.model.bounds.spacing import Spacing
from cbf_safety_filter.safety.model.bounds.tide import Tide
from cbf_safety_filter.safety.model.bounds.tube import Tube
from cbf_safety_filter.safety.model.bounds.twin import Twin
from cbf_safety_filter.safety.model.config import look_ahead_of
from cbf_safety_filter.safety.model.packing import Triple
from cbf_safety_filter.safety.model.thrust_set import ThrustSet, thrust_set_of

AMPLE = 4.0  # standoffs: where a path clears the surface by more, nobody asks by how much
WALLS = 16  # of a funnel, besides its top and its floor
WALL_DECAY = 0.5  # of their constraints. They converge, so less would slow a descent on the axis.


@dataclass(frozen=True)
class LikeCraft:
    """What is known of another craft that has these settings."""

    position_error: float  # m, of its report
    velocity_error: float  # m/s
    acceleration: float  # m/s², h, the most that it can have
    delay: float  # s, of its commands
    patience: float  # s: with an older report, it is silent


@dataclass(frozen=True)
class Constants:
    """Fixed by the body and the settings."""

    standoff: float  # m, the promise
    path_standoff: float  # m, what a braking path must clear: that, and the tube
    row_standoff: float  # m, what the constraints keep from such a path: that, and a margin
    period: float  # s, T
    spacing: Spacing
    look_ahead: float  # s
    brakes_only: bool  # whether braking is the only backup policy
    gm: float  # m³/s²
    spin: float  # rad/s, ω
    radius: float  # m, R, of the bounding sphere
    envelope: Annotated[Sequence[float], float, ENVELOPE_SIZE]  # m; see body.envelope
    slope: float  # 1/s², Λ
    closed: bool  # whether the mesh has an inside
    thrust: ThrustSet
    authority: float  # m/s², A, what is left to brake with at rest
    speed_limit: float  # m/s, V, the fastest that braking is certified from
    reach: float  # m, the farthest from the spin axis that it is; in orbit, the farthest along x
    max_work: int  # nodes and plates that a step may visit
    tube: Tube[float]  # of braking
    tubes: Annotated[Sequence[SizedTube], SizedTube, MAX_TUBES]  # that, and ever wider ones
    tube_count: int  # tubes in use
    far: FarBounds
    indoors: bool  # whether the plates are those of an Enclosure
    like: LikeCraft
    sweep: float  # rad/s, at which a second body turns about +z in this frame
    in_orbit: bool  # whether this frame turns with a moon's orbit. States come in the body's.
    in_funnel: bool  # whether the tube is a funnel's
    modulated: bool  # whether the filter fires pulses of its own
    jitter: float  # s, J
    prices: Prices
    tide: Tide
    drifting: Drifting
    level: int = 0  # the rank of its thrust; see ``levels``
    for_site: bool = False  # whether that is worth trying only for a site that needs it
    top: int = 0  # the first frame of the model's strongest level
    settling: int = 0  # periods for which the commands must have kept to that level


@dataclass(frozen=True)
class Site:
    """Fixed by a landing site as well. A height is along its axis, from its centre."""

    constants: Constants  # with the funnel's own tube, and the braking that it leaves
    walls: Annotated[Array, float, (WALLS + 2, 4)]  # inward n, and m: n·r + that is a tube's gap
    astray: float  # m, how far those lie inside the funnel
    margin: float  # m, what the constraints keep inside them
    position: Triple  # m
    axis: Triple
    level: float  # m, the height under which the craft could meet the ground
    contact: float  # m/s, v_c: the twin may be no faster there
    speed_error: float  # m/s, Y, the most by which its velocity differs from the reference's
    speed_growth: float  # m/s², how fast that can grow
    rising: float  # m/s: a reference this near to going straight up needs no speed limit
    inward: float  # m, how much nearer to a wall the constraints let a craft that can back off
    crawl: float  # m/s, what the constraints keep there
    crawl_height: float  # m, and from how high
    braking: float  # m/s², what they slow the craft with above that
    climb: float  # m/s, of a wave-off
    standoff: float  # m, the real craft's
    run_out: int  # steps until a command that is sent now has run out


def constants_of(shape: Shape, twin: Twin, bounds: Bounds, in_funnel: bool = False) -> Constants:
    budget, tube, config = bounds.budget, bounds.tube, bounds.assumed.config
    moon, radius = bounds.assumed.moon, (bounds.assumed.moon or shape).radius
    envelope = moon.envelope if moon else envelope_of(shape)
    return Constants(
        standoff=config.standoff,
        # The last term is for rounding, in the searches and in checking a held certificate.
        path_standoff=config.standoff + tube.radius + 1e-9 * (radius + config.standoff),
        row_standoff=config.standoff + bounds.spacing.most,
        period=config.period,
        spacing=bounds.spacing,
        look_ahead=look_ahead_of(config),
        brakes_only=bounds.assumed.brakes_only,
        gm=config.gm,
        spin=config.spin_rate,
        radius=radius,
        envelope=list(envelope),
        slope=bounds.assumed.slope,
        closed=shape.closed,
        thrust=thrust_set_of(config),
        authority=budget.braking,
        speed_limit=budget.speed_limit,
        reach=-1.0 if budget.keep_out else budget.reach,
        max_work=config.max_work,
        tube=tube,
        tubes=bounds.tubes,
        tube_count=len(bounds.tubes),
        far=bounds.far,
        indoors=room_of(shape) is not None,
        like=_like_craft(bounds),
        sweep=moon.sweep if moon else 0.0,
        in_orbit=bool(moon and moon.in_orbit),
        in_funnel=in_funnel,
        modulated=twin.real.modulate,
        jitter=twin.flaws.jitter,
        prices=prices_of(twin, bounds.assumed),
        tide=bounds.assumed.tide,
        drifting=drifting_of(shape, twin, bounds.assumed),
    )


def _like_craft(bounds: Bounds) -> LikeCraft:
    assumed, budget, tube, config = (
        bounds.assumed,
        bounds.budget,
        bounds.tube,
        bounds.assumed.config,
    )
    drift = assumed.thrust - budget.braking - (tube.feedback if tube.radius else 0.0)
    drift += 2 * assumed.spin * budget.speed_limit if assumed.spin**2 > 0 else 0.0
    return LikeCraft(
        (assumed.position_error + assumed.ripple[0]) * (1 + config.planar),
        config.velocity_error + assumed.ripple[1],
        assumed.corner + tube.disturbance + max(drift, 0.0),
        config.command_delay,
        max(config.max_state_age, 2 * config.period + 0.5),
    )
