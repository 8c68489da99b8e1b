"""Three planar craft on a simulated table, each with its own filter. ``--show-args`` tells more."""

from launch.actions import Shutdown

from cbf_safety_filter.ros.launching import ScopedLaunch, config_file, node, quoted

CRAFT = "a", "b", "c"
SIMULATOR = {
    "duration": "Seconds to fly",
    "log_file": "Flight log to write, for `cbf-safety-filter report`",
    "bag": "New folder in which to record the topics",
}


def nodes(context, parameters):
    given = context.launch_configurations
    # The simulator makes the clock, so only the filters follow it.
    shared = {f"/**:{name}": text for name, text in parameters.items() if name != "use_sim_time"}
    own = {
        "simulator_node": {name: quoted(given[name]) for name in SIMULATOR},
        "planner_node": {"mode": "ram"},
    }
    actions = [node(context, name, shared | own[name], {}, on_exit=Shutdown()) for name in own]
    # A simulated flight is nobody's to resume.
    of_filter = {"use_sim_time": "true", "journal": parameters.get("journal", "none")}
    for name in CRAFT:
        given["namespace"] = name
        actions.append(node(context, "filter_node", shared | of_filter, {}, on_exit=Shutdown()))
    return actions


def generate_launch_description():
    options = {
        "params_file": (config_file("table.yaml"), "For all nodes"),
        "namespace": ("", "Of the simulator and the planner. The craft are always /a, /b and /c"),
        **{name: ("", meaning) for name, meaning in SIMULATOR.items()},
    }
    return ScopedLaunch(options, nodes)
