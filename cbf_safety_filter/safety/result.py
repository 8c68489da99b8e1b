"""What one step of the filter returns."""

from dataclasses import dataclass
from enum import Enum

from cbf_safety_filter.body.shape import Array


class Mode(str, Enum):
    """What the filter did to the nominal command. Each equals its lower-case name."""

    PASS = "pass"  # untouched
    SATURATED = "saturated"  # only clipped to the thrust bound
    FILTERED = "filtered"  # the nearest command that meets the constraints
    BRAKING = "braking"  # moved part or all of the way to the backup policy's own command
    RECOVERY = "recovery"  # no certificate holds: doing the best that the thrust allows
    INSIDE = "inside"  # the position is inside the body

    def __str__(self) -> str:
        return str(self.value)


@dataclass(frozen=True, eq=False, init=False)
class FilterResult:
    """One step's answer. Figures describe the state at the moment the command takes effect.

    Attributes:
        command: acceleration to hold for one period, in the axes of the nominal command, m/s².
        mode: what was done to the nominal command.
        clearance: distance to the surface, m; negative inside the body.
        barrier: at most the margin that the best backup policy leaves outside the standoff, m.
        certified: whether the guarantee covers this command.
        plates: indices of the plates that limited the command.
        stop: where the backup policy that follows this command ends, in the body-fixed frame.
        fault: why the step fell back or is not certified; empty otherwise.
        on_times: with ``modulate``, for how long each thruster fires, s: those of a layout, or +x,
            −x and so on of a box. It is negative where one reverses. Otherwise it is None.
        drift_time: for how long the standoff is proved to hold if the thrusters stop after this
            command, s. It is at most ``passive_time``.
    """

    command: Array
    mode: Mode
    clearance: float
    barrier: float
    certified: bool
    plates: tuple[int, ...]
    stop: tuple[float, float, float]
    fault: str = ""
    on_times: Array | None = None
    drift_time: float = 0.0

    def __init__(
        self,
        command: Array,
        mode: Mode,
        clearance: float,
        barrier: float,
        certified: bool,
        plates: tuple[int, ...],
        stop: tuple[float, float, float],
        fault: str = "",
        on_times: Array | None = None,
        drift_time: float = 0.0,
    ) -> None:
        """A frozen dataclass's own takes a tenth of a step."""
        own = self.__dict__
        own["command"], own["mode"], own["clearance"] = command, mode, clearance
        own["barrier"], own["certified"], own["plates"] = barrier, certified, plates
        own["stop"], own["fault"], own["on_times"] = stop, fault, on_times
        own["drift_time"] = drift_time
