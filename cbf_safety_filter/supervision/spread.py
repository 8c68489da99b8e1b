"""The errors that the states themselves declare, where those are larger than the bounds."""

from cbf_safety_filter.settings.parameters import Parameters
from cbf_safety_filter.supervision.messages import SIGMAS, State

Bounds = dict[str, float]
UNITS = {"position_error": "m", "velocity_error": "m/s", "thrust_pointing_error": "rad"}


def uncovered(state: State, p: Parameters, planar: bool) -> Bounds:
    """What the state's covariance asks of each bound, where that is more than these give."""
    if not (any(state.sigmas) and (p.check_states or state.posed)):
        return {}
    pairs = zip(UNITS, state.plane_sigmas if planar else state.sigmas, strict=True)
    return {k: SIGMAS * v for k, v in pairs if not SIGMAS * v <= getattr(p, k) * (1 + 1e-9)}


def in_words(asked: Bounds, p: Parameters) -> str:
    return "; ".join(
        f"{spread:.3g} {UNITS[name]}, beyond {name} = {getattr(p, name):g}"
        for name, spread in asked.items()
    )


def widest(*bounds: Bounds) -> Bounds:
    if not any(bounds):
        return {}
    return {name: most for name in UNITS if (most := max(b.get(name, 0.0) for b in bounds))}
