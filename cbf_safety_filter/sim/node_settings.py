"""The parameters of the simulator and planner nodes, and what each builds from them."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from cbf_safety_filter.body.entries import Entries
from cbf_safety_filter.body.moon import Moon, moon_of, with_moon
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.model.config import FilterConfig, setting
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.settings.assembly import (
    covering,
    full_config,
    measured_gravity,
    scene_of,
    true_gravity,
)
from cbf_safety_filter.settings.checking import check_settings, choice
from cbf_safety_filter.settings.jitter import sized_jitter
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.settings.required import assumptions
from cbf_safety_filter.sim import low_pass, scenario
from cbf_safety_filter.sim.landers import STAY
from cbf_safety_filter.sim.moon_planners import MOON_PLANNERS, NEEDS_MOON
from cbf_safety_filter.sim.paper.tracker import ClfTracker
from cbf_safety_filter.sim.placing import places_in_room
from cbf_safety_filter.sim.planners import (
    HOSTILE_PLANNERS,
    NEEDS_SITE,
    RAM,
    SITE_PLANNERS,
    Ambush,
    Planner,
    Waypoints,
    make_planner,
)
from cbf_safety_filter.sim.plant import AIMS, Plant
from cbf_safety_filter.sim.true_moon import TrueMoon
from cbf_safety_filter.sim.vectors import unit
from cbf_safety_filter.sim.waste import Waste

SIMULATOR, PLANNER = "simulator", "planner"
_ATTACKS = [name for name in HOSTILE_PLANNERS if name != "search"]  # that one copies the filter
_ANY = -1e30
_APPROACH = unit(np.array([1.3, 0.8, 0.3]))
_SLIDE_STEPS = 600
_ROOM_STEPS = 450


def _as_filter(name: str) -> Any:
    """The filter node's parameter of this name."""
    spec = Parameters.__dataclass_fields__[name]
    return field(default=spec.default, metadata=spec.metadata)


@dataclass(frozen=True, kw_only=True)
class World:
    """What all three nodes share. A parameter file gives these once, under ``/**``."""

    format_version: int = _as_filter("format_version")
    mass: float = _as_filter("mass")
    max_thrust: float | tuple[float, ...] = _as_filter("max_thrust")
    thrusters: str = _as_filter("thrusters")
    max_torque: float = _as_filter("max_torque")
    failed_thrusters: tuple[float, ...] = _as_filter("failed_thrusters")
    delta_v: float = _as_filter("delta_v")
    standoff: float = _as_filter("standoff")
    craft_radius: float = _as_filter("craft_radius")
    passive_time: float = _as_filter("passive_time")
    period: float = _as_filter("period")
    shape: Entries = _as_filter("shape")
    room: Entries = _as_filter("room")
    others: tuple[str, ...] = _as_filter("others")
    shape_units: str = _as_filter("shape_units")
    gm: float = _as_filter("gm")
    spin_rate: float = _as_filter("spin_rate")
    orbit_rate: float = _as_filter("orbit_rate")
    orbit_radius: float = _as_filter("orbit_radius")
    orbit_eccentricity: float = _as_filter("orbit_eccentricity")
    gravity_file: str = _as_filter("gravity_file")
    gravity_radius: float = _as_filter("gravity_radius")
    gravity_drop_degree_one: bool = _as_filter("gravity_drop_degree_one")
    moon_shape: Entries = _as_filter("moon_shape")
    moon_gm: float = _as_filter("moon_gm")
    moon_orbit_radius: float = _as_filter("moon_orbit_radius")
    moon_orbit_period: float = _as_filter("moon_orbit_period")
    moon_phase: float = _as_filter("moon_phase")
    moon_position_error: float = _as_filter("moon_position_error")
    spin_epoch: float = _as_filter("spin_epoch")
    spin_phase: float = _as_filter("spin_phase")
    disturbance_bound: float = _as_filter("disturbance_bound")
    gravity_error: float = _as_filter("gravity_error")
    thrust_scale_error: float = _as_filter("thrust_scale_error")
    thrust_pointing_error: float = _as_filter("thrust_pointing_error")
    position_error: float = _as_filter("position_error")
    velocity_error: float = _as_filter("velocity_error")
    command_delay: float = _as_filter("command_delay")
    max_jitter: float = _as_filter("max_jitter")
    min_pulse: float = _as_filter("min_pulse")
    on_off: bool = _as_filter("on_off")
    modulate: bool = _as_filter("modulate")
    orientation_error: float = _as_filter("orientation_error")
    spin_rate_error: float = _as_filter("spin_rate_error")
    max_epoch_age: float = _as_filter("max_epoch_age")
    site_position: tuple[float, ...] = _as_filter("site_position")
    site_radius: float = _as_filter("site_radius")
    site_speed: float = _as_filter("site_speed")
    site_axis: tuple[float, ...] = _as_filter("site_axis")
    site_half_angle: float = _as_filter("site_half_angle")
    site_height: float = _as_filter("site_height")
    site_on_moon: bool = _as_filter("site_on_moon")
    body_frame: str = _as_filter("body_frame")
    craft_frame: str = _as_filter("craft_frame")
    lockstep: bool = _as_filter("lockstep")

    def __post_init__(self) -> None:
        check_settings(self)
        parameters = self.parameters()
        for name in World.__dataclass_fields__.keys() - {"max_thrust"}:
            object.__setattr__(self, name, getattr(parameters, name))

    def shared(self) -> dict[str, Any]:
        """Only the values that the filter has too."""
        return {spec.name: getattr(self, spec.name) for spec in fields(World)}

    def parameters(self) -> Parameters:
        """Those of a filter that is told the truth, and gets fresh states."""
        return Parameters(**self.shared() | assumptions(self.shared()), max_state_age=0.0)

    def state_topics(self) -> dict[str, str]:
        """Each craft's odometry, by the prefix of its other topics. ``others`` lists them all."""
        topics = {"".join(topic.rpartition("/")[:2]): topic for topic in self.others or ["state"]}
        if len(topics) < len(self.others):
            remedy = "give each simulated craft a namespace of its own, as in /a/state"
            raise ConfigError("others", list(self.others), remedy)
        return topics

    def load(self) -> tuple[Shape, FilterConfig]:
        """The body and any moon, and the truth. A gravity file's gap is no error here."""
        shape = scene_of(parameters := self.parameters())
        gm = full_config(parameters, shape).gm
        return shape, dataclasses.replace(parameters.filter_config(), gm=gm)

    def at_clock_zero(self, moon: Moon) -> Moon:
        """With its phase at the clock's zero, where the parameters give that at ``spin_epoch``."""
        return TrueMoon(moon, self.spin_rate).later(-self.spin_epoch).moon

    def funnel(self, shape: Shape, told: Mapping[str, Any] | None = None) -> Funnel | None:
        """That which a filter fits to the site, if it is ``told`` these parameters or the truth."""
        site = self.parameters().site()
        return None if site is None else self._filter(shape, told).open_site(site)

    def _filter(self, shape: Shape, told: Mapping[str, Any] | None) -> SafetyFilter:
        parameters = Parameters.from_mapping(told) if told else self.parameters()
        jitter = sized_jitter(parameters, shape) if told else 0.0  # as the filter's node does
        with parameters.own_words():
            return SafetyFilter(shape, covering(full_config(parameters, shape), jitter))


@dataclass(frozen=True, kw_only=True)
class SimulatorSettings(World):
    start_position: tuple[float, ...] = setting(
        "Start of each craft, in the body-fixed frame. [] picks them.",
        "m",
        (),
        low=_ANY,
    )
    start_velocity: tuple[float, ...] = setting(
        "Velocity at the start, relative to that frame.", "m/s", (0.0, 0.0, 0.0), low=_ANY
    )
    low_pass: bool = setting(
        "With no start_position or site, start on a coast that skims the body.", "", False
    )
    duration: float = setting("Length of the flight. 0 sizes it to the scene.", "s", 0.0, high=2e9)
    real_time_factor: float = setting(
        "Simulated seconds in a real one, at most. 0, in lockstep only, sets no limit.", "", 1.0
    )
    filtered: bool = setting("Obey cmd_safe. If false, obey cmd_nominal.", "", True)
    error_aim: str = choice("Where the errors point: each is at its bound.", *AIMS)
    seed: int = setting("Seed of the random errors.", "", 0, high=2**53)
    log_file: str = setting("Flight log to write at the end, for the report command.", "", "")
    bag: str = setting("New folder in which to record the topics.", "", "")

    def __post_init__(self) -> None:
        super().__post_init__()
        count = len(self.state_topics())
        can_pick = bool(self.room) or (count == 1 and not self.parameters().filter_config().planar)
        if len(self.start_position) != 3 * count and (self.start_position or not can_pick):
            remedy = "give x, y and z" + f" of each of the {count} craft in others" * (count > 1)
            remedy += ", or [] to have them picked" * can_pick
            raise ConfigError("start_position", list(self.start_position), remedy)
        if len(self.start_velocity) != 3:
            raise ConfigError("start_velocity", list(self.start_velocity), "give x, y and z")
        if self.real_time_factor == 0 and not self.lockstep:
            raise ConfigError("real_time_factor", 0, "give a number above 0, or set lockstep")

    def build(self, told: Mapping[str, Any] | None = None) -> tuple[list[Plant], float]:
        """Each craft at its start, and the seconds to fly. They keep their inertial attitude.

        ``told`` is the filter's parameters, on which a funnel and the starts in a room depend.
        """
        shape, config = self.load()
        moon = (given := moon_of(shape)) and self.at_clock_zero(given)
        shape = with_moon(shape, moon)
        funnel, measured = self.funnel(shape, told), measured_gravity(self.parameters(), shape)
        places, velocity, coast = self._starts(shape, config, funnel, told)
        plants = [
            Plant(
                shape,
                config,
                place,
                velocity,
                (0.0, 0.0, 0.0, 1.0),
                aim=self.error_aim,
                seed=self.seed + number,
                gravity=true_gravity(self.parameters(), shape),
                far_gravity=None if measured is None else measured.field.acceleration,
                site=funnel,
            )
            for number, place in enumerate(places)
        ]
        for plant in (plant for plant in plants if plant.impacted):
            where = f"inside {shape.name}" + " or its moon" * bool(moon)
            where = f"not in the free space of {shape.name}" if self.room else where
            raise ConfigError(
                "start_position", plant.position.tolist(), f"is {where}; give it in m"
            )
        return plants, self.duration or self._sized_duration(plants[0], coast)

    def _starts(
        self,
        shape: Shape,
        config: FilterConfig,
        funnel: Funnel | None,
        told: Mapping[str, Any] | None,
    ) -> tuple[list[Array], Array, float]:
        """Each craft's position, their velocity, and for how many seconds they coast past."""
        velocity = np.array(self.start_velocity)
        if self.start_position:
            return list(np.reshape(self.start_position, (-1, 3))), velocity, 0.0
        if self.room:
            count, rng = len(self.state_topics()), np.random.default_rng(self.seed)
            return places_in_room(self._filter(shape, told), count, rng), velocity, 0.0
        if funnel:
            over = scenario.over_site(funnel, config, moon_of(shape))
            return [over.position], velocity + over.velocity, 0.0
        if self.low_pass and (coast := low_pass.start(shape, config)):
            return [coast.position], coast.velocity, coast.duration
        # Off the outermost vertex, so that the height is the same for any shape and origin.
        outermost = shape.vertices[np.argmax(shape.vertices @ _APPROACH)]
        return [outermost + scenario.heights(shape, config)[1] * _APPROACH], velocity, 0.0

    def _sized_duration(self, plant: Plant, coast: float) -> float:
        config, moon = plant.config, moon_of(plant.shape)
        if self.room:
            return _ROOM_STEPS * config.period
        if funnel := plant.site:
            way = math.dist(plant.in_frame(funnel.on_moon)[1:4], funnel.position)
            return scenario.touch_and_go_time(funnel, config, way)
        slide = 3 * math.sqrt(plant.shape.radius / config.least_thrust)
        slide = min(slide, _SLIDE_STEPS * config.period)
        attack = scenario.duration(config, plant.clearance)
        if moon is not None:  # time to get to it
            attack += 4 * math.sqrt(moon.orbit_radius / config.least_thrust)
        return attack + (coast + slide / 2 if coast else slide)


@dataclass(frozen=True, kw_only=True)
class PlannerSettings(World):
    mode: str = choice(
        "What to command.",
        *_ATTACKS,
        RAM,
        "waste",
        "waypoints",
        "clf",
        *SITE_PLANNERS,
        *MOON_PLANNERS,
    )
    waypoints: tuple[float, ...] = setting(
        "x, y and z of each waypoint in turn, in the body-fixed frame.", "m", (), low=_ANY
    )
    low_pass: bool = setting("Coast through the simulator's low pass before an attack.", "", False)
    cruise_speed: float = setting("Top speed between waypoints. 0 sets no limit.", "m/s", 0.0)
    open_site: bool = setting(
        "With site_position, have the filter open the site before the first command.", "", True
    )
    stay: float = setting("Time that a descent spends on the ground before it leaves.", "s", STAY)
    seed: int = setting("Seed of the modes that draw their manoeuvres.", "", 0, high=2**53)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.waypoints) % 3 or (self.mode == "waypoints" and not self.waypoints):
            remedy = "give x, y and z of each point, in the planner's section of the parameter file"
            raise ConfigError("waypoints", list(self.waypoints), remedy)
        if self.mode in SITE_PLANNERS and not self.site_position:
            raise ConfigError("mode", self.mode, NEEDS_SITE)
        if self.mode in MOON_PLANNERS and not self.moon_shape:
            raise ConfigError("mode", self.mode, NEEDS_MOON)

    def build(self, shape: Shape, config: FilterConfig, craft: int = 0) -> Planner:
        """A planner for the ``craft`` of this number. The times of its states are the clock's."""
        seed = self.seed + craft
        if moon := moon_of(shape):
            shape = with_moon(shape, self.at_clock_zero(moon))
        if self.mode == "waypoints":
            return Waypoints(shape, config, list(self.waypoints), self.cruise_speed or math.inf)
        if self.mode == "waste":
            return Waste(config, make_planner("hostile", shape, config), seed)
        if self.mode == "clf":
            return ClfTracker(shape, config)
        funnel = self.funnel(shape)
        attack = make_planner(self.mode, shape, config, seed=seed, funnel=funnel, stay=self.stay)
        turn = 2 * low_pass.lead_time(shape, config) if self.low_pass and not funnel else 0.0
        return Ambush(config, attack, turn, turn, _APPROACH) if turn else attack
