"""The odometry of the other craft, and what each tick tells the filter of them."""

from collections.abc import Iterable

from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.frames import Vector
from cbf_safety_filter.supervision.intake import Intake
from cbf_safety_filter.supervision.messages import SECOND, State
from cbf_safety_filter.supervision.notices import Notices

# By topic: position, velocity and age; or None for a craft that has never been heard.
Sightings = dict[str, tuple[Vector, Vector, float] | None]
_UNKNOWN_AGE = 1e9  # s, of a report from before the clock went back


class OtherCraft:
    """Each one's last good report is kept for good.

    Attributes:
        recorded: in a replay, what the node's own tick was told.
    """

    def __init__(self, parameters: Parameters, notices: Notices) -> None:
        self._parameters, self._notices = parameters, notices
        self.recorded: Sightings | None = None
        self._now = 0  # the node's clock at the last tick
        self._seen: dict[str, State] = {}  # the reports that it had
        self._undated: dict[str, State] = {}  # those from before the clock went back
        self.expect(parameters.others)

    def configure(self, parameters: Parameters) -> None:
        """Inertial reports must be turned as the craft's own are."""
        self._parameters = parameters
        for intake in self._intakes.values():
            intake.configure(parameters)

    def expect(self, topics: Iterable[str]) -> None:
        self._intakes = {t: Intake(self._parameters, self._notices) for t in topics}

    def receive(self, topic: str, state: State, now: int) -> None:
        """Another craft names its own frame as it likes."""
        state = state._replace(child_frame_id=self._parameters.craft_frame)
        self._intakes[topic].receive_state(state, now)

    def sightings(self, now: int) -> Sightings:
        if self.recorded is not None:
            return self.recorded
        found: Sightings = dict.fromkeys(self._intakes)
        for topic, intake in self._intakes.items():
            if (fix := intake.fix) is not None:
                if fix.arrival > now or (now < self._now and self._seen.get(topic) is fix.state):
                    self._undated[topic] = fix.state
                self._seen[topic], undated = fix.state, self._undated.get(topic) is fix.state
                age = _UNKNOWN_AGE if undated else (now - fix.time) / SECOND
                found[topic] = fix.position, fix.velocity, age
        self._now = now
        return found

    def breach(self, sightings: Sightings, patience: float) -> str:
        """Why the craft may not be kept from one of them; empty if it is."""
        for topic, sighting in sightings.items():
            if sighting is None:
                refusal = topic in self._intakes and self._intakes[topic].state_refusal
                return f"no odometry yet on {topic}, so that craft is not avoided" + (
                    f" ({refusal})" if refusal else ""
                )
            if sighting[2] > patience:
                return f"the odometry on {topic} is {sighting[2]:.3g} s old"
        return ""
