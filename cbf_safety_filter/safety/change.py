"""New settings in flight.

Commands that were sent under the old ones are still under way. So the flight first goes on under
a *transition*: a model with the new settings, but no allowance less than before. Once those
commands have run out, it takes the new settings' own model, at the first step that this certifies.
"""

import contextlib
import copy
import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cbf_safety_filter.body.gravity_grid import NO_GRAVITY
from cbf_safety_filter.body.moon import moon_of
from cbf_safety_filter.body.room import body_of
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.body.vectors import as_vector
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety import account, site
from cbf_safety_filter.safety.data import LATE, Data, Pending
from cbf_safety_filter.safety.model.bounds.allowances import what_no_model_knows
from cbf_safety_filter.safety.model.bounds.budget import Floor
from cbf_safety_filter.safety.model.bounds.prices import carried_of, times_of
from cbf_safety_filter.safety.model.bounds.twin import settling
from cbf_safety_filter.safety.model.combinations import check_combination
from cbf_safety_filter.safety.model.config import ERROR_BOUNDS, FilterConfig
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations
from cbf_safety_filter.safety.model.levels import Level
from cbf_safety_filter.safety.model.model import Model, advised
from cbf_safety_filter.safety.model.refusals import check_config, features_of
from cbf_safety_filter.safety.model.thrust_set import ThrustSet, holds, nearest, thrust_set_of
from cbf_safety_filter.safety.pulses import upset
from cbf_safety_filter.safety.result import FilterResult
from cbf_safety_filter.safety.step import recheck
from cbf_safety_filter.safety.stepping import Inputs, drop, take_step

_LOST = "the certificate was lost with the thrust, and commands from before are still under way"
_PLANAR = "a planar craft stays planar, and no other becomes so: make a new filter"
UNLIKE = "the craft has lost thrust that other craft count on"
_UNDER_WAY = "commands that were sent under other settings are still under way"
_TURNED = "the body's frame has changed, and commands from before are still under way"
_SHARED = "the error bounds have changed, and other craft may not have taken them yet"
_TOO_SOON = "a state could then date from before the last strong command. Wait, or move away, first"
_FRAME = "spin_rate", "orbit_rate", "orbit_radius"
_WEIGHTLESS: dict[str, Any] = dict.fromkeys(("gm", *_FRAME), 0.0)
_TOO_OLD = "the state is older than the commands that the filter can account for"


def changed(
    old: Model,
    data: Data,
    shape: Shape,
    config: FilterConfig,
    fact: bool,
    heavier: float = 1.0,
    heard: bool = False,
) -> tuple[Model, Data]:
    """The model and the data to fly on with. Those that are given stay as they are.

    A loss of thrust is refused like any other change only if it is not a ``fact``. ``heavier`` is
    the new mass over the old, which the fuel count follows. Bounds that were ``heard`` from the
    states are taken within a tick, so with no search for levels or remedies. Other craft hear them
    too, and change alike.
    """
    check_config(shape, config)
    data, rescaled = account.reweighed(data, heavier), heavier
    if config.delta_v != old.config.delta_v:
        (old, data), rescaled = account.gauged(old, data, config.delta_v), 1.0
    names = [key for key, was in vars(old.config).items() if getattr(config, key) != was]
    for name in {"period", "command_delay"}.intersection(names if data.flying else ()):
        raise ConfigError(name, getattr(config, name), "it cannot change in flight")
    moved = _has_moved(old, shape)
    if body_of(shape) is not body_of(old.shape) and site.funnel_of(data):
        raise ConfigError("shape", shape.name, "close the landing site, and leave it, first")
    if not names and shape is old.shape:
        return old, data
    weaker = fact and not holds(thrust_set_of(config), old.thrust)
    weaker = weaker or (fact and config.modulate and bool(_failed(config) - _failed(old.config)))
    if data.flying and (config.modulate or old.config.modulate):
        _check_same_valves(old.config, config)
    if config.planar != old.config.planar:
        raise ConfigError("max_acceleration", config.max_acceleration, _PLANAR)
    check_combination(site.features_in_flight(data) | features_of(shape, config))
    if data.others.count and not (weaker or heard):
        raise ConfigError(
            *_blamed(old, names, config, shape),
            "other craft count on it, so it cannot change in flight",
        )
    target = _target(shape, config, tuple(old.levels) * (heard and data.flying), weaker or heard)
    if isinstance(target, ConfigError):
        if not weaker:
            raise copy.copy(target)
        target, hopeless = _without_guarantee(shape, config), str(target)
    else:
        hopeless = UNLIKE if data.others.count and weaker else ""
    dearer = account.surcharge(old, target, data, rescaled)
    if hopeless:
        return _afresh(old, target, account.charged(data, dearer), math.inf, hopeless)

    held = _is_backed(data)
    until: float = max(_run_out(data, old.config), _run_out(data, config))
    if config.modulate:
        until = max(until, data.clock + settling(old.frames[old.top].twin, target.twin))
    if not (held or data.flying):
        return target, _moved(old, target, account.charged(data, dearer), floor=False)
    if data.pending and data.pending.fault and data.pending.until < math.inf:
        until = max(until, data.pending.until)  # the old model knows nothing of the one before
    if data.others.count:  # the certificate kept them apart by the old bounds
        until += math.ceil(target.constants[0].like.patience / config.period)
        return _afresh(old, target, data, until, _SHARED)
    if set(_FRAME).intersection(names) or moved:
        return _afresh(old, target, account.charged(data, dearer), until, _TURNED)
    if not (data.pending and data.pending.fault):
        given, refusals = (old, data, target, until, names, rescaled, weaker or heavier > 1), []
        for new_gains in (False, True):  # the old gains may not suit much larger errors
            try:
                return _through_transition(*given, new_gains)
            except ConfigError as refusal:
                refusals.append(refusal)
        if not weaker and (held or site.in_funnel(data)):
            raise refusals[-1]
    data = account.charged(data, dearer)
    return _afresh(old, target, data, until, _LOST if held else _UNDER_WAY)


def prepare(old: Model, data: Data, shape: Shape, config: FilterConfig) -> Iterator[None]:
    """Build the models for bounds that were heard, and pause after each."""
    if data.flying:
        target = _target(shape, config, tuple(old.levels), True)
        yield
        for new_gains in (
            (False, True) if isinstance(target, Model) and not data.others.count else ()
        ):
            with contextlib.suppress(ConfigError):
                _transition(old, target, (Floor(None, 0.0, new_gains),) * len(old.levels))
                yield
                return
            yield


@functools.lru_cache(maxsize=1)  # so that a change that was rehearsed on a copy is quick
def _target(
    shape: Shape, config: FilterConfig, levels: tuple[Level, ...], quick: bool
) -> Model | ConfigError:
    try:
        return Model(shape, config, levels) if quick else advised(shape, config)
    except ConfigError as refusal:
        return refusal.with_traceback(None)


@functools.lru_cache(maxsize=2)
def _transition(old: Model, target: Model, floors: tuple[Floor, ...]) -> Model:
    return Model(target.shape, target.config, old.levels, old, floors)


def turned(model: Model, data: Data) -> tuple[Model, Data]:
    """For a body-fixed frame that is now taken to lie otherwise. The certificate was in the old."""
    if not data.flying or (data.pending and data.pending.until == math.inf):
        return model, data
    target = data.pending.target if data.pending else model
    return _afresh(model, target, data, _run_out(data, model.config), _TURNED)


def settle(
    model: Model, data: Data, inputs: Inputs, lag: float, source: int, why: str
) -> tuple[Model, Data, FilterResult]:
    """A step, while a change is pending. Also returns the model and data to fly on with."""
    assert data.pending is not None
    (target, since, until, unsure), clock = data.pending, data.clock
    if clock < until:
        if lag > (clock - data.known_from + 1e-9) * model.config.period:
            unsure = unsure or _TOO_OLD
        source, why = (LATE, why or unsure) if unsure else (source, why)
    elif unsure:
        data.pending, data.known_from = None, since
    elif not account.is_departing(data):  # a departure stays with the tube that it was laid in
        with contextlib.suppress(ConfigError):  # an open site may need the transition's tube
            trial = _moved(model, target, data, floor=False)
            trial.known_from = since
            result = take_step(target, trial, inputs, lag, source, why)
            if result.certified or not data.work.held.proved:
                return target, trial, result
    return model, data, take_step(model, data, inputs, lag, source, why)


def complete(model: Model, data: Data) -> tuple[Model, Data]:
    """For a flight with no command under way."""
    if data.pending is not None and data.pending.until < math.inf:
        data.pending = data.pending._replace(since=-math.inf, until=0.0, fault="")
        with contextlib.suppress(ConfigError):
            return data.pending.target, _moved(model, data.pending.target, data, floor=False)
    return model, data


def _check_same_valves(old: FilterConfig, new: FilterConfig) -> None:
    """What each thruster owes is carried on, so the thrusters must stay the same ones."""
    was, now = (
        dataclasses.replace(bound.thrusters, failed=(), max_torque=0.0)
        if isinstance(bound := config.max_acceleration, Accelerations)
        else None
        for config in (old, new)
    )
    if old.modulate != new.modulate:
        raise ConfigError("modulate", new.modulate, "it cannot change in flight")
    if was != now:
        remedy = "with modulate, thrusters may fail in flight, but the layout cannot change"
        raise ConfigError("max_acceleration", new.max_acceleration, remedy)


def _failed(config: FilterConfig) -> set[int]:
    bound = config.max_acceleration
    return set(bound.thrusters.failed) if isinstance(bound, Accelerations) else set()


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
    return data.clock + math.ceil(lag / config.period) + 1


def _through_transition(
    old: Model,
    data: Data,
    target: Model,
    until: float,
    names: list[str],
    heavier: float,
    forced: bool,
    new_gains: bool,
) -> tuple[Model, Data]:
    """A ``forced`` change is taken even if the tank then covers no departure."""
    shape, config = target.shape, target.config
    waiting = math.ceil((config.command_delay + config.max_jitter) / config.period)
    sets = zip(old.levels, old.frames[:: len(old.frames) // len(old.levels)], strict=True)
    again = data.pending is not None and data.clock < data.pending.until
    unfired = [
        _beyond(was.thrust, thrust_set_of(level.of(config)), data, waiting + 1)
        + was.unfired * again
        for level, was in sets
    ]
    if config.modulate:  # the commands under way are on-times, and nothing shares them out again
        unfired = [upset(data.firings, config, data.clock, waiting + 1)] * len(unfired)
    name, value = _blamed(old, names, config, shape)
    transition = _transition(old, target, tuple(Floor(None, u, new_gains) for u in unfired))
    usual = transition.frames[: len(old.frames) // len(old.levels)]
    for each, new, was in zip(usual, target.frames, old.frames, strict=False):
        if each.budget.keep_out and not new.budget.keep_out + was.budget.keep_out:
            raise ConfigError(name, value, each.budget.shortfall)
    holder, data = data.holder, _moved(old, transition, data, floor=True)
    if data.holder != holder:
        raise ConfigError(name, value, _TOO_SOON)
    grown = any(getattr(config, key) > getattr(old.config, key) for key in ERROR_BOUNDS)
    for new, was in zip(transition.frames, old.frames, strict=True):  # as by larger pulses
        grown = grown or new.twin.config.standoff > was.twin.config.standoff
    harder = grown or any(unfired) or {"standoff", "gm"}.intersection(names)
    new_scene = _is_new_scene(old, transition)
    recent = waiting + 1 if harder or new_scene else 0
    tank, departure = data.tank, data.work.departure
    covered = departure.proved and tank.left >= departure.cost and not tank.unsure
    left = tank.left - account.surcharge(old, transition, data, heavier)
    tank.left = max(left, 0.0)
    backed = _is_backed(data)
    lost = backed and not rechecked(old, transition, data, recent, new_scene)
    if lost or (backed and math.isinf(left) and not _is_backed(data)):
        raise ConfigError(
            name,
            value,
            f"the craft, {data.work.now.clearance:.4g} m from the surface, would lose its "
            "certificate. Slow down or move away first",
        )
    still_covered = math.isinf(left) or (departure.proved and left >= departure.cost)
    if covered and not (forced or still_covered):
        remedy = "Move away first, or wait for a good state"
        raise ConfigError(name, value, f"the tank would no longer cover a departure. {remedy}")
    # The next change checks the commands that are then waiting, so their estimates must be new too.
    data.pending = Pending(target, data.clock, until + waiting, "")
    return transition, data


def _is_new_scene(old: Model, new: Model) -> bool:
    """The moon's error sizes its ring. The mesh itself is built again once a cache has lost it."""
    was, moon = old.bounds.assumed.moon, new.bounds.assumed.moon
    return new.shape is not old.shape or (was and was.error) != (moon and moon.error)


def rechecked(old: Model, new: Model, data: Data, recent: int, new_scene: bool) -> bool:
    """See ``step.recheck``."""
    records, angle = (data.flights, data.frames, data.sent), data.moon_angle(new, data.clock - 1)
    return recheck(new.constants, old.constants, new.scenes, *records, angle, recent, new_scene)


def _is_backed(data: Data) -> bool:
    return bool(data.work.held.proved or data.work.departure.proved)


def _beyond(old: ThrustSet, thrust: ThrustSet, data: Data, count: int) -> float:
    """By how much the last ``count`` commands ask for more than there now is, m/s²."""
    most = 0.0
    for back in range(count):
        command = nearest(old, as_vector(data.last_sent(back)[10:]))
        most = max(most, math.dist(command, nearest(thrust, command)))
    return most if most > 1e-9 * thrust.inner else 0.0


def _moved(old: Model, new: Model, data: Data, floor: bool) -> Data:
    """A copy for the new model. Only a transition, which has a ``floor``, keeps the certificate."""
    data = copy.copy(data)
    if not floor:
        drop(data)
    data.reframe(old, new)
    if data.frames[data.holder].admitted_from > data.clock:
        raise ConfigError("max_acceleration", new.config.max_acceleration, _TOO_SOON)
    site.refit(new, data, floor)
    data.remember(new.history)
    data.pending = None
    if _is_new_scene(old, new):
        data.forget_plates()
    return data


def _afresh(old: Model, model: Model, data: Data, until: float, why: str) -> tuple[Model, Data]:
    """With no certificate, and none to be had until that many commands have been sent."""
    data = copy.copy(data)
    drop(data)
    data.reframe(old, model)
    try:
        site.refit(model, data, False)
    except ConfigError:
        site.abandon(data)
    data.remember(model.history)
    data.forget_plates()
    data.pending = Pending(model, data.clock, until, why)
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
        alone = (moon_of(shape) and body_of(shape)) or shape
        model = Model(alone, dataclasses.replace(config, **exact, **_WEIGHTLESS))
        push = math.inf if config.gm or config.orbit_rate else push
    model.shape, model.moon, model.config = shape, moon_of(shape), config
    prices = np.asarray(model.constants)["prices"]  # the count still allows for every error
    prices["hold"], prices["rounding"] = times_of(config, config.max_jitter)
    prices["carried"] = carried_of(config)
    np.asarray(model.constants)["spacing"]["push"] += min(push, model.thrust.inner)
    return model
