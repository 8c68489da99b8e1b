"""When the node's landing site is open: only at a request, and until there is a reason to leave."""

import contextlib
import copy
from collections.abc import Callable, Mapping
from typing import Any

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.interface import Controls
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.safety.result import FilterResult
from cbf_safety_filter.settings.parameters import IN_FLIGHT, SITE, Parameters


class SiteKeeper:
    """Opens and closes the site that the parameters name.

    Attributes:
        site: that site, or None.
        opening: while it is open, the ``number`` of this opening, and the other parameters that
            can change in flight as they were then. The funnel was fitted to those.
        closings: how often it was told to close, so that a request which waits can tell.
    """

    def __init__(self, safety_filter: SafetyFilter, parameters: Parameters) -> None:
        self._filter, self.site = safety_filter, parameters.site()
        self.opening: dict[str, Any] | None = None
        self.closings = self._openings = 0
        self._reason = ""

    def open(self, parameters: Parameters) -> Funnel:
        """There must be a site. Raises ``ConfigError`` if it cannot be served."""
        assert self.site is not None
        funnel, self._reason = self._filter.open_site(self.site), ""
        if self.opening is None:
            self._openings += 1
            # A gauge's reading does not bear on the funnel, and must not be taken twice.
            names = (name for name in IN_FLIGHT if name not in (*SITE, "delta_v"))
            craft = {name: getattr(parameters, name) for name in names}
            self.opening = {"number": self._openings, **craft}
        return funnel

    def close(self, reason: str = "") -> None:
        """A ``reason`` makes it a fault, if the site was open."""
        if self._filter.site_state == "open":
            self._reason = reason
            self._filter.close_site()
        self.opening = None
        self.closings += 1

    def take_fault(self) -> str:
        """Why the site closed by itself: once, and then for as long as the craft is leaving."""
        reason = self._reason
        if self._filter.site_state != "leaving":
            self._reason = ""
        return reason and f"waved off, as {reason}: the site stays closed until it is opened again"

    def check_change(self, old: Parameters, new: Parameters) -> None:
        """Raises ``ConfigError`` if the site differs while it is in use."""
        remedies: Mapping[str, str] = {
            "open": "the site is open: close it first, with ~/open_site",
            "leaving": "the craft is still leaving the site: wait until site_state is closed",
        }
        for name in SITE:
            if getattr(old, name) != getattr(new, name) and self._filter.site_state in remedies:
                raise ConfigError(name, getattr(new, name), remedies[self._filter.site_state])

    def begin_flight(self, step: Callable[[SafetyFilter], FilterResult]) -> None:
        """Before the first ``step``. A craft that a restart finds in the funnel climbs out of it.

        With the site closed it would have no certificate there.
        """
        closed = self._filter.site_state == "closed"
        if self.site and closed and not step(copy.copy(self._filter)).certified:
            with contextlib.suppress(ConfigError):
                Controls(self._filter).climb_out_of(self.site)
