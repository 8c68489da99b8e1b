"""The wrapper filters every action, and begins a new craft with every episode."""

import copy
import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from support import binary

from cbf_safety_filter import (
    ConfigError,
    FilterConfig,
    SafetyFilter,
    SafetyFilterError,
    StateError,
    load_shape,
)

gymnasium = pytest.importorskip("gymnasium")
from gymnasium.spaces import Box, Discrete  # noqa: E402
from gymnasium.utils.env_checker import check_env, data_equivalence  # noqa: E402
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv  # noqa: E402
from gymnasium.wrappers.vector import DictInfoToList  # noqa: E402

from cbf_safety_filter.gym import SafeActions  # noqa: E402

THRUST, CUBE = 0.5, load_shape("box:200,200,200")
CONFIG = FilterConfig(10.0, THRUST, 1.0, gm=0.0, spin_rate=0.0, delta_v=30.0)
DOWN = np.array([0.2, 0.0, -1.0])


class Drop(gymnasium.Env):
    """Over a cube with no gravity. Episodes differ in length, and their last observation is NaN."""

    def __init__(self, spoils=False):
        self.observation_space = Box(-1e6, 1e6, (6,), np.float64)
        self.action_space, self.spoils = Box(-1.0, 1.0, (3,)), spoils

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = np.array([0, 0, self.np_random.uniform(115, 130), 0, 0, 0])
        self.left = int(self.np_random.integers(8, 20))
        return self.state.copy(), {}

    def step(self, action):
        self.state[:3] += self.state[3:] + THRUST * action / 2
        self.state[3:] += THRUST * action
        self.left -= 1
        height = np.abs(self.state[:3]).max() - 100
        seen = self.state + (np.nan if self.spoils and not self.left else 0.0)
        return seen, 0.0, bool(height < 0), self.left == 0, {"height": height, "flown": action}


def state(observation):
    return observation[..., :3], observation[..., 3:]


def safe(env, config=CONFIG, read=state, scale=THRUST):
    return SafeActions(env, SafetyFilter(CUBE, config), read, scale)


@pytest.mark.filterwarnings("error", "ignore:.*different from the unwrapped")
def test_it_passes_gymnasiums_checker_and_can_be_made_again_from_its_spec():
    env = safe(gymnasium.make(gymnasium.envs.registration.EnvSpec("Drop-v0", Drop)))
    check_env(env)
    assert isinstance(env.spec.make(), SafeActions)
    env.reset(seed=0)
    assert data_equivalence(copy.deepcopy(env).step(DOWN), env.step(DOWN), exact=True)


@pytest.mark.parametrize("resets_itself", [False, True])
def test_each_episode_is_flown_as_a_new_filter_would_fly_it(resets_itself):
    env = safe(gymnasium.wrappers.Autoreset(Drop(True)) if resets_itself else Drop(True))
    observation, changed = env.reset(seed=0)[0], 0
    for _ in range(3):
        own, ended = SafetyFilter(CUBE, CONFIG), False
        while not ended:
            wanted = own.step(*state(observation), THRUST * DOWN)
            observation[:] = 0.0  # the wrapper has its own
            observation, _, crashed, ended, info = env.step(DOWN)
            told = info["safety"]
            assert (told["command"] == wanted.command).all() and env.safety.delta_v == own.delta_v
            assert (info["flown"] * THRUST == wanted.command).all()
            assert (told["change"] == wanted.command - THRUST * DOWN).all()
            assert told["certified"] and not crashed and info["height"] >= 10.0
            changed += told["mode"] != "pass"
        observation = env.step(DOWN)[0] if resets_itself else env.reset()[0]
    assert changed > 5


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("kind", [SyncVectorEnv, AsyncVectorEnv])
def test_a_vector_flies_as_if_each_of_its_environments_were_wrapped(kind, mode):
    whole = DictInfoToList(safe(kind([lambda: Drop(True)] * 3, autoreset_mode=mode)))
    each = DictInfoToList(SyncVectorEnv([lambda: safe(Drop(True))] * 3, autoreset_mode=mode))
    whole.reset(seed=1), each.reset(seed=1)
    rng, episodes = np.random.default_rng(0), 0
    for step in range(60):
        actions = DOWN + rng.uniform(-0.5, 0.5, (3, 3))
        (got, *_, infos), (wanted, _, _, ended, own) = whole.step(actions), each.step(actions)
        assert np.array_equal(got, wanted, equal_nan=True)
        for info, other in zip(infos, own, strict=True):
            other = other.get("final_info", other)
            assert ("safety" in info) == ("safety" in other)
            for name, value in other.get("safety", {}).items():
                assert np.array_equal(info["safety"][name], value)
        episodes += ended.sum()
        if ended.any() and (mode is AutoresetMode.DISABLED or step % 3 == 0):
            for env in (whole, each):
                env.reset(options={"reset_mask": ended.copy()})
    whole.close()
    assert episodes > 8


def test_with_modulate_the_environment_is_given_on_times():
    class Valved(Drop):
        def step(self, on_times):
            return super().step(on_times[::2] - on_times[1::2])

    config = dataclasses.replace(CONFIG, min_pulse=0.01, modulate=True, delta_v=None)
    with pytest.raises(ConfigError, match="on-time"):
        safe(inner := Valved(), config)
    inner.action_space = Box(0.0, 1.0, (6,))
    env = safe(SyncVectorEnv([lambda: inner]), config)
    assert env.single_action_space == Box(-1.0, 1.0, (3,), np.float64)
    env.reset(seed=0)
    info = env.step(np.array([[0.5, 0.0, 0.25]]))[-1]
    assert info["flown"][0] == pytest.approx((0.5, 0.0, 0.25)) and info["safety"]["certified"]


@pytest.mark.parametrize("vector", [False, True])
def test_the_state_may_bring_the_other_arguments_of_a_step(vector):
    def read(observation):
        position, velocity = state(observation)
        return {"position": position * 5, "velocity": velocity, "time": 9.0, "state_age": 50.0}

    env = SafeActions(SyncVectorEnv([Drop]) if vector else Drop(), binary.hera(), read, 0.01)
    env.reset(seed=0)
    assert "50 s old" in str(env.step(DOWN[None] if vector else DOWN)[-1]["safety"]["fault"])


@pytest.mark.parametrize("make", [Drop, lambda: SyncVectorEnv([Drop] * 2)])
def test_what_would_break_the_guarantee_is_refused_with_its_remedy(make):
    def rounded(observation):
        return state(observation.astype(np.float32))

    for given, name in (({"scale": 0.4}, "action_space"), ({"scale": 0}, "scale")):
        with pytest.raises(ConfigError, match=name):
            safe(make(), **given)
    action = np.broadcast_to(DOWN, make().action_space.shape)
    with pytest.raises(SafetyFilterError, match="call reset"):
        safe(make()).step(action)
    for read, words in ((rounded, "declare a position_error"), (lambda seen: seen, "return")):
        (env := safe(make(), read=read)).reset()
        with pytest.raises(StateError, match=words):
            env.step(action)
    env = safe(
        make(), dataclasses.replace(CONFIG, position_error=1e-3, velocity_error=1e-5), rounded
    )
    env.reset()
    for wrong in (action * np.nan, action[..., :2], "up", 1.0):
        with pytest.raises(StateError):
            env.step(wrong)
    assert np.all(env.step(action)[-1]["safety"]["certified"])


def test_it_takes_only_an_environment_of_thrusts():
    (env := Drop()).action_space = Discrete(3)
    for wrong, words in ((env, "Box"), ("Drop-v0", "environment of Gymnasium")):
        with pytest.raises(ConfigError, match=words):
            safe(wrong)


def test_without_gymnasium_the_extra_is_named():
    probe = "import sys; sys.modules['gymnasium'] = None; import cbf_safety_filter.gym"
    done = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, timeout=99)
    assert 'pip install ".[gym]"' in done.stderr
