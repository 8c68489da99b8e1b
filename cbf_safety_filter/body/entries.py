"""What names a shape: one entry or a list of them. Each is built in or a file, and may be placed.

Launch files import this, so it needs only the standard library.
"""

import os
import re
from collections.abc import Callable
from typing import Any

from cbf_safety_filter.body.quantities import metres_in, quantity, split_quantity
from cbf_safety_filter.errors import ConfigError

Entries = str | tuple[str, ...]  # as a parameter holds them: a list only if there are several

BUILT_IN = {"sphere": "sphere:RADIUS", "ellipsoid": "ellipsoid:A,B,C", "box": "box:X,Y,Z"}
WANTED = f"give a file, eros, {', '.join(BUILT_IN.values())}, or a list of them"
MAX_ENTRIES = 1000
_LENGTH = r"\s*[-+]?(?:\d*\.\d+|\d+(?:\.(?!\w))?)(?:[eE][-+]?\d+)?\s*[^\W\d_]*\s*"
_PLACED = re.compile(rf"(.+?)\s*@((?:{_LENGTH},)*{_LENGTH})", re.DOTALL)
_CONTINUATION = re.compile(rf"{_LENGTH}(?:@{_LENGTH})?")


def is_built_in(entry: object) -> bool:
    """Whether ``entry`` names a built-in body, and not a file."""
    if not isinstance(entry, str):
        return False
    name = split_place(entry)[0].strip().lower()
    return name == "eros" or name.startswith(tuple(f"{kind}:" for kind in BUILT_IN))


def split_place(entry: str) -> tuple[str, str]:
    """What stands before ``@X,Y,Z``, and those numbers, if there are any."""
    match = _PLACED.fullmatch(entry)
    return (match[1], match[2]) if match and not os.path.lexists(entry) else (entry, "")


def lengths(words: str, unit: str = "m") -> list[float]:
    """In metres, or none if one is malformed. In ``3,2,1km`` the unit is that of all three."""
    try:
        unit = split_quantity(words.rpartition(",")[2])[1] or unit
        return [
            quantity(word, unit) * metres_in(unit) for word in words.split(",") if metres_in(unit)
        ]
    except ValueError:
        return []


def listed(value: Any, name: str = "shape") -> tuple[str, ...]:
    """The entries of a name, a path, a list, or the text of a list such as ``[a.obj, box:1,1,1]``.

    YAML parts a list at every comma, so the numbers of one entry are joined again.
    """
    items = value if isinstance(value, list | tuple) else [value] if value != "" else []
    found: list[str] = []
    for item in (cell for each in items for cell in _cells(each)):
        if found and re.search("[:@]", found[-1]) and _CONTINUATION.fullmatch(str(item)):
            found[-1] += f",{item}"
        elif isinstance(item, str | os.PathLike) and str(item).strip():
            found.append(os.fspath(item))
        else:
            raise ConfigError(name, value, WANTED)
    if len(found) > MAX_ENTRIES:
        raise ConfigError(name, value, f"list at most {MAX_ENTRIES}, or put them in one file")
    return tuple(found)


def _cells(item: Any) -> list[Any]:
    if isinstance(item, str) and (text := re.fullmatch(r"\s*\[(.*)\]\s*", item, re.DOTALL)):
        cells = re.findall(r"""\s*(?:"([^"]*)"|'([^']*)'|([^,\s][^,]*))""", text[1])
        return ["".join(cell).strip() for cell in cells]
    return [item]


def as_parameter(value: Any, name: str = "shape") -> Entries:
    found = listed(value, name)
    return found if len(found) > 1 else "".join(found)


def with_files(value: Any, locate: Callable[[str], str], name: str = "shape") -> str | list[str]:
    """The same entries, with the path of each file put through ``locate``."""
    found = []
    for entry in listed(value, name):
        source, place = split_place(entry)
        found.append(entry if is_built_in(entry) else locate(source) + (place and f"@{place}"))
    return found if len(found) > 1 else "".join(found)


def absolute(value: Any) -> str | list[str]:
    """The same entries, to be read from any folder."""
    return with_files(value, lambda path: os.path.abspath(os.path.expanduser(path)))
