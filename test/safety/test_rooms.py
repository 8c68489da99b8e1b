"""Rooms, planar craft and the bound on speed."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from support.indoors import AIR_BEARING, fly, l_shaped
from support.indoors import stepped as flown

from cbf_safety_filter import (
    ConfigError,
    FilterConfig,
    LandingSite,
    SafetyFilter,
    Thrusters,
    load_shape,
)
from cbf_safety_filter.body.plausibility import shape_warnings

ROOM, REST = load_shape("box:5,4,2"), np.zeros(3)
SPATIAL, PLANAR = (FilterConfig(0.25, each, 0.1, 0, 0) for each in (0.17, [0.17, 0.17, 0]))
VALVES = Thrusters(
    [(x, y, 0.1) for x in (0.12, -0.12) for y in (0.12, -0.12)] * 2,
    [(-1, 0, 0)] * 2 + [(1, 0, 0)] * 2 + [(0, -1, 0), (0, 1, 0)] * 2,
    1.5,
    max_torque=0.02,
)


def pressing(nominal):
    return lambda safety, _, report: safety.step(
        *report, nominal, None, safety.config.max_state_age
    )


def test_a_box_is_given_by_its_sides_or_its_corners_and_a_mesh_by_its_arrays():
    assert ROOM.closed and ROOM.volume == pytest.approx(40)
    assert load_shape("box:1,2,3,-1,0,0").vertices.min(axis=0).tolist() == [-1, 0, 0]
    assert load_shape((ROOM.vertices, ROOM.plates[:, ::-1])).volume == pytest.approx(40)
    mesh = pytest.importorskip("trimesh").creation.box((1, 2, 3))
    assert load_shape(mesh, "km").volume == pytest.approx(6e9)


@pytest.mark.parametrize("source", ["box:1,2", "box:1,0,1", "box:0,0,0,1,1,nan", ([1], [2])])
def test_a_malformed_box_or_mesh_is_refused(source):
    with pytest.raises(ConfigError):
        load_shape(source)


def test_a_room_that_is_given_as_the_shape_draws_a_warning():
    assert "as room" in shape_warnings(l_shaped(6, 2), 0, 0, 0.3)[0]
    assert not shape_warnings(load_shape("sphere:3"), 0, 0, 0.3)
    assert not shape_warnings(SafetyFilter(None, SPATIAL, ROOM).shape, 0, 0, 0.3)


@pytest.mark.parametrize("config", [SPATIAL, PLANAR])
def test_only_the_free_part_of_a_room_is_certified(config):
    safety = SafetyFilter(load_shape("sphere:0.5"), config, l_shaped(8, 2))
    safety = pickle.loads(pickle.dumps(safety))
    for place, free in (((-2, -2, 0), 1), (REST, 0), ((3, 3, 0), 0), ((90, 0, 0), 0)):
        result = copy.copy(safety).step(place, REST, REST)
        assert (result.certified, result.mode) == ((1, "pass") if free else (0, "inside"))
    assert not safety.step((-2, -2, 3), REST, REST).certified


def test_a_planar_craft_may_lie_on_the_floor_either_way_up_but_not_tilted():
    safety = SafetyFilter(None, PLANAR, ROOM)
    result = safety.step((0, 0, -1), (0, 0, 0.01), (0.1, 0, 0.1))
    assert result.certified and result.command.tolist() == [0.1, 0, 0]
    upside_down = SafetyFilter(None, PLANAR, ROOM).step(
        (0, 1.7, 0), (0, 0.1, 0), REST, (1, 0, 0, 0)
    )
    assert upside_down.certified and upside_down.command[1] > 0
    tilted = SafetyFilter(None, PLANAR, ROOM).step(REST, REST, REST, (0.1, 0, 0, 0.995))
    assert not tilted.certified and "level" in tilted.fault


def test_a_planar_craft_does_not_dodge_over_a_rock():
    safety = SafetyFilter(load_shape("sphere:0.5"), PLANAR)
    knots, results = flown(safety, (-3, 0.01, 0.3), pressing((1, 0, 1)), 150)
    assert all(result.certified and result.command[2] == 0 for result in results)
    assert 0.75 <= np.linalg.norm(knots[:, 1:3], axis=1).min() < 0.8


def test_the_air_bearing_craft_crosses_a_table_at_a_fifth_of_a_metre_a_second():
    safety = SafetyFilter(None, AIR_BEARING, load_shape("box:4,4,1"))
    knots, results = flown(safety, (-1.5, 0, 0), pressing((1, 0, 0)), 250)
    assert all(result.certified for result in results) and knots[:, 1].max() <= 1.7
    assert 3.0 / knots[np.argmax(knots[:, 1] >= 1.5), 0] >= 0.2


@pytest.mark.parametrize("errors", [{}, {"on_off": True, "velocity_error": 0.002}])
def test_a_planar_layout_is_planar_and_keeps_every_promise(errors):
    config = FilterConfig(0.3, VALVES.accelerations(17.8), 0.1, **errors)
    assert config.planar and 0.14 < config.least_thrust < 0.17
    assert VALVES.allocate((1, 0, 0), (0.3, 0, 0.02)).sum() == pytest.approx(1)
    flight = fly(SafetyFilter(load_shape("sphere:0.4"), config, load_shape("box:7,7,1")), 3, 0)
    assert not flight.violation and flight.craft == 3


@pytest.mark.parametrize("errors", [{}, {"on_off": True, "velocity_error": 0.002}])
def test_reversible_fans_that_are_not_quite_level_keep_every_promise(errors):
    ways = [(1, 0, 0.004), (1, 0, -0.002), (0, 1, 0.003), (0, 1, 0.001)]
    places = [(0, 0.2, 0.1), (0, -0.2, 0.1), (0.2, 0, 0.1), (-0.2, 0, 0.1)]
    fans = Thrusters(places, ways, 2.0, min_force=-1.5)
    config = FilterConfig(0.3, fans.accelerations(17.8), 0.1, **errors)
    assert config.planar and config.least_thrust == pytest.approx(3 / 17.8, rel=1e-3)
    flight = fly(SafetyFilter(load_shape("sphere:0.4"), config, load_shape("box:7,7,1")), 3, 0)
    assert not flight.violation and flight.craft == 3


def test_the_force_out_of_the_plane_that_a_layout_leaves_out_counts_as_a_disturbance():
    def disturbance(rise):
        layout = dataclasses.replace(VALVES, directions=np.add(VALVES.directions, [0, 0, rise]))
        config = FilterConfig(0.3, layout.accelerations(17.8), 0.1, thrust_scale_error=0.05)
        return SafetyFilter(None, config, ROOM).twin.disturbance_bound

    assert disturbance(0.01) - disturbance(0) == pytest.approx(1.05 * 8 * 0.015 / 17.8, rel=1e-3)
    with pytest.raises(ConfigError, match="cannot push along -z"):
        disturbance(0.03)


def test_valves_with_no_minimum_time_cost_thrust():
    steady, valves = (dataclasses.replace(PLANAR, on_off=on) for on in (False, True))
    assert SafetyFilter(None, valves, ROOM).budget.terms["on_off"] > 0
    assert "on_off" not in SafetyFilter(None, steady, ROOM).budget.terms


def test_max_speed_holds_in_open_space_too():
    safety = SafetyFilter(load_shape("sphere:1"), dataclasses.replace(SPATIAL, max_speed=0.2))
    knots, results = flown(safety, (5, 0, 0), pressing((1, 1, 0)), 50)
    assert all(result.certified for result in results)
    assert 0.19 < np.linalg.norm(knots[:, 4:], axis=1).max() <= 0.2


@pytest.mark.parametrize("config", [SPATIAL, PLANAR])
def test_indoors_a_retreat_is_a_stop(config):
    def command(safety, k, report):
        return safety.step(*report, (0.1, 0, 0)) if k < 30 else safety.retreat()

    knots, results = flown(SafetyFilter(None, config, ROOM), REST, command, 200)
    assert np.abs(knots[-1, 4:]).max() < 1e-9 and knots[-1, 1] < 1
    assert not results[-1].certified and "stopping" in results[-1].fault


def test_new_settings_and_a_new_body_keep_the_room():
    def command(safety, k, report):
        if k == 5:
            config = dataclasses.replace(PLANAR, standoff=0.5, max_speed=0.3)
            safety.reconfigure(config, load_shape("box:-2,-1,-1,-1,1,1"))
        return safety.step(*report, (1, 0, 0))

    knots, results = flown(SafetyFilter(None, PLANAR, ROOM), REST, command, 150)
    assert all(result.certified for result in results)
    assert 1.99 < knots[:, 1].max() <= 2 and knots[:, 4].max() <= 0.3


def test_a_body_in_a_room_keeps_its_gravity():
    body = load_shape("box:1,1,1")
    safety = SafetyFilter(body, dataclasses.replace(SPATIAL, gm=0.002), load_shape("box:9,9,9"))
    assert safety.step((3, 0, 0), REST, REST).certified
    assert safety.data.work.now.drift[0] == pytest.approx(-0.002 / 9, rel=0.1)


def test_what_is_not_supported_is_refused_by_name():
    site, safety = LandingSite((0, 0, 0), 1, 0.1), SafetyFilter(None, PLANAR, ROOM)
    for name, attempt in (
        ("shape", lambda: SafetyFilter(None, SPATIAL)),
        ("room", lambda: SafetyFilter(None, SPATIAL, type(ROOM)(ROOM.vertices, ROOM.plates[1:]))),
        ("gm", lambda: SafetyFilter(None, dataclasses.replace(SPATIAL, gm=1), ROOM)),
        ("gm", lambda: SafetyFilter(ROOM, dataclasses.replace(PLANAR, gm=1e-9))),
        ("max_acceleration", lambda: FilterConfig(1, [0, 1, 1], 1)),
        ("max_acceleration", lambda: safety.reconfigure(SPATIAL)),
        (
            "max_speed",
            lambda: SafetyFilter(None, dataclasses.replace(AIR_BEARING, max_speed=0.05), ROOM),
        ),
        ("delta_v", lambda: SafetyFilter(None, dataclasses.replace(SPATIAL, delta_v=9), ROOM)),
        ("site", lambda: safety.open_site(site)),
    ):
        with pytest.raises(ConfigError) as refusal:
            attempt()
        assert refusal.value.name == name


@pytest.mark.parametrize("stop", [SafetyFilter.brake, SafetyFilter.retreat])
def test_a_planar_craft_that_reports_a_large_tilt_can_still_stop(stop):
    safety = SafetyFilter(None, PLANAR, ROOM)
    safety.step(REST, (0.1, 0, 0), REST, (0.28, 0, 0, 0.96))
    assert stop(safety).command[0] < 0


def test_a_planar_craft_may_be_reported_under_the_floor_but_only_by_its_error():
    safety = SafetyFilter(None, dataclasses.replace(PLANAR, position_error=0.002), ROOM)
    for height, free in ((-1.002, True), (-0.998, True), (-1.02, False), (0, True), (1.2, False)):
        result = safety.step((0, 0.5, height), REST, REST)
        assert result.certified == free and (result.mode == "inside") != free
