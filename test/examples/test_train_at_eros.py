import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("gymnasium")
SCRIPT = Path(__file__).parents[2] / "examples" / "train_at_eros.py"


@pytest.fixture(scope="module")
def example():
    return SimpleNamespace(**runpy.run_path(SCRIPT))


def test_only_the_policy_without_the_filter_crashes(example, tmp_path, monkeypatch, capsys):
    words = ["--craft", "32", "--generations", "2", "--picture", str(tmp_path / "training.png")]
    monkeypatch.setattr(sys, "argv", [SCRIPT.name, *words])
    example.main()
    bare, guarded = capsys.readouterr().out.splitlines()
    assert " 0 crashes" in guarded and " 0 crashes" not in bare
    assert (tmp_path / "training.png").stat().st_size > 10_000


@pytest.mark.slow
def test_a_million_steps_of_a_random_policy_are_certified_and_keep_the_standoff(example, eros):
    """Each craft holds a random thrust for a random time, so that it gathers speed."""
    count, steps, standoff = 1050, example.STEPS, example.CONFIG.standoff
    env, rng = example.guarded(example.Eros(eros, count), eros), np.random.default_rng(0)
    actions, times = np.zeros((count, 3)), np.arange(steps + 1)[:, None] * example.PERIOD
    certified, changed, closest = 0, 0, np.inf
    for episode in range(8):
        states, fickle = [env.reset(seed=episode)[0]], 10 ** rng.uniform(-2, 0, count)
        for _ in range(steps):
            anew = rng.random(count) < fickle
            actions[anew] = rng.uniform(-1, 1, (anew.sum(), 3))
            info = env.step(actions)[-1]
            certified += info["safety"]["certified"].sum()
            changed += (info["safety"]["mode"] != "pass").sum()
            states.append(info["final_obs"])
        for path in np.array(states).transpose(1, 0, 2):
            knots = np.hstack([times, path[:, :6]])
            closest = min(closest, env.unwrapped.judge.closest(knots, standoff))
    print(f"{certified} certified, {changed} changed, closest {closest:.2f} m")
    assert certified == 8 * steps * count > 1e6
    assert changed > 1e5 and standoff <= closest < 1.5 * standoff
