"""New settings in flight.

Commands that were sent under the old ones are still under way. So the flight first goes on under
a *bridge*: a model with the new settings, but no allowance less than before. Once those commands
have run out, it takes the new settings' own model, at the first step that this certifies.
"""

import contextlib
import copy
import dataclasses
import math
from typing import Any

import numpy as np

from cbf_safety_filter.body.gravity_grid import NO_GRAVITY
from cbf_safety_filter.body.moon import moon_of
from cbf_safety_filter.body.room import body_of
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety import step
from cbf_safety_filter.safety.allowances import what_no_model_knows
from cbf_safety_filter.safety.backup.certificate import NONE
from cbf_safety_filter.safety.backup.under_way import POLICY
from cbf_safety_filter.safety.config import ERROR_BOUNDS, FilterConfig
from cbf_safety_filter.safety.data import Data, Pending
from cbf_safety_filter.safety.fuel import account
from cbf_safety_filter.safety.landing import state as site
from cbf_safety_filter.safety.model import Model
from cbf_safety_filter.safety.moon import choice
from cbf_safety_filter.safety.refusals import check_config
from cbf_safety_filter.safety.result import FilterResult
from cbf_safety_filter.safety.retreat.reckoning import as_vector
from cbf_safety_filter.safety.thrust_set import ThrustSet, holds, nearest, thrust_set_of

_LOST = "the certificate was lost with the thrust, and commands from before are still under way"
_PLANAR = "a planar craft stays planar, and no other becomes so: make a new filter"
UNLIKE = "the craft has lost thrust that other craft count on"
_UNDER_WAY = "commands that were sent under other settings are still under way"
_TURNED = "the body's frame has changed, and commands from before are still under way"
_TOO_OLD = "the state is older than the commands that the filter can account for"


def changed(
    old: Model, data: Data, shape: Shape, config: FilterConfig, fact: bool, heavier: float = 1.0
) -> tuple[Model, Data]:
    """The model and the data to fly on with. Those that are given stay as they are.

    A loss of thrust is refused like any other change only if it is not a ``fact``. ``heavier`` is
    the new mass over the old, which the fuel count follows.
    """
    check_config(shape, config)
    data = account.reweighed(data, heavier)
    if config.delta_v != old.config.delta_v:
        old, data = account.gauged(old, data, config.delta_v)
    names = [key for key, was in vars(old.config).items() if getattr(config, key) != was]
    for name in {"period", "command_delay"}.intersection(names if data.flying else ()):
        raise ConfigError(name, getattr(config, name), "it cannot change in flight")
    moved = _has_moved(old, shape)
    if body_of(shape) is not body_of(old.shape) and site.funnel_of(data):
        raise ConfigError("shape", shape.name, "close the landing site, and leave it, first")
    if not names and shape is old.shape:
        return old, data
    weaker = fact and not holds(thrust_set_of(config), old.thrust)
    if config.delta_v is not None and data.others.count:
        raise ConfigError("delta_v", config.delta_v, "no reserve is kept with others")
    if config.planar != old.config.planar:
        raise ConfigError("max_acceleration", config.max_acceleration, _PLANAR)
    if config.max_speed and site.funnel_of(data):
        raise ConfigError("max_speed", config.max_speed, "close the landing site, and leave it")
    if data.others.count and not weaker:
        raise ConfigError(
            *_blamed(old, names, config, shape),
            "other craft count on it, so it cannot change in flight",
        )
    try:
        target = Model(shape, config)
    except ConfigError as refusal:
        if not weaker:
            raise
        return _afresh(_without_guarantee(shape, config), data, math.inf, str(refusal))
    if data.others.count:
        return _afresh(target, data, math.inf, UNLIKE)

    held = data.memory.held.policy != NONE or account.has_route(data)
    until = max(_run_out(data, old.config), _run_out(data, config))
    if not (held or data.flying):
        return target, _moved(old, target, data, floor=False)
    if "spin_rate" in names or moved:
        return _afresh(target, data, until, _TURNED)
    if not (data.pending and data.pending.doubt):
        try:
            return _bridged(old, data, target, until, names, weaker or heavier > 1)
        except ConfigError:
            if not weaker and (held or site.in_funnel(data)):
                raise
    return _afresh(target, data, until, _LOST if held else _UNDER_WAY)


def turned(model: Model, data: Data) -> tuple[Model, Data]:
    """For a body-fixed frame that is now taken to lie otherwise. The certificate was in the old."""
    if not data.flying or (data.pending and data.pending.until == math.inf):
        return model, data
    target = data.pending.target if data.pending else model
    return _afresh(target, data, _run_out(data, model.config), _TURNED)


def settle(
    model: Model, data: Data, inputs: step.Inputs, lag: float, basis: int, doubt: str
) -> tuple[Model, Data, FilterResult]:
    """A step, while a change is pending. Also returns the model and data to fly on with."""
    assert data.pending is not None
    (target, since, until, unsure), clock = data.pending, data.memory.now.clock
    if clock < until:
        if lag > (clock - data.known_from + 1e-9) * model.config.period:
            unsure = unsure or _TOO_OLD
        basis, doubt = (step.LATE, doubt or unsure) if unsure else (basis, doubt)
    elif unsure:
        data.pending, data.known_from = None, since
    elif not account.is_flown(data):  # a departure stays with the tube that it was laid in
        with contextlib.suppress(ConfigError):  # an open site may need the bridge's tube
            trial = _moved(model, target, data, floor=False)
            trial.known_from = since
            step.drop(trial)
            result = choice.step(target, trial, inputs, lag, basis, doubt)
            if result.certified or data.memory.held.policy == NONE:
                return target, trial, result
    return model, data, choice.step(model, data, inputs, lag, basis, doubt)


def complete(model: Model, data: Data) -> tuple[Model, Data]:
    """For a flight with no command under way."""
    if data.pending is not None and data.pending.until < math.inf:
        data.pending = data.pending._replace(since=-math.inf, until=0.0, doubt="")
        with contextlib.suppress(ConfigError):
            return data.pending.target, _moved(model, data.pending.target, data, floor=False)
    return model, data


def _has_moved(old: Model, shape: Shape) -> bool:
    """Whether the moon is now taken to be elsewhere, so that its frame is another one."""
    was, moon = old.moon, moon_of(shape)
    if (was is None) != (moon is None):
        raise ConfigError("moon", moon, "a moon cannot be added in flight: make a new filter")
    if was is None or moon is None:
        return False
    for name in ("shape", "gm", "orbit_radius"):
        if getattr(moon, name) != getattr(was, name):
            raise ConfigError(f"moon_{name}", getattr(moon, name), "it cannot change in flight")
    return (moon.phase, moon.orbit_period) != (was.phase, was.orbit_period)


def _blamed(old: Model, names: list[str], config: FilterConfig, shape: Shape) -> tuple[str, object]:
    """The first setting that changed, or else the shape or the moon's error; and its value."""
    if names:
        return names[0], getattr(config, names[0])
    if (moon := moon_of(shape)) and body_of(shape) is body_of(old.shape):
        return "moon_position_error", moon.position_error
    return "shape", shape.name


def _run_out(data: Data, config: FilterConfig) -> int:
    """How many commands will have been sent when no step uses one from before now."""
    lag = config.max_state_age + config.max_jitter + config.command_delay
    return data.memory.now.clock + math.ceil(lag / config.period) + 1


def _bridged(
    old: Model, data: Data, target: Model, until: float, names: list[str], forced: bool
) -> tuple[Model, Data]:
    """A ``forced`` change is taken even if the tank then covers no departure."""
    shape, config = target.shape, target.config
    waiting = math.ceil((config.command_delay + config.max_jitter) / config.period)
    unfired = _beyond(target.thrust, data, waiting + 1)
    name, value = _blamed(old, names, config, shape)
    bridge = Model(shape, config, old, unfired)
    for each, new, was in zip(bridge.frames, target.frames, old.frames, strict=False):
        if each.budget.keep_out and not new.budget.keep_out + was.budget.keep_out:
            raise ConfigError(name, value, each.budget.shortfall)
    data = _moved(old, bridge, data, floor=True)
    grown = any(getattr(config, key) > getattr(old.config, key) for key in ERROR_BOUNDS)
    grown = grown or bridge.twin.config.standoff > old.twin.config.standoff  # as by larger pulses
    harder = grown or unfired or {"standoff", "gm"}.intersection(names)
    new_scene = _is_new_scene(old, bridge)
    recent = waiting + 1 if harder or new_scene else 0
    backed = data.memory.held.policy != NONE
    if (backed and not _recertified(old, bridge, data, recent, new_scene)) or (
        (backed or account.has_route(data))
        and not _other_frame_bears(old, bridge, data, recent, new_scene)
    ):
        raise ConfigError(
            name,
            value,
            f"the craft, {data.memory.now.clearance:.4g} m from the surface, would lose its "
            "certificate. Slow down or move away first",
        )
    if not (account.reroute(bridge, data, recent, account.surcharge(old, bridge, data)) or forced):
        raise ConfigError(name, value, "the tank would no longer cover a departure from here")
    # The next change checks the commands that are then waiting, so their estimates must be new too.
    data.pending = Pending(target, data.memory.now.clock, until + waiting, "")
    return bridge, data


def _is_new_scene(old: Model, new: Model) -> bool:
    """The moon's error sizes its ring. The mesh itself is built again once a cache has lost it."""
    was, moon = old.bounds.given.moon, new.bounds.given.moon
    return new.shape is not old.shape or (was and was.error) != (moon and moon.error)


def _recertified(old: Model, bridge: Model, data: Data, recent: int, new_scene: bool) -> bool:
    was, new = old.holding(data), bridge.holding(data)
    given = new.constants, data.records, new.scene, data.sent, was.constants
    return step.recertify(*given, recent, new_scene)


def _other_frame_bears(old: Model, bridge: Model, data: Data, recent: int, new_scene: bool) -> bool:
    """With a moon, some of the commands under way may have been certified in the other frame."""
    if bridge.orbit is None:
        return True
    sent, clock = data.other.sent, data.now.clock
    if new_scene:  # which side of its plates they are on is not known
        return all(sent[(clock - 1 - back) % len(sent), POLICY] == NONE for back in range(recent))
    trial, angle = copy.copy(data), bridge.moon_angle(data, clock - 1)
    trial.turn_to(not data.in_orbit)
    trial.angle[0] = -angle if trial.in_orbit else angle
    step.drop(trial)
    return _recertified(old, bridge, trial, recent, False)


def _beyond(thrust: ThrustSet, data: Data, count: int) -> float:
    """By how much the last ``count`` commands ask for more than there now is, m/s²."""
    now, most = data.memory.now, 0.0
    for back in range(1, count + 1):
        command = as_vector(data.sent[(now.clock - back) % len(data.sent), 10:])
        most = max(most, math.dist(command, nearest(thrust, command)))
    return most if most > 1e-9 * thrust.inner else 0.0


def _moved(old: Model, new: Model, data: Data, floor: bool) -> Data:
    """A copy for the new model."""
    data = copy.copy(data)
    site.refit(new, data, floor)
    data.remember(new.history)
    data.pending = None
    if _is_new_scene(old, new):
        data.forget_plates()
    return data


def _afresh(model: Model, data: Data, until: float, doubt: str) -> tuple[Model, Data]:
    """With no certificate, and none to be had until that many commands have been sent."""
    data = copy.copy(data)
    if model.orbit is None and data.in_orbit:
        choice.change_frame(data, data.tank.left if data.tank else 0.0)
    step.drop(data)
    try:
        site.refit(model, data, False)
    except ConfigError:
        site.abandon(data)
    data.remember(model.history)
    data.forget_plates()
    data.pending = Pending(model, data.memory.now.clock, until, doubt)
    return model, data


def _without_guarantee(shape: Shape, config: FilterConfig) -> Model:
    """For a craft that no budget fits. It flies as if it had no errors, or else no weight.

    Its constraints still keep the position's error, and outpush all that the model leaves out.
    """
    exact: dict[str, Any] = dict.fromkeys((*ERROR_BOUNDS, "command_delay"), 0.0)
    exact["standoff"] = config.standoff + 2 * config.position_error
    push = sum(what_no_model_knows(config, NO_GRAVITY).values())
    push += 2 * config.velocity_error / config.period
    try:
        model = Model(shape, dataclasses.replace(config, **exact))
    except ConfigError:
        alone = body_of(shape) if moon_of(shape) else shape
        model = Model(alone, dataclasses.replace(config, **exact, gm=0.0, spin_rate=0.0))  # type: ignore[arg-type]
        push = math.inf if config.gm else push
    model.shape, model.moon, model.config = shape, moon_of(shape), config
    for frame in model.frames:
        np.asarray(frame.constants)["spacing"]["push"] += min(push, model.thrust.inner)
    return model
