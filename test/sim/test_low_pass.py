import pytest

from cbf_safety_filter import SafetyFilter
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.node_settings import PlannerSettings, SimulatorSettings

CRAFT = {"mass": 500, "max_thrust": 25, "period": 4, "disturbance_bound": 0.002, "low_pass": True}


def flown(world, filtered=True):
    (plant,), duration = SimulatorSettings(**world).build()
    planner = PlannerSettings(**world, mode="centre").build(plant.shape, plant.config)
    safety = SafetyFilter(plant.shape, plant.config)
    log = fly(plant, planner, safety if filtered else None, duration / 1.5)
    return log, log.nominal.any(axis=1).argmax()


@pytest.mark.parametrize("body", [{}, {"shape": "ellipsoid:3000,2000,900", "gm": 3e3}])
def test_the_filter_leaves_it_alone_and_the_attack_would_hit(body):
    log, turn = flown(CRAFT | body)
    assert turn > 50 and not log.command[:turn].any()
    assert log.certified.all() and 100 < log.closest.min() < log.closest[:turn].min() < 300
    assert flown(CRAFT | body, filtered=False)[0].outcome == "impact"


def test_a_pass_of_too_many_periods_gives_way_to_a_dive_from_rest():
    world = CRAFT | {"period": 0.01}
    (plant,), _ = SimulatorSettings(**world).build()
    planner = PlannerSettings(**world).build(plant.shape, plant.config)
    assert not plant.velocity.any() and planner(plant.sense()).any()
