"""How far it takes to stop."""

import math

from cbf_safety_filter.jit import kernel
from cbf_safety_filter.jit.lanes import pick


@kernel
def braking_at(authority: float, spin: float, speed: float) -> float:
    """a(v). Coriolis acts across the path, so it comes off in quadrature."""
    coriolis = 2 * spin * speed
    return math.sqrt(authority * authority - coriolis * coriolis)


@kernel
def stopping_distance(speed: float, braking: float, period: float) -> float:
    """L(v): whole periods at full braking, then one that ends exactly at rest."""
    last = speed % (braking * period)
    return (speed**2 - last**2) / (2 * braking) + last * period / 2


@kernel
def stopping_length(closing: float, braking: float, hold: float) -> float:
    """φ(c) = c₊²/2a + h c₊"""
    return pick(closing > 0.0, closing * (closing / (2 * braking) + hold), 0.0)


@kernel
def least_acceleration(
    gap: float, closing: float, braking: float, period: float, decay: float
) -> float:
    """The least held acceleration along n for B⁺ ≥ (1 - decay) B, where gap = d - standoff."""
    barrier = gap - stopping_length(closing, braking, period / 2)
    spare = gap - closing * period / 2 - (1 - decay) * barrier  # K
    if spare > 0.0:  # the root of c T + c²/2a = K
        allowed = 2 * spare / (period + math.sqrt(period**2 + 2 * spare / braking))
    else:
        allowed = 2 * spare / period
    return (closing - allowed) / period
