"""The count of the fuel between steps: a gauge's reading, a new mass, and new prices."""

import copy
import dataclasses
import math

from cbf_safety_filter.body.vectors import ZERO, Vector, as_vector
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.certificate.flying import price_of
from cbf_safety_filter.safety.data import FLOWN, Data
from cbf_safety_filter.safety.model.bounds.prices import all_thrusters
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.safety.pulses import burn, owed


def price(model: Model, command: Vector) -> float:
    """The most that this command costs, m/s."""
    return float(price_of(model.constants[model.frames.index(model.level_for(command))], command))


def price_of_rate(model: Model, rate: float) -> float:
    """The same for thrusters that together give this acceleration."""
    prices = model.constants[model.top].prices
    return float(rate * prices.hold + prices.thrusters * prices.rounding) if rate else 0.0


def price_of_size(model: Model, size: float) -> float:
    """The same for a command of this size, at any attitude."""
    thrust = model.constants[model.top].thrust
    return price_of_rate(model, size and thrust.idle_fuel + thrust.fuel_factor * size)


def is_departing(data: Data) -> bool:
    """Whether the last command was the held departure's."""
    return bool(data.tank.verdict == FLOWN and data.work.departure.proved)


def gauged(model: Model, data: Data, delta_v: float | None) -> tuple[Model, Data]:
    """Copies, with a gauge's reading. The commands that are under way have yet to be paid for."""
    if delta_v is None or model.config.delta_v is None:
        remedy = "a tank cannot be added to a filter, or taken from it: start with or without one"
        raise ConfigError("delta_v", delta_v, remedy)
    model = _relabelled(model, delta_v)  # which checks the number
    config, data = model.config, copy.copy(data)
    commands = _under_way(model, data)
    thrust = sum(price_of_size(model, math.hypot(*command)) for command in commands)
    torque = commands.count(ZERO) * price(model, ZERO)
    data.tank.left = max(delta_v - thrust - torque - model.constants[0].prices.carried, 0.0)
    if delta_v < thrust:  # the departure, and the next estimates, count on thrust that may not come
        lag = config.max_state_age + config.max_jitter + config.command_delay
        data.tank.unsure = True
        data.flight.dry_until = data.clock + math.ceil(lag / config.period) + 1
    if data.pending is not None:
        data.pending = data.pending._replace(target=_relabelled(data.pending.target, delta_v))
    return model, data


def reweighed(data: Data, heavier: float) -> Data:
    """For a mass that is so many times the last. The tank's impulse is what it was."""
    if heavier != 1.0:
        data = copy.copy(data)
        data.tank.left /= heavier
        data.tank.committed_at /= heavier
    return data


def surcharge(old: Model, new: Model, data: Data, heavier: float) -> float:
    """What new settings add to the cost of the commands that are under way, m/s.

    With ``modulate``, the count must also keep back what the pulses may yet run ahead by.
    """
    if data.tank.left == math.inf:
        return 0.0
    more = sum(max(price(new, u) - price(old, u), 0.0) for u in _under_way(old, data))
    return more + max(_kept_back(new.config, data) - _kept_back(old.config, data) / heavier, 0.0)


def charged(data: Data, amount: float) -> Data:
    """A copy, with so much less in the count."""
    data = copy.copy(data)
    data.tank.left = max(data.tank.left - amount, 0.0)
    return data


def overfired(model: Model, data: Data) -> float:
    """What the filter's own pulses have burnt beyond their commands, m/s."""
    config = model.config
    return (1 + config.thrust_scale_error) * max(-owed(data.firings, config, data.clock), 0.0)


def waiting(config: FilterConfig) -> int:
    """How many commands may not have been fired in full."""
    return math.ceil((config.command_delay + config.max_jitter) / config.period) + 1


def _kept_back(config: FilterConfig, data: Data) -> float:
    """What the tank must hold beyond the count, for the filter's own pulses, m/s."""
    if not config.modulate:
        return 0.0
    firings, clock = data.firings, data.clock
    ahead = all_thrusters(config) * config.min_pulse + owed(firings, config, clock)
    return (1 + config.thrust_scale_error) * (ahead + burn(firings, config, clock, waiting(config)))


def _under_way(model: Model, data: Data) -> list[Vector]:
    """The commands that may not have been fired in full, in the craft's axes."""
    count = waiting(model.config)
    return [as_vector(row[10:]) for row in map(data.last_sent, range(count)) if row.any()]


def _relabelled(model: Model, delta_v: float) -> Model:
    model = copy.copy(model)
    model.config = dataclasses.replace(model.config, delta_v=delta_v)
    return model
