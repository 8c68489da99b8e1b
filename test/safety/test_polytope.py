"""Layouts with rounded angles, against a linear program that shares no code with the filter."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from support.layouts import equations, farthest, least_sum, within
from support.rounded import rounded_layout

from cbf_safety_filter import ConfigError, Thrusters
from cbf_safety_filter.safety.model.layout.thrusters import forces_of

QUICK = 60


def own_parts(layout, planar):
    """Rows that pick the parts of a wrench that are up to the thrusters, as the manual has it."""
    if planar:
        return np.eye(6)[[0, 1, 5]]
    arms = equations(layout)[0][3:]
    axes, lever = np.linalg.svd(arms)[0].T, np.linalg.norm(layout.positions, axis=1).max()
    return block_diag(np.eye(3), axes[np.abs(axes @ arms).max(axis=1) >= 1e-3 * lever])


def agrees(seed):
    """Asserts that it does. Returns whether the layout can push every way."""
    (places, ways, unit, least), rng = rounded_layout(seed), np.random.default_rng([seed, 1])
    failed = [rng.integers(1, len(ways) + 1)] if rng.random() < 0.3 else []
    layout = Thrusters(places, ways, unit, rng.choice([0.0, -1.0]), failed, least)
    planar = np.abs(ways[:, 2]).max() < 0.01
    own, (matrix, bounds), free = own_parts(layout, planar), equations(layout), 2 if planar else 3
    matrix, bounds = own @ matrix, bounds / unit
    try:
        polytope = forces_of(layout)
    except ConfigError:
        axes = np.r_[np.eye(free), -np.eye(free)]
        assert min(farthest(matrix, bounds, axis) for axis in axes) < 2e-3, seed
        return False

    faces, corners, costs, torque = *polytope[:3], layout.torque_reserve
    for way in rng.normal(size=(3, free)):
        reach = 1 / (faces[:, :free] @ way / faces[:, 3]).max() / unit
        most = farthest(matrix, bounds, way)
        assert reach <= most * (1 + 1e-7) and (torque or reach > 0.99 * most), seed

    forces = rng.permutation(corners)[:40]
    forces = np.r_[forces, forces * rng.random((len(forces), 1))]
    axes = rng.normal(size=forces.shape) * ([0, 0, 1] if planar else 1)
    wrenches = np.c_[forces, torque * axes / np.linalg.norm(axes, axis=1, keepdims=True)]
    fired = np.array([layout.allocate(wrench[:3], wrench[3:]) for wrench in wrenches])
    wanted, fuel = wrenches @ own.T / unit, np.abs(fired).sum(axis=1) / unit
    assert within(fired / unit, bounds) and np.abs(fired / unit @ matrix.T - wanted).max() < 1e-7
    assert fuel[::5] == pytest.approx(least_sum(matrix, bounds, wanted[::5]), abs=1e-3), seed
    rates = (forces @ costs[:, :3].T + costs[:, 3]).max(axis=1) / unit
    assert (fuel <= rates + 1e-7).all(), seed
    assert torque or planar or np.median(rates / fuel) < 1.25, seed
    return True


@pytest.mark.parametrize(
    "seeds", [range(QUICK), pytest.param(range(QUICK, 500), marks=pytest.mark.slow)], ids=str
)
def test_a_layout_with_rounded_angles_agrees_with_a_linear_program(seeds):
    assert np.mean([agrees(seed) for seed in seeds]) > 0.7


def test_a_layout_that_pushes_some_way_only_by_its_rounding_is_refused():
    places, ways, most, _ = rounded_layout(836)
    with pytest.raises(ConfigError, match="cannot push along"):
        Thrusters(places, ways, most, failed=[2]).accelerations(1)
