"""Where ``demo --land`` lands: at the site that was given, or at one that suits body and craft."""

import dataclasses
from typing import Any

from cbf_safety_filter.body.moon import moon_of
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.cli.options import Settings
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.studies.sizing import rounded

_TRIES = 24
_FLAGS = {"site_position": "--site", "site_radius": "--site-radius", "site_speed": "--site-speed"}


def with_site(settings: Settings, on_moon: bool = False) -> Settings:
    """The settings with a site that the filter accepts. What was given is never changed.

    If no place was given, it is sought ``on_moon`` or else on the body.
    """
    parameters, values = settings.parameters, settings.values
    if on_moon and not parameters.site_position:
        parameters = dataclasses.replace(parameters, site_on_moon=True)
        values = values | {"site_on_moon": True}
    moon = moon_of(settings.shape)
    shape = moon.shape if moon and parameters.site_on_moon else settings.shape
    with parameters.own_words():
        safety = SafetyFilter(settings.shape, settings.config)
    usual = {
        "site_position": _ground(shape, 0),
        "site_radius": min(parameters.site_radius, rounded(shape.radius / 20)),
        "site_speed": parameters.site_speed,
    }
    chosen: dict[str, Any] = {k: v for k, v in usual.items() if not settings.values.get(k)}
    for attempt in range(1, _TRIES + 1):
        parameters = dataclasses.replace(parameters, **chosen)
        site = parameters.site()
        assert site is not None
        try:
            safety.open_site(site)
            break
        except ConfigError as refusal:
            if refusal.name not in chosen or attempt == _TRIES:
                raise
            moves = refusal.name == "site_position"
            chosen[refusal.name] = _ground(shape, attempt) if moves else 2 * chosen[refusal.name]
    told = [f"{_FLAGS[name]}{_typed(value)}" for name, value in chosen.items()]
    told += ["--site-on-moon"] * (parameters.site_on_moon != settings.parameters.site_on_moon)
    return dataclasses.replace(
        settings,
        values=values | chosen,
        parameters=parameters,
        assumed=(*settings.assumed, *told),
        warnings=tuple(text for text in settings.warnings if "--site" not in text),
    )


def _ground(shape: Shape, index: int) -> list[float]:
    """The points of a spiral over the body, from the north."""
    direction = scenario.on_sphere(0.2 + 0.382 * index, 0.9 * (1 - index / _TRIES))
    point = scenario.above(shape, direction, 1e-6 * shape.radius)
    return [float(f"{part:.5g}") for part in point]


def _typed(value: float | list[float]) -> str:
    """With an equals sign where a minus would be taken for another flag."""
    text = ",".join(f"{part:g}" for part in (value if isinstance(value, list) else [value]))
    return ("=" if text.startswith("-") else " ") + text
