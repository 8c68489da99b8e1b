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
    config = PlateCentres(problem, count)
    cbf = CBF.from_config(config)

    def one(state: jax.Array, nominal: jax.Array) -> jax.Array:
        chosen = centres
        if count < len(centres):  # on a CPU, top_k is many times quicker in single precision
            barriers = config.h_1(state, centres).astype(jnp.float32)
            chosen = centres[jax.lax.top_k(-barriers, count)[1]]
        return cbf.safety_filter(state, nominal, chosen)

    step = jax.jit(jax.vmap(one))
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
