"""What changes in a flight: the held certificate, the commands sent, and the site's state."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from cbf_safety_filter.safety.backup.under_way import COLUMNS
from cbf_safety_filter.safety.fuel.tank import Tank, tank_of
from cbf_safety_filter.safety.landing.fitting import Landing
from cbf_safety_filter.safety.landing.state import SiteState
from cbf_safety_filter.safety.memory import Records
from cbf_safety_filter.safety.model import Model
from cbf_safety_filter.safety.packing import blank, duplicate, wipe


class Pending(NamedTuple):
    """A change of settings that is complete once ``until`` commands have been sent in all."""

    target: Model
    since: float  # commands that had been sent when it was made
    until: float
    doubt: str  # why no step can be certified before that, if none can


class FrameData:
    """What the kernels keep of a flight, in one frame.

    Attributes:
        sent: a ring of the last commands; see ``backup.under_way``.
        tank: the fuel and the held departure, if the config has a ``delta_v``.
    """

    def __init__(self, history: int, delta_v: float | None) -> None:
        self.tanks = None if delta_v is None else tank_of(delta_v)
        self.records, self.sent = blank(Records), np.zeros((history, COLUMNS))
        self._bind()

    def __getstate__(self) -> tuple[Any, ...]:
        return self.records, self.sent, self.tanks

    def __setstate__(self, state: Any) -> None:
        records, sent, tanks = state
        self.records, self.sent = duplicate(Records, records), sent.copy()
        self.tanks = None if tanks is None else duplicate(Tank, tanks)
        self._bind()

    def _bind(self) -> None:
        """Looking a field up costs Python a microsecond or more, so the busy ones are kept."""
        self.memory = memory = self.records[0].memory
        self.tank = None if self.tanks is None else self.tanks[0]
        self.inputs, self.qp = memory.inputs, memory.qp
        self.now, self.others = memory.now, memory.now.others
        now = np.asarray(self.records)["memory"]["now"]
        self.clock, self.heard, self.angle = now["clock"], now["others"]["heard"], now["angle"]
        self.other_count = now["others"]["count"]
        self.reports = self.others.reports.reshape(-1)
        self.command, self.nominal, self.rows = self.qp.command, self.qp.nominal, self.qp.rows


class Data(FrameData):
    """One opinion of one flight. ``copy.copy`` gives an independent one.

    It has the attributes of the frame that holds the certificate, and these:

    Attributes:
        frames: the body's and, with a moon, the one that turns with the orbit.
        in_orbit: whether the second holds the certificate.
        began: with a moon, the time at which the first step was due, s. NaN until it is known.
        beat: the same by the times that set the beat, which later ones must keep to.
        ring_only: whether that time is a guess, so that the whole orbit must be kept clear of.
        known_from: the first command that both the ring and the model's allowances hold.
        dry_until: the first step that counts on no command which a gauge has put in doubt.
        flying: whether a step has been taken.
        idle_periods: since the last one.
        landing: the last site that was opened.
        in_standoff: steps for which the funnel's commands may still keep the craft there.
    """

    def __init__(self, history: int, delta_v: float | None = None, frames: int = 1) -> None:
        self.frames = [FrameData(history, delta_v) for _ in range(frames)]
        self.began, self.beat, self.ring_only = math.nan, math.nan, False
        self.flying, self.idle_periods, self.known_from = False, 0, -math.inf
        self.dry_until = 0
        self.landing: Landing | None = None
        self.site_state, self.in_standoff = SiteState.CLOSED, 0
        self.pending: Pending | None = None
        self.turn_to(False)

    def __getstate__(self) -> Any:
        return {key: each for key, each in vars(self).items() if key not in vars(self.frames[0])}

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state)
        self.frames = [copy.copy(frame) for frame in self.frames]
        self.turn_to(self.in_orbit)

    @property
    def other(self) -> FrameData:
        """With a moon: the frame that holds no certificate."""
        return self.frames[not self.in_orbit]

    def turn_to(self, in_orbit: bool) -> None:
        self.in_orbit = in_orbit
        vars(self).update(vars(self.frames[in_orbit]))

    def remember(self, history: int) -> None:
        """Make the ring this many commands long, and keep the latest."""
        recent = self.now.clock - 1 - np.arange(min(history, len(self.sent)))
        for frame in self.frames:
            old, frame.sent = frame.sent, np.zeros((history, COLUMNS))
            frame.sent[recent % history] = old[recent % len(old)]
        if (forgotten := self.now.clock - len(recent)) > 0:
            self.known_from = max(self.known_from, forgotten)
        self.turn_to(self.in_orbit)

    def take_commands(self, other: "Data") -> None:
        """Those that another opinion of this flight has sent."""
        for frame, source in zip(self.frames, other.frames, strict=True):
            frame.sent[:] = source.sent

    def forget_plates(self) -> None:
        """All that searches have left of a scene that is no longer the model's."""
        for frame in self.frames:
            wipe(frame.memory.scratch)
            if frame.tank is not None:
                wipe(frame.tank.cleared)
            frame.memory.watched[:] = frame.qp.limiting[:] = frame.qp.limiting_count = 0
