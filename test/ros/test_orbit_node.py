"""An inspector through the real node over DDS, and the replay of its bag."""

# ruff: noqa: F811

import dataclasses

import numpy as np
import pytest
from support.ros import graph  # noqa: F401

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from support.orbits import settings
from support.remote import Remote
from support.wire import facts
from visualization_msgs.msg import MarkerArray

from cbf_safety_filter.bags.flight_log import flight_log
from cbf_safety_filter.bags.reader import BagReader
from cbf_safety_filter.bags.replay import Replay
from cbf_safety_filter.bags.testing import assert_replays
from cbf_safety_filter.settings.assembly import scene_of
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.faults import Fault, Navigation
from cbf_safety_filter.sim.node_flight import fly_node
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.steering import Hostile
from cbf_safety_filter.supervision.messages import SECOND


def test_the_node_tells_and_draws_the_drift_and_its_bag_agrees(graph, tmp_path):
    def latest_drift():
        found = [marker for each in markers for marker in each.markers if marker.ns == "drift"]
        return found and [(point.x, point.y, point.z) for point in found[-1].points]

    exact = dict.fromkeys(("position_error", "velocity_error", "attitude_error"), 0.0)
    values = settings("inspection", max_state_age=5.5, **exact)
    graph.start("node", **values, use_sim_time=True)
    p = Parameters.from_mapping(values)
    shape, config = scene_of(p), p.filter_config()
    truth = dataclasses.replace(config, max_state_age=0.0, max_turn_rate=0.0)
    plant, remote, navigation = (
        Plant(shape, truth, (0, -300, 0)),
        Remote(graph, p),
        Navigation(p, Fault()),
    )
    navigation.start = remote.time / SECOND + p.period
    log = fly_node(plant, Hostile(shape, truth), remote, navigation, 200.0, 0.0)
    assert log.certified[1:].all() and "filtered" in log.mode and log.closest.min() >= 50

    markers = graph.listen(MarkerArray, "/cbf_safety_filter/markers")
    told = graph.listen(DiagnosticArray, "/diagnostics")
    drawn = np.array(graph.wait_for(latest_drift))
    # The first may still tell of the first tick, as the worst since the last diagnostics.
    assert graph.wait_for(lambda: len(told) > 1) and facts(told[-1])["drift_time"] == "5700.0"
    plant.command(np.zeros(3))
    path = plant.advance(5700.0)
    assert plant.judge.closest(path, 50.0) >= 50
    assert drawn[-1] == pytest.approx(plant.position, abs=0.1 * np.linalg.norm(plant.position))

    assert_replays(bag := remote.save(tmp_path / "bag"), tolerance=0.0)
    with BagReader(bag) as reader:
        replay = Replay(reader, keep_distances=True)
        assert (flight_log(replay, replay.steps())[0].drift_time[1:] == 5700).all()
