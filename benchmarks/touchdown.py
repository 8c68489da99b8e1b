"""Attacks on ten landing sites, and OSIRIS-REx's descent: the figures of the campaign guide.

    python benchmarks/touchdown.py 101955bennu.tab [FLIGHTS_A_SITE]

The file is the radar model of Bennu from NASA PDS. It takes about five minutes.
"""

import math
import sys

import numpy as np

from cbf_safety_filter import SafetyFilter, load_shape
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.planners import make_planner
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.studies.campaign import Campaign

DIRECTIONS = [(0.4, 0.35, 0.83), (1, 0, 0), (0, 0, -1), (-0.5, -0.8, 0.1), (0, 1, 0.05)]
BENNU = {"shape_units": "km", "gm": 4.892, "spin_rate": 2 * math.pi / (4.296 * 3600)}
BENNU |= {"mass": 1300, "max_thrust": 4.5, "standoff": 20, "site_radius": 8, "site_speed": 0.1}
EROS = {"shape": "eros", "mass": 500, "max_thrust": 25, "site_radius": 30, "site_speed": 0.5}
EROS["delta_v"] = BENNU["delta_v"] = -1
NAVIGATION = {"position_error": 1, "velocity_error": 0.005}
ERRORS = NAVIGATION | {"thrust_scale_error": 0.02, "thrust_pointing_error": 0.01}
ERRORS |= {"max_turn_rate": 0.001, "max_state_age": 0.5, "command_delay": 1}
CHECKPOINT = 125.0  # m


def sites(body):
    shape = load_shape(body["shape"], body.get("shape_units"))
    for direction in DIRECTIONS:
        position = scenario.above(shape, direction, 1e-3).round().tolist()
        yield shape, body | {"period": 1, "lockstep": True, "site_position": position}


def attack(name, body, errors, flights):
    rows = []
    for seed, (shape, values) in enumerate(sites(body)):
        campaign = Campaign.build(Parameters(**values | errors), flights, seed, shape=shape)
        rows += map(campaign.row, campaign.seeds)
    cells = [
        name,
        len(rows),
        f"{sum(row.steps for row in rows):,}",
        sum(row.contacts > 0 for row in rows),
        sum(row.violation for row in rows),
        sum(row.uncertified_steps for row in rows),
        f"{max(row.contact_speed for row in rows) / body['site_speed']:.3f}",
        f"{max(row.contact_miss for row in rows) / body['site_radius']:.3f}",
        f"{min(row.closest for row in rows) / body.get('standoff', 100):.4f}",
    ]
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    for row in rows:
        if row.violation or row.uncertified_steps:
            print(row)


def descend(shape, values, planner, wave_off=-1.0):
    """From rest at the checkpoint, to the first touch or until the craft has left a closed site."""
    parameters = Parameters(**values)
    safety = SafetyFilter(shape, parameters.filter_config())
    funnel = safety.open_site(parameters.site())
    plant = Plant(shape, safety.config, funnel.position + CHECKPOINT * np.array(funnel.axis))

    def done():
        if plant.clearance < wave_off and safety.site_state == "open":
            safety.close_site()
        return safety.site_state == "closed" or (wave_off < 0 and bool(plant.contacts))

    steer = make_planner(planner, shape, safety.config, funnel=funnel)
    return fly(plant, steer, safety, 5000, until=done)


def least_time(funnel, thrust):
    """With no gravity, and all that a box of thrust gives along the axis, even at a slant."""
    most = thrust * np.abs(funnel.axis).sum()
    speed = funnel.contact_speed
    return (2 * math.sqrt(most * CHECKPOINT + speed**2 / 2) - speed) / most


def main(path, flights="100"):
    bennu = BENNU | {"shape": path}
    for shape, values in sites(bennu):
        for errors in ({}, NAVIGATION):
            plunge, gentle = (descend(shape, values | errors, n) for n in ("plunge", "descent"))
            least = least_time(plunge.funnel, values["max_thrust"] / values["mass"])
            heights = np.geomspace(1e-5, 100, 15)
            waved = [descend(shape, values | errors, "plunge", height) for height in heights]
            print(
                f"{values['site_position']} {'with errors' if errors else 'ideal'}: a plunge "
                f"touches after {plunge.contacts[0].time:.0f} s, "
                f"{plunge.contacts[0].time / least:.2f} of the least, at "
                f"{plunge.contacts[0].speed:.3f} m/s; a gentle descent after "
                f"{gentle.contacts[0].time:.0f} s, with {(gentle.mode != 'pass').sum()} steps "
                f"changed; {sum(map(_left_safely, waved))} of {len(waved)} wave-offs are certified",
                flush=True,
            )
    print("Body, flights, steps, touched, violations, uncertified, fastest, farthest, closest")
    half = int(flights) // 2
    attack("Bennu", bennu, {}, half)
    attack("Bennu, with errors", bennu, ERRORS | {"disturbance_bound": 5e-5}, half)
    attack("Eros", EROS, {}, half)
    attack("Eros, with errors", EROS, ERRORS | {"disturbance_bound": 0.002}, half)


def _left_safely(log):
    held = log.certified.all() and log.kept().min() >= log.settings["standoff"]
    return bool(held and log.outcome == "completed" and log.site_state[-1] == "closed")


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
