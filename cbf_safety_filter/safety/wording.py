"""A result's ``fault``: what a step's outcome tells, in words."""

import math

from cbf_safety_filter.safety import verdict
from cbf_safety_filter.safety.certificate.records import GONE
from cbf_safety_filter.safety.data import DRY, SLIPPED, SURE, Outcome
from cbf_safety_filter.safety.model.bounds.prices import LASTING
from cbf_safety_filter.safety.model.bounds.twin import MAX_TILT
from cbf_safety_filter.safety.model.config import FilterConfig
from cbf_safety_filter.safety.model.model import Model

_DOUBTS = {
    SURE: "",
    DRY: "the tank may have run dry under commands that the state does not show yet",
    SLIPPED: "the craft has turned more than max_turn_rate allows, with impulse still owed",
}
_TOO_DEAR = "the command would leave no departure that the tank covers"
_WORDS = {
    verdict.TILTED: "a planar craft must be level, but its attitude is tilted by more than "
    f"{MAX_TILT} rad",
    verdict.SILENT: "other craft {out.silent} has gone silent: keeping clear of where it "
    "would have stopped",
    verdict.TOO_FAST: "too fast or too far out to brake, so the craft is not kept from other craft",
    verdict.TOO_CLOSE: "too close to another craft to prove that they stay apart",
    verdict.QUIET: _TOO_DEAR,
    verdict.SPENT: "max_work = {config.max_work} ran out: the figures may be too low",
    verdict.SOLVER_FAILED: "the solver {config.solver} gave no valid answer",
    verdict.DROPPED: "the last certificate was dropped: the state is not where it promised, so "
    "some error is beyond its declared bound",
    verdict.TANK_SHORT: "the tank's {out.tank.left:.3g} m/s is under the reserve of "
    "{out.tank.reserve:.3g} m/s",
    verdict.NOT_PASSIVE: "with the thrusters off, the standoff is proved for only "
    "{out.drift_time:.0f} s of passive_time",
    verdict.NO_DEPARTURE: "no departure was found from here",
}


def of_step(model: Model, out: Outcome, why: str) -> str:
    """``why`` is the caller's reason not to certify it, if there is one."""
    why, faults = why or _DOUBTS[out.doubt], int(out.faults)
    if out.mode == verdict.INSIDE and not why:
        indoors = model.constants[0].indoors
        why = "outside the room, or inside the body" if indoors else "inside the body"
    elif faults & verdict.UNBACKED and not why:
        far = ", too fast or too far out" if model.config.orbit_rate else " or too fast"
        why = f"too close{far} to certify"
    words = [why, _departing(model, out) if faults & verdict.DEPARTING else ""]
    for flag, text in _WORDS.items():
        if faults & flag:
            words.append(text.format(out=out, config=model.config))
    return "; ".join(filter(None, words))


def of_firing(out: Outcome, fault: str) -> str:
    """The step's ``fault``, and then those of firing its command."""
    words = [fault]
    if out.torque_cut:
        fired = math.hypot(*out.torque)
        words.append(f"a torque of {out.torque_asked:.3g} N·m was cut to {fired:.3g} N·m")
    if out.misfired:
        words.append("the thrusters cannot fire the command: firing the nearest")
    if out.slipped:
        words.append(_DOUBTS[SLIPPED])
    return "; ".join(filter(None, words))


def too_old(config: FilterConfig, age: float) -> str:
    return f"the state is {age:g} s old; max_state_age is {config.max_state_age:g} s"


def off_the_beat(config: FilterConfig, slip: float) -> str:
    return (
        f"time is {slip:+.4g} s off the beat of {config.period:g} s: call step or idle once a "
        "period, and reset for a new flight"
    )


def _departing(model: Model, out: Outcome) -> str:
    tank, covered = out.tank, not out.faults & verdict.UNCOVERED
    if tank.stage == GONE and covered:
        hours = (out.burn * model.config.period + LASTING) / 3600
        for_good = math.isinf(model.constants[out.holder].prices.lasting)
        lasting = "good" if for_good else f"{hours:.1f} h at least"
        return f"the craft has left, with the thrusters off: it stays clear for {lasting}"
    if tank.stage == GONE:
        return "the craft has left, but may not stay clear"
    if not (tank.requested or tank.committed):
        return _TOO_DEAR if tank.left < math.inf else "leaving, until a command can be certified"
    why = "on request" if tank.requested else "as the fuel is down to the reserve"
    doing = f"leaving {why}: at most {out.cost:.3g} m/s to go"
    if tank.left < math.inf:
        doing += f", and {tank.left:.3g} m/s left"
    return doing if covered else f"{doing}, which may not get clear"
