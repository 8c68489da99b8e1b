"""What a supervisor hands to the one that follows it after a restart, as plain data."""

import math
from typing import Any, NamedTuple

from cbf_safety_filter.body.vectors import ZERO, Vector, scale
from cbf_safety_filter.safety.interface import Assumed, Reckoning
from cbf_safety_filter.supervision.frames import Quaternion

LONGEST_HOLD = 30.0  # s for which a driver may have held the last command of a node that crashed
LONGEST_OUTAGE = 600.0  # s: an older state is not reckoned from


class Whereabouts(NamedTuple):
    """The best that was known of the craft, in the body-fixed frame."""

    position: Vector  # m, when the last command takes effect
    velocity: Vector  # m/s
    position_error: float  # m
    velocity_error: float  # m/s
    attitude: Quaternion  # the last that was reported
    turn_rate: Vector  # rad/s, in the craft's axes
    attitude_age: float  # s
    thrust: Vector  # m/s², of the last command
    gain: float  # the share of the thrust that was measured to act
    gain_error: float
    waited: float  # s for which the state had been lost
    frozen_at: Vector | None  # the position of a frozen odometry, as it was reported

    def after(self, assumed: Assumed, outage: float, since_epoch: float) -> Reckoning:
        """So many seconds later. The driver may have held the thrust, or cut it at once."""
        longest = assumed.config.period if assumed.config.modulate else LONGEST_HOLD
        held, half = min(outage, longest), scale(self.thrust, self.gain / 2)
        state = Reckoning(*self[:4], since_epoch - outage)
        state = assumed.reckon(state, half, held, math.hypot(*half))
        return assumed.reckon(state, ZERO, outage - held)


class Handover(NamedTuple):
    """The default is that of a flight which has not begun."""

    time: int | None = None  # ns, of the last tick on the node's clock
    impulse: float | None = None  # N·s, the least that the tank holds; None if it is as given
    burning: float = 0.0  # N·s a second, that the last command takes from it
    retreat: bool = False  # whether an operator has asked for one
    whereabouts: Whereabouts | None = None
    could_leave: bool = False  # whether the tank was worth a departure

    def gauged(self) -> "Handover":
        """Once the tank has been given anew."""
        return self._replace(impulse=None, burning=0.0, could_leave=False)

    def stopped(self) -> "Handover":
        """Once a zero command has followed."""
        place = self.whereabouts and self.whereabouts._replace(thrust=ZERO)
        return self._replace(burning=0.0, whereabouts=place)

    def to_mapping(self) -> dict[str, Any]:
        return self._asdict() | {"whereabouts": self.whereabouts and self.whereabouts._asdict()}

    @classmethod
    def from_mapping(cls, mapping: Any) -> "Handover":
        """Raises ``TypeError`` or ``ValueError`` if it is not what ``to_mapping`` gives."""
        time, impulse, burning, retreat, place, could_leave = cls(**mapping)
        if place is not None:
            fields = Whereabouts(**place)._asdict()  # type: ignore[arg-type]
            place = Whereabouts(*(_numbers(name, value) for name, value in fields.items()))
        return cls(
            None if time is None else int(_number(time)),
            None if impulse is None else max(_number(impulse), 0.0),
            _number(burning),
            bool(retreat),
            place,
            bool(could_leave),
        )


_SIZES = dict.fromkeys(("position", "velocity", "turn_rate", "thrust", "frozen_at"), 3)
_SIZES["attitude"] = 4


def _numbers(name: str, value: Any) -> Any:
    if name == "frozen_at" and value is None:
        return None
    if name not in _SIZES:
        return _number(value)
    if len(value) != _SIZES[name]:
        raise ValueError(f"{name} needs {_SIZES[name]} numbers")
    return tuple(map(_number, value))


def _number(value: Any) -> Any:
    if not abs(value) < 1e30:
        raise ValueError(f"{value} is not a finite number")
    return value
