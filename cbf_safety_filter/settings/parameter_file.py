"""ROS 2 parameter files, read and written with no ROS."""

import contextlib
import difflib
import re
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from cbf_safety_filter.body.entries import with_files
from cbf_safety_filter.body.text import read_text
from cbf_safety_filter.errors import FileError
from cbf_safety_filter.files import Kind, replacing
from cbf_safety_filter.settings.checking import is_known, unknown_key
from cbf_safety_filter.settings.migration import FORMAT_VERSION
from cbf_safety_filter.settings.parameters import NODE_NAME, SHAPES, Parameters

_SECTION = "ros__parameters"
_LAYOUT = f"write '{NODE_NAME}:', then '  {_SECTION}:', then the parameters, indented further"
_PATH_KEYS = ("gravity_file", "thrusters", "journal")
_BUILT_IN = re.compile(r"\s*(none\s*$|table:|$)", re.IGNORECASE)
_HEADING = "# Written by cbf_safety_filter, which may overwrite it. Delete this line to keep it.\n"
_WRITTEN = Kind.starting_with("a generated parameter file", _HEADING)
_MAX_BYTES = 1 << 20
_MAX_ENTRIES = 100_000  # aliases can make a short file stand for a huge one
_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class NodeSettings(NamedTuple):
    """What a file holds for one node.

    Attributes:
        values: its parameters.
        others: the keys of shared sections that were left for other nodes.
        warnings: the keys and sections that were left out, but look meant for this node.
    """

    values: dict[str, Any]
    others: list[str]
    warnings: list[str]


def read_node_settings(
    path: str | PathLike[str],
    cls: Any = Parameters,
    node: str = NODE_NAME,
    *,
    required: bool = True,
) -> NodeSettings:
    """As ``read_parameter_file``, less the keys of shared sections that ``cls`` does not have.

    A shared section, such as ``/**``, ends in a wildcard. An unknown key in the node's own section
    is kept, for ``from_mapping`` to refuse.
    """
    sections = _Parser(path).sections()
    values = _values(path, sections, node, required)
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
    path: str | PathLike[str], node: str = NODE_NAME, *, required: bool = True
) -> dict[str, Any]:
    """The parameters that the file gives ``node``. Its own section wins over wildcards.

    ``node`` is a bare name, which matches in any namespace, or a full one such as ``/ns/name``.
    A relative path to another file is looked for beside the file, then in the working
    folder. A file with nothing for the node is an error if ``required``, and gives {} if not.
    """
    return _values(path, _Parser(path).sections(), node, required)


def _values(
    path: str | PathLike[str], sections: dict[str, dict[str, Any]], node: str, required: bool
) -> dict[str, Any]:
    names = [name for name in sections if _matches(name, node)]
    if not names and required:
        raise FileError(
            path,
            f"has parameters for {', '.join(sections)}, but none for the node {node}: "
            "put them under that name, or under /** for any node",
        )
    own = [name for name in names if "*" not in name]
    if len(own) > 1 and not node.startswith("/"):
        raise FileError(path, f"has several such nodes ({', '.join(own)}): keep one")
    values: dict[str, Any] = {}
    for name in sorted(names, key=lambda name: (name in own, name != "/**")):
        values.update(sections[name])
    for key in values.keys() & SHAPES:
        values[key] = with_files(
            values[key], lambda n: _locate(n, Path(path).absolute().parent), key
        )
    for key in _PATH_KEYS:
        if isinstance(values.get(key), str) and not _BUILT_IN.match(values[key]):
            values[key] = _locate(values[key], Path(path).absolute().parent)
    return values


def format_parameter_file(values: Mapping[str, Any], node: str = NODE_NAME) -> str:
    """YAML that ROS and ``read_parameter_file`` both read back as ``values``, in any namespace."""
    if node == NODE_NAME:
        values = {"format_version": FORMAT_VERSION, **values}
    plain = {key: list(v) if isinstance(v, tuple) else v for key, v in values.items()}
    name = node if node.startswith("/") else f"/**/{node}"
    return yaml.dump({name: {_SECTION: plain}}, Dumper=_Writer, sort_keys=False, allow_unicode=True)


def write_parameter_file(
    path: str | PathLike[str], values: Mapping[str, Any], node: str = NODE_NAME, force: bool = False
) -> None:
    """Write ``format_parameter_file(values, node)``. Only ``force`` replaces a user's own file."""
    with replacing(path, _WRITTEN, force=force) as draft:
        draft.write_text(_HEADING + format_parameter_file(values, node), encoding="utf-8")


def parse_value(text: str) -> Any:
    """One value as it is typed after ``-p name:=``. What is not a YAML value stays text."""
    with contextlib.suppress(yaml.YAMLError, FileError, RecursionError):
        if node := yaml.compose(text, yaml.SafeLoader):
            return _Parser("").value(node)
    return text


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


def _locate(name: str, folder: Path) -> str:
    given = Path(name).expanduser() if name.startswith("~/") else Path(name)
    choices = [folder / given, folder / name.replace("\\", "/"), given.absolute()]
    with contextlib.suppress(OSError):
        return str(next((path for path in choices if path.exists()), choices[0]))
    return name


class _Writer(yaml.SafeDumper):
    """Also quotes text such as 1e3, which is a number to ROS but not to YAML 1.1."""

    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        if tag.endswith(":str") and parse_value(value) != value:
            style = '"'
        return super().represent_scalar(tag, value, style)


class _Parser:
    """Walks YAML's node tree, which keeps the line numbers and repeated keys that loaders lose."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self._path = path
        self._count = 0

    def sections(self) -> dict[str, dict[str, Any]]:
        text = read_text(self._path, _MAX_BYTES)
        text = re.sub(r"\t+(?=#|$)|(?<=:)\t+", " ", text, flags=re.MULTILINE)
        found: dict[str, dict[str, Any]] = {}
        try:
            root = yaml.compose(text, yaml.SafeLoader)
            if root is not None:
                self._collect(root, "", found)
        except yaml.YAMLError as error:
            raise self._syntax_error(error, text) from None
        except RecursionError:
            raise FileError(self._path, "is nested too deeply") from None
        if not found:
            raise FileError(self._path, f"has no parameters: {_LAYOUT}")
        return found

    def value(self, node: yaml.Node) -> Any:
        if isinstance(node, yaml.SequenceNode):
            if all(isinstance(item, yaml.ScalarNode) for item in node.value):
                self._spend(node, len(node.value))
                return [self.value(item) for item in node.value]
        elif isinstance(node, yaml.ScalarNode):
            if node.style:
                return node.value
            # Not YAML 1.1's numbers, in which 0100 is 64 and 5e-06 is text.
            for number in (int, float):
                with contextlib.suppress(ValueError):
                    return number(node.value)
            return _WORDS.get(node.value.lower(), node.value)
        raise self._error(node, "a value must be a number, a word or a flat list")

    def _collect(self, node: yaml.Node, name: str, found: dict[str, dict[str, Any]]) -> None:
        if not isinstance(node, yaml.MappingNode):
            raise self._error(node, f"is not a ROS 2 parameter file: {_LAYOUT}")
        for key, child in self._entries(node):
            if key == _SECTION and name:
                found.setdefault(name, {}).update(self._parameters(child, ""))
            elif key == _SECTION:
                raise self._error(node, f"{_SECTION} has no node's name above it: {_LAYOUT}")
            elif re.fullmatch(r"ros[_ -]*param\w*", key, re.IGNORECASE):
                raise self._error(node, f"'{key}' must be '{_SECTION}', with two underscores")
            elif isinstance(child, yaml.MappingNode):
                self._collect(child, f"{name}/{key.strip('/')}", found)
            else:
                raise self._error(child, f"'{key}' is not under {_SECTION}: {_LAYOUT}")

    def _parameters(self, node: yaml.Node, prefix: str) -> Iterator[tuple[str, Any]]:
        if not isinstance(node, yaml.MappingNode):
            raise self._error(
                node, f"indent 'name: value' lines under {_SECTION}, with a space after each colon"
            )
        for key, child in self._entries(node):
            if isinstance(child, yaml.MappingNode):
                yield from self._parameters(child, f"{prefix}{key}.")
            else:
                yield prefix + key, self.value(child)

    def _entries(self, node: yaml.MappingNode) -> list[tuple[str, yaml.Node]]:
        self._spend(node, len(node.value))
        merged: dict[str, yaml.Node] = {}
        own: dict[str, yaml.Node] = {}
        for key, child in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key, "a name must be a word")
            if key.value in own:
                raise self._error(key, f"'{key.value}' is given twice: keep one")
            if key.value == "<<" and isinstance(child, yaml.MappingNode):
                merged.update(self._entries(child))
            else:
                own[key.value] = child
        return list({**merged, **own}.items())

    def _spend(self, node: yaml.Node, entries: int) -> None:
        self._count += entries
        if self._count > _MAX_ENTRIES:
            raise self._error(node, "has too many entries to be a parameter file")

    def _error(self, node: yaml.Node, problem: str) -> FileError:
        return FileError(self._path, problem, node.start_mark.line + 1)

    def _syntax_error(self, error: yaml.YAMLError, text: str) -> FileError:
        mark = getattr(error, "problem_mark", None)
        if mark is None:
            return FileError(self._path, f"is not YAML text: {str(error).splitlines()[0]}")
        problem = str(getattr(error, "problem", ""))
        if text[mark.index : mark.index + 1] == "\t":
            problem = "has a tab; YAML takes only spaces"
        elif "another document" in problem:
            problem = "starts more than one YAML document: remove this '---'"
        elif "escape" in problem or "hexadecimal" in problem:
            problem = "a backslash in double quotes is an escape: use / or single quotes"
        else:
            problem = (
                f"is not valid YAML ({problem}): check the indentation, the quotes and the space "
                "after each colon, here and on the line above"
            )
        return FileError(self._path, problem, mark.line + 1)
