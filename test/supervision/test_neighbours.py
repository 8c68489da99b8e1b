"""Craft on a table, each with the node's own logic or with no filter, on a plant of their own."""

import math

import numpy as np
import pytest
from support.faulty import ROCK

from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.messages import SECOND, Command, State
from cbf_safety_filter.supervision.supervisor import build_supervisor

LAB = {"room": "box:8,8,1", "mass": 17.8, "max_thrust": [3, 3, 0], "standoff": 0.25}
LAB |= {"position_error": 0.002, "velocity_error": 0.005, "max_state_age": 0.1}


class Craft:
    """With no planner it has no filter, and drifts. ``lie`` changes what others are told."""

    def __init__(self, position, planner=None, velocity=(0, 0, 0), lie=None, **settings):
        self.position, self.velocity = np.array(position, float), np.array(velocity, float)
        self.planner, self.lie, self.outputs = planner, lie or (lambda time, state: state), []
        self.parameters = Parameters.from_mapping((settings or LAB) | {"others": ["/b"]})
        self.node = planner and build_supervisor(self.parameters)
        self.silent_from, self.posed, self.rng = math.inf, False, np.random.default_rng(1)
        self.sigma = lambda time: 0.0

    def state(self, now):
        if self.posed:
            place = self.position + self.rng.normal(0, 2e-4, 3)
            return State(now, "asteroid", "", tuple(place), posed=True)
        state = State(now, "asteroid", "base_link", tuple(self.position))
        spread = (self.sigma(now / SECOND - 1), 0.0, 0.0)
        return state._replace(linear=tuple(self.velocity), sigmas=spread, plane_sigmas=spread)


def fly(a, b, duration):
    """Returns the least distance between them, found at ten moments of each period."""
    period, least = a.parameters.period, math.inf
    for k in range(round(duration / period)):
        now, time, pushes = SECOND + round(k * period * SECOND), k * period, []
        for own, other in ((a, b), (b, a)):
            pushes.append(np.zeros(3))
            if own.node:
                if time < own.silent_from:
                    own.node.receive_state(own.state(now), now)
                own.node.others.receive("/b", other.lie(time, other.state(now)), now)
                force = tuple(own.parameters.mass * np.array(own.planner(own)))
                own.node.receive_command(Command(now, "base_link", force), now)
                own.outputs.append(own.node.tick(now))
                pushes[-1] = np.array(own.outputs[-1].force) / own.parameters.mass
                pushes[-1] -= (
                    own.parameters.gm * own.position / (math.hypot(*own.position) ** 3 or 1)
                )
        for _ in range(10):
            for own, push in zip((a, b), pushes, strict=True):
                own.position += (own.velocity + push * period / 20) * period / 10
                own.velocity += push * period / 10
            least = min(least, math.dist(a.position, b.position))
    return least


def going_to(*goal):
    return lambda own: 0.2 * (np.array(goal) - own.position) - 0.9 * own.velocity


@pytest.mark.parametrize("speed", [0.05, 0.1, 0.2])
@pytest.mark.parametrize("aside", [0.0, 0.2])
def test_it_gives_way_to_a_craft_with_no_filter(speed, aside):
    a, b = Craft((0, 0, 0), going_to(0, 0, 0)), Craft((-2, aside, 0), velocity=(speed, 0, 0))
    assert fly(a, b, 5 / speed) >= 0.5
    told = [each for each in a.outputs if "/b does not brake" in each.fault]
    assert told and not any(each.certified for each in told)
    assert a.outputs[-1].certified and np.abs(a.position).max() < 0.3
    assert a.outputs[-1].nearest_craft == pytest.approx(math.dist(a.position, b.position), abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_craft_with_this_filter_is_never_taken_for_one_without(seed):
    start, rng = np.array((1.5, 1.0, 0.0)), np.random.default_rng(seed)
    a = Craft(start, lambda own: (b.position - own.position + rng.normal(size=3)) * (seed > 0))
    b = Craft(-start, lambda own: a.position - own.position)
    assert fly(a, b, 40) >= 0.5 and all(each.certified for each in a.outputs + b.outputs)


def test_craft_that_fly_fast_in_line_are_no_intruders():
    space = ROCK | {"shape": "sphere:200", "spin_rate": 0.0, "gm": 0.0}
    a = Craft((5000, 0, 0), lambda own: (0, 0, 0), (3, 0, 0), **space)
    fly(a, Craft((4880, 0, 0), velocity=(3.05, 0, 0), **space), 60)
    assert not any("does not brake" in each.fault for each in a.outputs)


def test_two_craft_that_meet_head_on_pass_each_on_its_right():
    a, b = Craft((-2, 0, 0), going_to(2, 0, 0)), Craft((2, 0, 0), going_to(-2, 0, 0))
    assert fly(a, b, 60) >= 0.5 and a.position[0] > 1.9 and b.position[0] < -1.9
    assert all(each.certified for each in a.outputs + b.outputs)
    assert min(each.position[1] for each in a.outputs) < -0.2


@pytest.mark.parametrize("at", [1.0, 3.0, 12.0])
def test_another_craft_that_jumps_is_avoided_where_it_was(at):
    def lie(time, state):
        return state._replace(position=(3.0, 3.0, 0.0)) if at <= time < at + 2 else state

    a, b = Craft((-1.5, 0, 0), lambda own: (0.2, 0, 0)), Craft((0.5, 0, 0), lie=lie)
    a.planner = lambda own: b.position - own.position
    assert fly(a, b, 20) >= 0.5 and a.outputs[-1].certified
    lying = a.outputs[round(10 * at) + 1 : round(10 * at) + 19]
    assert all("/b has jumped or frozen" in each.fault and not each.certified for each in lying)


@pytest.mark.parametrize("jitter", [0.0, 0.001])
def test_another_craft_that_freezes_as_it_moves_is_not_certified(jitter):
    def lie(time, state):
        place = np.array((-2.8123457, 2.0, 0)) + b.rng.uniform(-jitter, jitter, 3)
        return state._replace(position=tuple(place)) if time > 1.9 else state

    a, b = Craft((0, 0, 0), going_to(0, 0, 0)), Craft((-3, 2, 0), velocity=(0.1, 0, 0), lie=lie)
    fly(a, b, 15)
    assert a.outputs[18].certified and not any(each.certified for each in a.outputs[26:])


@pytest.mark.parametrize("requested", [False, True])
def test_a_retreat_goes_round_a_craft_on_its_path(requested):
    settings = ROCK | {"shape": "sphere:200", "spin_rate": 0.0}
    trial = Craft((230, 0, 0), lambda own: (0, 0, 0), (-0.3, 0, 0), **settings)
    alone = Craft((0, 0, 9e4), **settings)
    a = Craft((230, 0, 0), lambda own: (0, 0, 0), (-0.3, 0, 0), **settings)
    for each in (trial, a):
        each.silent_from = math.inf if requested else 3.0
        each.node.request_retreat(requested)
    fly(trial, alone, 200)
    b = Craft(trial.position, **settings)
    assert np.linalg.norm(b.position) > 300
    assert fly(a, b, 500) >= 40 and np.linalg.norm(a.position) > np.linalg.norm(b.position) + 100


def test_two_craft_fly_on_poses_alone():
    settings = LAB | {"position_error": 0.001, "velocity_error": 0.0}
    a = Craft((-2, 0.1, 0), going_to(2, 0, 0), **settings)
    b = Craft((2, 0, 0), going_to(-2, 0, 0), **settings)
    a.posed = b.posed = True
    assert fly(a, b, 60) >= 0.5 and a.position[0] > 1.9
    assert np.mean([each.certified for each in a.outputs + b.outputs]) > 0.99


def test_both_craft_take_the_wider_covariance_as_their_bound_and_give_it_up_together():
    a, b = (Craft((x, 0, 0), going_to(0, 0, 0)) for x in (-1.5, 1.5))
    bounds, planner = [], a.planner
    b.sigma = lambda time: 0.01 * (2 <= time < 15)

    def noting(own):
        bounds.append([each.node.filter.config.position_error for each in (a, b)])
        return planner(own)

    a.planner = noting
    assert fly(a, b, 40) >= 0.5 and all(own == other for own, other in bounds)
    assert bounds[10][0] == bounds[-1][0] == 0.002 and 0.03 <= bounds[22][0] < 0.036
    for each in (a, b):
        certified = [output.certified for output in each.outputs]
        assert not certified[20] and all(certified[40:280]) and all(certified[320:])


def test_a_covariance_that_the_other_craft_cannot_take_is_not_certified():
    a, b = Craft((-1.5, 0, 0), going_to(-1.5, 0, 0)), Craft((1.5, 0, 0))
    b.sigma = lambda time: 1.0
    fly(a, b, 1)
    assert not a.outputs[-1].certified and "gives 3 m, beyond position_error" in a.outputs[-1].fault


def test_an_other_craft_that_comes_to_rest_is_not_frozen():
    a, b = Craft((-1.5, 0, 0), going_to(-1.5, 0, 0)), Craft((1.5123457, 0, 0), None, (0, 0, 0))
    b.lie = lambda time, state: state._replace(linear=(1e-7, 0.0, 0.0))
    a.node = build_supervisor(
        Parameters.from_mapping(LAB | {"velocity_error": 0, "others": ["/b"]})
    )
    fly(a, b, 5)
    assert all(each.certified for each in a.outputs)
