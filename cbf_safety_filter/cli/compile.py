"""``compile``: fill the cache of compiled code, so that no later start has to."""

import argparse
import importlib.util

import numpy as np

from cbf_safety_filter.body.harmonics import Harmonics
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.errors import SafetyFilterError
from cbf_safety_filter.jit.cache import cache_folder
from cbf_safety_filter.settings.assembly import build_filter
from cbf_safety_filter.settings.parameters import Parameters


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def run(args: argparse.Namespace) -> int:
    if (folder := cache_folder()) is None:
        raise SafetyFilterError("no folder can hold the cache: set NUMBA_CACHE_DIR to one")
    build_filter(Parameters(mass=500.0, max_thrust=25.0, shape="eros", delta_v=100.0))
    safety = build_filter(Parameters(mass=500.0, max_thrust=25.0, shape="eros", delta_v=-1.0))
    shape, gm, high = safety.shape, safety.config.gm, (0.0, 0.0, 2 * safety.shape.radius)
    Harmonics.from_shape(shape, gm, 2).acceleration(high)  # these two read gravity files
    Polyhedron(shape, gm, exact=False).acceleration(high)
    if importlib.util.find_spec("igl"):  # the simulator is installed
        from cbf_safety_filter.sim.flight import fly
        from cbf_safety_filter.sim.plant import Plant

        plant = Plant(shape, safety.config, high, np.zeros(3), (0.0, 0.0, 0.0, 1.0))
        fly(plant, lambda state: np.zeros(3), safety, 2.0)
    print(f"The compiled code is in {folder}")
    return 0
