"""Streaming messages from a rosbag2: MCAP or SQLite, a folder or a bare file, whole or not."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from io import BytesIO
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from ruamel.yaml import YAML, YAMLError

from cbf_safety_filter.bags import mcap_file, messages, settings, sqlite_file
from cbf_safety_filter.bags.compression import ZSTD_MAGIC, unpack
from cbf_safety_filter.bags.storage import Channel, Storage
from cbf_safety_filter.errors import TEMPORARY, FileError, writing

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
    return _start(path).startswith(b"#ROSBAG") or _is_storage(path) or path.name == "metadata.yaml"


class BagReader:
    """An open bag. Use it in a ``with`` block. It never writes to the bag.

    Attributes:
        topics: type and message count by topic name.
        warnings: the damage met so far.
    """

    def __init__(self, path: str | PathLike[str]) -> None:
        messages.typestore()  # so that a missing extra is named first
        self.path = Path(path)
        self.topics: dict[str, Topic] = {}
        self.warnings: list[str] = []
        self._storages: list[Storage] = []
        self._stated = 0  # how many messages metadata.yaml counts
        self._stack = ExitStack()

    def __enter__(self) -> "BagReader":
        try:
            for file in self._files():
                self._add(file)
            if (count := sum(topic.count for topic in self.topics.values())) < self._stated:
                self._warn(f"metadata.yaml counts {self._stated} messages, but {count} were found")
        except BaseException:
            self._stack.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def read(self, topics: Collection[str]) -> Iterator[Record]:
        """The messages of ``topics``, in the order received.

        Raises:
            FileError: none of a topic's messages can be decoded.
        """
        skipped: Counter[str] = Counter()
        causes: dict[str, Exception] = {}
        for storage in self._storages:
            wanted = {key for key, channel in storage.channels.items() if channel.topic in topics}
            for key, time, data in storage.messages(wanted):
                channel = storage.channels[key]
                try:
                    record = Record(channel.topic, time, *self._decode(channel, data))
                except ValueError as error:
                    skipped[channel.topic] += 1
                    causes.setdefault(channel.topic, error)
                else:
                    yield record
        for name, count in skipped.items():
            topic = self.topics[name]
            which = f"messages on {name} that are not a valid {topic.kind} ({causes[name]})"
            if count == topic.count:
                remedy = "record them again, as CDR from a standard ROS 2 publisher"
                raise FileError(self.path, f"has only {which}; {remedy}")
            self._warn(f"skipped {count} of {topic.count} {which}")

    def parameters(self) -> dict[str, Any] | None:
        """The filter's parameters, if the bag carries them."""
        for record in self.read([settings.TOPIC]):
            return settings.parse_settings(getattr(record.message, "data", ""), self.path)
        return None

    def listing(self) -> str:
        """The topics present, on one line, with the damage that may have taken others."""
        topics = [f"{name} ({t.count} {t.kind})" for name, t in sorted(self.topics.items())]
        return ". ".join([", ".join(topics) or "no topics", *self.warnings])

    def _decode(self, channel: Channel, data: bytes) -> tuple[bytes, Any]:
        kind = self.topics[channel.topic].kind
        if channel.encoding not in ("cdr", "") or _full_name(channel.kind) != kind:
            raise ValueError(f"they are {channel.kind}, serialized as {channel.encoding}")
        if data.startswith(ZSTD_MAGIC):
            data = b"".join(unpack(BytesIO(data), "zstd"))
        return data, messages.decode(data, kind)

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
            facts = YAML(typ="safe", pure=True).load((folder / "metadata.yaml").read_bytes())
            facts = facts["rosbag2_bagfile_information"]
            listed = [folder / Path(name).name for name in facts["relative_file_paths"]]
            self._stated = int(facts.get("message_count", 0))
            codec = facts.get("compression_format")
        except (OSError, YAMLError, KeyError, TypeError, ValueError):
            listed, codec = held, None
            self._warn("metadata.yaml is missing or damaged; read the folder's files by name")
        if codec and codec != "zstd":
            problem = f"is compressed with {codec}, not zstd; unpack it with ros2 bag convert"
            raise FileError(folder, problem)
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
        plain = self._unpacked(file) if _start(file).startswith(ZSTD_MAGIC) else file
        try:
            storage = self._open(plain, lambda text: self._warn(f"{file.name} {text}"))
        except FileError as error:
            if error.path != plain:  # a temporary copy could not be written
                raise
            # A recorder that dies just after a split leaves an empty last file.
            if not self._storages:
                raise FileError(file, ". ".join([error.problem, *self.warnings])) from error
            self._warn(f"{file.name} {error.problem}. It is not read")
            return
        self._storages.append(storage)
        for key, channel in storage.channels.items():
            topic = self.topics.setdefault(channel.topic, Topic(""))
            if not topic.count:
                topic.kind = _full_name(channel.kind)
            topic.count += storage.counts[key]

    def _open(self, file: Path, warn: Callable[[str], None]) -> Storage:
        start = _start(file)
        if start.startswith(mcap_file.MAGIC):
            return mcap_file.McapFile(file, warn)
        if start.startswith(sqlite_file.MAGIC):
            return sqlite_file.SqliteFile(file, warn, self._scratch)
        if not start:
            raise FileError(file, "is empty; the recorder stopped before it wrote anything")
        problem = next(text for magic, text in _NOT_BAGS.items() if start.startswith(magic))
        raise FileError(file, problem)

    def _unpacked(self, file: Path) -> Path:
        copy = self._scratch()
        with file.open("rb") as packed, writing(copy, TEMPORARY), copy.open("wb") as plain:
            try:
                plain.writelines(unpack(packed, "zstd"))
            except ValueError as error:
                self._warn(f"{file.name} is damaged ({error}); read as far as the damage")
        return copy

    def _scratch(self) -> Path:
        return Path(self._stack.enter_context(TemporaryDirectory(prefix="cbf_bag_"))) / "copy"


def _start(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(32)


def _full_name(kind: str) -> str:
    """Some writers leave the ``msg`` out of ``nav_msgs/msg/Odometry``."""
    return kind.replace("/", "/msg/") if kind.count("/") == 1 else kind


def _is_storage(path: Path) -> bool:
    """By its name or, if that was changed, by its first bytes."""
    if path.name.startswith(".") or not path.is_file():
        return False
    with suppress(OSError):
        if _start(path).startswith((mcap_file.MAGIC, sqlite_file.MAGIC)):
            return True
    return bool(_STORAGE_FILE.search(path.name))


def _in_numeric_order(path: Path) -> list[str]:
    """So that the split ``run_10`` follows ``run_9``."""
    return [part.zfill(20) for part in re.split(r"(\d+)", path.name)]
