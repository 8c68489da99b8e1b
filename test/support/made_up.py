"""Logs and campaigns of any size, written down rather than flown, for tests of reports."""

from dataclasses import replace

import numpy as np

from cbf_safety_filter import Funnel
from cbf_safety_filter.sim.contact import Contact, within
from cbf_safety_filter.sim.log import FlightLog
from cbf_safety_filter.studies.results import Plan, Row, recording

RADIUS = 1000.0
SHAPE = f"sphere:{RADIUS:g}"


def spiral(steps=200, lowest=103.25, outcome="completed", **settings):
    """Once round the sphere, down to ``lowest`` metres above it at the last step."""
    share = np.linspace(0.0, 1.0, steps)
    height = lowest + 2000 * (1 - share) ** 3
    out = np.column_stack([np.cos(5 * share), np.sin(5 * share), 0.6 * np.sin(9 * share)])
    out /= np.linalg.norm(out, axis=1, keepdims=True)
    low = height < 300
    return FlightLog(
        time=4.0 * np.arange(steps),
        position=out * (RADIUS + height)[:, None],
        velocity=-2.0 * out,
        nominal=-0.05 * out,
        command=np.where(low[:, None], 0.02, -0.05) * out,
        mode=np.where(low, "filtered", "pass"),
        certified=np.ones(steps, bool),
        clearance=height,
        closest=height,
        barrier=0.8 * (height - 100),
        step_time=np.full(steps, 4e-5),
        attitude=np.tile([0.0, 0.0, 0.0, 1.0], (steps, 1)),
        settings={"shape": SHAPE, "mass": 500, "max_thrust": 25, "standoff": 100, **settings},
        outcome=outcome,
    )


def pair(apart, lowest=110.0, name="b"):
    """Two craft on opposite sides of the sphere. The second comes down to ``lowest``."""
    gaps, other = np.full(200, float(apart)), spiral(lowest=lowest)
    other = replace(other, position=-other.position, separation=gaps, name=name)
    return replace(spiral(), separation=gaps, name="a", others=(other,))


def descent(speed=0.08, aside=3.0):
    """Straight down into a site at the pole, which allows 10 m and 0.1 m/s."""
    funnel = Funnel((0, 0, RADIUS), 10, 0.1, (0, 0, 1), 9, 0.5, 800, 12, 0, 0.03, 0.09, 1)
    log, height = spiral(), np.linspace(20, 0, 200) ** 2
    position = np.column_stack([np.full(200, aside), np.zeros(200), RADIUS + height])
    velocity = np.outer(np.sqrt(speed**2 + 0.02 * height), (0, 0, -1))
    contact = Contact.judged(np.r_[log.time[-1], position[-1], velocity[-1]], funnel)
    return replace(
        log,
        position=position,
        velocity=velocity,
        clearance=height,
        closest=height,
        outcome="completed" if contact.touch else "impact",
        site_state=np.full(200, "open"),
        closest_outside=np.where(within(funnel, position), np.inf, height),
        funnel=funnel,
        contacts=(contact,),
    )


def campaign(folder, closest, planners=("hostile", "grazing"), planned=None):
    """A campaign's folder with one flight for each closest approach."""
    plan = Plan(spiral().settings, "", planned or len(closest), 0, planners, True)
    with recording(folder, plan) as (rows, _):
        for seed, least in enumerate(map(float, closest)):
            start = seed, planners[seed % len(planners)], "surface", False, 0, 0, 2e3, 0, 0, 0
            rows.append(
                Row(*start, 200, "completed", least, 9.0, 1.0, 5.0, 0.5, 0, not least >= 100)
            )
    return folder
