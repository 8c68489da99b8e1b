"""What has been worked out for each layout. It is slow to find, so another process may find it."""

import functools
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from cbf_safety_filter.errors import ConfigError

Studies = dict[tuple[str, Hashable], Any]  # by a function's name and a layout: a value or a refusal
_Layout = TypeVar("_Layout", bound=Hashable)
_Value = TypeVar("_Value")
_MOST = 192
_known: Studies = {}  # the most recently used last


def studied(function: Callable[[_Layout], _Value]) -> Callable[[_Layout], _Value]:
    """A cache that keeps refusals too."""

    @functools.wraps(function)
    def recalled(layout: _Layout) -> _Value:
        key = function.__name__, layout
        if (found := _known.get(key)) is None:
            try:
                found = function(layout)
            except ConfigError as refusal:
                found = type(refusal)(*refusal.args)
        adopt({key: found})
        if isinstance(found, ConfigError):
            raise type(found)(*found.args)
        return found

    return recalled


def adopt(studies: Studies) -> None:
    for key, found in studies.items():
        if len(_known) >= _MOST:  # only then, as another thread would miss it meanwhile
            _known.pop(key, None)
        _known[key] = found
    while len(_known) > _MOST:
        _known.pop(next(iter(_known)), None)


@contextmanager
def collected() -> Iterator[Studies]:
    """Once the block has ended, it holds what was newly found in it."""
    before, new = set(_known), Studies()
    yield new
    new.update({key: found for key, found in _known.items() if key not in before})
