"""Each craft of a batch gets what a filter of its own would give it, to the last bit."""

import copy
import dataclasses
import pickle
import threading
import time

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import bennu, binary, orbits, valved
from support.craft import CONFIGS, POOR_NAVIGATION

from cbf_safety_filter import (
    ConfigError,
    FilterBatch,
    FilterResult,
    SafetyFilter,
    StateError,
    load_shape,
)
from cbf_safety_filter.safety import firing
from cbf_safety_filter.safety.propose.constraints import qp

COUNT = 64


def with_site(safety, site):
    safety.open_site(site)
    return safety


def round_eros(rng):
    ways = rng.normal(size=(COUNT, 3))
    return ways / np.linalg.norm(ways, axis=1)[:, None] * (19e3, 9e3, 7.5e3)


def over_the_site(rng):
    return np.multiply((110, 100, 215), rng.uniform(1.0, 1.3, (COUNT, 1))) + rng.normal(size=3)


def by_the_moon(rng):
    places = rng.normal(size=(COUNT, 3))
    places *= rng.uniform(130, 400, (COUNT, 1)) / np.linalg.norm(places, axis=1)[:, None]
    return np.array([binary.beside_moon(place)[0] for place in places])


def in_the_room(rng):
    return rng.uniform(-1, 1, (COUNT, 3)) * (1.6, 1.1, 0.0)


PULSES = {"min_pulse": 0.02, "modulate": True, "delta_v": 6.0, "max_turn_rate": 1e-3}
# The filter, where the craft start, about how fast, and whether they ask for torque.
CASES = {
    "fast": (lambda eros: SafetyFilter(eros, CONFIGS[0]), round_eros, 150.0, False),
    "errors": (lambda eros: SafetyFilter(eros, POOR_NAVIGATION), round_eros, 5.0, False),
    "tank": (
        lambda eros: SafetyFilter(eros, dataclasses.replace(CONFIGS[1], delta_v=178.0)),
        round_eros,
        3.0,
        True,
    ),
    "site": (lambda _: bennu.over_open_site(30.0, delta_v=4.0)[0], over_the_site, 0.05, False),
    "moon": (lambda _: binary.hera(), by_the_moon, 0.3, False),
    "moon and pulses": (lambda _: binary.hera(**PULSES), by_the_moon, 0.3, False),
    "layout": (
        lambda _: with_site(SafetyFilter(bennu.shape(), valved.sampler(100.0)), valved.site()),
        over_the_site,
        0.05,
        True,
    ),
    "orbit": (lambda _: orbits.inspector(), lambda rng: round_eros(rng) / 70, 0.3, False),
    "table": (
        lambda _: SafetyFilter(None, valved.air_bearing(), load_shape("box:4,3,1")),
        in_the_room,
        0.02,
        True,
    ),
}


class Fleet:
    """Craft that push toward the origin and about, with a filter each and a batch for all."""

    def __init__(self, safety, starts=round_eros, speed=5.0, turns=False):
        self.rng, self.starts, self.speed, self.turns = (
            np.random.default_rng(0),
            starts,
            speed,
            turns,
        )
        self.config, self.moon, self.flat = (
            safety.config,
            safety.moon,
            (1, 1, not safety.config.planar),
        )
        self.batch = FilterBatch(safety, COUNT, threads=2)
        self.singles = [copy.copy(safety) for _ in range(COUNT)]
        self.positions, self.velocities, self.times = (
            np.zeros((COUNT, 3)),
            np.zeros((COUNT, 3)),
            np.zeros(COUNT),
        )
        self.turning = Rotation.from_rotvec(
            self.rng.normal(size=(COUNT, 3)) * (self.flat[2], self.flat[2], 1)
        )
        self.place(np.ones(COUNT, bool))

    def place(self, mask):
        self.positions[mask], self.times[mask] = self.starts(self.rng)[mask], 0.0
        self.velocities[mask] = self.rng.normal(size=(COUNT, 3))[mask] * self.speed * self.flat

    def inputs(self):
        config, rng = self.config, self.rng
        inward = -self.positions / np.linalg.norm(self.positions, axis=1)[:, None]
        push = (inward + rng.normal(size=(COUNT, 3)) / 2) * config.least_thrust
        push[::5], seldom = 0.0, rng.random((3, COUNT)) < 0.01
        given = {"positions": self.positions, "velocities": self.velocities}
        given["nominals"] = self.turning.inv().apply(push)
        self.turning = Rotation.from_rotvec(np.outer(seldom[0], (0, 0, 1.0))) * self.turning
        given["attitudes"] = self.turning.as_quat()
        given["state_ages"] = rng.random(COUNT) * config.max_state_age + seldom[1] * config.period
        if self.moon:
            given["times"] = self.times + seldom[2] * config.period
        if self.turns:
            given["torques"] = rng.normal(size=(COUNT, 3)) * 0.2
        return given

    def step(self):
        given, period = self.inputs(), self.config.period
        result = self.batch.step(**given)
        for row, single in enumerate(self.singles):
            own = {name: values[row] for name, values in given.items()}
            named = {name[:-1]: own[name] for name in ("times", "torques") if name in own}
            assert_same(result, row, single.step(*list(own.values())[:5], **named))
        if self.config.delta_v is not None:
            assert self.batch.delta_v.tolist() == [single.delta_v for single in self.singles]
            assert self.batch.reserve.tolist() == [single.reserve for single in self.singles]
        assert self.batch.site_state.tolist() == [single.site_state for single in self.singles]
        spin, thrust = np.array((0, 0, self.config.spin_rate)), self.turning.apply(result.command)
        ranges = np.linalg.norm(self.positions, axis=1)[:, None]
        net = thrust - self.config.gm * self.positions / ranges**3
        net -= np.cross(spin, 2 * self.velocities + np.cross(spin, self.positions))
        self.positions = self.positions + self.velocities * period + net * period**2 / 2
        self.velocities, self.times = self.velocities + net * period, self.times + period
        return result


def assert_same(result, row, single):
    for field in dataclasses.fields(FilterResult):
        got, wanted = getattr(result, field.name), getattr(single, field.name)
        if wanted is None:
            assert got is None
        elif field.name == "plates":
            assert got[row].tolist() == [*wanted, -1, -1, -1][:3]
        elif isinstance(wanted, str):
            assert got[row] == wanted
        else:
            assert got[row].tobytes() == np.array(wanted).tobytes(), field.name


@pytest.mark.parametrize("steps", [25, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", CASES)
def test_each_craft_gets_what_its_own_filter_gives_and_a_reset_one_is_new(eros, case, steps):
    make, *rest = CASES[case]
    new = make(eros)
    fleet, modes, certified = Fleet(new, *rest), set(), []
    for step in range(steps):
        if step == steps // 2:
            fleet.batch.close_site(np.arange(COUNT) % 2 == 0)
            for single in fleet.singles[::2]:
                single.close_site()
        if step == steps * 3 // 4:
            fleet.batch.reset(mask := np.arange(COUNT) % 3 == 0)
            fleet.place(mask)
            fleet.singles[::3] = [copy.copy(new) for _ in range(mask.sum())]
        result = fleet.step()
        modes |= set(result.mode)
        certified += result.certified.tolist()
    assert "pass" in modes and modes & {"filtered", "braking"} and 0.2 < np.mean(certified) < 1.0


def test_a_batch_goes_on_from_a_filter_in_flight_and_so_do_its_copies(eros):
    fleet = Fleet(SafetyFilter(eros, dataclasses.replace(valved.AT_EROS, delta_v=50.0)))
    for _ in range(5):
        fleet.step()
    safety = fleet.singles[1]
    fleet.batch, fleet.singles = (
        FilterBatch(safety, COUNT),
        [copy.copy(safety) for _ in range(COUNT)],
    )
    fleet.positions[:], fleet.velocities[:] = fleet.positions[1], fleet.velocities[1]
    for duplicate in (copy.copy, lambda batch: pickle.loads(pickle.dumps(batch)), copy.deepcopy):
        first, fleet.batch = fleet.batch, duplicate(fleet.batch)
        first.reset()
        result = fleet.step()
    assert pickle.loads(pickle.dumps(result)).fault.tolist() == result.fault.tolist()
    assert (first.delta_v == SafetyFilter(eros, safety.config).delta_v).all()
    assert (first.delta_v > safety.delta_v).all()


def test_python_solves_what_the_threads_hand_it(eros, monkeypatch):
    fleet, solve, solved = Fleet(SafetyFilter(eros, CONFIGS[0]), speed=150.0), qp.move, []
    monkeypatch.setattr(qp, "move", lambda *given: solved.append(1) or solve(*given))
    for _ in range(30):
        fleet.step()
    assert len(solved) > 20


def test_a_command_that_cannot_be_fired_is_not_certified():
    safety = SafetyFilter(bennu.shape(), valved.sampler())
    np.asarray(firing.rig_of(safety.model).layouts)["limits"] = 0.0
    result = Fleet(safety, over_the_site, 0.05).step()
    firing_any = result.command.any(axis=1)
    assert firing_any.any() and not result.certified[firing_any].any()
    assert all("cannot fire" in fault for fault in result.fault[firing_any])
    assert result.on_times[firing_any].any()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("positions", np.nan),
        ("velocities", 1e16),
        ("nominals", np.inf),
        ("attitudes", 3.0),
        ("state_ages", -1.0),
        ("state_ages", np.nan),
        ("times", np.inf),
        ("torques", np.nan),
    ],
)
def test_a_bad_input_names_its_row_and_changes_nothing(name, value):
    fleet = Fleet(binary.hera(delta_v=9.0), by_the_moon, 0.3, True)
    fleet.step()
    given = copy.deepcopy(fleet.inputs())
    given["times"] += 1e3
    given[name][41] = given[name][50] = value
    with pytest.raises(StateError, match=rf"^{name}\[41\] = .*give"):
        fleet.batch.step(**given)
    for wrong in (given[name][:-1], [[1.0], [1.0, 2.0]], "north", given[name].astype(complex)):
        with pytest.raises(StateError, match=rf"^{name} = .*of shape \({COUNT},"):
            fleet.batch.step(**fleet.inputs() | {name: wrong})
    fleet.step()


def test_what_a_batch_cannot_do_is_refused(eros):
    safety, far = SafetyFilter(eros, POOR_NAVIGATION), ((0, 0, 9e3), (0, 0, 0), (0, 0, 0))
    for wrong in (0, 2.0, True, None):
        with pytest.raises(ConfigError, match="count"):
            FilterBatch(safety, wrong)
    for wrong in ([0, 1], [True], 1):
        with pytest.raises(StateError, match=r"mask.*2 booleans"):
            FilterBatch(safety, 2).reset(wrong)
    with pytest.raises(StateError, match="with a moon"):
        FilterBatch(binary.hera(), 1).step(*np.array(far)[:, None])
    safety.step(*far, others=[((0, 0, 2e4), (0, 0, 0))])
    with pytest.raises(ConfigError, match="other craft"):
        FilterBatch(safety, 2)
    safety.step(*far, others=[])
    safety.reconfigure(dataclasses.replace(POOR_NAVIGATION, standoff=90.0))
    with pytest.raises(ConfigError, match="under way"):
        FilterBatch(safety, 2)
    safety.reset()
    assert FilterBatch(safety, 2).config.standoff == 90.0


def test_a_craft_takes_under_100_kb(eros):
    for config in (dataclasses.replace(POOR_NAVIGATION, delta_v=50.0), valved.AT_EROS):
        assert FilterBatch(SafetyFilter(eros, config), 10).nbytes < 10 * 100_000


def test_other_threads_run_while_a_batch_steps(eros):
    """One that waits for the lock sees the first craft stepped, and the last not yet."""
    batch = FilterBatch(SafetyFilter(eros, dataclasses.replace(CONFIGS[1], delta_v=99.0)), 512, 1)
    inputs, seen = (np.tile((0, 0, 9e3), (512, 1)), *np.zeros((2, 512, 3))), threading.Event()
    done = threading.Event()

    def watch():
        while not done.is_set():
            if np.ptp(batch._field("clock")):
                seen.set()
            time.sleep(1e-4)

    (watcher := threading.Thread(target=watch)).start()
    try:
        assert any(batch.step(*inputs) and seen.is_set() for _ in range(2000))
    finally:
        done.set()
        watcher.join()
