"""Turning a bag into a regression test."""

import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any

from cbf_safety_filter.bags.outcome import Outcome
from cbf_safety_filter.bags.reader import BagReader
from cbf_safety_filter.bags.replay import Replay


def assert_replays(
    bag: str | PathLike[str],
    config: str | PathLike[str] | None = None,
    *,
    topics: Mapping[str, str] | None = None,
    tolerance: float | None = None,
    skip: float = 0.0,
    **parameters: Any,
) -> None:
    """Fail unless the filter still gives the commands that ``bag`` recorded.

    Args:
        bag: a rosbag2 folder, or an ``.mcap`` or ``.db3`` file.
        config: the node's parameter file. By default, the parameters that the bag carries.
        topics: names for ``"state"``, ``"nominal"`` and ``"safe"``, where they are not plain.
        tolerance: in newtons. By default, a millionth of the thrust bound.
        skip: seconds at the start that are not compared, for a recording begun in mid-flight.
        parameters: single parameters to change, such as ``solver="daqp"``.

    Raises:
        AssertionError: a command differs. The message gives the first.
        FileError: the bag cannot be read, or has no output to compare.
    """
    __tracebackhide__ = True  # pytest then points at the caller's line
    with BagReader(bag) as reader:
        replay = Replay(reader, config, parameters, topics)
        outcome = Outcome(replay, tolerance, skip)
        for step in replay.steps():
            outcome.add(step)
        outcome.require_comparison()
    for damage in reader.warnings:
        warnings.warn(f"{bag}: {damage}", stacklevel=2)
    if not outcome.matches:
        raise AssertionError(
            "\n".join([f"{bag} does not replay as recorded", str(outcome), *replay.warnings])
        )
