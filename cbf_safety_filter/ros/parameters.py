"""A dataclass of ``setting`` fields as ROS parameters, with descriptions, units and ranges."""

from collections.abc import Collection
from dataclasses import Field, fields
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.ros.arguments import Arguments
from cbf_safety_filter.settings.checking import Settings, allowed, from_mapping, to_mapping


def declare_settings(
    node: Node, cls: type[Settings], arguments: Arguments, writable: Collection[str] = ()
) -> Settings:
    """Build ``cls`` from the command line and declare its fields, read-only unless ``writable``."""
    warn = node.get_logger().warning
    given = arguments.parameters(node.get_fully_qualified_name(), warn)
    settings = from_mapping(cls, given, warn)
    sim_time = given.get("use_sim_time", False)
    if str(sim_time).lower() not in ("true", "false"):
        raise ConfigError("use_sim_time", sim_time, "give true or false")
    if str(sim_time).lower() == "true":
        node.set_parameters([Parameter("use_sim_time", value=True)])
    values = to_mapping(settings)
    declarations = [
        (spec.name, values[spec.name], _describe(spec, values[spec.name], spec.name in writable))
        for spec in fields(cls)  # type: ignore[arg-type]
    ]
    node.declare_parameters("", declarations)
    return settings


def _describe(spec: "Field[Any]", value: object, writable: bool) -> ParameterDescriptor:
    facts = spec.metadata
    descriptor = ParameterDescriptor(
        description=facts["description"] + (facts["unit"] and f" Unit: {facts['unit']}."),
        additional_constraints=allowed(spec),
        read_only=not writable,
        dynamic_typing=writable or value is None,  # so that 450 does as well as 450.0
    )
    if isinstance(value, float):
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=float(facts["low"]), to_value=float(facts["high"]))
        ]
    return descriptor
