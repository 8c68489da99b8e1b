"""The one place that opens and decodes users' files. Every failure is a ``FileError``."""

import gzip
import io
import json
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import BinaryIO, cast

import filetype

from cbf_safety_filter.errors import FileError

FilePath = str | PathLike[str]

SMALL_FILE = 16 << 20  # bytes: settings and labels
_BLOCK = 1 << 20
_HEAD = 4096
_WRONG_DOWNLOADS = {
    r"\Z": "is empty",
    r"version https://git-lfs": "is a Git LFS pointer, not the data: run `git lfs pull`",
    r"/annex/objects/": "is a git-annex pointer, not the data: run `git annex get`",
    r"(<[?!][^<]*)*<(html|head|body)[\s>]": "is a web page: download the raw file instead",
    r"\{\\rtf": "is rich text: save it as plain text",
}
# What word processors, web pages and DOS leave in text that looks plain.
_TYPOGRAPHY = {"\xa0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": "", "\x1a": ""}


@contextmanager
def open_bytes(path: FilePath, limit: int) -> Iterator[BinaryIO]:
    """The file's bytes, gunzipped if need be. More than ``limit`` of them is refused unread."""
    if not os.path.exists(path):
        hint = "save the file that names it as UTF-8" if "\ufffd" in str(path) else "check the path"
        raise FileError(path, f"no such file: {hint}")
    if not os.path.isfile(path):
        kind = "a folder" if os.path.isdir(path) else "a pipe or a device"
        raise FileError(path, f"is {kind}: name a file")
    try:
        with open(path, "rb") as raw:
            zipped = raw.peek(2).startswith(b"\x1f\x8b")
            stream = cast(BinaryIO, gzip.GzipFile(fileobj=raw) if zipped else raw)
            stream.seek(limit)
            if stream.read(1):
                problem = f"holds more than the limit of {limit >> 20} MiB for such a file"
                raise FileError(path, problem)
            for pattern, problem in _WRONG_DOWNLOADS.items():
                if re.match(pattern, head_text(stream).lstrip(), re.IGNORECASE):
                    raise FileError(path, problem)
            yield stream
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise FileError(path, f"is a damaged gzip file ({error}): download it again") from None
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror or error}") from None


def read_text(path: FilePath, limit: int = SMALL_FILE) -> str:
    """A whole text file, however it was saved."""
    with open_bytes(path, limit) as stream:
        return "".join(text_blocks(stream, path))


def head_text(stream: BinaryIO, size: int = _HEAD) -> str:
    """The start of a stream as text, for telling its format. The stream is left at its start."""
    with _decoded(stream) as reader:
        return reader.read(size)


def text_blocks(stream: BinaryIO, path: FilePath) -> Iterator[str]:
    """The stream's text from its start, in blocks of whole lines with plain newlines."""
    line = 1
    with _decoded(stream) as reader:
        while block := reader.read(_BLOCK) + (rest := reader.readline(_BLOCK)):
            if "\0" in block:
                raise _not_text(stream, path, line + block.count("\n", 0, block.index("\0")))
            line += block.count("\n")
            if len(rest) == _BLOCK:
                raise FileError(path, f"has a line of over {_BLOCK} characters: is it text?", line)
            for odd, plain in _TYPOGRAPHY.items():
                block = block.replace(odd, plain)
            yield block


@contextmanager
def _decoded(stream: BinaryIO) -> Iterator[io.TextIOWrapper]:
    """A byte that is not Unicode becomes U+FFFD: harmless in a comment, and never a number."""
    stream.seek(0)
    encoding = json.detect_encoding(stream.read(4))
    stream.seek(0)
    reader = io.TextIOWrapper(stream, encoding, errors="replace")
    try:
        yield reader
    finally:
        if not stream.closed:
            reader.detach().seek(0)  # or the reader would close the stream with itself


def _not_text(stream: BinaryIO, path: FilePath, line: int) -> FileError:
    stream.seek(0)
    if kind := filetype.guess(stream.read(_HEAD)):
        remedy = "unpack it, or export it as text (only gzip is read as it is)"
        return FileError(path, f"is a {kind.extension} file, which is not read: {remedy}")
    return FileError(path, "holds binary data where text was expected", line)
