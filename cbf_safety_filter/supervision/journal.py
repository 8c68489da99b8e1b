"""The file in which the node keeps its flight. A thread of its own writes it, by rename."""

import contextlib
import fcntl
import json
import os
from concurrent import futures
from pathlib import Path
from typing import Any, NamedTuple

from cbf_safety_filter.errors import FileError
from cbf_safety_filter.files import replacing
from cbf_safety_filter.settings.parameters import NO_JOURNAL, NODE_NAME
from cbf_safety_filter.supervision.handover import Handover

FORMAT, VERSION = "cbf_safety_filter journal", 1
_MAX_BYTES = 1 << 20


class Entry(NamedTuple):
    """All that a journal holds."""

    launch: dict[str, Any]  # the parameters with which the node was started
    changes: dict[str, Any]  # and those that were changed since
    simulated: bool  # whether the handover's time is that of a simulator
    handover: Handover


def journal_path(given: str, domain: int, node: str) -> Path | None:
    """For the parameter ``journal``, and the node's full name."""
    if given.strip().lower() == NO_JOURNAL:
        return None
    home = os.environ.get("ROS_HOME") or "~/.ros"
    return Path(given or f"{home}/{NODE_NAME}/domain_{domain}{node}.json").expanduser().absolute()


class Journal:
    """With no ``path``, it keeps nothing.

    Attributes:
        written: what a restart would find: the entry that was read, or the last that was written.
        was_empty: whether the file was there, with nothing in it.
        failure: why the last write failed; empty if it did not.

    Raises:
        FileError: if the file is no journal, or another node keeps it.
    """

    def __init__(self, path: Path | None) -> None:
        self.path, self.failure = path, ""
        self._writer = futures.ThreadPoolExecutor(1, "journal")
        self._lock = contextlib.ExitStack()
        self.written = self._latest = None if path is None else _read(path)
        self.was_empty = path is not None and self.written is None and os.path.isfile(path)
        if path is not None:
            self._take(path)

    def write(self, entry: Entry, patience: float = 0.0) -> None:
        """Waits up to ``patience`` seconds for the disk. A later entry may take its place."""
        if self.path is not None:
            self._latest = entry
            done = self._writer.submit(self._write_latest, self.path)
            if patience:
                futures.wait([done], patience)

    def close(self) -> None:
        self._writer.shutdown()
        self._lock.close()

    def _take(self, path: Path) -> None:
        """The lock ends with the process. A disk that cannot hold one shows in ``failure``."""
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            file = self._lock.enter_context(path.with_name(f".{path.name}.lock").open("w"))
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                remedy = "end that one, or give each node a name or a journal of its own"
                raise FileError(
                    path, f"is the journal of a node that still runs: {remedy}"
                ) from None

    def _write_latest(self, path: Path) -> None:
        if (entry := self._latest) is None or entry is self.written:
            return
        fields = entry._asdict() | {"handover": entry.handover.to_mapping()}
        text = json.dumps({"format": FORMAT, "version": VERSION, **fields})
        try:
            with replacing(path, force=True) as draft:  # _read has found it to be a journal
                draft.write_text(text + "\n", encoding="utf-8")
        except FileError as error:
            self.failure = str(error)
        else:
            self.written, self.failure = entry, ""


def _read(path: Path) -> Entry | None:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES)
        if not data:
            return None
        stored = json.loads(data)
        if stored["format"] != FORMAT:
            raise ValueError("it has another format")
        if stored["version"] <= VERSION:
            launch, changes = dict(stored["launch"]), dict(stored["changes"])
            handover = Handover.from_mapping(stored["handover"])
            return Entry(launch, changes, bool(stored["simulated"]), handover)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise FileError(
            path,
            f"cannot be read as a journal ({error}), so it is kept. Name another file in journal, "
            "or delete it; then give what the tank holds now, and any failed thrusters",
        ) from None
    raise FileError(
        path,
        f"is a journal of version {stored['version']}, and this release reads up to {VERSION}; "
        "upgrade cbf_safety_filter",
    )
