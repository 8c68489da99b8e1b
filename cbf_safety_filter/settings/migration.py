"""Bringing stored settings up to today's format, be they a file's, a bag's or a campaign's."""

from collections.abc import Callable, Mapping
from typing import Any

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.settings.required import assumptions

FORMAT_VERSION = 2
RETIRED = ("law",)


def migrated(
    values: Mapping[str, Any], tell: Callable[[str], object] | None = None
) -> dict[str, Any]:
    """Settings that state no ``format_version`` are of today's. ``tell`` hears what was done."""
    try:
        version = float(values.get("format_version", FORMAT_VERSION))
    except (OverflowError, TypeError, ValueError):
        version = FORMAT_VERSION  # it is refused with the other values
    if version > FORMAT_VERSION:  # first, as a newer file is likely to have unknown keys
        remedy = "these settings are for a newer cbf_safety_filter: upgrade"
        raise ConfigError("format_version", values["format_version"], remedy)
    new, notes = dict(values), []
    for name in RETIRED:
        if name in new:
            notes.append(f"dropped {name}: {new.pop(name)}, which is no longer a setting")
    if version == 1:  # in which those that are now required had defaults
        filled = assumptions(new)
        new |= {**filled, "format_version": FORMAT_VERSION}
        if filled:
            pairs = ", ".join(f"{name}: {value}" for name, value in filled.items())
            notes.append(
                f"filled in {pairs}, as format_version 1 did. Check these, and add them to the file"
            )
    if tell is not None:
        for note in notes:
            tell(note)
    return new
