"""cbfpy under ``jax.vmap``. Each craft's 16 worst plates are chosen in the same compiled call.

The problem's states have a step for each row, and a craft for each column.
"""

import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from cbfpy import CBF

from .problem import Problem
from .run_cbfpy import PlateCentres


def main() -> None:
    problem = Problem.load(Path(sys.argv[-2]))
    centres, count = jnp.asarray(problem.centres), min(16, len(problem.centres))
    cbf, (x, y, z) = CBF.from_config(PlateCentres(problem, count)), problem.centres.T

    def worst(state: jax.Array) -> jax.Array:
        """An axis at a time, and top_k in single precision: both are far quicker on a CPU."""
        dx, dy, dz = x - state[0], y - state[1], z - state[2]
        distance = jnp.sqrt(dx * dx + dy * dy + dz * dz)
        closing = jnp.maximum((dx * state[3] + dy * state[4] + dz * state[5]) / distance, 0.0)
        barriers = distance - closing**2 / (2 * problem.max_acceleration)
        return centres[jax.lax.top_k(-barriers.astype(jnp.float32), count)[1]]

    @jax.jit
    def step(states: jax.Array, nominals: jax.Array) -> jax.Array:
        if count == len(centres):
            return jax.vmap(cbf.safety_filter, (0, 0, None))(states, nominals, centres)
        chosen = jax.lax.map(worst, states, batch_size=64)  # so that it stays in the cache
        return jax.vmap(cbf.safety_filter)(states, nominals, chosen)

    states = np.concatenate([problem.positions, problem.velocities], axis=2)
    np.asarray(step(states[0], problem.nominals[0]))
    times, commands = [], []
    for state, nominals in zip(states, problem.nominals, strict=True):
        began = time.perf_counter()
        commands.append(np.asarray(step(state, nominals)))
        times.append(time.perf_counter() - began)
    np.savez(sys.argv[-1], times=times, commands=commands)


if __name__ == "__main__":
    main()
