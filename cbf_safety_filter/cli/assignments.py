"""The ``--set NAME=VALUE`` flag."""

import re
from collections.abc import Iterable
from typing import Any

from cbf_safety_filter.errors import ConfigError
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
