"""Checks of the numbers that users hand to the library."""

import math
from numbers import Real

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError, StateError


def positive(name: str, value: object) -> float:
    """A setting that must be a finite number above zero."""
    if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf:
        return float(value)
    raise ConfigError(name, value, "give a finite number above 0")


def vector(
    name: str,
    value: object,
    size: int,
    error: type[StateError] | type[ConfigError] = StateError,
) -> Array:
    """A copy of ``value`` as ``size`` finite floats."""
    try:
        array = np.array(value, dtype=np.float64, ndmin=1)
        if array.shape == (size,) and np.isfinite(array).all():
            return array
    except (TypeError, ValueError):
        pass
    raise error(name, value, f"give {size} finite number{'s' * (size != 1)}")
