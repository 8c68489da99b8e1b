"""Bags of a closed-loop flight, as the demo and as ``ros2 bag record`` would write them."""

from functools import cache
from typing import NamedTuple

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from cbf_safety_filter.bags import messages
from cbf_safety_filter.bags.steps import TOPIC as STEPS
from cbf_safety_filter.bags.steps import account_message
from cbf_safety_filter.bags.writer import BagWriter
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.vectors import turned
from cbf_safety_filter.supervision.messages import SECOND, Command, State
from cbf_safety_filter.supervision.supervisor import build_supervisor

SETTINGS = {
    "shape": "ellipsoid:900,600,400",
    "mass": 500.0,
    "max_thrust": 25.0,
    "standoff": 50.0,
    "period": 2.0,
    "gm": 0.0,
    "spin_rate": 2e-4,
}
START, ATTITUDE = (150.0, 200.0, 600.0), (0.5, -0.1, 0.7, 0.5)
TICKS = 120
WALL = 1_800_000_000 * SECOND


class Sent(NamedTuple):
    topic: str
    time: int
    message: object


def odometry(time, position, velocity=(0, 0, 0), attitude=(0, 0, 0, 1), frame="asteroid"):
    build, unknown = messages.build, np.zeros(36)
    point = build("geometry_msgs/msg/Point", *map(float, position))
    turn = build("geometry_msgs/msg/Quaternion", *map(float, attitude))
    pose = build("geometry_msgs/msg/Pose", point, turn)
    twist = build("geometry_msgs/msg/Twist", messages.vector(velocity), messages.vector((0, 0, 0)))
    return build(
        messages.ODOMETRY,
        messages.header(time, frame),
        "base_link",
        build("geometry_msgs/msg/PoseWithCovariance", pose, unknown),
        build("geometry_msgs/msg/TwistWithCovariance", twist, unknown),
    )


def inputs(plant, time):
    """What navigation and a planner that thrusts at the surface publish."""
    attitude = plant.attitude
    state = odometry(time, plant.position, turned(attitude, plant.velocity, back=True), attitude)
    down = turned(attitude, plant.judge.downward(plant.position)[1], back=True)
    return state, messages.wrench(time, "base_link", 24 * down, (0.0, 0.1, 0.0))


@cache
def flight(lockstep=False, filtered=True, changes=(), use_stamps=True):
    """Every message of a dive, in the order sent, at the node's time.

    Out of lockstep, inputs come twice a period. Those sent just before a tick sometimes reach the
    node only after it, which a recorder cannot see. ``changes`` holds (tick, name, value).
    """
    parameters = Parameters(**SETTINGS, lockstep=lockstep, use_stamps=use_stamps)
    supervisor, sent = build_supervisor(parameters), []
    truth = Parameters(**SETTINGS, lockstep=True).filter_config()
    plant = Plant(supervisor.filter.shape, truth, START, attitude=ATTITUDE)

    def publish(time):
        state, command = inputs(plant, time)
        sent.extend([Sent("/state", time, state), Sent("/cmd_nominal", time, command)])
        return State.from_message(state), Command.from_message(command)

    def deliver(pair, now):
        supervisor.receive_state(pair[0], now)
        supervisor.receive_command(pair[1], now)

    for tick in range(TICKS):
        start = 2 * tick * SECOND
        now = start if lockstep else start + SECOND // 100
        latest, late = publish(start), not lockstep and tick % 7 == 3
        if not late:
            deliver(latest, start if lockstep else start + 1234)
        for when, name, value in changes:
            if tick == when:
                supervisor.change(**{name: value})
        output = supervisor.tick(now)
        if late:
            deliver(latest, now + 1)
        if filtered:
            safe = messages.wrench(now, output.frame_id, output.force, output.torque)
            sent += [
                Sent("/cmd_safe", now, safe),
                Sent(STEPS, now, account_message(output, supervisor)),
            ]
        plant.command(np.array(output.force if filtered else output.nominal) / output.mass)
        plant.advance(1.0)
        if not lockstep:
            deliver(publish(start + SECOND), start + SECOND + 1234)
        plant.advance(1.0)
        if plant.impacted:
            publish(start + 2 * SECOND)
            break
    return tuple(sent)


def demo_bag(folder, sent=None, **settings):
    """A lockstep flight with its parameters, received at its stamps."""
    parameters = Parameters(**{**SETTINGS, "lockstep": True, **settings})
    with BagWriter(folder, parameters.to_mapping()) as bag:
        for topic, time, message in flight(lockstep=True) if sent is None else sent:
            bag.write(topic, message.__msgtype__, time, messages.encode(message))
    return folder


def strangers_bag(folder, sent, names=None, speed=1.0, jitter=0.004):
    """SQLite with no parameters, received on the wall clock after random delays.

    ``names`` renames topics, and leaves out those that it maps to None.
    """
    rng, latest, links = np.random.default_rng(0), {}, {}
    with Writer(folder, version=9, storage_plugin=StoragePlugin.SQLITE3) as bag:
        for topic, time, message in sent:
            if (name := (names or {}).get(topic, topic)) is None:
                continue
            if name not in links:
                kind = message.__msgtype__
                links[name] = bag.add_connection(name, kind, typestore=messages.typestore())
            received = WALL + round(time / speed + rng.uniform(0, jitter) * SECOND)
            latest[name] = max(received, latest.get(name, 0) + 1)
            bag.write(links[name], latest[name], messages.encode(message))
    return folder
