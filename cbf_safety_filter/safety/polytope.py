"""From a layout to its thrust set, and to the fuel that each force in the set costs.

"Thruster layouts" in docs/theory/guarantee.md has the proof, and the symbols.
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from cbf_safety_filter.body.shape import Array
from cbf_safety_filter.errors import ConfigError

MAX_FACES = 256
MAX_CORNERS = 2 * MAX_FACES
MAX_COSTS = 256
_ROUNDS, _A_ROUND = 20, 16  # of adding faces, where there are too many
_ROUNDING = 1e-7  # share of the set that is given up, so that rounding never leaves the true one
_NOTHING = 1e-6  # of the strongest thruster: a layout that gives less in some direction gives none
_KEPT = 0.9  # of the weakest thrust, where the reserve of torque is not given
_FLAT = 1e-11  # a volume or a component below this is zero but for rounding


class Wrenches(NamedTuple):
    """What each thruster gives."""

    each: Array  # a row for each: its unit force, and that force's torque over ``lever``
    limits: Array  # N, 0 for one that has failed
    unit: float  # N, the strongest one's force
    lever: float  # m, the farthest one's distance

    @property
    def planar(self) -> bool:
        """Whether all push in the x-y plane. A table then takes the torques about x and y."""
        return not self.each[:, 2].any()


class Polytope(NamedTuple):
    """The forces that can be fired along with any allowed torque, in N."""

    faces: Array  # rows of a unit normal and a limit
    corners: Array
    costs: Array  # rows (y, c): the thrusters' forces add up to at most the largest y · force + c
    inner: float
    outer: float
    peak: float  # the longest sum of any thrusters at full force
    swing: float  # the longest sum of all of them, each taken forward or backward


class CannotPush(ConfigError):
    """A layout's thrust set holds no ball about zero."""


def useful_torque(wrenches: Wrenches) -> float:
    """The reserve that costs a tenth of the thrust in the weakest direction, N·m."""
    if wrenches.planar:
        wrenches = _with_table(wrenches, wrenches.limits.sum() * wrenches.lever)
    normals = _duals(wrenches.each.tobytes())[0]
    reach = np.maximum(normals @ wrenches.each.T, 0.0) @ wrenches.limits
    pushes, turns = (np.linalg.norm(part, axis=1) for part in np.hsplit(normals, 2))
    bounding, turning = pushes > 100 * _FLAT, turns > _NOTHING
    spare = reach - _KEPT * (reach[bounding] / pushes[bounding]).min() * pushes
    most = float((spare[turning] / turns[turning]).min()) * wrenches.lever
    # In two figures, and rounded down, as a face of pure torque has no room beyond it.
    return float(f"{0.95 * most:.2g}") if most > _NOTHING * wrenches.unit * wrenches.lever else 0.0


def polytope_of(wrenches: Wrenches, max_torque: float, layout: object) -> Polytope:
    """``layout`` is what a refusal shows."""
    if wrenches.planar:
        return _planar(wrenches, max_torque, layout)
    each, unit = wrenches.each, wrenches.unit
    limits, torque = wrenches.limits / unit, max_torque / (unit * wrenches.lever)
    normals, prices = _duals(each.tobytes())
    reach = np.maximum(normals @ each.T, 0.0) @ limits
    pushes, turns = (np.linalg.norm(part, axis=1) for part in np.hsplit(normals, 2))
    room, bounding = reach - torque * turns, pushes > 100 * _FLAT
    if (blocked := bounding & (reach <= _NOTHING * pushes + _FLAT)).any():
        raise _cannot_push(wrenches, normals[blocked, :3], layout)
    if (room <= np.where(bounding, _NOTHING * pushes, -_FLAT)).any():
        ratios = np.where(turns > _NOTHING, reach / np.maximum(turns, _NOTHING), np.inf)
        most = round(float(ratios.min()), 9) * unit * wrenches.lever
        about = _named(normals[ratios <= ratios.min() + _FLAT, 3:])
        remedy = f"about {about}, the thrusters give at most {most:.4g} N·m with no force"
        raise CannotPush("max_torque", max_torque, f"{remedy}: give {'less' if most else '0'}")

    faces, corners = _faces_and_corners(normals[bounding, :3] / room[bounding, None])
    sums = _sums(each[:, :3] * limits[:, None])
    costs = _costs(prices, each, limits, torque, faces)
    to_newtons = np.array([1.0, 1.0, 1.0, unit])
    return Polytope(
        faces * to_newtons,
        corners * unit,
        costs * to_newtons,
        inner=unit * float(faces[:, 3].min()),
        outer=unit * _longest(corners),
        peak=unit * _longest(sums),
        swing=unit * _longest(2 * sums - limits @ each[:, :3]),
    )


def _with_table(wrenches: Wrenches, max_torque: float) -> Wrenches:
    """A planar layout, as if its table were thrusters too."""
    held = np.eye(6)[2:5]
    strong = np.array([wrenches.limits.sum(), *[max_torque / wrenches.lever] * 2]) + wrenches.unit
    return wrenches._replace(
        each=np.r_[wrenches.each, held, -held], limits=np.r_[wrenches.limits, strong, strong]
    )


def _planar(wrenches: Wrenches, max_torque: float, layout: object) -> Polytope:
    """The section of the prism that the layout gives with its table."""
    prism = polytope_of(_with_table(wrenches, max_torque), max_torque, layout)
    flat = np.array([1.0, 1.0, 0.0, 1.0])
    faces, corners = prism.faces.copy(), _distinct(prism.corners * flat[:3])
    faces[np.abs(faces[:, 2]) < 0.5] *= flat
    forces = wrenches.each[:, :3] * wrenches.limits[:, None]
    sums = _sums(np.r_[forces, [[0.0, 0.0, wrenches.unit]]]) * flat[:3]
    peak, swing = _longest(sums), _longest(2 * sums - forces.sum(axis=0))
    return Polytope(faces, corners, prism.costs, prism.inner, _longest(corners), peak, swing)


def _cannot_push(wrenches: Wrenches, directions: Array, layout: object) -> CannotPush:
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    bare = np.maximum(directions @ wrenches.each[:, :3].T, 0.0) @ wrenches.limits
    if (lacking := bare <= _NOTHING * wrenches.unit).any():
        remedy = f"the thrusters cannot push along {_named(directions[lacking])}: add one that does"
    else:
        remedy = (
            f"the thrusters cannot push along {_named(directions)} without turning the craft: add "
            "one that balances the torque, or check that positions are from the centre of mass"
        )
    return CannotPush("thrusters", layout, remedy)


def _named(directions: Array) -> str:
    """The one of these that is nearest to an axis."""
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    best = directions[np.abs(directions).max(axis=1).round(9).argmax()].round(3) + 0.0
    if np.count_nonzero(best) == 1:
        return f"{'+' if best.sum() > 0 else '-'}{'xyz'[np.abs(best).argmax()]}"
    return "({:g}, {:g}, {:g})".format(*best)


@functools.lru_cache(maxsize=2)
def _duals(wrenches: bytes) -> tuple[Array, Array]:
    """Every normal to five thrusters' wrenches, and every y with y · wrench = 1 for six.

    Neither depends on the thrusters' forces, so a failure in flight need not find them again.
    """
    each = np.frombuffer(wrenches).reshape(-1, 6)
    _, sizes, axes = np.linalg.svd(each)
    each = np.r_[each, axes[np.count_nonzero(sizes > _NOTHING) :]]  # of no force, to span all six
    fives, sixes = (each[list(itertools.combinations(range(len(each)), k)), :] for k in (5, 6))
    frames, triangles = np.linalg.qr(fives.transpose(0, 2, 1), mode="complete")
    normals = frames[np.abs(np.einsum("nii->ni", triangles[:, :5])).min(axis=1) > _FLAT / 10, :, 5]
    sixes = sixes[np.abs(np.einsum("nii->ni", np.linalg.qr(sixes, "r"))).min(axis=1) > _FLAT]
    prices = np.linalg.solve(sixes, np.ones((len(sixes), 6, 1)))[..., 0]
    return _distinct(np.r_[normals, -normals]), _distinct(prices)


def _distinct(rows: Array) -> Array:
    return rows[np.unique(rows.round(11) + 0.0, axis=0, return_index=True)[1]]


def _hull(points: Array) -> Any:
    from scipy.spatial import ConvexHull, QhullError  # a craft with no layout needs no SciPy

    try:
        return ConvexHull(points, qhull_options="Qt C-1e-11")
    except QhullError:  # flat, or too nearly so: Qhull then shifts each point by a little
        return ConvexHull(points, qhull_options="QJ")


def _corners(hull: Any) -> Array:
    """Of the set where each pole · force ≤ 1, from the poles' hull: one for each of its facets."""
    return np.array(hull.equations[:, :3] / -hull.equations[:, -1:])


def _faces_and_corners(poles: Array) -> tuple[Array, Array]:
    """Of the set where each pole · force ≤ 1."""
    size = _longest(poles)
    hull = _hull(poles := poles / size)
    needed = kept = poles[hull.vertices]
    if len(needed) > MAX_FACES:  # keep those that matter most, and shrink the set within the rest
        corners = _corners(hull)
        kept = np.r_[np.diag(1 / corners.max(axis=0)), np.diag(1 / corners.min(axis=0))]
        hull = _hull(kept)
        for _ in range(_ROUNDS):
            excess = _corners(hull) @ needed.T
            worst = [*dict.fromkeys(excess.argmax(axis=1)[np.argsort(-excess.max(axis=1))])]
            kept = np.r_[kept[hull.vertices], needed[worst[:_A_ROUND]]][:MAX_FACES]
            hull = _hull(kept)
        kept = kept[hull.vertices]
    corners = _corners(hull)
    shrink = (1 - _ROUNDING) / float((corners @ needed.T).max()) / size
    kept = np.random.default_rng(0).permutation(kept)  # a search is quick in a random order
    faces = np.c_[kept, np.full(len(kept), shrink)] / np.linalg.norm(kept, axis=1, keepdims=True)
    return faces, _distinct(corners) * shrink


def _costs(prices: Array, each: Array, limits: Array, torque: float, faces: Array) -> Array:
    """The linear program's dual: the least fuel is the most that any of its corners gives."""
    fixed = torque * np.linalg.norm(prices[:, 3:], axis=1)
    costs = np.c_[prices[:, :3], fixed - np.maximum(prices @ each.T - 1, 0.0) @ limits]
    costs, total = np.r_[costs, np.zeros((1, 4))], float(limits.sum())
    walls = np.c_[faces[:, :3] / faces[:, 3:], np.zeros(len(faces))]

    def outline(rows: Array) -> tuple[Array, Array]:
        """The rows that are the largest somewhere in the set, and the corners of their regions."""
        poles = np.c_[rows[:, :3], -np.ones(len(rows))] / (2 * total - rows[:, 3:])
        hull = _hull(np.r_[poles, walls, [[0.0, 0.0, 0.0, 1 / total]]])
        corners = _corners(hull)
        return rows[hull.vertices[hull.vertices < len(rows)]], np.c_[corners, np.ones(len(corners))]

    idle, costs = float(costs[:, 3].max()), outline(costs)[0]
    # In a layout that just misses a symmetry, fuel rises steeply, and rounding grows with that.
    rounding = _ROUNDING * (100 + float(np.abs(costs[:, :3]).max()))
    if rounding > 0.01:  # fuel is convex, so it is under a cone from zero force to the faces
        return np.c_[walls[:, :3] * (total - idle), np.full(len(walls), idle)] * (1 + _NOTHING)
    if len(costs) > MAX_COSTS:  # keep those that matter most, and raise them to cover the rest
        chosen = [int(costs[:, 3].argmax())]
        while True:
            corners = outline(costs[chosen])[1]
            best = np.array([(costs @ corner).argmax() for corner in corners])
            needed = np.einsum("ij,ij->i", costs[best], corners) - _ROUNDING
            values = corners @ costs[chosen].T
            ratios = needed / np.maximum(values.max(axis=1), _FLAT)
            more = [*dict.fromkeys([*chosen, *best[np.argsort(-ratios)]])]
            more = more[: min(2 * len(chosen) + 8, MAX_COSTS)]
            if len(more) == len(chosen):
                break
            chosen = more
        regions = values >= values.max(axis=1, keepdims=True) - _NOTHING
        costs = costs[chosen] * np.where(regions, ratios[:, None], 1.0).max(0, initial=1.0)[:, None]
    return costs * (1 + rounding)  # which also covers how the allocation breaks ties


def _sums(forces: Array) -> Array:
    """Sums of some of these, among which are all the outermost."""
    sums = np.zeros((1, 3))
    for force in forces:
        sums = np.r_[sums, sums + force]
        if len(sums) > 1024:
            sums = sums[_hull(sums).vertices]
    return sums


def _longest(rows: Array) -> float:
    return float(np.linalg.norm(rows, axis=1).max()) * (1 + _ROUNDING / 10)
