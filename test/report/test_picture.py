from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from support.made_up import SHAPE, descent, pair, spiral

from cbf_safety_filter import FileError, load_shape
from cbf_safety_filter.report import facts
from cbf_safety_filter.report.picture import write_picture
from cbf_safety_filter.rooms.enclosing import enclose
from cbf_safety_filter.sim.log import FlightLog


def share(image, colour):
    return (np.abs(image[..., :3] - to_rgb(colour)).max(axis=2) < 0.01).mean()


def test_a_crash_looks_unlike_a_safe_flight(tmp_path):
    images = []
    for log in (spiral(), spiral(lowest=0.0, outcome="impact")):
        write_picture(log, load_shape(SHAPE), tmp_path / "new" / "flight.png")
        images.append(imread(tmp_path / "new" / "flight.png")[:, :800])
    safe, crash = images
    assert share(safe, facts.GOOD) > 0 == share(safe, facts.BAD)
    assert share(crash, facts.BAD) > 0 == share(crash, facts.GOOD)
    assert share(safe[200:-150], facts.MODES["filtered"][0]) > 0


def test_one_step_with_no_settings_and_an_odd_name_is_drawn(tmp_path):
    log = FlightLog([0], [(0, 0, 2e3)], *np.zeros((3, 1, 3)))
    shape = replace(load_shape(SHAPE), name=r"$\nonsense$")
    write_picture(log, shape, tmp_path / "flight.png")
    assert share(imread(tmp_path / "flight.png"), facts.WARNING) > 0


def test_a_flight_with_no_steps_or_no_position_is_refused(tmp_path, eros):
    with pytest.raises(FileError, match="position is not always finite"):
        write_picture(
            replace(spiral(2), position=np.full((2, 3), np.nan)), eros, tmp_path / "a.png"
        )
    with pytest.raises(FileError, match="no steps"):
        write_picture(FlightLog.from_rows([]), eros, tmp_path / "flight.png")


@pytest.mark.parametrize(
    ("log", "verdict"),
    [
        (spiral(), "Held the 100 m standoff"),
        (spiral(lowest=99.999), "Entered the standoff by 0.001 m"),
        (spiral(lowest=0.0, outcome="impact"), "Hit the surface at about 2 m/s"),
        (spiral(outcome="interrupted"), "Held the 100 m standoff until interrupted"),
        (spiral(standoff="wide"), "Standoff not judged"),
        (descent(), "Touched down in the site at 0.08 m/s"),
        (descent(speed=0.11), "Hit the surface at about 0.11 m/s"),
        (replace(descent(), contacts=()), "Held the 100 m standoff outside the funnel"),
        (
            replace(descent(), closest_outside=np.full(200, 98.0)),
            "Entered the standoff by 2 m outside the funnel",
        ),
    ],
)
def test_the_verdict_follows_the_log(log, verdict):
    assert facts.Facts.of(log).verdict == verdict


def test_the_verdict_and_the_picture_take_in_every_craft(tmp_path):
    assert facts.Facts.of(pair(250)).verdict == "2 craft held the 100 m standoff, and kept apart"
    assert facts.Facts.of(pair(150)).verdict == "Two craft came 50 m closer than two standoffs"
    assert facts.Facts.of(pair(250, lowest=90)).verdict == "Entered the standoff by 10 m"
    write_picture(pair(250), enclose(None, load_shape("box:8000,8000,8000")), tmp_path / "two.png")
    assert share(imread(tmp_path / "two.png"), facts.craft_colour(1)) > 0
