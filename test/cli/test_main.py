"""A write that fails names its file and a remedy, whichever command made it."""

from contextlib import redirect_stdout
from pathlib import Path

import pytest
from support.disk import files_no_larger_than

from cbf_safety_filter import FileError, load_shape
from cbf_safety_filter.bags.cdr import STRING
from cbf_safety_filter.bags.writer import BagWriter
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.report.picture import write_picture
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.studies.results import read_results, recording

RELEASED = Path(__file__).parents[1] / "released" / "6b2e198"
CHECK = ["check", "sphere:1000", "--mass", "500", "--max-thrust", "25"]
FULL = "cannot be written (No space left on device); free some space"

pytestmark = pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ([*CHECK, "--force", "--write"], "a.yaml"),
        (["report", RELEASED / "demo.npz", "-o"], "a.html"),
    ],
)
def test_a_full_disk_names_the_file(tmp_path, capsys, words, name):
    (path := tmp_path / name).symlink_to("/dev/full")
    assert main(list(map(str, [*words, path]))) == 2
    assert f"{path}: {FULL}" in capsys.readouterr().err


def test_a_picture_names_its_file(tmp_path):
    (path := tmp_path / "out.png").symlink_to("/dev/full")
    with pytest.raises(FileError, match=r"out\.png: cannot be written"):
        write_picture(FlightLog.load(RELEASED / "demo.npz"), load_shape("sphere:1000"), path)


def test_half_a_parameter_file_is_not_left_behind(tmp_path, capsys):
    assert main(CHECK) == 0  # compiles, if need be, while the cache can be written
    with files_no_larger_than(100):
        assert main([*CHECK, "--write", str(tmp_path / "a.yaml")]) == 2
    assert "a.yaml: cannot be written" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_campaign_names_its_rows_and_keeps_those_that_it_had(tmp_path):
    plan, rows = (released := read_results(RELEASED / "campaign")).plan, released.rows
    with recording(tmp_path, plan) as (_, add):
        add(rows[0])
        size = (tmp_path / "flights.csv").stat().st_size + 9
        with pytest.raises(FileError, match=r"flights\.csv: cannot be"), files_no_larger_than(size):
            add(rows[1])
        assert read_results(tmp_path).rows == rows[:1]


@pytest.mark.parametrize("size", [10, 2 << 20], ids=["on closing", "in flight"])
def test_a_bag_is_named(tmp_path, size):
    with (
        pytest.raises(FileError, match="run: cannot be written"),
        files_no_larger_than(100),
        BagWriter(tmp_path / "run", {}) as bag,
    ):
        bag.write("/text", STRING, 0, bytes(size))


def test_standard_output_is_named_too_and_does_not_fail_again_as_it_closes(capsys):
    with open("/dev/full", "w") as full, redirect_stdout(full):
        assert main([*CHECK, "--json"]) == 2
    assert f"standard output: {FULL}" in capsys.readouterr().err
