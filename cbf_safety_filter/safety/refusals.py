"""Says what is wrong with the inputs of a filter, or of one step."""

import numpy as np

from cbf_safety_filter.body.moon import moon_of
from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.errors import ConfigError, StateError
from cbf_safety_filter.safety.config import FilterConfig, Omitted
from cbf_safety_filter.safety.estimate import LARGEST_STATE

LEVEL = np.array([0.0, 0.0, 0.0, 1.0])
_MOST_PERIODS_OF_LAG = 10_000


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
    if moon_of(shape) is not None:
        _check_for_moon(config)
    if config.delta_v is not None and (room_of(shape) or config.planar or config.max_speed):
        remedy = "no reserve is kept in a room, for a planar craft or with max_speed: leave it out"
        raise ConfigError("delta_v", config.delta_v, remedy)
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
    periods = (config.max_state_age + config.command_delay) / config.period
    if periods > _MOST_PERIODS_OF_LAG:
        raise ConfigError(
            "max_state_age + command_delay",
            config.max_state_age + config.command_delay,
            f"keep it within {_MOST_PERIODS_OF_LAG} periods of {config.period:g} s",
        )


def _check_for_moon(config: FilterConfig) -> None:
    if config.planar:
        remedy = "no moon is served for a planar craft: give thrust along z"
        raise ConfigError("max_acceleration", config.max_acceleration, remedy)
    if config.max_speed:
        raise ConfigError("max_speed", config.max_speed, "it is not kept with a moon: give 0")


def refuse_inputs(
    position: object, velocity: object, nominal: object, attitude: object, state_age: object
) -> StateError:
    """The error for inputs that have failed the quick check."""
    for name, value, unit, largest in (
        ("position", position, "m", LARGEST_STATE),
        ("velocity", velocity, "m/s", LARGEST_STATE),
        ("nominal", nominal, "m/s²", np.inf),
    ):
        if not _are_numbers(value, 3, largest):
            size = f" smaller than {largest:g}" if largest < np.inf else ""
            return StateError(name, value, f"give three finite numbers{size}, in {unit}")
    if attitude is not None and not _is_attitude(attitude):
        return StateError("attitude", attitude, "give a unit quaternion (x, y, z, w)")
    return StateError("state_age", state_age, "give a finite number of at least 0, in s")


def checked_attitude(attitude: object) -> tuple[float, float, float, float]:
    if not _is_attitude(attitude):
        raise StateError("attitude", attitude, "give a unit quaternion (x, y, z, w)")
    x, y, z, w = np.asarray(attitude, dtype=np.float64).tolist()
    return x, y, z, w


def _is_attitude(value: object) -> bool:
    return _are_numbers(value, 4, 2.0) and bool(abs(np.linalg.norm(np.asarray(value)) - 1) <= 1e-2)


def _are_numbers(value: object, count: int, largest: float) -> bool:
    try:
        array = np.asarray(value)
    except ValueError:
        return False
    real = array.shape == (count,) and array.dtype.kind in "biuf"
    return real and bool((np.abs(array.astype(float)) < largest).all())
