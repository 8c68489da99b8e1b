"""``SafetyFilter``: checks the inputs, runs the compiled stages, and calls the solver between."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbf_safety_filter.body.gravity_grid import NO_GRAVITY, grid_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.body.tree import tree_of
from cbf_safety_filter.errors import ConfigError, SafetyFilterError, StateError
from cbf_safety_filter.safety import step as stages
from cbf_safety_filter.safety.budget import Bounds, Budget, draw_up
from cbf_safety_filter.safety.certificates.brake import NONE
from cbf_safety_filter.safety.config import FilterConfig
from cbf_safety_filter.safety.memory import MEMORY, set_constants
from cbf_safety_filter.safety.qp import Solver
from cbf_safety_filter.safety.refusals import LEVEL, check_config, refuse_inputs
from cbf_safety_filter.safety.result import FilterResult, Mode

_MODES = (Mode.PASS, Mode.SATURATED, Mode.FILTERED, Mode.BRAKING, Mode.RECOVERY)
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
        self._bind(np.zeros(1, MEMORY), np.zeros((1, 3)), LEVEL)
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
        return self._bounds.budget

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
            state_age: how long ago the state was true, s.

        Raises:
            StateError: if an input is not finite or has the wrong shape. Nothing is remembered.
        """
        config = self._config
        try:
            parts = (position, velocity, nominal, LEVEL if attitude is None else attitude)
            np.concatenate(parts, out=self._inputs)  # type: ignore[arg-type]
            good = len(position) == len(velocity) == len(nominal) == 3  # type: ignore[arg-type]
            good = good and 0.0 <= state_age < stages.LARGEST_STATE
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
        stages.aim_to_brake(self._memory)
        return self._answer("no state: braking on dead reckoning", Mode.BRAKING)

    def idle(self) -> None:
        """Note that zero thrust was sent this period, without asking the filter."""
        self._sent[self._memory["sent"][0] % len(self._sent)] = 0.0
        self._memory["sent"] += 1
        self._memory["held"] = NONE
        self._idle_periods += 1

    def reset(self) -> None:
        """Forget the commands and the certificate, for a new flight."""
        self._sent[:] = 0.0
        self._memory["held"], self._memory["limiting_count"] = NONE, 0
        self._flying, self._idle_periods = False, 0

    def reconfigure(self, config: FilterConfig) -> None:
        """Change the settings from the next step on, and keep the certificate.

        While one is held, the allowances for error only grow.

        Raises:
            ConfigError: if they are wrong, or would cost the certificate. Nothing changes.
        """
        old, held = self._config, self._memory["held"][0] != NONE
        new = copy.copy(self)
        changed = [key for key, value in vars(old).items() if getattr(config, key, None) != value]
        for name in ("period", "command_delay"):
            # The commands under way were sent on the old timeline.
            if self._flying and name in changed:
                raise ConfigError(name, getattr(config, name, None), "it cannot change in flight")
        new._configure(config, self._bounds if held else None)
        no_weaker = config.standoff <= old.standoff and (
            new._bounds.sphere_braking >= self._bounds.sphere_braking
        )
        tree = self._tree
        if (
            changed
            and held
            and not stages.recertify(new._memory, tree.discs, tree.corners, no_weaker)
        ):
            raise ConfigError(
                changed[0],
                getattr(config, changed[0]),
                f"the craft, {self._memory['clearance'][0]:.4g} m from the surface, would lose its "
                "certificate. Slow down or move away first",
            )
        vars(self).update(vars(new))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind(self._memory, self._sent, self._attitude)

    def _bind(self, memory: Any, sent: Array, attitude: Array) -> None:
        """Take copies of all that a step changes."""
        self._memory, self._sent, self._attitude = memory.copy(), sent.copy(), attitude.copy()
        self._command, self._nominal, self._rows = (
            self._memory[name][0] for name in ("command", "nominal", "rows")
        )
        self._inputs = np.zeros(13)

    def _configure(self, config: FilterConfig, last: Bounds | None) -> None:
        check_config(self._shape, config)
        self._config = config
        self._gravity = grid_of(self._shape) if config.gm > 0 else NO_GRAVITY
        self._bounds: Bounds = draw_up(config, self._shape.radius, self._gravity, last)
        self._solver = Solver(config.solver, config.box)
        set_constants(self._memory, self._shape, config, self._bounds)

        lag = config.max_state_age + config.command_delay
        sent = np.zeros((math.ceil(lag / config.period) + _SPARE_HISTORY, 3))
        recent = self._memory["sent"][0] - 1 - np.arange(min(len(sent), len(self._sent)))
        sent[recent % len(sent)] = self._sent[recent % len(self._sent)]
        self._sent = sent

    def _warm_up(self) -> None:
        """Compile or load every stage now, so that no step has to."""
        self.reset()
        self.step([0.0, 0.0, 2 * self._shape.radius], np.zeros(3), np.zeros(3))
        self.brake()
        stages.fall_back(self._memory, self._tree.discs, self._tree.corners, False)
        stages.recover(self._memory, self._tree.discs, self._tree.corners, False)
        stages.recertify(self._memory, self._tree.discs, self._tree.corners, False)
        self._solver.solve(self._nominal, self._rows[:0])
        self.reset()

    def _observe(self, lag: float) -> bool:
        tree, gravity, inputs = self._tree, self._gravity, self._inputs
        if not stages.observe(
            self._memory,
            tree.discs,
            tree.corners,
            gravity.ticks,
            gravity.values,
            self._sent,
            inputs,
            lag,
        ):
            return False
        self._attitude[:] = inputs[9:]
        self._flying, self._idle_periods = True, 0
        return True

    def _observe_dead_reckoning(self) -> None:
        if not self._flying:
            raise SafetyFilterError("there is no state to reckon from: call step first")
        m = self._memory[0]
        self._inputs[:] = np.r_[m["position"], m["velocity"], np.zeros(3), self._attitude]
        if not self._observe((1 + self._idle_periods) * self._config.period):
            raise StateError("position", m["position"], "dead reckoning has run away")

    def _answer(self, doubt: str = "", mode: Mode | None = None) -> FilterResult:
        """Decide on the observed state. A ``doubt`` is a reason not to certify the answer."""
        memory, tree = self._memory, self._tree
        outcome, fault = stages.decide(memory, tree.discs, tree.corners, False), ""
        if outcome == stages.SOLVE:
            outcome, fault = self._solve(stages.decide)
        if outcome == stages.FALL_BACK:
            outcome = stages.fall_back(memory, tree.discs, tree.corners, not fault)
        if outcome == stages.UNCERTIFIED:
            if stages.recover(memory, tree.discs, tree.corners, False) == stages.SOLVE:
                fault = self._solve(stages.recover)[1]
            inside = memory["inside"][0]
            mode = Mode.INSIDE if inside else Mode.RECOVERY
            doubt = doubt or ("inside the body" if inside else "too close or too fast to certify")
        if doubt:
            memory["held"] = NONE
        clearance, barrier, stop, plates, count, spent = stages.finish(
            memory, self._sent, tree.plates
        )
        if spent:
            fault = f"max_work = {self._config.max_work} ran out: the figures may be too low"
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

    def _solve(self, stage: Callable[[Any, Array, Array, bool], int]) -> tuple[int, str]:
        """Solve for the rows so far and resume ``stage``, until it needs no more."""
        memory, tree = self._memory, self._tree
        gave_up = stages.FALL_BACK if stage is stages.decide else stages.UNCERTIFIED
        for _ in range(_MOST_SOLVES):
            nominal, rows = self._nominal, self._rows[: memory["row_count"][0]]
            command = self._solver.solve(nominal, rows)
            if command is None:
                command = self._solver.solve(nominal, rows, elastic=True)
                if command is None:
                    return gave_up, f"the solver {self._config.solver} gave no valid answer"
                self._command[:] = command
                break
            self._command[:] = command
            outcome = stage(memory, tree.discs, tree.corners, True)
            if outcome != stages.SOLVE:
                return outcome, ""
        return gave_up, ""
