"""Says what is wrong with the settings of a filter."""

from cbf_safety_filter.body.moon import moon_of
from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.model.combinations import Feature, check_combination
from cbf_safety_filter.safety.model.config import FilterConfig, Omitted

_MOST_PERIODS_OF_LAG = 10_000
_SMALLEST_ORBIT = 50  # times the radius of the body and its standoff


def features_of(shape: Shape, config: FilterConfig) -> dict[Feature, tuple[str, object]]:
    """Those that these settings switch on, for ``check_combination``."""
    room, moon = room_of(shape), moon_of(shape)
    settings = {
        Feature.MOON: ("moon_shape", moon and moon.shape.name),
        Feature.ROOM: ("room", room and room.name),
        Feature.PLANAR: ("max_acceleration", config.max_acceleration if config.planar else None),
        Feature.MAX_SPEED: ("max_speed", config.max_speed or None),
        Feature.TANK: ("delta_v", config.delta_v),
        Feature.ORBIT: ("orbit_rate", config.orbit_rate or None),
        Feature.PASSIVE: ("passive_time", config.passive_time or None),
    }
    return {feature: setting for feature, setting in settings.items() if setting[1] is not None}


def check_config(shape: Shape, config: FilterConfig) -> None:
    if not isinstance(shape, Shape):
        raise ConfigError("shape", shape, "give the Shape that load_shape returns")
    if not isinstance(config, FilterConfig):
        raise ConfigError("config", config, "give a FilterConfig")
    body = body_of(shape)
    omitted = [name for name in ("gm", "spin_rate") if isinstance(getattr(config, name), Omitted)]
    if omitted and room_of(shape) is None:
        remedy = f"it cannot be guessed: give FilterConfig {' and '.join(omitted)}, or 0 for none"
        raise ConfigError(omitted[0], None, remedy)
    check_combination(features_of(shape, config))
    if config.gm > 0 and (body is None or config.planar):
        why = "a room has no gravity" if body is None else "a planar craft feels no gravity"
        raise ConfigError("gm", config.gm, f"{why}: give 0, and count any in disturbance_bound")
    if config.gm > 0 and body and not (body.closed and body.volume > 0):
        raise ConfigError(
            "gm",
            config.gm,
            f"{shape.name} encloses no volume, so it gives no gravity. Use a closed mesh, or "
            "set gm to 0 and count the surface gravity in disturbance_bound",
        )
    if 0 < config.orbit_radius < (least := _SMALLEST_ORBIT * (shape.radius + config.standoff)):
        remedy = f"give the distance from the planet's centre in metres: at least {least:.3g}"
        raise ConfigError("orbit_radius", config.orbit_radius, remedy)
    periods = (config.max_state_age + config.command_delay) / config.period
    if periods > _MOST_PERIODS_OF_LAG:
        raise ConfigError(
            "max_state_age + command_delay",
            config.max_state_age + config.command_delay,
            f"keep it within {_MOST_PERIODS_OF_LAG} periods of {config.period:g} s",
        )
