"""What its errors cost a craft: room outside the standoff, a fuel reserve, and room from others.

    source scripts/environment test && python benchmarks/errors.py

Prints Markdown tables.
"""

import dataclasses
import sys
from pathlib import Path

from speed import table

from cbf_safety_filter import FilterConfig, SafetyFilter, Shape, load_shape
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.studies.fuel_needs import fuel_needs
from cbf_safety_filter.studies.ground import Ground
from cbf_safety_filter.studies.laboratories import laboratory

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from support import craft

EROS, BENNU = load_shape("eros"), load_shape("ellipsoid:280,260,240")
OUTDOORS = {
    "Eros, no errors": (EROS, FilterConfig(100, 0.05, 1, **craft.SPINNING)),
    "Eros, good navigation": (EROS, craft.GOOD_NAVIGATION),
    "Eros, poor navigation": (EROS, craft.POOR_NAVIGATION),
    "and jitter and pulses": (EROS, craft.PULSED),
    "Bennu, no errors": (BENNU, FilterConfig(10, 0.005, 2, **craft.BENNU)),
    "Bennu, with errors": (BENNU, craft.AT_BENNU),
}
AIR_BEARING = laboratory(1).filter_config()
INDOORS = {
    "no errors": FilterConfig(0.3, (0.17, 0.17, 0), 0.1, max_state_age=0.1),
    "with errors": AIR_BEARING,
}


def outdoors(shape: Shape, config: FilterConfig) -> list[str]:
    start = scenario.above(shape, (1, 2, 9), 3 * config.standoff)
    log = craft.pressed(SafetyFilter(shape, config), craft.exact(config), start)
    fuelled = SafetyFilter(shape, dataclasses.replace(config, delta_v=1000.0))
    needs = fuel_needs(fuelled, Ground(shape, fuelled.budget))
    figures = log.clearance[-1] - config.standoff, needs.reserve, needs.most_reserve
    return [f"{figure:.3g}" for figure in figures]


def indoors(config: FilterConfig) -> list[str]:
    safety = SafetyFilter(None, config, load_shape("box:4,4,1"))
    return [f"{x:.2f}" for x in (config.standoff + safety.budget.margin, safety.resting_distance)]


if __name__ == "__main__":
    header = ["Craft", "Rests outside the standoff, m", "Median reserve, m/s", "Most, m/s"]
    table(header, [[name, *outdoors(*each)] for name, each in OUTDOORS.items()])
    header = ["Air-bearing craft", "Rests from a wall, m", "Start two this far apart, m"]
    table(header, [[name, *indoors(config)] for name, config in INDOORS.items()])
