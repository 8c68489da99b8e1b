"""The plant's moon against plain mechanics, and the judge and the ground that go with it."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from support.binary import BODY, HERA, MOON, ORBIT, PERIOD, SPIN, beside_moon, dimorphos, turn

from cbf_safety_filter import ConfigError, FilterConfig
from cbf_safety_filter.body.moon import with_moon
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.binary_judge import BinaryJudge
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.sim.node_settings import PlannerSettings, SimulatorSettings
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.true_moon import TrueMoon

CONFIG, DIDYMOS = FilterConfig(**HERA), with_moon(BODY, dimorphos())
ODD = {"eccentricity": 0.2, "anomaly": 1.0, "lead": 0.1, "tilt": 0.3, "node": 2.0, "libration": 0.2}


def points(true, times, own):
    """Where these points of the moon are, in the body's frame: (times, points, 3)."""
    poses = true.poses(times)
    return poses[:, None, :3] + own @ Rotation.from_quat(poses[:, 3:]).as_matrix().transpose(
        0, 2, 1
    )


def on_circle(moon, times, own):
    placed = own * (-1, -1, 1) + (ORBIT, 0, 0)
    return np.array([placed @ turn(moon.angle_at(time, SPIN)).T for time in times])


@pytest.mark.parametrize("period", [PERIOD, -PERIOD])
def test_the_moon_falls_round_the_body_by_newtons_law(period):
    true = TrueMoon(dimorphos(orbit_period=period), SPIN, **ODD)
    start, gm = true.to_body([0.0] * 7), (math.tau / period) ** 2 * ORBIT**3
    state = np.r_[start[1:4], start[4:] + np.cross((0, 0, SPIN), start[1:4])]

    def falling(_, y):
        return np.r_[y[3:], -gm * y[:3] / np.linalg.norm(y[:3]) ** 3]

    end = solve_ivp(falling, (0, 30_000), state, rtol=1e-10, atol=1e-10).y[:3, -1]
    np.testing.assert_allclose(turn(SPIN * 30_000) @ true.poses(30_000)[0, :3], end, atol=1e-3)


def test_the_moons_ground_moves_as_its_poses_do_on_any_clock():
    true, own = TrueMoon(dimorphos(), SPIN, **ODD), np.array([[30.0, -50.0, 20.0]])
    before, now, after = points(true, [4999.9, 5000.0, 5000.1], own)[:, 0]
    row = true.to_body([5000.0, *own[0], 0, 0, 0])
    np.testing.assert_allclose(row[1:], np.r_[now, (after - before) / 0.2], atol=1e-7)
    np.testing.assert_allclose(true.to_moon(row)[1:], [*own[0], 0, 0, 0], atol=1e-10)
    np.testing.assert_allclose(points(true.later(3000.0), [2000.0], own)[0, 0], now, atol=1e-8)
    assert np.linalg.norm(row[4:]) <= true.top_speed


@pytest.mark.parametrize(("error", "period"), [(0.5, PERIOD), (25.0, -PERIOD), (200.0, PERIOD)])
def test_the_moon_starts_at_its_error_and_never_passes_it_or_its_rate(error, period):
    moon, times = dimorphos(position_error=error, orbit_period=period), np.linspace(0, PERIOD, 200)
    circle = on_circle(moon, times, MOON.vertices)
    for seed in range(3):
        offsets = points(TrueMoon.at_bound(moon, SPIN, seed), times, MOON.vertices) - circle
        sizes = np.linalg.norm(offsets, axis=2).max(axis=1)
        assert 0.998 * error <= sizes[0] and sizes.max() <= error
        in_orbit = offsets @ np.array([turn(moon.angle_at(time, SPIN)) for time in times])
        rate = np.linalg.norm(np.diff(in_orbit, axis=0), axis=2).max() / times[1]
        assert rate <= 2 * math.tau / PERIOD * error


def test_the_moons_error_is_aimed_at_the_craft():
    shape = with_moon(BODY, dimorphos(position_error=20.0))
    for point in np.r_[np.eye(3), -np.eye(3)] * 200:
        start = beside_moon(point)
        assert (
            Plant(shape, CONFIG, *start).clearance < Plant(DIDYMOS, CONFIG, *start).clearance - 13
        )


def test_an_orbit_that_is_no_ellipse_is_refused_by_name():
    with pytest.raises(ConfigError, match=r"eccentricity = 1\.0"):
        TrueMoon(dimorphos(), SPIN, eccentricity=1.0)


def test_a_coast_past_the_moon_feels_both_bodies_and_the_pull_on_the_frame():
    position, velocity = beside_moon((0.0, 130.0, 40.0))
    body, moon = Polyhedron(BODY, 35.0, exact=False), Polyhedron(MOON, 0.3, exact=False)

    def falling(time, y):
        spun, axes = turn(SPIN * time), turn(0.3 + math.pi + math.tau / PERIOD * time)
        origin = -ORBIT * axes[:, 0]
        pull = spun @ body.acceleration(y[:3] @ spun) - 0.3 * origin / ORBIT**3
        return np.r_[y[3:], pull + axes @ moon.acceleration((y[:3] - origin) @ axes)]

    state = np.r_[position, velocity + np.cross((0, 0, SPIN), position)]
    end = solve_ivp(falling, (0, 1500), state, rtol=1e-8, atol=1e-8).y[:3, -1]
    (plant := Plant(DIDYMOS, CONFIG, position, velocity)).advance(1500.0)
    np.testing.assert_allclose(turn(SPIN * 1500) @ plant.position, end, atol=0.01)


def test_a_coast_that_is_flown_back_from_beside_the_moon_returns_there():
    position, velocity = beside_moon((0.0, 130.0, 40.0), 600.0)
    start = scenario.coast_through(DIDYMOS, CONFIG, position, velocity, 600.0)
    (plant := Plant(DIDYMOS, CONFIG, start.position, start.velocity)).advance(600.0)
    np.testing.assert_allclose(plant.position, position, atol=1e-3)


def test_the_judge_finds_the_moon_between_samples():
    judge, place = (
        BinaryJudge(DIDYMOS, TrueMoon(dimorphos(), SPIN)),
        beside_moon((0, 0, 70), 150)[0],
    )
    path = [[time, *place, 0.0, 0.0, 0.0] for time in (0.0, 300.0)]
    assert judge.distance_at([place, place], [0.0, 300.0]).min() > 40
    assert judge.closest(path) == pytest.approx(70 - MOON.vertices[:, 2].max(), abs=0.1)


def test_the_moon_runs_over_a_craft_and_the_log_keeps_both(tmp_path):
    position = beside_moon((0.0, 0.0, 0.0), 200.0)[0]
    plant = Plant(DIDYMOS, CONFIG, position, scenario.still(CONFIG, position) * -1)
    fly(plant, lambda _: np.zeros(3), None, 400.0).save(tmp_path / "log.npz")
    log = FlightLog.load(tmp_path / "log.npz")
    (contact,) = log.contacts
    assert log.outcome == "impact" and contact.on_moon and not contact.touch
    assert contact.speed == pytest.approx((2 * SPIN - math.tau / PERIOD) * ORBIT, rel=0.02)
    assert np.linalg.norm(contact.position) == pytest.approx(85, rel=0.01)
    np.testing.assert_allclose(log.moon_position[10], beside_moon((0, 0, 0), 20.0)[0], atol=1e-9)
    np.testing.assert_allclose(log.moon_clearance, log.clearance)


def test_a_log_with_no_moon_stores_no_track(tmp_path):
    fly(Plant(BODY, CONFIG, (0, 0, 900)), lambda _: np.zeros(3), None, 4).save(tmp_path / "log.npz")
    assert not FlightLog.load(tmp_path / "log.npz").has_moon
    assert not [name for name in np.load(tmp_path / "log.npz") if "moon" in name]


def test_the_simulator_and_the_planner_place_the_moon_by_the_epoch():
    world = {"mass": 1000, "max_thrust": 10, "period": 2, "shape": "sphere:400", "spin_rate": SPIN}
    world |= {"moon_shape": "sphere:80", "moon_orbit_radius": ORBIT, "moon_orbit_period": PERIOD}
    world |= {"moon_phase": 0.3, "spin_epoch": -2000.0}
    (plant,), _ = SimulatorSettings(**world, start_position=(0, 0, 2000)).build()
    moon = beside_moon((0, 0, 0), 2000.0)[0]
    np.testing.assert_allclose(plant.moon.poses(0.0)[0, :3], moon, atol=1e-9)
    settings, way = PlannerSettings(**world, mode="chase"), moon - plant.position
    thrust = settings.build(*settings.load())(plant.sense())
    assert thrust @ way > 0.98 * np.linalg.norm(thrust) * np.linalg.norm(way)
    with pytest.raises(ConfigError, match="or its moon"):
        SimulatorSettings(**world, start_position=tuple(moon)).build()
