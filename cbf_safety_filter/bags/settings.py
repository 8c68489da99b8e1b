"""The filter's parameters, carried in a bag.

They travel as a message, not in ``metadata.yaml``, so that they outlive a truncation, a conversion
and the loss of the folder.
"""

import json
from collections.abc import Mapping
from os import PathLike
from typing import Any

from cbf_safety_filter.errors import FileError

TOPIC = "/cbf_safety_filter/recorded_parameters"
VERSION = 1


def dump_settings(parameters: Mapping[str, Any]) -> str:
    return json.dumps({"version": VERSION, "parameters": dict(parameters)})


def parse_settings(text: str, bag: str | PathLike[str]) -> dict[str, Any]:
    try:
        stored = json.loads(text)
        if stored["version"] <= VERSION:
            return dict(stored["parameters"])
    except (ValueError, KeyError, TypeError) as error:
        raise FileError(
            bag, f"the parameters on {TOPIC} are damaged; give a parameter file with --config"
        ) from error
    raise FileError(
        bag,
        f"its parameters have format version {stored['version']}, and this release reads up to "
        f"{VERSION}; upgrade cbf_safety_filter",
    )
