"""The tank, as the rest of the filter sees it: a gauge's reading, new settings, and a result."""

import copy
import dataclasses
import math

from cbf_safety_filter.body.vectors import ZERO, Vector
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.backup.departure import CLIMBING, GONE, WAITING, stage_of
from cbf_safety_filter.safety.data import Data
from cbf_safety_filter.safety.figures import DROPPED
from cbf_safety_filter.safety.fuel import reserve
from cbf_safety_filter.safety.fuel.tank import FLOWN, LASTING, SHORT, price_of
from cbf_safety_filter.safety.landing.state import SiteState, is_here
from cbf_safety_filter.safety.model import Model
from cbf_safety_filter.safety.result import FilterResult, Mode
from cbf_safety_filter.safety.retreat.reckoning import as_vector


def most_for(model: Model, size: float) -> float:
    """The most that one command of this size costs, m/s."""
    if model.tariffs is None or size == 0.0:
        return 0.0
    thrust, tariff = model.thrust, model.tariffs[0]
    return float((thrust.idle_fuel + thrust.fuel_factor * size) * tariff.hold + tariff.rounding)


def gauged(model: Model, data: Data, delta_v: float | None) -> tuple[Model, Data]:
    """Copies, with a gauge's reading. The commands that are under way have yet to be paid for."""
    if delta_v is None or data.tank is None:
        remedy = "a tank cannot be added to a filter, or taken from it: start with or without one"
        raise ConfigError("delta_v", delta_v, remedy)
    model = _relabelled(model, delta_v)  # which checks the number
    config, data, clock = model.config, copy.copy(data), data.memory.now.clock
    assert data.tank is not None
    commands = _under_way(model, data)
    thrust = sum(most_for(model, math.hypot(*command)) for command in commands)
    torque = commands.count(ZERO) * _price(model, ZERO)
    data.tank.left = max(delta_v - thrust - torque, 0.0)
    if delta_v < thrust:  # the route, and the next estimates, count on thrust that may not come
        lag = config.max_state_age + config.max_jitter + config.command_delay
        data.tank.route.unsure, data.dry_until = True, clock + math.ceil(lag / config.period) + 1
    if data.pending is not None:
        data.pending = data.pending._replace(target=_relabelled(data.pending.target, delta_v))
    return model, data


def reweighed(data: Data, heavier: float) -> Data:
    """For a mass that is so many times the last. The tank's impulse is what it was."""
    if data.tank is None or heavier == 1.0:
        return data
    data = copy.copy(data)
    assert data.tank is not None
    data.tank.left /= heavier
    data.tank.committed_at /= heavier
    return data


def surcharge(old: Model, bridge: Model, data: Data) -> float:
    """What new settings add to the cost of the commands that are under way, m/s."""
    if data.tank is None:
        return 0.0
    return sum(max(_price(bridge, u) - _price(old, u), 0.0) for u in _under_way(old, data))


def _under_way(model: Model, data: Data) -> list[Vector]:
    """The commands that may not have been fired in full, in the craft's axes."""
    config, clock = model.config, data.memory.now.clock
    count = math.ceil((config.command_delay + config.max_jitter) / config.period) + 1
    rows = (data.sent[(clock - 1 - back) % len(data.sent)] for back in range(count))
    return [as_vector(row[10:]) for row in rows if row.any()]


def _price(model: Model, command: Vector) -> float:
    assert model.tariffs is not None
    return float(price_of(model.constants[0], model.tariffs[0], command))


def _relabelled(model: Model, delta_v: float) -> Model:
    model = copy.copy(model)
    model.config = dataclasses.replace(model.config, delta_v=delta_v)
    return model


def has_route(data: Data) -> bool:
    return data.tank is not None and bool(data.tank.route.live)


def is_flown(data: Data) -> bool:
    """Whether the last command was the route's."""
    return data.tank is not None and has_route(data) and bool(data.tank.verdict >= FLOWN)


def reroute(bridge: Model, data: Data, recent: int, owed: float = 0.0) -> bool:
    """Pay what is ``owed``, and lay the held route again. False if the tank's cover is lost."""
    tank, bridge = data.tank, bridge.holding(data)
    if tank is None or bridge.tariffs is None:
        return True
    covered = tank.left >= tank.route.cost and not tank.route.unsure
    left = tank.left - owed
    tank.left = max(left, 0.0)
    if not tank.route.live or (stage_of(tank.route) == GONE and not recent):
        return True
    has_site = data.site_state is not SiteState.CLOSED and is_here(data)
    given = bridge.constants, bridge.tariffs, data.records, data.tanks, bridge.scene, data.sent
    reserve.reroute(*given, recent, has_site)  # type: ignore[arg-type]
    return not covered or bool(tank.route.live and left >= tank.route.cost)


def uncovered(data: Data, result: FilterResult) -> FilterResult:
    """The ordinary step's result, which passed with no route that the tank covers."""
    tank, fault = data.tank, "no departure was found from here"
    assert tank is not None
    if tank.verdict == SHORT:
        fault = f"the tank's {tank.left:.3g} m/s is under the reserve of {tank.reserve:.3g} m/s"
    return dataclasses.replace(
        result, certified=False, fault="; ".join(filter(None, [result.fault, fault]))
    )


def flown(model: Model, data: Data, measured: bool, doubt: str) -> FilterResult:
    """The result of a step whose command was the route's."""
    tank, now = data.tank, data.memory.now
    assert tank is not None and model.tariffs is not None
    stage, route = tank.verdict - FLOWN, tank.route
    covered = tank.left >= route.cost and not route.unsure
    if stage == GONE:
        hours = (route.burn * model.config.period + LASTING) / 3600
        lasting = "good" if math.isinf(model.tariffs[0].lasting) else f"{hours:.1f} h at least"
        doing = f"the craft has left, with the thrusters off: it stays clear for {lasting}"
        doing = doing if covered else "the craft has left, but may not stay clear"
    elif tank.requested or tank.committed:
        why = "on request" if tank.requested else "as the fuel is down to the reserve"
        doing = f"leaving {why}: at most {route.cost:.3g} m/s to go, and {tank.left:.3g} m/s left"
        doing += "" if covered else ", which may not get clear"
    else:
        doing = "the command would leave no departure that the tank covers"
    untouched = stage == GONE and not (tank.requested or data.nominal.any())
    return FilterResult(
        data.command.copy(),
        Mode.PASS if untouched else Mode.BRAKING,
        float(now.clearance),
        0.0,
        measured and bool(covered),
        (),
        as_vector(data.memory.best.stop if stage == WAITING else now.position),
        "; ".join(filter(None, [doubt, doing, DROPPED * bool(data.memory.dropped)])),
    )


def is_climbing(data: Data) -> bool:
    """Whether the craft has begun to leave for good, so that no landing site should stay open."""
    tank = data.tank
    return tank is not None and bool(tank.committed and tank.verdict >= FLOWN + CLIMBING)
