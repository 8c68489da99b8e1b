"""A stranger's stack round the filter node: a state source, a planner and the thrusters."""

import time

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from support.ros import RELIABLE
from support.supervised import FAR
from support.wire import facts, numbers, odometry, wrench


class Stack:
    """While a test waits, it publishes ``state`` and ``command``: arguments, or None to stop."""

    def __init__(self, graph, qos=RELIABLE, topics=("state", "cmd_nominal", "cmd_safe")):
        self.graph = graph
        self.states = graph.publisher(Odometry, topics[0], qos)
        self.commands = graph.publisher(WrenchStamped, topics[1], qos)
        self.safe = graph.listen(WrenchStamped, topics[2], qos)
        self.diagnostics = graph.listen(DiagnosticArray, "/diagnostics")
        self.reset()

    def reset(self):
        self.now = time.time_ns
        self.state = {"position": FAR}
        self.command = {"force": (1.0, 2.0, 3.0)}

    def publish(self):
        if self.state is not None:
            self.states.publish(odometry(**{"time": self.now()} | self.state))
        if self.command is not None:
            self.commands.publish(wrench(**{"time": self.now()} | self.command))

    def wait_for(self, condition):
        return self.graph.wait_for(condition, self.publish)

    def call(self, service_type, name, **request):
        """Finding a service can take longer than the node waits for a state."""
        return self.graph.call(service_type, name, self.publish, **request)

    def answer(self, wanted):
        """The next ``cmd_safe`` whose force is ``wanted``, or meets it if that is a function."""
        meets = wanted if callable(wanted) else lambda force: force == wanted
        self.safe.clear()
        return self.wait_for(
            lambda: next((m for m in self.safe if meets(numbers(m.wrench.force))), None)
        )

    def diagnosis(self, text):
        """The facts of the next diagnostics whose message has ``text``."""
        self.diagnostics.clear()
        return self.wait_for(
            lambda: next((f for f in map(facts, self.diagnostics) if text in f["message"]), None)
        )
