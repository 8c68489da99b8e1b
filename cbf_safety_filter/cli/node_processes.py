"""Node processes in a ROS domain of their own, which end when their parent does."""

import contextlib
import os
import random
import selectors
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.ros.signals import handled
from cbf_safety_filter.settings.parameters import NO_JOURNAL

# Their ports lie above Linux's ephemeral ones, and few stacks use them.
_DOMAINS = range(215, 233)
_GRACE = 10  # s for a node to end by itself
# Nothing can catch SIGKILL, but it closes the parent's pipes. This shell leads the nodes' process
# group and reads such a pipe.
_GUARD = f"trap '' INT TERM HUP; read _; kill -TERM 0; sleep {_GRACE // 2}; kill -KILL 0"


@contextlib.contextmanager
def unused_domain() -> Iterator[int]:
    """A domain id that no DDS participant and no other demo on this machine has."""
    for domain in random.sample(_DOMAINS, len(_DOMAINS)):
        first_port = 7400 + 250 * domain  # from the RTPS specification
        with socket.socket(type=socket.SOCK_DGRAM) as claim:
            try:
                claim.bind(("127.0.0.1", first_port + 5))  # one that DDS leaves free
                with socket.socket(type=socket.SOCK_DGRAM) as probe:
                    probe.bind(("127.0.0.1", first_port + 10))  # the first participant's
            except OSError:
                continue
            yield domain
            return
    raise ConfigError("--domain-id", None, "every domain from 215 to 232 is in use: name one")


def _spawn(command: list[str], **options: Any) -> "subprocess.Popen[bytes]":
    """Signals wait meanwhile, as Python drops what a handler raises in the hooks of a fork."""
    waiting: list[int] = []
    ending = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    with handled((each for each in ending if callable(signal.getsignal(each))), waiting.append):
        process = subprocess.Popen(command, **options)
    for number in waiting:
        signal.raise_signal(number)
    return process


class NodeProcesses:
    """Use it in a ``with`` block. Each line that a node prints starts with its severity."""

    def __init__(self, domain: int) -> None:
        remote = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER")
        self._environment = {k: v for k, v in os.environ.items() if k not in remote} | {
            "ROS_DOMAIN_ID": str(domain),
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "RCUTILS_CONSOLE_OUTPUT_FORMAT": "{severity} {message}",
            "RCUTILS_COLORIZED_OUTPUT": "0",
            "RCUTILS_LOGGING_USE_STDOUT": "0",
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
        }
        if os.environ.get("ROS_DISTRO") == "humble":  # which has no discovery range
            self._environment["ROS_LOCALHOST_ONLY"] = "1"
        self._nodes: dict[str, subprocess.Popen[bytes]] = {}
        self._partial: dict[str, bytes] = {}

    def __enter__(self) -> "NodeProcesses":
        self._selector = selectors.DefaultSelector()
        self._guard = _spawn(
            ["/bin/sh", "-c", _GUARD],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=os.setpgrp,
        )
        return self

    def __exit__(self, *_: object) -> None:
        try:
            # In turn, so that the simulator never flies the zero that a stopping filter sends.
            deadline = time.monotonic() + _GRACE
            for node in self._nodes.values():
                node.terminate()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    node.communicate(timeout=max(deadline - time.monotonic(), 0.0))
        finally:
            os.killpg(self._guard.pid, signal.SIGKILL)
            for process in (self._guard, *self._nodes.values()):
                process.communicate()
            self._selector.close()

    def start(self, name: str, command: str, *ros_args: str, force: bool = False) -> None:
        """Run ``cbf-safety-filter COMMAND``. Paths in ``ros_args`` must be absolute."""
        flags = ["--force"] if force else []
        words = [command, *flags, "--ros-args", "--disable-external-lib-logs", *ros_args]
        if command == "node":  # a demo's flight is nobody's to resume
            words += ["-p", f"journal:={NO_JOURNAL}"]
        self._nodes[name] = node = _spawn(
            [sys.executable, "-m", "cbf_safety_filter", *words],
            cwd=Path(__file__).parents[2],  # so that -m finds this very package
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            preexec_fn=lambda: os.setpgid(0, self._guard.pid),
        )
        assert node.stdout is not None
        self._partial[name] = b""
        self._selector.register(node.stdout, selectors.EVENT_READ, name)

    def read(self, timeout: float) -> Iterator[tuple[str, str | int]]:
        """A node's name with each new line of it, and at its end with its exit code."""
        for key, _ in self._selector.select(timeout):
            name, data = key.data, os.read(key.fd, 1 << 16)
            *lines, self._partial[name] = (self._partial[name] + (data or b"\n")).split(b"\n")
            yield from ((name, line.decode(errors="replace")) for line in lines if line.strip())
            if not data:
                self._selector.unregister(key.fileobj)
                yield name, self._nodes[name].wait()
