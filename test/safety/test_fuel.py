"""The fuel reserve, judged by the plant's own tank."""

import copy
import dataclasses
import math
import pickle

import numpy as np
import pytest
from support import bennu, layouts
from support.craft import AT_BENNU, BENNU, CONFIGS, POOR_NAVIGATION, PULSED, SAMPLER, SPINNING
from support.layouts import canted

from cbf_safety_filter import ConfigError, FilterConfig, LandingSite, SafetyFilter, load_shape
from cbf_safety_filter.safety.certificate.records import ASIDE, COASTING, HOVERING, stage_of
from cbf_safety_filter.safety.certificate.terminal import escape_speed
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim import low_pass, scenario
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.planners import Waypoints, make_planner
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.vectors import turned
from cbf_safety_filter.sim.waste import Waste

EROS = load_shape("eros")
EXACT = FilterConfig(100, 0.05, 4, **SPINNING)
ZERO = np.zeros(3)
TILTED = (0.325, -0.325, 0.0, 0.888)  # so that thrust along z takes all three axes


def with_tank(config, delta_v):
    return dataclasses.replace(config, delta_v=delta_v)


class Craft:
    """A filter and its plant. The plant's tank is whatever the filter was last told."""

    def __init__(self, shape, config, position, velocity=ZERO, delta_v=1e4):
        self.safety = SafetyFilter(shape, with_tank(config, delta_v))
        self.plant = Plant(shape, self.safety.config, position, velocity, TILTED)
        self.results, self.lowest = [], math.inf

    def step(self, planner=lambda state: ZERO):
        plant, state = self.plant, self.plant.sense()
        nominal = planner(state)
        result = self.safety.step(
            state.position, state.velocity, nominal, state.attitude, state.age
        )
        plant.command(result.command)
        plant.advance(self.safety.config.period)
        self.results.append(result)
        self.lowest = min(self.lowest, plant.clearance)
        return result

    def drain_to_the_reserve(self):
        """With nothing to spare, as a gauge cannot say: it leaves out the commands under way."""
        thrusters, tank = self.plant.thrusters, self.safety.data.tank
        thrusters.tank -= tank.left - tank.reserve
        tank.left = tank.reserve

    def leave(self, planner):
        while "has left" not in self.step(planner).fault:
            assert len(self.results) < 3000

    def assert_left_for_a_day(self):
        plant = self.plant
        assert all(result.certified for result in self.results)
        assert plant.thrusters.spent <= plant.thrusters.tank
        path = plant.advance(86_400.0)
        assert plant.judge.closest_each(path, 1.0).min() >= self.safety.config.standoff
        assert not plant.impacted and plant.clearance > 10 * plant.shape.radius


def chatter(state):
    return np.full(3, 1.0 if round(state.time * 1e3) % 16_000 < 8000 else -1.0)


def hovering(config=POOR_NAVIGATION, delta_v=1e4, direction=(0.1, 1.0, 0.1)):
    height = config.standoff * 2.5
    return Craft(EROS, config, scenario.above(EROS, direction, height), delta_v=delta_v)


@pytest.mark.parametrize(
    ("shape", "config", "most"),
    [(EROS, EXACT, 50.0), (bennu.shape(), FilterConfig(10, 0.005, 2, **BENNU), 1.0)],
)
def test_the_reserve_from_a_hover_is_small(shape, config, most):
    safety, rng = SafetyFilter(shape, with_tank(config, 1e3)), np.random.default_rng(0)
    for _ in range(12):
        safety.reset()
        position = scenario.above(shape, rng.normal(size=3), 1.2 * config.standoff)
        assert safety.step(position, ZERO, ZERO).certified
        assert math.sqrt(2 * config.gm / (3 * shape.radius)) < safety.reserve <= most


@pytest.mark.parametrize("config", [POOR_NAVIGATION, PULSED], ids=["steady", "pulsed"])
def test_a_wasteful_planner_cannot_strand_the_craft(config):
    craft = hovering(dataclasses.replace(config, command_delay=1.0), 150.0)
    craft.leave(Waste(config, make_planner("hostile", EROS, config), 0))
    assert craft.lowest >= config.standoff and craft.safety.delta_v < 5
    craft.assert_left_for_a_day()


def _braking():
    craft = hovering()
    for _ in range(8):
        craft.step(lambda state: np.array([0.05, 0.0, 0.0]))
    return craft


def _coasting():
    start = low_pass.start(EROS, EXACT)
    craft = Craft(EROS, EXACT, start.position, start.velocity)
    while craft.step().certified and stage_of(craft.safety.data.work.held) != COASTING:
        assert len(craft.results) < 500
    return craft


def _weak():
    position = np.array([40e3, 0.0, 5e3])
    craft = Craft(EROS, CONFIGS[4], position, scenario.still(CONFIGS[4], position) - [2, 0, 0])
    craft.step()
    return craft


def _landing():
    funnel = bennu.over_open_site(0.0)[1]
    craft = Craft(bennu.shape(), SAMPLER, funnel.position + 30 * np.array(funnel.axis))
    site = dataclasses.replace(Parameters(**bennu.SETTINGS).site(), contact_speed=0.12)
    craft.plant.site = funnel = craft.safety.open_site(site)
    plunge = make_planner("plunge", bennu.shape(), SAMPLER, funnel=funnel)
    while craft.plant.clearance > 4:
        craft.step(lambda state: turned(state.attitude, plunge(state), back=True))
    return craft


@pytest.mark.parametrize(
    ("policy", "start"),
    [(HOVERING, _braking), (COASTING, _coasting), (ASIDE, _weak), (HOVERING, _landing)],
)
def test_the_reserve_alone_is_enough_from_each_backup_policy(policy, start):
    craft = start()
    assert stage_of(craft.safety.data.work.held) == policy
    craft.drain_to_the_reserve()
    craft.safety.data.tank.requested = True
    craft.leave(chatter)
    assert not craft.plant.contacts
    craft.assert_left_for_a_day()


def test_a_landing_site_closes_when_the_fuel_is_down_to_the_reserve():
    craft = _landing()
    craft.drain_to_the_reserve()
    craft.leave(chatter)
    assert craft.safety.site_state == "closed"
    craft.assert_left_for_a_day()


def test_no_other_site_opens_while_a_departure_climbs_in_the_last_ones_tube():
    craft, ground = hovering(), scenario.above(EROS, (0.1, 1.0, 0.1), 1)
    safety, other = craft.safety, LandingSite(ground, 200, 2.0)
    funnel = safety.open_site(LandingSite(ground, 600, 8.0))
    start = funnel.position + 30 * np.array(funnel.axis)
    craft.plant = Plant(EROS, safety.config, start, site=funnel)
    craft.step()
    craft.drain_to_the_reserve()
    while safety.site_state != "closed":
        assert craft.step().certified
    with pytest.raises(ConfigError, match="leave"):
        safety.open_site(other)
    craft.leave(chatter)
    safety.open_site(other)
    craft.assert_left_for_a_day()


def test_the_disturbance_is_outrun_for_a_day_and_no_longer_is_promised():
    craft = Craft(bennu.shape(), dataclasses.replace(AT_BENNU, disturbance_bound=2e-5), (0, 0, 300))
    craft.step()
    craft.drain_to_the_reserve()
    craft.leave(chatter)
    assert "24.0 h" in craft.results[-1].fault
    safety = copy.copy(craft.safety)
    craft.assert_left_for_a_day()
    safety.idle()
    safety.data.flight.clock += 86_400 // 2
    assert not safety.step(craft.plant.position, craft.plant.velocity, ZERO).certified


def test_the_speed_of_escape_beats_the_strongest_pull_that_is_allowed():
    model = SafetyFilter(EROS, with_tank(EXACT, 1.0)).model
    c = model.constants[0]
    for height in (100.0, 5e3, 5e4):
        heights = np.geomspace(height, 1e12, 200_000)
        pull = np.minimum(c.prices.strongest, EXACT.gm / heights**2)
        work = np.diff(heights) @ (pull[1:] + pull[:-1]) / 2
        assert escape_speed(c, height) == pytest.approx(math.sqrt(2 * work), 1e-4)


def test_an_ample_tank_changes_no_command():
    points = [scenario.above(EROS, way, 400) for way in ((0, 1, 0.3), (0.3, 1, 0.2))]
    logs = []
    for config in (POOR_NAVIGATION, with_tank(POOR_NAVIGATION, 1e3)):
        plant = Plant(EROS, config, points[0])
        planner = Waypoints(EROS, config, [*points, (0, 0, 0)])
        logs.append(fly(plant, planner, SafetyFilter(EROS, config), 1200))
    assert (logs[0].command == logs[1].command).all() and logs[1].certified.all()
    assert np.isnan(logs[0].fuel).all()
    assert 1e3 - logs[1].fuel[-1] == pytest.approx(plant.thrusters.spent)


def test_a_gauge_is_believed_both_ways():
    craft = hovering(delta_v=200.0)
    safety = craft.safety
    craft.step(chatter)
    safety.reconfigure(with_tank(safety.config, 1.0))
    assert 0 < safety.delta_v < 1.0  # the last command has yet to be fired
    assert "under the reserve" in craft.step().fault and not craft.results[-1].certified
    safety.reconfigure(with_tank(safety.config, 0.8 * safety.reserve))
    craft.step(), craft.step(), craft.step(), craft.step()
    assert "leaving" in craft.results[-1].fault and not craft.results[-1].certified
    safety.reconfigure(with_tank(safety.config, 300.0))
    assert craft.step().certified and craft.results[-1].fault == ""


def test_new_settings_keep_the_departure_or_are_refused():
    craft = hovering()
    safety = craft.safety
    craft.step()
    craft.drain_to_the_reserve()
    with pytest.raises(ConfigError, match="no longer cover"):
        safety.reconfigure(dataclasses.replace(safety.config, disturbance_bound=1e-4))
    for _ in range(60):
        craft.step(chatter)
    safety.reconfigure(dataclasses.replace(safety.config, max_acceleration=0.0505))
    craft.plant.thrusters.refit(safety.config)
    craft.leave(chatter)
    craft.assert_left_for_a_day()


def test_nothing_but_a_gauge_refills_the_tank():
    craft = hovering(delta_v=200.0)
    safety = craft.safety
    craft.step(chatter)
    left, other = safety.delta_v, pickle.loads(pickle.dumps(safety))
    assert other.brake().command.any() and other.delta_v < left == safety.delta_v < 200
    safety.reconfigure(dataclasses.replace(safety.config, standoff=90.0))
    safety.reset()
    assert safety.delta_v == left


def test_what_is_not_supported_is_refused_by_name():
    for config, delta_v in ((EXACT, 10.0), (with_tank(EXACT, 10.0), None)):
        with pytest.raises(ConfigError, match="delta_v"):
            SafetyFilter(EROS, config).reconfigure(with_tank(config, delta_v))
    for bad in ({"delta_v": -1.0}, {"delta_v": math.nan}):
        with pytest.raises(ConfigError, match="delta_v"):
            dataclasses.replace(EXACT, **bad)


def test_a_first_command_that_is_too_dear_is_held_back():
    probe = hovering(EXACT)
    probe.step()
    craft = hovering(EXACT, probe.safety.reserve + 1e4 - probe.safety.delta_v + 0.01)
    assert craft.step(lambda state: np.full(3, -1.0)).mode == "braking"  # toward the body
    craft.leave(chatter)
    craft.assert_left_for_a_day()


def _just_left():
    craft = hovering(dataclasses.replace(EXACT, command_delay=8.0))
    craft.step()
    craft.safety.data.tank.requested = True
    craft.leave(chatter)
    assert craft.results[-1].certified
    return craft


def test_a_craft_that_has_left_but_is_seen_to_fall_is_not_said_to_stay_clear():
    craft = _just_left()
    for _ in range(200):
        craft.step()
    position = craft.plant.position
    falling = scenario.still(EXACT, position) - 2 * position / np.linalg.norm(position)
    fault = craft.safety.step(position, falling, ZERO).fault
    assert "dropped" in fault and "has left" not in fault


def test_a_late_state_does_not_prove_that_the_craft_outruns_a_new_disturbance():
    config = dataclasses.replace(EXACT, gm=0, spin_rate=0, delta_v=0.0)
    safety, up = SafetyFilter(EROS, config), np.array([0.0, 0.0, 1.0])
    assert safety.step(7e3 * up, 0.1 * up, -up).certified
    assert not safety.step(7e3 * up, 50 * up, -up, state_age=1.0).certified
    safety.reconfigure(dataclasses.replace(config, disturbance_bound=1e-4))
    assert not safety.step(7e3 * up, 0.1 * up, -up).certified  # it could be down in four hours


def test_a_gauge_that_cannot_pay_for_the_end_of_the_burn_is_not_certified():
    craft = _just_left()
    craft.safety.reconfigure(with_tank(craft.safety.config, 0.0))
    assert not any(craft.step().certified for _ in range(3))
    assert [craft.step() for _ in range(3)][-1].certified  # this plant did fire it all


def test_a_gauge_pays_for_the_torque_of_a_zero_command_under_way():
    thrust = layouts.couples(max_torque=2.0).accelerations(400.0)
    safety = SafetyFilter(EROS, dataclasses.replace(EXACT, max_acceleration=thrust, delta_v=200.0))
    assert not safety.step((0, 0, 40e3), ZERO, ZERO).command.any()
    price = 200.0 - safety.delta_v
    safety.reconfigure(with_tank(safety.config, 100.0))
    assert price > 0 and safety.delta_v == pytest.approx(100.0 - price)


def test_a_larger_thrust_error_is_paid_for_the_commands_under_way():
    safety = SafetyFilter(EROS, with_tank(EXACT, 200.0))
    safety.step((0, 0, 40e3), ZERO, (0, 0, 0.05))
    safety.reconfigure(dataclasses.replace(safety.config, thrust_scale_error=0.05))
    assert 200.0 - safety.delta_v == pytest.approx(1.05 * 0.05 * 4)


def test_a_gauge_counts_each_time_and_the_count_follows_a_layouts_mass():
    config = FilterConfig(100, canted().accelerations(100), 1, 0, 0, delta_v=50)
    safety = SafetyFilter(EROS, config)
    for _ in range(2):
        for _ in range(5):
            safety.step((0, 0, 9000), (0, 0, 0), (0.02, 0, 0))
        before = safety.delta_v
        safety.gauge(50)
        assert before < safety.delta_v - 0.05 and safety.delta_v <= 50
    before = safety.delta_v
    safety.reconfigure(dataclasses.replace(config, max_acceleration=canted().accelerations(125)))
    assert safety.delta_v == pytest.approx(before / 1.25, abs=0.01)
    with pytest.raises(ConfigError, match="delta_v"):
        safety.gauge(math.nan)
