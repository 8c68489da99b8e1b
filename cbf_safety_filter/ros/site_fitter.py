"""A second process that fits funnels to landing sites, so that the node's own misses no tick.

A fit can take a second. A thread would hold the interpreter's lock for longer than a short
period, and so would a fork in flight. So it is forked beforehand, and sleeps until it is asked.
"""

import gc
import io
import os
import pickle
import signal
from multiprocessing.connection import Connection, Pipe
from typing import Any

from cbf_safety_filter.body.joint_gravity import JointGravity
from cbf_safety_filter.errors import SafetyFilterError
from cbf_safety_filter.safety.model.landing.fitting import Fitter
from cbf_safety_filter.safety.model.landing.site import LandingSite

_NICENESS = 5


class SiteFitter:
    """For any model at the body of this one. Its process ends when the node's does."""

    def __init__(self, fitter: Fitter) -> None:
        gravity, moon = fitter.bounds.assumed.gravity, fitter.on_moon or fitter
        grids = (gravity.fixed, gravity.turning) if isinstance(gravity, JointGravity) else [gravity]
        self._pickles = _Pickles(fitter.shape, moon.shape, *grids)
        self._pipe, theirs = Pipe()
        self._job: tuple[Fitter, LandingSite] | None = None
        self._pid = os.fork()
        if self._pid == 0:
            try:
                _serve(self._pickles, theirs)
            finally:
                os._exit(0)
        theirs.close()

    def ask(self, fitter: Fitter, site: LandingSite) -> bool:
        """Call it until the site is in ``fitter.fitted``. Returns whether a fit has begun."""
        try:
            if self._job and self._pipe.poll():
                (asker, asked), self._job = self._job, None
                asker.remember(asked, self._pickles.receive(self._pipe))
            if self._job or site in fitter.fitted:
                return False
            self._pickles.send(self._pipe, (fitter, site))
        except (EOFError, OSError):
            raise SafetyFilterError(
                "the process that fits funnels has ended: configure the node again, or restart it"
            ) from None
        self._job = fitter, site
        return True

    def end(self) -> None:
        self._pipe.close()
        os.kill(self._pid, signal.SIGKILL)
        os.waitpid(self._pid, 0)


class _Pickles:
    """Names the large objects that both processes hold, in place of sending them."""

    def __init__(self, *shared: object) -> None:
        self._shared = {id(each): each for each in shared}

    def send(self, pipe: Connection, value: object) -> None:
        data, shared = io.BytesIO(), self._shared

        class Writer(pickle.Pickler):
            def persistent_id(self, obj: object) -> int | None:
                return id(obj) if id(obj) in shared else None

        Writer(data).dump(value)
        pipe.send_bytes(data.getvalue())

    def receive(self, pipe: Connection) -> Any:
        shared = self._shared

        class Reader(pickle.Unpickler):
            def persistent_load(self, pid: int) -> object:
                return shared[pid]

        return Reader(io.BytesIO(pipe.recv_bytes())).load()


def _serve(pickles: _Pickles, pipe: Connection) -> None:
    """Until the pipe closes. It lets go of the node's sockets and terminal, and never calls ROS."""
    gc.freeze()
    os.closerange(0, pipe.fileno())
    os.closerange(pipe.fileno() + 1, os.sysconf("SC_OPEN_MAX"))
    os.setpgid(0, 0)
    if hasattr(os, "sched_setscheduler"):  # a node may have real-time priority
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    os.nice(_NICENESS)
    while True:
        fitter, site = pickles.receive(pipe)
        pickles.send(pipe, fitter.fit(site))
