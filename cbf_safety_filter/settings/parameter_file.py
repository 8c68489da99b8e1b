"""ROS 2 parameter files, read and written with no ROS."""

import contextlib
import difflib
import io
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ruamel.yaml import YAML
from ruamel.yaml.scalarstring import SingleQuotedScalarString as Quoted

from cbf_safety_filter.body.entries import with_files
from cbf_safety_filter.body.text import FilePath, read_text
from cbf_safety_filter.errors import FileError
from cbf_safety_filter.files import Kind, replacing
from cbf_safety_filter.settings.checking import is_known, unknown_key
from cbf_safety_filter.settings.migration import FORMAT_VERSION
from cbf_safety_filter.settings.parameters import NODE_NAME, SHAPES, Parameters
from cbf_safety_filter.settings.yaml_text import MAX_BYTES, entries, load_yaml, plain

_SECTION = "ros__parameters"
_LAYOUT = f"write '{NODE_NAME}:', then '  {_SECTION}:', then the parameters, indented further"
_NO_PATH = re.compile(r"\s*(none\s*$|table:|$)", re.IGNORECASE)
_HEADING = "# Written by cbf_safety_filter, which may overwrite it. Delete this line to keep it.\n"
_WRITTEN = Kind.starting_with("a generated parameter file", _HEADING)
_Sections = dict[str, dict[str, Any]]


class NodeSettings(NamedTuple):
    """What a file holds for one node."""

    values: dict[str, Any]
    others: list[str]  # the keys of shared sections that were left for other nodes
    warnings: list[str]  # the keys and sections that were left out, but look meant for this node


def read_node_settings(
    path: FilePath, cls: Any = Parameters, node: str = NODE_NAME, *, required: bool = True
) -> NodeSettings:
    """As ``read_parameter_file``, less the keys of shared sections that ``cls`` does not have.

    A shared section, such as ``/**``, ends in a wildcard. An unknown key in the node's own section
    is kept, for ``from_mapping`` to refuse.
    """
    values = _values(path, sections := _sections(path), node, required)
    own = [name for name in sections if _matches(name, node) and not name.endswith("*")]
    found = NodeSettings({}, [], [])
    for key, value in values.items():
        if is_known(cls, key) or any(key in sections[name] for name in own):
            found.values[key] = value
            continue
        error, is_slip = unknown_key(cls, values, key)
        if is_slip:
            found.warnings.append(f"{path}: IGNORED, in a section for all nodes: {error}")
        else:
            found.others.append(key)
    for name, section in sections.items():
        keys = [key for key in section if key in cls.__dataclass_fields__]
        if keys and not _matches(name, node) and _looks_meant(name, node, bool(own)):
            found.warnings.append(
                f"{path}: IGNORED the section {name}, which sets {', '.join(keys)}: if it is for "
                f"the node {node}, name it /**/{node.rpartition('/')[2]}"
            )
    return found


def read_parameter_file(
    path: FilePath, node: str = NODE_NAME, *, required: bool = True
) -> dict[str, Any]:
    """The parameters that the file gives ``node``. Its own section wins over wildcards.

    ``node`` is a bare name, which matches in any namespace, or a full one such as ``/ns/name``.
    A relative path to another file is looked for beside the file, then in the working
    folder. A file with nothing for the node is an error if ``required``, and gives {} if not.
    """
    return _values(path, _sections(path), node, required)


def format_parameter_file(values: Mapping[str, Any], node: str = NODE_NAME) -> str:
    """YAML that ROS and ``read_parameter_file`` both read back as ``values``, in any namespace."""
    values = {"format_version": FORMAT_VERSION, **values} if node == NODE_NAME else dict(values)
    values |= {k: Quoted(v) for k, v in values.items() if type(v) is str and parse_value(v) != v}
    writer, text = YAML(), io.StringIO()
    writer.version = 1, 1  # in which 5.0e-06 has its point, so that every reader takes a number
    writer.representer.ignore_aliases = lambda _: True  # ROS has none
    writer.dump({node if node.startswith("/") else f"/**/{node}": {_SECTION: values}}, text)
    return text.getvalue().partition("---\n")[2]


def write_parameter_file(
    path: FilePath, values: Mapping[str, Any], node: str = NODE_NAME, force: bool = False
) -> None:
    """Write ``format_parameter_file(values, node)``. Only ``force`` replaces a user's own file."""
    with replacing(path, _WRITTEN, force=force) as draft:
        draft.write_text(_HEADING + format_parameter_file(values, node), encoding="utf-8")


def parse_value(text: str) -> Any:
    """One value as it is typed after ``-p name:=``. What is not a YAML value stays text."""
    with contextlib.suppress(FileError):
        if (value := load_yaml(text, "")) is not None and plain(value) is not None:
            return plain(value)
    return text


def _sections(path: FilePath) -> _Sections:
    """The parameters under each node's name or pattern. Nested names are joined with points."""
    root, found = load_yaml(read_text(path, MAX_BYTES), path), _Sections()
    for keys, value, line in _leaves(root, ()) if isinstance(root, dict) else ():
        at = next((at for at, key in enumerate(keys) if re.match(r"(?i)ros[_ -]*param", key)), -1)
        problem = ""
        if at < 0:
            problem = f"'{keys[-1]}' is not under {_SECTION}: {_LAYOUT}"
        elif keys[at] != _SECTION:
            problem = f"'{keys[at]}' must be '{_SECTION}', with two underscores"
        elif at == 0:
            problem = f"{_SECTION} has no node's name above it: {_LAYOUT}"
        elif at == len(keys) - 1 and value != {}:
            problem = f"indent 'name: value' lines under {_SECTION}, with a space after each colon"
        elif value != {} and plain(value) is None:
            problem = f"{keys[-1]} must be a number, a word or a flat list"
        if problem:
            raise FileError(path, problem, line)
        section = found.setdefault("".join(f"/{key.strip('/')}" for key in keys[:at]), {})
        if value != {}:
            section[".".join(keys[at + 1 :])] = plain(value)
    if not found:
        raise FileError(path, f"has no parameters: {_LAYOUT}")
    return found


def _leaves(mapping: Any, above: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any, int]]:
    for key, value, line in entries(mapping):
        if isinstance(value, dict) and value:
            yield from _leaves(value, (*above, key))
        else:
            yield (*above, key), value, line


def _values(path: FilePath, sections: _Sections, node: str, required: bool) -> dict[str, Any]:
    names = [name for name in sections if _matches(name, node)]
    if not names and required:
        problem = f"has parameters for {', '.join(sections)}, but none for the node {node}"
        raise FileError(path, f"{problem}: put them under that name, or under /** for any node")
    own = [name for name in names if "*" not in name]
    if len(own) > 1 and not node.startswith("/"):
        raise FileError(path, f"has several such nodes ({', '.join(own)}): keep one")
    names.sort(key=lambda name: (name in own, name != "/**"))
    values = {key: value for name in names for key, value in sections[name].items()}
    for key in values.keys() & SHAPES:
        values[key] = with_files(values[key], lambda name: _locate(name, path), key)
    for key in ("gravity_file", "thrusters", "journal"):
        if isinstance(values.get(key), str) and not _NO_PATH.match(values[key]):
            values[key] = _locate(values[key], path)
    return values


def _matches(pattern: str, node: str) -> bool:
    if not node.startswith("/"):
        return pattern.rpartition("/")[2] in (node, "*", "**")
    wildcards = {"*": "/[^/]+", "**": "(/[^/]+)*"}
    parts = (wildcards.get(part, "/" + re.escape(part)) for part in pattern[1:].split("/"))
    return re.fullmatch("".join(parts), node) is not None


def _looks_meant(section: str, node: str, has_own: bool) -> bool:
    theirs, ours = section.rpartition("/")[2], node.rpartition("/")[2]
    if theirs == ours:  # in another namespace: a second craft's, unless this one has none
        return not has_own
    theirs, ours = theirs.lower(), ours.lower()
    return theirs in ours or difflib.SequenceMatcher(None, theirs, ours).ratio() > 0.75


def _locate(name: str, beside: FilePath) -> str:
    folder = Path(beside).absolute().parent
    given = Path(name).expanduser() if name.startswith("~/") else Path(name)
    choices = [folder / given, folder / name.replace("\\", "/"), given.absolute()]
    with contextlib.suppress(OSError):
        return str(next((path for path in choices if path.exists()), choices[0]))
    return name
