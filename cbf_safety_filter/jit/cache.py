"""A cache of compiled code that is writable, never stale and never fatal.

Numba's own goes by the date of an entry's file, although the entry inlines kernels of other files.
This one goes by the bytecode of all that the entry calls, so comments do not count.
"""

import contextlib
import dis
import functools
import hashlib
import logging
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator
from enum import EnumMeta
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
from numba.core import caching, compiler, serialize

from cbf_safety_filter.errors import FileError
from cbf_safety_filter.files import replacing

_PACKAGE = __name__.split(".")[0]


@functools.cache
def cache_folder() -> Path | None:
    """Outside the install, which may be read-only. None if there is nowhere to write."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    # Cached code is executed, so a folder that another user owns is never used.
    user = os.getuid() if hasattr(os, "getuid") else 0
    choices = [Path(home, "cbf_safety_filter"), Path(tempfile.gettempdir(), f"cbf_filter_{user}")]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        choices.insert(0, Path(chosen, "cbf_safety_filter"))
    for folder in choices:
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if folder.lstat().st_uid == user:
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


class Cache(caching.NullCache):
    """A file for each signature of an entry: a checksum, and then the compiled code."""

    def __init__(self, function: FunctionType, options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            stored = self._path(signature, context).read_bytes()
            if stored[:32] == hashlib.sha256(stored[32:]).digest():
                return compiler.CompileResult._rebuild(context, *pickle.loads(stored[32:]))
        except Exception:  # whatever is wrong with the file, compiling again mends it
            pass
        _say_compiling()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError, FileError):
            path, code = self._path(signature, result.target_context), result._reduce()
            stored = serialize.dumps(code)
            with replacing(path, force=True) as draft:
                draft.write_bytes(hashlib.sha256(stored).digest() + stored)

    def _path(self, signature: Any, context: Any) -> Path:
        if (folder := cache_folder()) is None:
            raise OSError("no folder for the cache")
        tools = sys.version, numba.__version__, context.codegen().magic_tuple(), self._options
        key = repr((tools, str(signature), _digest(self._function)))
        return folder / f"{self._function.__name__}-{hashlib.sha256(key.encode()).hexdigest()}.bin"


@functools.cache
def _say_compiling() -> None:
    folder = cache_folder()
    later = f"later starts load them from {folder}" if folder else "NUMBA_CACHE_DIR saves them"
    logging.getLogger(__name__).warning(f"compiling kernels, which can take a minute; {later}")


@functools.cache
def _digest(function: FunctionType) -> str:
    """Of the function's instructions, and of the constants and the kernels that they name."""
    parts = function.__defaults__, *_instructions(function.__code__, function.__globals__)
    return hashlib.sha256(repr((function.__qualname__, parts)).encode()).hexdigest()


def _instructions(code: CodeType, names: dict[str, Any]) -> Iterator[object]:
    value = None
    for instruction in dis.get_instructions(code):
        name, argument = instruction.opname, instruction.argval
        if name == "LOAD_GLOBAL":
            value = names.get(argument)
        else:
            value = getattr(value, argument, None) if isinstance(value, ModuleType) else None
        named = getattr(value, "py_func", value)
        if isinstance(argument, CodeType):
            argument = list(_instructions(argument, names))
        elif isinstance(named, FunctionType) and named.__module__.startswith(_PACKAGE):
            argument = _digest(named)
        elif isinstance(named, EnumMeta):
            argument = list(named)
        elif isinstance(named, type):
            argument = argument, vars(named).get("_fields")
        elif hasattr(named, "tolist") or isinstance(named, int | float | tuple):
            argument = pickle.dumps(named)
        yield name, argument
