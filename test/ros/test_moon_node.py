"""A flight at a moon through the real node over DDS, and the replay and report of its bag."""

# ruff: noqa: F811

import dataclasses

import numpy as np
import pytest
from support.ros import graph  # noqa: F401

# isort: split
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from std_srvs.srv import SetBool
from support.remote import Remote
from visualization_msgs.msg import Marker, MarkerArray

from cbf_safety_filter import SafetyFilter
from cbf_safety_filter.bags.flight_log import flight_log
from cbf_safety_filter.bags.reader import BagReader
from cbf_safety_filter.bags.replay import Replay
from cbf_safety_filter.bags.testing import assert_replays
from cbf_safety_filter.settings.assembly import scene_of
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.faults import Fault, Navigation
from cbf_safety_filter.sim.node_flight import fly_node
from cbf_safety_filter.sim.planners import make_planner
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.true_moon import TrueMoon
from cbf_safety_filter.supervision.messages import SECOND

NODE = "/cbf_safety_filter"
SETTINGS = {"shape": "ellipsoid:410,400,305", "gm": 35.0, "spin_rate": 7.7e-4}
SETTINGS |= {"moon_shape": "ellipsoid:85,85,57.5", "moon_gm": 0.3, "moon_phase": 1.0}
SETTINGS |= {"moon_orbit_radius": 1180.0, "moon_orbit_period": 42840.0}
SETTINGS |= {"delta_v": -1.0, "moon_position_error": 0.0}
SETTINGS |= {"mass": 500.0, "max_thrust": 25.0, "standoff": 10.0, "period": 2.0}
SITE = {"site_position": [-85.0, 0.0, 0.0], "site_radius": 8.0, "site_speed": 0.3}
SITE |= {"site_on_moon": True}


@pytest.mark.slow
def test_an_operator_renews_the_phase_and_lands_on_the_moon_and_the_bag_agrees(graph, tmp_path):
    def change(**values):
        changes = [Parameter(key, value=value).to_parameter_msg() for key, value in values.items()]
        name = f"{NODE}/set_parameters_atomically"
        return graph.call(SetParametersAtomically, name, parameters=changes).result.reason

    def drawn(name):
        def latest():
            found = [m for each in markers for m in each.markers if m.ns == name]
            return next((m for m in found[::-1] if m.action == Marker.ADD), None)

        marker = graph.wait_for(latest)
        return marker, np.array([(p.x, p.y, p.z) for p in marker.points])

    def operate(time, output):
        # A tick may overtake its state. Craft and moon are then both shown at the one before.
        shown.append(when := time - float(output.state_age))
        if time == 0:
            assert not change(moon_position_error=0.1)
        if time == 10:
            assert "moon_phase" in change(spin_epoch=start + 10)
            assert not change(spin_epoch=start + 10, moon_phase=moon.angle_at(10, p.spin_rate))
        if time == 40:
            assert np.allclose(np.hypot(*drawn("orbit")[1].T[:2]), 1180)
            markers.clear()
            graph.spin(0.3)
            place = drawn("moon")[0].pose.position
            centre = moon.to_body((0, 0, 0), when, p.spin_rate)
            assert (place.x, place.y, place.z) == pytest.approx(centre, abs=1e-3)
            assert plant.judge.from_moon(drawn("limiting_plates")[1], when).max() < 0.5
            assert not change(**SITE)
            assert "moon's own frame" in graph.call(SetBool, f"{NODE}/open_site", data=True).message
            foot = funnel.in_body_frame(moon, when, p.spin_rate).position
            assert np.linalg.norm(drawn("funnel")[1] - foot, axis=1).min() < 8

    node = graph.start("node", **SETTINGS, use_sim_time=True)
    p = Parameters(**SETTINGS)
    shape, config = scene_of(p), p.filter_config()
    moon = shape.moon
    funnel = SafetyFilter(shape, config).open_site(Parameters(**SETTINGS | SITE).site())
    over = TrueMoon(moon, p.spin_rate).to_body([0, -100, 0, 0, 0, 0, 0])
    truth = dataclasses.replace(config, max_state_age=0.0, max_turn_rate=0.0)
    plant = Plant(shape, truth, over[1:4], over[4:], site=funnel)
    remote, navigation = Remote(graph, p), Navigation(p, Fault())
    navigation.start = start = remote.time / SECOND + 2
    assert not change(spin_epoch=start, moon_phase=1.0)
    markers, shown = graph.listen(MarkerArray, f"{NODE}/markers"), []
    planner = make_planner("chase", shape, truth)
    truth = fly_node(plant, planner, remote, navigation, 130.0, 0.0, watch=operate)
    assert truth.certified[15:].all() and plant.contacts[0].touch and plant.contacts[0].on_moon
    assert "moon_position_error is 0" in node.output

    bag = remote.save(tmp_path / "bag")
    assert_replays(bag, tolerance=0.0)
    with BagReader(bag) as reader:
        replay = Replay(reader, keep_distances=True)
        log = flight_log(replay, replay.steps())[0]
    assert log.contacts[0].touch and log.contacts[0].on_moon and log.outcome == "completed"
    rows = [round(when / 2) for when in shown[-len(log) :]]
    assert log.moon_position == pytest.approx(truth.moon_position[rows], abs=1e-3)
    assert replay.audit.closest_to_moon and 10 <= replay.audit.closest < 15
