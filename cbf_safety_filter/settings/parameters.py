"""The filter node's parameters, which offline replay, ``check`` and campaigns read too."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import MISSING, dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from cbf_safety_filter.body import eros
from cbf_safety_filter.body.entries import Entries
from cbf_safety_filter.body.quantities import metres_in
from cbf_safety_filter.errors import ConfigError, FileError
from cbf_safety_filter.safety.model.combinations import Feature, check_combination
from cbf_safety_filter.safety.model.config import (
    ERROR_BOUNDS,
    MAX_OTHERS,
    FilterConfig,
    look_ahead_of,
    setting,
)
from cbf_safety_filter.safety.model.layout.polytope import CannotPush
from cbf_safety_filter.safety.model.layout.thrusters import Thrusters
from cbf_safety_filter.settings import checking, required
from cbf_safety_filter.settings.checking import choice
from cbf_safety_filter.settings.migration import FORMAT_VERSION

if TYPE_CHECKING:
    from cbf_safety_filter.safety.model.landing.site import LandingSite

NODE_NAME = "cbf_safety_filter"
SITE = (
    *("site_position", "site_radius", "site_speed", "site_axis", "site_half_angle", "site_height"),
    "site_on_moon",
)
MOON = ("moon_gm", "moon_orbit_radius", "moon_orbit_period", "moon_phase", "moon_position_error")
EPOCH = ("spin_epoch", "spin_phase", "moon_phase")  # the phases are those at that time
NO_JOURNAL = "none"
SHAPES = ("shape", "room", "moon_shape")  # each is one entry or a list, and may name files
# What a running node lets change. Each tick tells these on ~/steps, so that a replay can follow.
IN_FLIGHT = (
    *("mass", "standoff", "max_thrust", "failed_thrusters", "gm", "spin_epoch", "spin_phase"),
    *(name for name in ERROR_BOUNDS if name not in ("max_state_age", "max_jitter")),
    *("delta_v", "moon_phase", "moon_position_error", "passive_time"),
    *SITE,
)
_ANY = -1e30
_WITH_MOON = "required with a moon"
_OWN = ("max_acceleration", "delta_v")  # the filter takes these in another form


def _inherited(name: str, default: Any = MISSING) -> Any:
    """The ``FilterConfig`` field of this name, with another default if one is given."""
    spec = FilterConfig.__dataclass_fields__[name]
    return field(default=spec.default if default is MISSING else default, metadata=spec.metadata)


def _derived(spec: Any, rule: str) -> Any:
    """A field that ``__post_init__`` fills in or asks for, if not given. ``rule`` says how."""
    return field(default=None, metadata={**spec.metadata, "rule": rule})


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Everything that a user can set. ``required`` says which must be set."""

    format_version: int = setting(
        "Version of the settings format.", "", FORMAT_VERSION, low=1, high=FORMAT_VERSION
    )

    mass: float = _derived(
        setting("Mass of the craft. It can change in flight.", "kg", positive=True), "required"
    )
    max_thrust: float | tuple[float, ...] = setting(
        "Thrust bound on each axis of the craft: one number, three, or six for +x, -x, +y, -y, +z "
        "and -z. Give this or thrusters.",
        "N",
        (),
        positive=True,
    )
    thrusters: str = setting("YAML or CSV file of each thruster, in place of max_thrust.", "", "")
    max_torque: float = setting(
        "Torque is held to this size, and thrusters keep it in reserve; -1 sizes it to them. With "
        "max_thrust, 0 or -1 sets no bound.",
        "N·m",
        -1.0,
        low=-1.0,
    )
    failed_thrusters: tuple[float, ...] = setting(
        "Thrusters that give nothing, numbered from 1. It can change in flight.", "", (), low=1
    )
    delta_v: float = _derived(
        setting(
            "Fuel in the tank, as delta-v summed over the axes or the thrusters. -1 sets no limit. "
            "It can change in flight.",
            "m/s",
            low=-1.0,
        ),
        "required; -1 with no gravity or orbit",
    )
    standoff: float = _derived(_inherited("standoff"), "100; 0.3 with a room")
    craft_radius: float = _inherited("craft_radius")
    passive_time: float = _inherited("passive_time")
    period: float = _inherited("period", 0.1)

    shape: Entries = _derived(
        setting(
            "The body: eros, sphere:R, ellipsoid:A,B,C, box:X,Y,Z or a shape file, each perhaps "
            "placed by @X,Y,Z; or a list of them."
        ),
        "required; none with a room",
    )
    room: Entries = setting("What encloses the space to stay inside, given as shape is.", "", "")
    others: tuple[str, ...] = setting(
        "Odometry or pose topics of other craft with these settings. Its own is skipped.", "", ()
    )
    max_speed: float = _inherited("max_speed")
    shape_units: str = setting(
        "Length unit of shape files that do not state it, as km, m or mm.", "", ""
    )
    gm: float = _derived(
        _inherited("gm"), "required; Eros's for eros, else the gravity file's; 0 with a room"
    )
    spin_rate: float = _derived(
        _inherited("spin_rate"), "required; orbit_rate in orbit; Eros's for eros; 0 with a room"
    )
    orbit_rate: float = _inherited("orbit_rate")
    orbit_radius: float = _derived(
        setting("Semi-major axis of that orbit.", "m"), "required with orbit_rate"
    )
    orbit_eccentricity: float = _inherited("orbit_eccentricity")
    gravity_file: str = setting(
        "Measured gravity coefficients. Their gap from the shape's gravity adds to gravity_error.",
        "",
        "",
    )
    gravity_radius: float = setting(
        "Reference radius of gravity_file, where the file's own is wrong. 0 takes the file's.",
        "m",
        0.0,
    )
    gravity_drop_degree_one: bool = setting(
        "Ignore the degree-1 terms of gravity_file, which move the centre of mass.", "", False
    )

    moon_shape: Entries = setting("A moon, given as shape is, with its +x toward the body.", "", "")
    moon_gm: float = _derived(setting("Gravitational parameter of the moon.", "m³/s²"), _WITH_MOON)
    moon_orbit_radius: float = _derived(
        setting("From the body's origin to the moon's.", "m"), _WITH_MOON
    )
    moon_orbit_period: float = _derived(
        setting(
            "Of the moon's orbit, in inertial space. Negative if it circles about -z.",
            "s",
            low=_ANY,
        ),
        _WITH_MOON,
    )
    moon_phase: float = _derived(
        setting("The moon's angle from the body's +x axis, at spin_epoch.", "rad", low=_ANY),
        "required with a moon and a spin_epoch; else 0",
    )
    moon_position_error: float = _derived(
        setting("How far any point of the moon may be from where its circle puts it.", "m"),
        _WITH_MOON,
    )

    disturbance_bound: float = _inherited("disturbance_bound")
    gravity_error: float = _inherited("gravity_error")
    thrust_scale_error: float = _inherited("thrust_scale_error")
    thrust_pointing_error: float = _inherited("thrust_pointing_error")
    max_turn_rate: float = _derived(
        _inherited("max_turn_rate"), "0.01 / (period + max_state_age); 0 if max_state_age is 0"
    )
    position_error: float = _inherited("position_error")
    velocity_error: float = _inherited("velocity_error")
    max_state_age: float = _derived(
        _inherited("max_state_age"), "period + 0.5; period + 0.1 with a room; 0 in lockstep"
    )
    command_delay: float = _inherited("command_delay")
    max_jitter: float = setting(
        "Most by which a command goes out early or late on a steady beat. With 0, a node on a "
        "timer sizes it to what the craft can afford.",
        "s",
        0.0,
    )
    min_pulse: float = _inherited("min_pulse")
    on_off: bool = _inherited("on_off")
    modulate: bool = _inherited("modulate")
    orientation_error: float = _inherited("orientation_error")
    spin_rate_error: float = _inherited("spin_rate_error")
    max_epoch_age: float = _inherited("max_epoch_age")
    barrier_decay: float = _inherited("barrier_decay")
    look_ahead: float = _derived(
        _inherited("look_ahead"), "the larger of √(standoff × mass / max_thrust) and 5 × period"
    )
    max_work: int = _inherited("max_work")
    solver: str = _inherited("solver")

    site_position: tuple[float, ...] = setting(
        "Landing site, in the body-fixed frame. It is moved onto the surface. [] for none.",
        "m",
        (),
        low=_ANY,
    )
    site_radius: float = setting("Radius of the landing site.", "m", 10.0, positive=True)
    site_speed: float = setting("Most speed at which to touch the site.", "m/s", 0.1, positive=True)
    site_axis: tuple[float, ...] = setting(
        "Direction up the site's funnel. [] takes it from the terrain.", "", (), low=_ANY
    )
    site_half_angle: float = setting(
        "Angle from the funnel's axis to its wall. 0 takes it from the terrain.", "rad", 0.0
    )
    site_height: float = setting("Height of the funnel. 0 takes it from the terrain.", "m", 0.0)
    site_on_moon: bool = setting("The site is on the moon, and in the moon's own frame.", "", False)

    body_frame: str = setting("Id of the frame that is fixed to the body.", "", "asteroid")
    inertial_frame: str = setting(
        "Id of the inertial frame with the body's origin and +z axis.", "", "inertial"
    )
    craft_frame: str = setting("Id of the frame that is fixed to the craft.", "", "base_link")
    default_state_frame: str = choice("Frame of a state with no frame id.", "body", "inertial")
    default_command_frame: str = choice(
        "Frame of a command with no frame id.", "craft", "body", "inertial"
    )
    twist_frame: str = choice("Axes of the odometry's twist.", "child", "parent")
    attitude_error: float = _derived(
        setting("Largest error of the attitude that turns a twist in child axes.", "rad"),
        "thrust_pointing_error",
    )
    spin_phase: float = setting(
        "Angle about +z from the inertial frame to the body's, at spin_epoch.", "rad", 0.0, low=_ANY
    )
    spin_epoch: float = setting(
        "Time of spin_phase and moon_phase, on the node's clock.", "s", 0.0, low=_ANY
    )

    state_timeout: float = _derived(
        setting("Age at which the state counts as lost.", "s", positive=True),
        "the larger of max_state_age and 2 × period + 0.5",
    )
    command_timeout: float = _derived(
        setting("Age of the nominal command at which it becomes zero.", "s", positive=True),
        "2 × period + 0.5",
    )
    on_lost_state: str = choice("What to do with no state to trust.", "retreat", "brake", "zero")
    on_lost_command: str = choice(
        "With no command: fly zero, or also leave once that has cost the reserve. retreat needs "
        "delta_v.",
        "zero",
        "retreat",
    )
    brake_time: float = setting(
        "With on_lost_state: brake, how long to brake before commanding zero.", "s", 300.0
    )
    check_states: bool = setting(
        "Check states against the physics, their covariance and their clock.",
        "",
        True,
    )
    use_stamps: bool = setting("Age inputs by their stamps. If false, by their arrival.", "", True)
    lockstep: bool = setting(
        "Step when a state and a command with the same stamp have come, not on a timer.", "", False
    )
    journal: str = setting(
        "File in which the node keeps its flight for a restart; none for no file. By default it is "
        "under $ROS_HOME.",
        "",
        "",
    )
    autostart: bool = setting("Configure and activate with no lifecycle manager.", "", True)

    def __post_init__(self) -> None:
        checking.check_settings(self)
        if names := required.missing(vars(self)):
            raise required.refusal([self.__dataclass_fields__[name] for name in names], self.shape)
        for name in MOON:
            self._fill(name, 0.0)
        self._fill("delta_v", -1.0)
        if -1 < self.delta_v < 0:
            raise ConfigError("delta_v", self.delta_v, "give at least 0 m/s, or -1 for no limit")
        self._settle_thrust()
        if self.on_lost_command == "retreat" and self.delta_v < 0:
            raise ConfigError("on_lost_command", "retreat", "give delta_v too, or choose zero")
        if self.shape_units and not metres_in(self.shape_units):
            raise ConfigError("shape_units", self.shape_units, "give a unit of length, as km or mm")
        self._fill("shape", "")
        self._fill("standoff", 0.3 if self.room else 100.0)
        at_eros = required.is_eros(self.shape)
        patience, latency = 2 * self.period + 0.5, 0.1 if self.room else 0.5
        self._fill("gm", eros.GM if at_eros else 0.0)
        self._fill("spin_rate", self.orbit_rate or (eros.SPIN_RATE if at_eros else 0.0))
        self._fill("orbit_radius", 0.0)
        if self.orbit_rate and not self.orbit_radius:
            raise ConfigError(
                "orbit_radius", 0.0, "give the distance from the planet's centre, in m"
            )
        self._fill("max_state_age", 0.0 if self.lockstep else self.period + latency)
        # Real odometry is never fresh, and its angular velocity is never exactly zero.
        turning = 0.01 / (self.period + self.max_state_age) if self.max_state_age else 0.0
        self._fill("max_turn_rate", turning)
        self._fill("attitude_error", self.thrust_pointing_error)
        self._fill("state_timeout", max(self.max_state_age, patience))
        self._fill("command_timeout", patience)
        for name in ("site_position", "site_axis"):
            if len(getattr(self, name)) not in (0, 3):
                raise ConfigError(
                    name, list(getattr(self, name)), "give x, y and z, or [] for none"
                )
        self._check_company()
        self._check_moon()
        frames: list[str] = []
        for name in ("body_frame", "inertial_frame", "craft_frame"):
            frame = getattr(self, name).lstrip("/")
            if not frame or frame in frames:
                raise ConfigError(name, frame, "give each of the three frames an id of its own")
            frames.append(frame)
            object.__setattr__(self, name, frame)
        if self.look_ahead is not None and self.failed_thrusters:
            # As in flight, where a failure is taken at once, whatever thrust it leaves.
            self.layout()
            self._config_with(1.0)
        else:
            self._fill("look_ahead", look_ahead_of(self.filter_config()))

    def _check_company(self) -> None:
        if self.others and self.lockstep:
            raise ConfigError("others", list(self.others), "they need a timer: turn lockstep off")
        if len(set(self.others)) < len(self.others) or len(self.others) > MAX_OTHERS:
            raise ConfigError("others", list(self.others), f"list up to {MAX_OTHERS}, each once")
        features = {
            Feature.ROOM: "room",
            Feature.MAX_SPEED: "max_speed",
            Feature.OTHERS: "others",
            Feature.MOON: "moon_shape",
            Feature.SITE: "site_position",
            Feature.ORBIT: "orbit_rate",
            Feature.PASSIVE: "passive_time",
        }
        given = {each: (name, getattr(self, name)) for each, name in features.items()}
        given = {each: setting for each, setting in given.items() if setting[1]}
        if self.delta_v >= 0:
            given[Feature.TANK] = "delta_v", self.delta_v
        check_combination(given)

    def _check_moon(self) -> None:
        if not self.moon_shape:
            for name in (*MOON, "site_on_moon"):
                if value := getattr(self, name):
                    raise ConfigError(name, value, "there is no moon: give moon_shape too")
            return
        for name in ("moon_orbit_radius", "moon_orbit_period"):
            if not getattr(self, name):
                raise ConfigError(name, 0.0, "a moon needs one other than 0")

    def _settle_thrust(self) -> None:
        """Put a file's table in the place of its name."""
        if self.failed_thrusters and not self.thrusters:
            remedy = "only a layout's thrusters can fail: give thrusters, or lower max_thrust"
            raise ConfigError("failed_thrusters", list(self.failed_thrusters), remedy)
        object.__setattr__(self, "failed_thrusters", tuple(sorted({*self.failed_thrusters})))
        if -1 < self.max_torque < 0:
            raise ConfigError("max_torque", self.max_torque, "give at least 0 N·m, or -1")
        if self.max_thrust and self.thrusters:
            remedy = "thrusters takes its place: remove one of them, or set max_thrust to []"
            raise ConfigError("max_thrust", self.to_mapping()["max_thrust"], remedy)
        from cbf_safety_filter.settings import thruster_file  # launch files have no ruamel.yaml

        given, table = self.thrusters, thruster_file.as_table(self.thrusters)
        object.__setattr__(self, "thrusters", table)
        if given != table:
            try:
                thruster_file.from_table(table, 0.0, ()).accelerations(self.mass)
            except CannotPush as error:
                raise FileError(given, error.remedy) from None

    def layout(self) -> Thrusters | None:
        """The thrusters, if ``thrusters`` is set."""
        if not self.thrusters:
            return None
        from cbf_safety_filter.settings import thruster_file

        return thruster_file.from_table(self.thrusters, self.max_torque, self.failed_thrusters)

    def strongest(self) -> float:
        """No axis gives more than this, N."""
        layout = self.layout()
        return float(np.max(self.max_thrust)) if layout is None else layout.total_force

    def _fill(self, name: str, value: float | str) -> None:
        if getattr(self, name) is None:
            object.__setattr__(self, name, value)

    @classmethod
    def from_mapping(
        cls, mapping: Mapping[str, Any], warn: Callable[[str], object] | None = None
    ) -> "Parameters":
        """Check and build. With ``warn``, a key that resembles no parameter is only reported."""
        return checking.from_mapping(cls, mapping, warn)

    def to_mapping(self) -> dict[str, Any]:
        """Every value, derived defaults included, as ``from_mapping`` takes them."""
        return checking.to_mapping(self)

    def site(self) -> "LandingSite | None":
        """The landing site, if ``site_position`` is set."""
        if not self.site_position:
            return None
        from cbf_safety_filter.safety.model.landing.site import (
            LandingSite,
        )  # launch files have no Numba

        overrides = self.site_axis or None, self.site_half_angle or None, self.site_height or None
        try:
            return LandingSite(
                self.site_position, self.site_radius, self.site_speed, *overrides, self.site_on_moon
            )
        except ConfigError as error:
            name = "site_" + error.name.removeprefix("contact_")
            raise ConfigError(name, error.value, error.remedy) from None

    @contextmanager
    def own_words(self, name: str = "max_thrust") -> Iterator[None]:
        """In the block, a refusal of the filter's ``max_acceleration`` is one of ``name``."""
        try:
            yield
        except ConfigError as error:
            if error.name != "max_acceleration":
                raise
            if name == "max_thrust" and self.thrusters:
                raise ConfigError("thrusters", self.layout(), error.remedy) from None
            raise ConfigError(name, self.to_mapping()[name], error.remedy) from None

    def filter_config(self) -> FilterConfig:
        """The filter's share of the settings, before ``gravity_file`` is taken into account."""
        layout, box = self.layout(), (np.asarray(self.max_thrust) / self.mass).tolist()
        with self.own_words():
            return self._config_with(box if layout is None else layout.accelerations(self.mass))

    def _config_with(self, thrust: Any) -> FilterConfig:
        names = [spec.name for spec in fields(FilterConfig) if spec.name not in _OWN]
        return FilterConfig(
            max_acceleration=thrust,
            delta_v=self.delta_v if self.delta_v >= 0 else None,
            **{name: getattr(self, name) for name in names},
        )
