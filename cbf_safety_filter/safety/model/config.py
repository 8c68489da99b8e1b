"""The filter's settings. Each one's unit, default and range stand here and nowhere else."""

import math
from collections.abc import Sequence
from dataclasses import MISSING, Field, dataclass, field, fields
from numbers import Real
from typing import Any

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.model.layout.thrusters import (
    Accelerations,
    Thrusters,
    forces_of,
    wrenches_of,
)

MAX_OTHERS = 16  # craft that one filter keeps clear of
ERROR_BOUNDS = (
    *("disturbance_bound", "gravity_error", "thrust_scale_error", "thrust_pointing_error"),
    *("max_turn_rate", "position_error", "velocity_error", "max_state_age", "max_jitter"),
    *("min_pulse", "orientation_error", "spin_rate_error", "max_epoch_age", "orbit_eccentricity"),
)
_LONGEST_DRIFT = 604_800.0  # s, a week
_MOST_TURN = 0.1  # rad, of an orbit, from a state to the end of its command
_HUGE = 1e30  # squares and products of settings must not overflow


class Omitted(float):
    """A zero that nobody gave. It does for a room, but a filter refuses it for any other body."""


def setting(
    description: str,
    unit: str = "",
    default: Any = MISSING,
    *,
    low: float = 0.0,
    high: float = _HUGE,
    positive: bool = False,
    **more: Any,
) -> Any:
    """A dataclass field that carries its meaning, unit and range. ``positive`` excludes zero."""
    facts = {"description": description, "unit": unit, "low": low, "high": high, **more}
    return field(default=default, metadata={**facts, "positive": positive})


def checked_number(spec: "Field[Any]", value: object) -> float:
    """``value`` as a float, if it lies in the range of the ``setting`` called ``spec``."""
    low, high, positive, unit = (spec.metadata[key] for key in ("low", "high", "positive", "unit"))
    if isinstance(value, Real) and not isinstance(value, bool):
        value = float(value)
        if low <= value <= high and not (positive and value <= 0):
            return value
    wanted = " above 0" if positive else f" of at least {low:g}" if low > -_HUGE else ""
    if high < _HUGE or (isinstance(value, float) and high < value < math.inf):
        wanted += f" and at most {high:g}"
    raise ConfigError(spec.name, value, f"give a finite number{wanted}" + (unit and f", in {unit}"))


def checked_axes(spec: "Field[Any]", value: object) -> float | tuple[float, ...]:
    """As ``checked_number``, for a setting that is one number, or one for each axis or sense."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return checked_number(spec, value)
    if len(value) not in (3, 6):
        remedy = "give one number, or three: one for each axis; or six: +x, -x, +y, -y, +z and -z"
        raise ConfigError(spec.name, value, remedy)
    if not spec.metadata["positive"]:
        return tuple(checked_number(spec, axis) for axis in value)
    free = len(value) * 2 // 3  # a bound on thrust may be zero along z
    if any(_is_zero(axis) for axis in value[:free]):
        raise ConfigError(spec.name, value, "give x and y above 0: only z may be 0")
    if all(_is_zero(axis) for axis in value[free:]):
        return *(checked_number(spec, axis) for axis in value[:free]), *[0.0] * (len(value) - free)
    return tuple(checked_number(spec, axis) for axis in value)


def _is_zero(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and value == 0


@dataclass(frozen=True)
class FilterConfig:
    """What the filter must keep to, and how wrong its knowledge may be. SI units."""

    standoff: float = setting("Least distance to keep from the surface.", "m", positive=True)
    max_acceleration: float | Sequence[float] | Array | Accelerations = setting(
        "Thrust bound on each axis of the craft: one number, three, or six for +x, -x, +y, -y, +z "
        "and -z. Or the accelerations of a layout of thrusters.",
        "m/s²",
        positive=True,
    )
    period: float = setting("Time for which each command is held.", "s", positive=True)
    gm: float = setting(
        "Gravitational parameter of the body, at constant density.", "m³/s²", Omitted()
    )
    spin_rate: float = setting("Spin of the body about +z.", "rad/s", Omitted(), low=-_HUGE)
    disturbance_bound: float = setting("Largest acceleration that nothing models.", "m/s²", 0.0)
    gravity_error: float = setting(
        "Largest gap between true gravity and that of the shape at constant density.", "m/s²", 0.0
    )
    thrust_scale_error: float = setting(
        "Largest error in the size of the thrust, as a share of the command.", "", 0.0, high=1.0
    )
    thrust_pointing_error: float = setting(
        "Largest angle between commanded and real thrust, attitude error included.",
        "rad",
        0.0,
        high=math.pi,
    )
    max_turn_rate: float = setting(
        "Fastest that the craft turns in inertial space. Held thrust turns with it.", "rad/s", 0.0
    )
    position_error: float = setting("Largest error of the reported position.", "m", 0.0)
    velocity_error: float = setting("Largest error of the reported velocity.", "m/s", 0.0)
    max_state_age: float = setting("Oldest state that the guarantee covers.", "s", 0.0)
    command_delay: float = setting("Time from a step until its command takes effect.", "s", 0.0)
    barrier_decay: float = setting(
        "Share of a barrier that one period may use up. Less brakes earlier and more gently.",
        "",
        0.5,
        high=1.0,
        positive=True,
    )
    max_work: int = setting(
        "Most searching that one step may do before it brakes instead. A tree node or a plate "
        "counts about a half.",
        "",
        200_000,
        low=1,
        high=1e12,
    )
    solver: str = setting("QP solver, by its name in qpsolvers.", "", "quadprog")
    max_jitter: float = setting(
        "Most by which a step, and so its command, is early or late on a steady beat.", "s", 0.0
    )
    min_pulse: float = setting(
        "Shortest firing of on/off thrusters, which fire at the thrust bound. 0 if they throttle.",
        "s",
        0.0,
    )
    orientation_error: float = setting(
        "For inertial states: largest error of the body's pole, plus that of its spin phase.",
        "rad",
        0.0,
        high=math.pi,
    )
    spin_rate_error: float = setting(
        "For inertial states: largest error of spin_rate. It needs max_epoch_age.", "rad/s", 0.0
    )
    max_epoch_age: float = setting(
        "Longest time from the epoch of the spin phase that spin_rate_error is covered for.",
        "s",
        0.0,
    )
    look_ahead: float | None = setting("How early rising ground lifts the craft.", "s", None)
    delta_v: float | None = setting(
        "Fuel in the tank, as Δv summed over the axes or the thrusters. The craft leaves the body "
        "while it still can.",
        "m/s",
        None,
    )
    max_speed: float = setting("Most speed in the body-fixed frame. 0 sets no bound.", "m/s", 0.0)
    on_off: bool = setting(
        "Whether the thrusters are on/off valves. A min_pulse above 0 says so too.", "", False
    )
    modulate: bool = setting(
        "Whether the filter gives each on/off thruster its on-time, in place of the driver.",
        "",
        False,
    )
    craft_radius: float = setting(
        "Farthest point of the craft from its origin. It adds to the standoff, and counts in a "
        "landing.",
        "m",
        0.0,
    )
    orbit_rate: float = setting(
        "Mean motion of the body round a planet, about +z, with its +x away from the planet. It "
        "is the spin rate too. 0 for no planet.",
        "rad/s",
        0.0,
    )
    orbit_radius: float = setting(
        "Semi-major axis of that orbit. With 0, the tide is taken as exactly linear.", "m", 0.0
    )
    orbit_eccentricity: float = setting("Most eccentricity of that orbit.", "", 0.0, high=0.05)
    passive_time: float = setting(
        "A command passes only if the craft would keep the standoff for this long after it, with "
        "the thrusters off. 0 asks for nothing.",
        "s",
        0.0,
        high=_LONGEST_DRIFT,
    )

    def __post_init__(self) -> None:
        for spec in fields(self):
            if isinstance(value := getattr(self, spec.name), Omitted):
                continue
            if spec.name == "max_acceleration":
                if isinstance(value, Thrusters):
                    raise ConfigError(spec.name, value, "give thrusters.accelerations(mass)")
                value = value if isinstance(value, Accelerations) else checked_axes(spec, value)
            elif spec.name == "max_work":
                value = int(checked_number(spec, value))
            elif spec.name in ("on_off", "modulate"):
                if not isinstance(value, bool):
                    raise ConfigError(spec.name, value, "give true or false")
            elif spec.name != "solver" and not (value is None and spec.default is None):
                value = checked_number(spec, value)
            object.__setattr__(self, spec.name, value)
        for name, share in (("max_jitter", 0.5), ("min_pulse", 1.0)):
            if (value := getattr(self, name)) > share * self.period:
                most = f"{share * self.period:g} s"
                raise ConfigError(name, value, f"give at most {most}, or lengthen the period")
        if self.spin_rate_error and not self.max_epoch_age:
            remedy = "with spin_rate_error, give how long after the epoch the flight may last, in s"
            raise ConfigError("max_epoch_age", self.max_epoch_age, remedy)
        self._settle_orbit()
        import qpsolvers  # here, as the launch files read the settings on a Python without it

        if self.solver not in qpsolvers.available_solvers:
            installed = ", ".join(qpsolvers.available_solvers) or "none"
            raise ConfigError("solver", self.solver, f"install it, or choose one of: {installed}")

    def _settle_orbit(self) -> None:
        rate, lag = self.orbit_rate, self.max_state_age + self.command_delay + self.period
        for name in ("orbit_radius", "orbit_eccentricity"):
            if getattr(self, name) and not rate:
                raise ConfigError(name, getattr(self, name), "give orbit_rate too, in rad/s")
        if not rate:
            return
        if not (isinstance(self.spin_rate, Omitted) or abs(self.spin_rate - rate) <= 1e-4 * rate):
            remedy = f"in orbit the body turns at orbit_rate, {rate!r} rad/s: leave spin_rate out"
            raise ConfigError("spin_rate", self.spin_rate, remedy)
        object.__setattr__(self, "spin_rate", rate)
        if rate * (lag + self.max_jitter) > _MOST_TURN:
            remedy = (
                f"the orbit may turn by at most {_MOST_TURN} rad in period + max_state_age + "
                f"command_delay, which is {lag:g} s. Give the rate in rad/s, or shorten those"
            )
            raise ConfigError("orbit_rate", rate, remedy)

    @property
    def planet_gm(self) -> float:
        """That which the orbit implies, m³/s²; 0 with no ``orbit_radius``."""
        return self.orbit_rate**2 * self.orbit_radius**3

    @property
    def phase_error(self) -> float:
        """What the error of the spin rate adds to that of its phase, to the end of a drift, rad."""
        return self.spin_rate_error * (self.max_epoch_age + self.passive_time)

    @property
    def valves(self) -> bool:
        """Whether thrust comes in pulses."""
        return bool(self.on_off or self.min_pulse or self.modulate)

    @property
    def planar(self) -> bool:
        """Whether the craft has no thrust along z, and so stays at one height."""
        if isinstance(layout := self.max_acceleration, Accelerations):
            return wrenches_of(layout.thrusters).planar
        return isinstance(layout, tuple) and layout[-1] == 0

    @property
    def box(self) -> Array:
        """What each axis gives both ways, whatever the others do, m/s². A layout's is a cube."""
        if isinstance(layout := self.max_acceleration, Accelerations):
            faces = forces_of(layout.thrusters).faces
            side = (
                (faces[:, 3] / np.abs(faces[:, :3]).sum(axis=1)).min() / layout.mass * layout.share
            )
            return np.array([side, side, 0.0 if self.planar else side])
        low, high = self.axis_limits
        return np.minimum(high, -low)

    @property
    def axis_limits(self) -> tuple[Array, Array]:
        """The least and the most that any command has on each axis, m/s²."""
        if isinstance(layout := self.max_acceleration, Accelerations):
            corners = forces_of(layout.thrusters).corners / layout.mass * layout.share
            return corners.min(axis=0), corners.max(axis=0)
        return limits_of(layout)

    @property
    def least_thrust(self) -> float:
        """What the craft gives in every direction that it can move in, m/s²."""
        if isinstance(layout := self.max_acceleration, Accelerations):
            return forces_of(layout.thrusters).inner / layout.mass * layout.share
        return float(self.box[: 3 - self.planar].min())


def limits_of(bound: float | Sequence[float] | Array) -> tuple[Array, Array]:
    """The least and the most of each axis, from a bound of one number, three or six."""
    if np.size(bound) == 6:
        senses = np.array(bound, dtype=np.float64)
        return -senses[1::2], senses[::2]
    return -np.full(3, bound, dtype=np.float64), np.full(3, bound, dtype=np.float64)


def look_ahead_of(config: FilterConfig) -> float:
    """The setting, s. By default, about the time in which full thrust crosses a standoff."""
    if config.look_ahead is not None:
        return config.look_ahead
    return float(f"{max(math.sqrt(config.standoff / config.least_thrust), 5 * config.period):.2g}")
