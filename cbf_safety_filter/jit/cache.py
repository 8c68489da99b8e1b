"""A cache of compiled code that is writable, never stale and never fatal.

Numba's own goes by the date of an entry's file, although the entry inlines kernels of other files.
This one goes by the bytecode of all that the entry calls, so comments do not count.

It has two folders. ``INSTALLED`` is part of an install, holds code for any CPU of the architecture,
and is only read in flight. What is not found there is kept in the user's ``cache_folder``.
"""

import contextlib
import dis
import functools
import hashlib
import logging
import os
import pickle
import tempfile
from collections.abc import Iterator
from enum import EnumMeta
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, config, serialize, types

from cbf_safety_filter.errors import FileError, writing
from cbf_safety_filter.files import replacing

# Not resolved: after colcon's --symlink-install, this file is a link into the source tree.
INSTALLED = Path(__file__).parent / "compiled"
ANY_CPU = "generic", ""  # LLVM's name of a CPU, and its features

_PACKAGE = __name__.split(".")[0]
_in_use: dict[str, bytes] = {}  # by the name of its file, all that this process has loaded or made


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
        for path in self._places(signature, context):
            with contextlib.suppress(Exception):  # whatever is wrong with it, compiling mends that
                stored = path.read_bytes()
                if stored[:32] == hashlib.sha256(stored[32:]).digest():
                    result = compiler.CompileResult._rebuild(context, *pickle.loads(stored[32:]))
                    _in_use[path.name] = stored
                    return result
        _say_compiling()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        name = self._name(signature, result.target_context.codegen().magic_tuple())
        code = serialize.dumps(result._reduce())
        _in_use[name] = hashlib.sha256(code).digest() + code
        if folder := cache_folder():
            with contextlib.suppress(FileError), replacing(folder / name, force=True) as draft:
                draft.write_bytes(_in_use[name])

    def _places(self, signature: Any, context: Any) -> Iterator[Path]:
        """The install comes first, so that a start from it leaves the home folder alone."""
        architecture, *cpu = context.codegen().magic_tuple()
        yield INSTALLED / self._name(signature, (architecture, *ANY_CPU))
        if folder := cache_folder():
            yield folder / self._name(signature, (architecture, *cpu))

    def _name(self, signature: Any, target: tuple[str, ...]) -> str:
        arguments = [_described(argument) for argument in signature]
        key = repr((_tools(), target, self._options, arguments, _digest(self._function)))
        return f"{self._function.__name__}-{hashlib.sha256(key.encode()).hexdigest()}.bin"


def install() -> None:
    """Make ``INSTALLED`` hold the code that this process has used, and nothing older.

    Raises:
        FileError: if it cannot be written.
    """
    with writing(INSTALLED):
        for name, stored in _in_use.items():
            if not ((path := INSTALLED / name).is_file() and path.read_bytes() == stored):
                with replacing(path, force=True) as draft:
                    draft.write_bytes(stored)
        for path in INSTALLED.glob("*.bin"):
            if path.name not in _in_use:
                path.unlink()


@functools.cache
def _tools() -> tuple[object, ...]:
    """All that shapes the machine code, but for the entry and the CPU.

    Python counts by its ABI, so that a security update does not cost an install its code.
    """
    versions = EXTENSION_SUFFIXES[0], numba.__version__, llvmlite.__version__, np.__version__
    here = Path(__file__)  # the files beside it lower code too, which no entry's bytecode shows
    sources = (path.read_bytes() for path in sorted(here.parent.glob("*.py")) if path != here)
    checks_bounds = config.BOUNDSCHECK  # type: ignore[attr-defined]
    return *versions, checks_bounds, hashlib.sha256(b"".join(sources)).hexdigest()


def _described(argument: Any) -> object:
    """Numba's name of a named tuple leaves out the fields, whose order the code depends on."""
    if isinstance(argument, types.BaseTuple):
        parts: Any = argument
        return str(argument), getattr(argument, "fields", ()), [*map(_described, parts)]
    return str(argument)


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
            argument = argument, vars(named).get("_fields"), vars(named).get("_field_defaults")
        elif hasattr(named, "tolist") or isinstance(named, int | float | tuple):
            argument = pickle.dumps(named)
        yield name, argument
