from pathlib import Path

import numpy as np


def test_the_baseline_that_speed_is_measured_against_really_filters(eros, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    from peers.launcher import run_peers
    from peers.problem import Problem

    centres = eros.vertices[eros.plates].mean(axis=1)
    above = np.array([[0.0, 2e3, 12e3]] * 2)
    velocities = np.array([[0.0, 0.0, 0.0], [0.0, 0.0, -660.0]])
    down = np.array([[0.0, 0.0, -40.0]] * 2)
    problem = Problem(centres, above, velocities, down, above[:1], 1000.0, 40.0, 0.1, 300)

    result = run_peers(problem, ["baseline"])["baseline"]

    assert result["times"].shape == (2,)
    np.testing.assert_allclose(result["commands"][0], down[0])
    assert result["commands"][1, 2] > 0
    closest = min(np.linalg.norm(centres - r, axis=1).min() for r in result["flights"][0, :, 0])
    assert 950 < closest < 1050
