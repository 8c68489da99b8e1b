"""Says what is wrong with a step's inputs. It runs only after the quick check has failed."""

import numpy as np

from cbf_safety_filter.errors import StateError
from cbf_safety_filter.safety.step import LARGEST_STATE

LEVEL = np.array([0.0, 0.0, 0.0, 1.0])


def refuse_inputs(
    position: object, velocity: object, nominal: object, attitude: object, state_age: object
) -> StateError:
    for name, value, unit, largest in (
        ("position", position, "m", LARGEST_STATE),
        ("velocity", velocity, "m/s", LARGEST_STATE),
        ("nominal", nominal, "m/s²", np.inf),
    ):
        if not _are_numbers(value, 3, largest):
            size = f" smaller than {largest:g}" if largest < np.inf else ""
            return StateError(name, value, f"give three finite numbers{size}, in {unit}")
    if attitude is not None and not (
        _are_numbers(attitude, 4, 2.0) and abs(np.linalg.norm(np.asarray(attitude)) - 1) <= 1e-2
    ):
        return StateError("attitude", attitude, "give a unit quaternion (x, y, z, w)")
    return StateError("state_age", state_age, "give a finite number of at least 0, in s")


def _are_numbers(value: object, count: int, largest: float) -> bool:
    try:
        array = np.asarray(value)
    except ValueError:
        return False
    real = array.shape == (count,) and array.dtype.kind in "biuf"
    return real and bool((np.abs(array.astype(float)) < largest).all())
