"""How much lateness a node on a timer covers, where ``max_jitter`` is left at 0.

It depends on the settings alone, so craft that share them get the same bound.
"""

from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.model.landing.site import LandingSite
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.settings.assembly import covering, full_config, too_narrow
from cbf_safety_filter.settings.parameters import Parameters

_BOUNDS = (1e-4, 2e-4, 5e-4, 0.001, 0.002, 0.003, 0.004, 0.005, 0.007, 0.01, 0.012, 0.015)  # s
_KEPT = 2 / 3  # of the braking, and of the speed at which a site is touched
_FARTHER = 1.15  # times the distance at which the craft comes to rest


def sized_jitter(parameters: Parameters, shape: Shape) -> float:
    """The largest bound that was tried and costs the craft little, s.

    It is 0 if there is none, and where none is wanted: in lockstep, or with one declared.
    """
    if parameters.lockstep or parameters.max_jitter:
        return 0.0
    config, site = full_config(parameters, shape), parameters.site()
    try:
        exact = Model(shape, config)
    except ConfigError:
        return 0.0  # the filter refuses it in its turn, with advice
    touch, found = _touch(exact, site), 0.0
    bounds = [bound for bound in _BOUNDS if bound <= config.period / 2]
    while bounds:
        middle = len(bounds) // 2
        if _affords(exact, bounds[middle], site if touch else None, touch):
            found, bounds = bounds[middle], bounds[middle + 1 :]
        else:
            bounds = bounds[:middle]
    return found


def _affords(exact: Model, jitter: float, site: LandingSite | None, touch: float) -> bool:
    try:
        model = Model(exact.shape, covering(exact.config, jitter))
    except ConfigError:
        return False
    return (
        bool(model.top) >= bool(exact.top)  # an outsized engine stays in use
        and model.budget.braking >= _KEPT * exact.budget.braking
        and _resting(model) <= _FARTHER * _resting(exact)
        and not too_narrow(model)
        and _touch(model, site) >= _KEPT * touch
    )


def _resting(model: Model) -> float:
    budget, config = model.budget, model.config
    return max(config.standoff + config.craft_radius, budget.keep_out) + budget.margin


def _touch(model: Model, site: LandingSite | None) -> float:
    """The speed at which the site is touched, m/s. 0 if it is not served."""
    landing = None if site is None else model.fitter.fit(site)
    return 0.0 if landing is None or isinstance(landing, ConfigError) else landing.funnel.crawl
