"""Writing a replay as a new bag: the recorded inputs, with the output that they give now."""

from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path

from cbf_safety_filter.bags import messages, steps
from cbf_safety_filter.bags.reader import Record
from cbf_safety_filter.bags.replay import Replay, Step
from cbf_safety_filter.bags.writer import BagWriter
from cbf_safety_filter.errors import FileError


def rerecord(
    replay: Replay, folder: str | PathLike[str], on_record: Callable[[Record], object]
) -> Iterator[Step]:
    """As ``replay.steps``, writing the new bag on the way."""
    topics, source = replay.topics, replay.bag
    if source.path.resolve() in Path(folder).resolve().parents:
        raise FileError(folder, "is inside the bag that is being read; name a folder outside it")
    space = topics.state.rpartition("/")[0]
    safe_topic, steps_topic = (
        topics.safe or f"{space}/cmd_safe",
        topics.steps or space + steps.TOPIC,
    )
    if safe_topic == topics.nominal:
        safe_topic += "_replayed"

    with BagWriter(folder, replay.parameters.to_mapping()) as bag:

        def copy(record: Record) -> None:
            on_record(record)
            if record.topic in (topics.state, topics.nominal, topics.clock):
                bag.write(record.topic, record.message.__msgtype__, record.time, record.data)

        for step in replay.steps(copy):
            tick, sent = step.tick, step.output or step.tick.recorded
            assert sent is not None
            wrench = messages.wrench(tick.time, sent.frame_id, sent.force, sent.torque)
            bag.write(safe_topic, messages.WRENCH, tick.received, messages.encode(wrench))
            if step.output is not None:
                account = steps.account_message(step.output, replay.supervisor, tick.flown)
                bag.write(
                    steps_topic, messages.DIAGNOSTICS, tick.received, messages.encode(account)
                )
            yield step
