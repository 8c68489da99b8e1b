"""Flights through the node's own logic, on which navigation, a clock or the thrust goes wrong."""

import copy
import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbf_safety_filter.body.room import room_of
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.faults import Fault, Navigation
from cbf_safety_filter.sim.flight import Craft
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.navigators import Navigator
from cbf_safety_filter.sim.node_flight import Watch, fly_node
from cbf_safety_filter.sim.planners import Waypoints
from cbf_safety_filter.sim.true_moon import TrueMoon
from cbf_safety_filter.sim.vectors import random_direction
from cbf_safety_filter.studies.kinds.indoors import in_its_room
from cbf_safety_filter.studies.kinds.moon import between, chase, wait
from cbf_safety_filter.studies.kinds.near import near
from cbf_safety_filter.studies.kinds.passes import flyby, low_pass, orbit
from cbf_safety_filter.studies.kinds.trial import Flight, Trial
from cbf_safety_filter.supervision.margins import with_gain
from cbf_safety_filter.supervision.output import DEAD_RECKONING, LOST, Output
from cbf_safety_filter.supervision.supervisor import Supervisor

FOLLOW = 12 * 3600.0  # s after the last thrust
_STARTS = (near, near, near, low_pass, flyby, orbit)
_SLEW = math.radians(0.5)  # a second
_CLOCK_START = 1000.0  # s
_BLIND = 50  # periods: nothing can hold a blind craft against a room's slope for long
_LONG_HOVER = 2000  # periods


@dataclass(frozen=True, eq=False)
class NodeFlight(Flight):
    """With no ``fault``, any alarm is a violation. With one, an impact or too much thrust is.

    So is a certified step inside the standoff.

    Attributes:
        sigmas: what the odometry's covariance tells.
        stalls: the times of the ticks that have named a stall.
    """

    fault: Fault | None = None
    inertial: bool = False
    navigator: Navigator | None = None
    sigmas: tuple[float, float, float] = (0.0, 0.0, 0.0)
    stalls: list[float] = dataclasses.field(default_factory=list)

    def fly(self, watch: Watch | None = None) -> FlightLog:
        if not self.trial.plan.filtered:
            return super().fly()
        p, safety = self.parameters(), self.trial.safety_filter
        if safety.moon and p.max_epoch_age:  # the trial's own filter keeps the moon of time 0
            moon = dataclasses.replace(safety.moon, phase=p.moon_phase)
            (safety := copy.copy(safety)).reconfigure(safety.config, moon=moon)
        return self._fly(Supervisor(safety, p), FOLLOW if self.fault and not p.room else 0.0, watch)

    def parameters(self) -> Parameters:
        """The node's. The plant's body has not turned at the start, and its epoch lies ahead."""
        p, fault = self.trial.plan.parameters(), self.fault or Fault()
        epoch: dict[str, Any] = {
            "spin_epoch": _CLOCK_START + p.max_epoch_age,
            "spin_phase": p.spin_rate * p.max_epoch_age,
            "attitude_error": math.hypot(*fault.askew) * (fault.end == math.inf),
        }
        if (moon := self.trial.moon) is not None:
            epoch["moon_phase"] = TrueMoon(moon, p.spin_rate).later(p.max_epoch_age).moon.phase
        return dataclasses.replace(p, **epoch, others=())

    def _fly(
        self,
        supervisor: Supervisor,
        follow: float,
        watch: Watch | None,
        other: tuple[Craft, Navigation] | None = None,
    ) -> FlightLog:
        p, fault, blind = supervisor.parameters, self.fault or Fault(), 0

        def note(time: float, output: Output) -> None:
            nonlocal blind
            blind = blind + 1 if time >= fault.at and not output.certified else 0
            if output.stall:
                self.stalls.append(time)
            if watch is not None:
                watch(time, output)

        def is_over() -> bool:
            return bool(p.room) and fault.lasts and blind >= _BLIND

        own = Navigation(p, fault, _CLOCK_START, self.inertial, self.navigator, sigmas=self.sigmas)
        parts = self.plant, self.planner, supervisor, own, self.duration, follow
        return fly_node(*parts, self.settings(), note, other, is_over)

    def violated_by(self, log: FlightLog) -> bool:
        config = self.trial.config
        # The force was divided by the mass, which can round it past the bound.
        within = self.fired(log.command / (1 + 1e-15))
        if self.fault is None and self.trial.plan.filtered:
            clear = (log.closest >= config.standoff).all()
            return not (within and clear and log.certified.all())
        if self.fault is None:
            return super().violated_by(log)
        misled = (log.certified & (log.closest < config.standoff)).any()
        return not within or log.outcome == "impact" or bool(misled)

    def end_columns(self, log: FlightLog) -> dict[str, Any]:
        columns = super().end_columns(log)
        if self.fault is not None:
            reckoning = np.isin(log.mode, (DEAD_RECKONING, LOST))
            last = np.flatnonzero(~reckoning).max(initial=-1) + 1
            spent = np.linalg.norm(log.command[last:], axis=1).sum() * self.trial.config.period
            at = self.fault.at or self.trial.config.period  # 0 would mean that it had no fault
            columns |= {"fault_time": at, "retreat_delta_v": float(spent)}
        return columns


@dataclass(frozen=True, eq=False)
class NoisyFlight(NodeFlight):
    """Its navigator is honest but undeclared. A retreat is a violation too, and an alarm is not."""

    burns: list[float] = dataclasses.field(default_factory=list)

    def fly(self, watch: Watch | None = None) -> FlightLog:
        def note(time: float, output: Output) -> None:
            for_fuel = np.isfinite(output.fuel) and output.mode not in (DEAD_RECKONING, LOST)
            if output.retreat not in ("", "waiting") and not for_fuel:
                self.burns.append(time)
            if watch is not None:
                watch(time, output)

        return super().fly(note)

    def violated_by(self, log: FlightLog) -> bool:
        within = self.fired(log.command / (1 + 1e-15))
        return not within or log.outcome == "impact" or bool(self.burns)


def noisy(trial: Trial) -> Flight:
    """No fault, but a navigator with σ of up to a tenth of the standoff."""
    flight = _through_node(trial, None)
    navigator = random_navigator(np.random.default_rng([trial.seed, 4]), trial.config)
    parts = flight.plant, flight.planner, flight.duration, flight.eased
    return NoisyFlight(flight.trial, *parts, navigator=navigator)


def random_navigator(rng: np.random.Generator, config: FilterConfig) -> Navigator:
    """At 1 to 50 Hz. Half are Kalman filters, and a fifth each are bursty, rounded and single."""
    sigma = config.standoff / 10 * 0.01 ** (rng.random() ** 2)
    interval = 0.02 * 50 ** rng.random()
    return Navigator(
        sigma,
        sigma * math.sqrt(config.least_thrust / config.standoff) * rng.random(),
        fix_interval=max(interval, 5 ** rng.uniform(-1, 1)) * (rng.random() < 0.5),
        accelerometer=0.06 * config.least_thrust * 0.1 ** rng.random(),
        interval=interval,
        burst=max(2.0, 2 * config.period),
        pause=rng.uniform(0.5, 3.0) * (rng.random() < 0.2),
        rounding=config.standoff / 1000 * (rng.random() < 0.2),
        single=bool(rng.random() < 0.2),
        seed=int(rng.integers(1 << 32)),
    )


def honest(trial: Trial) -> Flight:
    """No fault, and every error at its bound."""
    return _through_node(trial, None)


def frozen(trial: Trial) -> Flight:
    """The odometry repeats for ever, under new stamps."""
    return _through_node(trial, lambda rng, at: Fault(at, frozen=True))


def lost(trial: Trial) -> Flight:
    """The odometry stops: for good, or for between a second and five minutes."""

    def fault(rng: np.random.Generator, at: float) -> Fault:
        return Fault(at, silent=math.inf if rng.random() < 0.5 else 300 ** rng.random())

    return _through_node(trial, fault)


def clock(trial: Trial) -> Flight:
    """The node's clock, navigation's or both step by 0.3 to 100 s, either way."""

    def fault(rng: np.random.Generator, at: float) -> Fault:
        step = float(rng.choice((-0.3, 0.3)) * (100 / 0.3) ** rng.random())
        node, navigation = ((step, 0.0), (0.0, step), (step, step))[rng.integers(3)]
        return Fault(at, node_step=node, navigation_step=navigation)

    return _through_node(trial, fault)


def one_period(trial: Trial) -> Flight:
    """Both clocks step back by exactly one period."""
    step = -trial.config.period
    return _through_node(trial, lambda rng, at: Fault(at, node_step=step, navigation_step=step))


def lie_ends(trial: Trial, rng: np.random.Generator, at: float) -> float:
    return at + rng.uniform(0.5, 1.0) * max(2.0, 3 * trial.config.period)


def lie_offset(trial: Trial, rng: np.random.Generator) -> tuple[float, float, float]:
    """From a third of a standoff to ten, in any direction."""
    x, y, z = (trial.config.standoff * 30 ** rng.random() / 3 * random_direction(rng)).tolist()
    return x, y, z


def jump(trial: Trial) -> Flight:
    """For up to three periods or 2 s, the craft is at the origin or up to ten standoffs off."""

    def fault(rng: np.random.Generator, at: float) -> Fault:
        end, offset = lie_ends(trial, rng, at), lie_offset(trial, rng)
        if rng.random() < 0.5:
            return Fault(at, place=(0.0, 0.0, 0.0), end=end)
        return Fault(at, offset=offset, end=end)

    return _through_node(trial, fault)


def flip(trial: Trial) -> Flight:
    """For as long, the attitude is off by half a turn."""

    def fault(rng: np.random.Generator, at: float) -> Fault:
        end = lie_ends(trial, rng, at)
        x, y, z = (math.pi * random_direction(rng)).tolist()
        return Fault(at, askew=(x, y, z), end=end)

    return _through_node(dataclasses.replace(trial, oriented=True), fault)


def stuck(trial: Trial) -> Flight:
    """As ``frozen``, but the position still jitters by a millimetre."""
    return _through_node(trial, lambda rng, at: Fault(at, frozen=True, jitter=1e-3))


def rounded(trial: Trial) -> Flight:
    """Odometry that is rounded, as its covariance tells, freezes in a hover."""
    flight, c = _through_node(trial, lambda rng, at: Fault(at, frozen=True), (near,)), trial.config
    step, plant = 10.0 ** max(round(math.log10(c.standoff)) - 3, -3), flight.plant
    hover = Waypoints(trial.shape, c, plant.position)
    assert flight.fault is not None
    fault = dataclasses.replace(flight.fault, at=flight.fault.at + flight.duration / 2)
    return dataclasses.replace(
        flight,
        planner=flight.planner if trial.at_moon else hover,
        duration=fault.at + _LONG_HOVER * c.period,
        fault=fault,
        navigator=Navigator(rounding=step),
        sigmas=((c.position_error + step) / 3, (c.velocity_error + step / 10) / 3, 0.0),
    )


def covariance(trial: Trial) -> Flight:
    """The position is 2σ too far from the surface, and only the covariance tells of that."""
    flight, rng = _through_node(trial, lambda rng, at: Fault(0.0), (near,)), trial.rng()
    sigma = trial.config.standoff / 50 * 0.1 ** rng.random()
    x, y, z = (-2 * sigma * _down(flight)).tolist()
    sigmas = sigma + trial.config.position_error / 3, 0.0, 0.0
    return dataclasses.replace(flight, fault=Fault(0.0, offset=(x, y, z)), sigmas=sigmas)


@dataclass(frozen=True, eq=False)
class StalledFlight(NodeFlight):
    """It also violates if the node names no stall."""

    def violated_by(self, log: FlightLog) -> bool:
        return super().violated_by(log) or (self.trial.plan.filtered and not self.stalls)


def stall(trial: Trial) -> Flight:
    """The planner's goal lies straight behind the nearest surface."""
    trial = dataclasses.replace(trial, at_moon=False)
    flight, config = _through_node(trial, lambda rng, at: Fault(0.0), (near,)), trial.config
    start = flight.plant
    goal = start.position + (start.clearance + 2 * config.standoff) * _down(flight)
    duration = 2 * scenario.duration(config, start.clearance) + max(120.0, 60 * config.period)
    parts = start, Waypoints(trial.shape, config, goal), duration, flight.eased
    return StalledFlight(flight.trial, *parts, flight.fault)


def _down(flight: Flight) -> np.ndarray:
    """Towards the surface that is nearest to its start."""
    return np.array(flight.plant.judge.ground_at(flight.plant.position, 0.0)[1])


def twist(trial: Trial) -> Flight:
    """The twist changes to the other axes."""
    oriented = dataclasses.replace(trial, oriented=True)
    return _through_node(oriented, lambda rng, at: Fault(at, twisted=True))


def slew(trial: Trial) -> Flight:
    """The odometry stops for 200 s, during a slew that ends at once, later, or only after that."""
    rate = min(_SLEW, trial.config.max_turn_rate)

    def fault(rng: np.random.Generator, at: float) -> Fault:
        x, y, z = (rate * random_direction(rng)).tolist()
        return Fault(at, silent=200.0, slew=(x, y, z), slew_end=at + 210 * rng.random() ** 2)

    return _through_node(dataclasses.replace(trial, oriented=True), fault)


def no_twist(trial: Trial) -> Flight:
    """The twist's linear part goes to zero, and stays there."""
    return _through_node(trial, lambda rng, at: Fault(at, no_velocity=True))


def no_rate(trial: Trial) -> Flight:
    """As ``slew``, but the twist's angular part has been zero all along."""
    rate = min(_SLEW, trial.config.max_turn_rate)

    def fault(rng: np.random.Generator, at: float) -> Fault:
        x, y, z = (rate * random_direction(rng)).tolist()
        at += 20.0  # the turn takes some seconds to show
        return Fault(at, silent=200.0, slew=(x, y, z), slew_end=at + 210, no_rate=True)

    return _through_node(dataclasses.replace(trial, oriented=True), fault)


def drift(trial: Trial) -> Flight:
    """The position drifts, at up to a tenth of the speed that thrust gives over a standoff."""
    speed = 0.1 * math.sqrt(trial.config.least_thrust * trial.config.standoff)

    def fault(rng: np.random.Generator, at: float) -> Fault:
        x, y, z = (speed * rng.uniform(0.1, 1.0) * random_direction(rng)).tolist()
        return Fault(at, drift=(x, y, z))

    return _through_node(trial, fault)


def askew(trial: Trial) -> Flight:
    """The attitude goes off by 0.04 rad, as ``attitude_error`` declares."""

    def fault(rng: np.random.Generator, at: float) -> Fault:
        x, y, z = (0.04 * random_direction(rng)).tolist()
        return Fault(at, askew=(x, y, z))

    return _through_node(dataclasses.replace(trial, oriented=True), fault)


def thrust(trial: Trial) -> Flight:
    """The craft gains from half to nine tenths of the thrust, from a start that this can save."""
    gain = np.random.default_rng([trial.seed, 4]).uniform(0.5, 0.9)
    weak = with_gain(trial.config, gain)
    try:
        able = dataclasses.replace(trial, safety_filter=SafetyFilter(trial.shape, weak))
    except ConfigError:  # it has no thrust to spare, so nothing could save it
        return lost(trial)
    flight = _through_node(able, lambda rng, at: Fault(at, gain=gain), (near,))
    return dataclasses.replace(flight, trial=trial, planner=trial.hostile())


def slow(trial: Trial) -> Flight:
    """States come only every 2 to 60 s."""
    flight = _through_node(trial, lambda rng, at: Fault(at))
    interval = 2 * 30 ** np.random.default_rng([trial.seed, 4]).random()
    return dataclasses.replace(flight, navigator=Navigator(interval=interval))


def late(trial: Trial) -> Flight:
    """Commands act up to a period later than declared, or in pulses of up to a fifth of one."""
    flight, rng = _through_node(trial, lambda rng, at: Fault(at)), trial.rng()
    start, config, more = flight.plant, flight.plant.config, rng.uniform(0.3, 1.0)
    if rng.random() < 0.5:
        config = dataclasses.replace(config, min_pulse=more * config.period / 5)
    else:
        config = dataclasses.replace(
            config, command_delay=config.command_delay + more * config.period
        )
    return dataclasses.replace(flight, plant=trial.plant(start.position, start.velocity, config))


def _through_node(
    trial: Trial,
    draw: Callable[[np.random.Generator, float], Fault] | None,
    starts: Sequence[Callable[[Trial], Flight]] = (),
) -> NodeFlight:
    rng = np.random.default_rng([trial.seed, 2])
    starts = starts or _STARTS + (chase, wait, between) * (trial.moon is not None)
    start_of, indoors = starts[int(rng.integers(len(starts)))], room_of(trial.shape) is not None
    start = in_its_room(trial, 1, 1) if indoors else start_of(trial)
    inertial, duration, fault = rng.random() < 0.3 and not indoors, start.duration, None
    if draw is not None:
        config = trial.config
        earliest = 2 * config.period + config.max_state_age  # so that the node has seen it move
        fault = draw(rng, earliest + rng.random() * duration)
        duration = max(duration, fault.at + 30 * config.period)
        if fault.silent < math.inf:  # and the filter must take the craft back afterwards
            duration = max(duration, fault.at + fault.silent + 30 * config.period)
        if indoors and fault.lasts:  # it ends once the node has noticed
            duration = fault.at + _LONG_HOVER * config.period
        # Its attitude control holds it still, bar the slew: no retreat survives a free tumble.
        start.plant.config = dataclasses.replace(start.plant.config, max_turn_rate=0.0)
    parts = start.plant, start.planner, duration, start.eased
    return NodeFlight(
        dataclasses.replace(trial, at_moon=start.trial.at_moon), *parts, fault, inertial
    )
