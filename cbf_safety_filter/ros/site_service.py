"""``~/open_site``. Its response waits for the fit, while the ticks go on."""

import math
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from std_srvs.srv import SetBool

from cbf_safety_filter.errors import ConfigError, SafetyFilterError
from cbf_safety_filter.ros.services import Answer
from cbf_safety_filter.ros.site_fitter import SiteFitter
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.supervision.supervisor import Supervisor

_MOST_FITS = 3  # for one request: each change of the mass or standoff outdates the last


class SiteService:
    """``active`` gives the supervisor while the node is active, and else None."""

    def __init__(self, node: Node, active: Callable[[], Supervisor | None]) -> None:
        self._logger, self._active = node.get_logger(), active
        self._process: SiteFitter | None = None
        node.create_service(SetBool, "~/open_site", self._on_request)  # type: ignore[arg-type]

    def prepare(self, supervisor: Supervisor) -> None:
        """Fit the funnel before the flight, so that a refusal is known early."""
        self.forget()
        self._process = SiteFitter(supervisor.filter.model.fitter)
        if site := supervisor.site.site:
            outcome = supervisor.filter.model.fitter.fit(site)
            if isinstance(outcome, ConfigError):
                self._logger.warning(f"the site cannot be served: {outcome}")
            else:
                self._logger.info(f"the site is closed; {_described(outcome.funnel)}")

    def forget(self) -> None:
        if self._process is not None:
            self._process.end()
        self._process = None

    def _on_request(self, request: Any, response: Any) -> Answer:
        supervisor = self._active()
        if request.data:
            if supervisor is None:
                raise SafetyFilterError("the node is not active, so no site can open: activate it")
            yield from self._wait_for_fit(supervisor)
            response.message = f"the site is open; {_described(supervisor.open_site())}"
        else:
            response.message = "the site is closed"
            if supervisor is not None:
                supervisor.site.close()
                if supervisor.filter.site_state == "leaving":
                    response.message += ", and the craft is climbing out of its funnel"
        response.success = True
        self._logger.info(f"~/open_site: {response.message}")
        return response

    def _wait_for_fit(self, supervisor: Supervisor) -> Answer:
        supervisor.check_opening()
        keeper, safety, fits = supervisor.site, supervisor.filter, 0
        site, closings = keeper.site, keeper.closings
        while site and self._process and safety.site_state == "closed":
            fits += self._process.ask(safety.model.fitter, site)
            if site in safety.model.fitter.fitted:
                return
            if fits > _MOST_FITS:
                raise SafetyFilterError(
                    "the mass or standoff changed during each fit of the site: hold them "
                    "still, and ask again"
                )
            yield
            if (site, closings) != (keeper.site, keeper.closings):
                raise SafetyFilterError("the site was closed or changed during its fit")


def _described(funnel: Funnel) -> str:
    place = ", ".join(f"{x:.2f}" for x in funnel.position)
    axis = ", ".join(f"{x:.3f}" for x in funnel.axis)
    frame = " in the moon's own frame" * funnel.on_moon
    return (
        f"its funnel stands at ({place}) m{frame}, {funnel.height:.4g} m tall along ({axis}), with "
        f"a half angle of {math.degrees(funnel.half_angle):.3g}°"
    )
