"""Checking any frozen dataclass of ``setting`` fields, with values as people and YAML give them."""

import contextlib
import difflib
import math
import sys
import typing
from collections.abc import Callable, Mapping
from dataclasses import MISSING, Field, field, fields
from typing import Any, TypeVar

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.config import checked_axes, checked_number, setting

Settings = TypeVar("Settings")
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
_NEAR = 0.8  # difflib's ratio above which an unknown key is a slip, not another node's key


def choice(description: str, default: str, *others: str) -> Any:
    """A ``setting`` that is one of a few words."""
    facts = setting(description).metadata
    return field(default=default, metadata={**facts, "choices": (default, *others)})


def check_settings(settings: Any) -> None:
    """Convert and check each field in place, by its annotation. Call it from ``__post_init__``.

    It knows ``bool``, ``int``, ``float``, ``str``, ``float | tuple[float, ...]`` (one number or
    three) and ``tuple[float, ...]`` (any count). A field whose default is None may stay None.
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
    """
    specs = {spec.name: spec for spec in fields(cls)}  # type: ignore[arg-type]
    # First, as a newer file is likely to have keys that are unknown here.
    version, known = _number(mapping.get("format_version")), specs.get("format_version")
    if known and isinstance(version, int | float) and version > known.metadata["high"]:
        raise ConfigError(
            "format_version", version, "these settings are for a newer cbf_safety_filter: upgrade"
        )
    for key, value in mapping.items():
        if key in specs or str(key).split(".")[0] in _ROS_OWN:
            continue
        word = str(key).lower().rpartition(".")[2]
        names = [*specs, _ROS_OWN[0]]
        nearest = difflib.get_close_matches(word, names, 1, 0.0)[0]
        error = ConfigError(key, value, f"no such parameter; the nearest is '{nearest}'")
        if warn is None or difflib.get_close_matches(word, names, 1, _NEAR):
            raise error
        warn(f"ignored {error}")
    for name, spec in specs.items():
        if spec.default is MISSING and name not in mapping:
            unit = spec.metadata["unit"] and f", in {spec.metadata['unit']}"
            raise ConfigError(
                name, None, f"it has no default: set it{unit}. {spec.metadata['description']}"
            )
    return cls(**{name: mapping[name] for name in specs if name in mapping})


def to_mapping(settings: Any) -> dict[str, Any]:
    """Plain values, for YAML, JSON or ROS."""
    values = {spec.name: getattr(settings, spec.name) for spec in fields(settings)}
    return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}


def allowed(spec: "Field[Any]") -> str:
    """A setting's range in words; empty where there is none to tell."""
    facts = spec.metadata
    if "choices" in facts:
        return ", ".join(word or '""' for word in facts["choices"])
    if spec.type in (str, bool, "str", "bool"):
        return ""
    huge = setting("").metadata["high"]
    low = "> 0" if facts["positive"] else f"≥ {facts['low']:g}" if facts["low"] > -huge else ""
    high = f"≤ {facts['high']:g}" if facts["high"] < huge else ""
    return ", ".join(filter(None, [low, high]))


def _number(value: Any) -> Any:
    """YAML gives ``5e-06`` as a string."""
    if isinstance(value, list | tuple):
        return [_number(item) for item in value]
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        return math.inf
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            return float(value)
    return value


def _checked(spec: "Field[Any]", kind: Any, value: Any) -> Any:
    if kind is bool:
        if isinstance(value, str):
            value = {"true": True, "false": False}.get(value.strip().lower(), value)
        if not isinstance(value, bool):
            raise ConfigError(spec.name, value, "give true or false")
        return value
    if kind is str:
        value = value.__fspath__() if hasattr(value, "__fspath__") else value
        if not isinstance(value, str):
            raise ConfigError(spec.name, value, 'give text, in quotes; "" for none')
        if "choices" not in spec.metadata:
            return value
        if value.strip().lower() not in spec.metadata["choices"]:
            raise ConfigError(spec.name, value, f"choose one of: {allowed(spec)}")
        return value.strip().lower()
    value = _number(value)
    if kind is int:
        if not checked_number(spec, value).is_integer():
            raise ConfigError(spec.name, value, "give a whole number")
        return int(value)
    if typing.get_origin(kind) is tuple:
        if not isinstance(value, list):
            raise ConfigError(spec.name, value, "give a list of numbers, as [1.0, 2.0, 3.0]")
        return tuple(checked_number(spec, item) for item in value)
    if any(typing.get_origin(option) is tuple for option in typing.get_args(kind)):
        return checked_axes(spec, value)
    return checked_number(spec, value)
