"""Keeping a failed request from ending the node, as rclpy lets any error in a service do."""

from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.service import Service

from cbf_safety_filter.errors import SafetyFilterError


class Guarded:
    """Stands in for a service's callback, and answers whatever that raises with a refusal.

    The executor puts it on every service, rclpy's own too. So a callback refuses by raising
    ``SafetyFilterError``: the caller gets ``success`` false, and the error as ``message``.
    """

    def __init__(self, service: Service, logger: Any) -> None:
        self._name, self._logger = service.srv_name, logger
        self._callback, self._send = service.callback, service.send_response
        service.callback, service.send_response = self, self._send_response  # type: ignore[method-assign]

    def __call__(self, request: Any, response: Any) -> Any:
        try:
            return self._callback(request, response)
        except Exception as error:
            reason = str(error) if isinstance(error, SafetyFilterError) else repr(error)
        self._logger.warning(f"refused a request on {self._name}: {reason}")
        refusal = SetParametersResult(successful=False, reason=reason)
        for name, value in (("success", False), ("message", reason), ("result", refusal)):
            if type(getattr(response, name, None)) is type(value):
                setattr(response, name, value)
        if hasattr(request, "parameters") and hasattr(response, "results"):  # it takes one each
            response.results += [refusal] * (len(request.parameters) - len(response.results))
        return response

    def _send_response(self, response: Any, header: Any) -> None:
        try:
            self._send(response, header)
        except Exception as error:  # as when the client has gone
            self._logger.warning(f"could not answer a request on {self._name}: {error!r}")
