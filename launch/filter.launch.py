"""The filter node alone, for use in another stack. ``--show-args`` lists the arguments."""

from cbf_safety_filter.ros.launching import ScopedLaunch, is_on, node

TOPICS = {
    "state": "Odometry of the craft",
    "cmd_nominal": "WrenchStamped that the planner asks for",
    "cmd_safe": "WrenchStamped for the thrusters",
    "cmd_on_times": "on-times for the thrusters, with modulate",
}


def filter_node(context, parameters):
    given = context.launch_configurations
    return [
        node(
            context,
            "filter_node",
            {"use_sim_time": given["use_sim_time"], **parameters},
            {topic: given[topic] for topic in TOPICS if given[topic] not in ("", topic)},
            name=given["node_name"] or None,
            respawn=is_on(context, "respawn"),
        )
    ]


def generate_launch_description():
    options = {
        "params_file": ("", "The node's parameters. config/filter.yaml is an example"),
        "namespace": ("", "Namespace of the node and of its relative topics"),
        "node_name": ("", "Name of the node, in place of cbf_safety_filter"),
        **{topic: (topic, f"Topic of the {meaning}") for topic, meaning in TOPICS.items()},
        "respawn": ("false", "Whether to start the node again if it ends"),
        "use_sim_time": ("", "Whether to follow /clock"),
    }
    return ScopedLaunch(options, filter_node)
