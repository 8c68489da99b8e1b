"""When commands become thrust: late or early, and steady or in pulses, as does most harm."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.safety.config import FilterConfig


class Thrusters:
    """All vectors are in the craft's axes. ``harm`` gives the direction in which errors push.

    Attributes:
        command: the one in effect, within the bound.
        firing: the thrust of this instant. Without pulses it is the command.
    """

    def __init__(self, config: FilterConfig) -> None:
        self._config, self._box = config, config.box
        self.command = self.firing = self._latest = np.zeros(3)
        self._pending: deque[tuple[float, Array]] = deque()
        self._edges: deque[tuple[float, Array | None]] = deque()  # None begins the pulses again

    def send(self, time: float, command: Array, harm: Callable[[], Array]) -> None:
        """Take a command. It cannot act before it is sent, so it is early only within its delay."""
        config = self._config
        command, delay = (
            np.minimum(np.maximum(command, -self._box), self._box),
            config.command_delay,
        )
        if config.max_jitter:
            worse = (command - self._latest) @ harm() > 0
            delay = max(delay - config.max_jitter, 0.0) if worse else delay + config.max_jitter
        self._latest = command
        self._pending.append((time + delay, command))

    def take_commands(self, time: float) -> bool:
        """Put into effect those that are due by ``time``. Returns whether there was one."""
        due = False
        while self._pending and self._pending[0][0] <= time:
            due, (start, self.command) = True, self._pending.popleft()
            if self._config.min_pulse:
                self._edges = deque([(start, None)])
            else:
                self.firing = self.command
        return due

    def fire(self, time: float, harm: Callable[[], Array]) -> float:
        """Set ``firing`` as of ``time``. Returns when it may next change."""
        while self._edges and self._edges[0][0] <= time:
            start, firing = self._edges.popleft()
            if firing is None:
                self._edges = self._pulses(start, harm())
            else:
                self.firing = firing
        change = self._pending[0][0] if self._pending else math.inf
        return min(change, self._edges[0][0]) if self._edges else change

    def _pulses(self, start: float, harm: Array) -> "deque[tuple[float, Array | None]]":
        """A harmful pulse is rounded up and comes first; others are rounded down and come last."""
        period, least = self._config.period, self._config.min_pulse
        if not self.command.any():
            return deque([(start, self.command)])
        harmful, counts = self.command * harm > 0, np.abs(self.command) / self._box * period / least
        widths = np.where(harmful, np.ceil(counts - 1e-9), np.floor(counts + 1e-9)) * least
        on, off = np.where(harmful, 0.0, period - widths), np.where(harmful, widths, period)
        full = np.sign(self.command) * self._box
        times = sorted({0.0, *(time for time in (*on, *off) if 0 < time < period)})
        edges = [(start + time, full * ((on <= time) & (time < off))) for time in times]
        return deque([*edges, (start + period, None)])
