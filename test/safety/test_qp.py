import signal
import subprocess
import sys
import textwrap

import numpy as np
import pytest
import qpsolvers
from support.terrain import crater

from cbf_safety_filter import FilterConfig, SafetyFilter
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.plant import Plant


def run_alone(script):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr


def explode(*args, **kwargs):
    raise RuntimeError("broken solver")


FAULTS = {
    "gives up": lambda *args, **kwargs: None,
    "raises": explode,
    "NaN": lambda cost, *args, **kwargs: np.full(len(cost), np.nan),
    "inf": lambda cost, *args, **kwargs: np.full(len(cost), np.inf),
    "wrong size": lambda *args, **kwargs: np.zeros(7),
    "too much thrust": lambda cost, *args, **kwargs: np.full(len(cost), 5.0),
    "ignores the rows": lambda cost, linear, *args, **kwargs: -linear,
}


def dive_into_pit(**settings):
    shape, config = (
        crater(20, sides=5),
        FilterConfig(100, 0.05, 4, 0, 0, disturbance_bound=0.002, **settings),
    )
    safety, faults = SafetyFilter(shape, config), []

    class Watched:
        config, reset = safety.config, safety.reset

        def step(self, *state):
            result = safety.step(*state)
            faults.append(result.fault)
            return result

    log = fly(Plant(shape, config, (9, 0, 2000)), lambda _: (0, 0, -0.05), Watched(), 600)
    assert log.certified.all()
    assert log.closest.min() >= 100
    assert np.abs(log.command).max() <= 0.05
    return log, np.array(faults)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_solver_is_caught_and_braking_takes_over(monkeypatch, fault):
    monkeypatch.setattr(qpsolvers, "solve_qp", FAULTS[fault])
    log, faults = dive_into_pit()
    caught = np.char.find(faults, "solver") >= 0
    assert caught.any()
    assert (log.mode[caught] == "braking").all()


def test_a_setting_picks_another_solver(monkeypatch):
    asked, solve = set(), qpsolvers.solve_qp

    def spy(*args, solver):
        asked.add(solver)
        return solve(*args, solver=solver)

    expected, _ = dive_into_pit()
    monkeypatch.setattr(qpsolvers, "solve_qp", spy)
    log, faults = dive_into_pit(solver="daqp")
    assert asked == {"daqp"}
    assert not any(faults)
    assert log.position[-1] == pytest.approx(expected.position[-1], abs=0.1)


def test_duplicate_and_near_parallel_rows_cannot_hang_a_step():
    # In its own process, as a loop inside quadprog would not hear a signal.
    script = """
        import numpy as np
        from cbf_safety_filter import FilterConfig, SafetyFilter, Shape
        from cbf_safety_filter.safety.propose.constraints.qp import solve
        from cbf_safety_filter.safety.model.thrust_set import faces, thrust_set_of

        random, answers = np.random.default_rng(0), 0
        posed = "quadprog", faces(thrust_set_of(FilterConfig(1, 1, 1))), 1.0
        for case in range(6000):
            normals = random.normal(size=(3, 3)) if case % 2 else np.eye(3)
            normals = normals[random.integers(3, size=12)]
            normals += random.choice([0, 1e-15, 1e-12, 1e-8, 1e-5]) * random.normal(size=(12, 3))
            normals /= np.linalg.norm(normals, axis=1)[:, None]
            tie = np.clip(random.normal(size=3), -1, 1)  # every row passes through it
            target = random.normal(size=3) * 10 ** random.uniform(0, 3)
            rows = np.c_[normals, normals @ tie]
            answers += any(solve(*posed, target, rows, give) is not None for give in (False, True))
        assert answers == 6000, answers

        corners = np.array([(-3e3, -9e3, 6e3), (0, -9e3, 0), (0, 9e3, 0), (3e3, 9e3, 6e3)])
        for noise in (0, 1e-11, 1e-7, 1e-3):
            copies = np.vstack([corners + noise * random.normal(size=(4, 3)) for _ in range(50)])
            plates = np.vstack([np.array([(0, 1, 2), (1, 3, 2)]) + 4 * i for i in range(50)])
            safety = SafetyFilter(Shape(copies, plates), FilterConfig(100, 0.05, 4, 0, 0))
            position, velocity = np.array([0.0, 0, 900]), np.zeros(3)
            for _ in range(100):
                result = safety.step(position, velocity, (0, 0, -0.05))
                assert result.certified and not result.fault, result
                position = position + 4 * velocity + 8 * result.command
                velocity = velocity + 4 * result.command
            assert result.clearance < 101
    """
    run_alone(script)


def test_no_stage_is_left_to_compile_once_the_filter_is_built():
    # In its own process, where no other test has loaded anything.
    script = """
        import numpy as np
        from numba.core import event
        from cbf_safety_filter import FilterConfig, SafetyFilter, load_shape

        config, random = FilterConfig(100, 0.05, 4, 4e5, 3e-4), np.random.default_rng(0)
        safety, seen = SafetyFilter(load_shape("eros"), config), set()
        with event.install_recorder("numba:compiler_lock") as compilations:
            safety.step((0, 0, 9000), np.zeros(3, np.float32), [0, 0, 0], state_age=0)
            safety.reconfigure(FilterConfig(100, 0.06, 4, 4e5, 3e-4))
            for position in random.normal(0, 6000, (3000, 3)):
                result = safety.step(position, random.normal(0, 5, 3), -1e-5 * position)
                seen |= {result.mode, len(result.plates)}
            safety.brake()
            safety.step((0, 0, 9000), (0, 0, 0), (0, 0, 0))
            assert "retreating" in [safety.retreat() for _ in range(40)][-1].fault
        assert seen >= {"filtered", "recovery", "inside", 2}, seen
        assert not compilations.buffer
    """
    run_alone(script)


def test_an_interrupt_in_the_solver_reaches_the_caller_and_the_next_step_is_whole(monkeypatch):
    safety = SafetyFilter(crater(45, sides=3), FilterConfig(100, 0.05, 4, 0, 0))
    inputs = (0, 0, 0), (0, 0, -1)
    position = (0.0, 0.0, 240.0)
    with monkeypatch.context() as patch:
        patch.setattr(qpsolvers, "solve_qp", lambda *_, **__: signal.raise_signal(signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            for height in np.arange(300.0, 200.0, -0.5):
                position = 0.0, 0.0, height
                safety.reset()
                safety.step(position, *inputs)
    result = safety.step(position, *inputs)
    assert result.certified and result.mode == "filtered" and not result.fault
