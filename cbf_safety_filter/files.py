"""Writing a file so that nothing is lost: neither to a failure, nor to a name that is taken."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import BinaryIO, NamedTuple

from cbf_safety_filter.errors import FileError, writing


class Kind(NamedTuple):
    """A kind of file that the package writes, and may therefore write over.

    Attributes:
        name: what to call one in a message, as "a flight log".
        recognises: whether an open file is one. It may be given any bytes at all.
    """

    name: str
    recognises: Callable[[BinaryIO], bool]

    @classmethod
    def starting_with(cls, name: str, heading: str) -> "Kind":
        mark = heading.encode()
        return cls(name, lambda file: file.read(len(mark)) == mark)


@contextmanager
def replacing(
    path: str | PathLike[str], kind: Kind | None = None, *, force: bool = False
) -> Iterator[Path]:
    """Give a draft to write, which becomes ``path`` once the block has ended well.

    Until then, and after any failure, an older file stays whole. It keeps its mode, and a link to
    it stays a link. Unless ``force`` is given, it is replaced only if it is empty or of ``kind``.
    The draft's name has another suffix, so tell a library which format to write.

    Raises:
        FileError: if the older file is kept, or if the new one cannot be written.
    """
    with writing(path):
        if _is_stream(path):
            yield Path(path)
            return
        claim(path, kind, force=force)
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".{secrets.token_hex(8)}.part")
        try:
            draft.touch(exist_ok=False)
            if target.exists():
                _copy_permissions(target, draft)
            yield draft
            _sync(draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    with suppress(OSError):  # the file is in place, and some file systems cannot sync a folder
        _sync(target.parent)


def claim(path: str | PathLike[str], kind: Kind | None = None, *, force: bool = False) -> None:
    """Make the folder of ``path``, and raise now what ``replacing`` would raise after long work."""
    with writing(path):
        if _is_stream(path):
            return
        target = Path(os.path.realpath(path))
        if target.is_dir():
            raise FileError(path, "cannot be written, as it is a folder; give a file's name")
        # Opened for writing too, since a rename would replace even a file that is read-only.
        with suppress(FileNotFoundError), target.open("r+b") as file:
            if not (force or not file.peek(1) or (kind and kind.recognises(file))):
                what = f" and is not {kind.name}" if kind else ""
                remedy = "choose another place, or add --force"
                raise FileError(path, f"exists{what}, so it is kept; {remedy}")
        target.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=target.parent).close()


def _is_stream(path: str | PathLike[str]) -> bool:
    """A terminal, a pipe or /dev/null holds nothing to lose, and must not be renamed over."""
    return Path(path).is_char_device() or Path(path).is_fifo()


def _copy_permissions(old: Path, new: Path) -> None:
    # Only root may give a file away, and a FAT disk has neither owners nor modes.
    with suppress(PermissionError):
        os.chown(new, old.stat().st_uid, old.stat().st_gid)
    with suppress(PermissionError):
        shutil.copymode(old, new)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
