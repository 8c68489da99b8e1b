"""run-time-assurance: explicit ASIF, compiled, with one constraint on the worst plate."""

import warnings
from collections import OrderedDict

import jax
import jax.numpy as jnp
import numpy as np
from run_time_assurance.constraint import ConstraintModule, PolynomialConstraintStrengthener
from run_time_assurance.rta import ExplicitASIFModule
from run_time_assurance.utils import SolverWarning

from .problem import Array, Centres, Problem, Step, main


class WorstCentre(ConstraintModule):
    """H' on the centre in ``params``, which changes with no retrace."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        alpha = PolynomialConstraintStrengthener([0, problem.gain])
        super().__init__(alpha=alpha, alpha_negative=alpha, params={"centre": problem.centres[0]})

    def _compute(self, state: jax.Array, params: dict[str, jax.Array]) -> jax.Array:
        towards = params["centre"] - state[:3]
        distance = jnp.linalg.norm(towards)
        closing = jnp.maximum(towards @ state[3:] / distance, 0.0)
        return distance - self.problem.standoff - closing**2 / (2 * self.problem.max_acceleration)


class DoubleIntegrator(ExplicitASIFModule):
    def __init__(self, constraint: WorstCentre, bound: float) -> None:
        self.constraint = constraint
        super().__init__(control_dim=3, control_bounds_low=-bound, control_bounds_high=bound)

    def _setup_constraints(self) -> OrderedDict[str, ConstraintModule]:
        return OrderedDict(plate=self.constraint)

    def state_transition_system(self, state: jax.Array) -> jax.Array:
        return jnp.concatenate([state[3:], jnp.zeros(3)])

    def state_transition_input(self, state: jax.Array) -> jax.Array:
        return jnp.eye(6, 3, k=-3)


def build(problem: Problem) -> Step:
    centres, constraint = Centres(problem), WorstCentre(problem)
    rta = DoubleIntegrator(constraint, problem.max_acceleration)
    # An infeasible QP passes the nominal command. The flights show the cost; printing is not timed.
    warnings.simplefilter("ignore", SolverWarning)

    def step(position: Array, velocity: Array, nominal: Array) -> Array:
        worst = np.argmin(centres.barriers(position, velocity)[0])
        constraint.params["centre"] = centres.points[worst]
        return rta.filter_control(np.concatenate([position, velocity]), problem.period, nominal)

    return step


if __name__ == "__main__":
    main(build)
