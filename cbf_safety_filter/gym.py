"""``SafeActions``: the filter between a policy and a Gymnasium environment."""

import copy
import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from cbf_safety_filter.errors import ConfigError, SafetyFilterError, StateError, require
from cbf_safety_filter.safety.batch.batch import FilterBatch, as_new
from cbf_safety_filter.safety.batch.inputs import rows_of
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.firing import rig_of
from cbf_safety_filter.safety.model.config import FilterConfig

require("gymnasium", "gym")
import gymnasium  # noqa: E402
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper  # noqa: E402

__all__ = ["SafeActions"]

State = Callable[[Any], Any]
_STATE = ("position", "velocity")
_WIDTHS: dict[str, tuple[int, ...]] = {"position": (3,), "velocity": (3,), "attitude": (4,)}
_WIDTHS |= {"state_age": (), "time": (), "torque": (3,)}
_TOLD = ("command", "mode", "certified", "clearance", "barrier", "fault")


class SafeActions(gymnasium.Wrapper, gymnasium.utils.RecordConstructorArgs):
    """Gives ``env`` the filter's command in place of each action. It may be a vector environment.

    Each episode has a new craft, with a full tank. ``info["safety"]`` has the result's ``command``,
    ``mode``, ``certified``, ``clearance``, ``barrier`` and ``fault``, and the ``change`` from the
    policy's acceleration. With ``modulate``, ``env`` is given the on-times, in seconds.

    Args:
        env: one of its steps must last one period of the filter.
        safety: the filter, which is copied.
        state: from an observation to (position, velocity), or to a dictionary of the arguments of
            ``SafetyFilter.step``. A vector environment's observations are given all at once.
        scale: the acceleration that an action of 1 stands for, m/s².

    Raises:
        ConfigError: if the environment's actions cannot hold all that the filter may command.
    """

    def __new__(cls, env: Any = None, *given: Any, **named: Any) -> Any:
        if isinstance(env, VectorEnv):
            return SafeVectorActions(env, *given, **named)
        return super().__new__(cls)

    def __init__(
        self, env: gymnasium.Env | VectorEnv, safety: SafetyFilter, state: State, scale: float = 1.0
    ) -> None:
        if not isinstance(env, gymnasium.Env):
            raise ConfigError("env", env, "give an environment of Gymnasium, plain or vector")
        self._new = as_new(safety)
        self._link = _Link(self._new, state, scale, env.action_space)
        gymnasium.utils.RecordConstructorArgs.__init__(
            self, safety=self._new, state=state, scale=scale, _disable_deepcopy=True
        )
        gymnasium.Wrapper.__init__(self, env)
        self.action_space, self.safety = self._link.action_space, copy.copy(self._new)
        self._resets_itself, self._ended = _resets_itself(env), False

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._begin(observation)
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if self._ended:  # the environment takes this step to reset itself, and flies nothing
            answer = self.env.step(np.zeros(self._link.width))
            self._begin(answer[0])
            return answer
        nominal = self._link.nominal(action)
        result = self.safety.step(nominal=nominal, **self._link.state())
        observation, reward, terminated, truncated, info = self.env.step(self._link.action(result))
        self._link.observe(observation)
        self._ended = self._resets_itself and bool(terminated or truncated)
        return observation, reward, terminated, truncated, info | {"safety": _told(result, nominal)}

    def _begin(self, observation: Any) -> None:
        self.safety, self._ended = copy.copy(self._new), False
        self._link.observe(observation)


class SafeVectorActions(VectorWrapper):
    """What ``SafeActions`` makes of a vector environment, in any of its modes of autoreset."""

    def __init__(
        self, env: VectorEnv, safety: SafetyFilter, state: State, scale: float = 1.0
    ) -> None:
        super().__init__(env)
        new, count = as_new(safety), env.num_envs
        self._link = _Link(new, state, scale, env.single_action_space, count)
        self.safety = FilterBatch(new, count)
        self.single_action_space = self._link.action_space
        self.action_space = gymnasium.vector.utils.batch_space(self.single_action_space, count)
        # In older versions of Gymnasium, environments of one class share their metadata.
        mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        self._mode = AutoresetMode(getattr(env.unwrapped, "autoreset_mode", mode))
        self._ended = np.zeros(count, bool)  # those that take the next step to reset themselves
        self._parked = {"position": (0.0, 0.0, 10 * new.model.radius), "attitude": (0, 0, 0, 1)}

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        mask = (options or {}).get("reset_mask")  # before the environment takes it out
        observations, info = self.env.reset(seed=seed, options=options)
        self.safety.reset(mask)
        self._ended[slice(None) if mask is None else mask] = False
        self._link.observe(observations)
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        nominals, state, idle = self._link.nominal(actions), self._link.state(), self._ended
        if idle.any():  # their last observation may be no state at all
            nominals[idle] = 0.0
            for name, values in state.items():
                values[idle] = self._parked.get(name, 0.0)
        rest = (state.get(name, 0.0 if name == "state_age" else None) for name in [*_WIDTHS][2:])
        result = self.safety.step(state["position"], state["velocity"], nominals, *rest)  # type: ignore[arg-type]
        observations, rewards, terminated, truncated, info = self.env.step(
            self._link.action(result)
        )
        self._link.observe(observations)
        ended = np.logical_or(terminated, truncated)
        self.safety.reset(ended if self._mode is AutoresetMode.SAME_STEP else idle)
        self._ended = ended & (self._mode is AutoresetMode.NEXT_STEP)
        told = _told(result, nominals)
        told |= {f"_{name}": ~idle for name in told}
        return (
            observations,
            rewards,
            terminated,
            truncated,
            info | {"safety": told, "_safety": ~idle},
        )


class _Link:
    """Between an environment's observations and actions, and a filter's arguments and results.

    Attributes:
        action_space: the policy's, for one craft.
        width: of the environment's own action.
    """

    def __init__(
        self, safety: SafetyFilter, state: State, scale: float, space: Any, *count: int
    ) -> None:
        if not callable(state):
            raise ConfigError("state", state, "give a function of the observation")
        if isinstance(scale, bool) or not (isinstance(scale, Real) and 0 < scale < math.inf):
            raise ConfigError("scale", scale, "give the m/s² that an action of 1 stands for")
        self._config: FilterConfig = safety.config
        self._scale: float = float(scale)
        self._count: tuple[int, ...] = count  # of a vector, or else empty
        self._read: State = state
        self._state: Any = None
        low, high = (limits / scale for limits in self._config.axis_limits)
        self.action_space: Any = space
        needed = "the filter's thrust, which is scale times the action"
        if self._config.modulate:
            self.action_space = gymnasium.spaces.Box(low, high, dtype=np.float64)
            reverse = rig_of(safety.model).bounds[:, 1] * (
                safety.model.frames[0].layout is not None
            )
            high = np.full(len(reverse), self._config.period)
            low, needed = np.where(reverse > 0, -high, 0.0), "each thruster's on-time, in s"
        self.width: int = len(high)
        near = 1 - 1e-6  # a bound may have been rounded to single precision
        fits = isinstance(space, gymnasium.spaces.Box) and space.shape == high.shape
        if not (
            fits
            and space.dtype.kind == "f"
            and (space.low <= near * low).all()
            and (space.high >= near * high).all()
        ):
            remedy = f"it must be a Box of floats that holds {low} to {high}: {needed}"
            raise ConfigError("action_space", space, remedy)

    def observe(self, observation: Any) -> None:
        """A copy is kept, as the caller and the environment may both write to theirs."""
        self._state = copy.deepcopy(self._read(observation))

    def state(self) -> dict[str, Any]:
        if self._state is None:
            raise SafetyFilterError("there is no state to filter with: call reset first")
        given = named = self._state
        if isinstance(given, tuple | list) and len(given) == 2:
            named = {"position": given[0], "velocity": given[1]}
        if not (isinstance(named, Mapping) and {*_STATE} <= {*named} <= {*_WIDTHS}):
            remedy = f"return (position, velocity), or a dictionary of {', '.join(_WIDTHS)}"
            raise StateError("state", given, remedy)
        for name in _STATE:
            self._check_rounding(name, named[name])
        if not self._count:
            return dict(named)
        return {
            name: rows_of(name, value, *self._count, *_WIDTHS[name], shared=name not in _STATE)
            for name, value in named.items()
            if value is not None
        }

    def nominal(self, action: Any) -> Any:
        if self._count:
            return rows_of("actions", action, *self._count, 3, shared=False) * self._scale
        try:
            return np.multiply(action, self._scale, dtype=np.float64)
        except (TypeError, ValueError):
            raise StateError("action", action, "give three finite numbers") from None

    def action(self, result: Any) -> Any:
        """In double precision, whatever the space says: rounded, it is not what was checked."""
        return result.on_times.copy() if self._config.modulate else result.command / self._scale

    def _check_rounding(self, name: str, value: Any) -> None:
        if isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.itemsize < 8:
            largest = np.abs(value, where=np.isfinite(value), out=np.zeros_like(value)).max()
            rounding = float(largest) * float(np.finfo(value.dtype).eps)  # over three axes
            if rounding > getattr(self._config, f"{name}_error"):
                remedy = f"{value.dtype} rounds it by up to {rounding:.1g}: give float64, or "
                raise StateError(name, value, f"{remedy}declare a {name}_error that covers that")


def _told(result: Any, nominal: Any) -> dict[str, Any]:
    return {name: getattr(result, name) for name in _TOLD} | {"change": result.command - nominal}


def _resets_itself(env: Any) -> bool:
    while isinstance(env, gymnasium.Wrapper) and not isinstance(env, gymnasium.wrappers.Autoreset):
        env = env.env
    return isinstance(env, gymnasium.wrappers.Autoreset)
