"""a_max: the rate of dissipation that the input can reach all over a region."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import differential_evolution

from cbf_safety_filter.barriers.checks import vector
from cbf_safety_filter.barriers.system import Constraint
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError

_SAMPLES = 20_000
_POPULATION = 120
# The search runs a little past the region and is clipped, so that it lands exactly on its faces.
_OVERHANG = 0.1
# Closing in on a state with no authority leaves a residue, below this share of the usual authority.
_RESIDUE = 1e-6


@dataclass(frozen=True, eq=False)
class Authority:
    """``a_max``, and the ``worst_state``, where the input can do no better."""

    a_max: float
    worst_state: Array


def find_a_max(constraint: Constraint, lower: ArrayLike, upper: ArrayLike) -> Authority:
    """The least, over safe states in lower ≤ x ≤ upper, of −min h⁽ʳ⁾ over U: equation (17).

    The minimum over U is exact. That over the states is a seeded global search, not a proof.
    Raises ``ConfigError``, with the worst state, if no a_max above zero exists.
    """
    n = constraint.system.n
    low, high = vector("lower", lower, n, ConfigError), vector("upper", upper, n, ConfigError)
    region = (low.tolist(), high.tolist())
    if (low > high).any():
        raise ConfigError("region", region, "give lower bounds that are at most the upper ones")

    def states(shares: Array) -> Array:
        return low + (high - low) * np.clip(shares, 0.0, 1.0)

    def authority(shares: Array) -> Array:
        lie = constraint.derivatives_at_each(states(shares))
        values, safe = constraint.authority(lie), lie.values[:, 0] <= 0
        # SciPy would bury an error raised here under its own, so a singular state wins instead.
        return np.where(safe, np.where(np.isfinite(values), values, -np.inf), np.inf)

    def refuse_singular(value: float, shares: Array) -> None:
        if value == -np.inf:
            where = _named(constraint, states(shares))
            raise ConfigError("region", region, f"leave out {where}, where h⁽ʳ⁾ is not finite")

    samples = np.random.default_rng(0).uniform(-_OVERHANG, 1 + _OVERHANG, (_SAMPLES, n))
    values = authority(samples)
    refuse_singular(values.min(), samples[values.argmin()])
    if not np.isfinite(values).any():
        raise ConfigError("region", region, "no state with h ≤ 0 was found in it; move or widen it")
    usual = float(np.median(np.abs(values[np.isfinite(values)])))
    with np.errstate(invalid="ignore"):  # the spread of a population that holds an infinity
        best = differential_evolution(
            lambda shares: authority(shares.T),
            [(-_OVERHANG, 1 + _OVERHANG)] * n,
            init=samples[np.argsort(values)[:_POPULATION]],
            recombination=0.9,
            tol=0,
            atol=1e-11 * usual,
            polish=False,
            seed=0,
            updating="deferred",
            vectorized=True,
        )
    refuse_singular(best.fun, best.x)
    worst = states(best.x)
    if best.fun <= _RESIDUE * usual:
        raise ConfigError(
            "a_max",
            float(best.fun),
            f"no input lowers h⁽ʳ⁾ usefully below 0 at {_named(constraint, worst)}. "
            "Widen the input set, shrink the region, or use FlowBarrier",
        )
    return Authority(float(best.fun), worst)


def _named(constraint: Constraint, x: Array) -> str:
    pairs = zip(constraint.system.state, x, strict=True)
    return ", ".join(f"{symbol} = {value:.6g}" for symbol, value in pairs)
