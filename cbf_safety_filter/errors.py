"""The errors that bad input raises. Each message names the value and the remedy."""

import errno
import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from types import ModuleType

DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
TEMPORARY = "set TMPDIR to another folder"  # the remedy for a file that the user did not name
_ELSEWHERE = "choose another place"


class SafetyFilterError(Exception):
    """Base of every error that the user can mend."""


class _NamedValueError(SafetyFilterError, ValueError):
    def __init__(self, name: str, value: object, remedy: str) -> None:
        super().__init__(name, value, remedy)
        self.name, self.value, self.remedy = name, value, remedy

    def __str__(self) -> str:
        shown = " ".join(repr(self.value).split())
        if len(shown) > 200:
            shown = shown[:200] + "..."
        return f"{self.name} = {shown}: {self.remedy}"


class ConfigError(_NamedValueError):
    """A setting is wrong, alone or for this body."""

    @property
    def reason(self) -> str:
        """The first clause of the remedy, which says what is wrong."""
        return re.split("[:;]", self.remedy)[0]


class StateError(_NamedValueError):
    """An input of one step is not finite, or has the wrong shape."""


class FileError(SafetyFilterError, ValueError):
    """A file is missing or cannot be used."""

    def __init__(self, path: str | PathLike[str], problem: str, line: int | None = None) -> None:
        super().__init__(path, problem, line)
        self.path, self.problem, self.line = path, problem, line

    def __str__(self) -> str:
        where = "" if self.line is None else f", line {self.line}"
        return f"{self.path}{where}: {self.problem}"


class MissingExtraError(SafetyFilterError, ImportError):
    """An optional dependency is not installed."""


@contextmanager
def writing(path: str | PathLike[str], remedy: str = _ELSEWHERE) -> Iterator[None]:
    """Name ``path`` if the block fails to write it, which a full disk's own error does not.

    This is for what grows as it is written, as a bag does. A whole file takes ``files.replacing``.
    """
    try:
        yield
    except OSError as error:
        raise write_error(path, error, remedy) from error


def write_error(path: str | PathLike[str], error: OSError, remedy: str = _ELSEWHERE) -> FileError:
    if error.errno in DISK_FULL:
        remedy = f"free some space on its disk, or {remedy}"
    return FileError(path, f"cannot be written ({error.strerror or error}); {remedy}")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{module} cannot be imported ({error}). Install the '{extra}' extra: "
            f'run pip install ".[{extra}]" in a clone of cbf_safety_filter.'
        ) from error
