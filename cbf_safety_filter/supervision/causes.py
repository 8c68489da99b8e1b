"""Putting what the estimator found into words, and into the settings that would cover it."""

import math

from cbf_safety_filter.body.vectors import Vector, along
from cbf_safety_filter.supervision.estimator import NO_EFFECT, Estimate
from cbf_safety_filter.supervision.history import History
from cbf_safety_filter.supervision.intake import Fix
from cbf_safety_filter.supervision.residuals import Gap, Physics, Sample

FROZEN = "the state is frozen: it repeats exactly, under new stamps"
STILL = "a state that has stuck, or a force or a loss of thrust that holds the craft still"
_SPARE = 1.3  # the next flight's errors will not be quite this one's
_LONG = 16.0  # s: over less, an error of the position is not put down to the velocity
_GROSS = 0.5  # of the speed that thrust gives over a standoff


def describe(gap: Gap, cause: str) -> str:
    return (
        f"the states are {gap.position:.3g} m and {gap.velocity:.3g} m/s off the physics over "
        f"{gap.span:.3g} s, beyond the declared bounds. Likely cause: {cause}"
    )


def jumped(way: float, turn: float) -> str:
    parts = [f"the position has jumped by {way:.3g} m"] * bool(way)
    parts += [f"the attitude has jumped by {math.degrees(turn):.0f}°"] * bool(turn)
    return ", and ".join(parts)


def repeating(gap: Gap | None, span: float, unseen: float) -> str:
    unsure = f"for {span:.3g} s now, in which the craft may have moved {unseen:.3g} m"
    return describe(gap, FROZEN) if gap else f"{FROZEN}, {unsure}"


def stuck(span: float, fix: Fix, physics: Physics) -> str:
    """At rest with no gravity, a craft whose thrusters are dead stays still too."""
    moving = math.hypot(*fix.velocity) > 2 * physics.velocity_error + physics.rounding[1]
    cause = "the state is frozen" + ", or the thrust has no effect" * (
        not (moving or physics.config.gm)
    )
    return f"{cause}: the position has stood still for {span:.3g} s, though it should have moved"


def of_thrust(e: Estimate) -> str:
    """Thrust that goes another way than it is thought to leaves a poor fit, or seems to be lost."""
    if e.gain == 1 and not e.pulse:
        return ""
    alone = e.gain > NO_EFFECT and not e.force and e.gain_error < abs(e.gain - 1) / 4
    gain = f"thrust or mass is wrong: the craft gains {e.gain:.0%} of what is sent"
    causes = [gain if alone else f"{gain}, or else its state misleads"] * (e.gain != 1)
    causes += [f"the thrusters fire in pulses of {e.pulse:.2g} s (min_pulse)"] * (e.pulse > 0)
    return ", and ".join(causes)


def unreported(turn: Vector) -> str:
    rate = math.hypot(*turn)
    return f"the attitude turns at {rate:.2g} rad/s, which twist.angular leaves out: fill that in"


def wrong_velocity(history: History, physics: Physics, drifted: list[Sample]) -> str:
    """Why the velocity is to blame for the drift since each of these; empty if it need not be."""
    new, recent, p = history.latest, history.levels[0], physics.parameters
    if len(recent) > 2 and not any(any(each.fix.state.linear) for each in recent):
        return "the twist is left at zero while the position moves: fill in twist.linear"
    y, gross = along(new.y, new.twist, 1.0), _GROSS * math.sqrt(physics.thrust * p.standoff)
    for old in history.marks:  # noise may fit the other axes by chance, but not twice over
        z = along(along(new.z, new.twist_sum, -1.0), old.twist_sum, 1.0)
        gap, moved = physics.gap(old, new), math.dist(old.z, z)
        jumped = math.dist(old.y, y) < gap.velocity / 10
        plain = old in drifted or jumped or moved <= gap.position_allowed < gap.position / 2
        # Noise in the positions hides the drift for a while, but not so large a jump.
        if (moved < gap.position / 3 and plain) or (
            jumped and gap.velocity > gap.velocity_allowed + gross
        ):
            frame = "parent" if p.twist_frame == "child" else "child"
            return f"the twist frame is wrong: the states fit twist_frame: {frame}"
    if any(gap.velocity > gap.velocity_allowed + gross for gap in physics.gaps(drifted, new)):
        return "the velocity follows neither the position nor the thrust"
    return ""


def likely_cause(
    history: History, physics: Physics, e: Estimate, drifted: Sample | None
) -> tuple[str, dict[str, float]]:
    """In words, and as settings. ``drifted`` is where a drift began, if there is one."""
    new, p, causes, advice = history.latest, physics.parameters, [], {}
    if drifted:
        way, span = math.dist(drifted.z, new.z), new.time - drifted.time
        causes.append(f"drift: the position has left its velocity by {way:.3g} m in {span:.3g} s")
    if thrust := of_thrust(e):
        causes.append(thrust)
    if e.gain != 1:
        advice["gain"] = e.gain
    if e.pulse:
        advice["min_pulse"] = min(e.pulse, p.period)
    elif e.lag:
        causes.append(
            f"the thrust acts {e.lag:.2g} s later than declared or stamped, "
            "or takes so long to rise"
        )
        advice["command_delay"] = max(p.command_delay + e.lag, 0.0)
    elif e.force:
        phase = new.fix.inertial and p.spin_rate and e.force <= 2 * physics.strength
        wrong = "the spin phase is wrong: check spin_phase and spin_epoch, or " if phase else ""
        causes.append(wrong + "a force is not modelled")
        advice["disturbance_bound"] = p.disturbance_bound + _SPARE * e.force

    position, velocity = _SPARE * e.position / 2, _SPARE * e.velocity / 2
    for gap in physics.gaps(history.marks, new):  # the shortest first
        if gap.position > gap.position_allowed and gap.span < _LONG:
            position = max(position, p.position_error + (gap.position - gap.position_allowed) / 2)
        elif gap.position > gap.position_allowed:  # what is left of it must be the velocity's
            rest = gap.position - 2 * max(position, p.position_error)
            velocity = max(velocity, _SPARE * rest / gap.span)
        if gap.velocity > gap.velocity_allowed and not causes:
            velocity = max(velocity, p.velocity_error + (gap.velocity - gap.velocity_allowed) / 2)
    for name, bound, floor in zip(
        ("position_error", "velocity_error"), (position, velocity), physics.rounding, strict=True
    ):
        if bound > max(getattr(p, name), floor):
            advice[name] = bound
    cover = " and ".join(
        f"{name} {'≥' if name.endswith(('error', 'bound')) else '='} {value:.2g}"
        for name, value in advice.items()
        if name != "gain"
    )
    cause = ", and ".join(causes) or "noise or a jump"
    return cause + (cover and f": {cover} would cover what was seen"), advice
