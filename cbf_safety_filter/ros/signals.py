"""Catching the signals that would end or suspend a node with its last thrust still on."""

import os
import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

# Ctrl-Z, and a background job's use of the terminal.
SUSPENDING = {signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU}
_HARMLESS = {signal.SIGCHLD, signal.SIGCONT, signal.SIGURG, signal.SIGWINCH}
_UNCATCHABLE = {signal.SIGKILL, signal.SIGSTOP}
# Python's handler only takes a note and returns, to the very instruction that faulted.
_FAULTS = {signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL}
# One that is ignored, as SIGHUP is under nohup, or that a profiler has taken, is left so.
ENDING = {signal.SIGINT, signal.SIGTERM} | {
    number
    for number in signal.valid_signals() - SUSPENDING - _HARMLESS - _UNCATCHABLE - _FAULTS
    if signal.getsignal(number) == signal.SIG_DFL
}


@contextmanager
def handled(numbers: Iterable[int], handler: Callable[[int], object]) -> Iterator[None]:
    """Give these signals to ``handler`` for the length of the block."""
    before = {each: signal.signal(each, lambda number, _: handler(number)) for each in numbers}
    try:
        yield
    finally:
        for each, earlier in before.items():
            signal.signal(each, earlier)


@contextmanager
def abandoned_on_signal() -> Iterator[None]:
    """Exit at once on Ctrl-C during long work that has commanded nothing yet.

    Raising would not do: LLVM's callbacks print a ``KeyboardInterrupt`` and carry on.
    """
    with handled(ENDING, lambda _: os._exit(0)):
        yield
