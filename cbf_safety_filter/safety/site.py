"""Whether a flight's landing site is open, and what changes that."""

from cbf_safety_filter.body.vectors import load
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.certificate.estimate import Estimate
from cbf_safety_filter.safety.certificate.flying import needs_site
from cbf_safety_filter.safety.certificate.funnel import height_of, inside_by
from cbf_safety_filter.safety.certificate.records import IN_FUNNEL, NO_REFERENCE, tube_now
from cbf_safety_filter.safety.data import Data, Flight
from cbf_safety_filter.safety.model.combinations import Feature, check_combination
from cbf_safety_filter.safety.model.constants import Site
from cbf_safety_filter.safety.model.landing.fitting import landing_at, refitted
from cbf_safety_filter.safety.model.landing.site import Funnel, LandingSite
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.safety.model.packing import fill
from cbf_safety_filter.safety.model.refusals import features_of
from cbf_safety_filter.safety.propose.workspace import Workspace

STATES = "closed", "open", "leaving"  # the last is closed, while the craft still climbs out
CLOSED, OPEN, LEAVING = range(3)
OPENED, SHUT, LEFT = range(3)  # the events. The last is that the craft does not need the funnel.
_TRANSITIONS = (  # for each event, the next state from each of them in turn
    (OPEN, OPEN, OPEN),
    (CLOSED, LEAVING, LEAVING),
    (CLOSED, OPEN, CLOSED),
)


@kernel
def happen(flight: Flight, event: int) -> None:
    flight.site_state = _TRANSITIONS[event][flight.site_state]


@kernel
def is_at(flight: Flight, frame: int) -> bool:
    """Whether a site that is not closed is at rest in this frame."""
    return flight.site_state != CLOSED and flight.site_frame == frame


@kernel
def whereabouts(s: Site, now: Estimate) -> tuple[bool, bool]:
    """Whether the craft may be in the funnel, and whether it may be on the ground there."""
    within = inside_by(s, load(now.position)) >= -s.astray - s.margin
    return within, within and height_of(s, load(now.position)) <= s.crawl_height


@kernel
def steps_in_standoff(flight: Flight, m: Workspace) -> int:
    """After this command. The standoff is whole only once the funnel's last one has run out."""
    ahead = needs_site(flight.site, m.best) or needs_site(flight.site, m.departure)
    if ahead or (m.best.proved and m.best.regime == IN_FUNNEL):
        return flight.site.run_out
    if m.best.proved or m.now.clearance > flight.site.standoff:
        return max(flight.in_standoff - 1, 0)
    return flight.in_standoff


@kernel
def follow(flight: Flight, m: Workspace) -> None:
    """After a step, whose command came from ``m``."""
    if is_at(flight, flight.holder):
        flight.in_standoff = steps_in_standoff(flight, m)
        flight.near_site, flight.on_ground = whereabouts(flight.site, m.now)
    else:
        flight.in_standoff, flight.near_site, flight.on_ground = 0, False, False
    if not _needs_funnel(flight, m.best.proved):
        happen(flight, LEFT)


def open_site(model: Model, data: Data, site: LandingSite) -> Funnel:
    features = features_of(model.shape, model.config) | features_in_flight(data)
    check_combination(features | {Feature.SITE: ("site", site)})
    if not (data.landing and data.landing.site == site):
        departure = data.work.departure  # its legs keep the last site's tube, however high they go
        climbs = departure.proved and departure.in_funnel and tube_now(departure) != NO_REFERENCE
        if climbs or _needs_funnel(data.flight, data.work.held.proved):
            raise ConfigError("site", site, "close the last site, and let the craft leave it")
        data.landing = landing_at(model.fitter, site)
    happen(data.flight, OPENED)
    _pack(data)
    return data.landing.funnel


def close_site(data: Data) -> None:
    happen(data.flight, SHUT)
    if not _needs_funnel(data.flight, data.work.held.proved):
        happen(data.flight, LEFT)


def refit(model: Model, data: Data, floor: bool) -> None:
    """For a new model; see ``refitted``. A site that is closed is forgotten."""
    old, data.landing = data.landing, None
    if old and data.flight.site_state != CLOSED:
        data.landing = refitted(model.fitter, old, floor)
        _pack(data)


def abandon(data: Data) -> None:
    """The site can no longer be served, wherever the craft is."""
    data.landing, data.flight.in_standoff = None, 0
    happen(data.flight, SHUT)
    happen(data.flight, LEFT)


def funnel_of(data: Data) -> Funnel | None:
    return data.landing.funnel if data.landing and data.flight.site_state != CLOSED else None


def in_funnel(data: Data) -> bool:
    """Whether the last state may have been in the funnel of a site that is not closed."""
    return funnel_of(data) is not None and bool(data.flight.near_site)


def features_in_flight(data: Data) -> dict[Feature, tuple[str, object]]:
    """Those that a flight has taken up, besides its settings'."""
    features: dict[Feature, tuple[str, object]] = {}
    if data.landing and funnel_of(data):
        features[Feature.SITE] = "site", data.landing.site
    if data.others.count:
        features[Feature.OTHERS] = "others", data.others.count
    return features


def _pack(data: Data) -> None:
    flight, landing = data.flight, data.landing
    assert landing is not None
    fill(flight.site, landing.packed)
    flight.site_frame, flight.near_site, flight.on_ground = landing.frame, False, False
    if data.flying and is_at(flight, data.holder):
        flight.near_site, flight.on_ground = whereabouts(flight.site, data.work.now)


@kernel
def _needs_funnel(flight: Flight, certified: bool) -> bool:
    near = flight.site_state != CLOSED and flight.near_site
    return flight.in_standoff > 0 or (near and not certified)
