"""A second process for work that takes many periods, so that the node's own misses no tick.

A thread would hold the interpreter's lock for longer than a short period, and so would a fork in
flight. So it is forked beforehand, and sleeps until it is asked.
"""

import gc
import io
import os
import pickle
import signal
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from typing import Any

_NICENESS = 5
ENDED = (EOFError, OSError)  # what a call raises once the process is gone


class Worker:
    """It does one job at a time, and ends when the node does. ``shared`` objects are not sent."""

    def __init__(self, *shared: object) -> None:
        self._pickles = _Pickles(*shared)
        self._pipe, theirs = Pipe()
        self._take: Callable[[Any], object] | None = None
        self._pid = os.fork()
        if self._pid == 0:
            try:
                _serve(self._pickles, theirs)
            finally:
                os._exit(0)
        theirs.close()

    def begin(self, job: Callable[[], Any], take: Callable[[Any], object]) -> None:
        """Only while it is idle. A later ``poll`` hands the job's result to ``take``."""
        self._pickles.send(self._pipe, job)
        self._take = take

    def poll(self) -> bool:
        """Take a result if one has come. Returns whether it is now idle."""
        if self._take is not None and self._pipe.poll():
            take, self._take = self._take, None
            take(self._pickles.receive(self._pipe))
        return self._take is None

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
        pickles.send(pipe, pickles.receive(pipe)())
