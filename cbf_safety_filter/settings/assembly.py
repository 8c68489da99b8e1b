"""From parameters to a working filter: the one place that loads the files they name."""

import functools
import logging
from collections.abc import Callable
from dataclasses import replace

from cbf_safety_filter.body.entries import Entries, listed
from cbf_safety_filter.body.loading import load_entries, load_shape
from cbf_safety_filter.body.measured_gravity import MeasuredGravity, load_gravity
from cbf_safety_filter.body.moon import Moon, moon_of, with_moon
from cbf_safety_filter.body.plausibility import shape_warnings
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.rooms.enclosing import enclose
from cbf_safety_filter.rooms.fit import clearance_found
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.settings.parameters import MOON, Parameters

# A timer is late and hardly ever early. So where the node sizes max_jitter, it lays the beat this
# share of the bound after the timer's own, and the bound covers almost twice as much lateness.
LEAD = 0.75
_LEAST_PLANET = 1e10  # m³/s², a sixth of the gm of Ceres


def measured_gravity(parameters: Parameters, shape: Shape) -> MeasuredGravity | None:
    """The gravity file, if one is named."""
    if not parameters.gravity_file:
        return None
    return load_gravity(
        parameters.gravity_file,
        body_of(shape) or shape,
        parameters.gm,
        parameters.gravity_radius,
        parameters.gravity_drop_degree_one,
    )


def full_config(parameters: Parameters, shape: Shape) -> FilterConfig:
    """The filter's config, with the gravity file's GM and error bound."""
    config, gravity = parameters.filter_config(), measured_gravity(parameters, shape)
    if gravity is None:
        return config
    return replace(config, gm=gravity.gm, gravity_error=config.gravity_error + gravity.error_bound)


def covering(config: FilterConfig, jitter: float) -> FilterConfig:
    """With a bound that the node has sized, unless it is 0. The lead makes each state older."""
    if not jitter:
        return config
    return replace(config, max_jitter=jitter, max_state_age=config.max_state_age + LEAD * jitter)


def true_gravity(parameters: Parameters, shape: Shape) -> Callable[[Array], Array] | None:
    """For a plant's ``gravity``: the polyhedron plus the gravity file's anomaly, if any."""
    gravity = measured_gravity(parameters, shape)
    if gravity is None:
        return None
    model = Polyhedron(shape, gravity.gm, exact=False)
    return lambda position: model.acceleration(position) + gravity.anomaly(position)


def load_scene(shape: Entries, room: Entries, units: str | None) -> Shape:
    """What the parameters of these names give to keep clear of."""
    if not room:
        return load_shape(shape, units)
    bodies, rooms = listed(shape), listed(room, "room")
    body = load_entries(bodies, units, beside=rooms) if bodies else None
    return enclose(body, load_entries(rooms, units, beside=bodies))


def moon_for(parameters: Parameters, shape: Shape) -> Moon:
    """The moon that the parameters give, of this ``shape``."""
    return Moon(shape, *(getattr(parameters, name) for name in MOON))


def scene_of(parameters: Parameters) -> Shape:
    """All that the parameters give to keep clear of: a body, and a room or a moon."""
    shape = load_scene(parameters.shape, parameters.room, parameters.shape_units)
    if not parameters.moon_shape:
        return shape
    moon = load_shape(parameters.moon_shape, parameters.shape_units or None)
    return with_moon(shape, moon_for(parameters, moon))


def build_filter(
    parameters: Parameters, jitter: float = 0.0, shape: Shape | None = None
) -> SafetyFilter:
    """Load the files, but for a ``shape`` that is loaded, and build the filter.

    ``jitter`` is a bound that was sized, in place of a ``max_jitter`` of 0.
    """
    shape = scene_of(parameters) if shape is None else with_moon_of(parameters, shape)
    config = covering(full_config(parameters, shape), jitter)
    log = logging.getLogger(__name__)
    for warning in warnings_of(shape, config):
        log.warning(warning)
    with parameters.own_words():
        safety = SafetyFilter(shape, config)
    if problem := cramped(safety):
        raise ConfigError("room", parameters.room, problem)
    if warning := held_off(safety):
        log.warning(warning)
    return safety


def warnings_of(shape: Shape, config: FilterConfig) -> list[str]:
    """What is probably wrong with a body and its figures. Each has its remedy."""
    if not config.orbit_rate:
        return shape_warnings(shape, config.gm, config.spin_rate, config.standoff)
    found = shape_warnings(shape, config.gm, None, config.standoff)
    if config.orbit_radius and (planet := config.planet_gm) < max(_LEAST_PLANET, 1e4 * config.gm):
        found.append(
            f"orbit_rate and orbit_radius give the planet a gm of only {planet:.3g} m³/s²: give "
            "them in rad/s, and in metres from its centre"
        )
    return found


@functools.lru_cache(maxsize=1)  # a change that was rehearsed must meet the same shape again
def with_moon_of(parameters: Parameters, shape: Shape) -> Shape:
    """A scene that is loaded already, with its moon where the parameters put it."""
    moon = moon_of(shape)
    return with_moon(shape, moon and moon_for(parameters, moon.shape))


def protected_from(safety: SafetyFilter) -> float:
    """The distance from the origin beyond which a weak craft is protected, m. 0 for any other."""
    budget = safety.budget
    return budget.keep_out and safety.model.radius + budget.keep_out + budget.margin


def too_narrow(model: Model) -> tuple[float, float] | None:
    """If no place in a room is clear enough: the clearance that is needed, and the best, m."""
    needed = model.seen.standoff + model.bounds.tube.radius
    if not room_of(model.shape):
        return None
    found = clearance_found(model.shape, model.config.planar, needed)
    return None if found > needed else (needed, found)


def cramped(safety: SafetyFilter) -> str:
    """Why no step can be certified, if the room is too narrow."""
    if not (clearances := too_narrow(safety.model)):
        return ""
    needed, found = clearances
    return (
        f"the room is too narrow: the standoff and the errors need a place {needed:.3g} m clear of "
        f"everything, and the best is {found:.3g} m clear. Lessen them, or check the room's units"
    )


def held_off(safety: SafetyFilter) -> str:
    """A warning, if the craft is so weak that it is kept far outside its standoff."""
    if protected_from(safety) <= 2 * safety.config.standoff:
        return ""
    return (
        f"the craft is protected only from {protected_from(safety) / 1000:.3g} km from the "
        f"body's centre, and will be kept out there. Closer in, {safety.budget.shortfall}"
    )
