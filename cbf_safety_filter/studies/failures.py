"""Which thrusters a craft can lose, one at a time, and still be protected."""

import dataclasses
from dataclasses import dataclass

from cbf_safety_filter.body.shape import Shape
from cbf_safety_filter.errors import ConfigError
from cbf_safety_filter.safety.filter import SafetyFilter
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.layout.thrusters import Accelerations
from cbf_safety_filter.settings.assembly import protected_from


@dataclass(frozen=True)
class Failure:
    """What is left without one thruster.

    Attributes:
        thruster: its number, from 1.
        problem: why the craft is then not protected; empty if it is.
        thrust: in the weakest direction, m/s². 0 with a problem.
        protected_from: if the craft is then weak, the distance from the origin in m; otherwise 0.
    """

    thruster: int
    problem: str
    thrust: float = 0.0
    protected_from: float = 0.0


def after_failure(config: FilterConfig, number: int) -> FilterConfig:
    """Of a craft with a layout. Raises ``ConfigError`` if the rest cannot push every way."""
    layout = config.max_acceleration
    assert isinstance(layout, Accelerations)
    rest = layout.thrusters.without(number).accelerations(layout.mass)
    return dataclasses.replace(config, max_acceleration=rest)


def single_failures(shape: Shape, config: FilterConfig) -> list[Failure]:
    """One for each thruster that still works. None for a craft with no layout."""
    if not isinstance(layout := config.max_acceleration, Accelerations):
        return []
    failures = []
    for number in sorted({*range(1, len(layout.thrusters) + 1)} - {*layout.thrusters.failed}):
        try:
            safety = SafetyFilter(shape, after_failure(config, number))
        except ConfigError as refusal:
            failures.append(Failure(number, refusal.reason))
        else:
            failures.append(Failure(number, "", safety.budget.thrust, protected_from(safety)))
    return failures
