"""Whatever is proposed, a draft that the checker proves is safe to fly, in the plant."""

import dataclasses

import numpy as np
import pytest
from support.craft import CONFIGS

from cbf_safety_filter import SafetyFilter
from cbf_safety_filter.safety.certificate import flying, legs, reference, terminal
from cbf_safety_filter.safety.certificate.check import Effort, check
from cbf_safety_filter.safety.certificate.estimate import locate, propagate
from cbf_safety_filter.safety.certificate.records import ESCAPE, GONE, HOVER, PLANE, stage_of
from cbf_safety_filter.safety.model.scene import Scene
from cbf_safety_filter.sim import scenario
from cbf_safety_filter.sim.plant import Plant

CRAFT = dataclasses.replace(
    CONFIGS[1], period=8.0, disturbance_bound=1e-5, position_error=2.0, velocity_error=0.01
)
REST = (0.0, 0.0, 0.0)


class Bench:
    """A plant, and the checker's functions run as plain Python."""

    def __init__(self, safety, position, velocity=REST, seed=0):
        safety.reset()
        self.plant = Plant(safety.shape, safety.config, position, velocity, seed=seed)
        self.c, self.s = safety.model.constants[0], safety.data.flight.site
        self.scene, self.m = Scene(*safety.model.scenes[0]), safety.data.work
        self.now, self.draft, self.sent = self.m.now, self.m.trial, safety.data.sent[0]
        self.sense()
        self.m.scratch.search.work = self.c.max_work
        locate(self.c, self.scene, self.m.scratch.search, self.now)

    def sense(self):
        state = self.plant.sense()
        inputs = np.r_[state.position, state.velocity, REST, 0, 0, 0, 1]
        propagate(self.c, self.scene, self.sent, inputs, 0.0, self.now)

    def begin(self, command=REST, origin=None):
        legs.begin(origin or reference.fresh_origin(self.c, self.now), self.draft)
        return legs.add_command(self.c, self.s, self.now, command, self.draft)

    def add(self, net, periods):
        return legs.add_leg(self.c, self.s, self.scene, net, periods, False, self.draft)

    def end(self, kind, normal=None):
        given = self.c, self.s, self.now, normal
        if kind == HOVER:
            return terminal.end_in_hover(self.c, self.s, self.draft)
        if kind == PLANE:
            return terminal.end_in_plane(*given, 0.0, self.draft)
        return terminal.end_in_escape(*given, self.draft)

    def check(self, measure=0.0):
        given = self.c, self.s, self.scene, self.m.scratch, self.now
        return check(*given, Effort(0.0, measure, False), self.draft)

    def fly(self, periods):
        """The draft's command, and then its own backup policy. Returns the least clearance."""
        least = np.inf
        for _ in range(periods):
            self.plant.command(self.draft.command.copy())
            least = min(least, self.plant.judge.closest(self.plant.advance(self.c.period), 300))
            self.now.clock += 1
            self.sense()
            given = self.c, self.s, self.scene, self.m.scratch, self.now
            assert flying.holds(*given, self.draft, True)
            flying.advance(self.c, self.s, self.now, self.draft)
        return least


def direction(rng, toward=REST, spread=1.0):
    way = np.asarray(toward) + spread * rng.normal(size=3)
    return tuple((way / np.linalg.norm(way)).tolist())


def scaled(way, size):
    return tuple(size * part for part in way)


@pytest.fixture(autouse=True)
def _as_compiled():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("kind", [HOVER, PLANE, ESCAPE])
def test_random_drafts_that_are_proved_keep_the_standoff_within_their_cost(eros, kind):
    safety, rng, outcomes = SafetyFilter(eros, CRAFT), np.random.default_rng(kind), []
    for seed in range(60):
        up = direction(rng, (0, 0, 0 if kind == HOVER else 3))
        height = 100 + 10 ** (rng.uniform(0.5, 2.5) if kind == HOVER else rng.uniform(2.8, 3.9))
        velocity = scaled(direction(rng), rng.uniform(0, 3 if kind == HOVER else 12))
        bench = Bench(safety, scenario.above(eros, up, height), velocity, seed)
        origins = None, reference.no_origin(bench.now)
        origins += (reference.shifted_origin(bench.c, bench.now, direction(rng), 50.0),)
        bench.begin(tuple(rng.uniform(-0.05, 0.05, 3).tolist()), origins[seed % 3])
        for _ in range(rng.integers(4)):  # a piece that is refused must leave the rest sound
            bench.add(scaled(direction(rng), rng.uniform(0, 0.06)), float(rng.integers(1, 6)))
        bench.end(kind, direction(rng, (0, 0, 1), 0.03))
        outcomes.append(bench.check(measure=rng.choice([0.0, 200.0])))
        if outcomes[-1]:
            draft = bench.draft
            cost = draft.cost + flying.price_of(bench.c, tuple(draft.command))
            periods = int(draft.end.clock + (draft.burn + 2 if kind == ESCAPE else 40))
            assert bench.fly(periods) >= CRAFT.standoff
            if kind == ESCAPE:
                assert stage_of(draft) == GONE and bench.plant.thrusters.spent <= cost
                path = bench.plant.advance(86_400.0)
                assert bench.plant.judge.closest_each(path, 1.0).min() >= CRAFT.standoff
    assert 10 <= sum(outcomes) <= 50


@pytest.fixture
def bench(eros):
    return Bench(SafetyFilter(eros, CRAFT), scenario.above(eros, (0, 0, 1), 300))


def test_a_draft_with_no_terminal_set_is_no_certificate(bench):
    assert bench.begin() and not bench.check()
    assert bench.end(HOVER) and bench.check()
    assert bench.add(REST, 1.0) and not bench.draft.proved and not bench.check()


@pytest.mark.parametrize(
    ("net", "periods"),
    [((0, 0, 0.049), 1.0), (REST, 0.5), (REST, -1.0), (REST, np.inf), ((np.nan, 0, 0), 1.0)],
)
def test_a_leg_that_cannot_be_flown_is_not_added(bench, net, periods):
    assert bench.begin() and not bench.add(net, periods)
    assert bench.draft.count == 1


def test_a_leg_through_the_body_is_refused_though_both_its_ends_are_clear(bench):
    assert bench.begin() and bench.add((0, 0, -0.02), 30.0) and bench.add(REST, 400.0)
    assert bench.end(PLANE, (0.0, 0.0, -1.0)) and not bench.check()


def test_a_certificate_does_not_hold_a_period_late(bench):
    assert bench.begin() and bench.end(HOVER) and bench.check()
    given = bench.c, bench.s, bench.scene, bench.m.scratch, bench.now, bench.draft, True
    bench.now.clock = 1
    assert flying.holds(*given)
    bench.now.clock = 2
    assert not flying.holds(*given)
