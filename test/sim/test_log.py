import dataclasses
import json
import math

import numpy as np
import pytest

from cbf_safety_filter import FileError, Mode
from cbf_safety_filter.sim.log import FlightLog


@pytest.fixture
def log():
    settings = {"shape": "Itokawa <b>é</b>.obj", "max_thrust": np.array([1.0, 2.0, 3.0])}
    rows = [
        {
            "time": 2.0 * k,
            "position": (k, 0, 0),
            "velocity": (0, 0, 0),
            "nominal": (0, 3, 4),
            "command": (0, 3, 4) if k == 0 else (0, 0, -1),
            "mode": mode,
            "certified": k < 2,
            "clearance": closest + 5,
            "closest": closest,
            "step_time": 1e-5 * (k + 1),
        }
        for k, (closest, mode) in enumerate([(130, Mode.PASS), (101, Mode.FILTERED), (120, "lost")])
    ]
    return FlightLog.from_rows(rows, settings=settings, outcome="impact")


def test_a_saved_log_comes_back_the_same(log, tmp_path):
    log.save(tmp_path / "new" / "flight.log")
    back = FlightLog.load(tmp_path / "new" / "flight.log")
    for spec in dataclasses.fields(log):
        np.testing.assert_equal(getattr(back, spec.name), getattr(log, spec.name))
    assert back.mode.tolist() == ["pass", "filtered", "lost"]
    assert back.position[:, 0].tolist() == [0, 1, 2]


def test_the_summary_counts_the_closest_approach_between_samples(log):
    assert dataclasses.astuple(log.summary())[:9] == (3, 4, 101, 2, 4, 14, 2 / 3, 1, 2e-5)


def test_a_log_with_no_steps_can_be_saved_and_summed_up(tmp_path):
    FlightLog.from_rows([], outcome="interrupted").save(tmp_path / "empty.npz")
    assert math.isnan(FlightLog.load(tmp_path / "empty.npz").summary().closest)


def rewritten(log, path, **members):
    log.save(path)
    with np.load(path) as archive:
        members = {**archive, **members}
    np.savez(path, **members)
    return path


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (
            {"header": json.dumps({"format": "cbf_safety_filter flight log", "version": 5})},
            "upgrade",
        ),
        ({"header": "[]"}, "not a whole flight log"),
        ({"position": np.zeros((2, 3))}, "shape of position"),
        ({"mode": np.array([print] * 3)}, "pickle"),
    ],
)
def test_a_wrong_or_newer_log_is_refused_with_the_reason(log, tmp_path, members, message):
    with pytest.raises(FileError, match=message):
        FlightLog.load(rewritten(log, tmp_path / "flight.npz", **members))


def test_a_damaged_log_is_refused_or_read_rightly(log, tmp_path):
    path, rng = tmp_path / "flight.npz", np.random.default_rng(0)
    log.save(path)
    whole, refused = path.read_bytes(), 0
    for place in rng.integers(len(whole), size=150):
        for data in (whole[:place], whole[:place] + rng.bytes(1) + whole[place + 1 :]):
            path.write_bytes(data)
            try:
                assert FlightLog.load(path).summary() == log.summary()
            except FileError:
                refused += 1
    assert refused >= 150


def test_a_missing_file_or_an_unwritable_place_is_named(log, tmp_path):
    with pytest.raises(FileError, match="absent"):
        FlightLog.load(tmp_path / "absent")
    with pytest.raises(FileError, match="cannot be written"):
        log.save(tmp_path)


@pytest.mark.parametrize("paths", [np.zeros((3, 0, 7)), np.zeros((3, 5, 7)), np.zeros(4)])
def test_a_table_log_with_no_flight_in_it_is_refused(tmp_path, paths):
    np.savez(tmp_path / "table.npz", paths=paths, certified=[])
    with pytest.raises(FileError, match=r"not a whole flight log \(its paths"):
        FlightLog.load(tmp_path / "table.npz")
