"""The simulator, the planner and the filter, until the flight ends. ``--show-args`` tells more."""

from launch.actions import Shutdown

from cbf_safety_filter.ros.launching import ScopedLaunch, config_file, is_on, node, quoted

SIMULATOR = {
    "real_time_factor": "Simulated seconds in a real one, at most",
    "duration": "Simulated seconds to fly",
    "log_file": "Flight log to write, for `cbf-safety-filter report`",
    "bag": "New folder in which to record the topics",
}


def nodes(context, parameters):
    given = context.launch_configurations
    filtered = is_on(context, "filter")
    # The simulator makes the clock, so only the filter follows it.
    shared = {f"/**:{name}": text for name, text in parameters.items() if name != "use_sim_time"}
    journal = parameters.get("journal", "none")  # a simulated flight is nobody's to resume
    own = {
        "simulator_node": {"filtered": str(filtered)} | {n: quoted(given[n]) for n in SIMULATOR},
        "planner_node": {} if filtered else {"open_site": "false"},
        **({"filter_node": {"use_sim_time": "true", "journal": journal}} if filtered else {}),
    }
    return [node(context, name, shared | own[name], {}, on_exit=Shutdown()) for name in own]


def generate_launch_description():
    options = {
        "params_file": (config_file("simulation.yaml"), "For all nodes"),
        "namespace": ("", "Of all three nodes"),
        "filter": ("true", "false shows the crash"),
        **{name: ("", meaning) for name, meaning in SIMULATOR.items()},
    }
    return ScopedLaunch(options, nodes)
