"""Finding the thrust set that a failure leaves, in a second process while the ticks go on."""

import contextlib
import functools
from concurrent.futures import Future

from cbf_safety_filter.ros.rehearsals import Rehearsals
from cbf_safety_filter.ros.worker import ENDED, Worker
from cbf_safety_filter.safety.interface import Studies, adopt, study_failures
from cbf_safety_filter.supervision.supervisor import Supervisor


class FailureWatch:
    """From now on, the supervisor lets each failure wait for it."""

    def __init__(self, supervisor: Supervisor, rehearsals: Rehearsals) -> None:
        self._supervisor, self._rehearsals, self._worker = supervisor, rehearsals, Worker()
        self._rehearsal: Future[None] | None = None
        self._studied: tuple[int, ...] | None = None
        supervisor.failures_wait = True

    def after_tick(self) -> None:
        """There is most of a period now, in which the filter can take a failure that is studied."""
        supervisor = self._supervisor
        if not supervisor.failure_is_waiting:
            return
        failed = tuple(map(int, supervisor.parameters.failed_thrusters))
        with contextlib.suppress(*ENDED):  # a late tick is then better than no protection
            if not self._worker.poll():
                return
            if self._studied != failed:
                job = functools.partial(study_failures, supervisor.filter.config, failed)
                return self._worker.begin(job, functools.partial(self._take, failed))
        if self._rehearsal is None or self._rehearsal.done():
            supervisor.heed_failures()

    def _take(self, failed: tuple[int, ...], studies: Studies) -> None:
        adopt(studies)
        self._studied = failed
        self._rehearsal = self._rehearsals.begin(self._supervisor.rehearsal({}, wait=False))

    def end(self) -> None:
        self._worker.end()
