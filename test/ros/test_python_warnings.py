# ruff: noqa: F811

import logging
import warnings

import trimesh
from support.ros import graph  # noqa: F401

# isort: split
from rcl_interfaces.msg import Log
from rclpy.qos import DurabilityPolicy, QoSProfile

from cbf_safety_filter.ros.python_warnings import warnings_sent_to


def test_the_warnings_of_building_the_filter_reach_rosout_once_each(graph, tmp_path):
    rock = trimesh.creation.icosphere(1, 1000.0).apply_translation((900, 0, 0))
    rock.export(tmp_path / "rock.obj")
    kept = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    heard = graph.listen(Log, "/rosout", kept)
    craft = {"mass": 500, "max_thrust": (0.2, 0.2, 0.1), "gm": 500, "spin_rate": 1e-5}
    node = graph.start("node", shape=tmp_path / "rock.obj", shape_units="m", delta_v=-1, **craft)
    graph.wait_for(lambda: any(line.msg.startswith("active") for line in heard))
    for doubt in ("centre of figure", "protected only from"):
        assert [line.level for line in heard if doubt in line.msg] == [logging.WARNING]
        assert node.output.count(doubt) == 1


def test_both_kinds_of_warning_are_told_once_and_only_inside_the_block():
    told, log = [], logging.getLogger("cbf_safety_filter.body")
    with warnings.catch_warnings(record=True) as outside:
        warnings.simplefilter("always")
        with warnings_sent_to(told.append):
            for _ in range(2):
                log.warning("%s is open", "rock")
                warnings.warn("overflow", RuntimeWarning, stacklevel=1)
        log.warning("later")
        warnings.warn("later", stacklevel=1)
    assert told == ["rock is open", "overflow"] and len(outside) == 1
