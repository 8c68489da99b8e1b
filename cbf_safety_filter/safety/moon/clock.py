"""The time by which the moon is placed. A flight's data keeps that of its first step."""

import math
from numbers import Real

from cbf_safety_filter.errors import StateError
from cbf_safety_filter.safety.data import Data
from cbf_safety_filter.safety.model import Model

_LATEST = 1e15  # s


def set_time(model: Model, data: Data, time: float) -> None:
    """The next step is due then."""
    data.began = data.beat = time - data.clock.item() * model.config.period


def take_time(model: Model, data: Data, time: object) -> str:
    """As ``set_time``, from a caller. Returns why it cannot be certified, if it is off the beat.

    Raises:
        StateError: if it is missing, or is no finite number. Nothing changes.
    """
    good = type(time) is float or (isinstance(time, Real) and not isinstance(time, bool))
    if not (good and abs(seconds := float(time)) < _LATEST):  # type: ignore[arg-type]
        remedy = "with a moon, give when this step is due, in s from the time of the moon's phase"
        raise StateError("time", time, remedy)
    beat, period = data.beat, model.config.period
    set_time(model, data, seconds)
    if math.isnan(beat):
        return ""
    if abs(slip := data.began - beat) <= period / 2:
        data.beat = beat  # so that a slow drift adds up
        return ""
    return (
        f"time is {slip:+.4g} s off the beat of {period:g} s: call step or idle once a period, and "
        "reset for a new flight"
    )
