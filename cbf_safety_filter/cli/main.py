"""The ``cbf-safety-filter`` command.

Each subcommand is the module of its name, with ``add_arguments(parser)`` and ``run(args)``. Only
the one asked for is imported, so none pays for another's dependencies.
"""

import argparse
import importlib
import os
import re
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any, TextIO

from cbf_safety_filter import __version__
from cbf_safety_filter.body.quantities import is_unit
from cbf_safety_filter.errors import DISK_FULL, SafetyFilterError, write_error

COMMANDS = {
    "demo": "fly a hostile planner at an asteroid or in a room, over ROS 2",
    "node": "run the filter node",
    "simulator": "run the simulator node",
    "planner": "run the planner node",
    "check": "tell whether a craft can be protected at a body",
    "replay": "run the node's logic over a rosbag",
    "report": "turn a flight log, bag or campaign into one HTML page",
    "campaign": "attack the guarantee with seeded hostile flights",
    "compile": "compile the filter ahead of its first start",
    "paper": "reproduce the paper's case studies",
}
BAD_INPUT = 2
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand. Exits 0 on success, 1 on a failed verdict and 2 on bad input."""
    words = list(sys.argv[1:] if argv is None else argv)
    split = words.index("--ros-args") if "--ros-args" in words else len(words)
    words, ros_args = _whole_values(words[:split]), words[split:]

    parser = argparse.ArgumentParser(
        prog="cbf-safety-filter", description="Keep a spacecraft from hitting an asteroid."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    try:
        for name, summary in COMMANDS.items():
            command = commands.add_parser(name, help=summary, description=summary)
            if words[:1] == [name]:
                module = importlib.import_module(f"cbf_safety_filter.cli.{name}")
                module.add_arguments(command)
                command.set_defaults(run=module.run, ros_args=ros_args)
        args = parser.parse_args(words)
        if ros_args and words[0] not in ("node", "simulator", "planner"):
            parser.error(f"--ros-args is for node, simulator and planner, not {words[0]}")
        with redirect_stdout(sys.stdout and _Output(sys.stdout)):
            return int(args.run(args))
    except (SafetyFilterError, OSError) as error:
        print(f"cbf-safety-filter: {_explained(error)}", file=sys.stderr)
        return BAD_INPUT
    except ModuleNotFoundError as error:  # colcon installs the package without its libraries
        print(
            f"cbf-safety-filter: {sys.executable} has no module {error.name}. Activate the virtual "
            "environment in which pip installed cbf_safety_filter; see docs/start/integration.md",
            file=sys.stderr,
        )
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED


def _explained(error: Exception) -> str:
    """The package names the files that it writes, but a library's temporary one has no name."""
    if not isinstance(error, OSError) or error.errno not in DISK_FULL:
        return str(error)
    return (
        f"{error.filename or 'a temporary file'} cannot be written ({error.strerror}); free some "
        "space, or set TMPDIR to a folder on another disk"
    )


class _Output:
    """Standard output, which may be a file on a full disk too."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            count = self._stream.write(text)
            self._stream.flush()
        except OSError as error:
            # Python would try what is left once more as it exits, and print that failure too.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            raise write_error("standard output", error) from error
        return count


def _whole_values(words: list[str]) -> list[str]:
    """argparse takes the ``-4.3h`` after a flag for a flag, and the N of ``25 N`` for a file."""
    joined: list[str] = []
    for word in words:
        last = joined[-1] if joined else ""
        if re.fullmatch(r"--[\w-]+", last) and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        elif re.search(r"(^|[=,:])[-+]?[\d.]+([eE][-+]?\d+)?$", last) and _is_bare_unit(word):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _is_bare_unit(word: str) -> bool:
    return is_unit(word) and not word.startswith("/") and not os.path.exists(word)
