"""cbfpy with ElastiQP. The first argument is how many of the worst plates it gets, or ``all``."""

import functools
import sys

import jax
import jax.numpy as jnp
import numpy as np
from cbfpy import CBF, CBFConfig

from .problem import Array, Centres, Problem, Step, main


class PlateCentres(CBFConfig):
    """H' has relative degree one. The centres are an argument, so they change with no retrace."""

    def __init__(self, problem: Problem, count: int) -> None:
        self.problem = problem
        box = np.full(3, problem.max_acceleration)
        super().__init__(
            n=6,
            m=3,
            u_min=-box,
            u_max=box,
            # The default penalties let a 40 m/s² command buy its way through a row.
            cbf_relaxation_penalty=1e6,
            control_relaxation_penalty=1e8,
            solver_tol=1e-5,  # the loosest that its docs advise for this backend
            backend="elastiqp",
            init_args=(problem.centres[:count],),
        )

    def f(self, z: jax.Array, centres: jax.Array) -> jax.Array:
        return jnp.concatenate([z[3:], jnp.zeros(3)])

    def g(self, z: jax.Array, centres: jax.Array) -> jax.Array:
        return jnp.eye(6, 3, k=-3)

    def h_1(self, z: jax.Array, centres: jax.Array) -> jax.Array:
        towards = centres - z[:3]
        distance = jnp.linalg.norm(towards, axis=1)
        closing = jnp.maximum(towards @ z[3:] / distance, 0.0)
        return distance - self.problem.standoff - closing**2 / (2 * self.problem.max_acceleration)

    def alpha(self, h: jax.Array, centres: jax.Array) -> jax.Array:
        return self.problem.gain * h


def build(problem: Problem, plates: str) -> Step:
    centres = Centres(problem)
    count = len(centres.points) if plates == "all" else int(plates)
    cbf = CBF.from_config(PlateCentres(problem, count))
    on_device = jnp.asarray(centres.points)

    def step(position: Array, velocity: Array, nominal: Array) -> Array:
        chosen = on_device
        if plates != "all":
            barrier = centres.barriers(position, velocity)[0]
            chosen = centres.points[np.argpartition(barrier, count)[:count]]
        return np.asarray(cbf.safety_filter(np.concatenate([position, velocity]), nominal, chosen))

    return step


if __name__ == "__main__":
    main(functools.partial(build, plates=sys.argv[1]))
