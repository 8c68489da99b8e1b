"""Checking any frozen dataclass of ``setting`` fields, with values as people and YAML give them."""

import contextlib
import difflib
import math
import sys
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import Field, fields
from typing import Any, TypeVar

from cbf_safety_filter.body.entries import Entries, as_parameter
from cbf_safety_filter.body.quantities import quantity, split_quantity
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.model.config import checked_axes, checked_number, setting
from cbf_safety_filter.settings.migration import RETIRED, migrated

Settings = TypeVar("Settings")
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
# difflib's ratio above which an unknown key is a slip, not another node's key. To the nearest
# parameter, peroid has 0.83 and odom_frame 0.8.
_NEAR = 0.82
# What a flag or the library takes in another form: the parameter to set, and how.
_OTHER_FORMS = {
    "spin_period": ("spin_rate", "in rad/s"),
    "rotation_period": ("spin_rate", "in rad/s"),
    "rotation_rate": ("spin_rate", "in rad/s"),
    "orbit_period": ("orbit_rate", "in rad/s"),
    "orbital_period": ("orbit_rate", "in rad/s"),
    "mean_motion": ("orbit_rate", "in rad/s"),
    "semi_major_axis": ("orbit_radius", "in m"),
    "eccentricity": ("orbit_eccentricity", "to the most that it can be"),
    "density": ("gm", "which `cbf-safety-filter check --density` works out"),
    "mu": ("gm", "in m³/s²"),
    "units": ("shape_units", "to a unit of length"),
    "max_acceleration": ("max_thrust", "in N"),
}


def choice(description: str, default: str, *others: str) -> Any:
    """A ``setting`` that is one of a few words."""
    return setting(description, "", default, choices=(default, *others))


def check_settings(settings: Any) -> None:
    """Convert and check each field in place, by its annotation. Call it from ``__post_init__``.

    It knows ``bool``, ``int``, ``float``, ``str``, ``float | tuple[float, ...]`` (one number or
    three) and ``tuple[float, ...]`` (any count). A field whose default is None may stay None.
    A number may be text with a unit, as "1.5 km".
    """
    kinds = typing.get_type_hints(type(settings))
    for spec in fields(settings):
        value = getattr(settings, spec.name)
        if value is not None or spec.default is not None:
            object.__setattr__(settings, spec.name, _checked(spec, kinds[spec.name], value))


def from_mapping(
    cls: type[Settings], mapping: Mapping[str, Any], warn: Callable[[str], object] | None = None
) -> Settings:
    """Build ``cls``. An unknown key is an error that names the nearest right one.

    With ``warn``, a key that resembles none is only reported: it may be meant for another node.
    It also hears what was done to settings of an older format.
    """
    specs = {spec.name: spec for spec in fields(cls)}  # type: ignore[arg-type]
    mapping = migrated(mapping, warn)
    for key in mapping:
        if not is_known(cls, key):
            error, is_slip = unknown_key(cls, mapping, key)
            if warn is None or is_slip:
                raise error
            warn(f"ignored {error}")
    return cls(**{name: mapping[name] for name in specs if name in mapping})


def is_known(cls: Any, key: str) -> bool:
    """Whether ``key`` is a field of ``cls``, was one, or is one that ROS gives every node."""
    return key in cls.__dataclass_fields__ or key in RETIRED or str(key).split(".")[0] in _ROS_OWN


def unknown_key(cls: Any, mapping: Mapping[str, Any], key: str) -> tuple[ConfigError, bool]:
    """What to say of a key that ``cls`` lacks, and whether it was probably meant for ``cls``."""
    word = str(key).lower().replace("-", "_").rpartition(".")[2]
    names = [*cls.__dataclass_fields__, _ROS_OWN[0]]
    name, how = _OTHER_FORMS.get(word, ("", ""))
    if name in names:
        if word.endswith("_period"):
            with contextlib.suppress(ConfigError):
                how = f"to {spin_rate(key, mapping[key])!r} (rad/s)"
        remedy = f"no such parameter; set {name} instead, {how}"
        return ConfigError(key, mapping[key], remedy), name not in mapping
    # As standoff_m does. With the parameter itself given too, such a key is something else.
    extended = [name for name in names if word.startswith(f"{name}_") and name not in mapping]
    close = difflib.get_close_matches(word, names, 1, _NEAR) or extended
    nearest = (close or difflib.get_close_matches(word, names, 1, 0.0))[0]
    remedy = f"no such parameter; the nearest is '{nearest}'"
    return ConfigError(key, mapping[key], remedy), bool(close)


def spin_rate(name: str, period: object) -> float:
    """In rad/s, from the time of one turn. ``name`` is what to call that time in an error."""
    try:
        return float(f"{2 * math.pi / quantity(str(period), 's'):.9g}")
    except (ValueError, ZeroDivisionError):
        raise ConfigError(name, period, "give a time, as 4.3h or 15480s") from None


def to_mapping(settings: Any) -> dict[str, Any]:
    """Plain values, for YAML, JSON or ROS."""
    values = {spec.name: getattr(settings, spec.name) for spec in fields(settings)}
    return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}


def allowed(spec: "Field[Any]") -> str:
    """A setting's range in words; empty where there is none to tell."""
    facts = spec.metadata
    if "choices" in facts:
        return ", ".join(word or '""' for word in facts["choices"])
    if spec.type in (str, bool, tuple[str, ...], Entries, "str", "bool"):
        return ""
    huge = setting("").metadata["high"]
    low = "> 0" if facts["positive"] else f"≥ {facts['low']:g}" if facts["low"] > -huge else ""
    high = f"≤ {facts['high']:g}" if facts["high"] < huge else ""
    return ", ".join(filter(None, [low, high]))


def _number(value: Any, unit: str = "") -> Any:
    """Text as a number in ``unit``, if it is one. YAML gives even ``5e-06`` as text."""
    if isinstance(value, list | tuple):
        return [_number(item, unit) for item in _each_with_unit(value)]
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        return math.inf
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            return float(value)
        with contextlib.suppress(ValueError):
            return quantity(value, unit)
    return value


def _each_with_unit(items: Sequence[Any]) -> Sequence[Any]:
    """In ``25, 20, 10 mN`` the unit is that of all three."""
    with contextlib.suppress(ValueError):
        parts = [split_quantity(str(item)) for item in items]
        if last := parts and parts[-1][1]:
            return [f"{number} {unit or last}" for number, unit in parts]
    return items


def _checked(spec: "Field[Any]", kind: Any, value: Any) -> Any:
    if kind is bool:
        if isinstance(value, str):
            value = {"true": True, "false": False}.get(value.strip().lower(), value)
        if not isinstance(value, bool):
            raise ConfigError(spec.name, value, "give true or false")
        return value
    if kind == Entries:
        return as_parameter(value, spec.name)
    if kind is str:
        value = value.__fspath__() if hasattr(value, "__fspath__") else value
        if not isinstance(value, str):
            remedy = f"give text, in quotes. {spec.metadata['description']}"
            raise ConfigError(spec.name, value, remedy.rstrip("."))
        if "choices" not in spec.metadata:
            return value
        if value.strip().lower() not in spec.metadata["choices"]:
            raise ConfigError(spec.name, value, f"choose one of: {allowed(spec)}")
        return value.strip().lower()
    if kind == tuple[str, ...]:
        names = value.strip("[] ").replace(",", " ").split() if isinstance(value, str) else value
        if not (isinstance(names, list | tuple) and all(isinstance(n, str) and n for n in names)):
            raise ConfigError(spec.name, value, "give a list of names, as [/a/state, /b/state]")
        return tuple(names)
    if kind not in (int, float) and isinstance(value, str) and "," in value:
        value = value.replace("[", "").replace("]", "").split(",")
    value = _number(value, spec.metadata["unit"])
    if kind is int:
        if not checked_number(spec, value).is_integer():
            raise ConfigError(spec.name, value, "give a whole number")
        return int(value)
    if typing.get_origin(kind) is tuple:
        if not isinstance(value, list):
            raise ConfigError(spec.name, value, "give a list of numbers, as [1.0, 2.0, 3.0]")
        return tuple(checked_number(spec, item) for item in value)
    if any(typing.get_origin(option) is tuple for option in typing.get_args(kind)):
        return () if value == [] and spec.default == () else checked_axes(spec, value)
    return checked_number(spec, value)
