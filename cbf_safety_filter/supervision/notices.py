"""Warnings as data, throttled by the time that the caller gives."""

from collections import deque

_MAX_WAITING = 100  # a caller that never takes them must not run out of memory


class Notices:
    """Keeps at most one warning of each kind in each ``interval``, in ns."""

    def __init__(self, interval: int) -> None:
        self._interval = interval
        self._last: dict[str, int] = {}
        self._waiting: deque[str] = deque(maxlen=_MAX_WAITING)

    def warn(self, kind: str, now: int, text: str) -> None:
        last = self._last.get(kind)
        if last is None or abs(now - last) >= self._interval:
            self._last[kind] = now
            self._waiting.append(text)

    def once(self, kind: str, text: str) -> None:
        if kind not in self._last:
            self.warn(kind, 0, text)

    def take(self) -> list[str]:
        taken = list(self._waiting)
        self._waiting.clear()
        return taken


class Faults:
    """What is wrong with the present tick, in the order to tell it. ``add`` also logs a fault."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self.texts: list[str] = []

    def add(self, kind: str, now: int, text: str, first: bool = False) -> None:
        self.texts.insert(0 if first else len(self.texts), text)
        self._notices.warn(kind, now, text)
