import numpy as np
import pytest

from cbf_safety_filter.sim.paper.sphere import fly_sphere


def least_radius(run):
    """Between the steps too."""
    held = np.diff(run.time)[:, None, None] * np.linspace(0, 1, 11)[:, None]
    r, v, u = (column[:-1, None] for column in (run.position, run.velocity, run.thrust))
    path = r + v * held + u * held**2 / 2
    np.testing.assert_allclose(path[:, -1], run.position[1:], atol=1e-6)
    return np.linalg.norm(path, axis=2).min()


@pytest.fixture(scope="module")
def flow():
    return fly_sphere("flow")


def test_the_flow_barrier_skims_the_standoff_within_the_box(flow):
    assert flow.time[-1] == pytest.approx(100)
    assert 11_000 <= least_radius(flow) < 11_001
    assert flow.barrier.max() <= 0
    assert np.abs(flow.thrust).max() == 40


def test_the_flow_barrier_follows_the_authors_run(real_data, flow):
    theirs = np.loadtxt(real_data / "paper" / "sphere_flow_run.csv", delimiter=",", skiprows=1)
    ours = np.column_stack([np.interp(theirs[:, 0], flow.time, axis) for axis in flow.position.T])
    assert np.linalg.norm(ours / 1000 - theirs[:, 1:4], axis=1).max() < 0.3


def test_the_polynomial_barrier_skims_the_standoff_within_the_box():
    run = fly_sphere("polynomial")
    assert 11_000 <= least_radius(run) < 11_001
    assert run.barrier.max() <= 0
    assert np.abs(run.thrust).max() == 40


def test_the_arctan_barrier_is_safe_only_by_leaving_the_box():
    run = fly_sphere("arctan")
    assert least_radius(run) >= 11_000
    assert run.leaves_box == pytest.approx(16, abs=0.5)
    assert np.abs(run.thrust).max() > 2 * 40
