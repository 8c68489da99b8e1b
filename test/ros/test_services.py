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

def wait(request, response):
    response.message = str(len(asked))
    asked.append(request.data)
    print("asked", flush=True)
    while asked[-1]:
        yield
    if request.data:
        raise ConfigError("lamp", True, "too late")
    return response

asked = []

def build(arguments):
    node = SettingsNode("lamp", dataclass(type("Nothing", (), {})), arguments)
    node.create_service(SetBool, "~/switch", switch)
    node.create_service(SetBool, "~/wait", wait)
    return node

run_node(build, [])
"""


def test_an_error_is_the_callers_answer_and_a_request_that_waits_holds_up_no_other(
    graph,
):
    node = graph.run(sys.executable, "-c", NODE)
    for data, reason in ((True, "lamp = True: fit a bulb"), (False, "ZeroDivisionError")):
        answer = graph.call(SetBool, "/lamp/switch", data=data)
        assert not answer.success and answer.message.startswith(reason)

    client = graph.node.create_client(SetBool, "/lamp/wait")
    graph.wait_for(client.service_is_ready)
    waiting = client.call_async(SetBool.Request(data=True))
    graph.wait_for(lambda: "asked" in node.output)
    assert graph.call(SetBool, "/lamp/wait", data=False).message == "1"
    graph.wait_for(waiting.done)
    assert waiting.result().message == "lamp = True: too late"
    assert node.stop() == 0
