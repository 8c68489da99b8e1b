"""Values as they are typed: ``--set NAME=VALUE``, and numbers with a unit."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from cbf_safety_filter.body.quantities import quantity
from cbf_safety_filter.errors import ConfigError, SafetyFilterError
from cbf_safety_filter.settings.parameter_file import parse_value


def parse_assignments(items: Iterable[str]) -> dict[str, Any]:
    """Parameters by name. ROS's own ``name:=value`` works too."""
    values = {}
    for item in items:
        match = re.fullmatch(r"\s*([\w-]+)\s*:?=(.*)", item)
        if not match:
            raise ConfigError("--set", item, "write NAME=VALUE, as in standoff=150")
        values[match[1].replace("-", "_")] = parse_value(match[2])
    return values


def measured_in(flag: str, unit: str) -> Callable[[str], float]:
    """An argparse ``type``: a number in ``unit``, or with a unit of its own."""

    def convert(text: str) -> float:
        try:
            return quantity(text, unit)
        except ValueError:
            # Not a ValueError, which argparse would answer with a page of usage.
            raise SafetyFilterError(f"{flag} = {text!r}: give a number, in {unit}") from None

    return convert
