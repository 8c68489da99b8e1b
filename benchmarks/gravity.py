"""Error and cost of the simulator's quick gravity, on Eros at three levels of subdivision."""

import time

import numpy as np

from cbf_safety_filter import load_shape
from cbf_safety_filter.body.eros import GM
from cbf_safety_filter.body.polyhedron import Polyhedron
from cbf_safety_filter.body.shape import subdivide


def timed(function, *arguments, **options):
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def main():
    eros, rng = load_shape("eros"), np.random.default_rng(0)
    points = np.concatenate([k * rng.choice(eros.vertices, 300) for k in (1, 1.02, 1.3, 2, 5, 50)])
    truth, near = Polyhedron(eros, GM).acceleration(points), points[300:600]
    size = np.linalg.norm(truth, axis=1)
    Polyhedron(eros, GM, exact=False).acceleration(near)  # compiles
    print("| Plates | Error, of surface gravity | Of local gravity | Exact | Quick | Set-up |")
    print("|---|---|---|---|---|---|")
    for times in (0, 2, 4):
        shape = subdivide(eros, times)  # the same body, so the same truth
        exact = timed(Polyhedron(shape, GM).acceleration, near[:5])[1] / 5
        quick, set_up = timed(Polyhedron, shape, GM, exact=False)
        error = np.linalg.norm(quick.acceleration(points) - truth, axis=1)
        cost = timed(quick.acceleration, near)[1] / len(near)
        print(
            f"| {len(shape.plates):,} | {error.max() / size.max():.1e} | {(error / size).max():.1e}"
            f" | {exact * 1e3:.1f} ms | {cost * 1e6:.0f} µs | {set_up:.2f} s |"
        )


if __name__ == "__main__":
    main()
