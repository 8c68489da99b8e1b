import math
import pickle

import numpy as np
import pytest
from support.binary import BODY, MOON, SPIN, beside_moon, dimorphos

from cbf_safety_filter import ConfigError, Moon, Shape
from cbf_safety_filter.body.moon import moon_of, with_moon


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("gm", -1.0),
        ("gm", "0.3"),
        ("orbit_radius", 0.0),
        ("orbit_period", 0.0),
        ("orbit_period", math.inf),
        ("phase", math.nan),
        ("position_error", -1.0),
        ("position_error", True),
    ],
)
def test_a_wrong_number_is_named(name, value):
    with pytest.raises(ConfigError, match=f"moon_{name} = .*give a finite number"):
        dimorphos(**{name: value})


def test_both_meshes_must_be_closed():
    torn = Shape(MOON.vertices, MOON.plates[1:], "torn")
    with pytest.raises(ConfigError, match="moon_shape = 'torn'"):
        Moon(torn, 0.0, 1180.0, 4e4)
    with pytest.raises(ConfigError, match="shape = 'torn'"):
        with_moon(torn, dimorphos())


def test_an_orbit_in_kilometres_is_refused():
    with pytest.raises(ConfigError, match=r"moon_orbit_radius = 1\.18: .*check the units"):
        with_moon(BODY, dimorphos(orbit_radius=1.18))


def test_the_moon_faces_the_body_and_moves_with_the_time():
    moon = dimorphos()
    assert moon.to_body((85.0, 9.0, 4.0), 900.0, SPIN) == pytest.approx(
        beside_moon((85, 9, 4), 900.0)[0]
    )
    assert np.linalg.norm(moon.to_body((85.0, 0.0, 0.0), 900.0, SPIN)) == pytest.approx(1095)


def test_a_body_keeps_its_moon_in_another_process():
    assert moon_of(pickle.loads(pickle.dumps(with_moon(BODY, dimorphos())))).orbit_radius == 1180
