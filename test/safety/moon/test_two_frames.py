import numpy as np
import pytest
from support.binary import BODY, HERA, MOON, ORBIT, SWEEP, dimorphos, hera, turn
from support.solids import ball, joined

from cbf_safety_filter import ConfigError, FilterConfig, Moon, SafetyFilter, load_shape
from cbf_safety_filter.body.joint_gravity import gravity_when
from cbf_safety_filter.body.polyhedron import Polyhedron

FLIP = np.array([-1.0, -1.0, 1.0])


@pytest.mark.parametrize("error", [0.0, 40.0])
@pytest.mark.parametrize("in_orbit", [False, True])
def test_each_frames_gravity_is_within_its_bound_of_both_bodies_a_period_later(in_orbit, error):
    rng, angle = np.random.default_rng(0), 2.0
    given = hera(dimorphos(gm=3.0, position_error=error)).model.frames[in_orbit].bounds.assumed
    later = turn(angle + SWEEP * HERA["period"])
    centre = later @ (ORBIT, 0, 0) + (0.6 * error, 0, 0.8 * error)
    ways = rng.normal(size=(200, 3))
    ways *= rng.uniform(1.0, 2.0, (200, 1)) ** 2 / np.linalg.norm(ways, axis=1, keepdims=True)
    points = np.r_[ways[:100] * (410, 400, 305), centre + ways[100:] * (85, 85, 57.5)]
    moon = Polyhedron(MOON, 3.0, exact=False).acceleration((points - centre) @ later * FLIP)
    moon = moon * FLIP @ later.T
    true = Polyhedron(BODY, 35.0, exact=False).acceleration(points) + moon

    axes, grid = turn(angle * in_orbit), given.gravity
    turned = -angle if in_orbit else angle
    model = [gravity_when(grid.ticks, grid.values, tuple(p), turned) for p in points @ axes]
    gaps = np.linalg.norm(38.0 * np.array(model) @ axes.T - true, axis=1)
    bound = given.unmodelled["gravity model"]
    assert bound / 20 < gaps.max() < bound
    assert error or bound < np.linalg.norm(moon, axis=1).max() / 2


def test_the_moons_error_widens_its_own_standoff_and_not_the_bodys():
    safety = hera(dimorphos(position_error=50.0))
    assert safety.budget.margin < 1 and 50 < safety.orbit_budget.margin < 51


def test_a_weak_craft_is_protected_from_close_outside_the_orbit():
    safety = hera(max_acceleration=8.3e-5, period=10.0, standoff=50.0)
    assert 0 < safety.budget.keep_out < 200
    assert safety.step((0, 1500, 0), (1500 * HERA["spin_rate"], 0, 0), (0, 0, 0), time=0).certified
    safety.reset()
    assert not safety.step((0, 800, 0), (0, 0, 0), (0, 0, 0), time=0).certified


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("max_speed", {"max_speed": 1.0}),
        ("max_acceleration", {"max_acceleration": (0.01, 0.01, 0.0), "gm": 0.0}),
        ("orientation_error", {"orientation_error": 0.6}),
        ("moon_position_error", {"moon": dimorphos(position_error=700.0)}),
    ],
)
def test_what_is_not_served_with_a_moon_is_refused_by_name(name, changes):
    with pytest.raises(ConfigError, match=f"^{name} = .*moon"):
        hera(**changes)


def test_a_room_is_refused():
    with pytest.raises(ConfigError, match="a moon does not go with a room"):
        SafetyFilter(BODY, FilterConfig(**HERA), load_shape("box:9000,9000,9000"), dimorphos())


@pytest.mark.parametrize("copies", [1, 3])
def test_no_turn_that_keeps_a_moon_within_its_error_is_larger_than_is_allowed_for(copies):
    mesh = joined(*(ball(50, (0.01 * k, 0, 0)) for k in range(copies)))  # they overlap
    safety = hera(Moon(mesh, 0.0, ORBIT, 42840.0, position_error=5.0))
    most = 2 * np.arcsin(5.0 / 2 / 50)
    assert most <= safety.model.orbit.bounds.assumed.moon.ground_turn < 4 * most
