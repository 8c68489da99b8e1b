"""The settings that would have covered a recorded flight, from what the node's estimator found."""

import math
from collections.abc import Mapping

from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.output import Output

_CAUSES = ("gain", "command_delay", "min_pulse")
_GAIN_ERROR = 0.01  # by which a measured gain is taken to be off, at least


class Bounds:
    """Show it each tick of a replay, with the supervisor's advice."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._most: dict[str, float] = {}
        self._seen: dict[str, list[float]] = {}
        self._oldest, self._age = 0.0, 0.0

    def add(self, output: Output, advice: Mapping[str, float]) -> None:
        if output.state_age < self._age:  # only a silence that ended says how states come
            self._oldest = max(self._oldest, self._age)
        self._age = output.state_age
        for name, value in advice.items():
            if name == "gain":  # of the launch's mass, whatever was set since
                value *= self._parameters.mass / output.parameters.mass
            if name not in _CAUSES:
                self._most[name] = max(value, self._most.get(name, 0.0))
            elif name in self._seen:
                self._seen[name].append(value)
            else:  # until it was found, it passed for noise
                self._most, self._seen[name] = {}, [value]

    def settings(self) -> dict[str, tuple[float, str]]:
        """Those that differ from the flight's, each with a remark."""
        p, found = self._parameters, {}
        for name, value in self._most.items():
            found[name] = _rounded_up(value), f"was {getattr(p, name):g}"
        for name, values in self._seen.items():
            usual = sorted(values)[len(values) // 2]
            if name != "gain":
                found[name] = float(f"{usual:.3g}"), f"was {getattr(p, name):g}"
            elif usual > _GAIN_ERROR:
                remark = f"was {p.mass:g}; the craft gained {usual:.0%} of the thrust sent"
                found["mass"] = float(f"{p.mass / usual:.4g}"), remark
                error = max(_GAIN_ERROR, p.thrust_scale_error)
                found["thrust_scale_error"] = error, f"was {p.thrust_scale_error:g}"
        for name in ("max_state_age", "state_timeout"):
            if self._oldest > getattr(p, name) + 1e-9:
                found[name] = _rounded_up(self._oldest + p.period), f"was {getattr(p, name):g}"
        return found

    def lines(self) -> list[tuple[str, str]]:
        """As headings and texts. The texts after the first are YAML."""
        if not (settings := self.settings()):
            return []
        rows = [
            f"{name}: {value:.10f}".rstrip("0") + "0" * (value % 1 == 0) + f"  # {remark}"
            for name, (value, remark) in settings.items()
        ]
        heading = "bounds", "to cover this flight, paste these under ros__parameters"
        return [heading, *(("", row) for row in rows)]


def _rounded_up(value: float) -> float:
    """To two digits."""
    digits = 1 - math.floor(math.log10(value))
    return round(math.ceil(value * 10.0**digits - 1e-9) / 10.0**digits, digits)
