"""What never changes in a flight: the scene, the thrust set and the budget."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from cbf_safety_filter.body.gravity_grid import NO_GRAVITY, grid_of
from cbf_safety_filter.body.moon import Binary, moon_of
from cbf_safety_filter.body.room import body_of, room_of
from cbf_safety_filter.body.shape import Indices, Shape
from cbf_safety_filter.body.tree import tree_of
from cbf_safety_filter.rooms.planar import walls_of
from cbf_safety_filter.safety.backup.escape import Tariff
from cbf_safety_filter.safety.budget import Bounds, draw_up
from cbf_safety_filter.safety.config import ERROR_BOUNDS, FilterConfig
from cbf_safety_filter.safety.constants import Constants, constants_of
from cbf_safety_filter.safety.constraints.qp import Solver
from cbf_safety_filter.safety.fuel.tank import tariff_of
from cbf_safety_filter.safety.landing.fitting import Fitter
from cbf_safety_filter.safety.moon.frames import Frame, frame_of
from cbf_safety_filter.safety.no_braking import NoBraking
from cbf_safety_filter.safety.packing import blank, duplicate, fill
from cbf_safety_filter.safety.refusals import check_config
from cbf_safety_filter.safety.retreat.paths import world_of
from cbf_safety_filter.safety.scene import arrays_of
from cbf_safety_filter.safety.thrust_set import thrust_set_of
from cbf_safety_filter.safety.twin import Twin, twin_of

if TYPE_CHECKING:
    from cbf_safety_filter.safety.data import Data

_SPARE_HISTORY = 64  # periods, so that a late state is still propagated well


class Model:
    """A body and a craft. It is never written, so flights share it. New settings make a new one.

    A craft that was certified under the ``last`` model must stay so, which sets a floor to the
    allowances for error. ``unfired`` is how much of a command under way there is no thrust for.

    Attributes:
        orbit: with a moon, the same in the frame that turns with its orbit.
        mesh: what the craft is kept clear of in this frame.
        plates: for each slot of the scene, the plate that a result names; or -1 for none.
        radius: of a sphere about the origin that holds the body, and any moon's orbit, m.

    Raises:
        ConfigError: if the settings leave no thrust to brake with at this body.
    """

    def __init__(
        self,
        shape: Shape,
        config: FilterConfig,
        last: "Model | None" = None,
        unfired: float = 0.0,
        in_orbit: bool = False,
    ) -> None:
        check_config(shape, config)
        self.shape, self.config, self.thrust = shape, config, thrust_set_of(config)
        self.moon = moon_of(shape)
        self.cannot_leave = config.planar or room_of(shape) is not None  # so a retreat is a stop
        if last:
            config = _with_errors_of(last._allowed_for, config)
        self._allowed_for: FilterConfig = config
        frame = _frame(shape, config, in_orbit)
        self.mesh, self.radius = frame.mesh, (frame.moon or shape).radius
        walls, kept = walls_of(frame.mesh) if config.planar else (frame.mesh, None)
        self.scene, self.plates = arrays_of(walls, frame.gravity), tree_of(walls).plates
        self.plates = self.plates if kept is None else kept[self.plates]
        self._draw_up(frame, last, unfired)
        self.solver = Solver(config.solver, self.thrust)
        self.world = world_of(shape, self.twin.config, config)
        self.fitter = Fitter(frame.still, self.twin, self.bounds)
        lag = config.max_state_age + config.command_delay
        self.history = math.ceil(lag / config.period) + _SPARE_HISTORY  # commands to remember
        self.orbit: Model | None = None
        if self.moon is not None:
            body, moon = self.world.arrays[:2], self.world.arrays[5:7]
            self.real_trees = (*moon, *body) if in_orbit else (*body, *moon)
            self.plates = _real(self.plates, frame.still, len(shape.plates) * in_orbit)
            if in_orbit:
                self.fitter = Fitter(
                    self.moon.shape, self.twin, self.bounds, self.moon.orbit_radius
                )
            else:
                self.orbit = Model(shape, self.config, last and last.orbit, unfired, True)
                self.fitter = dataclasses.replace(self.fitter, on_moon=self.orbit.fitter)

    def _draw_up(self, frame: Frame, last: "Model | None", unfired: float) -> None:
        still, _, gravity, real, moon = frame
        self.twin: Twin = twin_of(
            real, self.shape.radius, gravity, last.twin if last else None, moon
        )
        try:
            self.bounds: Bounds = draw_up(
                self.twin.config, real, still, gravity, last.bounds if last else None, unfired, moon
            )
        except NoBraking as refusal:
            raise self.twin.real_refusal(refusal, self._allowed_for) from None
        self.budget = self.twin.real_budget(self.bounds.budget)
        self.constants = blank(Constants)
        fill(self.constants[0], constants_of(still, self.bounds))
        endless = real.delta_v is None
        self.tariffs = None if endless else tariff_of(self.twin, gravity, self.config.gm)

    @property
    def frames(self) -> list["Model"]:
        return [self, self.orbit] if self.orbit else [self]

    def holding(self, data: "Data") -> "Model":
        """Of the frame that holds this flight's certificate."""
        return self.orbit if self.orbit and data.in_orbit else self

    def time_of(self, data: "Data", command: int) -> float:
        """When the command of this number takes effect, on the moon's clock. 0 with no moon."""
        config = self.config
        return data.began + command * config.period + config.command_delay if self.moon else 0.0

    def moon_angle(self, data: "Data", command: int) -> float:
        """The moon's angle in the body-fixed frame then."""
        assert self.moon is not None
        return self.moon.angle_at(self.time_of(data, command), self.config.spin_rate)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.constants = duplicate(Constants, self.constants)
        self.tariffs = None if self.tariffs is None else duplicate(Tariff, self.tariffs)


def _frame(shape: Shape, config: FilterConfig, in_orbit: bool) -> Frame:
    if isinstance(shape, Binary):
        return frame_of(shape, config, in_orbit)
    gravity = grid_of(body_of(shape) or shape) if config.gm > 0 else NO_GRAVITY
    return Frame(shape, shape, gravity, config, None)


def _real(plates: Indices, still: Shape, first: int) -> Indices:
    """Without the plates that stand in for the other body. The rest count from ``first``."""
    return np.where(plates < len(still.plates), plates + first, -1)


def _with_errors_of(last: FilterConfig, config: FilterConfig) -> FilterConfig:
    """The larger of each error bound: an old state's error and a new disturbance add up.

    The twin keeps the larger product of the two that are left out.
    """
    names = set(ERROR_BOUNDS) - {"spin_rate_error", "max_epoch_age"}
    larger = {name: max(getattr(last, name), getattr(config, name)) for name in names}
    return dataclasses.replace(config, **larger)
