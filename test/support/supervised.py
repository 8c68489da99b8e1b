"""A ``Supervisor`` at a small sphere, driven one period at a time."""

import functools

from cbf_safety_filter import SafetyFilter, load_shape
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.messages import SECOND, Command, State
from cbf_safety_filter.supervision.supervisor import Supervisor

SETTINGS = {"mass": 700.0, "max_thrust": 25.0, "shape": "sphere:1000", "standoff": 100.0}
SETTINGS |= {"gm": 0.0, "spin_rate": 0.0, "delta_v": -1.0}
START = 1000 * SECOND
PERIOD = SECOND // 10
FAR = (0.0, 0.0, 5000.0)
AT_STANDOFF = (0.0, 0.0, 1101.3)
LEVEL = (0.0, 0.0, 0.0, 1.0)
ZERO = (0.0, 0.0, 0.0)
_shape = functools.cache(load_shape)


class Bench:
    def __init__(self, **changes):
        parameters = Parameters(**SETTINGS | changes)
        safety_filter = SafetyFilter(_shape(parameters.shape), parameters.filter_config())
        self.supervisor = Supervisor(safety_filter, parameters)
        self.now = START

    def state(self, position=FAR, **fields):
        state = State(self.now, "asteroid", "base_link", tuple(position))._replace(**fields)
        self.supervisor.receive_state(state, self.now)

    def command(self, force=(1.0, 2.0, 3.0), **fields):
        command = Command(self.now, "base_link", tuple(force))._replace(**fields)
        self.supervisor.receive_command(command, self.now)

    def tick(self, count=1, each=lambda: None):
        for _ in range(count):
            each()
            output = self.supervisor.tick(self.now)
            self.now += PERIOD
        return output

    def step(self, position=FAR, force=(1.0, 2.0, 3.0), frame="base_link", **state):
        self.state(position, **state)
        self.command(force, frame_id=frame)
        return self.tick()

    def warnings(self, word=""):
        return [text for text in self.supervisor.take_warnings() if word in text]
