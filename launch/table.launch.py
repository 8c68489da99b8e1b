"""Three planar craft on a simulated table, each with its own filter. ``--show-args`` tells more."""

from launch.actions import Shutdown

from cbf_safety_filter.ros.launching import ScopedLaunch, config_file, node, quoted

CRAFT = "a", "b", "c"
TABLE = {"duration": "Seconds to fly", "bag": "New folder in which to record the topics"}


def nodes(context, parameters):
    given = context.launch_configurations
    own = {name: quoted(given[name]) for name in TABLE}
    actions = [node(context, "table_node", parameters | own, {}, on_exit=Shutdown())]
    parameters = {"journal": "none", **parameters}  # a simulated flight is nobody's to resume
    for name in CRAFT:
        given["namespace"] = name
        actions.append(node(context, "filter_node", parameters, {}, on_exit=Shutdown()))
    return actions


def generate_launch_description():
    options = {
        "params_file": (config_file("table.yaml"), "For all nodes"),
        "namespace": ("", "Of the table. The craft are always /a, /b and /c"),
        **{name: ("", meaning) for name, meaning in TABLE.items()},
    }
    return ScopedLaunch(options, nodes)
