"""The remedies in a refusal. Each is tried before it is given."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cbf_safety_filter.body.moon import moon_of, with_moon
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.model.config import ERROR_BOUNDS, FilterConfig
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations

_LESS = (0.8, 0.6, 0.4, 0.25, 0.1, 0.03, 0.0)
_MORE = (1.5, 2.0, 3.0, 5.0, 10.0, 100.0)
_MOON = "moon_position_error"
_MOST = 3  # remedies in one message


def remedies(
    shape: Shape,
    config: FilterConfig,
    blamed: str,
    attempt: Callable[[Shape, FilterConfig], object],
) -> dict[str, Any]:
    """Settings, each with the mildest value that alone makes ``attempt`` raise no ``ConfigError``.

    The ``blamed`` one is tried first. The value for ``max_acceleration`` is a factor.
    """

    def works(name: str, value: Any) -> bool:
        try:
            if name == _MOON and (moon := moon_of(shape)):
                attempt(with_moon(shape, dataclasses.replace(moon, position_error=value)), config)
            else:
                attempt(shape, changed(config, name, value))
        except ConfigError:
            return False
        return True

    found: dict[str, Any] = {}
    for name, values in sorted(_candidates(shape, config), key=lambda each: each[0] != blamed):
        # Whatever the last value cannot mend, a milder one seldom can. A period has a floor.
        if len(found) < _MOST and (
            name in ("period", "max_acceleration") or works(name, values[-1])
        ):
            value = next((value for value in values if works(name, value)), None)
            found |= {} if value is None else {name: value}
    return found


def changed(config: FilterConfig, name: str, value: Any) -> FilterConfig:
    """With one of those remedies."""
    if name == "max_acceleration":
        bound = config.max_acceleration
        layout = isinstance(bound, Accelerations)
        value = (
            bound.thrusters.accelerations(bound.mass / value)  # type: ignore[union-attr]
            if layout
            else (value * np.array(bound)).tolist()
        )
    return dataclasses.replace(config, **{name: value})


def in_words(found: dict[str, Any]) -> list[str]:
    words = {
        "max_acceleration": "{value:g} times the thrust for the mass",
        "modulate": "{name} = true",
    }
    return [
        words.get(name, "{name} = {value:g}").format(name=name, value=value)
        for name, value in found.items()
    ]


def would_do(remedies: list[str]) -> str:
    """The last sentence of a refusal."""
    if not remedies:
        return "No change of one setting alone mends it"
    return f"{'This' if len(remedies) == 1 else 'Any one of these'} would do: {'; '.join(remedies)}"


def setting(shape: Shape, config: FilterConfig, name: str) -> Any:
    if name != _MOON:
        return getattr(config, name)
    return moon.position_error if (moon := moon_of(shape)) else 0.0


def _candidates(shape: Shape, config: FilterConfig) -> Iterator[tuple[str, list[Any]]]:
    if config.valves and not config.modulate:
        yield "modulate", [True]
    for name in (_MOON, "period", "command_delay", *ERROR_BOUNDS, "craft_radius"):
        if value := setting(shape, config, name):
            yield name, [float(f"{value * share:.2g}") for share in _LESS]
    yield "max_acceleration", list(_MORE)
