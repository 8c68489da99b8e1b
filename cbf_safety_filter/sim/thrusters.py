"""When commands become thrust: late or early, and steady or in pulses, as does most harm."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations
from cbf_safety_filter.sim.layout import FIRED, Layout
from cbf_safety_filter.sim.vectors import random_direction

Edge = tuple[float, Array | None]  # from this time, these duties. None begins the pulses again


class Order(NamedTuple):
    """A command as the thrusters take it. A box counts as three, one on each axis."""

    command: Array  # within what they can give
    duties: Array  # each one's share of its full thrust
    full: Array  # a row for each
    timed: bool = False  # whether the duties are on-times, as shares of the period


class Thrusters:
    """All vectors are in the craft's axes. ``harm`` gives the direction in which errors push.

    Attributes:
        command: the one in effect, within the bound.
        firing: the thrust of this instant. Without pulses it is the command.
        tank: the Δv that it began with, m/s. Every thruster burns ``thrust_scale_error`` too much.
        spent: the Δv asked of them so far. Once that is the tank's, they give nothing.
        unfired: how many commands a layout could not fire along with their torque.
    """

    def __init__(self, config: FilterConfig, seed: int = 0) -> None:
        self._config, self._rng, self.unfired = config, np.random.default_rng([seed, 3]), 0
        self.command = self.firing = self._latest = np.zeros(3)
        self._order = Order(self.command, np.zeros(3), np.eye(3))
        self._busy_until = -math.inf  # when the on-times that were sent will have ended
        self._pending: deque[tuple[float, Order]] = deque()
        self._edges: deque[Edge] = deque()
        self.spent, self._rate, self.tank = (
            0.0,
            0.0,
            math.inf if config.delta_v is None else config.delta_v,
        )
        self.refit(config)

    def refit(self, config: FilterConfig) -> None:
        """Fire the commands that are sent from now on with the thrust of this ``config``."""
        given = config.max_acceleration
        self._layout = Layout(given, config.planar) if isinstance(given, Accelerations) else None
        self._low, self._high = config.axis_limits
        self._owed = np.zeros(3 if self._layout is None else len(self._layout.full))

    @property
    def left(self) -> float:
        """The Δv in the tank, m/s. NaN if it is endless."""
        return max(self.tank - self.spent, 0.0) if self.tank < math.inf else math.nan

    def saturated(self, command: Array) -> Array:
        """What would be fired for this command."""
        return self._shared(command, np.zeros(3))[0].command

    def send(
        self,
        time: float,
        command: Array,
        harm: Callable[[], Array],
        torque: Array | None = None,
        on_times: Array | None = None,
        early: float = 0.0,
    ) -> None:
        """Take a command, from a step that ran ``early`` by so long. It cannot act before that.

        Unless a ``torque`` is given, a layout fires all that is allowed along with any thrust.
        ``on_times`` are fired as they are, once those before them have ended. A craft with
        ``modulate`` that is sent none makes its own.
        """
        config, delay = self._config, self._config.command_delay + early
        if on_times is not None:
            order = self._timed(command, on_times)
        else:
            if self._layout and torque is None:
                torque = self._layout.max_torque * command.any() * random_direction(self._rng)
            order, missed = self._shared(command, torque)
            self.unfired += missed
            if config.modulate:
                order = self._modulated(order)
        if config.max_jitter:
            worse = (order.command - self._latest) @ harm() > 0
            delay = max(delay - config.max_jitter, 0.0) if worse else delay + config.max_jitter
        self._latest = order.command
        start = max(time + delay, self._busy_until)
        if order.timed:
            self._busy_until = start + order.duties.max() * config.period
        self._pending.append((start, order))

    def _timed(self, command: Array, on_times: Array) -> Order:
        """A valve cannot open for less than its shortest pulse, nor for more than a period."""
        if self._layout is None:
            times, full = on_times, np.repeat(np.eye(3), 2, axis=0)
            full *= np.c_[self._high, self._low].reshape(6, 1)
        else:
            times, full = self._layout.valve_times(on_times), self._layout.full
        times = np.where(times < (1 - 1e-9) * self._config.min_pulse, 0.0, times)
        return Order(command, np.minimum(times / self._config.period, 1.0), full, timed=True)

    def _modulated(self, order: Order) -> Order:
        """Each valve waits until it owes a shortest pulse. A box's owe signed thrust."""
        sizes = order.full.sum(axis=1) if self._layout is None else np.ones(len(order.duties))
        sizes = np.where(sizes, sizes, 1.0)
        owed = order.duties + self._owed / sizes
        least = self._config.min_pulse / self._config.period
        duties = np.where((order.duties > 0) & (owed >= least), np.minimum(owed, 1.0), 0.0)
        self._owed = (owed - duties) * sizes
        return order._replace(duties=duties, timed=True)

    def _shared(self, command: Array, torque: Array | None) -> tuple[Order, bool]:
        if self._layout is None or torque is None:
            command = np.minimum(np.maximum(command, self._low), self._high)
            full = np.where(command < 0, self._low, self._high)
            return Order(command, command / np.where(full, full, 1.0), np.diag(full)), False
        (duties, miss), full = self._layout.duties(command, torque), self._layout.full
        return Order(command if miss <= FIRED else duties @ full, duties, full), miss > FIRED

    def take_commands(self, time: float) -> bool:
        """Put into effect those that are due by ``time``. Returns whether there was one."""
        due = False
        while self._pending and self._pending[0][0] <= time:
            due, (start, self._order) = True, self._pending.popleft()
            self.command = self._order.command
            if self._order.timed:
                ends = self._order.duties * self._config.period
                self._edges = deque(
                    (start + time, (time < ends).astype(np.float64))
                    for time in sorted({0.0, *ends})
                )
            elif self._config.valves:
                self._edges = deque([(start, None)])
            else:
                self._open(self._order.duties, self.command)
        return due

    def fire(self, time: float, harm: Callable[[], Array]) -> float:
        """Set ``firing`` as of ``time``. Returns when it may next change."""
        while self._edges and self._edges[0][0] <= time:
            start, duties = self._edges.popleft()
            if duties is None:
                self._edges = self._pulses(start, harm())
            else:
                self._open(duties, duties @ self._order.full)
        change = self._pending[0][0] if self._pending else math.inf
        if self.spent >= self.tank:
            self.firing = np.zeros(3)
        elif self._rate:
            change = min(change, time + (self.tank - self.spent) / self._rate)
        return min(change, self._edges[0][0]) if self._edges else change

    def burn(self, duration: float) -> None:
        """Take the fuel for ``firing`` that long."""
        self.spent += self._rate * duration

    def _open(self, duties: Array, firing: Array) -> None:
        sizes = np.sqrt((self._order.full**2).sum(axis=1))
        self.firing, self._rate = (
            firing,
            float(duties @ sizes) * (1 + self._config.thrust_scale_error),
        )

    def _pulses(self, start: float, harm: Array) -> "deque[Edge]":
        """A harmful pulse is rounded up and comes first; others are rounded down and come last."""
        period, least = self._config.period, self._config.min_pulse
        duties, full = self._order.duties, self._order.full
        if not duties.any():
            return deque([(start, duties)])
        harmful, widths = full @ harm > 0, duties * period
        if least:
            counts = widths / least
            widths = np.where(harmful, np.ceil(counts - 1e-9), np.floor(counts + 1e-9)) * least
        on, off = np.where(harmful, 0.0, period - widths), np.where(harmful, widths, period)
        times = sorted({0.0, *(time for time in (*on, *off) if 0 < time < period)})
        edges = [(start + time, (on <= time) & (time < off)) for time in times]
        return deque([*edges, (start + period, None)])
