"""The promise of a touchdown, judged by the plant."""

import dataclasses
import math

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from support import craft
from support.terrain import direction, groove

from cbf_safety_filter import (
    ConfigError,
    FilterConfig,
    LandingSite,
    SafetyFilter,
    Shape,
    load_shape,
)
from cbf_safety_filter.sim.contact import within
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.plant import Plant

EXACT = FilterConfig(20, 4.5 / 1300, 1, 4.892, 4.0627e-4)
NOISY = dataclasses.replace(EXACT, position_error=1.0, velocity_error=0.005)
CONFIGS = [
    EXACT,
    NOISY,
    dataclasses.replace(EXACT, period=4, disturbance_bound=2e-4, command_delay=3),
    dataclasses.replace(EXACT, max_jitter=0.02, min_pulse=0.02, orientation_error=1e-3),
]


@pytest.fixture(scope="module")
def rock():
    return load_shape("ellipsoid:280,260,240")


class Flight:
    def __init__(self, rock, config, place, height, velocity=(0, 0, 0), aside=0.0, **plant):
        self.safety = SafetyFilter(rock, config)
        self.funnel = self.safety.open_site(LandingSite(place, 8, 0.1))
        self.up, self.site = np.array(self.funnel.axis), np.array(self.funnel.position)
        start = self.site + height * self.up + aside
        self.plant = Plant(rock, config, start, velocity, site=self.funnel, **plant)

    def step(self, nominal):
        state = self.plant.sense()
        result = self.safety.step(state.position, state.velocity, nominal, None, state.age)
        self.plant.command(result.command)
        path = self.plant.advance(self.safety.config.period)
        assert result.certified
        assert result.barrier >= 0
        assert not result.fault
        assert not self.plant.impacted
        outside = path[~within(self.funnel, path[:, 1:4]), 1:4]
        assert not len(outside) or self.plant.judge.distance(outside).min() >= 20
        return result

    def plunge(self, damping=0.0):
        """With no ``damping``, in s, a craft that passes the funnel circles it for good."""
        sideways = self.plant.velocity - (self.plant.velocity @ self.up) * self.up
        return self.step(self.site - self.up - self.plant.position - damping * sideways)


@settings(max_examples=16)
@given(st.sampled_from(CONFIGS), st.integers(0, 2**32 - 1))
def test_whatever_the_planner_sends_a_contact_is_a_touch(rock, config, seed):
    random = np.random.default_rng(seed)
    aim, height = ("surface", "random", "wall")[seed % 3], random.uniform(5, 25)
    flight = Flight(rock, config, 300 * direction(random), height, aim=aim, seed=seed)
    for step in range(int(1500 / config.period)):
        if step % 20 == 0:
            nominal = (direction(random) - flight.up) * 10 ** random.uniform(-3, 1)
        flight.step(nominal) if flight.plant.time < 200 else flight.plunge(100.0)
        if flight.plant.contacts:
            break
    contact = flight.plant.contacts[0]
    assert contact.speed <= 0.1
    assert math.dist(contact.position, flight.site) <= 8


@pytest.mark.parametrize("place", [(300, 0, 50), (0, 75, 250), (-150, 150, -150)])
@pytest.mark.parametrize(("config", "most"), [(EXACT, 1.5), (NOISY, 1.5)])
def test_a_plunge_touches_soon_even_with_a_command_far_beyond_the_thrust(rock, config, most, place):
    flight, thrust = Flight(rock, config, place, 125.0, aim="random"), 4.5 / 1300
    least = (2 * math.sqrt(thrust * 125 + 0.1**2 / 2) - 0.1) / thrust
    while not flight.plant.contacts:
        flight.plunge()
        assert flight.plant.time < most * least


def test_a_gentle_descent_is_untouched(rock):
    flight = Flight(rock, EXACT, (300, 0, 50), 25.0)
    while not flight.plant.contacts:
        arm = flight.plant.position - flight.site
        wanted = -0.08 * flight.up - (arm - (arm @ flight.up) * flight.up) / 60
        assert flight.step((wanted - flight.plant.velocity) / 30).mode == "pass"


@pytest.mark.parametrize("config", [EXACT, NOISY, dataclasses.replace(EXACT, command_delay=5)])
@pytest.mark.parametrize("height", [22.0, 12.0, 2.0, 0.0])
def test_a_wave_off_is_certified_and_restores_the_standoff(rock, config, height):
    flight = Flight(rock, config, (0, 75, 250), 30.0, aim="random")
    while flight.plant.clearance > height and not flight.plant.contacts:
        flight.plunge()
    flight.safety.close_site()
    with pytest.raises(ConfigError, match="let the craft leave"):
        flight.safety.open_site(LandingSite((300, 0, 0), 8, 0.1))
    for _ in range(400):
        if flight.safety.site_state == "leaving":
            flight.plunge()
    assert (flight.safety.site_state, flight.safety.funnel) == ("closed", None)
    for _ in range(150):
        assert flight.plant.clearance >= 20
        flight.plunge()


def test_a_planner_that_leans_on_the_wall_cannot_prolong_a_wave_off():
    valley, config = groove(59, 900.0), FilterConfig(20, 0.0035, 1, gm=0, spin_rate=0)
    flight = Flight(valley, config, (0, 0, 1), 5.0)
    flight.step(np.zeros(3))
    with pytest.raises(ConfigError, match="would end inside the standoff"):
        flight.safety.reconfigure(dataclasses.replace(config, standoff=130))
    flight.safety.close_site()
    for _ in range(300):
        flight.step((1, 0, 1))
    assert flight.safety.site_state == "closed"


def test_settings_change_in_the_funnel_unless_that_costs_the_certificate(rock):
    flight = Flight(rock, EXACT, (300, 0, 50), 60.0)
    while flight.plant.clearance > 15:
        flight.plunge()
    for change in ({"disturbance_bound": 0.001}, {"position_error": 9}, {"standoff": 200}):
        with pytest.raises(ConfigError):
            flight.safety.reconfigure(dataclasses.replace(EXACT, **change))
    flight.safety.reconfigure(dataclasses.replace(EXACT, max_acceleration=4.5 / 1301))
    while not flight.plant.contacts:
        flight.plunge()


def test_a_site_that_was_closed_leaves_no_trace_in_the_commands(rock):
    plain, flight = SafetyFilter(rock, EXACT), Flight(rock, EXACT, (300, 0, 50), 30.0)
    flight.safety.close_site()
    for _ in range(150):
        state = flight.plant.position, flight.plant.velocity
        expected = plain.step(*state, flight.site - flight.up - state[0]).command
        assert np.array_equal(flight.plunge().command, expected)
    assert flight.plant.clearance == pytest.approx(20, abs=0.1)


def sampler(rock, height, aim="surface", **changes):
    config = dataclasses.replace(craft.SAMPLER, **changes)
    safety = SafetyFilter(rock, config)
    funnel = safety.open_site(LandingSite((0, 75, 250), 8, 0.12))
    up = np.array(funnel.axis)
    return safety, Plant(rock, config, funnel.position + height * up, aim=aim, site=funnel), up


@pytest.mark.parametrize("aim", ["surface", "random", "wall"])
@pytest.mark.parametrize(
    ("changes", "least"), [({}, 0.085), ({"min_pulse": 0.05, "max_jitter": 0.01}, 0)]
)
def test_a_sampler_touches_near_its_contact_speed_and_is_served_with_pulses(
    rock, aim, changes, least
):
    safety, plant, up = sampler(rock, 30.0, aim, **changes)
    log = fly(plant, lambda _: -0.01 * up, safety, 2000, until=lambda: bool(plant.contacts))
    assert log.certified.all()
    assert plant.contacts[0].touch
    assert least < plant.contacts[0].speed <= 0.12


def test_a_burn_up_the_axis_from_the_ground_is_untouched(rock):
    safety, plant, up = sampler(rock, 0.01, "random")
    log = fly(plant, lambda state: 0.0064 * up * (state.time < 63), safety, 140)
    assert log.certified.all()
    assert np.array_equal(log.command, log.nominal)
    assert np.linalg.norm(log.velocity, axis=1).max() > 0.39


def test_a_funnel_ends_inside_a_slab_and_a_wave_off_leaves_a_craft_under_it_alone():
    slab = trimesh.creation.box((400, 400, 6))
    safety = SafetyFilter(
        Shape(slab.vertices, slab.faces), FilterConfig(10, 0.01, 1, gm=0, spin_rate=0)
    )
    assert safety.open_site(LandingSite((0, 0, 3), 30, 0.1)).depth < 6
    safety.step((0, 0, -15), np.zeros(3), np.zeros(3))
    safety.close_site()
    assert safety.site_state == "closed"
    assert not safety.step((0, 0, -15), np.zeros(3), np.zeros(3)).command.any()
    safety.reset()
    safety.reconfigure(FilterConfig(10, 0.01, 1, position_error=3, gm=0, spin_rate=0))
    with pytest.raises(ConfigError, match="only 6 m thick"):
        safety.open_site(LandingSite((0, 0, 3), 30, 0.2))
