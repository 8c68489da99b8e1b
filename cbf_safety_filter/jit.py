"""``@kernel``: Numba compilation with a cache that is writable and never stale.

Numba checks only a function's own file before it reuses cached code, although kernels inline
kernels of other files. So the cache folder is named after all the sources that a kernel may call.
It lives outside the install, which may be read-only.
"""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])
_PACKAGE = Path(__file__).parent


@functools.cache
def _cache_root() -> Path | None:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    # Cached code is executed, so a folder that another user owns is never used.
    user = os.getuid() if hasattr(os, "getuid") else 0
    choices = [Path(home, "cbf_safety_filter"), Path(tempfile.gettempdir(), f"cbf_filter_{user}")]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        choices.insert(0, Path(chosen, "cbf_safety_filter"))
    for root in choices:
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root.lstat().st_uid == user:
                tempfile.TemporaryFile(dir=root).close()
                return root
        except OSError:
            continue
    return None


@functools.cache
def _sources_digest(folder: str) -> str:
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for path in sorted({*_PACKAGE.glob("body/*.py"), *(_PACKAGE / folder).rglob("*.py")}):
        source = path.read_bytes()
        if b"@kernel" in source or path.name == "records.py":
            digest.update(source)
    return digest.hexdigest()[:16]


def kernel(function: _Function) -> _Function:
    """Compile on first call. Division by zero gives inf or NaN, as in NumPy."""
    root = _cache_root()
    previous = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    try:
        if root is not None:
            folder = root / _sources_digest(function.__module__.split(".")[1])
            numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
        return cast(_Function, numba.njit(cache=root is not None, error_model="numpy")(function))
    finally:
        numba.config.CACHE_DIR = previous  # type: ignore[attr-defined]
