"""Settings that change in flight: what is under way counts, and no margin outstays it."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh
from support import craft
from support.terrain import ground

from cbf_safety_filter import (
    ConfigError,
    FilterConfig,
    LandingSite,
    SafetyFilter,
    Shape,
    load_shape,
)
from cbf_safety_filter.safety import change as changing
from cbf_safety_filter.safety.certificate.records import ASIDE, stage_of
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.plant import Plant


class Flight:
    def __init__(self, config, start, shape=None):
        shape = shape or ground()
        self.safety, self.plant = SafetyFilter(shape, config), Plant(shape, config, start)

    def fly(self, steps, nominal=(0, 0, -10)):
        results, self.closest = [], np.inf
        for _ in range(steps):
            state = self.plant.sense()
            results.append(
                self.safety.step(state.position, state.velocity, nominal, None, state.age)
            )
            self.plant.command(results[-1].command)
            path = self.plant.advance(self.safety.config.period)
            self.closest = min(self.closest, self.plant.judge.closest(path))
        return results

    def change(self, **changes):
        self.safety.reconfigure(config := replace(self.safety.config, **changes))
        self.plant.config = config


def test_better_navigation_gives_its_margin_once_the_old_commands_have_run_out(eros):
    config = replace(craft.POOR_NAVIGATION, position_error=50, command_delay=6)
    flight = Flight(config, (0, 0, 6000), eros)
    flight.fly(20)
    before = flight.safety.budget.margin
    flight.change(position_error=1)
    wanted = SafetyFilter(eros, flight.safety.config).budget.margin
    margins = [(flight.fly(1)[0].certified, flight.safety.budget.margin) for _ in range(6)]
    assert all(certified for certified, _ in margins)
    assert min(margins[1][1], before) > 10 * wanted
    assert margins[-1][1] == wanted
    assert not flight.safety.budget.keep_out


def test_after_idle_the_errors_of_commands_under_way_still_count():
    config = FilterConfig(10, 1.0, 1, thrust_scale_error=0.05, command_delay=4, gm=0, spin_rate=0)
    flight = Flight(config, (0, 0, 500))
    flight.fly(4, (1, 1, 1))
    flight.safety.idle()
    flight.plant.command(np.zeros(3))
    flight.plant.advance(1.0)
    flight.safety.reconfigure(replace(config, max_acceleration=0.05))
    results = flight.fly(8, (0, 0, 0))
    assert [result.certified for result in results] == [False] * 5 + [True] * 3
    assert "still under way" in results[0].fault


def test_a_raised_disturbance_is_refused_if_commands_under_way_cannot_bear_it():
    flight = Flight(FilterConfig(10, 0.05, 1, command_delay=20, gm=0, spin_rate=0), (0, 0, 30))
    flight.fly(150)
    flight.fly(18, (0, 0, 0.05))  # the certificate is already well clear, but the craft is not
    with pytest.raises(ConfigError, match="would lose its certificate"):
        flight.change(disturbance_bound=0.002)
    flight.fly(25, (0, 0, 0.05))
    flight.change(disturbance_bound=0.002)
    assert all(result.certified for result in flight.fly(200))
    assert flight.closest >= 10


@pytest.mark.parametrize(("height", "lost"), [(5000, False), (320, True)])
def test_a_loss_of_thrust_takes_effect_and_says_if_the_certificate_went(height, lost):
    flight = Flight(FilterConfig(100, 0.05, 4, gm=0, spin_rate=0), (0, 0, height))
    flight.fly(30, (0, 0, -0.02))
    flight.change(max_acceleration=0.025)
    results = flight.fly(3)
    assert all(np.abs(result.command).max() <= 0.025 for result in results)
    assert results[0].certified != lost
    assert ("lost with the thrust" in results[0].fault) == lost


def test_with_too_little_thrust_for_any_budget_it_does_its_best_and_says_why():
    flight = Flight(
        FilterConfig(100, 0.05, 4, disturbance_bound=0.01, gm=0, spin_rate=0), (0, 0, 500)
    )
    flight.fly(5)
    flight.change(max_acceleration=0.005)
    for result in flight.fly(5):
        assert not result.certified
        assert "no thrust is left" in result.fault
        assert np.abs(result.command).max() <= 0.005
    flight.change(max_acceleration=0.05)
    assert flight.fly(4)[-1].certified


def test_a_better_shape_is_taken_unless_the_craft_is_too_near_it():
    flight = Flight(
        FilterConfig(10, 0.05, 1, gm=0, spin_rate=0), (0, 0, 140), load_shape("sphere:100")
    )
    flight.fly(200, (0, 0, -0.01))
    safety, smaller = flight.safety, load_shape("ellipsoid:100,100,80")
    for larger in ("sphere:105", "sphere:300"):
        with pytest.raises(ConfigError, match=f"shape = '{larger}'.*lose its certificate"):
            safety.reconfigure(safety.config, load_shape(larger))
    safety.open_site(LandingSite((100, 0, 0), 10, 0.3))
    with pytest.raises(ConfigError, match="close the landing site"):
        safety.reconfigure(safety.config, smaller)
    safety.close_site()
    safety.reconfigure(safety.config, smaller)
    flight.plant = Plant(smaller, safety.config, flight.plant.position, flight.plant.velocity)
    assert all(result.certified for result in flight.fly(200, (0, 0, -0.01)))
    assert 10 <= flight.closest < 10.2


class Fall:
    """Straight down at a cube, with no constraint that binds, and every error toward it."""

    def __init__(self, config, height, speed=0.0):
        cube = trimesh.creation.box((200, 200, 200))
        self.safety = SafetyFilter(Shape(cube.vertices - (0, 0, 100), cube.faces), config)
        self.states, self.sent = [(height, -speed)], [0.0] * round(config.command_delay)
        self.results = []

    def fly(self, steps, nominal=-10.0, age=0):
        for _ in range(steps):
            config, spacing = self.safety.config, self.safety.model.constants[0].spacing
            spacing.least, spacing.most, spacing.slope, spacing.push = -1e3, -1e3, 0.0, -1.0
            height, rate = self.states[-1 - age]
            seen = (0, 0, height + config.position_error), (0, 0, rate + config.velocity_error)
            self.results.append(self.safety.step(*seen, (0, 0, nominal), None, age))
            self.sent.append(self.results[-1].command[2])
            (height, rate), most = self.states[-1], config.box[2]
            thrust = np.clip(self.sent.pop(0), -most, most)
            net = thrust - config.thrust_scale_error * abs(thrust) - config.disturbance_bound
            self.states.append((height + rate + net / 2, rate + net))

    def change(self, **changes):
        self.safety.reconfigure(replace(self.safety.config, **changes))

    @property
    def lowest(self):
        return min(height for height, _ in self.states)

    @property
    def unbroken(self):
        return all(result.certified and not result.fault for result in self.results)


def test_more_thrust_does_not_excuse_a_disturbance_that_the_commands_under_way_must_bear():
    fall = Fall(FilterConfig(10, 0.05, 1, command_delay=20, gm=0, spin_rate=0), 3000, 10)
    fall.fly(140)
    assert stage_of(fall.safety.data.work.held) == ASIDE
    with pytest.raises(ConfigError, match="would lose its certificate"):
        fall.change(max_acceleration=0.053001, disturbance_bound=0.003)
    fall.fly(300)
    assert fall.unbroken
    assert 10 <= fall.lowest < 10.1


def test_an_old_error_of_the_state_and_a_new_disturbance_add_up():
    fall = Fall(
        FilterConfig(10, 0.05, 1, command_delay=20, velocity_error=0.04, gm=0, spin_rate=0), 3000
    )
    fall.fly(30, 0)
    fall.change(velocity_error=0, disturbance_bound=0.002)
    assert fall.safety.model.bounds.tube.velocity_noise >= 0.04 + 0.002 * 20


@pytest.mark.parametrize("together", [True, False])
def test_lost_thrust_and_a_new_disturbance_add_up(together):
    fall = Fall(FilterConfig(10, (0.05, 0.05, 0.052), 1, command_delay=20, gm=0, spin_rate=0), 3000)
    fall.fly(30, 1)
    if not together:
        fall.change(max_acceleration=0.05)
    fall.change(max_acceleration=0.05, disturbance_bound=0.002)
    assert fall.safety.model.bounds.assumed.steady >= 0.004


def test_lost_thrust_is_counted_in_the_axes_that_the_craft_had():
    config = FilterConfig(10, (1, 1, 1.01), 1, command_delay=2, gm=0, spin_rate=0)
    safety, turned = SafetyFilter(ground(), config), (0, 0.6, 0, 0.8)
    safety.step((0, 0, 5000), (0, 0, 0), (0, 0, 2))
    safety.step((0, 0, 5000), (0, 0, 0), (0, 0, 0), turned)
    safety.reconfigure(replace(config, max_acceleration=1))
    assert safety.model.bounds.assumed.steady >= 0.01


def test_larger_pulses_have_the_commands_under_way_checked(monkeypatch):
    fall, counts = (
        Fall(FilterConfig(10, 0.05, 1, command_delay=6, min_pulse=0.001, gm=0, spin_rate=0), 3000),
        [],
    )
    fall.fly(10, 0)
    monkeypatch.setattr(changing, "rechecked", lambda *given: counts.append(given[3]) or True)
    fall.change(max_acceleration=0.06)
    assert counts == [7]


def test_a_bridge_lasts_until_the_commands_under_way_have_new_estimates():
    fall = Fall(
        FilterConfig(10, 0.05, 1, command_delay=5, thrust_scale_error=0.05, gm=0, spin_rate=0), 3000
    )
    fall.fly(10, 1)
    fall.change(thrust_scale_error=0)
    fall.fly(11, 0)
    assert fall.safety.data.pending
    fall.fly(1, 0)
    assert not fall.safety.data.pending


@pytest.mark.parametrize(("age", "known"), [(60, True), (140, False)])
def test_a_longer_age_does_not_reach_back_to_forgotten_commands(age, known):
    fall = Fall(FilterConfig(10, 0.05, 1, gm=0, spin_rate=0), 200)
    fall.fly(80, -0.005)
    fall.fly(64, 0)
    fall.change(max_state_age=age)
    fall.fly(1, age=age)
    assert fall.results[-1].certified == known
    assert (fall.results[-1].clearance == pytest.approx(fall.states[-2][0])) == known


def test_a_longer_age_does_not_reach_back_to_errors_that_were_let_go():
    fall = Fall(FilterConfig(10, 0.05, 1, thrust_scale_error=0.1, gm=0, spin_rate=0), 200)
    fall.fly(30, 1)
    fall.change(thrust_scale_error=0)
    fall.fly(5, 0)
    fall.change(max_state_age=30)
    fall.fly(1, age=30)
    assert not fall.results[-1].certified
    assert "older than the commands" in fall.results[-1].fault


def test_a_new_spin_rate_is_taken_and_certified_once_the_old_commands_have_run_out():
    flight = Flight(FilterConfig(100, 0.05, 4, gm=0, spin_rate=0), (0, 0, 5000))
    flight.fly(3)
    flight.change(spin_rate=1e-7)
    assert [result.certified for result in flight.fly(3)] == [False, True, True]


def test_a_craft_that_a_loss_of_thrust_leaves_weak_climbs_from_the_nearest_ground(eros):
    config = replace(craft.CONFIGS[1], disturbance_bound=0.0)
    flight = Flight(config, scenario.above(eros, (0.3, 1, 0), 150), eros)
    flight.fly(2, (0, 0, 0))
    flight.change(max_acceleration=0.0062)
    assert flight.safety.budget.keep_out
    up = -flight.plant.judge.downward(flight.plant.position)[1]
    assert flight.fly(1, (0, 0, 0))[0].command @ up > 0.006
    flight.fly(300, (0, 0, 0))
    assert flight.closest > 100
