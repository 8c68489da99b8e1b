"""The tube that feedback keeps the craft in, round a reference path.

With errors e_r and e_v from the reference, s = e_v + λ e_r and β = 1 + λT/2, the held feedback
f = -(λ e_v + κ s)/β keeps |s| ≤ S and |e_r| ≤ P for ever, between samples too.
docs/theory/guarantee.md proves it.
"""

from dataclasses import dataclass, fields
from typing import Generic, TypeVar

import numpy as np

from cbf_safety_filter.body.shape import Array

Number = TypeVar("Number", float, Array)


@dataclass(frozen=True)
class Tube(Generic[Number]):
    """One tube, or an array of them to choose from."""

    closing_rate: Number  # 1/s, λ
    position_gain: Number  # 1/s², κλ/β
    velocity_gain: Number  # 1/s, (κ + λ)/β
    overshoot: Number  # 2λ/κ
    disturbance: Number  # m/s², w
    position_noise: Number  # m, ε_r
    velocity_noise: Number  # m/s, ε_v
    slide: Number  # m/s, S
    radius: Number  # m, P

    def noise_cost(self, position: Number, velocity: Number) -> Number:
        """The thrust that errors of this size take, by misleading the feedback."""
        return (2 + self.overshoot) * (
            self.position_gain * position + self.velocity_gain * velocity
        )

    @property
    def feedback(self) -> Number:
        """F: the most that the feedback can ask for."""
        noise = self.noise_cost(self.position_noise, self.velocity_noise)
        return (1 + self.overshoot) * self.disturbance + noise

    @property
    def gains(self) -> tuple[Number, Number]:
        """(κ, λ)"""
        return 2 * self.closing_rate / self.overshoot, self.closing_rate

    def pick(self, index: int) -> "Tube[float]":
        return Tube(*(float(getattr(self, spec.name)[index]) for spec in fields(self)))


NO_TUBE = Tube(*[0.0] * 9)  # of a craft that follows no reference


def candidate_gains(period: float) -> tuple[Array, Array]:
    """Pairs (κ, λ) with λ ≤ κ ≤ 1/T, the stiffest first."""
    kappa, ratio = np.meshgrid(np.geomspace(1, 1e-8, 81) / period, np.geomspace(1, 1e-3, 25))
    return kappa.ravel(), (kappa * ratio).ravel()


def sized_tube(
    period: float,
    gains: tuple[Array, Array],
    disturbance: Array,
    position_noise: Array,
    velocity_noise: Array,
) -> Tube[Array]:
    kappa, lam = gains
    beta = 1 + lam * period / 2
    position_gain, velocity_gain = kappa * lam / beta, (kappa + lam) / beta
    upset = disturbance + position_gain * position_noise + velocity_gain * velocity_noise  # W
    slide = beta * upset / kappa
    return Tube(
        closing_rate=lam,
        position_gain=position_gain,
        velocity_gain=velocity_gain,
        overshoot=2 * lam / kappa,
        disturbance=disturbance,
        position_noise=position_noise,
        velocity_noise=velocity_noise,
        slide=slide,
        radius=slide / lam,
    )
