"""NumPy over every centre, rows that no thrust in the box can violate dropped, then quadprog."""

import numpy as np
import quadprog

from .problem import Array, Centres, Problem, Step, main


def build(problem: Problem) -> Step:
    centres = Centres(problem)
    bound, gain = problem.max_acceleration, problem.gain
    identity = np.eye(3)
    box_rows, box_floors = np.vstack([identity, -identity]), np.full(6, -bound)

    def step(position: Array, velocity: Array, nominal: Array) -> Array:
        barrier, distance, closing = centres.barriers(position, velocity)
        # dB/dt = -c + (c/a)(n·u + (|v|² - c²)/d) for c > 0, and n·u >= -√3 a in the box.
        near = np.flatnonzero((closing > 0) & (gain * barrier < closing * (1 + np.sqrt(3))))
        barrier, distance, closing = barrier[near], distance[near], closing[near]
        normals = (position - centres.points[near]) / distance[:, None]
        turning = (velocity @ velocity - closing**2) / distance
        floors = bound * (1 - gain * barrier / closing) - turning
        binding = floors > -bound * np.abs(normals).sum(axis=1)
        rows = np.vstack([box_rows, normals[binding]])
        try:
            return quadprog.solve_qp(
                identity, nominal, rows.T, np.concatenate([box_floors, floors[binding]])
            )[0]
        except ValueError:  # infeasible: thrust away from the worst centre
            return bound * np.sign(normals[np.argmin(barrier)])

    return step


if __name__ == "__main__":
    main(build)
