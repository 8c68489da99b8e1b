"""Frames, through the supervisor, against SciPy's rotations."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.supervised import AT_STANDOFF, FAR, START, ZERO, Bench

TURN = Rotation.from_rotvec([0.3, -1.1, 0.7])
ATTITUDE = tuple(TURN.as_quat().tolist())
BOX = (25.0, 15.0, 20.0)
SPIN = {"spin_rate": 3e-4, "spin_phase": 0.4, "spin_epoch": 200.0}
TO_INERTIAL = Rotation.from_euler("z", 0.4 + 3e-4 * (START / 1e9 - 200.0))


def test_twist_is_in_the_child_frame_unless_set_to_the_parent():
    linear = (1.0, 2.0, 3.0)
    child = Bench().step(orientation=ATTITUDE, linear=linear)
    parent = Bench(twist_frame="parent").step(orientation=ATTITUDE, linear=linear)
    assert child.velocity == pytest.approx(TURN.apply(linear))
    assert parent.velocity == linear


@pytest.mark.parametrize("frame", ["base_link", "asteroid", "inertial"])
def test_a_safe_force_comes_out_bit_for_bit_in_its_own_frame(frame):
    bench, rng = Bench(**SPIN), np.random.default_rng(0)
    for force in map(tuple, rng.uniform(-14, 14, (100, 3)).tolist()):
        output = bench.step(force=force, frame=frame, orientation=ATTITUDE)
        assert (output.force, output.frame_id, output.mode) == (force, frame, "pass")


@pytest.mark.parametrize(
    ("frame", "axes"),
    [("base_link", Rotation.identity()), ("asteroid", TURN), ("inertial", TO_INERTIAL * TURN)],
)
def test_the_bound_is_exact_in_newtons_on_the_axes_of_the_craft(frame, axes):
    bench, rng = Bench(max_thrust=BOX, **SPIN), np.random.default_rng(1)
    for force in rng.normal(size=(100, 3)) * 60:
        bench.now = START
        bench.supervisor.reset()
        output = bench.step(force=force.tolist(), frame=frame, orientation=ATTITUDE)
        own = axes.inv().apply(output.force)
        assert np.all(np.abs(own) <= BOX)
        assert own == pytest.approx(np.clip(axes.inv().apply(force), np.negative(BOX), BOX))


@pytest.mark.parametrize("mass", [3.0, 7.0, 333.3, 700.0, 1234.5])
def test_rounding_through_the_mass_never_passes_more_than_the_bound(mass):
    output = Bench(mass=mass).step(force=(np.nextafter(25.0, 26.0), -1e308, 25.0))
    assert max(map(abs, output.force)) <= 25.0
    assert output.force[1] == pytest.approx(-25.0)


def test_one_push_at_the_surface_gets_one_answer_in_every_frame():
    push, answers = np.array([3.0, 0.0, -12.0]), []
    for frame, axes in [
        ("asteroid", Rotation.identity()),
        ("base_link", TURN.inv()),
        ("inertial", TO_INERTIAL),
    ]:
        force = axes.apply(push).tolist()
        output = Bench(**SPIN).step(AT_STANDOFF, force, frame, orientation=ATTITUDE)
        assert output.mode == "filtered"
        answers.append(axes.inv().apply(output.force))
    assert answers[0][2] > -12.0
    assert answers[1] == pytest.approx(answers[0], abs=1e-4)
    assert answers[2] == pytest.approx(answers[0], abs=1e-4)


@pytest.mark.parametrize("twist_frame", ["child", "parent"])
def test_an_inertial_state_gets_the_answer_of_the_same_state_in_the_body_frame(twist_frame):
    position, velocity = np.array([700.0, -500.0, 750.0]), np.array([-1.08, 0.77, -1.16])
    push = TURN.inv().apply(-position / 50).tolist()
    in_body = Bench(twist_frame="parent", **SPIN).step(
        position, push, orientation=ATTITUDE, linear=tuple(velocity)
    )
    attitude = TO_INERTIAL * TURN
    linear = TO_INERTIAL.apply(velocity + np.cross([0, 0, 3e-4], position))
    inertial = Bench(twist_frame=twist_frame, **SPIN).step(
        TO_INERTIAL.apply(position),
        push,
        frame_id="inertial",
        orientation=tuple(attitude.as_quat()),
        linear=tuple(attitude.inv().apply(linear) if twist_frame == "child" else linear),
    )
    assert in_body.change > 1.0
    assert inertial.position == pytest.approx(position)
    assert inertial.velocity == pytest.approx(velocity)
    assert inertial.force == pytest.approx(in_body.force, abs=1e-4)


def test_torque_passes_through_while_the_force_is_filtered():
    bench = Bench()
    bench.state(AT_STANDOFF)
    bench.command((0.0, 0.0, -25.0), torque=(0.1, 200.0, -3.0))
    output = bench.tick()
    assert (output.mode, output.torque) == ("filtered", (0.1, 200.0, -3.0))


def test_empty_frame_ids_take_the_defaults_with_one_warning_each():
    bench = Bench(default_command_frame="body")
    for _ in range(200):
        output = bench.step(force=(0.0, 0.0, 0.0), frame="", frame_id="", child_frame_id="")
    assert (output.frame_id, output.position, output.certified) == ("asteroid", FAR, True)
    assert len(bench.warnings("is empty")) == 3


@pytest.mark.parametrize("field", ["frame_id", "child_frame_id"])
def test_a_state_in_an_unknown_frame_is_refused_by_name(field):
    output = Bench().step(**{field: "odom"})
    assert (output.mode, output.force) == ("waiting", ZERO)
    assert f"unknown state {field} 'odom'" in output.fault


def test_a_command_in_an_unknown_frame_is_refused_by_name_and_ends_the_one_before():
    bench = Bench()
    bench.step()
    output = bench.step(frame="map")
    assert (output.force, output.frame_id) == (ZERO, "base_link")
    assert "'map'" in output.fault


def test_frame_ids_can_be_renamed_and_may_start_with_a_slash():
    bench = Bench(body_frame="bennu", craft_frame="/probe")
    assert bench.step(frame="/probe", frame_id="/bennu", child_frame_id="probe").certified
