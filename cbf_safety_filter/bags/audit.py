"""Judging every recorded state by the independent judge, a batch at a time."""

import math
from array import array

import numpy as np

from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.supervision.intake import Fix, Intake
from cbf_safety_filter.supervision.messages import SECOND, State
from cbf_safety_filter.supervision.notices import Notices

_BATCH = 5000


class Audit:
    """How close the recorded flight came. States further apart than the timeout are not joined.

    Attributes:
        judged: how many states were sound, repeats aside.
        within: how many of those were inside the standoff, or entered it before the next.
        closest, closest_time: the least distance to the surface in m, and its state's time in ns.
        each: that distance from each judged state until the next, if ``keep`` was set.
        refusal: why the first unsound state was dropped.
    """

    def __init__(self, shape: Shape, parameters: Parameters, keep: bool = False) -> None:
        self._judge, self._parameters, self._keep = Judge(shape), parameters, keep
        self._intake = Intake(parameters, Notices(SECOND))
        self._standoff = parameters.standoff
        self._batch: list[Fix] = []
        self.judged = self.within = self.closest_time = 0
        self.closest = math.nan
        self.each = array("d")
        self.refusal = ""

    @property
    def dropped(self) -> int:
        return self._intake.dropped_states

    def add(self, state: State, received: int) -> Fix | None:
        """The state in the body-fixed frame, if it is sound and new."""
        p, held = self._parameters, self._intake.fix
        # Its own stamp serves as the clock: a state from another clock is still a place it was.
        unstamped = state.stamp == 0 and held is not None and held.stamp == 0 and not p.lockstep
        now = state.stamp if p.use_stamps and not unstamped else received
        if held is not None and 0 < held.time - now <= p.state_timeout * SECOND:
            now = held.time  # out of order, and no jump of the clock
        self._intake.receive_state(state, now)
        self.refusal = self.refusal or self._intake.state_refusal.removeprefix("dropped a state: ")
        fix = self._intake.fix
        if fix is held or fix is None:
            return None
        self.judged += 1
        self._batch.append(fix)
        if len(self._batch) > _BATCH:
            self._judge_batch(final=False)
        return fix

    def set_standoff(self, standoff: float) -> None:
        """Judge by this standoff from the latest state on."""
        if standoff != self._standoff and len(self._batch) > 1:
            self._judge_batch(final=False)
        self._standoff = standoff

    def finish(self) -> None:
        if self._batch:
            self._judge_batch(final=True)

    def _judge_batch(self, final: bool) -> None:
        p, batch = self._parameters, self._batch
        start = batch[0].time
        knots = np.array([((f.time - start) / SECOND, *f.position, *f.velocity) for f in batch])
        least = self._judge.distance(knots[:, 1:4])
        gaps = np.diff(knots[:, 0])
        breaks = np.flatnonzero((gaps <= 0) | (gaps > p.state_timeout)) + 1
        for run in np.split(np.arange(len(batch)), breaks):
            if len(run) > 1:
                least[run[:-1]] = self._judge.closest_each(knots[run], self._standoff)
        # Distance has no sign. A path can change sides only by a jump or through the surface.
        moved = np.linalg.norm(np.diff(knots[:, 1:4], axis=0), axis=1) >= least[:-1]
        for run in np.split(np.arange(len(batch)), np.flatnonzero(moved) + 1):
            place = knots[run[0], 1:4]
            if np.linalg.norm(place) <= self._judge.shape.radius and self._judge.inside(place):
                least[run] = 0.0

        # The last state begins the next batch's first arc.
        least, self._batch = (least, []) if final else (least[:-1], batch[-1:])
        worst = int(least.argmin())
        if not least[worst] >= self.closest:
            self.closest, self.closest_time = float(least[worst]), batch[worst].time
        self.within += int((least < self._standoff).sum())
        if self._keep:
            self.each.extend(least)
