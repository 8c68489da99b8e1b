"""The evading flow and its sensitivity θ = ∂y/∂x: equation (15), with a jump at each switch."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import DOP853
from scipy.optimize import brentq

from cbf_safety_filter.barriers.switching import SLIDING, ClosedLoop, Mode, Sides
from cbf_safety_filter.body.shape import Array

_TOLERANCE = 1e-10
_MOST_STEPS = 5000
_MOST_SWITCHES = 200
# A switch is taken this share of its guard's range late, so that rounding cannot repeat it.
_LATE = 1e-12


@dataclass(frozen=True, eq=False)
class Arc:
    """One step of the integrator, within one mode.

    Attributes:
        mode: the smooth piece of the closed loop that it follows.
        times: its samples, both ends included.
        states: y at those times, a row each.
        at: y, then θ row by row, at any time within it.
        end_shift: if it ends on a switch, ∂y/∂x of that end point, whose time moves with x.
    """

    mode: Mode
    times: Array
    states: Array
    at: Callable[[float], Array]
    end_shift: Array | None


def evade(loop: ClosedLoop, x: Array, horizon: float, samples: int) -> list[Arc]:
    """Follow the closed loop from x until the horizon."""
    n, spacing = len(x), horizon / samples
    sides = loop.sides_at(x, spacing * 1e-3)
    solver = _solver(loop, sides, 0.0, np.append(x, np.eye(n)), horizon)
    arcs: list[Arc] = []
    switches = 0
    while solver.status != "finished":
        with np.errstate(all="ignore"):
            solver.step()
        if solver.status == "failed" or len(arcs) >= _MOST_STEPS:
            raise loop.refusal(
                f"its flow from {x.tolist()} cannot be followed past t = {solver.t:g}, where it is "
                "singular, stiff or unbounded. Shorten the horizon or give another law"
            )
        mode, dense = loop.mode(sides), solver.dense_output()
        count = int((solver.t - solver.t_old) / spacing) + 3
        times = np.linspace(solver.t_old, solver.t, count)
        states = dense(times)[:n].T
        switch = _first_switch(mode, times, states, dense) if sides else None
        shift = None
        if switch is not None:
            time, surface = switch
            switches += 1
            if switches > _MOST_SWITCHES:
                raise loop.refusal(
                    f"its flow from {x.tolist()} switches {_MOST_SWITCHES} times by t = {time:g}. "
                    "Shorten the horizon, or smooth the law with tanh"
                )
            end = dense(time)
            states = np.vstack([states[times < time], end[:n]])
            times = np.append(times[times < time], time)
            sides, shift, restart = _jump(loop, sides, surface, end[:n], end[n:].reshape(n, n))
            solver = _solver(loop, sides, time, restart, horizon)
        arcs.append(Arc(mode, times, states, dense, shift))
        if times[-1] >= horizon:
            break
    return arcs


def crossing(function: Callable[[float], float], start: float, end: float) -> float:
    """Where a function that samples show to change sign is zero."""
    first, last = function(start), function(end)
    if first * last >= 0:  # the zero is within rounding of a sample
        return start if abs(first) <= abs(last) else end
    return float(brentq(function, start, end, xtol=1e-14 * (end - start), disp=False))


def _solver(loop: ClosedLoop, sides: Sides, time: float, start: Array, horizon: float) -> DOP853:
    n, dynamics = loop.constraint.system.n, loop.mode(sides).dynamics

    def rates(_: float, both: Array) -> Array:
        values = dynamics(both[:n])
        values[n:] = (values[n:].reshape(n, n) @ both[n:].reshape(n, n)).ravel()
        return values

    if not np.isfinite(start).all() or not np.isfinite(dynamics(start[:n])).all():
        raise loop.refusal(f"it has no finite value or derivative at {start[:n].tolist()}")
    first_step = (horizon - time) or None
    return DOP853(
        rates, time, start, horizon, rtol=_TOLERANCE, atol=_TOLERANCE / 100, first_step=first_step
    )


def _first_switch(
    mode: Mode, times: Array, states: Array, at: Callable[[float], Array]
) -> tuple[float, int] | None:
    """The earliest time at which a guard turns negative, even between two samples, and which."""
    n = states.shape[1]
    table = mode.guards(states)
    count = table.shape[1] // 2
    guards, rates = table[:, :count], table[:, count:]
    floors = np.minimum(guards[0], 0) - _LATE * np.abs(guards).max(axis=0)
    crossed = guards[1:] < floors
    reach = 2 * (times[1] - times[0]) * (rates[1:] - rates[:-1])
    turned = (rates[:-1] < 0) & (rates[1:] > 0) & (guards[:-1] < reach)

    def column(index: int, floor: float = 0.0) -> Callable[[float], float]:
        return lambda time: float(mode.guards(at(time)[:n])[index] - floor)

    for sample in np.flatnonzero((crossed | turned).any(axis=1)):
        found = []
        for surface in np.flatnonzero(crossed[sample] | turned[sample]).tolist():
            start, end = times[sample : sample + 2]
            guard, rate = column(surface, floors[surface]), column(count + surface)
            if turned[sample, surface]:
                end = crossing(rate, start, end)
            if guard(end) < 0:
                found.append((crossing(guard, start, end), surface))
        if found:
            return min(found)
    return None


def _jump(
    loop: ClosedLoop, sides: Sides, surface: int, y: Array, theta: Array
) -> tuple[Sides, Array, Array]:
    """The next mode, ∂y/∂x of the switching point, and y and θ after it.

    The switch comes at a time τ with ∂τ/∂x = −∇s·θ / ∇s·F⁻, so θ⁺ = θ + (F⁻ − F⁺) ∂τ/∂x.
    """
    after = loop.sides_after(sides, surface, y)
    before, normal = loop.field(sides, y), loop.normal(sides, surface, y)
    # A slide ends tangentially, with no jump in F.
    if sides[surface] == SLIDING or normal @ before == 0:
        return after, theta, np.append(y, theta)
    delay = -(normal @ theta) / (normal @ before)
    shift = theta + np.outer(before, delay)
    if after[surface] == SLIDING:  # or the slide would keep the switch's lateness for ever
        y = y - normal * sides[surface] * loop.mode(sides).guards(y)[surface] / (normal @ normal)
    return after, shift, np.append(y, shift - np.outer(loop.field(after, y), delay))
