"""One tick's facts, as diagnostics and as ``FilterStatus``."""

import importlib
import math
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from cbf_safety_filter.ros.topics import stamp
from cbf_safety_filter.supervision.output import Output
from cbf_safety_filter.supervision.supervisor import Supervisor

Facts = dict[str, Any]


def status_type() -> Any:
    """``FilterStatus``, or None where the package was not built with colcon."""
    try:
        return importlib.import_module("cbf_safety_filter.msg").FilterStatus
    except ImportError:
        return None


def facts(output: Output, step_time: float, supervisor: Supervisor) -> Facts:
    """Named as the fields of ``FilterStatus``."""
    result = output.result
    return {
        "mode": output.mode,
        "certified": output.certified,
        "fault": output.fault,
        "clearance": math.nan if result is None else float(result.clearance),
        "barrier": math.nan if result is None else float(result.barrier),
        "plates": [] if result is None else [int(plate) for plate in result.plates],
        "change": output.change,
        "state_age": output.state_age,
        "command_age": output.command_age,
        "step_time": step_time,
        "state_stamp": output.state_stamp,
        "command_stamp": output.command_stamp,
        "mass": output.mass,
        "dropped_states": supervisor.intake.dropped_states,
        "dropped_commands": supervisor.intake.dropped_commands,
    }


def diagnostics(name: str, time: int, level: int, message: str, values: Facts) -> DiagnosticArray:
    status = DiagnosticStatus(
        level=bytes([level]),
        name=name,
        message=message,
        hardware_id=name,
        values=[KeyValue(key=key, value=_text(value)) for key, value in values.items()],
    )
    array = DiagnosticArray(status=[status])
    array.header.stamp = stamp(time)
    return array


def summary(output: Output) -> str:
    return f"{output.mode}: {output.fault}" if output.fault else output.mode


def status_message(message_type: Any, output: Output, frame_id: str, values: Facts) -> Any:
    stamps = {key: stamp(values[key] or 0) for key in ("state_stamp", "command_stamp")}
    message = message_type(**(values | stamps), level=output.level)
    message.header.stamp = stamp(output.time)
    message.header.frame_id = frame_id
    return message


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return " ".join(map(str, value))
    return "" if value is None else str(value)
