"""Fits a funnel to a site and a craft, or says why none fits and what would.

"Touchdown" in docs/theory/guarantee.md has the proof, and the symbols.
"""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.model import advice
from cbf_safety_filter.safety.model.bounds.budget import Bounds
from cbf_safety_filter.safety.model.bounds.twin import Twin
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.constants import WALL_DECAY, WALLS, Site, constants_of
from cbf_safety_filter.safety.model.landing.allowance import (
    INSCRIBED,
    Allowance,
    allowance_for,
    ground_turn,
    too_small,
)
from cbf_safety_filter.safety.model.landing.site import Funnel, LandingSite
from cbf_safety_filter.safety.model.landing.terrain import Terrain, basis, stand
from cbf_safety_filter.safety.model.stopping import braking_at

_HALF_ANGLES = tuple(map(math.radians, (30, 20, 10, 0)))
_HEIGHTS = (10, 5, 2.5)  # times the height at which the craft comes to rest outside the standoff
_MOUTH = 0.7  # of the height: from there up, the axis must lie outside the standoff
_NARROWEST = 0.5  # of the site's radius: a narrower funnel is dodging an obstacle
_FARTHEST = 10  # radii of the body, for a site's position
_HALF_TURN = np.array([-1.0, -1.0, 1.0])
_GROWING, _SHRINKING = 1.2 ** np.arange(1, 25), 0.7 ** np.arange(1, 7)
_SIZES = {  # what to try for each kind of refusal
    "site_speed": ("contact_speed", "m/s", _GROWING),
    "site_radius": ("radius", "m", _GROWING),
    "site_position": ("radius", "m", _SHRINKING),
}
_ROW_BRAKING = 0.95  # of the certificate's, so that the constraints act first


@dataclass(frozen=True)
class Fitter:
    """A filter's body, settings and bounds, as they are with no site. New settings make a new one.

    It remembers its last fit, so that opening that site takes no time.

    Attributes:
        frame: the model's, that its sites belong to.
        gentler: the fitter of a gentler level of thrust, for a site that this one cannot serve.
        orbit_radius: if ``shape`` is a moon in its own frame, m.
        on_moon: the fitter of a moon's sites.
        trials: the body, the config, and what gives the fitter of others, to try remedies on.
    """

    shape: Shape
    twin: Twin
    bounds: Bounds
    frame: int = 0
    orbit_radius: float = 0.0
    on_moon: "Fitter | None" = None
    gentler: "Fitter | None" = None
    trials: "tuple[Shape, FilterConfig, Callable[[Shape, FilterConfig], Fitter]] | None" = None
    fitted: dict[LandingSite, "Landing | ConfigError"] = field(default_factory=dict)

    def for_site(self, site: LandingSite) -> "Fitter":
        if not site.on_moon:
            return self
        if self.on_moon is None:
            raise ConfigError("site_on_moon", True, "there is no moon: give one, or set it false")
        return self.on_moon

    def fit(self, site: LandingSite) -> "Landing | ConfigError":
        """The landing, or the refusal with its cause and a value that was tried and would do."""
        if (outcome := self.fitted.get(site)) is None:
            try:
                outcome = _landing_at(self, site)
            except ConfigError as refusal:
                outcome = ConfigError(*refusal.args)  # with no traceback, which holds the plates
            self.remember(site, outcome)
        return outcome

    def remember(self, site: LandingSite, outcome: "Landing | ConfigError") -> None:
        self.fitted.clear()
        self.fitted[site] = outcome


class Ground(NamedTuple):
    """What fitting found of the terrain."""

    lowest: float  # m, z of the funnel's lowest ground
    steepest: float  # rad, at least the angle from the axis to the normal of any plate in it
    clear: float  # m, how far the top of its axis is known to be from the ground


@dataclass(frozen=True)
class Landing:
    """A site that can be served, with the record that the kernels take."""

    site: LandingSite
    funnel: Funnel
    ground: Ground
    allowance: Allowance
    packed: Site
    frame: int


def landing_at(fitter: Fitter, site: LandingSite) -> Landing:
    """As ``Fitter.fit``, but it raises a refusal."""
    if not isinstance(site, LandingSite):
        raise ConfigError("site", site, "give a LandingSite")
    if isinstance(outcome := fitter.fit(site), ConfigError):
        raise ConfigError(*outcome.args)
    return outcome


def _landing_at(fitter: Fitter, site: LandingSite) -> Landing:
    own = fitter.for_site(site)
    try:
        return _at_any_level(fitter, site)
    except ConfigError as refusal:
        if refusal.name not in _SIZES or site.radius > 2 * own.shape.radius:
            raise
        found = _other_site(fitter, site, refusal.name)
        if fitter.trials and refusal.name != "site_position":
            shape, config, fitter_for = fitter.trials
            settings = advice.remedies(
                shape, config, "", lambda *other: _at_any_level(fitter_for(*other), site)
            )
            found += advice.in_words(settings)
        raise ConfigError(
            refusal.name, refusal.value, f"{refusal.remedy}. {advice.would_do(found)}"
        ) from None


def _at_any_level(fitter: Fitter, site: LandingSite) -> Landing:
    """A slower crawl needs less ground under the site, and a gentler level has smaller errors."""
    try:
        return _fitted(fitter.for_site(site), site, 1.0)
    except ConfigError as refusal:
        if refusal.name == "site_position":
            with contextlib.suppress(ConfigError):
                return _fitted(fitter.for_site(site), site, 0.5)
        if fitter.gentler is None:
            raise
        return _at_any_level(fitter.gentler, site)


def _other_site(fitter: Fitter, site: LandingSite, blamed: str) -> list[str]:
    """The nearest size or speed that is served, in words. If the other is then wrong, both."""
    name, unit, factors = _SIZES[blamed]
    for factor in factors:
        value = float(f"{getattr(site, name) * factor:.2g}")
        other = dataclasses.replace(site, **{name: value})  # type: ignore[arg-type]
        changed = [f"a {name.replace('_', ' ')} of {value:g} {unit}"]
        try:
            _at_any_level(fitter, other)
        except ConfigError as refusal:
            if (blamed, refusal.name) == ("site_speed", "site_radius"):
                return [
                    f"{changed[0]} with {more}" for more in _other_site(fitter, other, refusal.name)
                ]
        else:
            return changed
    return []


def refitted(fitter: Fitter, old: Landing, floor: bool) -> Landing:
    """The same funnel under new settings. With ``floor``, its tube keeps its gains and its size."""
    if fitter.gentler and old.frame > old.site.on_moon:
        fitter = fitter.gentler
    fitter, funnel = fitter.for_site(old.site), old.funnel
    allowance = _allowance(fitter, old.site, old.allowance.bounds if floor else None)
    rim = funnel.width + funnel.height * math.tan(funnel.half_angle)
    if not _spares_the_other(fitter, funnel.position, funnel.axis, funnel.height, rim, 1.0):
        remedy = "the funnel would reach into the standoff of the other body. Close the site first"
        raise ConfigError("standoff", fitter.twin.real.standoff, remedy)
    if funnel.width < allowance.least_width(funnel.half_angle, old.ground.lowest):
        raise too_small(old.site, allowance)
    resting, height, clear = _resting(fitter), funnel.height, old.ground.clear
    if resting > clear:
        centre, axis, clear = np.array(funnel.position), np.array(funnel.axis), 1.05 * resting
        terrain = Terrain(fitter.shape, centre, axis, funnel.radius, height + 2 * resting)
        if not terrain.clears(_MOUTH * height, height, clear):
            remedy = "the funnel would end inside the standoff. Close the site first"
            raise ConfigError("standoff", fitter.twin.real.standoff, remedy)
    return _landing(fitter, old.site, allowance, funnel, old.ground._replace(clear=clear))


def _allowance(fitter: Fitter, site: LandingSite, last: Bounds | None) -> Allowance:
    return allowance_for(site, fitter.twin, fitter.bounds, fitter.shape.radius, last)


def _fitted(fitter: Fitter, site: LandingSite, pace: float) -> Landing:
    """The first funnel that the terrain allows: the widest in angle, and then the tallest."""
    shape, radius, resting = fitter.shape, site.radius, _resting(fitter)
    if radius > 2 * shape.radius:
        remedy = (
            f"the whole body is only {2 * shape.radius:.4g} m across. Give the radius in metres"
        )
        raise ConfigError("site_radius", radius, remedy)
    allowance = _allowance(fitter, site, None)
    allowance = dataclasses.replace(allowance, crawl=pace * allowance.crawl)
    if math.hypot(*site.position) > _FARTHEST * shape.radius:
        remedy = f"give a point near the body, whose radius is {shape.radius:.4g} m"
        raise ConfigError("position", site.position, remedy)
    centre, axes = stand(shape, np.array(site.position), radius, 2 * resting)
    if site.axis is not None:
        if not axes[0] @ site.axis > 0:
            raise ConfigError("site_axis", site.axis, "it points into the ground. Give the way up")
        axes = [np.array(site.axis) / math.hypot(*site.axis)]
    angles = _HALF_ANGLES if site.half_angle is None else (site.half_angle,)
    heights = [site.height] if site.height else [k * max(resting, radius) for k in _HEIGHTS]
    # The constraints watch this far below a crawling craft, so the funnel should leave space.
    lead = allowance.crawl * allowance.bounds.spacing.horizon * (1 / WALL_DECAY + 0.5)
    lead += allowance.crawl**2 / (2 * allowance.bounds.budget.braking)
    under = allowance.astray + 2 * allowance.margin + 2 * lead
    depth = radius + under
    extent = (heights[0] + depth) / math.cos(angles[0]) + radius + 2 * resting
    obstacle = None
    for axis in axes:
        terrain = Terrain(shape, centre, axis, radius, extent)
        clear = [h for h in heights if terrain.clears(_MOUTH * h, h, 1.05 * resting)]
        ample = [
            (angle, h)
            for angle, h in itertools.product(angles, clear)
            if _spares_the_other(fitter, centre, axis, h, 2 * depth + h * math.tan(angle), 1.2)
        ]
        if clear and not ample:
            remedy = "its funnel would reach into the standoff of the other body. Move the site"
            raise ConfigError("site_position", site.position, remedy)
        for angle, height in ample:
            width, obstacle = terrain.widest(angle, depth, height)
            if width < _NARROWEST * radius:
                continue
            highest = terrain.heights(width, angle, depth, height)[1]
            lowest, floor = _floor(site, terrain, (width, angle, depth, height), under)
            steepest = terrain.steepest(floor)
            if width >= allowance.least_width(angle, lowest - lead * (site.half_angle is None)):
                place, way = _point(centre), _point(axis)
                sizes = width, angle, height, floor, highest
                speeds = 0.0, 0.0, 0.0
                funnel = Funnel(
                    place, radius, site.contact_speed, way, *sizes, *speeds, site.on_moon
                )
                ground = Ground(lowest, steepest, 1.05 * resting)
                return _landing(fitter, site, allowance, funnel, ground)
            obstacle = None if width > 0.85 * radius else obstacle
        if clear and obstacle is None:
            raise too_small(site, allowance)
    raise _blocked(site, centre, axes[-1], obstacle, resting)


def _spares_the_other(
    fitter: Fitter, centre: ArrayLike, axis: ArrayLike, height: float, rim: float, more: float
) -> bool:
    """Whether a funnel whose top has this radius keeps ``more`` standoffs from a second body.

    A ball of that radius is moved up its axis. The body is toward +x from the moon, and the moon is
    away from the spin axis.
    """
    if (moon := fitter.bounds.assumed.moon) is None:
        return True
    ends = np.array([centre, np.add(centre, np.multiply(axis, height))])
    reach = ends[:, 0] if fitter.orbit_radius else np.hypot(ends[:, 0], ends[:, 1])
    turned = ground_turn(fitter.twin, fitter.bounds) * (height + rim)
    return bool(reach.max() + rim + turned + more * fitter.twin.config.standoff <= moon.fence)


def _floor(
    site: LandingSite, terrain: Terrain, funnel: tuple[float, float, float, float], under: float
) -> tuple[float, float]:
    """The lowest ground, and a depth ``under`` it. The funnel may not come out of the far side."""
    lowest, underside = terrain.thickness(*funnel)
    if underside >= lowest - under:
        raise ConfigError(
            "site_position",
            site.position,
            f"the ground is only {max(lowest - underside, 0.0):.3g} m thick under the site, and "
            f"the funnel must end {under:.3g} m inside it",
        )
    return lowest, min(under - lowest, funnel[2])


def _landing(
    fitter: Fitter,
    site: LandingSite,
    allowance: Allowance,
    funnel: Funnel,
    ground: Ground,
) -> Landing:
    config, real, budget = fitter.twin.config, fitter.twin.real, allowance.bounds.budget
    centre, axes = np.array(funnel.position), basis(np.array(funnel.axis))
    if funnel.on_moon:  # the kernels have the frame that turns with the orbit
        axes, centre = axes * _HALF_TURN, centre * _HALF_TURN + (fitter.orbit_radius, 0.0, 0.0)
    fastest = min(math.sqrt(2 * budget.braking * funnel.height), budget.speed_limit)
    braking = _ROW_BRAKING * braking_at(budget.braking, config.spin_rate, fastest)
    lead = allowance.margin + (budget.braking * config.period / 4 + allowance.crawl) * config.period
    slow = allowance.contact - allowance.speed_error  # the most for a line that starts far above
    lead += (
        max(allowance.crawl**2 - (0.9 * slow) ** 2, 0.0) / (2 * braking) * (allowance.crawl > slow)
    )
    level = funnel.highest + allowance.astray
    turned = ground_turn(fitter.twin, fitter.bounds)
    upright = math.cos(min(ground.steepest + turned, math.pi))
    funnel = dataclasses.replace(
        funnel, braking=braking, crawl=allowance.crawl, crawl_height=level + lead
    )

    # Flat walls that lie within the round one, and then the top and the floor.
    turns, flare = np.arange(WALLS) * 2 * math.pi / WALLS, INSCRIBED * math.tan(funnel.half_angle)
    walls = np.c_[-np.cos(turns), -np.sin(turns), np.full(WALLS, flare)]
    walls = np.c_[walls, np.full(WALLS, INSCRIBED * funnel.width)] / math.hypot(1, flare)
    walls = np.vstack([walls, (0, 0, -1, funnel.height), (0, 0, 1, funnel.depth)])
    normals = walls[:, :3] @ axes
    packed = Site(
        constants_of(fitter.shape, fitter.twin, allowance.bounds, in_funnel=True),
        walls=np.c_[normals, walls[:, 3] - normals @ centre - allowance.astray],
        astray=allowance.astray,
        margin=allowance.margin,
        position=centre,
        axis=axes[2],
        level=level,
        contact=allowance.contact,
        speed_error=allowance.speed_error,
        speed_growth=allowance.speed_growth,
        rising=allowance.contact - allowance.speed_error - site.contact_speed * (1 - upright),
        inward=allowance.inward,
        crawl=funnel.crawl,
        crawl_height=funnel.crawl_height,
        braking=braking,
        climb=min(math.sqrt(budget.braking * config.standoff / 2), budget.speed_limit / 2),
        standoff=real.standoff,
        run_out=1 + math.ceil((real.command_delay + real.max_jitter) / real.period),
    )
    return Landing(site, funnel, ground, allowance, packed, fitter.frame)


def _resting(fitter: Fitter) -> float:
    """How high the craft may come to rest outside the funnel, m."""
    return fitter.twin.config.standoff + fitter.bounds.spacing.most


def _blocked(
    site: LandingSite, centre: Array, axis: Array, obstacle: Array | None, resting: float
) -> ConfigError:
    overridden = any(value is not None for value in (site.axis, site.half_angle, site.height))
    remedy = "Move the site" + ", or leave the funnel to the terrain" * overridden
    if obstacle is None:
        cause = (
            f"the funnel's top is not {resting:.3g} m clear of the ground, so there is no way in"
        )
    else:
        rise, (x, y, z) = (obstacle - centre) @ axis, obstacle
        cause = (
            f"a boulder, wall or drop is in the funnel: the ground at ({x:.6g}, {y:.6g}, {z:.6g}) "
            f"stands {abs(rise):.3g} m {'below' if rise < 0 else 'above'} the site, "
            f"{np.linalg.norm(obstacle - centre - rise * axis):.3g} m from its axis"
        )
    return ConfigError("site_position", site.position, f"{cause}. {remedy}")


def _point(vector: Array) -> tuple[float, float, float]:
    return float(vector[0]), float(vector[1]), float(vector[2])
