"""Hostile flights on three layouts, with every command judged by a linear program; and step times.

python benchmarks/layouts.py [--flights N]
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from cbf_safety_filter import load_shape
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.studies.campaign import Campaign

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from support.layouts import EXAMPLE, canted, least_fuel, lopsided, table, with_torques

CRAFT = {"mass": 500.0, "period": 4.0, "max_torque": 1.0, "max_state_age": 0.0}
CRAFT |= {"shape": "eros", "delta_v": -1.0}
ERRORS = {"thrust_scale_error": 0.02, "thrust_pointing_error": 0.0175, "period": 2.0}
ERRORS |= {"position_error": 2.0, "velocity_error": 0.01, "command_delay": 0.5}
LAYOUTS = {
    "8 canted": table(canted(29.0)),
    "16 in pairs": EXAMPLE,
    "14 lopsided": table(lopsided(17.0)),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=334, help="on each layout, half with errors")
    flights, eros, rng = parser.parse_args().flights, load_shape("eros"), np.random.default_rng(0)
    failed = False
    print(
        "Layout       Errors  Flights  Commands  Unfireable  Violations  Uncertified  Closest  µs"
    )
    for name, thrusters in LAYOUTS.items():
        for seed, errors in enumerate(({}, ERRORS)):
            parameters = Parameters.from_mapping({**CRAFT, **errors, "thrusters": thrusters})
            campaign = Campaign.build(parameters, flights // 2, seed, shape=eros)
            layout, counts, closest, times = parameters.layout(), np.zeros(4, int), np.inf, []
            for flight in map(campaign.flight, campaign.seeds):
                log = flight.fly()
                wrenches = with_torques(layout, log.command * log.settings["mass"], rng)
                unfireable = least_fuel(layout, wrenches) is None
                counts += len(log), unfireable, flight.violated_by(log), (~log.certified).sum()
                closest = min(closest, log.kept().min())
                times.append(log.step_time)
            failed |= counts[1:].any()
            print(
                f"{name:<12} {'yes' if errors else 'no':>6} {flights // 2:>8}",
                "{:>9} {:>11} {:>11} {:>12}".format(*counts),
                f"{closest:>8.2f} {np.median(np.concatenate(times)) * 1e6:>3.0f}",
                flush=True,
            )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
