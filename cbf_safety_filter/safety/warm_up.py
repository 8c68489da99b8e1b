"""Compiling or loading every kernel before a flight, so that nothing in it has to."""

import numpy as np

from cbf_safety_filter.body.joint_gravity import gravity_when
from cbf_safety_filter.body.vectors import ZERO
from cbf_safety_filter.safety.change import rechecked
from cbf_safety_filter.safety.data import MEASURED, Data
from cbf_safety_filter.safety.firing import modulate
from cbf_safety_filter.safety.inputs import LEVEL
from cbf_safety_filter.safety.model.landing.terrain import nearest_ground
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.safety.propose.constraints import qp
from cbf_safety_filter.safety.retreat.planning import Planner, Slew
from cbf_safety_filter.safety.retreat.reckoning import Reckoning
from cbf_safety_filter.safety.retreat.slices import finished
from cbf_safety_filter.safety.stepping import fired, last_state, take_step


def warm_up(model: Model) -> None:
    """Call each ``entry`` once, on data of its own."""
    data, high = Data(model), (0.0, 0.0, 2 * model.radius)
    config, gravity, data.began = model.twin.config, model.bounds.assumed.gravity, 0.0
    fired(model, data, take_step(model, data, (high, ZERO, ZERO, LEVEL), 0.0, MEASURED))
    if model.config.modulate:
        modulate(model, data, data.calls.shares[0], last_state(model, data).attitude)
    if model.moon:
        data.calls.take_clearance(0.0)
    rechecked(model, model, data, 0, False)
    _, nominal, rows, command = data.problems[0]
    qp.move(config.solver, model.frames[0].faces, model.thrust.inner, nominal, rows[:0], command)
    nearest_ground(model.fitter.shape, np.zeros(3))
    gravity_when(gravity.ticks, gravity.values, ZERO, 0.0)
    start = Reckoning(high, ZERO, 0.0, 0.0).after(model.world, config, ZERO, config.period)
    finished(Planner(model.world, config, start, Slew()).coast())
