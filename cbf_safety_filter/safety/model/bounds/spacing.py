"""How far outside the standoff the constraints keep the craft, and how fast they let it come.

No certificate rests on these numbers. They make the constraints act before a certificate has to.
"""

import math
from dataclasses import dataclass

from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.model.bounds.allowances import Assumptions
from cbf_safety_filter.safety.model.bounds.tube import Tube
from cbf_safety_filter.safety.model.stopping import stopping_length

SHORT_LINE = 0.25  # standoffs: a craft that stops within this has H' for constraints
_PAD = 1e-3  # of the standoff
_SLACK = 5e-3  # of the standoff, so that a slight undeclared error does not break a certificate
_CALM_PERIODS = 2  # a shorter horizon turns the ripple of pulses into swings of thrust


@dataclass(frozen=True)
class Spacing:
    """Distances are outside the twin's standoff."""

    horizon: float  # s, the T of the constraints
    decay: float  # γ, the share of a barrier that one horizon may use
    most: float  # m, what they keep where the backup cannot back off
    least: float  # m, what they keep at rest where it can
    slope: float  # s: and so much more for each m/s
    back_off: float  # m, how far it can
    slack: float  # m of the tube that it leaves unused
    share: float  # of the disturbance, that they allow for
    push: float  # m/s², what those of the plates allow for


def slack_of(assumed: Assumptions) -> float:
    return _SLACK * assumed.config.standoff


def spacing_of(assumed: Assumptions, tube: Tube[float], noise: float, braking: float) -> Spacing:
    """For a propagated position that is ``noise`` metres wrong."""
    config, real, period = assumed.config, assumed.real, assumed.config.period
    # The gains are 1/horizon² and 1/horizon. Any stiffer, and noise would swing the thrust. The gap
    # to the twin is not noise.
    # In a narrow place, noise may swing a share of the whole thrust, not of the braking.
    swing = assumed.thrust if assumed.brakes_only else braking
    horizon, real_horizon = (
        max(2 * math.sqrt(each.position_error / swing), 10 * each.velocity_error / swing)
        for each in (config, real)
    )
    slower = math.sqrt(min(1 + tube.disturbance / braking, 2.0))
    horizon, real_horizon = slower * horizon, slower * real_horizon
    horizon = max(period, min(horizon, max(real_horizon, _CALM_PERIODS * period)))
    pad = _PAD * config.standoff
    most = least = tube.radius + noise + pad
    slack, slope = slack_of(assumed), 0.0
    back_off = tube.radius - tube.position_noise - slack
    if back_off > pad:
        # A reference that has backed off is this much faster than the craft, a period later.
        faster = tube.velocity_noise + tube.position_gain * back_off * period
        lost = faster * period + stopping_length(faster, braking, period / 2)
        least, slope = min(most, 1.1 * noise + slack + lost + pad), faster / braking
    share = (period / horizon) ** 2
    # A constraint is twice as stiff where it is broken. So the margin for noise is kept by a push.
    calm = config.barrier_decay * real.position_error / horizon**2
    push, back_off = share * tube.disturbance + calm, back_off if least < most else 0.0
    return Spacing(horizon, config.barrier_decay, most, least, slope, back_off, slack, share, push)


@kernel
def kept_at(spacing: Spacing, speed: float, lost: float) -> float:
    """Where backing off gains ``lost`` metres less than it would over a plain."""
    return min(spacing.most, spacing.least + spacing.slope * speed + lost)
