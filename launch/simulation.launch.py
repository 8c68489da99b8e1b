"""The simulator, the planner and the filter, until the flight ends. ``--show-args`` tells more."""

import json

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

PACKAGE = "cbf_safety_filter"
SIMULATOR = {
    "real_time_factor": "Simulated seconds in a real one, at most",
    "duration": "Simulated seconds to fly",
    "log_file": "Flight log to write, for `cbf-safety-filter report`",
    "bag": "New folder in which to record the topics",
}


def nodes(context):
    given = context.launch_configurations
    filtered = IfCondition(given["filter"]).evaluate(context)
    overrides = {"filtered": filtered} | {name: given[name] for name in SIMULATOR if given[name]}
    settings = {
        "simulator_node": [
            f"{k}:={json.dumps(v, ensure_ascii=False)}" for k, v in overrides.items()
        ],
        "planner_node": [],
        **({"filter_node": ["use_sim_time:=true"]} if filtered else {}),
    }
    return [
        Node(
            package=PACKAGE,
            executable=executable,
            namespace=given["namespace"] or None,
            ros_arguments=[
                *("--params-file", LaunchConfiguration("params_file")),
                *(word for pair in pairs for word in ("-p", pair)),
            ],
            output="screen",
            on_exit=Shutdown(),
        )
        for executable, pairs in settings.items()
    ]


def generate_launch_description():
    scenario = PathJoinSubstitution([FindPackageShare(PACKAGE), "config", "simulation.yaml"])
    declared = [
        DeclareLaunchArgument("params_file", default_value=scenario, description="For all nodes"),
        DeclareLaunchArgument("namespace", default_value="", description="Of all three nodes"),
        DeclareLaunchArgument("filter", default_value="true", description="false shows the crash"),
    ]
    for name, meaning in SIMULATOR.items():
        declared.append(DeclareLaunchArgument(name, default_value="", description=meaning))
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
