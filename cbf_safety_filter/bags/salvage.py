"""Readable copies of bag files that were cut short, which ``rosbags`` refuses.

A recorder that is killed leaves no index and often half a record. Each function here copies the
whole records into a new file, a piece at a time, and leaves the original alone.
"""

import os
import shutil
import sqlite3
import struct
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

from cbf_safety_filter.errors import require

MCAP_MAGIC = b"\x89MCAP0\r\n"
SQLITE_MAGIC = b"SQLite format 3\0"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_HEADER, _FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 1, 2, 3, 4, 5, 6, 15
_RECORD = struct.Struct("<BQ")  # opcode, length
_CHUNK_START = struct.Struct("<QQQII")  # first and last time, size, CRC, length of the codec's name
_PIECE = 1 << 16


def zstd() -> Any:
    """The module that ``rosbags`` itself decompresses with."""
    return require("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd", "bags")


def unpack_zstd(source: Path, target: Path) -> None:
    """Decompress as much as there is."""
    damage = suppress(EOFError, zstd().ZstdError)
    with zstd().open(source) as packed, target.open("wb") as plain, damage:
        while piece := packed.read1(_PIECE):
            plain.write(piece)


def salvage_mcap(source: Path, target: Path) -> None:
    """Copy the whole records into an MCAP file with no chunks and no index."""
    with source.open("rb") as broken, target.open("wb") as mended:
        mended.write(broken.read(len(MCAP_MAGIC)))
        for opcode, body, whole in _records(broken, source.stat().st_size):
            inner = [(opcode, body, whole)]
            if opcode == _CHUNK:
                content = _chunk_content(body)
                inner = list(_records(BytesIO(content), len(content)))
            for code, record, complete in inner:
                if complete and code in (_HEADER, _SCHEMA, _CHANNEL, _MESSAGE):
                    mended.write(_RECORD.pack(code, len(record)) + record)
        mended.write(_RECORD.pack(_FOOTER, 20) + bytes(20) + MCAP_MAGIC)


def _records(stream: BinaryIO, size: int) -> Iterator[tuple[int, bytes, bool]]:
    """Each record of the data section: its opcode, its body, and whether the body is whole."""
    while len(start := stream.read(_RECORD.size)) == _RECORD.size:
        opcode, length = _RECORD.unpack(start)
        # A crash can leave zeros where the data should be.
        if not _HEADER <= opcode < _DATA_END or opcode == _FOOTER:
            return
        body = stream.read(min(length, size - stream.tell()))
        yield opcode, body, len(body) == length


def _chunk_content(chunk: bytes) -> bytes:
    """What can be decompressed of a chunk. A short recording is all in one."""
    if len(chunk) < _CHUNK_START.size:
        return b""
    name_end = _CHUNK_START.size + _CHUNK_START.unpack_from(chunk)[-1]
    codec, packed = chunk[_CHUNK_START.size : name_end], chunk[name_end + 8 :]
    if codec == b"zstd":
        decoder = zstd().ZstdDecompressor()
    elif codec == b"lz4":
        decoder = require("lz4.frame", "bags").LZ4FrameDecompressor()
    else:
        return b"" if codec else packed
    pieces = []
    with suppress(zstd().ZstdError, RuntimeError, EOFError):
        for start in range(0, len(packed), _PIECE):
            pieces.append(decoder.decompress(packed[start : start + _PIECE]))
    return b"".join(pieces)


def sqlite_is_unfinished(path: Path) -> bool:
    """Whether it ends in part of a page, or has messages waiting in a write-ahead log."""
    log = Path(f"{path}-wal")
    return path.stat().st_size % _page_size(path) > 0 or (log.exists() and log.stat().st_size > 0)


def _page_size(path: Path) -> int:
    with path.open("rb") as file:
        size = int.from_bytes(file.read(18)[16:], "big")
    return size if size > 1 else 65536


def salvage_sqlite(source: Path, target: Path) -> None:
    """Copy the topics and the readable messages, those in a write-ahead log included."""
    # SQLite writes to a database to apply its log, so it gets a copy.
    scratch = target.with_suffix(".scratch")
    for suffix in ("", "-wal"):
        if Path(f"{source}{suffix}").exists():
            shutil.copyfile(f"{source}{suffix}", f"{scratch}{suffix}")
    # SQLite reads the missing part of a page as zeros, which would pass for data.
    os.truncate(scratch, source.stat().st_size // _page_size(source) * _page_size(source))
    with closing(sqlite3.connect(scratch)) as broken, closing(sqlite3.connect(target)) as mended:
        # Lets SQLite open a file that is shorter than its header says.
        broken.execute("PRAGMA writable_schema = ON")
        mended.executescript(
            "CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format);"
            "CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp, data);"
            "CREATE INDEX by_time ON messages(timestamp);"
        )
        topics = broken.execute("SELECT id, name, type, serialization_format FROM topics")
        mended.executemany("INSERT INTO topics VALUES(?, ?, ?, ?)", topics)
        with suppress(sqlite3.DatabaseError):
            for row in broken.execute("SELECT id, topic_id, timestamp, data FROM messages"):
                if row[2] is not None and row[3]:
                    mended.execute("INSERT INTO messages VALUES(?, ?, ?, ?)", row)
        mended.commit()
    scratch.unlink()
