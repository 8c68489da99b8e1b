"""A short use of every feature, which compiles or loads all the code that any node calls."""

import importlib.util
import itertools
from dataclasses import replace

import numpy as np

from cbf_safety_filter.body.gravity_grid import gravity_at, grid_of
from cbf_safety_filter.body.harmonics import Harmonics
from cbf_safety_filter.body.loading import load_shape
from cbf_safety_filter.body.moon import Moon
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.rooms.fit import clearance_found
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.landing.site import LandingSite
from cbf_safety_filter.safety.model.layout.thrusters import Thrusters

_HIGH, _LEVEL = (0.0, 0.0, 300.0), (0.0, 0.0, 0.0, 1.0)


def rehearse() -> None:
    """A filter compiles its own code as it is built. Boxes have few plates, so they are quick."""
    body = load_shape("box:200,200,200")
    config = FilterConfig(10.0, 0.01, 1.0, gm=1.0, spin_rate=1e-4)
    Harmonics.from_shape(body, config.gm, 2).acceleration(_HIGH)  # these two read gravity files
    Polyhedron(body, config.gm, exact=False).acceleration(_HIGH)
    grid = grid_of(body)
    gravity_at(grid.ticks, grid.values, _HIGH)

    corners = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
    thrusters = Thrusters(corners, corners * (-3, -2, -1), max_force=10.0)
    thrusters.allocate(np.zeros(3))
    SafetyFilter(body, replace(config, min_pulse=0.01, modulate=True))

    with_tank = SafetyFilter(body, replace(config, delta_v=10.0))
    with_tank.open_site(LandingSite((0.0, 0.0, 100.0), 10.0, 0.1))
    moon = Moon(load_shape("box:20,20,20"), 1e-3, 1e3, 2e5, position_error=1.0)
    with_moon = SafetyFilter(body, config, moon=moon)
    in_orbit = SafetyFilter(body, replace(config, orbit_rate=1e-4, orbit_radius=1e7))
    indoors = SafetyFilter(None, FilterConfig(0.2, (0.1, 0.1, 0.0), 0.1), load_shape("box:4,4,1"))
    clearance_found(indoors.shape, True, 0.2)

    if importlib.util.find_spec("igl"):  # the simulator is installed
        for safety in (with_tank, in_orbit, with_moon):
            _simulate(safety)


def _simulate(safety: SafetyFilter) -> None:
    """Fly on old and wrong states, and then fall to the ground."""
    from cbf_safety_filter.sim.flight import fly
    from cbf_safety_filter.sim.plant import Plant

    truth = replace(safety.config, max_state_age=0.5, orientation_error=1e-4, min_pulse=0.01)
    for attitude, speed in ((_LEVEL, 0.0), (None, -200.0)):
        plant = Plant(safety.shape, truth, _HIGH, (0.0, 0.0, speed), attitude)
        fly(plant, lambda state: np.full(3, 1e-3), None if speed else safety, 2.0)
    if plant.moon is not None:
        plant.moon.to_body(np.zeros(7))  # for the planners that aim at the moon
