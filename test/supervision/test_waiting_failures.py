"""A failed thruster is off at the next tick, and the slow work is left to someone else."""

import contextlib
import pickle

import numpy as np
import pytest
from support.layouts import EXAMPLE, canted, table
from support.supervised import Bench

from cbf_safety_filter import ConfigError, SafetyFilterError
from cbf_safety_filter.safety.interface import adopt, study_failures
from cbf_safety_filter.safety.model.layout import studies, thrusters
from cbf_safety_filter.safety.model.model import Model
from cbf_safety_filter.supervision.output import ERROR, WARN

PUSH = (5.0, 0.0, 0.0)


def forbid_slow_work(patch):
    for name in ("polytope_of", "useful_torque", "longest_swing"):
        patch.setattr(thrusters, name, lambda *_, name=name: pytest.fail(f"{name} was called"))


@pytest.mark.parametrize(
    ("layout", "survives"), [(EXAMPLE, True), (table(canted()), False)], ids=["spare", "bare"]
)
def test_no_thrust_set_is_found_by_the_supervisor(monkeypatch, layout, survives):
    monkeypatch.setattr(studies, "_known", {})
    bench = Bench(max_thrust=(), thrusters=layout, modulate=True, check_states=False)
    supervisor, before = bench.supervisor, bench.step(force=PUSH)
    number, supervisor.failures_wait = int(np.argmax(before.on_times)) + 1, True
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(studies, "_known", dict(studies._known))
        found = pickle.dumps(study_failures(supervisor.filter.config, (number,)))
    forbid_slow_work(monkeypatch)

    supervisor.change(failed_thrusters=[number])
    supervisor.change(mass=690.0)
    meanwhile = bench.step(force=PUSH)
    assert meanwhile.on_times[number - 1] == 0 and meanwhile.failure_waits
    assert not meanwhile.certified and "has failed and is off" in meanwhile.fault
    assert not survives or (meanwhile.level, meanwhile.force) == (WARN, PUSH)

    adopt(pickle.loads(found))
    supervisor.heed_failures()
    after = bench.step(force=PUSH)
    assert after.failure_taken and not after.failure_waits and after.on_times[number - 1] == 0
    assert after.certified if survives else after.level == ERROR


def test_no_site_opens_meanwhile_and_clearing_the_list_ends_the_wait():
    bench = Bench(max_thrust=(), thrusters=EXAMPLE, site_position=(0, 0, 1000), check_states=False)
    supervisor = bench.supervisor
    supervisor.failures_wait = True
    supervisor.change(failed_thrusters=[3])
    with pytest.raises(SafetyFilterError, match="has failed"):
        supervisor.check_opening()
    supervisor.change(failed_thrusters=[])
    assert bench.step().certified


@pytest.mark.parametrize("values", [{"mass": 690.0}, {"disturbance_bound": 10.0}])
def test_a_change_that_was_rehearsed_builds_no_model(monkeypatch, values):
    bench = Bench()
    bench.step(force=(0.0, 0.0, 0.0))
    with contextlib.suppress(ConfigError):
        bench.supervisor.rehearsal(values)()
    assert bench.supervisor.filter.config == Bench().supervisor.filter.config
    monkeypatch.setattr(Model, "__init__", lambda *_: pytest.fail("a model was built"))
    with contextlib.nullcontext() if "mass" in values else pytest.raises(ConfigError):
        bench.supervisor.change(**values)
    assert bench.step(force=(0.0, 0.0, 0.0)).certified
