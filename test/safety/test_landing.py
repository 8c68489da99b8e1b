"""Which sites are served, and that the ground in a funnel is all in its site."""

import dataclasses
import math
import re

import numpy as np
import pytest
import trimesh
from support import bennu
from support.craft import BENNU
from support.terrain import TILT, direction, groove, ground

from cbf_safety_filter import ConfigError, FilterConfig, LandingSite, SafetyFilter, Shape
from cbf_safety_filter.sim.contact import height_and_offset, within
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.scenario import above

CRAFT = FilterConfig(20, 0.0035, 1, gm=0, spin_rate=0)
SITE = LandingSite((0, 0, 3), 8, 0.1)


def with_boulder(centre, size):
    flat, box = ground(1000.0), trimesh.creation.box(size)
    plates = np.vstack([flat.plates, box.faces + len(flat.vertices)])
    return Shape(np.vstack([flat.vertices, box.vertices + centre]), plates)


def ground_in(funnel, shape):
    """Random points of the surface that lie in the funnel."""
    random = np.random.default_rng(0)
    points = funnel.position + funnel.radius * random.normal(size=(1500, 3)) * (1, 1, 1)
    near = np.linalg.norm(shape.vertices[shape.plates] - funnel.position, axis=2).min(axis=1)
    mesh = trimesh.Trimesh(shape.vertices, shape.plates[near.argsort()[:30]], process=False)
    points = trimesh.proximity.closest_point_naive(mesh, points)[0]
    return points[within(funnel, points)]


def test_the_funnel_stands_on_the_nearest_ground_and_square_to_it():
    flat = ground()
    tilted = Shape(flat.vertices @ TILT.T, flat.plates)
    funnel = SafetyFilter(tilted, CRAFT).open_site(LandingSite(TILT @ (5, 6, 40), 8, 0.1))
    assert funnel.position == pytest.approx(TILT @ (5, 6, 0))
    assert funnel.axis == pytest.approx(TILT[:, 2])
    assert 7.6 < funnel.width <= 8
    assert funnel.top_speed(0) < 0.1 < funnel.top_speed(2)


def test_all_the_ground_in_a_funnel_is_in_its_site_and_under_its_highest(eros):
    random = np.random.default_rng(0)
    cases = [(groove(60, 500.0), SITE), (with_boulder((7, 0, 0), (2, 2, 14)), SITE)]
    cases += [(eros, LandingSite(above(eros, direction(random), 1), 400, 1)) for _ in range(4)]
    for shape, site in cases:
        funnel = SafetyFilter(shape, CRAFT).open_site(site)
        points = ground_in(funnel, shape)
        assert len(points) > 50
        assert np.linalg.norm(points - funnel.position, axis=1).max() <= site.radius
        assert height_and_offset(funnel, points)[0].max() <= funnel.highest <= 0.52 * site.radius


def test_the_axis_the_angle_and_the_height_can_be_given():
    site = dataclasses.replace(SITE, axis=(0, 1, 5), half_angle=0.1, height=70)
    funnel = SafetyFilter(ground(), CRAFT).open_site(site)
    assert (funnel.half_angle, funnel.height) == (0.1, 70)
    assert funnel.axis == pytest.approx(np.array([0, 1, 5]) / math.sqrt(26))


@pytest.mark.parametrize(
    ("shape", "errors", "site", "cause", "cure"),
    [
        (ground(), {"position_error": 6}, SITE, "site_radius.*position_error", "radius"),
        (ground(), {"velocity_error": 0.03}, SITE, "site_speed.*velocity_error", "contact_speed"),
        (with_boulder((4, 0, 0), (2, 2, 12)), {}, SITE, "site_position.*boulder", "radius"),
    ],
)
def test_a_refusal_names_the_cause_and_a_value_that_does(shape, errors, site, cause, cure):
    safety = SafetyFilter(shape, dataclasses.replace(CRAFT, **errors))
    site = dataclasses.replace(site, position=(0, 0, 0.1))
    with pytest.raises(ConfigError, match=cause) as refusal:
        safety.open_site(site)
    assert safety.site_state == "closed"
    value = float(re.search(r"would do: a [a-z ]+ of ([\d.]+)", str(refusal.value))[1])
    safety.open_site(dataclasses.replace(site, **{cure: value}))


def test_a_funnel_never_points_into_the_ground():
    safety = SafetyFilter(ground(), CRAFT)
    assert safety.open_site(dataclasses.replace(SITE, position=(0, 0, -0.5))).axis[2] == 1
    with pytest.raises(ConfigError, match="points into the ground"):
        safety.open_site(dataclasses.replace(SITE, axis=(0, 0, -1)))


def test_a_site_with_no_way_in_is_refused():
    roofed = with_boulder((0, 0, 35), (900, 900, 2))
    with pytest.raises(ConfigError, match=r"site_position.*Move the site"):
        SafetyFilter(roofed, CRAFT).open_site(SITE)
    with pytest.raises(ConfigError, match=r"wall.*leave the funnel to the terrain"):
        SafetyFilter(groove(40, 500.0), CRAFT).open_site(dataclasses.replace(SITE, half_angle=1))


@pytest.mark.parametrize(
    "change",
    [
        {"position": 3},
        {"position": (0, 0, math.nan)},
        {"radius": 0},
        {"contact_speed": "slow"},
        {"axis": (0, 0, 0)},
        {"half_angle": 30},
    ],
)
def test_a_wrong_value_is_refused_by_name(change):
    with pytest.raises(ConfigError, match=f"^{next(iter(change))} = "):
        dataclasses.replace(SITE, **change)


def test_a_site_that_is_closed_as_the_craft_plunges_in_is_not_closed_before_it_is_out():
    safety = SafetyFilter(bennu.shape(), FilterConfig(10, 0.0064, 2, **BENNU))
    funnel = safety.open_site(LandingSite((110, 100, 215), 8, 0.12))
    up = np.array(funnel.axis)
    plant = Plant(safety.shape, safety.config, funnel.position + 209 * up, site=funnel)

    def plunge(state):
        if safety.data.work.held.in_funnel:
            safety.close_site()
        return -0.0064 * up

    log = fly(plant, plunge, safety, 1200)
    closed = log.site_state == "closed"
    assert log.certified.all() and (log.site_state == "leaving").any()
    assert closed[-1] and log.closest[closed].min() >= 10
