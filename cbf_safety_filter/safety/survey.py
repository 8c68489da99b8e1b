"""What the surface looks like from the estimate: clearance, side and barrier."""

from cbf_safety_filter.body.queries import is_inside, nearest_plate, tightest_plate
from cbf_safety_filter.body.tree import triangle_at
from cbf_safety_filter.body.vectors import along, cross, dot, load, norm, scale, store, sub, unit
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.barrier import Slack, barrier_slack, slack_at, worst_plate
from cbf_safety_filter.safety.records import AMPLE, Constants, Memory, Terrain


@kernel
def survey(c: Constants, m: Memory, terrain: Terrain) -> None:
    discs, corners, ground = terrain.discs, terrain.corners, m.ground
    position, velocity = load(m.now.position), load(m.now.velocity)
    # These figures are only reported, so they may not use up the work that safety needs.
    share = c.max_work // 4
    ground.nearest, offset, ground.covered, left = nearest_plate(
        discs, corners, position, ground.cover, share
    )
    m.work, ground.rough, ground.worst = m.work - (share - left), left < 0, ground.nearest
    distance, away = ground.cover[0, 1] if ground.rough else norm(offset), unit(offset)
    if not c.closed or norm(position) > c.radius:
        ground.inside = False
    elif norm(sub(position, load(ground.known_point))) < ground.known_radius:
        ground.inside = ground.known_inside  # no plate lies between the two points
    else:
        ground.inside, m.work = is_inside(discs, corners, position, away, m.work)
    if m.work < 0:
        ground.inside = False  # unknown, but with no work left no new path can be certified
    else:
        store(ground.known_point, position)
        ground.known_radius, ground.known_inside = 0.999 * distance, ground.inside
    ground.clearance = -distance if ground.inside else distance
    if norm(offset) < 1e-12 * c.radius:
        first, second, third = triangle_at(corners, ground.nearest)
        store(ground.away, unit(cross(sub(second, first), sub(third, first))))
    else:
        store(ground.away, scale(away, -1.0 if ground.inside else 1.0))

    # No plate can be worse than the nearest would be, head on.
    ground.barrier = ground.clearance - c.standoff - dot(velocity, velocity) / (2 * m.now.braking)
    if m.now.fast or (c.look_ahead > 0.0 and not m.now.near):
        return  # H' would count plates that the craft will fly past
    slack = barrier_slack(position, velocity, c.standoff, m.now.braking, 0.0)
    nearest = slack_at(slack, distance, away)
    if not (ground.inside or ground.rough) and nearest > ground.barrier + 1e-10 * c.standoff:
        cover = ground.cover[: ground.covered]
        slot, least, left = worst_plate(discs, corners, cover, slack, nearest, share)
        m.work, ground.rough = m.work - (share - left), left < 0
        ground.worst = slot if slot >= 0 else ground.nearest
        ground.barrier = ground.barrier if ground.rough else least


@kernel
def survey_line(c: Constants, m: Memory, terrain: Terrain) -> None:
    """The barrier of a fast craft: the room that its braking line leaves."""
    ground, position, velocity = m.ground, load(m.now.position), load(m.now.velocity)
    if not m.now.fast or ground.inside or ground.rough:
        return
    line = position, position, along(position, velocity, norm(velocity) / (2 * m.now.braking))
    cover, share = ground.cover[: ground.covered], c.max_work // 4
    wanted = min(ground.clearance, AMPLE * c.standoff)
    slot, gap, normal, ground.worst_share, left = tightest_plate(
        terrain.discs, terrain.corners, cover, position, line, wanted, share, False
    )
    m.work, ground.rough = m.work - (share - left), left < 0
    ground.worst = slot if slot >= 0 else ground.nearest
    store(ground.worst_offset, scale(normal, max(gap, 0.0)))
    if not ground.rough:
        ground.barrier = max(ground.barrier, max(gap, 0.0) - c.standoff)


@kernel
def line_is_blocked(m: Memory) -> bool:
    """Whether it is too late to begin braking."""
    return m.now.fast and m.ground.barrier < 0.0 and not m.ground.rough


@kernel
def search_plates(m: Memory, terrain: Terrain, slack: Slack, limit: float) -> tuple[int, float]:
    """``worst_plate`` for a slack at the estimate, out of this step's work."""
    cover = m.ground.cover[: m.ground.covered]
    slot, least, m.work = worst_plate(terrain.discs, terrain.corners, cover, slack, limit, m.work)
    return slot, least
