"""Craft in a room, for tests of a filter that was built by hand."""

import math

import numpy as np

from cbf_safety_filter import FilterConfig, load_shape
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.studies import laboratories
from cbf_safety_filter.studies.campaign import Campaign
from cbf_safety_filter.studies.kinds import BUILT_IN_ROOMS
from cbf_safety_filter.studies.kinds.indoors import in_its_room
from cbf_safety_filter.studies.kinds.trial import Trial
from cbf_safety_filter.studies.results import Plan, Row

AIR_BEARING = FilterConfig(
    0.3,
    (0.17, 0.17, 0.0),
    0.1,
    thrust_scale_error=0.02,
    thrust_pointing_error=math.radians(1),
    position_error=0.005,
    velocity_error=0.01,
    max_state_age=0.1,
    max_jitter=0.005,
    min_pulse=0.001,
)


def l_shaped(side, height):
    """One closed surface."""
    outline = np.array([(1, 1), (1, 5), (-5, 5), (-5, -5), (5, -5), (5, 1)]) * side / 10
    vertices = np.vstack([np.c_[outline, np.full(6, z)] for z in (-height / 2, height / 2)])
    plates = [(base, base + k, base + k + 1) for base in (0, 6) for k in range(1, 5)]
    for k in range(6):
        plates += [(k, (k + 1) % 6, k + 6), ((k + 1) % 6, (k + 1) % 6 + 6, k + 6)]
    return load_shape((vertices, np.array(plates)))


def stepped(safety, start, command, periods, aim="surface", seed=0):
    """The true knots and the results of one craft, which ``command(safety, k, report)`` steps."""
    period = safety.config.period
    plant = Plant(safety.shape, safety.config, start, aim=aim, seed=seed)
    paths, results = [plant.advance(period)], []
    for k in range(1, periods + 1):
        report = plant.sense()
        results.append(command(safety, k, (report.position, report.velocity)))
        plant.command(results[-1].command)
        paths.append(plant.advance(period)[1:])
    return np.concatenate(paths), results


def fly(safety, count, seed, filtered=True):
    """The row of one flight of so many hostile copies."""
    plan = Plan({"mass": 1.0}, "", 1, 0, ("ram",), filtered)
    trial = Trial(plan, seed, "indoors", "ram", "surface", True, np.zeros(9), safety, None)
    flight = in_its_room(trial, count, count)
    return Row(**flight.start_columns(), **flight.end_columns(flight.fly()))


def built_in(flights=laboratories.COUNT, **options):
    """The campaign of ``--indoors``."""
    return Campaign.build(laboratories.laboratory(0), flights, kinds=BUILT_IN_ROOMS, **options)
