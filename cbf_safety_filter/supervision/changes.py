"""Giving the filter the parameters that change in flight."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.interface import Controls, Work
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.settings.assembly import with_moon_of
from cbf_safety_filter.settings.parameters import IN_FLIGHT, Parameters
from cbf_safety_filter.supervision.spread import Bounds


def requested(old: Parameters, values: Mapping[str, Any]) -> Parameters:
    """Raises ``ConfigError`` if these values cannot be taken together in flight."""
    for name in values.keys() - IN_FLIGHT:
        raise ConfigError(name, values[name], f"only {', '.join(IN_FLIGHT)} change in flight")
    new = dataclasses.replace(old, **values)
    new.site()  # checks it
    if new.failed_thrusters and not {*old.failed_thrusters} <= {*new.failed_thrusters}:
        every = sorted(map(int, {*old.failed_thrusters, *new.failed_thrusters}))
        remedy = f"it leaves out a thruster that has failed: give {every}, or [] to clear the list"
        raise ConfigError("failed_thrusters", list(map(int, new.failed_thrusters)), remedy)
    if new.moon_shape and new.spin_epoch != old.spin_epoch and "moon_phase" not in values:
        remedy = "it is the time of moon_phase too: set both through set_parameters_atomically"
        raise ConfigError("spin_epoch", new.spin_epoch, remedy)
    return new


class Changes:
    """Takes each change to the filter.

    Attributes:
        heeded: the parameters that the filter has, which lack a failure that it cannot bear.
        crippled: why failed thrusters leave no protection; empty if they do not.
        waiting: whether the filter has yet to be given the latest failure.
        floors: under the declared error bounds, from the states' own covariance.
    """

    def __init__(self, safety_filter: SafetyFilter, parameters: Parameters) -> None:
        self.filter, self.heeded, self.crippled = safety_filter, parameters, ""
        self.waiting = False
        self.floors: Bounds = {}

    def take_floors(self, declared: Parameters, floors: Bounds) -> Work[bool]:
        """Whether the filter has taken these in place of ``floors``."""
        controls, failed = Controls(self.filter), self.heeded.failed_thrusters
        try:
            wanted = _floored(dataclasses.replace(declared, failed_thrusters=failed), floors)
            yield from controls.prepare(self._config_for(wanted, reading=False))
            self._reconfigure(wanted, reading=False, heard=True)
        except ConfigError:
            return False
        self.floors = floors
        return True

    def take(self, parameters: Parameters, reading: bool, wait: bool = False) -> None:
        """Or raise ``ConfigError``, and change nothing. ``delta_v`` may be a new ``reading``.

        With ``wait``, a new failure is left out, as its thrust set is slow to find.
        """
        failed = self.heeded.failed_thrusters
        lacking = not set(parameters.failed_thrusters) <= set(failed)
        if lacking and wait:
            self._reconfigure(dataclasses.replace(parameters, failed_thrusters=failed), reading)
            self.waiting = True
            return
        try:
            self._reconfigure(parameters, reading)
            self.crippled = ""
        except ConfigError as error:
            if not lacking:
                raise
            # A failure is a fact, so it cannot be refused. The filter does what it can without it.
            self._reconfigure(dataclasses.replace(parameters, failed_thrusters=failed), reading)
            self.crippled = f"too many thrusters have failed: {error.reason}; unprotected"
        self.waiting = False

    def _reconfigure(self, parameters: Parameters, reading: bool, heard: bool = False) -> None:
        was, parameters = self.heeded, parameters if heard else _floored(parameters, self.floors)
        with parameters.own_words("mass" if parameters.mass != was.mass else "max_thrust"):
            config = self._config_for(parameters, reading)
            # A mass that would cost the certificate is more likely a slip than a fact.
            fact = parameters.max_thrust != was.max_thrust
            fact |= parameters.failed_thrusters != was.failed_thrusters
            shape, heavier = with_moon_of(parameters, self.filter.shape), parameters.mass / was.mass
            Controls(self.filter).reconfigure(shape, config, fact, heavier, reading, heard)
        self.heeded = parameters

    def _config_for(self, parameters: Parameters, reading: bool) -> FilterConfig:
        """Only the differences, as the filter's config also holds what a gravity file gave."""
        old, new = vars(self.heeded.filter_config()), vars(parameters.filter_config())
        changes = {k: v for k, v in new.items() if v != old[k] or (reading and k == "delta_v")}
        if parameters.gravity_file and "gm" in changes:
            remedy = "gravity_file was fitted to the old value: restart the node with the new one"
            raise ConfigError("gm", parameters.gm, remedy)
        if "gravity_error" in changes:
            changes["gravity_error"] += self.filter.config.gravity_error - old["gravity_error"]
        return dataclasses.replace(self.filter.config, **changes)


def _floored(parameters: Parameters, floors: Bounds) -> Parameters:
    floors = floors | {"attitude_error": floors.get("thrust_pointing_error", 0.0)}
    wide: dict[str, Any] = {k: v for k, v in floors.items() if v > getattr(parameters, k)}
    return dataclasses.replace(parameters, **wide) if wide else parameters
