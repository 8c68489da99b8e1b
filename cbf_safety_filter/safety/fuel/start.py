"""A step with no route held, so with nothing to fall back on if its command is too dear."""

import copy
import dataclasses

from cbf_safety_filter.body.vectors import ZERO
from cbf_safety_filter.safety import step
from cbf_safety_filter.safety.data import Data
from cbf_safety_filter.safety.model import Model
from cbf_safety_filter.safety.moon import choice
from cbf_safety_filter.safety.result import FilterResult, Mode


def first_step(
    model: Model, data: Data, inputs: step.Inputs, lag: float, basis: int, doubt: str
) -> tuple[Data, FilterResult]:
    """Takes the nominal command as zero, if only that is certified. Returns the data to fly on."""
    spare, (position, velocity, _, attitude) = copy.copy(data), inputs
    result = choice.step(model, data, inputs, lag, basis, doubt)
    if not result.certified and basis == step.MEASURED:
        quiet = choice.step(model, spare, (position, velocity, ZERO, attitude), lag, basis)
        if quiet.certified:
            fault = quiet.fault or "the command would leave no departure that the tank covers"
            return spare, dataclasses.replace(quiet, mode=Mode.BRAKING, fault=fault)
    return data, result
