"""Compiling or loading every kernel before a flight, so that nothing in it has to."""

import numpy as np

from cbf_safety_filter.body.joint_gravity import gravity_when
from cbf_safety_filter.body.vectors import ZERO
from cbf_safety_filter.safety import step
from cbf_safety_filter.safety.data import Data
from cbf_safety_filter.safety.fuel import account
from cbf_safety_filter.safety.landing.state import place
from cbf_safety_filter.safety.landing.terrain import nearest_ground
from cbf_safety_filter.safety.model import Model
from cbf_safety_filter.safety.moon import choice
from cbf_safety_filter.safety.refusals import LEVEL
from cbf_safety_filter.safety.retreat.planning import Planner, Slew
from cbf_safety_filter.safety.retreat.reckoning import Reckoning


def warm_up(model: Model) -> None:
    """Call each ``entry`` once, on data of its own."""
    data = Data(model.history, model.config.delta_v, len(model.frames))
    config, gravity, data.began = model.twin.config, model.bounds.given.gravity, 0.0
    high = 0.0, 0.0, 2 * model.radius
    choice.step(model, data, (high, ZERO, ZERO, LEVEL), 0.0, step.MEASURED)
    step.recertify(model.constants, data.records, model.scene, data.sent, model.constants, 0, False)
    if data.tank is not None:
        data.tank.route.live = True
        account.reroute(model, data, 1)
    model.solver.move(data.nominal, data.rows[:0], data.command)
    place(data.records)
    nearest_ground(model.fitter.shape, np.zeros(3))
    gravity_when(gravity.ticks, gravity.values, ZERO, 0.0)
    start = Reckoning(high, ZERO, 0.0, 0.0).after(model.world, config, ZERO, config.period)
    Planner(model.world, config, start, Slew()).coast()
