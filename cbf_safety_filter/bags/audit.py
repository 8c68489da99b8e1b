"""Judging every recorded state by the independent judge, a batch at a time."""

import dataclasses
import math
from array import array
from typing import NamedTuple

import numpy as np

from cbf_safety_filter.body.moon import moon_of
from cbf_safety_filter.body.room import room_of
from cbf_safety_filter.body.shape import Array, Shape
from cbf_safety_filter.safety.model.landing.site import Funnel
from cbf_safety_filter.settings.assembly import moon_for
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.contact import Contact, within
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.standing import standing_judge
from cbf_safety_filter.sim.true_moon import TrueMoon
from cbf_safety_filter.supervision.assumptions import has_no_epoch
from cbf_safety_filter.supervision.intake import Fix, Intake
from cbf_safety_filter.supervision.messages import SECOND, State
from cbf_safety_filter.supervision.notices import Notices

_BATCH = 5000
_ON_GROUND = 1e-4  # of the standoff
# Of the parameters that change in flight, these move the bodies or the limits.
_FOLLOWED = ("standoff", "spin_epoch", "spin_phase", "moon_phase", "moon_position_error")


class _Ground(NamedTuple):
    """One body, and a batch's path in that body's own frame."""

    judge: Judge
    knots: Array
    on_moon: bool


class Audit:
    """How close the recorded flight came. States further apart than the timeout are not joined.

    A moon is judged where its circle puts it, under the parameters of that time.

    The standoff does not apply in the funnel of a site that the node had open, or was leaving.

    Attributes:
        judged: how many states were sound, repeats aside.
        within: how many of those were inside the standoff, or entered it before the next.
        closest, closest_time: the least distance to the surface where the standoff applied, in m,
            and its state's time in ns. ``closest_to_moon`` is whether that was the moon's.
        each, each_kept: from each judged state until the next, the least distance anywhere, and
            where the standoff applied. They are empty unless ``keep`` was set.
        funnel: the last that was in force.
        contacts: where the states in a funnel came within ``position_error`` of the ground, by
            their place among the judged.
        moonless: how many states were not judged against the moon, as its place was unknown.
        refusal: why the first unsound state was dropped.
    """

    def __init__(self, shape: Shape, parameters: Parameters, keep: bool = False) -> None:
        self._judge, self._parameters, self._keep = Judge(shape), parameters, keep
        self._indoors = room_of(shape) is not None
        self._seeks_floor = parameters.filter_config().planar
        self._moon = moon_of(shape)
        self._of_moon = Judge(self._moon.shape) if self._moon else None
        self._intake = Intake(parameters, Notices(SECOND))
        self._in_force: Funnel | None = None
        self._grounded = False
        self._batch: list[Fix] = []
        self.judged = self.within = self.closest_time = self.moonless = 0
        self.closest, self.closest_to_moon = math.nan, False
        self.each, self.each_kept = array("d"), array("d")
        self.funnel: Funnel | None = None
        self.contacts: dict[int, Contact] = {}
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

    def set_limits(self, parameters: Parameters, funnel: Funnel | None) -> None:
        """Judge by these from the latest state on."""
        changed = parameters is not self._parameters and any(
            getattr(parameters, name) != getattr(self._parameters, name) for name in _FOLLOWED
        )
        if (changed or funnel != self._in_force) and len(self._batch) > 1:
            self._judge_batch(final=False)
        if changed:
            followed = {name: getattr(parameters, name) for name in _FOLLOWED}
            self._parameters = dataclasses.replace(self._parameters, **followed)
            if self._intake.configure(self._parameters) and self._batch and self._intake.fix:
                self._batch[-1] = self._intake.fix
        self._in_force, self.funnel = funnel, funnel or self.funnel

    def finish(self) -> None:
        if self._batch:
            self._judge_batch(final=True)

    def _judge_batch(self, final: bool) -> None:
        batch, p = self._batch, self._parameters
        start = batch[0].time
        knots = np.array([((f.time - start) / SECOND, *f.position, *f.velocity) for f in batch])
        if self._seeks_floor:
            standing = standing_judge(self._judge.shape, knots[0, 1:4], p.position_error)
            self._judge, self._seeks_floor = standing or self._judge, False
        # The last state begins the next batch's first arc.
        count, self._batch = (len(batch), []) if final else (len(batch) - 1, batch[-1:])
        found = [self._measure(_Ground(self._judge, knots, False), batch, count)]
        if self._moon and self._of_moon and has_no_epoch(start, p):
            self.moonless += count
        elif self._moon and self._of_moon:
            moon = TrueMoon(moon_for(p, self._moon.shape), p.spin_rate).later(batch[0].since_epoch)
            ground = _Ground(self._of_moon, moon.to_moon(knots), True)
            found.append(self._measure(ground, batch, count))

        least, kept = np.min(found, axis=0)[:, :count]
        worst = int(kept.argmin())
        if not kept[worst] >= self.closest:
            self.closest, self.closest_time = float(kept[worst]), batch[worst].time
            self.closest_to_moon = bool(kept[worst] < found[0][1][worst])
        self.within += int((kept < p.standoff).sum())
        if self._keep:
            self.each.extend(least)
            self.each_kept.extend(kept)

    def _measure(self, ground: _Ground, batch: list[Fix], count: int) -> tuple[Array, Array]:
        """From each state until the next: the least distance, and that outside the funnel."""
        knots, funnel = ground.knots, self._in_force
        least = kept = self._distances(ground, None)
        # Distance has no sign. A path can change sides only by a jump or through the surface.
        moved = np.linalg.norm(np.diff(knots[:, 1:4], axis=0), axis=1) >= least[:-1]
        buried = np.zeros(len(batch), bool)
        for run in np.split(np.arange(len(batch)), np.flatnonzero(moved) + 1):
            place = knots[run[0], 1:4]
            near = self._indoors or np.linalg.norm(place) <= ground.judge.shape.radius
            if near and ground.judge.inside(place):
                buried[run] = True
        least[buried] = 0.0
        if funnel is not None and funnel.on_moon == ground.on_moon:
            kept = self._distances(ground, funnel)
            inside = within(funnel, knots[:, 1:4], self._parameters.craft_radius)
            kept[buried & ~inside] = 0.0
            self._find_contacts(ground, batch, np.where(inside, least, math.inf)[:count], funnel)
        return least, kept

    def _distances(self, ground: _Ground, outside: Funnel | None) -> Array:
        knots, p = ground.knots, self._parameters
        ball = ground.judge.of_ball(p.craft_radius)
        least = np.maximum(ball.distance(knots[:, 1:4]) - p.craft_radius, 0.0)
        if outside is not None:
            least[within(outside, knots[:, 1:4], p.craft_radius)] = math.inf
        gaps = np.diff(knots[:, 0])
        breaks = np.flatnonzero((gaps <= 0) | (gaps > p.state_timeout)) + 1
        for run in np.split(np.arange(len(knots)), breaks):
            if len(run) > 1:
                least[run[:-1]] = ball.closest_each(knots[run], p.standoff, outside)
        return least

    def _find_contacts(
        self, ground: _Ground, batch: list[Fix], heights: Array, funnel: Funnel
    ) -> None:
        """A contact is a crash only if it is outside the site's limits by more than the errors."""
        p = self._parameters
        astray = p.moon_position_error * ground.on_moon
        near = p.position_error + astray + _ON_GROUND * p.standoff
        drift = 2 * math.tau / abs(p.moon_orbit_period) * astray if astray else 0.0
        radius, speed = funnel.radius + 2 * near, funnel.contact_speed + p.velocity_error + drift
        limits = dataclasses.replace(funnel, radius=radius, contact_speed=speed)
        for index, height in enumerate(heights.tolist()):
            if height <= near and not self._grounded:
                ends = ground.knots[index : index + 2]
                lower = int(ground.judge.distance(ends[:, 1:4]).argmin())
                velocity = max(ends[:, 4:], key=lambda v: math.hypot(*v))
                knot = np.array([batch[index + lower].time / SECOND, *ends[lower, 1:4], *velocity])
                contact = Contact.judged(knot, limits, ground.on_moon)
                self.contacts[self.judged - len(batch) + index] = contact
            self._grounded = height <= (3 * near if self._grounded else near)
