import argparse
import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import pytest

from cbf_safety_filter import ConfigError
from cbf_safety_filter.body.measured_gravity import load_gravity
from cbf_safety_filter.cli import demo
from cbf_safety_filter.cli.options import add_setting_arguments
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.moon_planners import MOON_PLANNERS
from cbf_safety_filter.sim.node_settings import PlannerSettings, SimulatorSettings, World
from cbf_safety_filter.sim.planners import SITE_PLANNERS

ROOT = Path(__file__).parents[2]
CRAFT = {"mass": 500, "max_thrust": 25, "period": 4}


def section(heading, page="docs/guides/simulation.md"):
    text = (ROOT / page).read_text(encoding="utf-8")
    return text.split(f"# {heading}\n")[1].split("\n#")[0]


@pytest.mark.parametrize(
    ("heading", "cls"),
    [("Simulator parameters", SimulatorSettings), ("Planner parameters", PlannerSettings)],
)
def test_the_manual_gives_each_parameter_as_the_code_has_it(heading, cls):
    rows = [
        f"| `{spec.name}` | `{json.dumps(spec.default)}` | {spec.metadata['unit']} | "
        f"{spec.metadata['description']} |"
        for spec in dataclasses.fields(cls)
        if spec.name not in World.__dataclass_fields__
    ]
    assert re.findall(r"^\| `.*", section(heading), re.MULTILINE) == rows


def test_the_manual_names_every_shared_parameter_mode_and_flag():
    named = set(re.findall(r"`(\w+)`", section("Shared parameters")))
    assert named == set(World.__dataclass_fields__)
    modes = re.findall(r"^\| `([\w-]+)`", section("Planners"), re.MULTILINE)
    assert modes == [*PlannerSettings.__dataclass_fields__["mode"].metadata["choices"], "search"]
    whole, common = argparse.ArgumentParser(), argparse.ArgumentParser()
    demo.add_arguments(whole)
    add_setting_arguments(common)
    own = [set(re.findall(r"--[\w-]+", parser.format_usage())) for parser in (whole, common)]
    assert (
        set(re.findall(r"^\| `(--[\w-]+)", section("Flags", "docs/start/demo.md"), re.MULTILINE))
        == own[0] - own[1]
    )


@pytest.mark.parametrize("shape", ["eros", "sphere:5", "ellipsoid:90000,2000,300"])
def test_the_start_is_sized_to_the_body(shape):
    (plant,), duration = SimulatorSettings(**CRAFT, shape=shape).build()
    assert plant.clearance == pytest.approx(scenario.heights(plant.shape, plant.config)[1])
    assert duration > scenario.duration(plant.config, plant.clearance)


@pytest.mark.parametrize("mode", PlannerSettings.__dataclass_fields__["mode"].metadata["choices"])
def test_every_planner_mode_commands_thrust(mode):
    world = CRAFT | {"shape": "sphere:500", "site_position": [0, 0, 500] * (mode in SITE_PLANNERS)}
    if mode in MOON_PLANNERS:
        world |= {"moon_shape": "sphere:50", "moon_orbit_radius": 2000, "moon_orbit_period": 4e4}
    (plant,), _ = SimulatorSettings(**world).build()
    settings = PlannerSettings(**world, mode=mode, waypoints=[0, 0, 900])
    assert 0.01 < np.linalg.norm(settings.build(*settings.load())(plant.sense())) < np.inf


def test_beyond_the_bounding_sphere_the_craft_falls_as_the_gravity_file_says(eros, real_or_made_up):
    path, start = str(real_or_made_up("gravity/n15acoeff.tab")), (18000.0, 0.0, 3000.0)
    falls = []
    for gravity_file in (path, ""):
        settings = SimulatorSettings(
            **CRAFT, spin_rate=0, start_position=start, gravity_file=gravity_file
        )
        (plant,), _ = settings.build()
        plant.advance(1.0)
        falls.append(plant.velocity)
    expected = load_gravity(path, eros).field.acceleration(start)
    assert np.linalg.norm(falls[0] - expected) < 1e-6 * np.linalg.norm(expected)
    assert np.linalg.norm(falls[1] - expected) > 1e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("cls", "name", "value"),
    [
        (SimulatorSettings, "start_position", [1, 2]),
        (SimulatorSettings, "start_velocity", []),
        (SimulatorSettings, "real_time_factor", 0),
        (SimulatorSettings, "duration", float("nan")),
        (SimulatorSettings, "period", 0),
        (PlannerSettings, "mode", "search"),
        (PlannerSettings, "mode", "descent"),
        (PlannerSettings, "mode", "chase"),
        (PlannerSettings, "waypoints", [1, 2, 3, 4]),
    ],
)
def test_a_wrong_value_is_refused_by_name(cls, name, value):
    with pytest.raises(ConfigError) as refusal:
        cls(**CRAFT | {name: value})
    assert refusal.value.name == name
