"""The odometry of the other craft, and what each tick tells the filter of them."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from cbf_safety_filter.body.vectors import ZERO, along, sub
from cbf_safety_filter.safety.model.config import MAX_OTHERS
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.frames import Vector
from cbf_safety_filter.supervision.intake import Fix, Intake
from cbf_safety_filter.supervision.jumps import is_jump, reach
from cbf_safety_filter.supervision.messages import SECOND, SIGMAS, State
from cbf_safety_filter.supervision.notices import Notices
from cbf_safety_filter.supervision.spread import Bounds, in_words, uncovered, widest
from cbf_safety_filter.supervision.stillness import SURE, jitter_at, spread_of

# By topic: position, velocity and age; or None for a craft that has never been heard.
Sightings = dict[str, tuple[Vector, Vector, float] | None]
DISPUTED = " (disputed)"  # after a topic: a second opinion of that craft
_UNKNOWN_AGE = 1e9  # s, of a report from before the clock went back
_WINDOW = 2 * SECOND


class _Report(NamedTuple):
    fix: Fix
    z: Vector = ZERO  # how far the positions have left their velocities by then
    allowed: float = 0.0  # and how far the errors let them


class _Track:
    """One craft's reports, held against what any thrust could do.

    Attributes:
        believed: the last that follows on from those before.
        rival: the latest, if it does not.
    """

    def __init__(self, fix: Fix) -> None:
        self.believed, self._stuck = fix, False
        self.rival: Fix | None = None
        self._last = self._still = _Report(fix)  # the second is where it has stayed since
        self._marks = self._last, self._last  # at which the two windows begin

    def after(self, fix: Fix, p: Parameters, acceleration: float) -> "_Track":
        (last, z, allowed), old = self._last, self.believed
        if fix.time <= last.time or not p.check_states:
            return _Track(fix)
        span, (sigma, speed_sigma, _) = (fix.time - last.time) / SECOND, fix.state.plane_sigmas
        spread = p.position_error + SIGMAS * min(sigma, p.standoff)
        error, jitter = max(p.velocity_error, SIGMAS * speed_sigma), jitter_at(p.standoff)
        z = along(z, sub(fix.position, last.position), 1.0)
        z = along(z, along(fix.velocity, last.velocity, 1.0), -span / 2)
        self._last = new = _Report(fix, z, allowed + (error + acceleration * span / 4) * span)

        def excess(since: _Report) -> float:
            return math.dist(z, since.z) - (new.allowed - since.allowed) - 2 * spread

        if math.dist(fix.state.position, self._still.fix.state.position) > jitter:
            self._still = new
        was_stuck, moving = self._stuck, math.hypot(*fix.velocity) > error
        self._stuck = moving and excess(self._still) > SURE * spread_of(fix.state, jitter)
        if self.rival and not self._stuck:
            span = (fix.time - old.time) / SECOND
            miss = math.dist(fix.position, along(old.position, old.velocity, span))
            if was_stuck or not is_jump(miss, reach(span, spread, error, acceleration), p.standoff):
                return _Track(fix)
        if self.rival or self._stuck or is_jump(max(map(excess, self._marks)), 0.0, p.standoff):
            self.rival = fix
        else:
            self.believed = fix
            if fix.time - self._marks[1].fix.time >= _WINDOW:
                self._marks = self._marks[1], new
        return self


class OtherCraft:
    """Each one's last good report is kept for good. ``acceleration`` is the most it can have.

    Attributes:
        recorded, recorded_spread: in a replay, what the node's own tick was told.
    """

    def __init__(self, parameters: Parameters, notices: Notices, acceleration: float) -> None:
        self._parameters, self._notices, self._acceleration = parameters, notices, acceleration
        self.recorded: Sightings | None = None
        self.recorded_spread: Bounds = {}
        self._now = 0  # the node's clock at the last tick
        self._seen: dict[str, State] = {}  # the reports that it had
        self._undated: dict[str, State] = {}  # those from before the clock went back
        self.expect(parameters.others)

    def configure(self, parameters: Parameters) -> None:
        """Inertial reports must be turned as the craft's own are."""
        self._parameters = parameters
        for topic, intake in self._intakes.items():
            if intake.configure(parameters):
                self._tracks.pop(topic, None)

    def expect(self, topics: Iterable[str]) -> None:
        given = self._parameters, self._notices, self._acceleration
        self._intakes = {topic: Intake(*given) for topic in topics}
        self._tracks: dict[str, _Track] = {}

    def receive(self, topic: str, state: State, now: int) -> None:
        """Another craft names its own frame as it likes."""
        state = state._replace(child_frame_id=self._parameters.craft_frame)
        self._intakes[topic].receive_state(state, now)

    def sightings(self, now: int) -> Sightings:
        if self.recorded is not None:
            return self.recorded
        found: Sightings = dict.fromkeys(self._intakes)
        for topic, intake in self._intakes.items():
            intake.take_pose()
            if (fix := intake.fix) is None:
                continue
            track, news = self._tracks.get(topic), self._seen.get(topic) is not fix.state
            if fix.arrival > now or (now < self._now and not news):
                self._undated[topic] = fix.state
            if track is None or news:
                given = fix, self._parameters, self._acceleration
                track = self._tracks[topic] = track.after(*given) if track else _Track(fix)
            self._seen[topic], undated = fix.state, self._undated.get(topic) is fix.state
            for name, each in ((topic, track.believed), (topic + DISPUTED, track.rival)):
                if each is not None and (name in found or len(found) < MAX_OTHERS):
                    age = _UNKNOWN_AGE if undated else (now - each.time) / SECOND
                    found[name] = each.position, each.velocity, age
        self._now = now
        return found

    def spread(self, planar: bool) -> Bounds:
        """After ``sightings``: what their covariances ask of the bounds, beyond those declared."""
        fixes = filter(None, (intake.fix for intake in self._intakes.values()))
        asked = (uncovered(fix.state, self._parameters, planar) for fix in fixes)
        return widest(self.recorded_spread, *asked)

    def breach(self, sightings: Sightings, patience: float, asked: Bounds, p: Parameters) -> str:
        """Why the craft may not be kept from one of them, with these bounds; empty if it is."""
        for topic, sighting in sightings.items():
            intake, track = self._intakes.get(topic), self._tracks.get(topic)
            if sighting is None:
                refusal = intake and intake.state_refusal
                return f"no odometry yet on {topic}, so that craft is not avoided" + (
                    f" ({refusal})" if refusal else ""
                )
            if topic + DISPUTED in sightings or (track and track.rival):
                return f"the odometry on {topic} has jumped or frozen, or its twist is wrong"
            if sighting[2] > patience:
                return f"the odometry on {topic} is {sighting[2]:.3g} s old"
        if asked := {k: v for k, v in asked.items() if v > getattr(p, k) * (1 + 1e-9)}:
            return f"another craft's covariance, or its poses' spacing, gives {in_words(asked, p)}"
        return ""
