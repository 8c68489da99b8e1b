"""Ticking by the inputs' stamps, so that neither their order nor their delay changes a result."""

from collections.abc import Callable

from cbf_safety_filter.supervision.messages import SECOND, Command, State
from cbf_safety_filter.supervision.output import Output
from cbf_safety_filter.supervision.supervisor import Supervisor


class Lockstep:
    """Ticks at time t once it has a state and a command that are both stamped t.

    ``before_tick`` is told that time, before the supervisor has either.
    """

    def __init__(
        self, supervisor: Supervisor, before_tick: Callable[[int], None] = lambda _: None
    ) -> None:
        self._supervisor, self._before_tick = supervisor, before_tick
        self._state: State | None = None
        self._command: Command | None = None
        self._last: Output | None = None

    def receive_state(self, state: State) -> Output | None:
        """The answer that is due, if any. A repeated state gets the same answer again."""
        if self._last is not None and state.stamp == self._last.time:
            return self._last
        self._state = state
        return self._tick()

    def receive_command(self, command: Command) -> Output | None:
        """The answer that is due, if any."""
        if self._last is not None and command.stamp == self._last.time:
            return None
        self._command = command
        return self._tick()

    @property
    def waiting_for(self) -> str:
        """What the next tick lacks."""
        if self._state is None:
            return "a state"
        return f"a command stamped {self._state.stamp / SECOND:.9g} s"

    def _tick(self) -> Output | None:
        state, command = self._state, self._command
        if state is None or command is None or state.stamp != command.stamp:
            return None
        self._state = self._command = None
        self._before_tick(state.stamp)
        self._supervisor.receive_state(state, state.stamp)
        self._supervisor.receive_command(command, state.stamp)
        self._last = self._supervisor.tick(state.stamp)
        return self._last
