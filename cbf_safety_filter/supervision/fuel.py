"""The node's share of the fuel reserve: paying for all that it sends, and telling what is left."""

import math
from typing import Any

from cbf_safety_filter.safety.backup.departure import GONE
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.fuel import account
from cbf_safety_filter.safety.fuel.tank import FLOWN, all_thrusters, price_of
from cbf_safety_filter.safety.retreat.flying import Phase
from cbf_safety_filter.supervision.firing import Fired
from cbf_safety_filter.supervision.frames import Vector

_LOW = 1.5  # reserves: with less in the tank, the node warns


class FuelKeeper:
    """Call ``begin`` and ``end`` in each tick. With no tank they do nothing.

    Attributes:
        mass: the craft's, kg.
        deserted: whether the craft is to leave because its planner is silent.
        overpaid: whether a count that was worth a departure has just paid for thrust that may
            never have fired. However short that leaves it, the craft then tries to leave.
    """

    def __init__(self, safety_filter: SafetyFilter, mass: float) -> None:
        self._filter, self.mass, self.deserted = safety_filter, mass, False
        self.overpaid = False
        self._found = self._before = self._last_price = self._spent_in_silence = 0.0

    @property
    def impulse(self) -> float | None:
        """The count times the mass, N·s. None with no tank."""
        tank = self._filter.data.tank
        return None if tank is None else float(tank.left) * self.mass

    @property
    def burning(self) -> float:
        """What the last command takes from that, each second."""
        return float(self._last_price) * self.mass / self._filter.config.period

    @property
    def could_leave(self) -> bool:
        """Whether the tank is worth a departure."""
        tank = self._filter.data.tank
        return tank is not None and bool(self.overpaid or tank.route.live or tank.committed)

    def most_in(self, time: float) -> float:
        """The most that any commands take from it in so many seconds."""
        model = self._filter.model
        assert model.tariffs is not None
        price = all_thrusters(model.config) * model.tariffs[0].hold + model.tariffs[0].rounding
        return float(price) * self.mass * time / model.config.period

    def recount(self, left: float) -> None:
        """Take a count from elsewhere, in m/s. It has paid for the commands under way."""
        if (tank := self._filter.data.tank) is not None:
            tank.left = max(left, 0.0)

    def begin(self, missed: int, silent: bool, requested: bool) -> bool:
        """Returns whether to leave. The last command was held through the ``missed`` ticks."""
        if (tank := self._filter.data.tank) is None:
            return requested
        self._found = float(tank.left)
        if self.overpaid and self.is_short and not tank.committed:
            tank.committed, tank.committed_at = True, tank.reserve
        self.overpaid = self.could_leave if missed else self.overpaid and math.isinf(tank.reserve)
        tank.left = self._before = max(tank.left - missed * self._last_price, 0.0)
        spent = self._spent_in_silence + (1 + missed) * self._last_price
        self._spent_in_silence = spent if silent else 0.0
        self.deserted = silent and bool(self.deserted or (spent > 0 and spent >= tank.reserve))
        tank.requested = requested or self.deserted
        return requested or self.deserted

    def end(self, command: Vector, fired: Fired, certified: bool, axes_known: bool) -> None:
        """Unless it was ``certified``, the ``command`` may not be one that the filter paid for."""
        model, tank = self._filter.model, self._filter.data.tank
        if tank is None or model.tariffs is None:
            return
        if fired.thruster_forces:  # the filter has paid for the most torque, which was not sent
            rate, tariff = sum(map(abs, fired.thruster_forces)) / self.mass, model.tariffs[0]
            price = rate * tariff.hold + tariff.rounding if rate else 0.0
            tank.left = max(self._before - price, 0.0)
        elif not certified:
            price = account.most_for(model, math.hypot(*command))
            if axes_known and not self.is_gone:
                price = price_of(model.constants[0], model.tariffs[0], command)
            tank.left = max(self._before - price, 0.0)
        self._last_price = self._before - tank.left

    @property
    def figures(self) -> dict[str, Any]:
        """For the tick's ``Output``."""
        tank = self._filter.data.tank
        if tank is None:
            return {}
        return {
            "fuel": float(tank.left),
            "reserve": float(tank.reserve),
            "fuel_before": self._found,
        }

    @property
    def is_gone(self) -> bool:
        """Whether the thrusters are off at the end of a departure, so that no torque may fire."""
        data = self._filter.data
        return account.is_flown(data) and bool(data.tank and data.tank.verdict == FLOWN + GONE)

    @property
    def is_committed(self) -> bool:
        """Whether the craft is leaving for want of fuel."""
        return account.is_climbing(self._filter.data)

    @property
    def is_short(self) -> bool:
        """Whether the tank is known not to cover the reserve."""
        tank = self._filter.data.tank
        return tank is not None and bool(tank.left < tank.reserve < math.inf)

    @property
    def phase(self) -> str:
        """Of a departure, in the words of a retreat; empty if there is none."""
        tank = self._filter.data.tank
        if tank is None or not account.is_flown(self._filter.data):
            return ""
        if self.is_gone:
            return Phase.COASTING.value
        return Phase.BURNING.value if tank.requested or tank.committed else ""

    @property
    def warning(self) -> str:
        tank = self._filter.data.tank
        if self.deserted:
            return "the planner is silent, and waiting for it has cost as much as leaving"
        if tank is None or self.phase or not tank.reserve <= tank.left < _LOW * tank.reserve:
            return ""
        return f"fuel is low: {tank.left:.3g} m/s left, and the craft leaves at {tank.reserve:.3g}"
