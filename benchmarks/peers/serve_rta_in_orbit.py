"""run-time-assurance beside a satellite: its own constraints for collision and passive safety.

The arguments are the orbit's rate, the keep-out radius, the thrust bound, the period and the
passive time. Each line of input is a position, a velocity and a nominal command. Each line of
output is the command, and the seconds that it took.
"""

import sys
import time
import warnings
from collections import OrderedDict

import jax
import jax.numpy as jnp
import numpy as np
from run_time_assurance.constraint import ConstraintModule
from run_time_assurance.rta import ExplicitASIFModule
from run_time_assurance.utils import SolverWarning
from run_time_assurance.zoo.cwh import inspection_1v1 as zoo

_SAMPLE = 10.0  # s, between the moments of a drift that it watches


class Inspector(ExplicitASIFModule):
    def __init__(self, rate: float, radius: float, thrust: float, passive_time: float) -> None:
        self.rate, self.radius, self.thrust, self.passive_time = rate, radius, thrust, passive_time
        super().__init__(control_dim=3, control_bounds_low=-thrust, control_bounds_high=thrust)

    def _setup_constraints(self) -> OrderedDict[str, ConstraintModule]:
        steps = round(self.passive_time / _SAMPLE)
        return OrderedDict(
            collision=zoo.ConstraintCWHChiefCollision(self.radius, self.thrust / 2),
            passive=zoo.ConstraintPassivelySafeManeuver(
                self.radius, 1.0, self.rate, _SAMPLE, steps
            ),
        )

    def state_transition_system(self, state: jax.Array) -> jax.Array:
        n, (x, _, z, u, v, w) = self.rate, state
        return jnp.array([u, v, w, 3 * n * n * x + 2 * n * v, -2 * n * u, -n * n * z])

    def state_transition_input(self, state: jax.Array) -> jax.Array:
        return jnp.eye(6, 3, k=-3)


def main() -> None:
    rate, radius, thrust, period, passive_time = map(float, sys.argv[1:])
    rta = Inspector(rate, radius, thrust, passive_time)
    warnings.simplefilter("ignore", SolverWarning)
    for line in sys.stdin:
        given, started = np.array(line.split(), dtype=float), time.perf_counter()
        command = rta.filter_control(given[:6], period, given[6:])
        print(*np.asarray(command, dtype=float).tolist(), time.perf_counter() - started, flush=True)


if __name__ == "__main__":
    main()
