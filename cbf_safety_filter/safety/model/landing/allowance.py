"""The funnel's share of the budget: a tube of its own, and the speeds that it leaves.

"Touchdown" in docs/theory/guarantee.md has the proof, and the symbols.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.model.bounds.budget import Bounds, among_plates, braking_tube
from cbf_safety_filter.safety.model.bounds.spacing import slack_of
from cbf_safety_filter.safety.model.bounds.tube import Tube
from cbf_safety_filter.safety.model.bounds.twin import Twin
from cbf_safety_filter.safety.model.constants import WALLS
from cbf_safety_filter.safety.model.landing.site import LandingSite

INSCRIBED = math.cos(math.pi / WALLS)  # the flat walls lie within the round one
_SLOWEST = 0.1  # of the contact speed: a slower crawl would hardly arrive
_WIDEST = 0.95  # of the site's radius, that a funnel may need


@dataclass(frozen=True)
class Allowance:
    """Of one tube, or of an array of them to choose from."""

    bounds: Bounds
    astray: Any  # m, P + X: how far the craft may be from the reference
    margin: Any  # m, what the constraints keep besides
    inward: Any  # m, less this at the walls
    contact: float  # m/s, v_c
    speed_error: Any  # m/s, Y
    speed_growth: Any  # m/s²
    crawl: Any  # m/s, what the constraints keep

    def least_width(self, half_angle: float, lowest: float) -> Any:
        """Any narrower, and the walls would hold the craft above the lowest ground."""
        beside = np.maximum(1.1 * (self.astray + self.margin) - self.inward, 1.02 * self.astray)
        beside = beside / (INSCRIBED * math.cos(half_angle))
        return beside + (self.margin - lowest) * math.tan(half_angle)


def allowance_for(
    site: LandingSite, twin: Twin, bounds: Bounds, radius: float, last: Bounds | None
) -> Allowance:
    """At a body of this bounding ``radius``. The tube keeps the gains of ``last``, and its size."""
    real, assumed = twin.real, dataclasses.replace(bounds.assumed, corner=twin.flaws.corner)
    if bounds.budget.keep_out:
        remedy = f"the craft is too weak to land anywhere: {bounds.budget.shortfall}"
        raise ConfigError("site", site.position, remedy)
    turned = ground_turn(twin, bounds)
    sweep = (real.spin_rate_error + assumed.spin * twin.flaws.tilt) * radius
    sweep += (real.max_turn_rate + assumed.spin) * real.craft_radius  # of a foot, as it turns
    sweep += assumed.moon.ground_speed if assumed.moon else 0.0
    contact = site.contact_speed - (twin.speed_gap + sweep)

    def sized(tube: Tube[Any], braking: Any) -> Allowance:
        error, growth = _speed_errors(tube, real.period)
        slow = contact - error
        soon = tube.velocity_noise + tube.disturbance * real.period  # after a fresh command
        soon = soon + growth * real.period * (slow < braking * real.period)
        fresh = slow + (error - soon) * np.minimum(braking / growth, 1.0)
        top = np.where(error > soon, fresh, slow)
        crawl = 0.98 * top - 2 * tube.velocity_noise - tube.disturbance * real.period
        astray = tube.radius + twin.config.standoff - real.standoff + turned * twin.config.standoff
        astray, margin = astray + 1e-9 * assumed.size, tube.position_noise + 0.005 * site.radius
        free = tube.radius - tube.position_noise - tube.velocity_noise / tube.closing_rate
        inward = 0.8 * np.maximum(free - slack_of(assumed), 0.0)
        return Allowance(bounds, astray, margin, inward, contact, error, growth, crawl * (slow > 0))

    def worth(tubes: Tube[Array], left: Array) -> Array:
        """It should be narrow beside the site, and slow beside the contact speed."""
        cost = (1 + tubes.radius / (site.radius / 4)) * (1 + 4 * tubes.slide / site.contact_speed)
        each = sized(tubes, left)
        fits = each.least_width(0.0, 0.0) <= 0.92 * site.radius
        serves = np.where(fits & (each.crawl >= _SLOWEST * site.contact_speed), 1.0, 1e-6)
        return np.asarray(left / cost**2 * serves)

    with np.errstate(all="ignore"):
        budget, tube = among_plates(assumed, last.tube if last else None, worth)
        own = sized(tube, budget.braking)
    if not own.crawl >= _SLOWEST * site.contact_speed:
        unsure = site.contact_speed - (own.crawl or contact - own.speed_error)
        raise ConfigError(
            "site_speed",
            site.contact_speed,
            f"the errors and the period of {real.period:g} s leave the speed uncertain by "
            f"{unsure:.2g} m/s",
        )
    if own.least_width(site.half_angle or 0.0, 0.0) > _WIDEST * site.radius:
        raise too_small(site, own)
    tubes = [braking_tube(assumed, budget, tube)]
    bounds = dataclasses.replace(bounds, budget=budget, tube=tube, tubes=tubes)
    crawl = min(float(own.crawl), 0.9 * budget.speed_limit)
    return dataclasses.replace(own, bounds=bounds, crawl=crawl)


def ground_turn(twin: Twin, bounds: Bounds) -> float:
    """θ: how far the ground may be turned from the mesh, rad."""
    moon = bounds.assumed.moon
    return twin.flaws.tilt + twin.flaws.slip + (moon.ground_turn if moon else 0.0)


def too_small(site: LandingSite, allowance: Allowance) -> ConfigError:
    return ConfigError(
        "site_radius",
        site.radius,
        f"the errors could put the craft {allowance.astray + allowance.margin:.3g} m from where it "
        "is steered, which leaves no place to land",
    )


def _speed_errors(tube: Tube[Any], period: float) -> tuple[Any, Any]:
    """Y, and how fast the velocity's error can grow toward it."""
    kappa, lam = tube.gains
    gentle = tube.velocity_gain * period <= 1
    upset = tube.position_gain * tube.radius  # W
    return 2 * tube.slide * np.where(gentle, kappa / (kappa + lam), 1.0), 2 * upset
