"""Taking in what a caller gives a step: its state, other craft, and the time."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.vectors import Vector, as_vector
from cbf_safety_filter.errors import ConfigError, StateError
from cbf_safety_filter.safety.certificate.estimate import LARGEST_STATE
from cbf_safety_filter.safety.data import Data
from cbf_safety_filter.safety.model.combinations import Feature, check_combination
from cbf_safety_filter.safety.model.config import MAX_OTHERS, FilterConfig
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.safety.model.refusals import features_of
from cbf_safety_filter.safety.site import features_in_flight
from cbf_safety_filter.safety.wording import off_the_beat

LEVEL = np.array([0.0, 0.0, 0.0, 1.0])
# Position and velocity, and perhaps their age.
Report = tuple[ArrayLike, ArrayLike] | tuple[ArrayLike, ArrayLike, float]
_LARGEST = (4 * LARGEST_STATE) ** 2
LATEST = 1e15  # s
AGE_REMEDY = "give a finite number of at least 0, in s"
TIME_REMEDY = "with a moon, give when this step is due, in s from the time of the moon's phase"
TORQUE_REMEDY = "give three finite numbers, in N·m"
_REMEDY = f"give up to {MAX_OTHERS} finite (position, velocity), or (position, velocity, age)"


def hear(model: Model, data: Data, others: Sequence[Report], age: float) -> None:
    """These replace the last reports of other craft. One that gives no age is ``age`` old.

    Raises:
        StateError: if one is malformed. The last reports stay.
    """
    numbers: list[Any] = []
    usual = np.array((age,))  # NumPy joins arrays faster than tuples
    try:
        for report in others:
            numbers += report if len(report) == 2 else report[:2]
            numbers.append(usual if len(report) == 2 else report[2:])
            if len(numbers[-3]) != 3 or len(numbers[-2]) != 3:
                raise ValueError
        rows, count = np.concatenate(numbers or [usual[:0]]), len(others)
        if not (len(rows) == 7 * count <= 7 * MAX_OTHERS and float(rows.dot(rows)) < _LARGEST):
            raise ValueError
    except (IndexError, KeyError, TypeError, ValueError):
        raise StateError("others", others, _REMEDY) from None
    if count and not data.other_count[0]:
        features = features_of(model.shape, model.config) | features_in_flight(data)
        try:
            check_combination(features | {Feature.OTHERS: ("others", others)})
        except ConfigError as refusal:
            raise StateError("others", others, refusal.remedy) from None
    data.reports[: 7 * count] = rows
    data.other_count[0], data.heard[0] = count, data.clocks[0]


def set_time(model: Model, data: Data, time: float) -> None:
    """The next step is due then, on the moon's clock."""
    data.began = data.beat = time - data.clock * model.config.period


def take_time(model: Model, data: Data, time: object) -> str:
    """As ``set_time``, from a caller. Returns why it cannot be certified, if it is off the beat.

    Raises:
        StateError: if it is missing, or is no finite number. Nothing changes.
    """
    good = type(time) is float or (isinstance(time, Real) and not isinstance(time, bool))
    if not (good and abs(seconds := float(time)) < LATEST):  # type: ignore[arg-type]
        raise StateError("time", time, TIME_REMEDY)
    beat, period = data.beat, model.config.period
    set_time(model, data, seconds)
    if math.isnan(beat):
        return ""
    if abs(slip := data.began - beat) <= period / 2:
        data.beat = beat  # so that a slow drift adds up
        return ""
    return off_the_beat(model.config, slip)


def oldest_age(config: FilterConfig) -> float:
    """Of a state that can be certified, s."""
    return config.max_state_age + 1e-9 * config.period


def refuse_inputs(
    position: object, velocity: object, nominal: object, attitude: object, state_age: object
) -> StateError:
    """The error for inputs that have failed the quick check."""
    for name, value, unit, largest in (
        ("position", position, "m", LARGEST_STATE),
        ("velocity", velocity, "m/s", LARGEST_STATE),
        ("nominal", nominal, "m/s²", np.inf),
    ):
        if not _are_numbers(value, 3, largest):
            size = f" smaller than {largest:g}" if largest < np.inf else ""
            return StateError(name, value, f"give three finite numbers{size}, in {unit}")
    if attitude is not None and not _is_attitude(attitude):
        return StateError("attitude", attitude, "give a unit quaternion (x, y, z, w)")
    return StateError("state_age", state_age, AGE_REMEDY)


def checked_torque(torque: object) -> Vector:
    if not _are_numbers(torque, 3, np.inf):
        raise StateError("torque", torque, TORQUE_REMEDY)
    return as_vector(np.asarray(torque, dtype=np.float64))


def checked_attitude(attitude: object) -> tuple[float, float, float, float]:
    if not _is_attitude(attitude):
        raise StateError("attitude", attitude, "give a unit quaternion (x, y, z, w)")
    x, y, z, w = np.asarray(attitude, dtype=np.float64).tolist()
    return x, y, z, w


def _is_attitude(value: object) -> bool:
    return _are_numbers(value, 4, 2.0) and bool(abs(np.linalg.norm(np.asarray(value)) - 1) <= 1e-2)


def _are_numbers(value: object, count: int, largest: float) -> bool:
    try:
        array = np.asarray(value)
    except ValueError:
        return False
    real = array.shape == (count,) and array.dtype.kind in "biuf"
    return real and bool((np.abs(array.astype(float)) < largest).all())
