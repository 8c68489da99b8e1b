import math

import pytest

from cbf_safety_filter import load_shape
from cbf_safety_filter.body.quantities import quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("100m", "m", 100),
        (" 1.1 km ", "m", 1100),
        ("25 N", "N", 25),
        ("250 µN", "N", 2.5e-4),
        ("4.46e-4 km3/s2", "m³/s²", 4.46e5),
        ("4.46D-4 km**3/s**2", "m³/s²", 4.46e5),
        ("4.46e-4 km^3 s^-2", "m³/s²", 4.46e5),
        ("2 km³·s⁻²", "m³/s²", 2e9),
        ("1.19 g/cm3", "kg/m³", 1190),
        ("5 mm/s/s", "m/s²", 5e-3),
        ("\u22124.5h", "s", -16200),
        ("1d", "s", 86400),
        ("360 deg/day", "rad/s", 2 * math.pi / 86400),
        ("5%", "", 0.05),
        ("7", "kg", 7),
    ],
)
def test_a_number_is_converted_from_the_unit_that_it_is_typed_in(text, unit, value):
    assert quantity(text, unit) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "unit"),
    [("4m", "s"), ("1 Hz", "rad/s"), ("1/s", "rad/s"), ("1,5 m", "m"), ("1 500", "kg"), ("m", "m")],
)
def test_a_unit_of_something_else_is_refused(text, unit):
    with pytest.raises(ValueError):
        quantity(text, unit)


def test_a_built_in_body_takes_units():
    plain = load_shape("ellipsoid:3000,2000,500").volume
    assert load_shape("ellipsoid:3,2,0.5km").volume == plain
    assert load_shape("ellipsoid:3km,2km,500m").volume == plain
