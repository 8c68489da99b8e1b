"""Close the loop with Basilisk: its integrator, its gravity of Eros, and a craft that tumbles.

    python examples/basilisk_flight.py [--no-filter]

The planner and filter nodes run in their own processes, and meet Basilisk only on the topics. Its
state goes out in the inertial frame, and the on-times of its six thrusters come back.
"""

import argparse
import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rclpy
from Basilisk.simulation import (
    extForceTorque,
    gravityEffector,
    planetEphemeris,
    polyhedralGravityModel,
    spacecraft,
)
from Basilisk.utilities import SimulationBaseClass
from builtin_interfaces.msg import Time
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from scipy.spatial.transform import Rotation
from std_msgs.msg import Float64MultiArray

from cbf_safety_filter import Shape, load_shape
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.settings.parameter_file import read_parameter_file
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim.judge import Judge

SETTINGS = Path(__file__).resolve().with_suffix(".yaml")
START = (9000.0, 6000.0, 2500.0)  # m, at rest in inertial space: the ground turns under it
TUMBLE = (0.004, -0.003, 0.005)  # rad/s, in the craft's axes
SENSES = np.kron(np.eye(3), [[1.0], [-1.0]])  # of the thrusters: +x, -x, +y, -y, +z and -z
SECOND = 1_000_000_000
PATIENCE = 300.0  # s to wait for a command; the first start ever compiles


class World:
    """Eros and a rigid craft, in Basilisk. Vectors are inertial, from the centre of Eros."""

    def __init__(self, shape: Shape, settings: Parameters) -> None:
        self.time = 0
        self._step = round(settings.period * SECOND)

        orbit = planetEphemeris.ClassicElements()
        orbit.a, orbit.e = 2.18e11, 0.223  # round the Sun; it only carries the origin along
        self._ephemeris = ephemeris = planetEphemeris.PlanetEphemeris()
        ephemeris.setPlanetNames(planetEphemeris.StringVector(["eros"]))
        ephemeris.planetElements = planetEphemeris.classicElementVector([orbit])
        # The spin is about +z, and the frames coincide at time zero: spin_phase is 0.
        ephemeris.rightAscension = planetEphemeris.DoubleVector([0.0])
        ephemeris.declination = planetEphemeris.DoubleVector([np.pi / 2])
        ephemeris.lst0 = planetEphemeris.DoubleVector([0.0])
        ephemeris.rotRate = planetEphemeris.DoubleVector([settings.spin_rate])

        field = polyhedralGravityModel.PolyhedralGravityModel()
        field.xyzVertex, field.orderFacet = shape.vertices.tolist(), (shape.plates + 1).tolist()
        self._body = body = gravityEffector.GravBodyData()
        body.planetName, body.mu, body.isCentralBody = "eros", settings.gm, True
        body.gravityModel = field
        body.planetBodyInMsg.subscribeTo(ephemeris.planetOutMsgs[0])

        self._craft = craft = spacecraft.Spacecraft()
        craft.hub.mHub = settings.mass
        craft.hub.IHubPntBc_B = np.diag([300.0, 250.0, 200.0]).tolist()
        craft.hub.r_CN_NInit, craft.hub.omega_BN_BInit = list(START), list(TUMBLE)
        craft.gravField.gravBodies = spacecraft.GravBodyVector([body])
        self._thrusters = extForceTorque.ExtForceTorque()
        craft.addDynamicEffector(self._thrusters)

        self._simulation = simulation = SimulationBaseClass.SimBaseClass()
        task = simulation.CreateNewTask("flight", self._step // 2)
        simulation.CreateNewProcess("dynamics").addTask(task)
        self._models = ephemeris, self._thrusters, craft
        for model in self._models:
            simulation.AddModelToTask("flight", model)
        simulation.InitializeSimulation()
        self._run()

    def advance(self, forces: Array, on_times: Array) -> list[Array]:
        """Fire each of these forces, in the craft's axes, for its time. Returns the period's path.

        All begin at once, and none is cut short. A driver must hold them back while the last
        command's still fire, but in lockstep those have always ended.
        """
        began, ends, path = self.time, np.round(on_times * SECOND), [self.body_fixed()]
        for edge in sorted({*map(int, ends), self._step // 2, self._step} - {0}):
            self._thrusters.extForce_B = forces[ends >= edge].sum(axis=0).tolist()
            self.time = began + edge
            self._run()
            path.append(self.body_fixed())
        return path

    def odometry(self) -> Odometry:
        message = Odometry(child_frame_id="base_link")
        message.header.frame_id = "inertial"
        message.header.stamp = Time(sec=self.time // SECOND, nanosec=self.time % SECOND)
        pose, twist = message.pose.pose, message.twist.twist
        q = pose.orientation
        q.x, q.y, q.z, q.w = self.attitude.as_quat().tolist()
        pose.position.x, pose.position.y, pose.position.z = self.position.tolist()
        velocity = self.attitude.inv().apply(self.velocity)
        twist.linear.x, twist.linear.y, twist.linear.z = velocity.tolist()
        twist.angular.x, twist.angular.y, twist.angular.z = self.turn_rate
        return message

    def body_fixed(self) -> Array:
        """Time, position and velocity in the frame of Eros, by Basilisk's own rotation."""
        eros = self._ephemeris.planetOutMsgs[0].read()
        axes, axes_rate = np.array(eros.J20002Pfix), np.array(eros.J20002Pfix_dot)
        velocity = axes @ self.velocity + axes_rate @ self.position
        return np.concatenate([[self.time / SECOND], axes @ self.position, velocity])

    def _run(self) -> None:
        """Up to ``time``. A pulse ends between the task's beats, so its models are stepped here."""
        for model in self._models:
            model.UpdateState(self.time)
        state, eros = self._craft.scStateOutMsg.read(), self._ephemeris.planetOutMsgs[0].read()
        self.position = np.subtract(state.r_BN_N, eros.PositionVector)
        self.velocity = np.subtract(state.v_BN_N, eros.VelocityVector)
        self.attitude, self.turn_rate = Rotation.from_mrp(state.sigma_BN), state.omega_BN_B


class Bridge(Node):
    """The simulator's side of lockstep. Best effort both ways, as Basilisk's ROS 2 bridge is."""

    def __init__(self, command_topic: str, nodes: list["subprocess.Popen[bytes]"]) -> None:
        super().__init__("basilisk")
        self._nodes = nodes
        self._heard: WrenchStamped | None = None
        self._on_times: Float64MultiArray | None = None
        self._awaits_on_times = command_topic == "cmd_safe"
        self._states = self.create_publisher(Odometry, "state", qos_profile_sensor_data)
        self.create_subscription(WrenchStamped, command_topic, self._hear, qos_profile_sensor_data)
        self.create_subscription(
            Float64MultiArray, "cmd_on_times", self._hear_on_times, qos_profile_sensor_data
        )

    def ask(self, state: Odometry) -> tuple[Array, Array | None]:
        """Send the state until a command with its stamp comes. Returns its force and on-times."""
        deadline = time.monotonic() + PATIENCE
        while not self._has_answered(state.header.stamp):
            if time.monotonic() > deadline or any(n.poll() is not None for n in self._nodes):
                sys.exit("No command came: see the nodes' messages above.")
            self._states.publish(state)
            rclpy.spin_once(self, timeout_sec=0.1)
        force = self._heard.wrench.force
        on_times = np.array(self._on_times.data) if self._awaits_on_times else None
        return np.array([force.x, force.y, force.z]), on_times

    def _has_answered(self, stamp: Time) -> bool:
        """On-times have no header, so their label holds the stamp, in nanoseconds."""
        label = self._on_times and self._on_times.layout.dim[0].label
        timed = not self._awaits_on_times or label == str(stamp.sec * SECOND + stamp.nanosec)
        return timed and self._heard is not None and self._heard.header.stamp == stamp

    def _hear_on_times(self, message: Float64MultiArray) -> None:
        self._on_times = message

    def _hear(self, message: WrenchStamped) -> None:
        self._heard = message


@contextlib.contextmanager
def running(*commands: str) -> Iterator[list["subprocess.Popen[bytes]"]]:
    """Start ``cbf-safety-filter COMMAND`` for each, and end them afterwards."""
    with contextlib.ExitStack() as stack:
        nodes = []
        for command in commands:
            words = ["-m", "cbf_safety_filter", command, "--ros-args", "--params-file", SETTINGS]
            nodes.append(stack.enter_context(subprocess.Popen([sys.executable, *words])))
            stack.callback(nodes[-1].terminate)
        yield nodes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--no-filter", action="store_true", help="obey the planner")
    parser.add_argument("--duration", type=float, default=1800.0, help="seconds (%(default)s)")
    args = parser.parse_args()
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    os.environ.setdefault("ROS_DOMAIN_ID", "215")

    settings = Parameters.from_mapping(read_parameter_file(SETTINGS))
    shape = load_shape(settings.shape, settings.shape_units)
    with running("planner", *([] if args.no_filter else ["node"])) as nodes:
        rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
        bridge = Bridge("cmd_nominal" if args.no_filter else "cmd_safe", nodes)
        world, judge = World(shape, settings), Judge(shape)
        closest, peak, turned, pulses = np.inf, 0.0, 0.0, 0
        while closest > 0 and world.time < args.duration * SECOND:
            (force, on_times), attitude = bridge.ask(world.odometry()), world.attitude
            if on_times is None:  # with no filter, the planner's force is held
                path = world.advance(force[None], np.array([settings.period]))
            else:
                path = world.advance(settings.max_thrust * SENSES, on_times)
                pulses += np.count_nonzero(on_times)
            closest = min(closest, judge.closest(path, settings.standoff))
            peak = max(peak, np.abs(force).max())
            turned += (attitude.inv() * world.attitude).magnitude()
        bridge.destroy_node()
        rclpy.shutdown()

    held = closest >= settings.standoff
    verdict = "Held the standoff" if held else "Entered the standoff" if closest else "Crashed"
    print(
        f"{verdict}: closest approach {closest:.2f} m, peak thrust {peak:.2f} N, "
        f"{pulses} pulses in {world.time / SECOND:g} s, "
        f"while the craft turned {np.degrees(turned):.0f}°."
    )
    return 0 if held or args.no_filter else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
