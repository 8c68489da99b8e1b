"""The two frames of a body with a moon. In each, one of them is at rest.

The other is replaced by all that it sweeps, so each frame is a problem that the filter already
solves. "A moon" in docs/theory/guarantee.md has the proof, and the symbols.
"""

import dataclasses
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cbf_safety_filter.body import swept
from cbf_safety_filter.body.envelope import ENVELOPE_SIZE, envelope_of
from cbf_safety_filter.body.gravity_grid import NO_GRAVITY, GravityGrid, grid_of
from cbf_safety_filter.body.joint_gravity import joint_gravity
from cbf_safety_filter.body.moon import Binary, Moon
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.model.bounds.moon_terms import MoonTerms
from cbf_safety_filter.safety.model.config import FilterConfig

_ERROR_RATE = 2.0  # mean motions: the moon's error changes no faster than this many times itself


class View(NamedTuple):
    """What the filter sees in one frame."""

    still: Shape  # the body that is at rest in it
    mesh: Shape  # its plates, and then those of the volume that the other sweeps
    gravity: GravityGrid
    config: FilterConfig
    moon: MoonTerms | None


def view_of(binary: Binary, config: FilterConfig, in_orbit: bool) -> View:
    """The frame that turns with the orbit, or else the body's."""
    body, moon = binary.body, binary.moon
    placed = swept.in_orbit(moon.shape, moon.orbit_radius)
    error = moon.position_error + config.orientation_error * placed.radius
    reach = moon.shape.radius + error
    if (gap := moon.orbit_radius - reach - body.radius) <= 0:
        name = "moon_position_error" if 2 * moon.position_error >= error else "orientation_error"
        value = getattr(config, name, moon.position_error)
        remedy = f"the moon could be {error:.4g} m off its circle, and so touch the body: lessen it"
        raise ConfigError(name, value, remedy)
    ringed, sweep = _with_ring(body, placed, error), moon.mean_motion - config.spin_rate
    parts = [
        _Part(grid_of(body) if config.gm else NO_GRAVITY, config.gm, body.radius),
        _Part(grid_of(placed) if moon.gm else NO_GRAVITY, moon.gm, placed.radius),
    ]
    askew = _askew(moon) + config.orientation_error
    unknown = sum(part.gm * part.grid.error for part in parts)
    unknown += _misplaced(parts[1], moon, error, askew)
    (fixed, other), gm = parts[::-1] if in_orbit else parts, config.gm + moon.gm
    turning = abs(sweep) * other.change_by_turn
    unknown += min(turning * config.period, 2 * other.strongest)
    gravity = joint_gravity(fixed.grid, other.grid, fixed.gm / gm, unknown / gm) if gm else None

    depth, pull = _depth(parts[0], ringed, config), moon.gm / gap**2
    terms = MoonTerms(
        in_orbit=in_orbit,
        sweep=-sweep if in_orbit else sweep,
        envelope=_envelope(body, ringed, depth),
        radius=max(ringed.radius, _with_spheroid(placed, body).radius, body.radius + depth),
        masses=((config.gm, depth), (moon.gm, 0.0)),
        swing=2 * other.gm * other.grid.strength,
        turning=turning,
        pull=pull,
        error=error,
        fence=moon.orbit_radius - (swept.spheroid(body).radius if in_orbit else reach),
        ground_turn=_askew(moon) * in_orbit,
        ground_speed=_ERROR_RATE * abs(moon.mean_motion) * error * in_orbit,
    )
    config = dataclasses.replace(config, gm=gm, disturbance_bound=config.disturbance_bound + pull)
    if not in_orbit:
        return View(body, ringed, gravity or NO_GRAVITY, config, terms)
    config = _in_orbit_frame(config, moon.mean_motion)
    return View(placed, _with_spheroid(placed, body), gravity or NO_GRAVITY, config, terms)


class _Part(NamedTuple):
    grid: GravityGrid
    gm: float
    radius: float  # m, from the origin

    @property
    def strongest(self) -> float:
        """Of its true gravity, m/s²."""
        return self.gm * (self.grid.strength + self.grid.error)

    @property
    def change_by_turn(self) -> float:
        """Of its gravity at any point, for each radian that it turns about the origin, m/s²."""
        near = self.grid.strength + 2 * self.radius * self.grid.slope
        return self.gm * max(near, 2 / self.radius**2)


def _in_orbit_frame(config: FilterConfig, rate: float) -> FilterConfig:
    """The same errors, of states that are turned into the frame which spins at ``rate``."""
    spin = config.spin_rate
    beyond = max(rate - max(spin, 0.0), min(spin, 0.0) - rate, 0.0)
    return dataclasses.replace(
        config,
        spin_rate=rate,
        velocity_error=config.velocity_error + abs(spin - rate) * config.position_error,
        max_turn_rate=config.max_turn_rate + max(abs(spin) + beyond - abs(rate), 0.0),
    )


def _askew(moon: Moon) -> float:
    """The most that the moon can be turned, while each of its points is within its error, rad."""
    spread = np.linalg.eigvalsh(np.cov(moon.shape.vertices.T, bias=True))[1]
    width = 2 * math.sqrt(spread)  # across any axis, two of its points are as far apart
    return 2 * math.asin(min(moon.position_error / width, 1.0))


def _misplaced(part: _Part, moon: Moon, error: float, askew: float) -> float:
    """How much the moon's error can change its gravity, m/s²."""
    size, grid = moon.shape.radius, part.grid
    near = askew * grid.strength + (error + 3 * size * askew) * grid.slope
    slight = part.gm * max(near, 16 * error / size**3) if 2 * error <= size else math.inf
    return min(slight, 2 * part.strongest)


def _depth(body: _Part, ringed: Shape, config: FilterConfig) -> float:
    """How far behind every plane to keep the body. Any is sound, and only a weak craft gains."""
    if config.least_thrust >= body.strongest:
        return 0.0
    return min(math.sqrt(body.gm / config.least_thrust), ringed.radius - body.radius)


def _envelope(body: Shape, ringed: Shape, depth: float) -> tuple[float, ...]:
    shares = np.linspace(-1, 1, ENVELOPE_SIZE)
    grown = np.array(envelope_of(body)) + depth * np.hypot(1 - np.abs(shares), shares)
    return tuple(np.maximum(envelope_of(ringed), grown).tolist())


@lru_cache(maxsize=4)
def _with_ring(body: Shape, moon: Shape, error: float) -> Shape:
    return swept.joined(body, swept.ring(moon, error))


@lru_cache(maxsize=2)
def _with_spheroid(moon: Shape, body: Shape) -> Shape:
    return swept.joined(moon, swept.spheroid(body))
