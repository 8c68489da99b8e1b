"""A bag and the live node, in both directions, over real DDS."""

import numpy as np
import pytest
from support.recordings import ATTITUDE, SETTINGS, START, TICKS, demo_bag, flight, inputs
from support.ros import RELIABLE, graph  # noqa: F401

from cbf_safety_filter import load_shape
from cbf_safety_filter.bags import messages, steps
from cbf_safety_filter.bags.reader import BagReader
from cbf_safety_filter.bags.testing import assert_replays
from cbf_safety_filter.bags.writer import BagWriter
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.supervision.messages import Command, State, nanoseconds


@pytest.fixture
def types():
    from diagnostic_msgs.msg import DiagnosticArray
    from geometry_msgs.msg import WrenchStamped
    from nav_msgs.msg import Odometry

    return {
        "/state": Odometry,
        "/cmd_nominal": WrenchStamped,
        "/cmd_safe": WrenchStamped,
        steps.TOPIC: DiagnosticArray,
    }


def new_plant():
    truth = Parameters(**SETTINGS, lockstep=True).filter_config()
    return Plant(load_shape(SETTINGS["shape"]), truth, START, attitude=ATTITUDE)


def is_safe(forces):
    """Fly the forces in the independent plant, and judge between the samples too."""
    plant, closest = new_plant(), np.inf
    for force in forces:
        plant.command(np.array(force) / SETTINGS["mass"])
        closest = min(closest, plant.judge.closest(plant.advance(2.0), SETTINGS["standoff"]))
        if plant.impacted:
            return False
    return np.abs(forces).max() <= SETTINGS["max_thrust"] and closest >= SETTINGS["standoff"]


def test_a_bag_played_into_the_live_node_passes_the_same_safety_checks(graph, types, tmp_path):  # noqa: F811
    with BagReader(demo_bag(tmp_path / "bag")) as bag:
        graph.start("node", **{k: v for k, v in bag.parameters().items() if v != ""})
        records = {topic: list(bag.read([topic])) for topic in types}
    publishers = [graph.publisher(types[topic], topic) for topic in ("/state", "/cmd_nominal")]
    heard, live = graph.listen(types["/cmd_safe"], "/cmd_safe"), []
    for pair in zip(records["/state"], records["/cmd_nominal"], strict=True):

        def play(pair=pair):
            for publisher, record in zip(publishers, pair, strict=True):
                publisher.publish(record.data)

        def answered(time=pair[0].time):
            return heard and nanoseconds(heard[-1].header.stamp) == time

        graph.wait_for(answered, play)
        live.append(Command.from_message(heard[-1]))

    recorded, nominal = (
        [Command.from_message(record.message) for record in records[topic]]
        for topic in ("/cmd_safe", "/cmd_nominal")
    )
    assert len(live) == TICKS
    assert is_safe([command.force for command in live])
    assert is_safe([command.force for command in recorded])
    assert not is_safe([command.force for command in nominal])
    assert live == recorded


def test_a_recording_of_the_node_on_its_own_timer_replays_bit_for_bit(graph, types, tmp_path):  # noqa: F811
    # A long timeout also lets replay wait out a recorder that a loaded machine has stalled.
    settings = {**SETTINGS, "period": 0.02, "state_timeout": 60.0}
    received = []
    clock = graph.node.get_clock()
    for topic, kind in types.items():

        def record(data, topic=topic):
            received.append((topic, clock.now().nanoseconds, data))

        graph.node.create_subscription(kind, topic, record, RELIABLE, raw=True)
    publishers = [graph.publisher(types[topic], topic) for topic in ("/state", "/cmd_nominal")]
    graph.start("node", **settings)

    def count(topic):
        return sum(name == topic for name, _, _ in received)

    # Where the recorded dive ended, against the standoff, so that the filter has work to do.
    states = [State.from_message(e.message) for e in flight(lockstep=True) if e.topic == "/state"]
    plant = new_plant()
    plant.position, sent = np.array(states[-1].position), []

    def publish():
        state, command = inputs(plant, clock.now().nanoseconds)
        state.twist.twist.linear = messages.vector(np.array(states[-1].linear) + 1e-4 * len(sent))
        sent.append(state)
        for publisher, message in zip(publishers, (state, command), strict=True):
            publisher.publish(messages.encode(message))

    graph.wait_for(lambda: count("/cmd_safe") and count(steps.TOPIC))
    graph.wait_for(lambda: all(p.get_subscription_count() == 2 for p in publishers))
    ticks = count("/cmd_safe") + 80
    graph.wait_for(lambda: len(sent) > 100 and count("/cmd_safe") > ticks, publish, interval=0.013)
    graph.wait_for(lambda: count("/state") == count("/cmd_nominal") == len(sent))

    def stamp(topic, data):
        return nanoseconds(messages.decode(data, kinds[topic]).header.stamp)

    kinds = {e.topic: e.message.__msgtype__ for e in flight(lockstep=True)}
    end = max(stamp(topic, data) for topic, _, data in received if topic == steps.TOPIC)
    with BagWriter(tmp_path / "bag", None) as bag:
        for topic, time, data in received:
            if topic != "/cmd_safe" or stamp(topic, data) <= end:
                bag.write(topic, kinds[topic], time, data)
    assert_replays(tmp_path / "bag", tolerance=0.0, **settings)
    with pytest.raises(AssertionError, match="DIFFERS"):
        assert_replays(tmp_path / "bag", **{**settings, "standoff": 10})
