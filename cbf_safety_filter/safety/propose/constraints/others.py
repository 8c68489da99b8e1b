"""The constraints that slow the craft before it comes to another's capsule."""

from cbf_safety_filter.body.triangle import fraction_nearest
from cbf_safety_filter.body.vectors import ZERO, Vector, along, dot, load, norm, store, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.model.stopping import least_acceleration, stopping_length
from cbf_safety_filter.safety.propose.constraints.rows import FULL, MET, NEEDS_SOLVER, offer_row
from cbf_safety_filter.safety.propose.workspace import Workspace


@kernel
def back_off_from_others(c: Constants, m: Workspace) -> None:
    """Turn the backing off away from each craft that is near, too."""
    before, way, shift = load(m.barrier.back_off), ZERO, c.spacing.back_off
    for index in range(m.now.others.count * (shift > 0.0)):
        normal, gap = _gap(c, m, index)
        gap -= stopping_length(-dot(normal, load(m.now.velocity)), m.now.braking, c.spacing.horizon)
        way = along(way, normal, min(max((c.spacing.most - gap) / shift + 1.0, 0.0), 2.0))
    if norm(way) > 0.0:
        need = min(max((c.spacing.most - m.barrier.value) / shift + 1.0, 0.0), 2.0)
        way = unit(along(way, before, need))
        store(m.barrier.back_off, way)
        kept = m.barrier.kept + shift * (1.0 - dot(way, before))
        m.barrier.kept = min(kept, c.standoff + c.spacing.most)


@kernel
def offer_rows_apart(c: Constants, m: Workspace) -> int:
    """A row of H′ for each capsule, as if it were a plate."""
    outcome, spacing, now = MET, c.spacing, m.now
    for index in range(now.others.count):
        normal, gap = _gap(c, m, index)
        closing, gain = -dot(normal, load(now.velocity)), dot(normal, load(m.barrier.back_off))
        kept = spacing.least + spacing.slope * norm(load(now.velocity))
        gap -= min(spacing.most, kept + spacing.back_off * (1.0 - gain))
        # A craft that is crowded stops, and gives way only gently.
        gap = max(gap, -now.braking * spacing.horizon**2 / (4 * spacing.decay))
        least = least_acceleration(gap, closing, now.braking, spacing.horizon, spacing.decay)
        demand = min(least - dot(normal, load(now.drift)) + spacing.push, FULL * c.thrust.inner)
        offered = offer_row(c, m, normal, demand, -1)
        outcome = outcome if offered == MET or outcome == NEEDS_SOLVER else offered
    return outcome


@kernel
def _gap(c: Constants, m: Workspace, index: int) -> tuple[Vector, float]:
    """The direction from a capsule, and the margin before the craft's own margin."""
    capsule, position = m.now.others.capsules[index], load(m.now.position)
    start, span = load(capsule.start), sub(load(capsule.end), load(capsule.start))
    offset = sub(position, along(start, span, fraction_nearest(position, start, span)))
    return unit(offset), norm(offset) - capsule.radius - c.path_standoff - c.standoff
