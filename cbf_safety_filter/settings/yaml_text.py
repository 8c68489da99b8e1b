"""Users' YAML, as ruamel.yaml reads it: ``5e-06`` is a number, and a repeated key is an error."""

import re
from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML, YAMLError, events
from ruamel.yaml.scalarbool import ScalarBoolean

from cbf_safety_filter.body.text import FilePath
from cbf_safety_filter.errors import FileError

MAX_BYTES = 1 << 20  # of a parameter file or a table of thrusters
_MAX_VALUES, _MAX_DEPTH = 20_000, 50
_INNER_TABS = re.compile(r"(?m)(?<=\S) *\t[ \t]*|^[ \t]+(?=#|$)")  # YAML has them; ruamel does not
_AS_IN_ROS = {"yes": True, "on": True, "true": True, "no": False, "off": False, "false": False}
_REMEDIES = {
    "duplicate": "keep one",
    r"'\\t'": "indent with spaces, not tabs",
    "another document": "a file is one YAML document, so remove this '---'",
    "escape|hexadecimal": "a backslash in double quotes is an escape, so use / or single quotes",
    "": "check the indentation, brackets, quotes and spaces after colons, here and just above",
}


def load_yaml(text: str, path: FilePath) -> Any:
    """Its mappings and lists know their lines, and its single values go through ``plain``."""
    reader = YAML()
    reader.preserve_quotes = True
    try:
        _check_size(text := _INNER_TABS.sub(" ", text), path)
        return reader.load(text)
    except FileError:
        raise
    except (YAMLError, AssertionError, LookupError, RecursionError, TypeError, ValueError) as error:
        problem = " ".join(str(getattr(error, "problem", None) or error).split())[:120]
        remedy = next(words for sign, words in _REMEDIES.items() if re.search(sign, problem))
        line = (mark := getattr(error, "problem_mark", None)) and mark.line + 1
        raise FileError(path, f"is not valid YAML ({problem}): {remedy}", line) from None


def entries(mapping: Any) -> Iterator[tuple[str, Any, int]]:
    """Each key, its value and its line. One that is merged in has the line of the mapping."""
    for key, value in mapping.items():
        yield str(key), value, (mapping.lc.data or {}).get(key, [mapping.lc.line])[0] + 1


def plain(value: Any) -> Any:
    """A number, a switch, text or a flat list of them. None for anything else."""
    if isinstance(value, dict | list):
        nested = isinstance(value, dict) or any(isinstance(item, dict | list) for item in value)
        return None if nested else [plain(item) for item in value]
    if isinstance(value, bool | ScalarBoolean):
        return bool(value)
    if isinstance(value, int | float):
        return int(value) if isinstance(value, int) else float(value)
    text = "" if value is None else str(value)
    return _AS_IN_ROS.get(text.lower(), text) if type(value) is str else text  # or it was quoted


def _check_size(text: str, path: FilePath) -> None:
    """Before anything is built, as aliases can make a short file stand for a huge one."""
    count, sizes, opened = 0, {}, []
    for event in YAML().parse(text):
        if isinstance(event, events.CollectionStartEvent):
            opened.append((event.anchor, count))
            sizes[event.anchor] = _MAX_VALUES  # while it is open, an alias of it has no end
        elif isinstance(event, events.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor] = count - start
        if isinstance(event, events.NodeEvent):
            count += sizes.get(event.anchor, 1) if isinstance(event, events.AliasEvent) else 1
        if count > _MAX_VALUES or len(opened) > _MAX_DEPTH:
            problem = f"has over {_MAX_VALUES} values or {_MAX_DEPTH} levels, counting its aliases"
            raise FileError(path, f"{problem}: simplify it", event.start_mark.line + 1)
