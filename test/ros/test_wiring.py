"""The real node over DDS, in a graph that is wired wrongly."""

# ruff: noqa: F811

import threading

from support.ros import graph  # noqa: F401

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, Wrench, WrenchStamped
from nav_msgs.msg import Odometry
from support.supervised import FAR, SETTINGS
from support.wire import facts, odometry, wrench

from cbf_safety_filter.bags import steps
from cbf_safety_filter.ros.wiring import Wiring


def test_wrong_types_a_missing_reader_and_a_second_writer_are_each_named(graph):
    def told(*texts, certified="false"):
        def fits():
            last = facts(heard[-1]) if heard else {"message": "", "certified": ""}
            return (
                last["certified"] == certified and all(t in last["message"] for t in texts) and last
            )

        heard.clear()
        return graph.wait_for(fits, feed, timeout=120 if "PoseStamped" in str(texts) else 30)

    def feed():
        for publisher, message in inputs:
            publisher.publish(message)

    inputs, heard = [], graph.listen(DiagnosticArray, steps.TOPIC)
    wrong = [graph.publisher(PoseStamped, "/state"), graph.publisher(Wrench, "/cmd_nominal")]
    graph.start("node", **SETTINGS, use_stamps=False)
    told(
        "/test publishes geometry_msgs/msg/PoseStamped on /state, but nav_msgs/msg/Odometry is",
        "msg/Wrench on /cmd_nominal, but geometry_msgs/msg/WrenchStamped is wanted",
    )

    for publisher in wrong:
        graph.node.destroy_publisher(publisher)
    inputs.append((graph.publisher(Odometry, "/state"), odometry(0, FAR)))
    inputs.append((graph.publisher(WrenchStamped, "/cmd_nominal"), wrench(0, (0.0, 0.0, 0.0))))
    assert told("pass: nobody subscribes to /cmd_safe")["level"] == 1
    graph.listen(WrenchStamped, "/cmd_safe")
    assert told(certified="true")["level"] == 0
    second = graph.publisher(WrenchStamped, "/cmd_safe")
    assert told("/test also publishes on /cmd_safe")["level"] == 1
    graph.node.destroy_publisher(second)
    told(certified="true")


def test_a_reader_that_is_found_late_is_waited_for_and_one_that_never_comes_is_not(graph):
    wiring = Wiring(graph.node, graph.publisher(WrenchStamped, "/cmd_safe"), None)
    wiring.await_discovery(0.05)
    assert "nobody subscribes" in wiring.fault()
    late = threading.Timer(0.2, graph.listen, (WrenchStamped, "/cmd_safe"))
    late.start()
    wiring.await_discovery(60.0)
    fault = wiring.fault()
    late.join()
    assert fault == ""
