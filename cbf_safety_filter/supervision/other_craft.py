"""The odometry of the other craft, and what each tick tells the filter of them."""

import math
from collections.abc import Iterable

from cbf_safety_filter.body.vectors import ZERO, along, sub
from cbf_safety_filter.safety.model.config import MAX_OTHERS
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.frames import Vector
from cbf_safety_filter.supervision.history import grain
from cbf_safety_filter.supervision.intake import Fix, Intake
from cbf_safety_filter.supervision.messages import GROSS, SECOND, SIGMAS, State
from cbf_safety_filter.supervision.notices import Notices

# By topic: position, velocity and age; or None for a craft that has never been heard.
Sightings = dict[str, tuple[Vector, Vector, float] | None]
DISPUTED = " (disputed)"  # after a topic: a second opinion of that craft
_UNKNOWN_AGE = 1e9  # s, of a report from before the clock went back
_WINDOW = 2 * SECOND


class _Track:
    """One craft's reports, held against what any thrust could do.

    Attributes:
        believed: the last that follows on from those before.
        rival: the latest, if it does not.
    """

    def __init__(self) -> None:
        self.believed: Fix | None = None
        self.rival: Fix | None = None
        self._stuck = False
        # From each of two recent times: how far the position has left its velocity, and may.
        self._sums: list[tuple[int, Vector, float]] = []

    def add(self, fix: Fix, p: Parameters, acceleration: float) -> None:
        old, last, self.rival = self.believed, self.rival, fix
        if old is None or fix.time <= old.time or not p.check_states:
            return self._believe(fix, [])
        span, slack = (fix.time - old.time) / SECOND, 2 * p.position_error + GROSS * p.standoff
        error = max(p.velocity_error, SIGMAS * fix.state.plane_sigmas[1])
        slack += 2 * SIGMAS * min(fix.state.plane_sigmas[0], p.standoff)
        if last is not None:
            moved = math.dist(fix.position, last.position) if self._stuck else math.inf
            reach = slack + error * span + acceleration * span**2 / 2
            near = math.dist(fix.position, along(old.position, old.velocity, span)) <= reach
            if self._stuck and moved <= slack and math.hypot(*fix.velocity) > error:
                self.rival = last
            elif near or self._stuck:
                self._believe(fix, [])
            return None
        step = along(
            sub(fix.position, old.position), along(fix.velocity, old.velocity, 1), -span / 2
        )
        more = error * span + acceleration * span**2 / 4
        sums = [(time, along(z, step, 1.0), most + more) for time, z, most in self._sums]
        repeats = fix.state.position == old.state.position and not grain(fix.state.position)
        if repeats and math.hypot(*fix.velocity) > 1.01 * error + 1e-9:
            self._stuck = True
        elif any(math.hypot(*z) > slack + most for _, z, most in sums):
            self._stuck = math.dist(fix.position, old.position) < math.hypot(*step) / 2
        else:
            self._believe(fix, sums)
        return None

    def _believe(self, fix: Fix, sums: list[tuple[int, Vector, float]]) -> None:
        self.believed, self.rival, self._stuck = fix, None, False
        fresh = not sums or fix.time - sums[-1][0] >= _WINDOW
        self._sums = [*sums[-1:], (fix.time, ZERO, 0.0)] if fresh else sums


class OtherCraft:
    """Each one's last good report is kept for good. ``acceleration`` is the most it can have.

    Attributes:
        recorded: in a replay, what the node's own tick was told.
    """

    def __init__(self, parameters: Parameters, notices: Notices, acceleration: float) -> None:
        self._parameters, self._notices, self._acceleration = parameters, notices, acceleration
        self.recorded: Sightings | None = None
        self._now = 0  # the node's clock at the last tick
        self._seen: dict[str, State] = {}  # the reports that it had
        self._undated: dict[str, State] = {}  # those from before the clock went back
        self.expect(parameters.others)

    def configure(self, parameters: Parameters) -> None:
        """Inertial reports must be turned as the craft's own are."""
        self._parameters = parameters
        for topic, intake in self._intakes.items():
            if intake.configure(parameters):
                self._tracks[topic] = _Track()

    def expect(self, topics: Iterable[str]) -> None:
        given = self._parameters, self._notices, self._acceleration
        self._intakes = {topic: Intake(*given) for topic in topics}
        self._tracks = {topic: _Track() for topic in self._intakes}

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
            track, news = self._tracks[topic], self._seen.get(topic) is not fix.state
            if fix.arrival > now or (now < self._now and not news):
                self._undated[topic] = fix.state
            if news or track.believed is None:
                track.add(fix, self._parameters, self._acceleration)
            self._seen[topic], undated = fix.state, self._undated.get(topic) is fix.state
            for name, each in ((topic, track.believed), (topic + DISPUTED, track.rival)):
                if each is not None and (name in found or len(found) < MAX_OTHERS):
                    age = _UNKNOWN_AGE if undated else (now - each.time) / SECOND
                    found[name] = each.position, each.velocity, age
        self._now = now
        return found

    def breach(self, sightings: Sightings, patience: float, velocity_error: float) -> str:
        """Why the craft may not be kept from one of them; empty if it is."""
        for topic, sighting in sightings.items():
            intake, track = self._intakes.get(topic), self._tracks.get(topic)
            if sighting is None:
                refusal = intake and intake.state_refusal
                return f"no odometry yet on {topic}, so that craft is not avoided" + (
                    f" ({refusal})" if refusal else ""
                )
            if topic + DISPUTED in sightings or (track and track.rival):
                return f"the odometry on {topic} has jumped or frozen: avoiding both places"
            if sighting[2] > patience:
                return f"the odometry on {topic} is {sighting[2]:.3g} s old"
            state = intake.fix.state if intake and intake.fix else None
            if state and state.posed and SIGMAS * state.sigmas[1] > velocity_error * (1 + 1e-9):
                error = SIGMAS * state.sigmas[1]
                return f"the poses on {topic} need velocity_error ≥ {error:.2g} on every craft"
        return ""
