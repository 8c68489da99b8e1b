"""A service that a node adds is guarded as rclpy's own are."""

# ruff: noqa: F811

import sys

from support.ros import graph  # noqa: F401

# isort: split
from std_srvs.srv import SetBool

NODE = """
from dataclasses import dataclass
from std_srvs.srv import SetBool
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.ros.parameters import SettingsNode
from cbf_safety_filter.ros.running import run_node

def switch(request, response):
    response.success = True
    if request.data:
        raise ConfigError("lamp", True, "fit a bulb")
    return 1 / 0

def build(arguments):
    node = SettingsNode("lamp", dataclass(type("Nothing", (), {})), arguments)
    node.create_service(SetBool, "~/switch", switch)
    return node

run_node(build, [])
"""


def test_an_error_in_a_service_is_the_callers_answer_and_the_node_goes_on(graph):
    node = graph.run(sys.executable, "-c", NODE)
    for data, reason in ((True, "lamp = True: fit a bulb"), (False, "ZeroDivisionError")):
        answer = graph.call(SetBool, "/lamp/switch", data=data)
        assert not answer.success and answer.message.startswith(reason)
    assert node.stop() == 0
