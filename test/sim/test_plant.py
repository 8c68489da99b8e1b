import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from cbf_safety_filter import FilterConfig, Shape, StateError
from cbf_safety_filter.body.eros import GM, SPIN_RATE
from cbf_safety_filter.body.harmonics import Harmonics
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.sim.plant import Plant

FLOOR = Shape(np.array([[-1e5, -1e5, 0], [1e5, -1e5, 0], [0, 1e5, 0]]), np.array([[0, 1, 2]]))
SPIN = np.array([0, 0, SPIN_RATE])


def hovering(attitude=None, velocity=(0, 0, 0), aim="surface", **errors):
    config = FilterConfig(10, (1, 2, 3), 1, **errors)
    return Plant(FLOOR, config, (0, 0, 100), velocity, attitude, aim=aim)


def after_a_second(plant, command):
    plant.command(command)
    plant.advance(1)
    return plant.velocity


def at_eros(eros, position, velocity, **options):
    return Plant(eros, FilterConfig(100, 0.05, 4, GM, SPIN_RATE), position, velocity, **options)


@pytest.mark.parametrize(("exact", "tolerance"), [(True, 1e-7), (False, 2e-4)])
def test_a_coasting_orbit_keeps_its_jacobi_constant(eros, exact, tolerance):
    field = Polyhedron(eros, GM)
    start = np.array([30e3, 0, 0])
    velocity = np.array([0, -3.7, 1.2]) - np.cross(SPIN, start)
    plant = at_eros(eros, start, velocity, gravity=field.acceleration if exact else None)
    path = plant.advance(20_000)[::20]
    r, v = path[:, 1:4], path[:, 4:]
    jacobi = ((v**2).sum(1) - (np.cross(SPIN, r) ** 2).sum(1)) / 2 - field.potential(r)
    assert path[-1, 0] > 19_000
    assert np.ptp(jacobi) < tolerance * abs(jacobi[0])


def test_the_inertial_flight_matches_the_equations_of_the_spinning_frame(eros):
    field, thrust = Polyhedron(eros, GM), np.array([0.01, -0.005, 0.004])

    def rates(time, state):
        r, v = state[:3], state[3:]
        held = Rotation.from_rotvec(-SPIN * time).apply(thrust)
        return [*v, *(field.acceleration(r) + held - np.cross(SPIN, 2 * v + np.cross(SPIN, r)))]

    start = [10e3, 8e3, 0, -2, 1, 1]
    plant = at_eros(eros, start[:3], start[3:], gravity=field.acceleration)
    plant.command(thrust)
    plant.advance(400)
    expected = solve_ivp(rates, (0, 400), start, rtol=1e-10, atol=1e-8).y[:, -1]
    np.testing.assert_allclose(plant.position, expected[:3], atol=1e-3)
    np.testing.assert_allclose(plant.velocity, expected[3:], atol=1e-5)


def test_harmonics_take_over_only_outside_the_bounding_sphere(eros):
    heavier = Harmonics.from_shape(eros, 2 * GM, 8).acceleration
    for height, ratio in ((8e3, 1), (40e3, 2)):
        plants = [at_eros(eros, (0, 0, height), (0, 0, 0), far_gravity=g) for g in (heavier, None)]
        falls = [after_a_second(plant, (0, 0, 0))[2] for plant in plants]
        assert falls[0] / falls[1] == pytest.approx(ratio, rel=1e-3)


def test_the_plant_saturates_each_axis_of_the_craft_itself():
    attitude = Rotation.from_euler("xyz", [2.0, -1.0, 3.0])
    plant = hovering(attitude.as_quat())
    np.testing.assert_allclose(after_a_second(plant, (9, -9, 1)), attitude.apply([1, -2, 1]))


def test_the_attitude_stays_fixed_in_inertial_space():
    for start in Rotation.from_quat(np.random.default_rng(0).normal(size=(12, 4))):
        plant = hovering(start.as_quat(), spin_rate=0.1)
        plant.advance(3)
        inertial = Rotation.from_rotvec([0, 0, 0.3]) * Rotation.from_quat(plant.sense().attitude)
        assert (inertial * start.inv()).magnitude() < 1e-12


@pytest.mark.parametrize(
    ("errors", "command", "gained"),
    [
        ({"disturbance_bound": 0.25, "gravity_error": 0.5}, (0, 0, 0), (0, 0, -0.75)),
        ({"thrust_scale_error": 0.1}, (0, 0, 1), (0, 0, 0.9)),
        ({"thrust_scale_error": 0.1}, (0, 0, -1), (0, 0, -1.1)),
        ({"thrust_pointing_error": 0.3}, (1, 0, 0), (np.cos(0.3), 0, -np.sin(0.3))),
        ({"max_turn_rate": 1.0}, (1, 0, 0), (np.sin(1), 0, np.cos(1) - 1)),
        ({"command_delay": 0.75}, (1, 0, 0), (0.25, 0, 0)),
        ({"command_delay": 0.5, "max_jitter": 0.25}, (0, 0, 1), (0, 0, 0.25)),
        ({"command_delay": 0.5, "max_jitter": 0.25}, (0, 0, -1), (0, 0, -0.75)),
        ({"min_pulse": 0.25}, (0.6, 0, 0.6), (0.5, 0, 0)),
        ({"min_pulse": 0.25}, (0, 2, -0.1), (0, 2, -0.75)),
    ],
)
def test_each_force_error_is_at_its_bound_and_favours_the_surface(errors, command, gained):
    np.testing.assert_allclose(after_a_second(hovering(**errors), command), gained, atol=1e-8)


def test_a_harmful_pulse_opens_its_period_and_a_helpful_one_closes_it():
    for command, climb in ((-1.5, -1.125), (1.5, 0.375)):  # held thrust would give ±0.75 m
        plant = hovering(min_pulse=0.25)
        after_a_second(plant, (0, 0, command))
        assert plant.position[2] - 100 == pytest.approx(climb)
        plant.advance(2)  # the pulses go on until the next command
        assert plant.velocity[2] == pytest.approx(3 * command)


@pytest.mark.parametrize(
    "errors", [{"orientation_error": 1e-3}, {"spin_rate_error": 1e-6, "max_epoch_age": 1e3}]
)
def test_a_misjudged_orientation_makes_the_craft_seem_farther_off(eros, errors):
    config = FilterConfig(100, 0.05, 4, GM, SPIN_RATE, **errors)
    plant = Plant(eros, config, (12e3, 5e3, 0), attitude=(0, 0, 0, 1))
    plant.advance(10)
    state = plant.sense()
    turn = Rotation.from_quat(state.attitude) * Rotation.from_quat(plant.attitude).inv()
    assert 0.98e-3 < turn.magnitude() <= 1e-3 + 1e-12
    np.testing.assert_allclose(state.position, turn.apply(plant.position))
    assert plant.judge.nearest(state.position)[0] > plant.clearance + 3


def test_commands_arrive_in_order_after_a_delay_of_several_periods():
    plant = hovering(command_delay=0.2)
    acting = []
    for k in range(1, 30):
        plant.command((k / 100, 0, 0))
        acting.append((len(plant.advance(0.1)), round(plant.thrust[0] * 100)))
    assert acting == [(2, max(0, k - 2)) for k in range(1, 30)]


def test_reports_are_old_and_look_safer_than_the_truth():
    plant = hovering(velocity=(0, 0, -2), max_state_age=2.5, position_error=3, velocity_error=0.5)
    for _ in range(6):
        after_a_second(plant, (1, 0, 0))
    state = plant.sense()
    assert (state.time, state.age) == (6, 2.5)
    np.testing.assert_allclose(state.position, [3.5**2 / 2, 0, 100 - 7 + 3])
    np.testing.assert_allclose(state.velocity, [3.5, 0, -2 + 0.5])


def test_an_old_report_has_the_attitude_of_its_time():
    old, fresh = (hovering((0, 0, 0, 1), max_turn_rate=0.2, max_state_age=a) for a in (1.3, 0))
    for plant, duration in ((old, 3), (fresh, 1.7)):
        plant.command((1, 0, 0))
        plant.advance(duration)
    np.testing.assert_allclose(old.sense().attitude, fresh.attitude, atol=1e-12)
    assert Rotation.from_quat(fresh.attitude).magnitude() == pytest.approx(0.34)


def test_random_errors_jump_about_at_their_bound():
    plant, errors = hovering(aim="random", position_error=3), []
    for _ in range(20):
        after_a_second(plant, (0, 0, 0))
        errors.append(plant.sense().position - plant.position)
    np.testing.assert_allclose(np.linalg.norm(errors, axis=1), 3)
    assert np.ptp(errors, axis=0)[2] == pytest.approx(6)


def test_an_impact_between_samples_stops_the_craft_where_it_hit():
    plant = hovering(velocity=(30, 0, -400))
    path = plant.advance(1)
    assert plant.impacted
    np.testing.assert_allclose(path[-1, :4], [0.25, 7.5, 0, 0], atol=1e-4)
    after_a_second(plant, (0, 0, 3))
    np.testing.assert_allclose(plant.position, [7.5, 0, 0], atol=1e-4)


def test_a_near_miss_is_no_impact():
    plant = hovering(velocity=(0, 0, -np.sqrt(2 * 3 * 99.99)))
    plant.command((0, 0, 3))
    assert plant.judge.closest(plant.advance(20)) == pytest.approx(0.01, rel=1e-3)
    assert not plant.impacted


def test_a_start_inside_the_body_is_an_impact(eros):
    assert at_eros(eros, (0, 0, 0), (0, 0, 0)).impacted


@pytest.mark.parametrize("command", [(0, np.nan, 0), (1, 2), "up"])
def test_a_bad_command_is_refused(command):
    with pytest.raises(StateError, match="command"):
        hovering().command(command)
