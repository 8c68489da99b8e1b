"""Train a small policy to fly to points 150 m above Eros, with the filter and without.

    pip install ".[gym,sim]" && python examples/train_at_eros.py

The policy is linear, and an evolution strategy trains it. The environment's gravity and its
distance to the surface share no code with the filter.
"""

import argparse
import time

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from cbf_safety_filter import FilterConfig, SafetyFilter, load_shape
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.gym import SafeActions
from cbf_safety_filter.sim.judge import Judge

THRUST, PERIOD, STEPS = 0.05, 8.0, 120  # m/s², s, and the steps of an episode
GM, SPIN = 4.46e5, np.array([0.0, 0.0, 3.31e-4])
CRASH = 200.0  # what one costs; a step costs its distance from the goal in km
# The disturbance allows for the environment's coarse integration.
CONFIG = FilterConfig(50.0, THRUST, PERIOD, gm=GM, spin_rate=SPIN[2], disturbance_bound=2e-4)


class Eros(VectorEnv):
    """An observation is a position, a velocity and a goal. An action is a share of the thrust."""

    def __init__(self, shape, count):
        self.num_envs, self.metadata = count, {"autoreset_mode": AutoresetMode.SAME_STEP}
        self.single_observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (9,), np.float64)
        self.single_action_space = gymnasium.spaces.Box(-1.0, 1.0, (3,))
        self.observation_space = batch_space(self.single_observation_space, count)
        self.action_space = batch_space(self.single_action_space, count)
        self.gravity, self.judge = Polyhedron(shape, GM, exact=False), Judge(shape)
        a, b, c = shape.vertices[shape.plates].transpose(1, 0, 2)
        normals = np.cross(b - a, c - a)
        self.ground, self.up = (a + b + c) / 3, normals / np.linalg.norm(normals, axis=1)[:, None]
        self.state, self.age = np.zeros((count, 9)), np.zeros(count, int)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.begin(np.ones(self.num_envs, bool))
        return self.state.copy(), {}

    def begin(self, mask):
        """At rest, about a kilometre above the goal."""
        plates = self.np_random.integers(len(self.ground), size=mask.sum())
        goals = self.ground[plates] + 150 * self.up[plates]
        starts = goals + 1000 * self.up[plates] + self.np_random.uniform(-300, 300, goals.shape)
        self.state[mask], self.age[mask] = np.hstack([starts, 0 * starts, goals]), 0

    def step(self, actions):
        position, velocity, goal = np.hsplit(self.state, 3)
        middle = position + velocity * PERIOD / 2
        push = THRUST * np.clip(actions, -1, 1) + self.gravity.acceleration(middle)
        net = push - np.cross(SPIN, 2 * velocity + push * PERIOD + np.cross(SPIN, middle))
        position += velocity * PERIOD + net * PERIOD**2 / 2
        velocity += net * PERIOD
        self.age += 1
        heights = self.judge.distance(position)
        for row in np.flatnonzero(heights < 2 * PERIOD * np.linalg.norm(velocity, axis=1)):
            heights[row] *= -1 if self.judge.inside(position[row]) else 1
        crashed, timed_out = heights <= 0, self.age == STEPS
        rewards = -np.linalg.norm(goal - position, axis=1) / 1000 - CRASH * crashed
        info = {
            "height": heights,
            "final_obs": self.state.copy(),
            "_final_obs": crashed | timed_out,
        }
        self.begin(crashed | timed_out)
        return self.state.copy(), rewards, crashed, timed_out, info


def guarded(env, shape):
    def state(observations):
        return observations[:, :3], observations[:, 3:6]

    return SafeActions(env, SafetyFilter(shape, CONFIG), state, scale=THRUST)


def act(weights, observations):
    """Each craft has its own weights: for the way to the goal, the velocity, and the way up."""
    position, velocity, goal = np.hsplit(observations, 3)
    up = position / np.linalg.norm(position, axis=1)[:, None]
    features = np.hstack([(goal - position) / 500, velocity / 3, up / 3])
    return np.tanh(np.einsum("nij,nj->ni", weights, features))


def train(env, generations):
    """For each generation: its crashes, its lowest height, and its median miss at the end."""
    rng, weights, history = np.random.default_rng(0), np.zeros((3, 9)), []
    for generation in range(generations):
        noise = rng.normal(size=(env.num_envs // 2, 3, 9))
        noise = np.concatenate([noise, -noise])
        observations, _ = env.reset(seed=generation)
        returns, crashes, lowest = np.zeros(env.num_envs), 0, np.inf
        for _ in range(STEPS):
            miss = np.linalg.norm(observations[:, 6:] - observations[:, :3], axis=1)
            actions = act(weights + 0.25 * noise, observations)
            observations, rewards, crashed, _, info = env.step(actions)
            returns, crashes = returns + rewards, crashes + crashed.sum()
            lowest = min(lowest, info["height"].min())
        ranks = returns.argsort().argsort() / (env.num_envs - 1) - 0.5
        weights += 1.2 * np.tensordot(ranks, noise, 1) / env.num_envs
        history.append((crashes, lowest, np.median(miss)))
    return np.array(history)


def draw(histories, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    crashes, misses = figure.subplots(1, 2)
    for (name, history), colour in zip(histories.items(), ("#c0392b", "#1f6fb2"), strict=True):
        generations, total = 1 + np.arange(len(history)), history[:, 0].cumsum()
        crashes.plot(generations, total, color=colour, label=f"{name}: {total[-1]:.0f}")
        misses.semilogy(generations, history[:, 2], color=colour)
    crashes.set(title="Crashes in training", xlabel="generation", ylabel="crashes so far")
    misses.set(title="Distance from the goal as a generation ends", xlabel="generation")
    misses.set(ylabel="median over the craft (m)")
    crashes.legend(frameon=False, loc="center right")
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--craft", type=int, default=256, help="an even number")
    parser.add_argument("--generations", type=int, default=40)
    parser.add_argument("--picture", default="training.png")
    args, shape, histories = parser.parse_args(), load_shape("eros"), {}
    if args.craft < 2 or args.craft % 2 or args.generations < 1:
        parser.error("give an even number of craft, and at least one generation")
    for name, env in (
        ("without the filter", Eros(shape, args.craft)),
        ("with the filter", guarded(Eros(shape, args.craft), shape)),
    ):
        began = time.perf_counter()
        histories[name] = train(env, args.generations)
        crashes, lowest, misses = histories[name].T
        print(
            f"{name}: {crashes.sum():.0f} crashes, lowest height {lowest.min():.1f} m, "
            f"last miss {misses[-1]:.0f} m, in {time.perf_counter() - began:.0f} s"
        )
    draw(histories, args.picture)


if __name__ == "__main__":
    main()
