"""What never changes in a flight: the scene, the thrust set and the budget."""

import contextlib
import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cbf_safety_filter.body.gravity_grid import NO_GRAVITY, grid_of
from cbf_safety_filter.body.moon import Binary, moon_of
from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.body.tree import tree_of
from cbf_safety_filter.body.vectors import Vector
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.rooms.planar import walls_of
from cbf_safety_filter.safety.model import advice
from cbf_safety_filter.safety.model.bounds.budget import Bounds, Budget, Floor, draw_up
from cbf_safety_filter.safety.model.bounds.no_braking import NoBraking
from cbf_safety_filter.safety.model.bounds.twin import Twin, settling, slip_of, twin_of
from cbf_safety_filter.safety.model.config import ERROR_BOUNDS, FilterConfig
from cbf_safety_filter.safety.model.constants import Constants, constants_of
from cbf_safety_filter.safety.model.landing.fitting import Fitter
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations
from cbf_safety_filter.safety.model.levels import (
    ENGINES,
    GENTLE,
    WHOLE,
    Level,
    throttled,
    without_engines,
)
from cbf_safety_filter.safety.model.moon_frames import View, view_of
from cbf_safety_filter.safety.model.packing import blank, duplicate, fill
from cbf_safety_filter.safety.model.refusals import check_config
from cbf_safety_filter.safety.model.scene import arrays_of
from cbf_safety_filter.safety.model.thrust_set import ThrustSet, faces, nearest, thrust_set_of
from cbf_safety_filter.safety.model.world import world_of

_SLIGHT = 0.005  # of the standoff: a gentle level that gains less serves only for a site
_SPARE_HISTORY = 64  # periods, so that a late state is still propagated well


class FrameModel:
    """The problem that the filter solves in one frame, with one level of thrust.

    Attributes:
        still: the body that is at rest in it.
        mesh: what the craft is kept clear of.
        plates: for each slot of the scene, the plate that a result names; or -1 for none.
        layout: the thrusters of its level; None for a box.
        unfired: as in its ``Floor``. A further loss of thrust adds to it.
    """

    def __init__(
        self,
        shape: Shape,
        config: FilterConfig,
        in_orbit: bool,
        last: "FrameModel | None",
        floor: Floor,
    ) -> None:
        self.in_orbit, self.thrust, self.unfired = in_orbit, thrust_set_of(config), floor.unfired
        self.faces, bound = faces(self.thrust), config.max_acceleration
        self.layout = bound if isinstance(bound, Accelerations) else None
        self.still, self.mesh, gravity, real, moon = _view(shape, config, in_orbit)
        walls, kept = walls_of(self.mesh) if config.planar else (self.mesh, None)
        self.scene, plates = arrays_of(walls, gravity), tree_of(walls).plates
        self.plates = plates if kept is None else kept[plates]
        if moon:  # a swept volume has no plates to name, and a moon's count after the body's
            first = len(shape.plates) if in_orbit else 0
            self.plates = np.where(plates < len(self.still.plates), plates + first, -1)
        self.twin: Twin = twin_of(real, shape.radius, gravity, last.twin if last else None, moon)
        floor = floor._replace(last=last.bounds if last else None)
        try:
            self.bounds: Bounds = draw_up(
                self.twin.config, real, self.still, gravity, floor, moon, self.twin.ripple
            )
        except NoBraking as refusal:
            raise self.twin.real_refusal(refusal, config) from None
        self.budget = self.twin.real_budget(self.bounds.budget)


class Model:
    """A body and a craft. It is never written, so flights share it. New settings make a new one.

    A craft that was certified under the ``last`` model must stay so, which sets a floor to the
    allowances for error. ``floors`` has the rest of that, for each of the ``levels``.

    Attributes:
        levels: of thrust, the usual one first. A model that shares a flight has that one's.
        frames: for each level, the body's and, with a moon, the one that turns with its orbit.
        twin, bounds, budget: those of the first. The budget's margin is the gentlest level's.
        top: the first frame of the strongest level.
        thrust, seen: the strongest level's thrust set, and its twin as reports show it.
        radius: of a sphere about the origin that holds the body, and any moon's orbit, m.
        slip: with ``modulate``, the most that turning may change the owed impulse in a period, m/s.
        history: how many commands a flight must remember.

    Raises:
        ConfigError: if the settings leave no thrust to brake with at this body.
    """

    def __init__(
        self,
        shape: Shape,
        config: FilterConfig,
        levels: Sequence[Level] = (),
        last: "Model | None" = None,
        floors: Sequence[Floor] = (),
    ) -> None:
        check_config(shape, config)
        self.shape, self.config, self.moon = shape, config, moon_of(shape)
        self.cannot_leave = config.planar or room_of(shape) is not None  # so a retreat is a stop
        if last:
            config = _with_errors_of(last._allowed_for, config)
        self._allowed_for: FilterConfig = config
        self.levels: list[Level] = []
        self.frames: list[FrameModel] = []
        for index, level in enumerate(levels):
            floor = floors[index] if floors else Floor()
            try:
                self._add(level, last, floor)
            except NoBraking:
                if level.rank != GENTLE:
                    raise
                self._add(levels[0]._replace(rank=GENTLE), last, floor)  # as a gain of thrust
        if not levels:
            self._choose_levels()
        sides = 2 if self.moon else 1
        self.top = len(self.frames) - sides if self.levels[-1].rank == ENGINES else 0
        own, other, top = self.frames[0], self.orbit, self.frames[self.top]
        self.twin, self.bounds, self.budget = own.twin, own.bounds, own.budget
        self.fitter = self._fitter(0)
        creeps = False
        if self.levels[1:] and self.levels[1].rank == GENTLE:
            margin = self.frames[sides].budget.margin
            if creeps := own.budget.margin - margin > _SLIGHT * config.standoff:
                self.budget = dataclasses.replace(own.budget, margin=margin)
            self.fitter = dataclasses.replace(self.fitter, gentler=self._fitter(sides))
        self.thrust, self.seen = top.thrust, top.twin.seen
        self.slip = min(slip_of(frame.twin.real, frame.twin.flaws) for frame in self.frames)
        self.radius = (own.bounds.assumed.moon or shape).radius
        self.world = world_of(shape, own.twin.config, config)
        lag = config.max_state_age + config.command_delay
        self.history = math.ceil(lag / config.period) + _SPARE_HISTORY

        # The step takes two frames' arrays whatever the body, so that it is compiled only once.
        other = other or own
        self.scenes, self.plates = (own.scene, other.scene), (own.plates, other.plates)
        self.constants = blank(Constants, len(self.frames))
        for index, frame in enumerate(self.frames):
            constants = constants_of(frame.still, frame.twin, frame.bounds)
            rank, wait = self.levels[index // sides].rank, settling(top.twin, frame.twin)
            own_level = {"level": rank, "for_site": rank == GENTLE and not creeps, "settling": wait}
            constants = dataclasses.replace(constants, top=self.top, **own_level)  # type: ignore[arg-type]
            if rank == ENGINES and self.levels[0].unused:
                constants = _sparing(constants, own.thrust)
            fill(self.constants[index], constants)

    @property
    def orbit(self) -> FrameModel | None:
        """The first frame that turns with a moon's orbit."""
        return next((frame for frame in self.frames if frame.in_orbit), None)

    def level_for(self, command: Vector) -> FrameModel:
        """The usual level's first frame if its thrust set holds the command, or else the top's."""
        if self.top and nearest(self.frames[0].thrust, command) != command:
            return self.frames[self.top]
        return self.frames[0]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.constants = duplicate(Constants, self.constants)

    def _fitter(self, first: int) -> Fitter:
        """For the level that begins at this frame."""
        own, on_moon = self.frames[first], None
        if self.moon:
            other, radius = self.frames[first + 1], self.moon.orbit_radius
            on_moon = Fitter(self.moon.shape, other.twin, other.bounds, first + 1, radius)
        trials = self.shape, self.config, _fitter_for
        return Fitter(own.still, own.twin, own.bounds, first, on_moon=on_moon, trials=trials)

    def _add(self, level: Level, last: "Model | None", floor: Floor) -> None:
        """Or raise ``ConfigError``, and add nothing. With the engines, planes will do."""
        config, floor = level.of(self._allowed_for), floor._replace(far_only=level.rank == ENGINES)
        floors = dict(enumerate(last.frames[len(self.frames) :] if last else ()))
        self.frames += [
            FrameModel(self.shape, config, index > 0, floors.get(index), floor)
            for index in range(2 if self.moon else 1)
        ]
        self.levels.append(level)

    def _choose_levels(self) -> None:
        """The usual level, which serves among the plates; a gentler one; and the whole thrust."""
        usual = without_engines(self.config)
        with contextlib.suppress(ConfigError):
            if usual != WHOLE and not self._trial(usual).keep_out:
                self._add(usual, None, Floor())
        if not self.levels:
            try:
                self._add(WHOLE, None, Floor())
            except NoBraking as refusal:
                for level in throttled(self.config, WHOLE) if refusal.stray else ():
                    with contextlib.suppress(NoBraking):
                        self._add(level, None, Floor())
                        break
                if not self.levels:
                    raise
        with contextlib.suppress(ConfigError):
            if gentle := self._closest_level():
                self._add(gentle._replace(rank=GENTLE), None, Floor())
        if self.levels[0] != WHOLE and not self.frames[0].bounds.assumed.brakes_only:
            with contextlib.suppress(ConfigError):
                self._add(Level(ENGINES), None, Floor())

    def _closest_level(self) -> Level | None:
        """The one with which the craft rests closest, if that is worth a level of its own."""
        own, best = self.frames[0].budget, None
        least = last = own.margin
        for step, level in enumerate(throttled(self.config, self.levels[0])):
            try:
                budget = self._trial(level)
            except NoBraking:
                break
            if budget.keep_out or (step > 0 and budget.margin > 0.995 * last):
                break
            last = budget.margin
            if last < least:
                best, least = level, last
        return best if own.margin - least > 0.04 * least else None

    def _trial(self, level: Level) -> Budget:
        return FrameModel(self.shape, level.of(self.config), False, None, Floor()).budget


def advised(shape: Shape, config: FilterConfig) -> Model:
    """The model, or a refusal with the remedies that were tried and work."""
    try:
        return Model(shape, config)
    except NoBraking as refusal:
        found = advice.remedies(shape, config, refusal.name, Model)
        name = next(iter(found), refusal.name)
        remedy = f"{refusal.remedy}. {advice.would_do(advice.in_words(found))}"
        raise ConfigError(name, advice.setting(shape, config, name), remedy) from None


def _sparing(c: Constants, usual: ThrustSet) -> Constants:
    """A command of the ``usual`` set is fired without the engines, and may cost more that way."""
    idle, factor = (
        max(c.thrust.idle_fuel, usual.idle_fuel),
        max(c.thrust.fuel_factor, usual.fuel_factor),
    )
    return dataclasses.replace(
        c,
        thrust=dataclasses.replace(c.thrust, idle_fuel=idle, fuel_factor=factor),
        prices=dataclasses.replace(
            c.prices, spared=(1 + 1e-9) * usual.outer, dearer=usual.fuel_factor
        ),
    )


def _fitter_for(shape: Shape, config: FilterConfig) -> Fitter:
    return Model(shape, config).fitter


def _view(shape: Shape, config: FilterConfig, in_orbit: bool) -> View:
    if isinstance(shape, Binary):
        return view_of(shape, config, in_orbit)
    gravity = grid_of(body_of(shape) or shape) if config.gm > 0 else NO_GRAVITY
    return View(shape, shape, gravity, config, None)


def _with_errors_of(last: FilterConfig, config: FilterConfig) -> FilterConfig:
    """The larger of each error bound: an old state's error and a new disturbance add up.

    The twin keeps the larger product of the two that are left out.
    """
    names = set(ERROR_BOUNDS) - {"spin_rate_error", "max_epoch_age"}
    larger = {name: max(getattr(last, name), getattr(config, name)) for name in names}
    return dataclasses.replace(config, **larger)
