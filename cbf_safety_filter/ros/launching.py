"""What the launch files share: an argument for each parameter, and a scope for the arguments.

``ros2 launch`` runs on the system's Python, which has ROS and NumPy but none of the libraries that
pip installs. So this module, and all that it imports, needs nothing else.
"""

import difflib
import inspect
import json
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch.substitutions import PathJoinSubstitution
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from cbf_safety_filter.body.entries import Entries
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.settings.checking import is_known, unknown_key
from cbf_safety_filter.settings.parameters import Parameters

PACKAGE = "cbf_safety_filter"
_SPECS = {spec.name: spec for spec in fields(Parameters)}


def config_file(name: str) -> Any:
    """The path of an installed example."""
    return PathJoinSubstitution([FindPackageShare(PACKAGE), "config", name])


class ScopedLaunch(LaunchDescription):
    """A launch file whose arguments end with it, where ROS would leave them to the next include.

    Args:
        options: the default and the description of each argument that is not a parameter.
        nodes: gives the actions, from the context and the parameters that were given, as text.
    """

    def __init__(
        self,
        options: Mapping[str, tuple[Any, str]],
        nodes: Callable[[LaunchContext, dict[str, str]], list[Any]],
    ) -> None:
        arguments = {**options, "log_level": ("", "debug, info, warn, error or fatal")}
        for name, spec in _SPECS.items():
            unit = spec.metadata["unit"] and f" Unit: {spec.metadata['unit']}."
            arguments[name] = ("", f"{spec.metadata['description']}{unit} Replaces the file's.")
        self._names, self._nodes = list(arguments), nodes
        self._outer: dict[str, Any] = {}
        self._passed: list[str] = []
        declared = [
            DeclareLaunchArgument(name, default_value=default, description=description)
            for name, (default, description) in arguments.items()
        ]
        steps = [OpaqueFunction(function=step) for step in (self._start, self._restore)]
        super().__init__([*declared, *steps])

    def get_launch_arguments_with_include_launch_description_actions(
        self, *args: Any, **kwargs: Any
    ) -> Any:
        """An include calls this just before it writes its arguments over its parent's.

        That is the last sight of the parent's values, and launch hands over no context here, so it
        is taken from the caller. Were none found, ``_restore`` would unset every argument.
        """
        caller = inspect.stack(0)[1].frame.f_locals
        include, context = caller.get("self"), caller.get("context")
        if isinstance(include, IncludeLaunchDescription) and isinstance(context, LaunchContext):
            self._outer = dict(context.launch_configurations)
            self._passed = [
                perform_substitutions(context, normalize_to_list_of_substitutions(name))
                for name, _ in include.launch_arguments
            ]
        return super().get_launch_arguments_with_include_launch_description_actions(*args, **kwargs)

    def _start(self, context: LaunchContext) -> list[Any]:
        given, log = context.launch_configurations, get_logger(PACKAGE)
        parameters = {name: given[name] for name in _SPECS if given[name]}
        if inherited := [f"{k}:={v}" for k, v in parameters.items() if k not in self._passed]:
            log.info(f"taken from the including launch file: {', '.join(inherited)}")
        for name in self._passed:
            if name in self._names:
                continue
            if is_known(Parameters, name):  # one of ROS's own
                parameters[name] = given[name]
                continue
            error, is_slip = unknown_key(Parameters, {**parameters, name: given[name]}, name)
            if is_slip:
                raise error
            nearest = difflib.get_close_matches(name, self._names, 1, 0.0)[0]
            log.warning(f"ignored {name}:={given[name]}: no such argument; nearest is '{nearest}'")
        return self._nodes(context, parameters)

    def _restore(self, context: LaunchContext) -> None:
        for name in (*self._names, *self._passed):
            if name in self._outer:
                context.launch_configurations[name] = self._outer[name]
            else:
                context.launch_configurations.pop(name, None)


def node(
    context: LaunchContext,
    executable: str,
    parameters: Mapping[str, str],
    topics: Mapping[str, str],
    **options: Any,
) -> Any:
    """One of the package's nodes. ``parameters`` and ``topics`` beat the parent's global ones."""
    given = context.launch_configurations
    namespace = given["namespace"]
    # A parent that pushes its own argument `namespace` hands that down too.
    if f"/{namespace.rstrip('/')}/" in f"{given.get('ros_namespace', '')}/":
        namespace = ""
    # As plain arguments, the settings go to the node's own reader, whose messages name the cause.
    words = ["--params-file", given["params_file"]] if given["params_file"] else []
    if given["log_level"]:
        words += ["--log-level", given["log_level"]]
    pairs = [(name, _as_yaml(name, text)) for name, text in parameters.items() if text]

    def outrank_the_globals(context: LaunchContext) -> None:
        """The last value of a parameter wins, but the first rule for a topic."""
        scope = context.launch_configurations
        # New lists, as SetParameter and SetRemap would append to those of the parent.
        scope["global_params"] = [*scope.get("global_params", ()), *pairs]
        scope["ros_remaps"] = [*topics.items(), *scope.get("ros_remaps", ())]

    action = Node(
        package=PACKAGE,
        executable=executable,
        namespace=namespace or None,
        ros_arguments=words,
        output="screen",
        **options,
    )
    return GroupAction([OpaqueFunction(function=outrank_the_globals), action])


def is_on(context: LaunchContext, name: str) -> bool:
    """An argument that is true or false. launch's own error would not name it."""
    word = context.launch_configurations[name]
    if word.lower() not in ("true", "1", "false", "0"):
        raise ConfigError(name, word, "give true or false")
    return word.lower() in ("true", "1")


def quoted(text: str) -> str:
    """So that a path with a # in it, or a frame named 1, reaches the node as typed."""
    return text if text[:1] in ("", '"', "'") else json.dumps(text, ensure_ascii=False)


def _as_yaml(name: str, text: str) -> str:
    spec = _SPECS.get(name.rpartition(":")[2])
    return quoted(text) if spec and spec.type in (str, Entries) else text
