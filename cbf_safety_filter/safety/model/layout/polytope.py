"""From a layout to its thrust set, and to the fuel that each force in the set costs.

"Thruster layouts" in docs/theory/guarantee.md has the proof, and the symbols.
"""

import functools
import itertools
from dataclasses import dataclass, replace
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
_TRACE = 1e-3  # of the weakest thruster: so does one that gives less, as its rounded angles can
_KEPT = 0.9  # of the weakest thrust, where the reserve of torque is not given
_FLAT = 1e-11  # a volume or a component below this is zero but for rounding
_STEEP = 1e3  # N of all the thrusters for each N more of force: no driver should pay that
_SLIVER = 2e-4  # share of the set that is given up where it would
_MOST_PRICED = 24  # jets. The work of finding their exact fuel grows as the sixth power of this


@dataclass(frozen=True, eq=False)
class Wrenches:
    """What each thruster gives."""

    each: Array  # a row for each: its unit force, and that force's torque over ``lever``
    low: Array  # N, the least force of each. Both limits are 0 for one that has failed
    high: Array  # N, and the most
    reversible: tuple[int, ...]  # the rows of those that push both ways while they work
    unit: float  # N, the strongest one's force
    lever: float  # m, the farthest one's distance
    lift: float = 0.0  # N, the most force along z that ``each`` leaves out of a planar layout

    @functools.cached_property
    def jets(self) -> tuple[Array, Array]:
        """Rows and limits that push one way: each thruster, then the reversible ones backward."""
        back = list(self.reversible)
        return np.r_[self.each, -self.each[back]], np.r_[self.high, -self.low[back]]

    @property
    def nothing(self) -> float:
        """The force that counts as none, N."""
        weakest = float(self.high[self.high > 0].min(initial=self.unit))
        return max(_NOTHING * self.unit, _TRACE * weakest)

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
    lift: float = 0.0  # the most that a planar layout pushes along z besides


class CannotPush(ConfigError):
    """A layout's thrust set holds no ball about zero."""


def useful_torque(wrenches: Wrenches) -> float:
    """The reserve that costs a tenth of the thrust in the weakest direction, N·m."""
    if wrenches.planar:
        wrenches = _with_table(wrenches, wrenches.jets[1].sum() * wrenches.lever)
    reach = _reach(wrenches, normals := _normals(wrenches.each.tobytes()))
    pushes, turns = (np.linalg.norm(part, axis=1) for part in np.hsplit(normals, 2))
    bounding, turning = pushes > 100 * _FLAT, turns > _NOTHING
    spare = reach - _KEPT * (reach[bounding] / pushes[bounding]).min() * pushes
    most = float((spare[turning] / turns[turning]).min()) * wrenches.lever
    # In two figures, and rounded down, as a face of pure torque has no slack beyond it.
    return float(f"{0.95 * most:.2g}") if most > _NOTHING * wrenches.unit * wrenches.lever else 0.0


def polytope_of(wrenches: Wrenches, max_torque: float, layout: object) -> Polytope:
    """``layout`` is what a refusal shows."""
    if wrenches.planar:
        return _planar(wrenches, max_torque, layout)
    unit, normals = wrenches.unit, _normals(wrenches.each.tobytes())
    reach, torque = _reach(wrenches, normals) / unit, max_torque / (unit * wrenches.lever)
    pushes, turns = (np.linalg.norm(part, axis=1) for part in np.hsplit(normals, 2))
    slack, bounding = reach - torque * turns, pushes > 100 * _FLAT
    if (blocked := bounding & (reach <= wrenches.nothing / unit * pushes + _FLAT)).any():
        raise _cannot_push(wrenches, normals[blocked, :3], layout)
    if (slack <= np.where(bounding, _NOTHING * pushes, -_FLAT)).any():
        ratios = np.where(turns > _NOTHING, reach / np.maximum(turns, _NOTHING), np.inf)
        most = round(float(ratios.min()), 9) * unit * wrenches.lever
        about = _named(normals[ratios <= ratios.min() + _FLAT, 3:])
        remedy = f"about {about}, the thrusters give at most {most:.4g} N·m with no force"
        raise CannotPush("max_torque", max_torque, f"{remedy}: give {'less' if most else '0'}")

    faces, corners = _faces_and_corners(normals[bounding, :3] / slack[bounding, None])
    jets, limits = wrenches.jets[0], wrenches.jets[1] / unit
    # A share of some firing gives the torque with no force, and so that share of the fuel does.
    idle = float(limits.sum() * (torque * turns / np.maximum(reach, _FLAT)).clip(max=1.0).max())
    kept, costs = _costs(jets, limits, torque, faces, corners, idle)
    faces, corners = faces * [1.0, 1.0, 1.0, kept], corners * kept
    to_newtons = np.array([1.0, 1.0, 1.0, unit])
    return Polytope(
        faces * to_newtons,
        corners * unit,
        costs * to_newtons,
        unit * float(faces[:, 3].min()),
        unit * _longest(corners),
        *_peak_and_swing(wrenches),
    )


def _reach(wrenches: Wrenches, normals: Array) -> Array:
    """The most that the thrusters give along each of these, N."""
    jets, limits = wrenches.jets
    return np.asarray(np.maximum(normals @ jets.T, 0.0) @ limits)


def _peak_and_swing(wrenches: Wrenches) -> tuple[float, float]:
    """A reversible thruster fires one way in a period, and that may be its stronger."""
    jets, limits = wrenches.jets
    strongest = wrenches.each[:, :3] * np.maximum(wrenches.high, -wrenches.low)[:, None]
    peak = _longest(_sums(jets[:, :3] * limits[:, None]))
    return peak, longest_swing(strongest)


def longest_swing(forces: Array) -> float:
    """The longest sum of these, each taken forward or backward."""
    return _longest(2 * _sums(forces) - forces.sum(axis=0))


def _with_table(wrenches: Wrenches, max_torque: float) -> Wrenches:
    """A planar layout, as if its table were thrusters too."""
    strong = np.array([wrenches.jets[1].sum(), *[max_torque / wrenches.lever] * 2]) + wrenches.unit
    return replace(
        wrenches,
        each=np.r_[wrenches.each, np.eye(6)[2:5]],
        low=np.r_[wrenches.low, -strong],
        high=np.r_[wrenches.high, strong],
        reversible=(*wrenches.reversible, *range(len(wrenches.each), len(wrenches.each) + 3)),
    )


def _planar(wrenches: Wrenches, max_torque: float, layout: object) -> Polytope:
    """The section of the prism that the layout gives with its table."""
    prism = polytope_of(_with_table(wrenches, max_torque), max_torque, layout)
    flat = np.array([1.0, 1.0, 0.0, 1.0])
    faces, corners = prism.faces.copy(), _distinct(prism.corners * flat[:3] + 0.0)
    faces[np.abs(faces[:, 2]) < 0.5] *= flat
    sizes = prism.inner, _longest(corners), *_peak_and_swing(wrenches), wrenches.lift
    return Polytope(faces, corners, prism.costs, *sizes)


def _cannot_push(wrenches: Wrenches, directions: Array, layout: object) -> CannotPush:
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    tried = np.r_[directions, np.eye(3), -np.eye(3)]
    bare = _reach(wrenches, np.c_[tried, np.zeros_like(tried)])
    if (lacking := bare <= wrenches.nothing).any():
        remedy = f"the thrusters cannot push along {_named(tried[lacking])}: add one that does"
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
def _normals(wrenches: bytes) -> Array:
    """Every normal to five thrusters' wrenches.

    Like the prices, they do not depend on the forces, so a failure need not find them again.
    """
    frames, triangles = np.linalg.qr(_choices(wrenches, 5).transpose(0, 2, 1), mode="complete")
    normals = frames[np.abs(np.einsum("nii->ni", triangles[:, :5])).min(axis=1) > _FLAT / 10, :, 5]
    return _distinct(np.r_[normals, -normals])


@functools.lru_cache(maxsize=2)
def _prices(wrenches: bytes) -> Array:
    """Every y with y · wrench = 1 for six jets."""
    sixes = _choices(wrenches, 6)
    sixes = sixes[np.abs(np.einsum("nii->ni", np.linalg.qr(sixes, "r"))).min(axis=1) > _FLAT]
    sixes = sixes[np.linalg.det(sixes) != 0]  # several small angles can pass that test together
    prices = np.linalg.solve(sixes, np.ones((len(sixes), 6, 1)))[..., 0]
    return _distinct(prices[np.abs(prices).max(axis=1) < 1 / _FLAT])


def _choices(wrenches: bytes, count: int) -> Array:
    """Every way to take ``count`` of the rows, once rows of no force make them span all six."""
    each = np.frombuffer(wrenches).reshape(-1, 6)
    _, sizes, axes = np.linalg.svd(each)
    each = np.r_[each, axes[np.count_nonzero(sizes > _NOTHING) :]]
    return np.asarray(each[list(itertools.combinations(range(len(each)), count)), :])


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


def _costs(
    jets: Array, limits: Array, torque: float, faces: Array, corners: Array, idle: float
) -> tuple[float, Array]:
    """The share of the set to keep, and rows whose largest bounds the fuel within that.

    They are corners of the linear program's dual. ``idle`` is a coarse bound at zero force.
    """
    total = float(limits.sum())
    walls = np.c_[faces[:, :3] / faces[:, 3:], np.zeros(len(faces))]
    if len(jets) > _MOST_PRICED:
        return 1.0, _cone(walls, idle, total)
    prices = _prices(jets.tobytes())
    fixed = torque * np.linalg.norm(prices[:, 3:], axis=1)
    costs = np.c_[prices[:, :3], fixed - np.maximum(prices @ jets.T - 1, 0.0) @ limits]
    costs = np.r_[costs, np.zeros((1, 4))]
    idle, slopes = float(costs[:, 3].max()), np.linalg.norm(costs[:, :3], axis=1)
    # Where a layout just misses a symmetry, the last sliver of its thrust takes much more fuel.
    steep, kept, steepest = costs[slopes > _STEEP], 1.0, _STEEP
    if any((steep @ [*corner, 1.0] > 0).any() for corner in corners):
        kept, steepest = 1 - _SLIVER, total / (_SLIVER * float(faces[:, 3].min()))
    walls /= kept
    costs = _outline(costs[slopes <= steepest], walls, total)[0]  # the rest are below 0 in the set
    rounding = _ROUNDING * (100 + float(np.abs(costs[:, :3]).max()))
    if rounding > 0.01:
        return kept, _cone(walls, idle, total)
    if len(costs) > MAX_COSTS:
        costs = _fewer(costs, walls, total)
    return kept, costs * (1 + rounding)  # which also covers how the allocation breaks ties


def _cone(walls: Array, idle: float, total: float) -> Array:
    """Fuel is convex, so it is under a cone from ``idle`` at no force to ``total`` at the faces."""
    return np.c_[walls[:, :3] * (total - idle), np.full(len(walls), idle)] * (1 + _NOTHING)


def _outline(costs: Array, walls: Array, total: float) -> tuple[Array, Array]:
    """The rows that are the largest somewhere in the set, and the corners of their regions."""
    poles = np.c_[costs[:, :3], -np.ones(len(costs))] / (2 * total - costs[:, 3:])
    hull = _hull(np.r_[poles, walls, [[0.0, 0.0, 0.0, 1 / total]]])
    corners = _corners(hull)
    return costs[hull.vertices[hull.vertices < len(costs)]], np.c_[corners, np.ones(len(corners))]


def _fewer(costs: Array, walls: Array, total: float) -> Array:
    """The rows that matter most, raised to cover the rest."""
    chosen = [int(costs[:, 3].argmax())]
    while True:
        corners = _outline(costs[chosen], walls, total)[1]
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
    raised = np.where(regions, ratios[:, None], 1.0).max(0, initial=1.0)
    return np.asarray(costs[chosen] * raised[:, None])


def _sums(forces: Array) -> Array:
    """Sums of some of these, among which are all the outermost."""
    sums, size = np.zeros((1, 3)), _longest(forces)
    for force in forces:
        sums = np.r_[sums, sums + force]
        if len(sums) > 1024:
            sums = sums[_hull(sums[:, : 2 + forces[:, 2].any()] / size).vertices]
    return sums


def _longest(rows: Array) -> float:
    return float(np.linalg.norm(rows, axis=1).max()) * (1 + _ROUNDING / 10)
