"""The threads of a batch. They hold Python's lock only for the few steps that need the solver."""

import copy
import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from cbf_safety_filter.body.shape import Array, Indices
from cbf_safety_filter.body.vectors import ZERO, load
from cbf_safety_filter.jit import unlocked_entry
from cbf_safety_filter.jit.binding import address_of, bind, call_at
from cbf_safety_filter.jit.threads import take_next
from cbf_safety_filter.safety.batch.storage import (
    Bytes,
    Desk,
    Stored,
    certificates,
    desk_of,
    displacements,
    pack,
    unpack,
)
from cbf_safety_filter.safety.certificate.records import Certificate
from cbf_safety_filter.safety.data import MEASURED, Data, Outcome
from cbf_safety_filter.safety.firing import fire
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.safety.step import step
from cbf_safety_filter.safety.stepping import Calls, real_clearance

SHARE = 8  # rows that a thread takes at a time


class Orders(NamedTuple):
    """Each craft's arguments to one step, and room for its answer."""

    inputs: Array  # as a flight's
    lags: Array
    sources: Indices
    angles: Array
    torques: Array  # NaN if none is given
    outcomes: Sequence[Outcome]
    on_times: Array


class Worker:
    """What one thread needs. ``blank`` lends it the site."""

    def __init__(self, model: Model, blank: Data, craft: Stored) -> None:
        self.data = data = copy.copy(blank)
        self.desk, self._calls = desk_of(data), Calls(model, data)
        rings = craft.sent, craft.firings, displacements(data, craft)
        self._craft = craft.fields, certificates(craft.held), *rings

    def ready(self, orders: Orders, fires: bool, counter: Indices) -> Any:
        """A function that steps rows until none is left. All compiling is done now."""
        calls, data = self._calls, self.data
        stepping = address_of(step, *calls.step, data.sent, data.firings, 0.0, MEASURED, 0.0)
        firing = fires and address_of(fire, *calls.fire, data.firings, ZERO, ZERO, True)
        measuring = calls.model.moon and address_of(real_clearance, *calls.clearance, 0.0)
        addresses = stepping, firing or 0, measuring or 0
        arguments = calls.step, calls.fire, calls.clearance, calls.shares
        return bind(_step_rows, (addresses, *arguments, self.desk, *self._craft, orders, counter))


def step_all(workers: Sequence[Worker], orders: Orders, fires: bool) -> None:
    counter = np.zeros(1, np.int64)
    own, *others = (worker.ready(orders, fires, counter) for worker in workers)
    # Threads that outlived the call would be missing from a forked process.
    with ThreadPoolExecutor(max(len(others), 1)) as pool:
        begun = [pool.submit(other) for other in others]
        own()
        for each in begun:
            each.result()


@unlocked_entry
def _step_rows(
    addresses: tuple[int, int, int],
    to_step: tuple[Any, ...],
    to_fire: tuple[Any, ...],
    to_measure: tuple[Any, ...],
    shares: Array,
    desk: Desk,
    fields: Bytes,
    held: Sequence[Certificate],
    sent: Array,
    firings: Array,
    displacements: Indices,
    orders: Orders,
    counter: Indices,
) -> None:
    """Each row goes through the three entries that a single filter calls, in the same order."""
    flight, (stepping, firing, measuring) = desk.flights[0], addresses
    first = take_next(counter) * SHARE
    while first < len(fields):
        for row in range(first, min(first + SHARE, len(fields))):
            unpack(desk, fields[row], held[2 * row :])
            for frame in range(len(desk.frames)):
                desk.frames[frame].work.scratch.displacement = displacements[row, frame]
            for place in range(len(flight.inputs)):
                flight.inputs[place] = orders.inputs[row, place]
            out, angle, torque = flight.outcome, orders.angles[row], load(orders.torques[row])
            given = sent[row], firings[row], orders.lags[row], orders.sources[row], angle
            call_at(stepping, to_step, given)
            if measuring and math.isnan(out.clearance):
                call_at(measuring, to_measure, (angle,))
            if firing:
                call_at(firing, to_fire, (firings[row], load(out.command), torque, out.certified))
                for thruster in range(orders.on_times.shape[1]):
                    orders.on_times[row, thruster] = shares[1, thruster]
            orders.outcomes[row] = out  # type: ignore[index]
            pack(desk, fields[row], held[2 * row :])
        first = take_next(counter) * SHARE
