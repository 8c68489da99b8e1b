"""``SafetyFilter``: checks the inputs, runs the compiled stages, and calls the solver between."""

import copy
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.gravity_grid import NO_GRAVITY, grid_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.body.tree import tree_of
from cbf_safety_filter.errors import ConfigError, SafetyFilterError, StateError
from cbf_safety_filter.safety import step as stages
from cbf_safety_filter.safety.budget import Bounds, Budget, constants, draw_up
from cbf_safety_filter.safety.config import FilterConfig
from cbf_safety_filter.safety.landing import Craft, Landing, landing_at, refitted
from cbf_safety_filter.safety.packing import blank, duplicate, fill, wipe
from cbf_safety_filter.safety.qp import Solver
from cbf_safety_filter.safety.records import LAND, NONE, Arrays, Core
from cbf_safety_filter.safety.recovery import aim_to_brake
from cbf_safety_filter.safety.refusals import LEVEL, check_config, checked_attitude, refuse_inputs
from cbf_safety_filter.safety.relief import nearest_ground
from cbf_safety_filter.safety.result import FilterResult, Mode
from cbf_safety_filter.safety.retreat.paths import World, world_of
from cbf_safety_filter.safety.retreat.pilot import Retreat, warm_up
from cbf_safety_filter.safety.site import Funnel, LandingSite
from cbf_safety_filter.safety.twin import Twin, twin_of

_MODES = (Mode.PASS, Mode.SATURATED, Mode.FILTERED, Mode.BRAKING, Mode.RECOVERY)
DROPPED = (
    "the last certificate was dropped: the state is not where it promised, so some error is "
    "beyond its declared bound"
)
_MOST_SOLVES = 12
_SPARE_HISTORY = 64  # periods, so that a late state is still carried well


class SafetyFilter:
    """Changes thrust commands as little as keeps the craft outside the standoff.

    Call ``step`` once a period and apply what it returns. The filter remembers those commands, to
    carry old states forward, and its last certificate. Use one filter a craft, from one thread;
    ``copy.copy`` gives an independent one.

    Raises:
        ConfigError: if the settings leave no thrust to brake with at this body.
    """

    def __init__(self, shape: Shape, config: FilterConfig) -> None:
        if not isinstance(shape, Shape):
            raise ConfigError("shape", shape, "give the Shape that load_shape returns")
        self._shape, self._tree = shape, tree_of(shape)
        self._site_state = "closed"
        self._landing: Landing | None = None  # the last that was opened
        self._bind(blank(Core), np.zeros((1, 3)), LEVEL)
        self._configure(config, None)
        self._warm_up()

    @property
    def shape(self) -> Shape:
        return self._shape

    @property
    def config(self) -> FilterConfig:
        return self._config

    @property
    def budget(self) -> Budget:
        """Where the thrust goes, term by term."""
        return self._budget

    @property
    def twin(self) -> FilterConfig:
        """The config with jitter, pulses and orientation counted in its standoff and errors."""
        return self._twin.config

    @property
    def site_state(self) -> str:
        """``closed``, ``open``, or ``leaving`` while the craft climbs out of a closed site."""
        return self._site_state

    @property
    def funnel(self) -> Funnel | None:
        """Of the landing site, until it is closed and left."""
        return self._landing.funnel if self._landing and self._site_state != "closed" else None

    @property
    def in_funnel(self) -> bool:
        """Whether the last state may have been in that funnel."""
        return bool(self.funnel) and self._flying and stages.place_in_funnel(self._core)[0]

    @property
    def may_touch(self) -> bool:
        """Whether it may have been on the ground there."""
        return self.in_funnel and stages.place_in_funnel(self._core)[1]

    @property
    def world(self) -> World:
        """The body as a retreat models it. For the node."""
        return self._world

    @property
    def craft(self) -> Craft:
        """What surveys a site, so that opening it takes no time. For the node."""
        return self._craft

    def step(
        self,
        position: ArrayLike,
        velocity: ArrayLike,
        nominal: ArrayLike,
        attitude: ArrayLike | None = None,
        state_age: float = 0.0,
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

        Raises:
            StateError: if an input is not finite or has the wrong shape. Nothing is remembered.
        """
        config = self._config
        try:
            parts = (position, velocity, nominal, LEVEL if attitude is None else attitude)
            np.concatenate(parts, out=self._inputs)  # type: ignore[arg-type]
            good = len(position) == len(velocity) == len(nominal) == 3  # type: ignore[arg-type]
            good = good and -config.max_jitter <= state_age < stages.LARGEST_STATE
        except (TypeError, ValueError):
            good = False
        if not (good and self._observe(float(state_age) + config.command_delay)):
            raise refuse_inputs(position, velocity, nominal, attitude, state_age)
        if state_age > config.max_state_age + 1e-9 * config.period:
            late = f"the state is {state_age:g} s old; max_state_age is {config.max_state_age:g} s"
            return self._answer(late)
        return self._answer()

    def brake(self) -> FilterResult:
        """With no new state, brake on dead reckoning for one more period. Never certified."""
        self._observe_dead_reckoning()
        aim_to_brake(self._core)
        return self._answer("no state: braking on dead reckoning", Mode.BRAKING)

    def retreat(self, attitude: ArrayLike | None = None) -> FilterResult:
        """With no new state, leave on dead reckoning for one more period. Never certified.

        It rides out a short gap. Then it coasts if that stays clear, and else burns once to
        escape. ``fault`` says which. The next ``step`` ends the retreat. It closes a landing
        site, and leaves a funnel up its axis.

        Args:
            attitude: as for ``step``, if it is still known. Without it, the craft is taken to
                keep its last attitude in the body-fixed frame.
        """
        if not self._flying:
            raise SafetyFilterError("there is no state to reckon from: call step first")
        axes = checked_attitude(self._attitude if attitude is None else attitude)
        now, idle = self._memory.now, self._idle_periods
        retreat = self._retreat or Retreat(self._world, self.twin, now.position, now.velocity)
        thrust = self._sent[(self._memory.sent - 1 - idle) % len(self._sent)]
        retreat.reconfigure(self._world, self.twin)
        self.close_site()
        retreat.funnel = self.funnel
        result = retreat.next(thrust, idle, axes, self.step_carried)
        if retreat.plan is not None:  # its thrust was not the filter's own, so note it
            self._carry_in(*retreat.state[:2], result.command, axes)
            self._memory.held.way = NONE
            stages.finish(self._core, self._sent, self._tree.plates)
        self._retreat: Retreat | None = retreat
        return result

    def step_carried(
        self, position: ArrayLike, velocity: ArrayLike, nominal: ArrayLike, attitude: ArrayLike
    ) -> FilterResult:
        """As ``step``, for the reckoned state at which the command takes effect. For the node."""
        self._carry_in(position, velocity, nominal, attitude)
        return self._answer()

    def idle(self) -> None:
        """Note that zero thrust was sent this period, without asking the filter."""
        self._sent[self._memory.sent % len(self._sent)] = 0.0
        self._memory.sent += 1
        self._memory.held.way = NONE
        self._idle_periods += 1

    def open_site(self, site: LandingSite) -> Funnel:
        """From the next step on, let the craft down the funnel that is returned, and onto the site.

        Raises:
            ConfigError: if the site cannot be served, or the craft is still in another's funnel.
                Nothing changes.
        """
        if not (self._landing and self._landing.site == site):
            if self._needs_funnel():
                raise ConfigError("site", site, "close the last site, and let the craft leave it")
            self._landing = landing_at(self._craft, site)
            fill(self._core[0].site, self._landing.packed)
        self._site_state = "open"
        return self._landing.funnel

    def close_site(self) -> None:
        """Restore the standoff. A craft that is in the funnel is first flown up out of it."""
        self._site_state = "leaving" if self._needs_funnel() else "closed"

    def leave_site(self, site: LandingSite) -> None:
        """Take up a wave-off from this site, if the next state is in its funnel. For the node."""
        self.open_site(site)
        self._site_state = "leaving"

    def reset(self) -> None:
        """Forget the commands and the certificate, for a new flight. An open site stays open."""
        self._sent[:] = 0.0
        wipe(self._memory)
        self._in_standoff = 0  # steps for which the funnel's commands may keep the craft there
        self._site_state = "open" if self._site_state == "open" else "closed"
        self._flying, self._idle_periods, self._retreat = False, 0, None

    def reconfigure(self, config: FilterConfig) -> None:
        """Change the settings from the next step on, and keep the certificate.

        While one is held, the allowances for error only grow.

        Raises:
            ConfigError: if they are wrong, or would cost the certificate. Nothing changes.
        """
        old, held = self._config, self._memory.held.way != NONE
        new = copy.copy(self)
        changed = [key for key, value in vars(old).items() if getattr(config, key, None) != value]
        for name in ("period", "command_delay"):
            # The commands under way were sent on the old timeline.
            if self._flying and name in changed:
                raise ConfigError(name, getattr(config, name, None), "it cannot change in flight")
        new._configure(config, self._bounds if held else None)
        if changed and held and not stages.recertify(new._core, new._terrain, self._core):
            raise ConfigError(
                changed[0],
                getattr(config, changed[0]),
                f"the craft, {self._memory.ground.clearance:.4g} m from the surface, would lose "
                "its certificate. Slow down or move away first",
            )
        vars(self).update(vars(new))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind(self._core, self._sent, self._attitude)
        self._retreat = copy.copy(self._retreat)

    def _bind(self, core: Sequence[Core], sent: Array, attitude: Array) -> None:
        """Take copies of all that a step changes."""
        self._core, self._sent, self._attitude = duplicate(Core, core), sent.copy(), attitude.copy()
        # Looking a field up costs Python a microsecond or more, so the busy ones are kept.
        self._memory = self._core[0].memory
        self._qp = qp = self._memory.qp
        self._command, self._nominal, self._rows = qp.command, qp.nominal, qp.rows
        self._inputs = np.zeros(13)
        self._given_attitude = self._inputs[9:]

    def _configure(self, config: FilterConfig, last: Bounds | None) -> None:
        check_config(self._shape, config)
        self._config = config
        tree, gravity = self._tree, grid_of(self._shape) if config.gm > 0 else NO_GRAVITY
        self._terrain = tree.discs, tree.corners, gravity.ticks, gravity.values
        self._twin: Twin = twin_of(
            config, self._shape.radius, gravity, self._twin if last else None
        )
        try:
            self._bounds: Bounds = draw_up(self.twin, self._shape.radius, gravity, last)
        except ConfigError as refusal:
            raise self._twin.real_refusal(refusal) from None
        self._budget = self._twin.real_budget(self._bounds.budget)
        self._world = world_of(self._shape, self.twin)
        self._solver = Solver(config.solver, config.box)
        packed = constants(self._shape, self.twin, self._bounds)
        fill(self._core[0].constants, dataclasses.replace(packed, horizon=self._budget._horizon))

        self._craft = Craft(self._shape, self._twin, self._bounds)
        old, self._landing = self._landing, None
        if old and self._site_state != "closed":
            self._landing = refitted(self._craft, old)
            fill(self._core[0].site, self._landing.packed)

        lag = config.max_state_age + config.command_delay
        sent = np.zeros((math.ceil(lag / config.period) + _SPARE_HISTORY, 3))
        recent = self._memory.sent - 1 - np.arange(min(len(sent), len(self._sent)))
        sent[recent % len(sent)] = self._sent[recent % len(self._sent)]
        self._sent = sent

    def _warm_up(self) -> None:
        """Compile or load every stage now, so that no step has to."""
        self.reset()
        self.step([0.0, 0.0, 2 * self._shape.radius], np.zeros(3), np.zeros(3))
        self.brake()
        stages.fall_back(self._core, self._terrain, False)
        stages.recover(self._core, self._terrain, False)
        stages.recertify(self._core, self._terrain, self._core)
        stages.enter_funnel(self._core, False)
        stages.aim_to_climb(self._core)
        stages.descend(self._core, self._terrain, False)
        stages.settle(self._core, False, False)
        stages.place_in_funnel(self._core)
        nearest_ground(self._shape, np.zeros(3))
        self._solver.solve(self._nominal, self._rows[:0])
        warm_up(self._world, self.twin)
        self.reset()

    def _observe(self, lag: float) -> bool:
        if not stages.observe(self._core, self._terrain, self._sent, self._inputs, lag):
            return False
        self._attitude[...] = self._given_attitude
        self._flying, self._idle_periods, self._retreat = True, 0, None
        return True

    def _carry_in(self, *parts: ArrayLike) -> None:
        np.concatenate(parts, out=self._inputs)
        if not self._observe(0.0):
            raise StateError("position", parts[0], "dead reckoning has run away")

    def _observe_dead_reckoning(self) -> None:
        if not self._flying:
            raise SafetyFilterError("there is no state to reckon from: call step first")
        now = self._memory.now
        self._inputs[:] = np.r_[now.position, now.velocity, np.zeros(3), self._attitude]
        if not self._observe((1 + self._idle_periods) * self._config.period):
            raise StateError("position", now.position, "dead reckoning has run away")

    def _answer(self, doubt: str = "", mode: Mode | None = None) -> FilterResult:
        """Decide on the observed state. A ``doubt`` is a reason not to certify the answer."""
        core, terrain = self._core, self._terrain
        outcome, fault = (stages.GO_ON, "") if self._site_state == "closed" else self._land()
        if outcome == stages.GO_ON:
            outcome = stages.decide(core, terrain, False)
        if outcome == stages.SOLVE:
            outcome, fault = self._solve(stages.decide)
        if outcome == stages.FALL_BACK:
            outcome = stages.fall_back(core, terrain, not fault)
        if outcome == stages.UNCERTIFIED:
            if self._in_standoff:  # a touch has cost the certificate
                stages.aim_to_climb(core)
            if stages.recover(core, terrain, False) == stages.SOLVE:
                fault = self._solve(stages.recover)[1]
            inside = self._memory.ground.inside
            mode = Mode.INSIDE if inside else Mode.RECOVERY
            doubt = doubt or ("inside the body" if inside else "too close or too fast to certify")
        if self._site_state != "closed":
            self._follow_site()
        if doubt:
            self._memory.held.way = NONE
        clearance, barrier, stop, plates, count, spent, dropped = stages.finish(
            core, self._sent, self._tree.plates
        )
        if spent:
            fault = f"max_work = {self._config.max_work} ran out: the figures may be too low"
        if dropped:
            fault = f"{fault}; {DROPPED}" if fault else DROPPED
        return FilterResult(
            self._command.copy(),
            mode or _MODES[outcome],
            clearance,
            barrier,
            not doubt,
            plates[:count],
            stop,
            f"{doubt}; {fault}" if doubt and fault else doubt or fault,
        )

    def _land(self) -> tuple[int, str]:
        core, leaving, fault = self._core, self._site_state == "leaving", ""
        if not stages.enter_funnel(core, leaving):
            return stages.GO_ON, ""
        if stages.descend(core, self._terrain, False) == stages.SOLVE:
            fault = self._solve(stages.descend)[1]
        return stages.settle(core, leaving, not fault), fault

    def _follow_site(self) -> None:
        """The standoff is whole again only once the funnel's last command has run out."""
        config, way = self._config, self._memory.held.way
        if way == LAND:
            lag = config.command_delay + config.max_jitter
            self._in_standoff = 1 + math.ceil(lag / config.period)
        elif self._in_standoff and (way != NONE or self._memory.ground.clearance > config.standoff):
            self._in_standoff -= 1
        if self._site_state == "leaving":
            self.close_site()

    def _needs_funnel(self) -> bool:
        return bool(self._in_standoff or (self._memory.held.way == NONE and self.in_funnel))

    def _solve(self, stage: Callable[[Sequence[Core], Arrays, bool], int]) -> tuple[int, str]:
        """Solve for the rows so far and resume ``stage``, until it needs no more."""
        core, terrain = self._core, self._terrain
        gave_up = stages.UNCERTIFIED if stage is stages.recover else stages.FALL_BACK
        for _ in range(_MOST_SOLVES):
            nominal, rows = self._nominal, self._rows[: self._qp.count]
            command = self._solver.solve(nominal, rows)
            if command is None:
                command = self._solver.solve(nominal, rows, elastic=True)
                if command is None:
                    return gave_up, f"the solver {self._config.solver} gave no valid answer"
                self._command[:] = command
                break
            self._command[:] = command
            outcome = stage(core, terrain, True)
            if outcome != stages.SOLVE:
                return outcome, ""
        return gave_up, ""
