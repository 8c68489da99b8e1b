"""All that a supervisor may use of the filter, besides the public calls of ``SafetyFilter``.

``Controls``, ``Actuators`` and ``Fuel`` keep nothing of their own, so many may share a filter.
"""

import contextlib
import copy
import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from cbf_safety_filter.body.joint_gravity import gravity_when
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.body.vectors import ZERO, Vector, about_z, along, clamp, dot, load, scale
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety import account, change, firing, inputs, site
from cbf_safety_filter.safety.certificate.estimate import Quaternion
from cbf_safety_filter.safety.certificate.records import CLIMBING, GONE
from cbf_safety_filter.safety.change import UNLIKE
from cbf_safety_filter.safety.data import BODY, LATE, RECKONED, STRANDED, Data
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.firing import Shares, held_to
from cbf_safety_filter.safety.model.bounds.budget import Budget
from cbf_safety_filter.safety.model.bounds.prices import all_thrusters
from cbf_safety_filter.safety.model.bounds.tide import left_out
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.dynamics import reckoned
from cbf_safety_filter.safety.model.hill import tide_at
from cbf_safety_filter.safety.model.landing.site import LandingSite
from cbf_safety_filter.safety.model.layout.allocation import nearest_firing
from cbf_safety_filter.safety.model.layout.studies import Studies, adopt, collected
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations, swing_of, wrenches_of
from cbf_safety_filter.safety.model.levels import WHOLE, without_engines
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.safety.model.world import ground
from cbf_safety_filter.safety.result import FilterResult, Mode
from cbf_safety_filter.safety.retreat.flying import Phase, Retreat, guard, short_gap
from cbf_safety_filter.safety.retreat.planning import Slew
from cbf_safety_filter.safety.retreat.reckoning import Reckoning
from cbf_safety_filter.safety.retreat.slices import Slices, Work
from cbf_safety_filter.safety.stepping import Inputs, last_state, take_step

__all__ = [
    "UNLIKE",
    "Actuators",
    "Assumed",
    "Controls",
    "Fuel",
    "Inputs",
    "Opinion",
    "Phase",
    "Reckoning",
    "Retreat",
    "Slew",
    "Slices",
    "Studies",
    "Work",
    "adopt",
    "held_to",
    "short_gap",
    "study_failures",
]
_DRAWN = 48  # points of a drift, for each turn of the frame

_FRAME_EFFORT = 0.004


def study_failures(config: FilterConfig, failed: Sequence[int]) -> Studies:
    """All that is slow in taking these failures of a layout, for another process to ``adopt``."""
    layout = config.max_acceleration
    assert isinstance(layout, Accelerations)
    with collected() as studies, contextlib.suppress(ConfigError):
        left = dataclasses.replace(layout.thrusters, failed=failed).accelerations(layout.mass)
        weaker = dataclasses.replace(config, max_acceleration=left)
        for level in (WHOLE, without_engines(weaker), without_engines(config)):
            with contextlib.suppress(ConfigError):
                kept = level.of(weaker).max_acceleration
                assert isinstance(kept, Accelerations)
                swing_of(kept.thrusters)
    return studies


@dataclasses.dataclass(frozen=True, slots=True)
class Assumed:
    """A body and a craft to fly on: the declared ones, or others with wider bounds."""

    _model: Model

    @property
    def config(self) -> FilterConfig:
        return self._model.config

    @property
    def twin(self) -> FilterConfig:
        return self._model.seen

    @property
    def budget(self) -> Budget:
        return self._model.budget

    @property
    def radius(self) -> float:
        """Of a sphere that holds the body, and any moon's orbit, m."""
        return self._model.radius

    @property
    def thrust(self) -> tuple[float, float]:
        """What the craft gives in every direction, and the most in any, m/s²."""
        return self._model.thrust.inner, self._model.thrust.outer

    @property
    def effort(self) -> float:
        """Of building a model like it, as ``Slices`` counts."""
        return _FRAME_EFFORT * len(self._model.frames)

    @property
    def patience(self) -> float:
        """Another craft whose report is older than this is silent, s."""
        return float(self._model.constants[0].like.patience)

    @property
    def acceleration(self) -> float:
        """The most that the craft can have in the body-fixed frame, within a pulse too, m/s²."""
        thrust, config = self._model.thrust, self.config
        errors = 1 + config.thrust_scale_error + config.thrust_pointing_error
        pulses = (thrust.peak if config.modulate else thrust.swing) * errors * config.valves
        steady = float(self._model.constants[self._model.top].like.acceleration)
        return steady + max(pulses - thrust.outer, 0.0)

    @property
    def gravity_bounds(self) -> tuple[float, float, float, float]:
        """Modelled gravity's error and strength, and how fast it changes by place and by time."""
        assumed, gm = self._model.bounds.assumed, self.twin.gm
        grid, turning = assumed.gravity, assumed.moon.turning if assumed.moon else 0.0
        return gm * grid.error, gm * grid.strength, gm * grid.slope, turning

    def gravity(self, point: Vector, time: float) -> Vector:
        """With any tide, as the certificates model it in the body's frame, at a moon's ``time``."""
        moon, config = self._model.moon, self._model.twin.config
        angle = moon.angle_at(time, config.spin_rate) if moon else 0.0
        x, y, z = gravity_when(*self._model.scenes[BODY][2:], point, angle)
        return along(tide_at(config.orbit_rate, point), (x, y, z), config.gm)

    def tide_error(self, distance: float, speed: float, way: float, time: float) -> float:
        """How wrong a point's tide may be for a craft ``way`` from it, ``time`` later, m/s²."""
        tide = self._model.bounds.assumed.tide
        change = 2 * tide.rate**2 * (way + tide.rate * time * distance)
        return change + float(left_out(tide, distance + way, speed + self.thrust[1] * time))

    def drift_path(self, state: Reckoning, duration: float) -> list[Vector]:
        """Points of its path with the thrusters off, in the body-fixed frame."""
        world, turns = self._model.world, abs(self.config.spin_rate) * duration / math.tau
        count, path = int(clamp(_DRAWN * turns, _DRAWN, 6 * _DRAWN)), [state.position]
        position, velocity, step = state.position, state.velocity, duration / count
        for index in range(count):
            then = world.at(state.time + index * step)
            position, velocity, _ = reckoned(then, position, velocity, ZERO, step, 2)
            path.append(position)
        return path

    def height(self, point: Vector, time: float) -> float:
        """Above the nearest real surface, m."""
        return ground(*self._model.world.at(time), point, 0.0)[0]

    def reckon(
        self, state: Reckoning, thrust: Vector, duration: float, error: float = 0.0
    ) -> Reckoning:
        """See ``Reckoning.after``."""
        return state.after(self._model.world, self.twin, thrust, duration, error)

    def but(self, config: FilterConfig, gain: float) -> "Assumed":
        """The same body, for a craft whose thrust is ``gain`` times that which is sent.

        Raises:
            ConfigError: if that leaves nothing to brake with.
        """
        model = Model(self._model.shape, config, self._model.levels)
        if len(model.frames) != len(self._model.frames):
            raise ConfigError(
                "max_acceleration", config.max_acceleration, "it leaves no protection"
            )
        for name in ("hold", "rounding"):  # the tank pays for the thrust that is sent
            np.asarray(model.constants)["prices"][name] /= gain
        return Assumed(model)


class Controls:
    """The calls that only a supervisor makes."""

    def __init__(self, safety: SafetyFilter) -> None:
        self._safety = safety

    @property
    def declared(self) -> Assumed:
        return Assumed(self._safety.model)

    @property
    def in_funnel(self) -> bool:
        """Whether the last state may have been in the funnel of a site that is not closed."""
        return site.in_funnel(self._safety.data)

    @property
    def needs_funnel(self) -> bool:
        """That, or a command from the funnel is still under way."""
        return self.in_funnel or bool(self._safety.funnel and self._safety.data.flight.in_standoff)

    @property
    def may_touch(self) -> bool:
        """Whether the last state may have been on the ground there."""
        return self.in_funnel and bool(self._safety.data.flight.on_ground)

    @property
    def lacks_time(self) -> bool:
        """Whether there is a moon whose place is not known."""
        return bool(self._safety.moon and self._safety.data.flight.ring_only)

    @property
    def cannot_leave(self) -> bool:
        """Whether a retreat is only a stop."""
        return self._safety.model.cannot_leave

    def push_away(self) -> Vector:
        """The usual thrust, straight away from the last estimate's nearest surface, m/s²."""
        model, data = self._safety.model, self._safety.data
        away, turn = load(data.work.now.away), data.work.now.angle
        away = about_z(away, -turn) if model.frames[data.holder].in_orbit else away
        return scale(away, model.frames[0].thrust.inner)

    def after_command(self) -> Reckoning:
        """The last estimate, at the end of that step's command."""
        model, data = self._safety.model, self._safety.data
        last, thrust = last_state(model, data), load(data.last_sent(0).tolist())
        state = Reckoning(last.position, last.velocity, 0.0, 0.0, last.time)
        return self.declared.reckon(state, thrust, model.config.period)

    def approach(self, assumed: Assumed) -> tuple[Vector, float, Budget]:
        """The last estimate's position and closing speed, and the budget of its frame."""
        data = self._safety.data
        now, frames = data.work.now, assumed._model.frames
        closing = max(-dot(load(now.velocity), load(now.away)), 0.0)
        return load(now.position), closing, frames[data.holder].budget

    def set_time(self, time: float, known: bool = True) -> None:
        """When the next step is due. If that is not ``known``, a moon's whole orbit is avoided."""
        inputs.set_time(self._safety.model, self._safety.data, time)
        self._safety.data.flight.ring_only = not known

    def hear(self, others: Sequence[inputs.Report]) -> None:
        """Reports with their ages, for whichever call comes next."""
        inputs.hear(self._safety.model, self._safety.data, others, 0.0)

    def climb_out_of(self, landing: LandingSite) -> None:
        """Open a site only for as long as the craft needs to leave its funnel."""
        self._safety.open_site(landing)
        site.happen(self._safety.data.flight, site.SHUT)

    def reconfigure(
        self,
        shape: Shape,
        config: FilterConfig,
        fact: bool,
        heavier: float,
        reading: bool,
        heard: bool,
    ) -> None:
        """See ``change.changed``. A gauge's ``reading`` in ``delta_v`` is for the new mass."""
        model, data = self._safety.model, self._safety.data
        if reading and model.config.delta_v is not None:
            (model, data), heavier = account.gauged(model, data, config.delta_v), 1.0
        model, data = change.changed(model, data, shape, config, fact, heavier, heard)
        self._safety.model, self._safety.data = model, data

    def prepare(self, config: FilterConfig) -> Work[None]:
        """So that ``reconfigure`` has little left to do for bounds that were heard."""
        model = self._safety.model
        for _ in change.prepare(model, self._safety.data, model.shape, config):
            yield self.declared.effort

    def turn_frame(self) -> None:
        """The body-fixed frame is now taken to lie otherwise."""
        safety = self._safety
        safety.model, safety.data = change.turned(safety.model, safety.data)

    def renew(self, shape: Shape, config: FilterConfig) -> None:
        """Become a new filter."""
        model = Model(shape, config)
        self._safety.model, self._safety.data = model, Data(model)

    def step_assuming(
        self, wide: Assumed, narrow: Assumed, given: Inputs, age: float, afresh: bool
    ) -> FilterResult:
        """An uncertified step on the ``wide`` model, which must not cost the ``narrow`` standoff.

        ``afresh`` drops the certificate of the model before.
        """
        data, lag = self._safety.data, age + wide.config.command_delay
        before = copy.copy(data)
        result = take_step(wide._model, data, given, lag, LATE if afresh else RECKONED)
        if result.mode is Mode.RECOVERY and narrow != wide:
            given = given[0], given[1], result.command, given[3]
            kept = take_step(narrow._model, before, given, lag, LATE)
            if kept.mode is not Mode.RECOVERY:
                data.sent[:] = before.sent
                return dataclasses.replace(kept, mode=Mode.BRAKING, fault="regaining a margin")
        return result

    def can_depart(self, assumed: Assumed) -> bool:
        """Whether a step that is asked to leave will fly a departure, as far as is known."""
        data, model = self._safety.data, self._safety.model
        if data.work.departure.proved:
            return True
        possible = not (model.bounds.assumed.brakes_only or data.others.count)
        return possible and assumed._model is model and bool(data.tank.verdict != STRANDED)

    def lead(
        self, retreat: Retreat, assumed: Assumed, time: float, state: Callable[[], Reckoning]
    ) -> tuple[Vector, str]:
        """See ``Retreat.lead``."""
        return retreat.lead(assumed._model, self._safety.data, time, state)


class Opinion:
    """A copy of a filter's flight, to be flown on dead reckoning. Nothing of it is certified."""

    def __init__(self, safety: SafetyFilter, assumed: Assumed) -> None:
        self._safety, self.assumed, self._data = safety, assumed, copy.copy(safety.data)

    @property
    def in_funnel(self) -> bool:
        return site.in_funnel(self._safety.data) or site.in_funnel(self._data)

    def ground_velocity(self, state: Reckoning) -> Vector:
        """Over the moon while its frame is in use, and else over the body. In the body's axes."""
        model = self.assumed._model
        if model.moon is None or not model.frames[self._data.holder].in_orbit:
            return state.velocity
        return state.inertial_velocity(model.config.spin_rate - model.moon.mean_motion)

    def close_site(self) -> None:
        site.close_site(self._data)

    def guard(self, state: Reckoning, attitude: Quaternion, nominal: Vector) -> FilterResult:
        return guard(self._follow(state), self._data, state, attitude, nominal)

    def retreat(
        self,
        retreat: Retreat,
        time: float,
        state: Reckoning,
        attitude: Quaternion,
        slew: Slew,
        nominal: Vector,
    ) -> FilterResult:
        """See ``Retreat.reckon``."""
        return retreat.reckon(self._follow(state), self._data, time, state, attitude, slew, nominal)

    def _follow(self, state: Reckoning) -> Model:
        """Take the filter's latest count of the fuel, and its reports of other craft."""
        model, data, own = self.assumed._model, self._data, self._safety.data
        inputs.set_time(model, data, state.time - model.config.command_delay)
        data.tank.left, data.tank.requested = own.tank.left, own.tank.requested
        if own.others.count:
            data.reports[:], data.others.count = own.reports, own.others.count
            data.others.heard = data.clock - (own.clock - own.others.heard)
        return model


class Actuators:
    """The thrusters, for a caller that may send another command than the filter's last."""

    def __init__(self, safety: SafetyFilter) -> None:
        self._safety = safety

    @property
    def _layout(self) -> Accelerations:
        layout = self._safety.model.frames[self._safety.model.top].layout
        assert layout is not None
        return layout

    @property
    def torque_reserve(self) -> float:
        """Of a layout, N·m."""
        return self._layout.thrusters.torque_reserve

    def warm_up(self) -> None:
        """So that nothing is compiled or imported in flight."""
        self.share_out(ZERO, ZERO, ())
        if isinstance(self._safety.config.max_acceleration, Accelerations):
            nearest_firing(wrenches_of(self._layout.thrusters), np.zeros(3), np.zeros(3))

    def share_out(self, command: Vector, torque: Vector, failed: Sequence[int]) -> Shares:
        """See ``firing.share_out``."""
        return firing.share_out(self._safety.model, command, torque, failed)

    def wrench(self, shares: Shares) -> tuple[Vector, Vector]:
        """The force and the torque that a layout's shares give, N and N·m."""
        wrenches = wrenches_of(self._layout.thrusters)
        given = (shares.thrusts * self._layout.mass @ wrenches.each).tolist()
        return load(given), scale(load(given[3:]), wrenches.lever)

    def price(self, shares: Shares) -> float:
        """The most that a period of them costs, m/s."""
        return firing.price_of_shares(self._safety.model, shares.thrusts)

    def modulate(self, shares: Shares, attitude: Quaternion) -> Array:
        """See ``firing.modulate``. The ``attitude`` serves if the filter has idled this period."""
        model, data = self._safety.model, self._safety.data
        if data.flying and not data.idle_periods:
            attitude = last_state(model, data).attitude
        return firing.modulate(model, data, shares.thrusts, attitude)


class Fuel:
    """The count of a filter's fuel, and its departure. Fuel is in m/s."""

    def __init__(self, safety: SafetyFilter) -> None:
        self._safety = safety

    @property
    def has_departure(self) -> bool:
        """Whether one is held, or the craft has begun to leave for want of fuel."""
        data = self._safety.data
        return bool(data.work.departure.proved or data.tank.committed)

    @property
    def is_committed(self) -> bool:
        """Whether the craft is leaving for want of fuel, and past its last stop."""
        data = self._safety.data
        return bool(
            data.tank.committed and account.is_departing(data) and data.tank.stage >= CLIMBING
        )

    @property
    def phase(self) -> Phase | None:
        """Of a departure, if the last command was part of one."""
        tank = self._safety.data.tank
        if not account.is_departing(self._safety.data):  # a new one begins at the next step
            return Phase.WAITING if tank.requested and self.has_departure else None
        if tank.stage == GONE:
            return Phase.COASTING
        return Phase.BURNING if tank.requested or tank.committed else None

    def request_departure(self, wanted: bool) -> None:
        self._safety.data.tank.requested = wanted

    def commit(self) -> None:
        """Try to leave, however short the count is."""
        tank = self._safety.data.tank
        if not tank.committed:
            tank.committed, tank.committed_at = True, tank.reserve

    def recount(self, left: float) -> None:
        """Take a count that has paid for all that was sent. An endless tank stays so."""
        tank = self._safety.data.tank
        if tank.left < math.inf:
            tank.left = max(left, 0.0)

    @property
    def carried(self) -> float:
        """By how much the filter's own pulses may have run ahead of the count."""
        model = self._safety.model
        return float(model.constants[model.top].prices.carried)

    def price_of_size(self, size: float) -> float:
        """The most that a period of a command of this size costs, at any attitude."""
        return account.price_of_size(self._safety.model, size)

    def price_of_all(self) -> float:
        """The same for all the thrusters together."""
        model = self._safety.model
        return account.price_of_rate(model, all_thrusters(model.config))
