"""Fitting funnels to landing sites in a second process, as a fit can take a second."""

import functools

from cbf_safety_filter.body.joint_gravity import JointGravity
from cbf_safety_filter.errors import SafetyFilterError
from cbf_safety_filter.ros.worker import ENDED, Worker
from cbf_safety_filter.safety.model.landing.fitting import Fitter
from cbf_safety_filter.safety.model.landing.site import LandingSite


class SiteFitter:
    """For any model at the body of this one. Its process ends when the node's does."""

    def __init__(self, fitter: Fitter) -> None:
        gravity, moon = fitter.bounds.assumed.gravity, fitter.on_moon or fitter
        grids = (gravity.fixed, gravity.turning) if isinstance(gravity, JointGravity) else [gravity]
        self._worker = Worker(fitter.shape, moon.shape, *grids)

    def ask(self, fitter: Fitter, site: LandingSite) -> bool:
        """Call it until the site is in ``fitter.fitted``. Returns whether a fit has begun."""
        try:
            if not self._worker.poll() or site in fitter.fitted:
                return False
            self._worker.begin(
                functools.partial(fitter.fit, site), functools.partial(fitter.remember, site)
            )
        except ENDED:
            raise SafetyFilterError(
                "the process that fits funnels has ended: configure the node again, or restart it"
            ) from None
        return True

    def end(self) -> None:
        self._worker.end()
