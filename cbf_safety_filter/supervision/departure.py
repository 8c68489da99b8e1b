"""The retreat that an operator asks for while the state is good."""

from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.retreat.pilot import Phase, Pilot
from cbf_safety_filter.safety.retreat.planning import Slew
from cbf_safety_filter.safety.retreat.reckoning import moved
from cbf_safety_filter.supervision.agreement import Agreement
from cbf_safety_filter.supervision.blind import carried
from cbf_safety_filter.supervision.frames import ZERO, Vector
from cbf_safety_filter.supervision.messages import SECOND
from cbf_safety_filter.supervision.thrusts import Thrusts

_REVIEW = 60 * SECOND  # between plans, while the thrusters are off


class Departure:
    """Takes the planner's place, so its thrust is filtered and certified like any other."""

    def __init__(self, safety_filter: SafetyFilter, time: int) -> None:
        self._filter, self._start, self._review = safety_filter, time, time
        self.pilot = Pilot(safety_filter.world, safety_filter.twin)

    def thrust(self, time: int, agreement: Agreement, thrusts: Thrusts) -> tuple[Vector, str]:
        """In the body-fixed frame, m/s², and what it is doing. ``time`` is flight time, in ns."""
        pilot, elapsed = self.pilot, (time - self._start) / SECOND
        if (funnel := self._filter.funnel) and self._filter.in_funnel:
            pilot.phase, self._review = Phase.WAITING, time
            climb = moved(ZERO, funnel.axis, float(self._filter.config.box.min()))
            return climb, "climbing out of the funnel"
        if time >= self._review and pilot.phase is not Phase.BURNING:
            state = carried(self._filter, *agreement.best_guess(), time, thrusts)[0]
            pilot.reconfigure(self._filter.world, self._filter.twin)
            pilot.make_plan(elapsed, state, Slew())
            self._review = time + _REVIEW
        return pilot.thrust(elapsed), pilot.describe(elapsed)
