import dataclasses

import numpy as np
import pytest

from cbf_safety_filter.cli.main import main
from cbf_safety_filter.sim.paper import eros, sphere

PNG = b"\x89PNG"


@pytest.fixture(autouse=True)
def short_runs(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sphere, "DURATION", 3.0)
    monkeypatch.setattr(eros, "DURATION", 3.0)


def test_the_sphere_flies_all_three_barriers_with_progress(tmp_path, capsys):
    assert main(["paper", "sphere"]) == 0
    out, err = capsys.readouterr()
    assert all(f"\n{name} (" in out for name in ("flow", "polynomial", "arctan"))
    assert "arctan (H_o): 100%" in err
    assert (tmp_path / "paper-output" / "sphere.png").read_bytes().startswith(PNG)


def test_one_barriers_run_is_written_in_si_units(tmp_path, capsys):
    assert main(["paper", "sphere", "--barrier", "polynomial", "--csv", "new/run.csv"]) == 0
    assert "flow" not in capsys.readouterr().out
    assert (tmp_path / "new/run.csv").read_text().startswith("t,x,y,z,vx,vy,vz,ux,uy,uz,h,H\n")
    last = np.loadtxt("new/run.csv", delimiter=",", skiprows=1)[-1]
    r, v = np.array([11_820, 7820, -180]), np.full(3, -120)
    h, closing = 11_000 - np.linalg.norm(r), -r @ v / np.linalg.norm(r)
    assert last == pytest.approx([3, *r, *v, -40, -40, -40, h, h + closing**2 / 80])


def test_eros_is_set_beside_the_filter(tmp_path, capsys):
    assert main(["paper", "eros", "--output", "here"]) == 0
    out = capsys.readouterr().out
    assert all(words in out for words in ("true clearance", "delta-v", "\nSafetyFilter", "Pruning"))
    assert (tmp_path / "here" / "eros.png").read_bytes().startswith(PNG)


def test_a_run_that_breaks_a_claim_exits_1(monkeypatch, capsys):
    good = sphere.fly_sphere("polynomial", 1.0)
    bad = dataclasses.replace(good, thrust=2 * good.thrust, barrier=-good.barrier)
    monkeypatch.setattr(sphere, "fly_sphere", lambda *_: bad)
    assert main(["paper", "sphere", "--barrier", "polynomial"]) == 1
    assert capsys.readouterr().out.count("FAILED") == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["eros", "--barrier", "flow"], "H' only"),
        (["sphere", "--csv", "."], "is a folder"),
        (["sphere", "--output", "taken/pictures"], "cannot be written"),
    ],
)
def test_a_wrong_flag_is_refused_before_the_flight(words, message, tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert main(["paper", *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
