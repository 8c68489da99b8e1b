"""The errors that bad input raises. Each message names the value and the remedy."""

import importlib
from os import PathLike
from types import ModuleType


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


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{module} cannot be imported ({error}). Install the '{extra}' extra: "
            f'run pip install ".[{extra}]" in a clone of cbf_safety_filter.'
        ) from error
