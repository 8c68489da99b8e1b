"""Which way the braking policy should back off, and what the constraints keep as a result."""

from cbf_safety_filter.body.vectors import ZERO, along, load, norm, store, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.model.bounds.spacing import kept_at
from cbf_safety_filter.safety.model.constants import Constants
from cbf_safety_filter.safety.model.scene import Scene, nearest_within
from cbf_safety_filter.safety.model.thrust_set import in_plane
from cbf_safety_filter.safety.propose.workspace import Workspace

_PROBES = 3  # enough for a pit with three sides


@kernel
def choose_back_off(c: Constants, scene: Scene, m: Workspace) -> None:
    """Away from the plates that are nearest to the tightest point. Zero where there is no need."""
    now, barrier, shift = m.now, m.barrier, c.spacing.back_off
    speed, lost = norm(load(now.velocity)), 0.0
    store(barrier.back_off, ZERO)
    if (
        shift > 0.0
        and not now.inside
        and barrier.value < c.spacing.most + shift + 2 * speed * c.period
    ):
        point, slot, gap, normal = load(now.position), now.nearest, now.clearance, load(now.away)
        if barrier.fast and norm(load(barrier.offset)) > 0.0:
            point = along(point, load(now.velocity), barrier.share * speed / (2 * now.braking))
            slot, gap, normal = barrier.slot, norm(load(barrier.offset)), unit(load(barrier.offset))
        lost = 2 * shift
        for _ in range(_PROBES):
            probe = along(point, in_plane(c.thrust, unit(normal)), shift)
            slot, offset = nearest_within(scene, m.scratch.search, probe, slot, gap + shift)
            if gap + shift - norm(offset) < lost:
                lost = max(gap + shift - norm(offset), 0.0)
                store(barrier.back_off, unit(normal))
            if lost <= 0.002 * shift:
                break
            normal = along(normal, unit(offset), 1.0)
    barrier.kept = c.standoff + kept_at(c.spacing, speed, lost)
