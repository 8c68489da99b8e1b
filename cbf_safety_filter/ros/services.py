"""Keeping a failed request from ending the node, as rclpy lets any error in a service do."""

from collections.abc import Generator
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.service import Service

from cbf_safety_filter.errors import SafetyFilterError

Answer = Generator[None, None, Any]


class Guarded:
    """Stands in for a service's callback, and answers whatever that raises with a refusal.

    The executor puts it on every service, rclpy's own too. So a callback refuses by raising
    ``SafetyFilterError``: the caller gets ``success`` false, and the error as ``message``.

    A callback that must wait is a generator. It yields until the next ``resume``, while the node
    goes on, and returns its response.
    """

    def __init__(self, service: Service, logger: Any) -> None:
        self._name, self._logger = service.srv_name, logger
        self._callback, self._send = service.callback, service.send_response
        self._waiting: list[tuple[Answer, Any]] = []
        service.callback, service.send_response = self, self._begin  # type: ignore[method-assign, assignment]

    def __call__(self, request: Any, response: Any) -> Answer:
        try:
            answer = self._callback(request, response)
            return (yield from answer) if isinstance(answer, Generator) else answer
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

    def resume(self) -> None:
        """Carry on with each request that waits."""
        waiting, self._waiting = self._waiting, []
        for answer, header in waiting:
            self._begin(answer, header)

    def _begin(self, answer: Any, header: Any) -> None:
        """rclpy hands over what ``__call__`` returned, as if it were the response."""
        try:
            next(answer)
        except StopIteration as end:
            self._send_response(end.value, header)
        else:
            self._waiting.append((answer, header))

    def _send_response(self, response: Any, header: Any) -> None:
        try:
            self._send(response, header)
        except Exception as error:  # as when the client has gone
            self._logger.warning(f"could not answer a request on {self._name}: {error!r}")
