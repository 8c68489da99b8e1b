"""The filter node alone, for use in another stack. ``--show-args`` lists the arguments."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

PACKAGE = "cbf_safety_filter"
TOPICS = {
    "state": "Odometry of the craft",
    "cmd_nominal": "WrenchStamped that the planner asks for",
    "cmd_safe": "WrenchStamped for the thrusters",
}
OVERRIDES = {
    "mass": "Mass of the craft, kg",
    "max_thrust": "Thrust bound on each axis, N",
    "use_sim_time": "Whether to follow /clock",
}


def filter_node(context):
    def argument(name):
        return LaunchConfiguration(name).perform(context)

    # As plain arguments, the settings go to the node's own reader, whose messages name the cause.
    settings = ["--params-file", argument("params_file")]
    for name in OVERRIDES:
        if argument(name):
            settings += ["-p", f"{name}:={argument(name)}"]
    node = Node(
        package=PACKAGE,
        executable="filter_node",
        namespace=argument("namespace") or None,
        ros_arguments=settings,
        remappings=[(topic, argument(topic)) for topic in TOPICS],
        output="screen",
    )
    return [node]


def generate_launch_description():
    example = PathJoinSubstitution([FindPackageShare(PACKAGE), "config", "filter.yaml"])
    arguments = [
        ("params_file", example, "The node's parameters. The default is an example craft at Eros"),
        ("namespace", "", "Namespace of the node and of its relative topics"),
        *((topic, topic, f"Topic of the {meaning}") for topic, meaning in TOPICS.items()),
        *((name, "", f"{meaning}, in place of the file's") for name, meaning in OVERRIDES.items()),
    ]
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value=default, description=description)
                for name, default, description in arguments
            ),
            OpaqueFunction(function=filter_node),
        ]
    )
