"""Whatever the node sends, its thrusters can fire, and it says which fires how hard."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.layouts import EXAMPLE, canted, equations, lopsided, reversible, table, within
from support.supervised import AT_STANDOFF, START, ZERO, Bench
from support.table import VALVED

from cbf_safety_filter import ConfigError
from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.messages import Command, State
from cbf_safety_filter.supervision.output import ERROR, OK
from cbf_safety_filter.supervision.supervisor import build_supervisor

TURN = Rotation.from_rotvec([0.4, -0.9, 0.3])
NO_TORQUE = {"max_torque": 0.0}
LOPSIDED = {"max_thrust": (), "thrusters": table(lopsided()), "max_torque": 2.0}


def fired(output):
    """The force and torque that its thrusters give, in the craft's axes."""
    matrix, bounds = equations(output.parameters.layout())
    forces = np.array(output.thruster_forces)
    assert within(forces, bounds)
    return (matrix @ forces).reshape(2, 3)


@pytest.mark.parametrize("frame", ["base_link", "asteroid"])
@pytest.mark.parametrize("on_lost_state", ["retreat", "brake"])
def test_the_thrusters_give_the_wrench_with_a_state_and_without(frame, on_lost_state):
    bench = Bench(**LOPSIDED, check_states=False, on_lost_state=on_lost_state)
    rng, outputs = np.random.default_rng(0), []
    for size in (1.0, 100.0, 1e300):
        falling = tuple(TURN.inv().apply([0.0, 0.0, -0.1]).tolist())
        bench.state(AT_STANDOFF, orientation=tuple(TURN.as_quat().tolist()), linear=falling)
        force, torque = (size * rng.normal(size=(2, 3))).tolist()
        bench.command(force, torque=tuple(torque), frame_id=frame)
        outputs.append(bench.tick())
    outputs += [bench.tick() for _ in range(12)]
    assert outputs[-1].mode == "dead_reckoning" and any(outputs[-1].force)
    assert math.hypot(*outputs[2].torque) == pytest.approx(2.0)
    for output in outputs:
        wrench = fired(output) if frame == "base_link" else TURN.apply(fired(output))
        assert wrench == pytest.approx(np.array([output.force, output.torque]), abs=1e-7)
        assert math.hypot(*output.torque) <= 2.0 and "cannot fire" not in output.fault
    assert bench.warnings("cut to max_torque")


def test_a_wrench_beyond_the_largest_cube_passes_bit_for_bit():
    bench = Bench(max_thrust=(), thrusters=table(canted()), max_torque=0.3)
    bench.state()
    bench.command((0.1, 0.0, 12.3), torque=(0.1, 0.2, 0.0))
    output = bench.tick()
    assert (output.force, output.torque, output.level) == ((0.1, 0.0, 12.3), (0.1, 0.2, 0.0), OK)


def test_a_box_holds_each_sense_and_the_torque_to_its_own_bound():
    bench = Bench(max_thrust=(25, 10, 25, 25, 25, 30), max_torque=1.0)
    bench.state()
    bench.command((-20.0, 0.0, -99.0), torque=(0.0, 3.0, 4.0))
    output = bench.tick()
    assert output.force == pytest.approx((-10, 0, -30)) and not output.thruster_forces
    assert output.torque == pytest.approx((0.0, 0.6, 0.8))


def test_a_planar_layout_is_sent_no_force_out_of_its_plane():
    supervisor = build_supervisor(Parameters(**VALVED))
    supervisor.receive_state(State(START, "asteroid", "base_link", ZERO), START)
    supervisor.receive_command(Command(START, "base_link", (0.5, 0.0, -2.0)), START)
    output = supervisor.tick(START)
    assert output.force == pytest.approx((0.5, 0.0, 0.0)) and output.certified


def test_a_failed_thruster_is_not_fired_again_and_the_craft_stays_certified():
    bench = Bench(max_thrust=(), thrusters=EXAMPLE, check_states=False)
    before = bench.step(force=(99.0, 0.0, 0.0))
    number = int(np.argmax(before.thruster_forces)) + 1
    bench.supervisor.change(failed_thrusters=[number])
    after = bench.step(force=(99.0, 0.0, 0.0))
    assert after.thruster_forces[number - 1] == 0 and after.certified
    assert fired(after)[0] == pytest.approx(after.force) and after.force[0] < before.force[0]


def test_a_failure_that_leaves_no_protection_is_taken_and_told_until_it_is_mended():
    bench = Bench(max_thrust=(), thrusters=table(canted()), check_states=False)
    bench.step()
    bench.supervisor.change(failed_thrusters=[1])
    bench.supervisor.change(mass=690.0)
    output = bench.step(force=(0.0, 0.0, -15.0))
    assert (output.level, output.certified, output.thruster_forces[0]) == (ERROR, False, 0.0)
    assert "cannot push along" in output.fault and "unprotected" in output.fault
    assert fired(output) == pytest.approx(np.array([output.force, output.torque]))
    bench.supervisor.change(failed_thrusters=[])
    assert bench.step().level == OK


@pytest.mark.parametrize("layout", [EXAMPLE, table(lopsided()), table(canted())])
def test_by_default_a_layout_keeps_a_torque_that_costs_a_tenth_of_its_thrust(layout):
    bench, bare = (Bench(max_thrust=(), thrusters=layout, mass=100, **t) for t in ({}, NO_TORQUE))
    reserve = bench.supervisor.parameters.layout().torque_reserve
    thrusts = [each.supervisor.filter.budget.thrust for each in (bench, bare)]
    assert reserve > 0.1 and 0.89 < thrusts[0] / thrusts[1] < 0.95
    bench.state()
    bench.command((0.1, 0.0, 0.0), torque=(0.0, reserve, 0.0))
    output = bench.tick()
    assert output.level == OK and fired(output)[1] == pytest.approx([0, reserve, 0], abs=1e-6)


def test_a_reserve_that_was_sized_shrinks_with_a_failure_and_leaves_the_craft_protected():
    bench = Bench(max_thrust=(), thrusters=EXAMPLE)
    whole = bench.supervisor.parameters.layout().torque_reserve
    bench.supervisor.change(failed_thrusters=[3])
    assert 0 < bench.supervisor.parameters.layout().torque_reserve < whole
    assert bench.step().certified


@pytest.mark.parametrize("retreat", [False, True])
def test_any_cut_of_the_torque_is_a_fault(retreat):
    bench = Bench(max_thrust=(), thrusters=EXAMPLE, **NO_TORQUE)
    bench.supervisor.request_retreat(retreat)
    bench.state()
    bench.command(torque=(0.0, 0.0, 0.25))
    output = bench.tick()
    assert output.level > OK and "a torque of 0.25 N·m was cut" in output.fault


def test_reversible_thrusters_get_signed_forces_and_a_failure_stops_both_senses():
    bench = Bench(max_thrust=(), thrusters=table(reversible(60.0)), check_states=False)
    bench.state()
    bench.command((3.0, -2.0, 4.0), torque=(0.0, 0.1, 0.0))
    output = bench.tick()
    assert fired(output) == pytest.approx(np.array([[3, -2, 4], [0, 0.1, 0]]), abs=1e-6)
    assert min(output.thruster_forces) < 0 < max(output.thruster_forces)
    number = int(np.argmin(output.thruster_forces)) + 1
    for failed in ([number], {number, 2, 3, 5, 6}):  # the second leaves too few to give it
        bench.supervisor.change(failed_thrusters=[*failed])
        bench.state()
        bench.command((3.0, -2.0, 4.0))
        output = bench.tick()
        assert output.thruster_forces[number - 1] == 0 and any(output.thruster_forces)
        assert fired(output)[0] == pytest.approx(output.force, abs=1e-6)


def test_a_failed_thruster_stays_failed_until_the_list_is_cleared():
    supervisor = Bench(max_thrust=(), thrusters=EXAMPLE).supervisor
    supervisor.change(failed_thrusters=[3])
    with pytest.raises(ConfigError, match=r"give \[3, 7\], or \[\]"):
        supervisor.change(failed_thrusters=[7])
    assert supervisor.parameters.failed_thrusters == (3,)
    supervisor.change(failed_thrusters=[])
    supervisor.change(failed_thrusters=[7])
    assert supervisor.parameters.failed_thrusters == (7,)
