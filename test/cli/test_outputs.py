"""No command loses a file: neither by a failed write, nor by taking a name that is in use."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support.disk import files_no_larger_than
from support.made_up import spiral

from cbf_safety_filter import FileError
from cbf_safety_filter.cli.main import main
from cbf_safety_filter.report.facts import BACKGROUND
from cbf_safety_filter.settings.parameter_file import read_parameter_file, write_parameter_file
from cbf_safety_filter.sim.paper import sphere

RELEASED = Path(__file__).parents[1] / "released"
CRAFT = "sphere:1000 --mass 500 --max-thrust 25"
PAPER = "paper sphere --barrier polynomial --output ."
CAMPAIGN = f"campaign {CRAFT} --flights 1 --kinds near --jobs 1 --output ."
WRITERS = {
    "a.yaml": f"check {CRAFT} --write a.yaml",
    "flight.html": "report flight.npz",
    "sphere-polynomial.png": PAPER,
    "run.csv": f"{PAPER} --csv run.csv",
    "worst.npz": CAMPAIGN,
    "flight-0.npz": f"{CAMPAIGN} --replay 0",
}
MINE = b"<!doctype html>\n<p>A week of my work</p>"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sphere, "DURATION", 1.0)
    spiral().save("flight.npz")


def run(command):
    return main(command.split())


def held():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize("name", WRITERS)
def test_a_users_file_yields_only_to_force_and_no_file_to_a_failed_write(name, capsys):
    Path(name).write_bytes(MINE)
    assert run(WRITERS[name]) == 2
    assert f"{name}: exists" in capsys.readouterr().err and held()[name] == MINE

    assert run(f"{WRITERS[name]} --force") == 0
    before = held()
    assert before[name] != MINE
    with files_no_larger_than(len(before[name]) // 2):
        assert run(f"{WRITERS[name]} --force") == 2
    assert "cannot be written" in capsys.readouterr().err and held() == before

    # A starter file is there to be edited, so it is the user's from the start.
    assert run(WRITERS[name]) == (2 if name == "a.yaml" else 0)


def test_not_even_force_lets_a_report_replace_its_record():
    before = held()
    assert run("report flight.npz --output flight.npz --force") == 2
    assert held() == before


@pytest.mark.parametrize(("background", "status"), [(BACKGROUND, 0), ("white", 2)])
def test_an_unsigned_picture_of_a_release_is_told_from_a_users_plot(background, status):
    Figure((15, 4.6), facecolor=background).savefig("sphere-polynomial.png", dpi=100)
    assert run(PAPER) == status


@pytest.mark.parametrize("stored", sorted(RELEASED.glob("*/demo.npz")), ids=lambda p: p.parent.name)
def test_a_log_replaces_that_of_a_release_but_not_other_arrays(stored):
    spiral().save(shutil.copy(stored, "old.npz"))
    assert held()["old.npz"] != stored.read_bytes()
    np.savez("mine.npz", header=np.arange(3))
    with pytest.raises(FileError, match="is not a flight log"):
        spiral().save("mine.npz")


def test_a_parameter_file_replaces_a_generated_one_but_not_the_users():
    for mass in (1, 2):
        write_parameter_file("a.yaml", {"mass": mass})
    with files_no_larger_than(10), pytest.raises(FileError, match="cannot be written"):
        write_parameter_file("a.yaml", {"mass": 3})
    assert read_parameter_file("a.yaml")["mass"] == 2
    Path("a.yaml").write_bytes(MINE)
    with pytest.raises(FileError, match="is kept"):
        write_parameter_file("a.yaml", {"mass": 3})


@pytest.mark.parametrize("name", ["demo.html", "demo.png", "demo.npz", "table.png", "table.npz"])
def test_a_demo_keeps_a_users_file_that_lies_among_its_own(name, capsys):
    pytest.importorskip("rclpy")
    shutil.copy(RELEASED / "82a49a5" / "demo.yaml", ".")
    Path(name).write_bytes(MINE)
    before, flag = held(), "--table" if name.startswith("table") else ""
    assert run(f"demo --output . --duration 2 {flag}") == 2
    assert f"{name}: exists" in capsys.readouterr().err and held() == before


@pytest.mark.slow
@pytest.mark.parametrize(("flag", "stem"), [("--no-filter", "unfiltered"), ("--table", "table")])
def test_a_forced_demo_replaces_a_users_files_and_the_next_needs_no_force(flag, stem):
    pytest.importorskip("rclpy")
    names = [f"{stem}.npz", f"{stem}.png"]
    for name in names:
        Path(name).write_bytes(MINE)
    assert run(f"demo --output . --duration 4 {flag} --force") == 0
    assert MINE not in held().values()
    assert run(f"demo --output . --duration 4 {flag}") == 0
