"""What never changes in a flight: the scene, the thrust set and the budget."""

import dataclasses
import math
from typing import Any

import numpy as np

from cbf_safety_filter.body.gravity_grid import NO_GRAVITY, grid_of
from cbf_safety_filter.body.moon import Binary, moon_of
from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.body.tree import tree_of
from cbf_safety_filter.rooms.planar import walls_of
from cbf_safety_filter.safety.model.bounds.budget import Bounds, draw_up
from cbf_safety_filter.safety.model.bounds.no_braking import NoBraking
from cbf_safety_filter.safety.model.bounds.twin import Twin, twin_of
from cbf_safety_filter.safety.model.config import ERROR_BOUNDS, FilterConfig
from cbf_safety_filter.safety.model.constants import Constants, constants_of
from cbf_safety_filter.safety.model.landing.fitting import Fitter
from cbf_safety_filter.safety.model.moon_frames import View, view_of
from cbf_safety_filter.safety.model.packing import blank, duplicate, fill
from cbf_safety_filter.safety.model.refusals import check_config
from cbf_safety_filter.safety.model.scene import arrays_of
from cbf_safety_filter.safety.model.thrust_set import faces, thrust_set_of
from cbf_safety_filter.safety.model.world import world_of

_SPARE_HISTORY = 64  # periods, so that a late state is still propagated well


class FrameModel:
    """The problem that the filter solves in one frame.

    Attributes:
        still: the body that is at rest in it.
        mesh: what the craft is kept clear of.
        plates: for each slot of the scene, the plate that a result names; or -1 for none.
    """

    def __init__(
        self,
        shape: Shape,
        config: FilterConfig,
        in_orbit: bool,
        last: "FrameModel | None",
        unfired: float,
    ) -> None:
        self.still, self.mesh, gravity, real, moon = _view(shape, config, in_orbit)
        walls, kept = walls_of(self.mesh) if config.planar else (self.mesh, None)
        self.scene, plates = arrays_of(walls, gravity), tree_of(walls).plates
        self.plates = plates if kept is None else kept[plates]
        if moon:  # a swept volume has no plates to name, and a moon's count after the body's
            first = len(shape.plates) if in_orbit else 0
            self.plates = np.where(plates < len(self.still.plates), plates + first, -1)
        self.twin: Twin = twin_of(real, shape.radius, gravity, last.twin if last else None, moon)
        floor = last.bounds if last else None
        try:
            self.bounds: Bounds = draw_up(
                self.twin.config, real, self.still, gravity, floor, unfired, moon
            )
        except NoBraking as refusal:
            raise self.twin.real_refusal(refusal, config) from None
        self.budget = self.twin.real_budget(self.bounds.budget)


class Model:
    """A body and a craft. It is never written, so flights share it. New settings make a new one.

    A craft that was certified under the ``last`` model must stay so, which sets a floor to the
    allowances for error. ``unfired`` is how much of a command under way there is no thrust for.

    Attributes:
        frames: the body's and, with a moon, the one that turns with its orbit.
        twin, bounds, budget: those of the body's frame.
        radius: of a sphere about the origin that holds the body, and any moon's orbit, m.
        history: how many commands a flight must remember.

    Raises:
        ConfigError: if the settings leave no thrust to brake with at this body.
    """

    def __init__(
        self, shape: Shape, config: FilterConfig, last: "Model | None" = None, unfired: float = 0.0
    ) -> None:
        check_config(shape, config)
        self.shape, self.config, self.moon = shape, config, moon_of(shape)
        self.thrust = thrust_set_of(config)
        self.faces = faces(self.thrust)
        self.cannot_leave = config.planar or room_of(shape) is not None  # so a retreat is a stop
        if last:
            config = _with_errors_of(last._allowed_for, config)
        self._allowed_for: FilterConfig = config
        floors = dict(enumerate(last.frames if last else ()))
        self.frames: list[FrameModel] = [
            FrameModel(shape, config, index > 0, floors.get(index), unfired)
            for index in range(2 if self.moon else 1)
        ]
        own, other = self.frames[0], self.frames[-1]
        self.twin, self.bounds, self.budget = own.twin, own.bounds, own.budget
        self.radius = (own.bounds.assumed.moon or shape).radius
        self.world = world_of(shape, own.twin.config, config)
        on_moon = None
        if self.moon:
            on_moon = Fitter(self.moon.shape, other.twin, other.bounds, self.moon.orbit_radius)
        self.fitter = Fitter(own.still, own.twin, own.bounds, on_moon=on_moon)
        lag = config.max_state_age + config.command_delay
        self.history = math.ceil(lag / config.period) + _SPARE_HISTORY

        # The step takes two frames' arrays whatever the body, so that it is compiled only once.
        self.scenes, self.plates = (own.scene, other.scene), (own.plates, other.plates)
        self.constants = blank(Constants, len(self.frames))
        for record, frame in zip(self.constants, self.frames, strict=True):
            fill(record, constants_of(frame.still, frame.twin, frame.bounds))

    @property
    def orbit(self) -> FrameModel | None:
        return self.frames[1] if len(self.frames) > 1 else None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.constants = duplicate(Constants, self.constants)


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
