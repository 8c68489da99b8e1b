"""The two craft in orbit, and two-body motion that shares nothing with the package."""

import dataclasses
import functools
import math
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from cbf_safety_filter import SafetyFilter
from cbf_safety_filter.settings.assembly import scene_of
from cbf_safety_filter.settings.parameter_file import read_parameter_file
from cbf_safety_filter.settings.parameters import Parameters

CONFIG = Path(__file__).parents[2] / "config"
REST = (0.0, 0.0, 0.0)
DAY = 86_400.0


def settings(name, **changes):
    return read_parameter_file(CONFIG / f"{name}.yaml") | changes


@functools.cache
def _craft(name):
    parameters = Parameters.from_mapping(settings(name))
    return scene_of(parameters), parameters.filter_config()


def craft(name, **changes):
    shape, config = _craft(name)
    return SafetyFilter(shape, dataclasses.replace(config, **changes))


inspector, at_phobos = functools.partial(craft, "inspection"), functools.partial(craft, "phobos")


def idle(state):
    return np.zeros(3)


def turn(angle):
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


class Ellipse:
    """A body's orbit. Its frame spins steadily if ``facing`` is 0, and faces the planet if 1."""

    def __init__(self, rate, radius, eccentricity, anomaly, facing):
        self.n, self.a, self.e, self.first, self.facing = (
            rate,
            radius,
            eccentricity,
            anomaly,
            facing,
        )
        self.mu = rate**2 * radius**3

    def at(self, time):
        """The body's position and velocity; and its frame's angle, spin and the rate of that."""
        n, a, e, mean = self.n, self.a, self.e, self.first + self.n * time
        big = brentq(lambda x: x - e * math.sin(x) - mean, mean - 1, mean + 1, xtol=1e-15)
        flat, near = math.sqrt(1 - e * e), 1 - e * math.cos(big)
        position = a * np.array([math.cos(big) - e, flat * math.sin(big), 0])
        velocity = a * n / near * np.array([-math.sin(big), flat * math.cos(big), 0])
        lead = math.remainder(math.atan2(position[1], position[0]) - mean, math.tau)
        rate = n * flat / near**2
        faster = -2 * rate * (position @ velocity) / (position @ position)
        k = self.facing
        return position, velocity, mean + k * lead, n + k * (rate - n), k * faster

    def inertial(self, time, position, velocity):
        origin, moving, angle, spin, _ = self.at(time)
        carried = velocity + np.cross((0, 0, spin), position)
        return origin + turn(angle) @ position, moving + turn(angle) @ carried

    def acceleration(self, time, position, velocity):
        """In the body's frame, by the planet alone."""
        origin, _, angle, spin, faster = self.at(time)
        body, up = turn(-angle) @ origin, np.array([0.0, 0.0, 1.0])
        pulls = [-self.mu * place / np.linalg.norm(place) ** 3 for place in (body + position, body)]
        frame = np.cross(
            up, spin * (2 * velocity + spin * np.cross(up, position)) + faster * position
        )
        return pulls[0] - pulls[1] - frame

    def fly(self, position, velocity, times, force):
        """Positions in the body's frame. ``force`` takes the time and the position there."""

        def rates(time, state):
            origin, _, angle, _, _ = self.at(time)
            craft = origin + state[:3]
            pull = self.mu * (
                origin / np.linalg.norm(origin) ** 3 - craft / np.linalg.norm(craft) ** 3
            )
            return np.r_[state[3:], pull + turn(angle) @ force(time, turn(-angle) @ state[:3])]

        start = np.r_[self.inertial(0.0, position, velocity)] - np.r_[self.at(0.0)[:2]]
        path = solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-8, atol=1e-7).y.T
        return np.array(
            [turn(-self.at(t)[2]) @ row[:3] for t, row in zip(times, path, strict=True)]
        )
