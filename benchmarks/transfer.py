"""What filtering costs: waypoint transfers across Eros, against optimised paths.

The optimised path is a cubic spline in the body-fixed frame. Its thrust follows from its
derivatives, so SciPy's SLSQP needs only the control points and the duration as unknowns.
"""

import argparse
from dataclasses import dataclass

import numpy as np
import trimesh
from matplotlib.figure import Figure
from scipy.interpolate import BSpline
from scipy.optimize import minimize

from cbf_safety_filter import FilterConfig, SafetyFilter, load_shape
from cbf_safety_filter.body.eros import GM, SPIN_RATE
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.sim.flight import fly
from cbf_safety_filter.sim.judge import Judge
from cbf_safety_filter.sim.planners import Waypoints
from cbf_safety_filter.sim.plant import Plant
from cbf_safety_filter.sim.scenario import above

CONFIG = FilterConfig(standoff=100, max_acceleration=0.05, period=4, gm=GM, spin_rate=SPIN_RATE)
ARRIVED = (10.0, 0.1)  # m from the goal, m/s
PIECES, SAMPLES_A_PIECE = 24, 6
KM = 1000.0
SPIN = np.array([[0, -SPIN_RATE, 0], [SPIN_RATE, 0, 0], [0, 0, 0]])

EROS = load_shape("eros")
JUDGE, GRAVITY = Judge(EROS), Polyhedron(EROS, GM, exact=False)
START, VIA, GOAL = (above(EROS, way, 500) for way in [(0, 1, 0.35), (0, 0, 1), (0, -1, 0.35)])
ROUTES = {
    "legs through the body": [VIA, GOAL],
    "legs round the body": [(0, START[1], 6200), (0, GOAL[1], 6200), GOAL],
}


@dataclass
class Transfer:
    time: np.ndarray
    position: np.ndarray
    thrust: np.ndarray
    closest: float

    @property
    def delta_v(self):
        """Spent so far, at each time."""
        return np.append(
            0, np.cumsum(np.linalg.norm(self.thrust[:-1], axis=1) * np.diff(self.time))
        )


def filtered(points):
    """The flight until it arrives, or None; and the share of its commands that were changed."""
    planner = Waypoints(EROS, CONFIG, points)
    log = fly(Plant(EROS, CONFIG, START), planner, SafetyFilter(EROS, CONFIG), 6000)
    there = np.linalg.norm(log.position - GOAL, axis=1) < ARRIVED[0]
    there &= np.linalg.norm(log.velocity, axis=1) < ARRIVED[1]
    if not there.any():
        return None, log.summary().changed_share
    flown = slice(there.argmax() + 1)
    transfer = Transfer(log.time[flown], log.position[flown], log.command[flown], log.closest.min())
    return transfer, np.mean(log.mode[flown] != "pass")


class Spline:
    """Paths from rest at the start to rest at the goal, sampled ``count`` times a piece."""

    def __init__(self, count):
        # Shorter pieces at the ends, where a thrifty path burns.
        breaks = (1 - np.cos(np.linspace(0, np.pi, PIECES + 1))) / 2
        self.share = np.interp(np.arange(PIECES * count + 1) / count, range(PIECES + 1), breaks)
        self.weights = np.convolve(np.diff(self.share), [0.5, 0.5])
        basis = BSpline(np.r_[0, 0, 0, breaks, 1, 1, 1], np.eye(PIECES + 3), 3)
        self.bases = [basis(self.share, order) for order in range(3)]
        self.free = [np.kron(matrix[:, 2:-2], KM * np.eye(3)) for matrix in self.bases]

    def fit(self, transfer):
        times = self.share * transfer.time[-1]
        points = np.column_stack([np.interp(times, transfer.time, x) for x in transfer.position.T])
        inner = np.linalg.lstsq(self.bases[0], points, rcond=None)[0][2:-2]
        return np.append(inner.ravel(), transfer.time[-1]) / KM

    def motion(self, unknowns):
        points = np.vstack([START, START, KM * unknowns[:-1].reshape(-1, 3), GOAL, GOAL])
        duration = KM * unknowns[-1]
        r, v, a = (matrix @ points / duration**k for k, matrix in enumerate(self.bases))
        return r, v, a, a + 2 * v @ SPIN.T + r @ (SPIN @ SPIN).T - GRAVITY.acceleration(r)

    def thrust(self, unknowns):
        """Thrust at each sample as a share of the bound, and its Jacobian."""
        r, v, a, u = self.motion(unknowns)
        duration, blocks = KM * unknowns[-1], [m.reshape(len(r), 3, -1) for m in self.free]
        steps = [GRAVITY.acceleration(r + h) - GRAVITY.acceleration(r - h) for h in 50 * np.eye(3)]
        stiffness = SPIN @ SPIN - np.stack(steps, axis=2) / 100
        by_point = blocks[2] / duration**2 + 2 * SPIN @ blocks[1] / duration + stiffness @ blocks[0]
        by_duration = -2 * KM * (a + v @ SPIN.T) / duration
        jacobian = np.concatenate([by_point, by_duration[..., None]], axis=2)
        return u / CONFIG.max_acceleration, jacobian / CONFIG.max_acceleration

    def room(self, unknowns):
        """Height over the standoff at each sample in km, and its Jacobian."""
        r = self.motion(unknowns)[0]
        sign = np.array([-1.0 if JUDGE.inside(point) else 1.0 for point in r])
        distance, down = map(np.array, zip(*map(JUDGE.downward, r), strict=True))
        slope = np.einsum("i,ij,ijk->ik", -sign, down, self.free[0].reshape(len(r), 3, -1))
        return (sign * distance - CONFIG.standoff) / KM, np.pad(slope, ((0, 0), (0, 1))) / KM


def optimised(guess, quickest):
    """The least time, or the least Δv in the time of ``guess``. A local optimum near it.

    The limits bind only at samples, so they are tightened until the whole path keeps to them.
    """
    spline, fine = Spline(SAMPLES_A_PIECE), Spline(20 * SAMPLES_A_PIECE)
    unknowns, pad, limit = spline.fit(guess), 0.0, 0.99
    for _ in range(8):
        unknowns = solved(spline, unknowns, quickest, pad, limit)
        r, v, _, u = fine.motion(unknowns)
        time = fine.share * KM * unknowns[-1]
        closest = JUDGE.closest(np.column_stack([time, r, v]))
        peak = np.abs(u).max() / CONFIG.max_acceleration
        if closest >= CONFIG.standoff and peak <= 1:
            return Transfer(time, r, u, closest)
        pad += max(0.0, CONFIG.standoff + 2 - closest)
        limit /= max(1.0, 1.001 * peak)
    raise SystemExit("the optimised path does not keep to the limits between samples")


def solved(spline, first, quickest, pad, limit):
    memo = {}

    def at(unknowns):
        if (key := unknowns.tobytes()) not in memo:
            memo.clear()
            u, by = spline.thrust(unknowns)
            room, room_by = spline.room(unknowns)
            size = np.sqrt((u**2).sum(axis=1) + 1e-2**2)  # smooth where the craft coasts
            cost = 10 * spline.weights @ size
            slope = 10 * np.einsum("i,ij,ijk->k", spline.weights / size, u, by)
            if quickest:
                cost, slope = 10 * unknowns[-1], 10 * np.eye(len(unknowns))[-1]
            # Thrust is all but linear within a piece, so its ends bound it.
            u, by = u[::SAMPLES_A_PIECE].ravel(), by[::SAMPLES_A_PIECE].reshape(-1, len(unknowns))
            slack = np.r_[limit - u, limit + u, room - pad / KM]
            memo[key] = cost, slope, slack, np.vstack([-by, by, room_by])
        return memo[key]

    duration = (0.1, None) if quickest else (first[-1], first[-1])
    best = minimize(
        lambda x: at(x)[:2],
        first,
        jac=True,
        method="SLSQP",
        bounds=[(-50, 50)] * (len(first) - 1) + [duration],
        constraints={"type": "ineq", "fun": lambda x: at(x)[2], "jac": lambda x: at(x)[3]},
        options={"maxiter": 600, "ftol": 1e-6},
    )
    if not best.success:
        raise SystemExit(f"the optimiser failed: {best.message}")
    return best.x


def draw(transfers, path):
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    side, spent = figure.subplots(1, 2)
    mesh = trimesh.Trimesh(EROS.vertices / KM, EROS.plates)
    for ends in trimesh.intersections.mesh_plane(mesh, (1, 0, 0), (0, 0, 0)):
        side.fill([0, *ends[:, 1]], [0, *ends[:, 2]], color="0.8", linewidth=0.5)
    for name, transfer in transfers.items():
        side.plot(*transfer.position[:, 1:].T / KM)
        spent.plot(transfer.time, transfer.delta_v, label=name)
    side.plot(*np.array([START, VIA, GOAL])[:, 1:].T / KM, "k:o", linewidth=1, markersize=4)
    side.set(xlabel="y (km)", ylabel="z (km)", aspect="equal", ylim=(0, None))
    side.set_title("Seen from +x, over the section of Eros at x = 0")
    spent.set(xlabel="time (s)", ylabel="Δv (m/s)", title="Δv spent")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--picture", default="transfer.png", help="where to draw the paths")
    picture = parser.parse_args().picture
    print("| Path | Time (s) | Δv (m/s) | Closest (m) | Peak thrust |\n|---|---|---|---|---|")

    def shown(name, transfer):
        peak = np.abs(transfer.thrust).max() / CONFIG.max_acceleration
        figures = f"{transfer.time[-1]:.0f} | {transfer.delta_v[-1]:.1f} | {transfer.closest:.1f}"
        print(f"| {name} | {figures} | {peak:.0%} |", flush=True)
        return transfer

    drawn = {}
    for route, points in {"straight at the goal": [GOAL], **ROUTES}.items():
        flown, changed = filtered(points)
        if flown is None:
            print(f"| Filtered, {route} | never arrives | | | |")
            continue
        drawn[f"filtered, {route}"] = shown(f"Filtered, {route} ({changed:.0%} changed)", flown)
        thrifty = shown("Least Δv in that time", optimised(flown, quickest=False))
    drawn["least Δv"] = thrifty
    drawn["least time"] = shown("Least time", optimised(flown, quickest=True))
    draw(drawn, picture)


if __name__ == "__main__":
    main()
