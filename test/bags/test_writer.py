import json

import pytest
from rosbags.highlevel import AnyReader

from cbf_safety_filter import FileError
from cbf_safety_filter.bags import messages, settings
from cbf_safety_filter.bags.reader import BagReader
from cbf_safety_filter.bags.writer import BagWriter

PUSH = messages.encode(messages.wrench(7, "base_link", (1, 2, 3), (0, 0, 0)))


def test_an_interrupted_recording_is_a_standard_bag_with_its_parameters(tmp_path):
    with pytest.raises(KeyboardInterrupt), BagWriter(tmp_path / "run", {"mass": 500.0}) as bag:
        bag.write("/cmd_safe", messages.WRENCH, 7, PUSH)
        raise KeyboardInterrupt
    with AnyReader([tmp_path / "run"]) as bag:
        ((link, time, data),) = bag.messages(bag.topics["/cmd_safe"].connections)
        assert (time, bag.start_time) == (7, 7)
        assert bag.deserialize(data, link.msgtype).wrench.force.z == 3
    with BagReader(tmp_path / "run" / "run.mcap") as bag:
        assert bag.parameters() == {"mass": 500.0}


def test_an_existing_folder_is_never_overwritten(tmp_path):
    with pytest.raises(FileError, match="exists already"):
        BagWriter(tmp_path, {})


@pytest.mark.parametrize(
    ("text", "cause"),
    [(json.dumps({"version": 99, "parameters": {}}), "version 99.*upgrade"), ("[1", "damaged")],
)
def test_newer_or_damaged_parameters_are_refused(tmp_path, text, cause):
    with BagWriter(tmp_path / "run", None) as bag:
        data = messages.encode(messages.build(messages.STRING, text))
        bag.write(settings.TOPIC, messages.STRING, 0, data)
    with BagReader(tmp_path / "run") as bag, pytest.raises(FileError, match=cause):
        bag.parameters()
