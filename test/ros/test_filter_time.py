"""The filter node in its own process, on simulated time."""

# ruff: noqa: F811

from support.ros import BEST_EFFORT, graph  # noqa: F401

# isort: split
from rosgraph_msgs.msg import Clock
from support.stack import Stack
from support.supervised import PERIOD, SETTINGS, Bench
from support.wire import numbers, odometry, wrench

from cbf_safety_filter.ros.topics import stamp
from cbf_safety_filter.supervision.messages import SECOND, nanoseconds


def test_it_follows_sim_time_through_a_pause_and_a_jump_back(graph):
    node = graph.start("node", **SETTINGS, use_sim_time=True)
    stack, clock = Stack(graph, BEST_EFFORT), graph.publisher(Clock, "/clock", BEST_EFFORT)
    time, pace = 500 * SECOND, PERIOD // 2

    def now():
        nonlocal time
        time += pace // 2
        clock.publish(Clock(clock=stamp(time)))
        return time

    stack.diagnosis("no time has come on /clock")
    stack.now = now
    assert 500 * SECOND < nanoseconds(stack.answer((1.0, 2.0, 3.0)).header.stamp) <= time

    pace = 0
    assert stack.diagnosis("paused")["mode"] == "pass"
    stack.safe.clear()
    graph.spin(0.3, stack.publish)
    assert stack.safe == []

    time, pace, stack.command = 100 * SECOND, PERIOD // 2, {"force": (4.0, 5.0, 6.0)}
    assert nanoseconds(stack.answer((4.0, 5.0, 6.0)).header.stamp) < 400 * SECOND
    stack.wait_for(lambda: "time went back" in node.output)


def test_at_a_period_so_short_that_ticks_fetch_the_inputs_it_filters_and_watches(graph):
    node = graph.start("node", **SETTINGS, period=0.005)
    stack = Stack(graph)
    stack.answer((1.0, 2.0, 3.0))
    stack.state = {"position": (0.0, 0.0, 1120.0), "linear": (0.0, 0.0, -2.0)}
    stack.answer(lambda force: force[2] > 10.0)
    stack.state = None
    stack.diagnosis("dead_reckoning")
    assert node.stop() == 0


def test_in_lockstep_it_gives_the_commands_of_the_offline_logic_whatever_the_order(graph):
    graph.start("node", **SETTINGS, lockstep=True, twist_frame="parent")
    stack, bench = Stack(graph, BEST_EFFORT), Bench(lockstep=True, twist_frame="parent")
    attitude, modes = (0.0, 0.6, 0.0, 0.8), set()
    for k in range(25):
        bench.now = time = k * PERIOD
        position, linear, force = (0.0, 0.0, 1116 - k / 10), (0.0, 0.0, -1.0), (k / 9, 0.0, -20.0)
        sends = [
            (stack.states, odometry(time, position, linear, attitude)),
            (stack.commands, wrench(time, force, frame="asteroid")),
        ][:: 1 if k % 2 else -1]

        def answers(time=time):
            return [m for m in stack.safe if nanoseconds(m.header.stamp) == time]

        graph.wait_for(
            lambda: len(answers()) >= 2, lambda sends=sends: [p.publish(m) for p, m in sends]
        )
        expected = bench.step(position, force, "asteroid", linear=linear, orientation=attitude)
        assert {numbers(m.wrench.force) for m in answers()} == {expected.force}
        modes.add(expected.mode)
    assert {"pass", "filtered"} <= modes
