"""MCAP files from the format's own library, in each layout that rosbag2's options give."""

import struct
from functools import cache
from pathlib import Path

import pytest
from mcap.reader import NonSeekingReader
from mcap.writer import CompressionType, IndexType, Writer
from support.encodings import encoded

from cbf_safety_filter import FileError
from cbf_safety_filter.bags import messages
from cbf_safety_filter.bags.reader import BagReader
from cbf_safety_filter.cli.main import main

RELEASED = Path(__file__).parents[1] / "released" / "2e37deb" / "bag"
NO_SUMMARY = {
    "index_types": IndexType.MESSAGE,
    "repeat_channels": False,
    "repeat_schemas": False,
    "use_statistics": False,
    "use_summary_offsets": False,
}
OPTIONS = {
    "default": {},
    "noChunkCRC": {"enable_crcs": False},
    "enableDataCRC": {"enable_data_crcs": True},
    "noChunking": {"use_chunking": False},
    "noMessageIndex": {"index_types": IndexType.CHUNK | IndexType.METADATA},
    "noChunkIndex": {"index_types": IndexType.MESSAGE | IndexType.METADATA},
    "noMetadataIndex, noAttachmentIndex": {"index_types": IndexType.CHUNK | IndexType.MESSAGE},
    "noSummary": NO_SUMMARY,
    "noRepeatedSchemas": {"repeat_schemas": False},
    "noRepeatedChannels": {"repeat_channels": False},
    "noStatistics": {"use_statistics": False},
    "noSummaryOffsets": {"use_summary_offsets": False},
    "Lz4": {"compression": CompressionType.LZ4},
    "fastwrite": {"use_chunking": False, "enable_crcs": False},
    "zstd_fast": {"compression": CompressionType.ZSTD, "enable_crcs": False},
    "zstd_small": {"compression": CompressionType.ZSTD, "chunk_size": 4 << 20},
    "nothing at all": NO_SUMMARY | {"index_types": IndexType.NONE, "use_chunking": False},
}


@cache
def flight():
    with (RELEASED / "bag.mcap").open("rb") as file:
        found = NonSeekingReader(file).iter_messages()
        return [(link.topic, kind.name, each.log_time, each.data) for kind, link, each in found]


def write(path, sent, encoding="cdr", profile="ros2", **options):
    writer = Writer(
        str(path), **{"compression": CompressionType.NONE, "chunk_size": 9000} | options
    )
    writer.start(profile)
    writer.add_attachment(0, 0, "calibration", "text/plain", b"none")
    channels = {}
    for topic, kind, time, data in sent:
        if (topic, kind) not in channels:
            schema = writer.register_schema(kind, "unknown", b"")
            channels[topic, kind] = writer.register_channel(topic, encoding, schema)
        writer.add_message(channels[topic, kind], time, data, time)
    writer.add_metadata("rosbag2", {"ROS_DISTRO": "jazzy"})
    writer.finish()
    return path


def read(path):
    with BagReader(path) as bag:
        found = [(r.topic, bag.topics[r.topic].kind, r.time, r.data) for r in bag.read(bag.topics)]
        return found, bag.warnings


def pushes(times, topic="/push", kind=messages.WRENCH):
    data = messages.encode(messages.wrench(0, "frame", (1, 2, 3), (0, 0, 0)))
    return [(topic, kind, time, data) for time in times]


def edit(path, old, new):
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    return path


@pytest.mark.parametrize("option", OPTIONS)
def test_every_option_of_the_recorder_gives_the_same_messages(tmp_path, option):
    sent = flight()[:200]
    assert read(write(tmp_path / "a.mcap", sent, **OPTIONS[option])) == (sent, [])


def test_the_released_flight_replays_alike_with_no_message_index_and_in_xcdr2(tmp_path, capsys):
    def in_xcdr2(topic, kind, time, data):
        return topic, kind, time, encoded(messages.decode(data, kind), kind, "xcdr2_le")

    def replay(bag):
        assert main(["replay", str(bag), "--check"]) == 0
        out, err = capsys.readouterr()
        return out, err.splitlines()[:-1]

    expected = replay(RELEASED)
    assert "on all 350 ticks" in expected[0]
    assert replay(write(tmp_path / "a.mcap", flight(), **OPTIONS["noMessageIndex"])) == expected
    assert replay(write(tmp_path / "b.mcap", [in_xcdr2(*each) for each in flight()])) == expected


@pytest.mark.parametrize("option", ["default", "noChunking"])
def test_messages_come_by_time_unless_the_recorders_clock_was_set_back(tmp_path, option):
    by_topic = pushes(range(0, 600, 2)) + pushes(range(1, 600, 2), "/other")
    found, _ = read(write(tmp_path / "a.mcap", by_topic, **OPTIONS[option]))
    assert [each[2] for each in found] == list(range(600))
    laps = pushes(range(0, 10**11, 10**9)) * 2
    assert read(write(tmp_path / "b.mcap", laps, **OPTIONS[option])) == (laps, [])


def test_a_damaged_chunk_is_named_and_the_others_are_read(tmp_path):
    sent = pushes(range(300))
    found, warnings = read(edit(write(tmp_path / "a.mcap", sent), b"frame", b"flame"))
    assert 0 < len(found) < 300 and found == sent[-len(found) :]
    assert "a.mcap is damaged at byte" in warnings[0] and "checksum" in warnings[0]
    assert f"{len(found)} of its 300 messages" in warnings[1]


def test_the_checksum_of_a_file_with_no_chunks_is_checked(tmp_path):
    path = write(tmp_path / "a.mcap", pushes(range(3)), use_chunking=False, enable_data_crcs=True)
    assert "checksum" in read(edit(path, b"frame", b"flame"))[1][0]


@pytest.mark.parametrize("codec", [CompressionType.LZ4, CompressionType.ZSTD])
def test_the_chunk_that_a_killed_recorder_was_writing_gives_its_beginning(tmp_path, codec):
    path = write(tmp_path / "a.mcap", flight(), compression=codec, chunk_size=4 << 20)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    found, (warning,) = read(path)
    assert found and found == flight()[: len(found)] and "truncated" in warning


@pytest.mark.parametrize(
    ("record", "told"),
    [
        (struct.pack("<BQ3x", 0x80, 3), []),
        (struct.pack("<BQ3x", 0x42, 3), ["unexpected kind 0x42"]),
        (struct.pack("<BQH20x", 5, 22, 77), ["1 messages of a topic that it does not name"]),
        (struct.pack("<BQ3x", 5, 3), ["damaged at byte"]),
    ],
)
def test_only_a_record_that_can_hold_no_message_is_skipped_in_silence(tmp_path, record, told):
    end = struct.pack("<BQI", 0x0F, 4, 0)
    found, warnings = read(edit(write(tmp_path / "a.mcap", pushes([1])), end, record + end))
    assert found == pushes([1])
    assert all(text in warning for text, warning in zip(told, warnings, strict=True))


def test_a_second_recording_joined_to_the_end_is_not_lost_in_silence(tmp_path):
    path = write(tmp_path / "a.mcap", pushes([1]))
    path.write_bytes(path.read_bytes() * 2)
    assert "bytes after its end" in read(path)[1][0]


def test_messages_that_do_not_decode_or_have_another_type_are_counted(tmp_path):
    odd = [("/push", messages.WRENCH, 3, b"\0\x0b\0\0"), *pushes([4], kind=messages.ODOMETRY)]
    sent = pushes([1, 2], kind="geometry_msgs/WrenchStamped") + odd
    found, (warning,) = read(write(tmp_path / "a.mcap", sent))
    assert found == pushes([1, 2])
    assert "skipped 2 of 4 messages on /push" in warning and "PL_CDR2" in warning


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"encoding": "json"}, "on /push .* serialized as json"),
        ({"profile": "ros1"}, "ROS 1"),
        ({"compression": CompressionType.ZSTD}, "compressed with 'lzma'"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, options, cause):
    path = edit(write(tmp_path / "a.mcap", pushes([1]), **options), b"zstd", b"lzma")
    with pytest.raises(FileError, match=f"a.mcap: .*{cause}"):
        read(path)
