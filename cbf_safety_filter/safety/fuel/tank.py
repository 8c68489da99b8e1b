"""The account of the fuel. It is never more than the tank holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cbf_safety_filter.body.gravity_grid import GravityGrid
from cbf_safety_filter.body.vectors import ZERO, Vector
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.backup.departure import Route
from cbf_safety_filter.safety.backup.escape import Tariff
from cbf_safety_filter.safety.backup.route import ClearedRay
from cbf_safety_filter.safety.config import FilterConfig
from cbf_safety_filter.safety.constants import Constants
from cbf_safety_filter.safety.packing import blank, fill
from cbf_safety_filter.safety.thrust_set import fuel_rate
from cbf_safety_filter.safety.thrusters import Accelerations
from cbf_safety_filter.safety.twin import Twin

LASTING = 86_400.0  # s after the last thrust, for which the disturbance is outrun
# What a step did: the ordinary command passed with a route, with one that is too dear, or with
# none. Any other verdict is FLOWN plus the stage of the route that was flown in its place.
COVERED, SHORT, NO_ROUTE, FLOWN = range(4)


@dataclass
class Tank:
    left: float  # m/s, when all the commands that are sent have been fired
    reserve: float  # m/s, the cost of the last route that was found; infinite if none was
    requested: bool  # whether the craft is to leave, whatever is left
    committed: bool  # whether it is leaving for want of fuel
    committed_at: float  # m/s that were left then
    idled: int  # periods since the last step, in which a craft that has left sent nothing
    verdict: int  # of the last step
    route: Route  # the held one
    trial: Route  # the cheapest that this step has found
    draft: Route  # the one being laid
    cleared: ClearedRay


def tank_of(delta_v: float) -> Sequence[Tank]:
    tanks = blank(Tank)
    tanks[0].left, tanks[0].reserve = delta_v, math.inf
    return tanks


def all_thrusters(config: FilterConfig) -> float:
    """B, the sum of their bounds, m/s². A box fires one on each axis."""
    if isinstance(layout := config.max_acceleration, Accelerations):
        return layout.thrusters.total_force / layout.mass
    low, high = config.axis_limits
    return float(np.maximum(high, -low).sum())


def tariff_of(twin: Twin, gravity: GravityGrid, body_gm: float) -> Sequence[Tariff]:
    """``body_gm`` is the body's own. That of the twin includes any moon's."""
    real, together = twin.real, all_thrusters(twin.real)
    scale, jitter = 1 + real.thrust_scale_error, twin.flaws.jitter
    push = real.disturbance_bound + (0.0 if body_gm else real.gravity_error)
    astray = twin.config.velocity_error - real.velocity_error + scale * together * jitter
    tariffs = blank(Tariff)
    tariff = Tariff(
        hold=scale * (real.period + (0.0 if real.min_pulse else 2 * jitter)),
        rounding=scale * together * (real.min_pulse + 2 * jitter) if real.min_pulse else 0.0,
        strongest=real.gm * (gravity.strength + gravity.error) + real.gravity_error,
        offset=twin.config.standoff - real.standoff,
        margin=astray + push * (LASTING + real.period) / 2,
        lasting=math.floor(LASTING / real.period) if push else math.inf,
    )
    fill(tariffs[0], tariff)
    return tariffs


def derate(tariffs: Sequence[Tariff], gain: float) -> None:
    """For a new model whose thrust is ``gain`` times that which is sent."""
    for name in ("hold", "rounding"):
        np.asarray(tariffs)[name] /= gain


@kernel
def price_of(c: Constants, tariff: Tariff, command: Vector) -> float:
    """The most that this command costs, with any torque that a layout allows, m/s."""
    if command == ZERO and c.thrust.idle_fuel == 0.0:
        return 0.0
    return fuel_rate(c.thrust, command) * tariff.hold + tariff.rounding
