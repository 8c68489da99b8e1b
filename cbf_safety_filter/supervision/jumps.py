"""The one test of whether a position follows on from the last: a pose, a state or a neighbour."""

from cbf_safety_filter.supervision.messages import GROSS

NOISY = 3.0  # times the widest step of the noise that has been seen


def is_jump(miss: float, allowed: float, standoff: float, noise: float = 0.0) -> bool:
    """For a position that is ``miss`` metres from its forecast, of which errors explain some."""
    return miss > allowed + GROSS * standoff + NOISY * noise


def reach(span: float, position_error: float, velocity_error: float, acceleration: float) -> float:
    """What they explain after ``span`` seconds of thrust that is not known."""
    return 2 * position_error + (velocity_error + acceleration * span / 2) * span
