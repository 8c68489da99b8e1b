"""Rehearsing each change of parameters in a thread, so that taking it holds up no tick."""

import sys
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from rclpy.parameter import Parameter
from rclpy.service import Service

from cbf_safety_filter.ros.services import Answer

_SWITCH = 2e-4  # s for which the thread may keep the interpreter from a tick


class Rehearsals:
    """Stands before the services that set parameters, and answers their requests in turn.

    ``prepare`` gives the slow part of a change, or None for one that must be taken at once.
    """

    def __init__(self, prepare: Callable[[dict[str, Any]], Callable[[], object] | None]) -> None:
        self._prepare, self._thread = prepare, ThreadPoolExecutor(1, "rehearsal")
        self._queue: deque[object] = deque()

    def stand_before(self, service: Service) -> None:
        take = service.callback

        def answer(request: Any, response: Any) -> Answer:
            every = request.parameters
            together = not hasattr(response, "results") or self._prepare(_values(every)) is None
            for group in [every] if together else [[each] for each in every]:
                yield from self._rehearsed(group)
                response = take(type(request)(parameters=group), response)
            return response

        service.callback = answer

    def _rehearsed(self, group: list[Any]) -> Generator[None, None, None]:
        if self._prepare(values := _values(group)) is None:
            return
        self._queue.append(turn := object())
        try:
            while self._queue[0] is not turn:
                yield
            if (job := self._prepare(values)) is not None:
                rehearsal = self.begin(job)
                while not rehearsal.done():
                    yield
        finally:
            self._queue.remove(turn)

    def begin(self, job: Callable[[], object]) -> Future[None]:
        """Nobody asks for its result, as the change itself will raise any refusal."""

        def politely() -> None:
            usual = sys.getswitchinterval()
            sys.setswitchinterval(_SWITCH)
            try:
                job()
            finally:
                sys.setswitchinterval(usual)

        return self._thread.submit(politely)

    def end(self) -> None:
        self._thread.shutdown()


def _values(parameters: list[Any]) -> dict[str, Any]:
    """But for those of no known type, which rclpy refuses in their turn."""
    known = {kind.value for kind in Parameter.Type}
    sound = (each for each in parameters if each.value.type in known)
    return {each.name: Parameter.from_parameter_msg(each).value for each in sound}
