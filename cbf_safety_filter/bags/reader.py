"""Streaming messages from a rosbag2: MCAP or SQLite, a folder or a bare file, whole or not."""

import re
import shutil
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import yaml

from cbf_safety_filter.bags import messages, salvage, settings
from cbf_safety_filter.errors import FileError, require

_STORAGE_FILE = re.compile(r"\.(mcap|db3)(\.zstd)?$", re.IGNORECASE)
_SPLIT = re.compile(r"_\d+(?=\.(mcap|db3)$)", re.IGNORECASE)
_NOT_BAGS = {
    b"#ROSBAG": "is a ROS 1 bag; convert it with rosbags-convert",
    b"version https://git-lfs": "is a Git LFS pointer, not the bag; run git lfs pull",
    b"": "is neither MCAP nor SQLite; give a rosbag2 folder, or an .mcap or .db3 file",
}


@dataclass
class Topic:
    kind: str
    count: int = 0


class Record(NamedTuple):
    """One message. ``time`` is when the recorder received it, in ns."""

    topic: str
    time: int
    data: bytes
    message: Any


def is_bag(path: Path) -> bool:
    """Whether the name or the contents of ``path`` say that it is meant to be a bag."""
    if path.is_dir():
        return (path / "metadata.yaml").exists() or any(map(_is_storage, path.iterdir()))
    with path.open("rb") as file:
        from_ros_1 = file.read(7) == b"#ROSBAG"
    return from_ros_1 or _is_storage(path) or path.name == "metadata.yaml"


class BagReader:
    """An open bag. Use it in a ``with`` block. It never writes to the bag.

    Attributes:
        topics: type and message count by topic name.
        warnings: the damage met so far.
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        self._plugins = require("rosbags.rosbag2", "bags").Reader.STORAGE_PLUGINS
        self.path = Path(path)
        self.topics: dict[str, Topic] = {}
        self.warnings: list[str] = []
        self._storages: list[tuple[str, Any]] = []
        self._stack = ExitStack()

    def __enter__(self) -> "BagReader":
        try:
            for file in self._files():
                self._add(file)
        except BaseException:
            self._stack.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def read(self, topics: Collection[str]) -> Iterator[Record]:
        """The messages of ``topics``, in the order received. Reads must not overlap."""
        for name, storage in self._storages:
            wanted = [link for link in storage.connections if link.topic in topics]
            if not wanted:
                continue
            # With no index, rosbags refuses times that step back, as a recorder's may.
            source = storage.messages if getattr(storage, "chunks", True) else storage.messages_scan
            try:
                for link, time, data in source(wanted):
                    if record := self._decode(link, time, data):
                        yield record
            except Exception as error:  # each codec and storage raises errors of its own
                self._warn(f"{name} is damaged ({error}); read as far as the damage")

    def parameters(self) -> dict[str, Any] | None:
        """The filter's parameters, if the bag carries them."""
        for record in self.read([settings.TOPIC]):
            return settings.parse_settings(getattr(record.message, "data", ""), self.path)
        return None

    def listing(self) -> str:
        """The topics present, on one line."""
        return (
            ", ".join(
                f"{name} ({topic.count} {topic.kind})"
                for name, topic in sorted(self.topics.items())
            )
            or "no topics"
        )

    def _decode(self, link: Any, time: int, data: bytes) -> Record | None:
        try:
            if data[:4] == salvage.ZSTD_MAGIC:
                data = salvage.zstd().decompress(data)
            return Record(link.topic, time, data, messages.decode(data, link.msgtype))
        except Exception:  # arbitrary bytes fail in arbitrary ways
            self._warn(f"skipped messages on {link.topic} that are not a valid {link.msgtype}")
            return None

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def _files(self) -> list[Path]:
        if not self.path.exists():
            raise FileError(self.path, "no such bag; give a rosbag2 folder, .mcap or .db3 file")
        folder = self.path.parent if self.path.name == "metadata.yaml" else self.path
        if not folder.is_dir():
            return [folder]
        held = sorted(filter(_is_storage, folder.iterdir()), key=_in_numeric_order)
        try:
            facts = yaml.safe_load((folder / "metadata.yaml").read_bytes())
            names = facts["rosbag2_bagfile_information"]["relative_file_paths"]
            listed = [folder / Path(name).name for name in names]
        except (OSError, yaml.YAMLError, KeyError, TypeError):
            listed = held
            self._warn("metadata.yaml is missing or damaged; read the folder's files by name")
        files = self._reconciled(listed, held)
        if not files:
            raise FileError(folder, "holds no .mcap or .db3 file; give a rosbag2 folder")
        return files

    def _reconciled(self, listed: list[Path], held: list[Path]) -> list[Path]:
        """The files to read, where the metadata and the folder may disagree."""
        files = [file for file in listed if file.is_file()]
        # Playing a compressed bag leaves an unpacked copy beside each file.
        seen = {file.name.removesuffix(".zstd") for file in files}
        recordings = {_SPLIT.sub("", file.name.removesuffix(".zstd")) for file in listed}
        renamed = not files
        for file in held:
            if (name := file.name.removesuffix(".zstd")) in seen:
                continue
            seen.add(name)
            if renamed or (_SPLIT.search(name) and _SPLIT.sub("", name) in recordings):
                files = sorted([*files, file], key=_in_numeric_order)
                self._warn(f"{file.name} is not in metadata.yaml; read it all the same")
            else:
                self._warn(f"{file.name} is not in metadata.yaml, nor a split of what is; not read")
        for file in listed:
            if file.name.removesuffix(".zstd") not in seen:
                self._warn(f"{file.name} is missing; read the other files")
        return files

    def _add(self, file: Path) -> None:
        try:
            storage = self._open(file, file.name)
        except FileError as error:
            # A recorder that dies just after a split leaves an empty last file.
            if not self._storages:
                raise FileError(file, error.problem) from error
            self._warn(f"{file.name} {error.problem}")
            return
        self._stack.callback(storage.close)
        self._storages.append((file.name, storage))
        for link in storage.connections:
            self.topics.setdefault(link.topic, Topic(link.msgtype)).count += link.msgcount

    def _open(self, file: Path, name: str) -> Any:
        with file.open("rb") as stream:
            start = stream.read(32)
        if start.startswith(salvage.ZSTD_MAGIC) and file.name == name:
            plain = self._scratch()
            salvage.unpack_zstd(file, plain)
            return self._open(plain, name)
        if start.startswith(salvage.MCAP_MAGIC):
            plugin, mend, suspect = self._plugins[".mcap"], salvage.salvage_mcap, False
        elif start.startswith(salvage.SQLITE_MAGIC):
            plugin, mend = self._plugins[".db3"], salvage.salvage_sqlite
            suspect = salvage.sqlite_is_unfinished(file)
            # rosbags puts the path into a URI as it is.
            if not suspect and set(str(file)) & set("?#%"):
                file = shutil.copyfile(file, self._scratch())
        elif not start:
            raise FileError(file, "is empty; the recorder stopped before it wrote anything")
        else:
            raise FileError(file, next(v for k, v in _NOT_BAGS.items() if start.startswith(k)))

        if not suspect:
            with suppress(Exception):  # as in read
                return _opened(plugin(file))
        mended = self._scratch()
        try:
            mend(file, mended)
            storage = _opened(plugin(mended))
        except Exception as error:
            raise FileError(file, f"is too damaged to read, or not from ROS 2 ({error})") from error
        count = storage.metadata.message_count
        self._warn(f"{name} is truncated or was not closed; {count} messages are readable")
        return storage

    def _scratch(self) -> Path:
        return Path(self._stack.enter_context(TemporaryDirectory(prefix="cbf_bag_"))) / "copy"


def _opened(storage: Any) -> Any:
    storage.open()
    return storage


def _is_storage(path: Path) -> bool:
    """By its name or, if that was changed, by its first bytes."""
    if path.name.startswith(".") or not path.is_file():
        return False
    with suppress(OSError), path.open("rb") as file:
        if file.read(16).startswith((salvage.MCAP_MAGIC, salvage.SQLITE_MAGIC)):
            return True
    return bool(_STORAGE_FILE.search(path.name))


def _in_numeric_order(path: Path) -> list[str]:
    """So that the split ``run_10`` follows ``run_9``."""
    return [part.zfill(20) for part in re.split(r"(\d+)", path.name)]
