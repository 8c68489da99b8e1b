"""Whether a flight's landing site is open, and what changes that."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import TYPE_CHECKING

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.jit import entry
from cbf_safety_filter.safety.backup.certificate import FUNNEL, NONE
from cbf_safety_filter.safety.backup.funnel import whereabouts
from cbf_safety_filter.safety.backup.under_way import POLICY
from cbf_safety_filter.safety.landing.fitting import landing_at, refitted
from cbf_safety_filter.safety.landing.site import Funnel, LandingSite
from cbf_safety_filter.safety.memory import Records
from cbf_safety_filter.safety.packing import fill

if TYPE_CHECKING:
    from cbf_safety_filter.safety.data import Data
    from cbf_safety_filter.safety.model import Model


class SiteState(Enum):
    CLOSED = "closed"
    OPEN = "open"
    LEAVING = "leaving"  # closed, while the craft still climbs out of the funnel


class Event(Enum):
    OPEN = auto()
    CLOSE = auto()
    LEFT = auto()  # the craft does not need the funnel


TRANSITIONS = {  # any other event changes nothing
    (SiteState.CLOSED, Event.OPEN): SiteState.OPEN,
    (SiteState.OPEN, Event.CLOSE): SiteState.LEAVING,
    (SiteState.LEAVING, Event.OPEN): SiteState.OPEN,
    (SiteState.LEAVING, Event.LEFT): SiteState.CLOSED,
}


def happen(data: "Data", event: Event) -> None:
    data.site_state = TRANSITIONS.get((data.site_state, event), data.site_state)


def open_site(model: "Model", data: "Data", site: LandingSite) -> Funnel:
    if model.bounds.given.brakes_only or data.others.count:
        remedy = "no site is served in a room, for a planar craft, with max_speed or with others"
        raise ConfigError("site", site, remedy)
    if not (data.landing and data.landing.site == site):
        if _needs_funnel(data, data.memory.held.policy):
            raise ConfigError("site", site, "close the last site, and let the craft leave it")
        data.landing = landing_at(model.fitter, site)
        _pack(data)
    happen(data, Event.OPEN)
    return data.landing.funnel


def close_site(data: "Data") -> None:
    happen(data, Event.CLOSE)
    if not _needs_funnel(data, data.memory.held.policy):
        happen(data, Event.LEFT)


def refit(model: "Model", data: "Data", floor: bool) -> None:
    """For a new model; see ``refitted``. A site that is closed is forgotten."""
    old, data.landing = data.landing, None
    if old and data.site_state is not SiteState.CLOSED:
        data.landing = refitted(model.fitter, old, floor)
        _pack(data)


def abandon(data: "Data") -> None:
    """The site can no longer be served, wherever the craft is."""
    data.landing, data.in_standoff = None, 0
    happen(data, Event.CLOSE)
    happen(data, Event.LEFT)


def follow(model: "Model", data: "Data") -> None:
    """After a step. The standoff is whole again only once the funnel's last command has run out."""
    config, policy = model.config, data.memory.best.policy
    sent = data.sent[(data.now.clock - 1) % len(data.sent), POLICY]
    if FUNNEL in (policy, sent):  # a departure climbs the funnel with no policy held
        lag = config.command_delay + config.max_jitter
        data.in_standoff = 1 + math.ceil(lag / config.period)
    elif data.in_standoff and (policy != NONE or data.memory.now.clearance > config.standoff):
        data.in_standoff -= 1
    if data.site_state is SiteState.LEAVING and not _needs_funnel(data, policy):
        happen(data, Event.LEFT)


def is_here(data: "Data") -> bool:
    """Whether the site is at rest in the frame that holds the certificate."""
    return data.landing is not None and data.landing.site.on_moon == data.in_orbit


def _pack(data: "Data") -> None:
    assert data.landing is not None
    fill(data.frames[data.landing.site.on_moon].records[0].site, data.landing.packed)


def funnel_of(data: "Data") -> Funnel | None:
    return data.landing.funnel if data.landing and data.site_state is not SiteState.CLOSED else None


def in_funnel(data: "Data") -> bool:
    """Whether the last state may have been in the funnel of a site that is not closed."""
    in_use = data.site_state is not SiteState.CLOSED and data.flying and is_here(data)
    return in_use and place(data.records)[0]


def may_touch(data: "Data") -> bool:
    """Whether it may have been on the ground there."""
    return in_funnel(data) and place(data.records)[1]


@entry
def place(records: Sequence[Records]) -> tuple[bool, bool]:
    return whereabouts(records[0].site, records[0].memory.now)


def _needs_funnel(data: "Data", policy: int) -> bool:
    return bool(data.in_standoff or (policy == NONE and in_funnel(data)))
