import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import trimesh

from cbf_safety_filter.cli.main import main
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.studies import workers
from cbf_safety_filter.studies.results import read_results, recording

FLIGHTS = 30
CRAFT = ["--gm", "0", "--standoff", "100", "--max-thrust", "500", "--period", "4"]
QUICK = ["campaign", "sphere:500", *CRAFT, "--flights", str(FLIGHTS), "--seed", "2"]


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """The campaign flown in one go, in one process."""
    folder = tmp_path_factory.mktemp("reference")
    assert main([*QUICK, "--output", str(folder), "--jobs", "1"]) == 0
    return folder


@pytest.fixture
def copied(reference, tmp_path):
    return shutil.copytree(reference, tmp_path / "copy")


def rows(folder):
    path = folder / "flights.csv"
    return path.read_text().splitlines()[1:] if path.exists() else []


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.fixture
def running(tmp_path):
    """The campaign in a process group of its own, with a few rows written."""
    command = [
        sys.executable,
        "-m",
        "cbf_safety_filter",
        *QUICK,
        "--output",
        tmp_path,
        "--jobs",
        "2",
    ]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        try:
            wait_for(lambda: len(rows(tmp_path)) >= 3 or process.poll() is not None)
            yield process
        finally:
            process.kill()


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_campaign_writes_a_row_a_flight_and_keeps_the_worst(reference):
    results = read_results(reference)
    assert [row.seed for row in results.rows] == list(range(2_000_000, 2_000_000 + FLIGHTS))
    worst = FlightLog.load(reference / "worst.npz").summary().closest
    assert 100 <= worst == min(row.closest for row in results.rows)


def test_any_flight_replays_from_its_seed(copied, tmp_path):
    row = read_results(copied).rows[11]
    elsewhere = tmp_path / "elsewhere"
    for output in ([], ["--output", str(elsewhere)]):
        assert main(["campaign", str(copied), "--replay", str(row.seed), *output]) == 0
    assert main([*QUICK, "--replay", str(row.seed), "--output", str(tmp_path)]) == 0
    for folder in (copied, elsewhere, tmp_path):
        summary = FlightLog.load(folder / f"flight-{row.seed}.npz").summary()
        assert (summary.closest, summary.delta_v) == (row.closest, row.delta_v)


def test_a_violation_exits_1_and_says_how_to_see_it(tmp_path, capsys):
    bare = ["--flights", "2", "--kinds", "near", "--no-filter", "--jobs", "1"]
    assert main([*QUICK, *bare, "--output", str(tmp_path)]) == 1
    verdict, _, command = capsys.readouterr().out.splitlines()[-1].partition("cbf-safety-filter")
    assert verdict.startswith("FAIL: 2 of 2")
    assert main(command.split()) == 1


@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
@pytest.mark.slow
def test_an_interrupted_campaign_resumes_with_nothing_lost(running, reference, tmp_path, how):
    children, kept = psutil.Process(running.pid).children(), rows(tmp_path)
    if how == "ctrl-c":
        os.killpg(running.pid, signal.SIGINT)
    else:
        running.kill()
    errors = running.communicate(timeout=200)[1]
    assert running.returncode == (130 if how == "ctrl-c" else -signal.SIGKILL)
    assert "Traceback" not in errors
    wait_for(lambda: all(map(ended, children)))
    assert rows(tmp_path)[: len(kept)] == kept
    assert len(rows(tmp_path)) < FLIGHTS
    assert main(["campaign", str(tmp_path), "--jobs", "1"]) == 0
    assert rows(tmp_path) == rows(reference)


@pytest.mark.slow
def test_a_killed_worker_process_changes_no_row(running, reference, tmp_path):
    children = psutil.Process(running.pid).children()
    next(child for child in children if "spawn_main" in " ".join(child.cmdline())).kill()
    assert "Traceback" not in running.communicate(timeout=200)[1]
    assert running.returncode == 0
    assert rows(tmp_path) == rows(reference)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_rows(reference, tmp_path):
    distributed = pytest.importorskip("distributed")
    with (
        ThreadPoolExecutor(1) as thread,
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=str(tmp_path / "dask"),
        ) as cluster,
    ):
        address = cluster.scheduler_address
        flown = thread.submit(main, [*QUICK, "--output", str(tmp_path), "--scheduler", address])
        wait_for(lambda: len(rows(tmp_path)) >= 3 or flown.done())
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        assert len(rows(tmp_path)) < FLIGHTS
        assert flown.result(timeout=200) == 0
    assert rows(tmp_path) == rows(reference)


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch, capsys):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_TIMEOUT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert main([*QUICK, "--output", str(tmp_path), "--scheduler", address]) == 2
    assert f"scheduler = '{address}'" in capsys.readouterr().err


@pytest.mark.parametrize("cut", [1, 3, 60])
def test_a_row_cut_short_is_flown_again(copied, reference, cut):
    path = copied / "flights.csv"
    path.write_bytes(path.read_bytes()[:-cut])
    assert main([*QUICK, "--output", str(copied)]) == 0
    assert rows(copied) == rows(reference)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--standoff", "90"], "standoff 100.0, not 90.0"),
        (["--seed", "3"], "seed 2, not 3"),
        (["--no-filter"], "filtered True, not False"),
        (["--flights", "0"], "flights = 0"),
        (["--seed", "-1"], "seed = -1"),
        (["--jobs", "0"], "jobs = 0"),
        (["--planners", "hostile,nice"], "choose among hostile,centre"),
        (["--kinds", "flyby,nice"], "choose among near,low-pass"),
        (["--kinds", "flyby"], "not ['flyby']"),
        (["--replay", "5"], "seeds 2000000 to 2000029"),
        (["--disturbance-bound", "2"], "no thrust is left"),
    ],
)
def test_wrong_or_mixed_settings_are_refused_and_nothing_is_lost(copied, capsys, extra, message):
    before = {path: path.read_bytes() for path in copied.iterdir()}
    assert main([*QUICK, "--output", str(copied), *extra]) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in copied.iterdir()} == before


def test_a_results_folder_takes_no_other_settings(copied, capsys):
    assert main(["campaign", str(copied), "--mass", "3"]) == 2
    assert "keeps its own settings" in capsys.readouterr().err


def test_a_shape_file_may_move_but_not_change(tmp_path, capsys):
    def fly(name, side):
        trimesh.creation.box((side, 400, 400)).export(tmp_path / name)
        options = ["--units", "m", *CRAFT, "--flights", "1", "--output", str(tmp_path / "results")]
        return main(["campaign", str(tmp_path / name), *options])

    assert [fly("a.obj", 400), fly("b.obj", 400), fly("b.obj", 401)] == [0, 0, 2]
    assert "another shape" in capsys.readouterr().err
    assert main(["campaign", str(tmp_path / "results")]) == 2


def test_two_campaigns_cannot_write_to_one_folder(copied, capsys):
    with recording(copied, read_results(copied).plan):
        assert main(["campaign", str(copied)]) == 2
    assert "in use" in capsys.readouterr().err


def test_newer_or_damaged_results_are_refused_with_the_place(copied, capsys):
    table, plan = copied / "flights.csv", copied / "campaign.json"
    table.write_text(table.read_text().replace("\n2000003,", "\n2000003,oops,"))
    assert main(["campaign", str(copied)]) == 2
    assert "flights.csv, line 5" in capsys.readouterr().err
    plan.write_text(json.dumps(json.loads(plan.read_text()) | {"version": 99}))
    assert main(["campaign", str(copied)]) == 2
    assert "upgrade" in capsys.readouterr().err
