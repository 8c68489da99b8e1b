"""The refusal of a budget that leaves nothing to brake with. It leads with the setting to blame."""

import math
from collections.abc import Mapping

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.thrust_set import thrust_set_of

RESERVE = "feedback reserve"  # the term that is no cause: it follows from the others
_LAGS = "period", "max_state_age", "command_delay"
_OF_THE_LAG = "change of drift in a period", "spin under held thrust"


class NoBraking(ConfigError):
    terms: Mapping[str, float]
    stray: float

    @classmethod
    def of(cls, config: FilterConfig, terms: Mapping[str, float], stray: float) -> "NoBraking":
        """``stray`` is the tube's radius, if thrust is left and that is what is too large."""
        causes = {name: 0.0 if math.isnan(size) else size for name, size in terms.items()}
        causes.pop(RESERVE, None)
        cause, lag = max(causes, key=causes.__getitem__), max(_LAGS, key=vars(config).__getitem__)
        thrust = thrust_set_of(config).inner
        largest = (
            f"the largest term is {cause}, which takes {causes[cause]:.3g} of {thrust:.3g} m/s²"
        )
        # A turn costs thrust only for as long as the lag lasts.
        lagging = cause in _OF_THE_LAG or (cause == "max_turn_rate" and lag != "period")
        if stray:
            name = cause if cause in vars(config) and not lagging else lag
            remedy = f"the craft could stray {stray:.3g} m before feedback caught it; {largest}"
        else:
            name = lag if lagging else cause if cause in vars(config) else "max_acceleration"
            remedy = f"no thrust is left to brake with; {largest}"
        refusal = cls(name, getattr(config, name), remedy)
        refusal.terms, refusal.stray = terms, stray
        return refusal
