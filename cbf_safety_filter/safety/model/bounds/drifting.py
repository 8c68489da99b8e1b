"""What a drift must allow for. docs/theory/drift.md has the proof, and the symbols."""

import math
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from cbf_safety_filter.body.room import body_of
from cbf_safety_filter.body.shape import Shape, corners
from cbf_safety_filter.safety.model.bounds.allowances import Assumptions
from cbf_safety_filter.safety.model.bounds.prices import all_thrusters
from cbf_safety_filter.safety.model.bounds.twin import Twin

_SLACK = 2e-3  # of the standoff, so that a slight undeclared error does not take a drift into it
_ASKEW = "orientation_error", "spin_rate_error"
_MOMENTS: "WeakKeyDictionary[Shape, tuple[float, float, float]]" = WeakKeyDictionary()
_STILL = *_ASKEW, "moon", "craft_radius"  # these widen the standoff, but do not move the craft


@dataclass(frozen=True)
class Drifting:
    """The errors are the twin's while thrust is commanded, and then the real craft's."""

    passive_time: float  # s
    standoff: float  # m, the real craft's, with its size and the body's misplacement
    position_error: float  # m, of a report
    velocity_error: float  # m/s
    lag: float  # s, τ
    gap: float  # m, X: how far the real craft may be from its twin,
    speed_gap: float  # m/s, and how far its velocity may be once the last pulse has ended
    thrust_share: float  # of a command, that its thrust may be wrong by
    driven: float  # m/s², all else that no model knows, bar gravity, while thrust is commanded
    adrift: float  # m/s², the same with the thrusters off
    model_error: float  # m/s², of the gravity grid
    density_error: float  # m/s², by which true gravity may differ from the shape's
    strength: float  # m/s², ĝ
    slope: float  # 1/s², Λ_g
    turning: float  # m/s³, how fast a second body may change gravity
    # Bounds on the shape's moments of mass, with R as the unit of length. Infinite with a moon.
    centre: float  # c₁, of the first
    oblate: float  # c₂, of the second
    lumps: float  # c₃, of any higher one


def drifting_of(shape: Shape, twin: Twin, assumed: Assumptions) -> Drifting:
    config, real, extras, gravity = twin.config, twin.real, twin.extras, assumed.gravity
    gap = sum(extra.standoff for cause, extra in extras.items() if cause not in _STILL)
    askew = sum(extra.disturbance_bound for cause, extra in extras.items() if cause in _ASKEW)
    turning = (assumed.spin + config.max_turn_rate) * (assumed.lag + config.period)
    unfired = assumed.steady - sum(assumed.unmodelled.values())  # in a transition
    late = (1 + real.thrust_scale_error) * all_thrusters(real) * twin.flaws.jitter
    centre, oblate, lumps = _moments(shape) if config.gm and not assumed.moon else (math.inf,) * 3
    scale, pointing = config.thrust_scale_error, config.thrust_pointing_error + turning
    share = math.sqrt(scale**2 + (1 + scale) * pointing**2)
    # Pulses that follow one another can each be wrong the same way, whatever their sum is.
    pulsed = share * assumed.corner if real.valves else 0.0
    return Drifting(
        passive_time=config.passive_time,
        standoff=config.standoff - gap + _SLACK * real.standoff + 1e-9 * assumed.size,
        position_error=assumed.position_error,
        velocity_error=config.velocity_error + 2 * share * assumed.corner * twin.flaws.jitter,
        lag=assumed.lag,
        gap=gap,
        speed_gap=twin.speed_gap + late,
        thrust_share=0.0 if real.valves else share,
        driven=config.disturbance_bound - askew + unfired + pulsed,
        adrift=real.disturbance_bound + 1e-15,
        model_error=config.gm * gravity.error,
        density_error=config.gravity_error + askew,
        strength=assumed.strength,
        slope=config.gm * gravity.slope,
        turning=assumed.moon.turning if assumed.moon else 0.0,
        centre=centre,
        oblate=oblate,
        lumps=lumps,
    )


def _moments(shape: Shape) -> tuple[float, float, float]:
    """Of the cones from the origin to each plate, as each has a closed form."""
    if shape not in _MOMENTS:
        body = body_of(shape) or shape
        first, second = np.zeros(3), np.zeros((3, 3))
        for triangles in corners(body.vertices / shape.radius, body.plates):
            a, b, c = triangles
            masses = (a * np.cross(b, c)).sum(axis=1) * shape.radius**3 / (6 * body.volume)
            first += masses @ (a + b + c) / 4
            second += sum((masses * each.T) @ each for each in (a, b, c, a + b + c)) / 20
        spread = np.linalg.eigvalsh(second)
        oblate = 1.5 * np.abs(spread - spread.mean()).max()
        _MOMENTS[shape] = float(np.linalg.norm(first)), float(oblate), float(spread.sum())
    return _MOMENTS[shape]
