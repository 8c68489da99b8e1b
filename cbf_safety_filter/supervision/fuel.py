"""The node's share of the fuel reserve: paying for all that it sends, and telling what is left."""

import math
from typing import Any

from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.interface import Fuel, Phase
from cbf_safety_filter.supervision.firing import Fired

_LOW = 1.5  # reserves: with less in the tank, the node warns


class FuelKeeper:
    """Call ``begin`` in each tick and, with a tank, ``end``.

    Attributes:
        mass: the craft's, kg.
        deserted: whether the craft is to leave because its planner is silent.
        overpaid: whether a count that was worth a departure has just paid for thrust that may
            never have fired. However short that leaves it, the craft then tries to leave.
    """

    def __init__(self, safety_filter: SafetyFilter, mass: float) -> None:
        self._filter, self._fuel, self.mass = safety_filter, Fuel(safety_filter), mass
        self.deserted = self.overpaid = False
        self._found = self._before = self._last_price = self._spent_in_silence = 0.0

    @property
    def impulse(self) -> float | None:
        """The count times the mass, N·s. None with no tank."""
        left = self._filter.delta_v
        return None if left is None else left * self.mass

    @property
    def inherited(self) -> float | None:
        """That, for a filter which will not know by how much this one's pulses have run ahead."""
        impulse = self.impulse
        return impulse and max(impulse - self._fuel.carried * self.mass, 0.0)

    @property
    def burning(self) -> float:
        """What the last command takes from that each second, if no other follows it."""
        return self._held_price * self.mass / self._filter.config.period

    @property
    def _held_price(self) -> float:
        """A driver holds a force until the next comes, but fires on-times only once."""
        return 0.0 if self._filter.config.modulate else self._last_price

    @property
    def could_leave(self) -> bool:
        """Whether the tank is worth a departure."""
        return self._filter.delta_v is not None and (self.overpaid or self._fuel.has_departure)

    def most_in(self, time: float) -> float:
        """The most that any commands take from it in so many seconds."""
        return self._fuel.price_of_all() * self.mass * time / self._filter.config.period

    def recount(self, left: float) -> None:
        """Take a count from elsewhere, in m/s. It has paid for the commands under way."""
        self._fuel.recount(left)

    def begin(self, missed: int, silent: bool, requested: bool) -> bool:
        """Returns whether to leave. The last command was held through the ``missed`` ticks."""
        left, reserve = self._filter.delta_v, self._filter.reserve
        if left is not None and reserve is not None:
            if self.overpaid and self.is_short:
                self._fuel.commit()
            self.overpaid = self.could_leave if missed else self.overpaid and math.isinf(reserve)
            self._found, self._before = left, max(left - missed * self._held_price, 0.0)
            self._fuel.recount(self._before)
            spent = self._spent_in_silence + self._last_price + missed * self._held_price
            self._spent_in_silence = spent if silent else 0.0
            self.deserted = silent and (self.deserted or (spent > 0 and spent >= reserve))
        self._fuel.request_departure(requested or self.deserted)
        return requested or self.deserted

    def end(self, fired: Fired, certified: bool, axes_known: bool) -> None:
        """Pay for what is sent, in place of what the filter paid for."""
        if fired.thruster_forces or fired.on_times:
            self._fuel.recount(self._before - fired.price)
        elif not certified:  # the driver shares the force among the axes, as they really lie
            anyhow = self._fuel.price_of_size(math.hypot(*fired.force) / self.mass)
            self._fuel.recount(self._before - (fired.price if axes_known else anyhow))
        self._last_price = self._before - (self._filter.delta_v or 0.0)

    @property
    def figures(self) -> dict[str, Any]:
        """For the tick's ``Output``."""
        if (left := self._filter.delta_v) is None:
            return {}
        return {"fuel": left, "reserve": self._filter.reserve, "fuel_before": self._found}

    @property
    def is_gone(self) -> bool:
        """Whether the thrusters are off at the end of a departure, so that no torque may fire."""
        return self._fuel.phase is Phase.COASTING

    @property
    def is_committed(self) -> bool:
        """Whether the craft is leaving for want of fuel."""
        return self._fuel.is_committed

    @property
    def is_short(self) -> bool:
        """Whether the tank is known not to cover the reserve."""
        left, reserve = self._filter.delta_v, self._filter.reserve
        return left is not None and reserve is not None and left < reserve < math.inf

    @property
    def phase(self) -> str:
        """Of a departure, in the words of a retreat; empty if there is none."""
        return phase.value if (phase := self._fuel.phase) else ""

    @property
    def warning(self) -> str:
        left, reserve = self._filter.delta_v, self._filter.reserve
        if self.deserted:
            return "the planner is silent, and waiting for it has cost as much as leaving"
        if left is None or reserve is None or self.phase or not reserve <= left < _LOW * reserve:
            return ""
        return f"fuel is low: {left:.3g} m/s left, and the craft leaves at {reserve:.3g}"
