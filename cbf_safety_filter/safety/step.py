"""The compiled stages of one step, in the order that ``SafetyFilter`` calls them."""

import math
from typing import Any

from cbf_safety_filter.body.queries import is_inside, nearest_plate
from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.body.tree import triangle_at
from cbf_safety_filter.body.vectors import (
    ZERO,
    Vector,
    cross,
    dot,
    load,
    norm,
    scale,
    store,
    sub,
    unit,
)
from cbf_safety_filter.jit import kernel
from cbf_safety_filter.safety.barrier import barrier_slack, slack_at, worst_plate
from cbf_safety_filter.safety.certificates.brake import (
    NONE,
    PATH,
    PLANE,
    Origin,
    braking_command,
    check_path,
    fresh_origin,
    held_origin,
    hold_path,
    in_held_tube,
    path_after,
    toward_braking,
)
from cbf_safety_filter.safety.certificates.plane import (
    beyond_held_plane,
    brake_on_held_plane,
    check_plane,
    hold_plane,
    solve_sphere,
    sphere_barrier,
    sphere_stop,
)
from cbf_safety_filter.safety.motion import (
    braking_for,
    carried_forward,
    clipped,
    drift_at,
    to_frame,
)
from cbf_safety_filter.safety.recovery import continue_recovery, start_recovery
from cbf_safety_filter.safety.rows import (
    FULL,
    MET,
    MOVED,
    NEEDS_SOLVER,
    aim_rows,
    offer_likely_rows,
    offer_row,
    offer_worst_row,
)

# How a stage ends. The first four are certified answers.
PASSED, SATURATED, FILTERED, BRAKED, UNCERTIFIED, SOLVE, FALL_BACK = range(7)

# Clearance, barrier, stop, three limiting plates and how many are real, and whether work ran out.
Figures = tuple[float, float, Vector, tuple[int, int, int], int, bool]

LARGEST_STATE = 1e15
_LARGEST_NOMINAL = 1e3  # times the box: keeps the QP well scaled
_ROUNDS = 16


@kernel
def observe(
    memory: Any,
    discs: Array,
    corners: Array,
    ticks: Array,
    values: Array,
    sent: Array,
    inputs: Array,
    lag: float,
) -> bool:
    """Take in position, velocity, nominal and attitude. False, with no change, if any is bad."""
    m = memory[0]
    x, y, z, w = inputs[9], inputs[10], inputs[11], inputs[12]
    size = x * x + y * y + z * z + w * w
    good = abs(math.sqrt(size) - 1.0) <= 1e-2
    for i in range(9):
        good = good and abs(inputs[i]) < (LARGEST_STATE if i < 6 else math.inf)
    if not good:
        return False
    k = 2 / size
    store(m.rotation[0], (1 - k * (y * y + z * z), k * (x * y - z * w), k * (x * z + y * w)))
    store(m.rotation[1], (k * (x * y + z * w), 1 - k * (x * x + z * z), k * (y * z - x * w)))
    store(m.rotation[2], (k * (x * z - y * w), k * (y * z + x * w), 1 - k * (x * x + y * y)))
    nominal = (inputs[6], inputs[7], inputs[8])
    store(m.nominal, clipped(nominal, scale(load(m.box), _LARGEST_NOMINAL)))
    store(m.command, clipped(nominal, load(m.box)))

    position, velocity = (inputs[0], inputs[1], inputs[2]), (inputs[3], inputs[4], inputs[5])
    position, velocity = carried_forward(m, ticks, values, sent, position, velocity, lag)
    store(m.position, position)
    store(m.velocity, velocity)
    store(m.drift, drift_at(m, ticks, values, position, velocity))
    m.braking = braking_for(m, norm(velocity))
    m.work, m.row_count = m.max_work, 0

    if (m.held == PATH and not in_held_tube(m)) or (m.held == PLANE and not beyond_held_plane(m)):
        m.held = NONE
    within_reach = math.sqrt(position[0] ** 2 + position[1] ** 2) <= m.reach
    m.near = m.held == PATH or (within_reach and norm(velocity) <= m.speed_limit)
    _measure(m, discs, corners, position, velocity)
    return True


@kernel
def _measure(m: Any, discs: Array, corners: Array, position: Vector, velocity: Vector) -> None:
    """Clearance, the side of the surface, and the barrier."""
    # These figures are only reported, so they may not use up the work that safety needs.
    share = m.max_work // 4
    m.nearest, offset, m.covered, left = nearest_plate(discs, corners, position, m.cover, share)
    m.work, m.rough, m.worst = m.work - (share - left), left < 0, m.nearest
    distance, away = m.cover[0, 1] if m.rough else norm(offset), unit(offset)
    if not m.closed or norm(position) > m.sphere_radius:
        m.inside = False
    elif norm(sub(position, load(m.known_point))) < m.known_radius:
        m.inside = m.known_inside  # no plate lies between the two points
    else:
        m.inside, m.work = is_inside(discs, corners, position, away, m.work)
    if m.work < 0:
        m.inside = False  # unknown, but with no work left no new path can be certified
    else:
        store(m.known_point, position)
        m.known_radius, m.known_inside = 0.999 * distance, m.inside
    m.clearance = -distance if m.inside else distance
    if norm(offset) < 1e-12 * m.sphere_radius:
        a, b, c = triangle_at(corners, m.nearest)
        store(m.away, unit(cross(sub(b, a), sub(c, a))))
    else:
        store(m.away, scale(away, -1.0 if m.inside else 1.0))

    # No plate can be worse than the nearest would be, head on.
    m.barrier = m.clearance - m.standoff - dot(velocity, velocity) / (2 * m.braking)
    slack = barrier_slack(position, velocity, m.standoff, m.braking, 0.0)
    nearest = slack_at(slack, distance, away)
    if not (m.inside or m.rough) and nearest > m.barrier + 1e-10 * m.standoff:
        slot, least, left = worst_plate(discs, corners, m.cover[: m.covered], slack, nearest, share)
        m.work, m.rough = m.work - (share - left), left < 0
        m.worst, m.barrier = slot if slot >= 0 else m.nearest, m.barrier if m.rough else least


@kernel
def aim_to_brake(memory: Any) -> None:
    """Make braking the nominal command, but not far out, where it is the frame that moves."""
    m = memory[0]
    if m.near and (m.spin == 0.0 or norm(load(m.position)) <= 2 * (m.sphere_radius + m.standoff)):
        store(m.nominal, braking_command(m, fresh_origin(m)))
        store(m.command, load(m.nominal))


@kernel
def decide(memory: Any, discs: Array, corners: Array, resumed: bool) -> int:
    """Move the command until it meets every row and is certified, or the solver is needed."""
    m = memory[0]
    if not resumed:
        if not solve_sphere(m):
            m.sphere_change = math.inf
        elif load(m.sphere_command) == load(m.command):
            return _take_sphere(m)
    if m.inside or not m.near:
        return FALL_BACK
    if not resumed:
        aim_rows(m, discs, corners)
        if offer_likely_rows(m, corners) == NEEDS_SOLVER:
            return SOLVE
    for _ in range(_ROUNDS):
        outcome = offer_worst_row(m, discs, corners)
        if outcome == MET:
            command, origin = load(m.command), fresh_origin(m)
            clear, normal, demand, slot = check_path(m, discs, corners, origin, command)
            if not clear and m.held == PATH:
                origin = held_origin(m)
                clear = check_path(m, discs, corners, origin, command)[0]
            if clear:
                return _take_nearer(m, origin, command, FILTERED if m.row_count else _unchanged(m))
            if dot(normal, normal) == 0.0:
                break
            outcome = offer_row(m, normal, min(demand, FULL * m.thrust), slot)
        if outcome == NEEDS_SOLVER:
            return SOLVE
        if outcome != MOVED:
            break
    return FALL_BACK


@kernel
def fall_back(memory: Any, discs: Array, corners: Array, blend: bool) -> int:
    """The best certified answer where the QP gave none: at worst, the held certificate's."""
    m = memory[0]
    if m.held == PATH or (m.near and not m.inside):
        found, origin, command = toward_braking(m, discs, corners, blend)
        if found:
            return _take_nearer(m, origin, command, BRAKED)
    if m.sphere_change < math.inf:
        return _take_sphere(m)
    if m.held == PLANE:
        brake_on_held_plane(m)
        return BRAKED
    return UNCERTIFIED


@kernel
def recover(memory: Any, discs: Array, corners: Array, resumed: bool) -> int:
    """As ``decide``, where nothing can be certified."""
    m = memory[0]
    outcome = MOVED if resumed else start_recovery(m, discs, corners)
    for _ in range(_ROUNDS):
        if outcome == MOVED:
            outcome = continue_recovery(m, discs, corners)
    return SOLVE if outcome == NEEDS_SOLVER else UNCERTIFIED


@kernel
def recertify(memory: Any, discs: Array, corners: Array, no_weaker: bool) -> bool:
    """Whether the last step still has a certificate, now that the constants have changed.

    ``no_weaker`` says that the sphere's braking has not fallen, nor the standoff grown.
    """
    m = memory[0]
    m.work = m.max_work
    command, normal = load(m.command), unit(load(m.position))
    if m.held == PLANE and no_weaker:
        return True
    if m.held == PATH:
        reference = load(m.reference_position), load(m.reference_velocity), ZERO
        if check_path(m, discs, corners, reference, braking_command(m, reference))[0]:
            return True
    if check_plane(m, normal, command):
        hold_plane(m, normal, command)
        return True
    return False


@kernel
def _unchanged(m: Any) -> int:
    return PASSED if load(m.command) == load(m.nominal) else SATURATED


@kernel
def _take_sphere(m: Any) -> int:
    command = load(m.sphere_command)
    hold_plane(m, unit(load(m.position)), command)
    return _unchanged(m) if command == clipped(load(m.nominal), load(m.box)) else FILTERED


@kernel
def _take_nearer(m: Any, origin: Origin, command: Vector, outcome: int) -> int:
    if m.sphere_change < norm(sub(command, load(m.nominal))):
        return _take_sphere(m)
    hold_path(m, origin, command)
    return outcome


@kernel
def finish(memory: Any, sent: Array, plates: Any) -> Figures:
    """Record the command."""
    m = memory[0]
    command = clipped(load(m.command), load(m.box))
    store(m.command, command)
    store(sent[m.sent % len(sent)], to_frame(m, command))
    m.sent += 1
    stop = load(m.stop) if m.held == PATH else path_after(m, fresh_origin(m), command)[2]
    barrier, far = m.barrier, sphere_barrier(m)
    if far >= 0.0 and (barrier < 0.0 or not m.near):
        barrier = far
    if not m.near:  # the frame's own motion would swamp a straight path
        stop = sphere_stop(m)
    slots, count = (-1, -1, -1), 0
    for row in range(m.row_count):
        slot = m.row_slots[row]
        binds = dot(load(m.rows[row]), command) <= m.rows[row, 3] + 1e-6 * m.thrust
        if binds and slot >= 0 and slot not in slots:
            slots, count = (slot, slots[0], slots[1]), min(count + 1, 3)
    m.limiting[0], m.limiting[1], m.limiting[2] = slots
    m.limiting_count = count
    limiting = plates[slots[0]], plates[slots[1]], plates[slots[2]]
    return m.clearance, barrier, stop, limiting, count, m.work < 0 or m.rough
