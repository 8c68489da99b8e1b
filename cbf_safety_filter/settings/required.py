"""The settings that cannot be guessed, as a wrong one loses the craft with no sign of it."""

from collections.abc import Mapping
from dataclasses import Field
from typing import Any

from cbf_safety_filter.errors import ConfigError

# What a one-line command or a simulation takes for those that are left out.
_ASSUMED = {
    "shape": "eros",
    **dict.fromkeys(("gm", "spin_rate", "moon_gm", "moon_phase", "moon_position_error"), 0.0),
    "delta_v": -1.0,
}
_OR_ELSE = {
    "max_thrust": "or give thrusters",
    "shape": "or give room",
    "gm": "0 for none; not needed for eros, or with a room or a gravity_file",
    "spin_rate": "0 for none; not needed for eros, or with a room or orbit_rate",
    "delta_v": "-1 for an endless tank; not needed with no gravity or orbit",
    "moon_gm": "0 for none",
    "moon_position_error": "0 for an exact circle",
}


class MissingSettings(ConfigError):
    """Its ``value`` lists them all, and its ``remedy`` has a line to paste for each."""

    def __str__(self) -> str:
        return (
            f"{self.name}: not given, and there is no safe default. Paste this under "
            f"ros__parameters, or give each as name:=value, and fill it in:\n{self.remedy}"
        )


def missing(values: Mapping[str, Any]) -> list[str]:
    """The required settings that are None or absent, and those that they may make required."""
    shape, room, moon = (values.get(name) for name in ("shape", "room", "moon_shape"))
    needed = ["mass"]
    if not values.get("thrusters"):
        needed.append("max_thrust")
    if not (shape or room):
        needed.append("shape")
    gravity = _is_above_zero(values.get("gm")) or values.get("gravity_file")
    if is_eros(shape):
        gravity = gravity or values.get("gm") is None
    elif not room:
        needed += ["spin_rate"] if values.get("gravity_file") else ["gm", "spin_rate"]
        gravity = gravity or values.get("gm") is None
    if _is_above_zero(values.get("orbit_rate")):
        needed = [*(name for name in needed if name != "spin_rate"), "orbit_radius"]
        gravity = True  # the planet's
    if gravity or _is_above_zero(values.get("moon_gm")):
        needed.append("delta_v")
    if moon:
        needed += ["moon_gm", "moon_orbit_radius", "moon_orbit_period", "moon_position_error"]
        if _is_above_zero(values.get("spin_epoch")):
            needed.append("moon_phase")
    return [name for name in needed if values.get(name) in (None, "", (), [])]


def assumptions(values: Mapping[str, Any]) -> dict[str, Any]:
    """A value for each ``missing`` setting of the body or the tank. No node flies on these."""
    found: dict[str, Any] = {}
    while names := [name for name in missing({**values, **found}) if name in _ASSUMED]:
        found[names[0]] = _ASSUMED[names[0]]
    return found


def refusal(specs: "list[Field[Any]]", shape: object) -> MissingSettings:
    """It names the ``shape``, which may be a slip for eros."""
    lines = []
    for spec in specs:
        meaning = spec.metadata["description"].partition(". ")[0].rstrip(".")
        notes = filter(None, [spec.metadata["unit"], meaning, _OR_ELSE.get(spec.name)])
        lines.append(f"    {spec.name}: FILL_IN  # {'; '.join(notes)}")
    names = [spec.name for spec in specs]
    if shape and "spin_rate" in names:
        lines.insert(0, f"    # for the shape {shape!r:.200}")
    return MissingSettings(", ".join(names), names, "\n".join(lines))


def is_eros(shape: object) -> bool:
    return isinstance(shape, str) and shape.strip().lower() == "eros"


def _is_above_zero(value: object) -> bool:
    """Of a value that may still be text. Text that is no number is refused later."""
    try:
        return float(value or 0) > 0  # type: ignore[arg-type]
    except (OverflowError, TypeError, ValueError):
        return True
