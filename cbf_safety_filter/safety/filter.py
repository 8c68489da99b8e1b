"""``SafetyFilter``: a model and one flight's data, behind the calls that a program makes."""

import copy
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from cbf_safety_filter.body.moon import Moon, moon_of, with_moon
from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.body.vectors import ZERO, as_vector
from cbf_safety_filter.errors import SafetyFilterError, StateError
from cbf_safety_filter.rooms.enclosing import enclose
from cbf_safety_filter.safety import change, stepping, wording
from cbf_safety_filter.safety import site as landing
from cbf_safety_filter.safety.account import gauged, overfired
from cbf_safety_filter.safety.certificate.estimate import LARGEST_STATE
from cbf_safety_filter.safety.certificate.others import bound_paths
from cbf_safety_filter.safety.data import BRAKING, LATE, MEASURED, OPEN_LOOP, Data
from cbf_safety_filter.safety.firing import modulate, share_out
from cbf_safety_filter.safety.inputs import (
    LEVEL,
    Report,
    checked_attitude,
    checked_torque,
    hear,
    oldest_age,
    refuse_inputs,
    take_time,
)
from cbf_safety_filter.safety.model.bounds.budget import Budget
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.landing.site import Funnel, LandingSite
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations
from cbf_safety_filter.safety.model.model import advised
from cbf_safety_filter.safety.result import FilterResult
from cbf_safety_filter.safety.retreat.flying import Event, Retreat
from cbf_safety_filter.safety.retreat.planning import Slew
from cbf_safety_filter.safety.retreat.reckoning import Reckoning
from cbf_safety_filter.safety.stepping import fired, last_state, take_step
from cbf_safety_filter.safety.warm_up import warm_up


class SafetyFilter:
    """Changes thrust commands as little as keeps the craft outside the standoff.

    Call ``step`` once a period and apply what it returns. The filter remembers those commands, to
    carry old states forward, and its last certificate. Use one filter a craft, from one thread;
    ``copy.copy`` gives an independent one.

    With a ``room``, the craft also stays inside that, by the standoff, and ``shape`` may be None.
    With a ``moon``, it keeps the standoff from that too, and each step needs the ``time``.

    Raises:
        ConfigError: if the settings leave no thrust to brake with at this body.
    """

    def __init__(
        self,
        shape: Shape | None,
        config: FilterConfig,
        room: Shape | None = None,
        moon: Moon | None = None,
    ) -> None:
        self.model = advised(with_moon(enclose(shape, room), moon), config)
        self.data = Data(self.model)
        self._leaving: tuple[Retreat, Reckoning, int] | None = None  # and the periods since
        warm_up(self.model)

    @property
    def shape(self) -> Shape:
        """The plates that ``FilterResult.plates`` counts: the body's, and then any room's.

        A moon's plates are counted after these.
        """
        return self.model.shape

    @property
    def moon(self) -> Moon | None:
        return self.model.moon

    @property
    def config(self) -> FilterConfig:
        return self.model.config

    @property
    def budget(self) -> Budget:
        """Where the thrust goes, term by term."""
        return self.model.budget

    @property
    def orbit_budget(self) -> Budget | None:
        """With a moon, the same for flight beside it and between the bodies."""
        return self.model.orbit.budget if self.model.orbit else None

    @property
    def twin(self) -> FilterConfig:
        """The config with jitter, pulses and orientation counted in its standoff and errors."""
        return self.model.seen

    @property
    def delta_v(self) -> float | None:
        """The least that is left once all commands so far are fired, m/s. None with no tank."""
        return None if self.config.delta_v is None else float(self.data.tank.left)

    @property
    def reserve(self) -> float | None:
        """The most that leaving costs from here, m/s. Infinite until a step has found a way."""
        return None if self.config.delta_v is None else float(self.data.tank.reserve)

    @property
    def site_state(self) -> str:
        """``closed``, ``open``, or ``leaving`` while the craft climbs out of a closed site."""
        return landing.STATES[self.data.flight.site_state] if self.data.landing else "closed"

    @property
    def funnel(self) -> Funnel | None:
        """Of the landing site, until it is closed and left."""
        return landing.funnel_of(self.data)

    @property
    def resting_distance(self) -> float:
        """How far apart two such craft come to rest, if each has space to back off, m."""
        c, others = self.model.constants[0], Data(self.model).others
        others.count, others.reports[0, 3] = 1, c.like.velocity_error
        others.reports[0, 6] = self.config.max_state_age
        bound_paths(c, 0, others)
        capsule = others.capsules[0]
        return float(c.path_standoff + c.row_standoff + capsule.radius + capsule.end[0])

    def step(
        self,
        position: ArrayLike,
        velocity: ArrayLike,
        nominal: ArrayLike,
        attitude: ArrayLike | None = None,
        state_age: float = 0.0,
        others: Sequence[Report] | None = None,
        time: float | None = None,
        torque: ArrayLike | None = None,
    ) -> FilterResult:
        """The safe command nearest to ``nominal``.

        Args:
            position: in the body-fixed frame, m.
            velocity: relative to that frame, m/s.
            nominal: the acceleration that the planner wants, in the craft's axes, m/s².
            attitude: unit quaternion (x, y, z, w) that turns the craft's axes into the frame's.
                Without it, they are the same.
            state_age: how long ago the state was true, s. With ``max_jitter``, count it from when
                this step was due, which can make it negative by as much.
            others: each other craft's (position, velocity), as old as the state, or (position,
                velocity, age). Never swap one craft for another in one step. None ages the last
                reports; ``[]`` forgets them.
            time: when this step is due, in s from the time of the moon's phase. A moon needs it.
            torque: what a layout is to fire along with the command, in the craft's axes, N·m.
                The tank then pays for that. Without it, the tank pays for the most that is allowed.

        Raises:
            StateError: if an input is not finite or has the wrong shape. Nothing is remembered.
        """
        config, source, why = self.model.config, MEASURED, ""
        inputs = position, velocity, nominal, LEVEL if attitude is None else attitude
        try:
            good = len(position) == len(velocity) == len(nominal) == 3  # type: ignore[arg-type]
            good = good and -config.max_jitter <= state_age < LARGEST_STATE
        except (TypeError, ValueError):
            good = False
        if not good:
            raise refuse_inputs(*inputs, state_age)
        turning = None if torque is None else checked_torque(torque)
        if others is not None:
            hear(self.model, self.data, others, state_age)
        times = self.data.began, self.data.beat
        if self.model.moon is not None and (why := take_time(self.model, self.data, time)):
            source = LATE
        if state_age and state_age > oldest_age(config):
            source, why = LATE, wording.too_old(config, state_age)
        lag = float(state_age) + config.command_delay
        try:
            if self.data.pending is None:
                result = take_step(self.model, self.data, inputs, lag, source, why)
            else:
                given = inputs, lag, source, why
                self.model, self.data, result = change.settle(self.model, self.data, *given)
        except StateError:
            self.data.began, self.data.beat = times
            raise
        self._leaving = None
        if config.modulate or turning:
            return fired(self.model, self.data, result, turning)
        return result

    def brake(self) -> FilterResult:
        """With no new state, brake on dead reckoning for one more period. Never certified."""
        self._check_flying()
        last, why = last_state(self.model, self.data), "no state: braking on dead reckoning"
        lag, self._leaving = (1 + self.data.idle_periods) * self.config.period, None
        inputs = last.position, last.velocity, ZERO, last.attitude
        return fired(
            self.model, self.data, take_step(self.model, self.data, inputs, lag, BRAKING, why)
        )

    def retreat(self, attitude: ArrayLike | None = None) -> FilterResult:
        """With no new state, leave on dead reckoning for one more period. Never certified.

        It rides out a short gap. Then it coasts if that stays clear, and else burns once to
        escape. ``fault`` says which. The next ``step`` ends the retreat. It closes a landing
        site, and leaves a funnel up its axis. In a room or a plane, it stops the craft.

        Args:
            attitude: as for ``step``, if it is still known. Without it, the craft is taken to
                keep its last attitude in the body-fixed frame.
        """
        self._check_flying()
        model, data, twin = self.model, self.data, self.twin
        last, idle = last_state(model, data), data.idle_periods
        axes = checked_attitude(last.attitude if attitude is None else attitude)
        errors = twin.position_error, twin.velocity_error
        start = Reckoning(last.position, last.velocity, *errors, last.time)
        retreat, state, periods = self._leaving or (Retreat(), start, 0)
        thrust = as_vector(data.last_sent(idle)[:3])
        state = state.after(model.world, twin, thrust, twin.period)
        if idle:
            state = state.after(model.world, twin, ZERO, idle * twin.period)
            retreat.happen(Event.MISSED)
        periods += 1 + idle
        time = periods * twin.period
        result = retreat.reckon(model, data, time, state, axes, Slew(ZERO, time))
        if retreat.plan is not None:
            inputs = state.position, state.velocity, result.command, axes
            take_step(model, data, inputs, 0.0, OPEN_LOOP)
        self._leaving = retreat, state, periods
        return fired(model, data, result)

    def idle(self) -> None:
        """Note that zero thrust was sent this period, without asking the filter."""
        stepping.idle(self.data)
        if self.config.modulate and self.data.flying:
            off = share_out(self.model, ZERO, ZERO).thrusts
            modulate(self.model, self.data, off, last_state(self.model, self.data).attitude)

    def open_site(self, site: LandingSite) -> Funnel:
        """From the next step on, let the craft down the funnel that is returned, and onto the site.

        Raises:
            ConfigError: if the site cannot be served, or the craft is still in another's funnel.
                Nothing changes.
        """
        return landing.open_site(self.model, self.data, site)

    def close_site(self) -> None:
        """Restore the standoff. A craft that is in the funnel is first flown up out of it."""
        landing.close_site(self.data)

    def reset(self) -> None:
        """Forget the commands and the certificate, for a new flight. An open site stays open.

        The tank is not refilled: ``gauge`` does that.
        """
        self.data.tank.left = max(self.data.tank.left - overfired(self.model, self.data), 0.0)
        stepping.reset(self.data)
        self.model, self.data = change.complete(self.model, self.data)
        self._leaving = None

    def gauge(self, delta_v: float) -> None:
        """Take a gauge's reading in place of the count: the least that the tank holds now, m/s.

        Raises:
            ConfigError: if it is no such number, or the filter has no tank. Nothing changes.
        """
        self.model, self.data = gauged(self.model, self.data, delta_v)

    def reconfigure(
        self, config: FilterConfig, shape: Shape | None = None, moon: Moon | None = None
    ) -> None:
        """Change the settings, and with ``shape`` the body, from the next step on.

        The certificate is kept. The allowances for error shrink only once the commands that are
        under way have run out. A loss of thrust always takes effect: if it costs the certificate,
        the next steps say so. So does a new ``delta_v``, which is taken as a gauge's reading.
        So does a ``moon`` with a new ``phase`` or ``orbit_period``, which drops the certificate.
        The fuel count follows the mass of a layout of thrusters.

        Raises:
            ConfigError: if they are wrong, or would cost the certificate. Nothing changes.
        """
        same = shape is None or shape is self.shape or shape is body_of(self.shape)
        shape = self.shape if same else enclose(shape, room_of(self.shape))
        shape = with_moon(shape, moon or moon_of(shape) or self.moon)
        was, now = self.config.max_acceleration, getattr(config, "max_acceleration", None)
        layouts = isinstance(was, Accelerations) and isinstance(now, Accelerations)
        given = shape, config, self.data.flying, now.mass / was.mass if layouts else 1.0  # type: ignore[union-attr]
        self.model, self.data = change.changed(self.model, self.data, *given)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.data = copy.copy(self.data)
        if self._leaving:
            self._leaving = copy.copy(self._leaving[0]), *self._leaving[1:]

    def _check_flying(self) -> None:
        if not self.data.flying:
            raise SafetyFilterError("there is no state to reckon from: call step first")
