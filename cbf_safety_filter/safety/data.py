"""All that changes in a flight."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np

from cbf_safety_filter.body.shape import Array, Indices
from cbf_safety_filter.body.vectors import as_vector
from cbf_safety_filter.safety.certificate.records import FAST, UNCERTIFIED, Certificate
from cbf_safety_filter.safety.certificate.under_way import COLUMNS, REGIME
from cbf_safety_filter.safety.model.constants import Site
from cbf_safety_filter.safety.model.landing.fitting import Landing
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.safety.model.packing import Triple, blank, duplicate, wipe
from cbf_safety_filter.safety.model.thrust_set import nearest
from cbf_safety_filter.safety.propose.workspace import Workspace
from cbf_safety_filter.safety.pulses import ring_for

BODY = 0  # the first frame
# What a step rests on. Only the first is certified, and only the first two leave a certificate.
MEASURED = 0  # a state within its declared bounds
RECKONED = 1  # a state from dead reckoning
LATE = 2  # a state that is too old
BRAKING = 3  # dead reckoning, with braking in place of the nominal command
OPEN_LOOP = 4  # nothing: the nominal command is a retreat's, and is only noted
# What the tank made of a step's command: it passed with a departure that the count covers, with one
# that is too dear, or with none; or a period of the held departure was flown in its place.
COVERED, SHORT, STRANDED, FLOWN = range(4)
SURE, DRY, SLIPPED = range(3)  # a step's doubt: none, or see the flight's two times


@dataclass
class Tank:
    """The count of the fuel. It is never more than the tank holds."""

    left: float  # m/s, when all the commands that are sent have been fired. It may be infinite.
    found: float  # m/s, that as the last step found it
    reserve: float  # m/s, the cost of the last departure that was found; infinite if none was
    requested: bool  # whether the craft is to leave, whatever is left
    committed: bool  # whether it is leaving for want of fuel
    committed_at: float  # m/s that were left then
    unsure: bool  # whether the held departure rests on a state that was not measured
    verdict: int  # of the last step
    stage: int  # of the departure, if that flew it


@dataclass
class Frame:
    """A step, as it turns out in one frame."""

    work: Workspace
    tank: Tank  # if this frame's command is sent
    dropped: bool  # whether the state was not where a held certificate promised
    quiet: bool  # whether the nominal command was taken as zero, for want of fuel
    admitted_from: int  # the first step whose recent commands all keep to its level of thrust


@dataclass
class Outcome:
    """All that a step tells. ``stepping`` reads the first fields at once, in this order."""

    mode: int
    certified: bool
    clearance: float  # m. With a moon, it is NaN at first if a swept volume is nearer than a plate.
    barrier: float
    stop: Triple
    plates: Annotated[Indices, int, 3]  # -1 for none
    faults: int  # the flags of ``verdict``
    doubt: int  # why the step took its state as late, if it found that itself
    drift_time: float
    command: Triple
    # What the words for the faults need:
    holder: int
    silent: int
    tank: Tank
    cost: float  # m/s, of the held departure,
    burn: float  # and its periods of thrust
    # Of firing the command:
    torque: Triple  # N·m, that is fired
    torque_asked: float  # N·m, the size of that which was given
    torque_cut: bool
    misfired: bool  # whether the thrusters can give only something near to it
    slipped: bool  # whether the craft's turning has cost it the certificate


@dataclass
class Flight:
    outcome: Outcome  # of the last step
    inputs: Annotated[Array, float, 13]  # position, velocity, nominal command and attitude
    command: Triple  # m/s², the last that was sent
    clock: int  # commands sent so far
    holder: int  # the frame that holds the certificate
    reckoned: bool  # whether that rests on a state that was not measured
    measured: bool  # whether the last step's own state was
    ring_only: bool  # whether the time is a guess, so that a moon's whole orbit is kept clear of
    dry_until: int  # the first step that counts on no command which may have found the tank dry,
    unsure_until: int  # and on no period in which the twin may have jumped
    tank: Tank
    departure: Certificate  # with several frames, the holder's as the last step began
    site: Site
    site_frame: int  # in which that is at rest
    site_state: int
    in_standoff: int  # steps for which the funnel's commands may still keep the craft there
    near_site: bool  # whether the last estimate may be in the funnel,
    on_ground: bool  # and on the ground there


class Pending(NamedTuple):
    """A change of settings that is complete once ``until`` commands have been sent in all."""

    target: Model
    since: float  # commands that had been sent when it was made
    until: float
    fault: str  # why no step can be certified before that, if none can


# What a copy takes. The other attributes are views of the records.
_KEPT = ("flights", "frames", "sent", "began", "beat", "flying", "idle_periods", "known_from")
_KEPT += ("landing", "pending", "firings")  # type: ignore[assignment]


class Data:
    """One opinion of one flight. ``copy.copy`` gives an independent one.

    Attributes:
        flight, frames: the records that the step writes.
        sent: for each frame, a ring of the last commands; see ``certificate.under_way``.
        began: with a moon, the time at which the first step was due, s. NaN until it is known.
        beat: the same by the times that set the beat, which later ones must keep to.
        known_from: the first command that both the ring and the model's allowances hold.
        flying: whether a step has been taken.
        idle_periods: since the last one.
        landing: the last site that was opened.
        firings: with ``modulate``, a ring of the pulses; see ``pulses``.
        calls: the compiled code, as ``stepping`` has bound it to these arrays.
    """

    def __init__(self, model: Model) -> None:
        self.flights, self.frames = blank(Flight), blank(Frame, len(model.frames))
        self.sent = np.zeros((len(model.frames), model.history, COLUMNS))
        self.began = self.beat = math.nan
        self.flying, self.idle_periods, self.known_from = False, 0, -math.inf
        self.landing: Landing | None = None
        self.pending: Pending | None = None
        self.firings = ring_for(model)
        self._bind()
        self.tank.left = self.tank.reserve = math.inf
        if (delta_v := model.config.delta_v) is not None:
            self.tank.left = max(delta_v - model.constants[0].prices.carried, 0.0)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.flights, self.frames = duplicate(Flight, self.flights), duplicate(Frame, self.frames)
        self.sent, self.firings = self.sent.copy(), self.firings.copy()
        self._bind()

    def __getstate__(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _KEPT}

    def _bind(self) -> None:
        """Looking a field up costs Python a microsecond or more, so the busy ones are kept."""
        self.flight = flight = self.flights[0]
        self.outcome = flight.outcome
        self.calls: Any = None
        self.tank, self.inputs, self.command = flight.tank, flight.inputs, flight.command
        parts = (part.data for part in np.split(self.inputs, (3, 6, 9)))
        self.position, self.velocity, self.nominal, self.attitude = parts
        self.works = [frame.work for frame in self.frames]
        self.others = self.works[BODY].now.others
        self.reports = self.others.reports.reshape(-1)
        others = np.asarray(self.frames)["work"]["now"]["others"]
        self.other_count, self.heard = others["count"], others["heard"]
        self.holders = np.asarray(self.flights)["holder"]
        self.clocks = np.asarray(self.flights)["clock"]
        self.problems = [(m.qp, m.qp.nominal, m.qp.rows, m.qp.command) for m in self.works]

    @property
    def clock(self) -> int:
        return int(self.clocks.item())

    @property
    def holder(self) -> int:
        return int(self.holders.item())

    @property
    def work(self) -> Workspace:
        """Of the frame that holds the certificate."""
        return self.works[self.holder]

    def last_sent(self, back: int) -> Array:
        """The row of the command that was sent so many before the last, in the body's frame."""
        return self.sent[BODY, (self.clock - 1 - back) % self.sent.shape[1]]  # type: ignore[no-any-return]

    def time_of(self, model: Model, command: int) -> float:
        """When the command of this number takes effect, on the moon's clock. 0 with no moon."""
        config = model.config
        return self.began + command * config.period + config.command_delay if model.moon else 0.0

    def moon_angle(self, model: Model, command: int) -> float:
        """The moon's angle in the body-fixed frame then."""
        if model.moon is None:
            return 0.0
        return model.moon.angle_at(self.time_of(model, command), model.config.spin_rate)

    def remember(self, history: int) -> None:
        """Make the ring this many commands long, and keep the latest."""
        old, self.sent = self.sent, np.zeros((len(self.sent), history, COLUMNS))
        self.calls = None
        recent = self.clock - 1 - np.arange(min(history, old.shape[1]))
        self.sent[:, recent % history] = old[:, recent % old.shape[1]]
        if (forgotten := self.clock - len(recent)) > 0:
            self.known_from = max(self.known_from, forgotten)

    def reframe(self, old: Model, new: Model) -> None:
        """For a model that may have other levels of thrust, or a longer wait for them.

        The holder moves to another level if its own is not admitted. It is the top one if none is.
        Its certificates are dropped if it moves.
        """
        sides, had = (len(model.frames) // len(model.levels) for model in (new, old))
        side, count = self.holder % had % sides, len(new.frames)
        rings = [min(index % sides, had - 1) for index in range(count)]
        firsts = [self._admitted_from(old, new, index) for index in range(count)]
        admitted = [index for index in range(side, count, sides) if firsts[index] <= self.clock]
        holder = admitted[0] if admitted else new.top + side
        if old.levels != new.levels or sides != had:
            sources = [self.holder if ring == self.holder % had else ring for ring in rings]
            self.frames = duplicate(Frame, np.asarray(self.frames)[sources])  # type: ignore[arg-type]
            # The frames that certified the commands under way are gone, so all must bear them.
            certified = (self.sent[:, :, REGIME] != UNCERTIFIED).any(axis=0)
            self.sent = self.sent[rings]
            self.sent[:, certified, REGIME] = FAST
        elif self.holder in admitted:
            holder = self.holder
        else:
            self.work.held.proved = self.work.departure.proved = False
        for frame, first in zip(self.frames, firsts, strict=True):
            frame.admitted_from = first
        self.flight.holder, self.firings = holder, ring_for(new, self.firings)
        self._bind()

    def _admitted_from(self, old: Model, new: Model, frame: int) -> int:
        """The first step at which this new frame's level is known to hold the recent commands."""
        c, level = new.constants[frame], new.levels[frame * len(new.levels) // len(new.frames)]
        if level in old.levels:
            same = old.levels.index(level) * len(old.frames) // len(old.levels)
            first, longer = (
                self.frames[same].admitted_from,
                c.settling - old.constants[same].settling,
            )
            return int(first and first + max(longer, 0))
        if not self.clock or not (level.unused or level.cap < math.inf):
            return 0
        recent = (as_vector(self.last_sent(back)[10:]) for back in range(c.settling))
        known = c.settling <= self.sent.shape[1] and all(nearest(c.thrust, u) == u for u in recent)
        if new.config.modulate and set(level.unused) - set(old.levels[0].unused):
            known = False  # any of them may have been fired with an engine
        return self.clock + (0 if known else int(c.settling))

    def forget_plates(self) -> None:
        """All that searches have left of a scene that is no longer the model's."""
        for work in self.works:
            wipe(work.scratch)
            work.watched[:] = work.qp.limiting[:] = work.qp.limiting_count = work.now.nearest = 0
