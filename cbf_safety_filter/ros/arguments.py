"""Taking the parameters out of ``--ros-args``.

rcl's own parser refuses ``[25, 12.5, 25]``, takes the last of two equal keys in silence and cannot
tell which file a path came from. So the project's reader gets them, as it does offline.
"""

from collections.abc import Callable, Sequence
from typing import Any

from cbf_safety_filter.errors import ConfigError, FileError
from cbf_safety_filter.settings.parameter_file import parse_value, read_parameter_file

_FILE = "--params-file"


class Arguments:
    """``others`` is what rclpy should still see: remappings, log levels and the like."""

    def __init__(self, ros_args: Sequence[str]) -> None:
        self.others: list[str] = []
        self._sources: list[tuple[str, str]] = []
        words = iter(ros_args)
        for word in words:
            if word not in (_FILE, "-p", "--param"):
                self.others.append(word)
                continue
            value = next(words, "")
            if word == _FILE and not value:
                raise ConfigError(word, value, "give the path of a parameter file")
            if word != _FILE and ":=" not in value:
                raise ConfigError(word, value, "write it as name:=value")
            self._sources.append((word, value))

    def parameters(self, node: str, warn: Callable[[str], object]) -> dict[str, Any]:
        """The values for the node of this full name. A later argument wins."""
        values: dict[str, Any] = {}
        files = [text for flag, text in self._sources if flag == _FILE]
        useful = [path for path in files if read_parameter_file(path, node, required=False)]
        for flag, text in self._sources:
            if flag != _FILE:
                name, _, value = text.partition(":=")
                target, _, name = name.rpartition(":")
                if target in ("", node, node.rpartition("/")[2]):
                    values[name] = parse_value(value)
                continue
            try:
                values.update(read_parameter_file(text, node))
            except FileError as error:
                if not useful:
                    raise
                warn(f"ignored {error}")  # a launch file may give each node the whole stack's files
        return values
