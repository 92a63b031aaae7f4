"""Balanced singular perturbation approximation."""

import numpy as np

from mor_cli.linalg.arrays import spectral_norm
from mor_cli.models.realization import Realization
from mor_cli.reducers.lti.algorithm import Algorithm, Approximation, Task, twice_the_tail
from mor_cli.reducers.lti.balancing import Balancing


def singular_perturbation(balancing: Balancing, task: Task) -> Approximation:
    """Hold the trailing balanced states at their steady state instead of at zero. O(n³).

    With z = 0 (continuous) or 1 (discrete), the result is the Schur complement of A₂₂ − z in [A B; C D]. It has
    the model's DC gain and the bound of balanced truncation (Liu and Anderson). Each column of its right basis holds
    the trailing states that follow from one leading state.
    """
    order = task.order
    A, B, C, D = balancing.minimal
    z = float(balancing.discrete)
    head, tail = slice(order), slice(order, None)
    steady = np.linalg.solve(z * np.eye(len(A) - order) - A[tail, tail], np.hstack([A[tail, head], B[tail]]))
    from_states, from_inputs = np.hsplit(steady, [order])
    A, B = A[head, head] + A[head, tail] @ from_states, B[head] + A[head, tail] @ from_inputs
    C, D = C[:, head] + C[:, tail] @ from_states, D + C[:, tail] @ from_inputs
    # What rounding and the states below the minimal order leave of the DC gain goes into D.
    remainder = balancing.dc_gain - D - C @ np.linalg.solve(z * np.eye(order) - A, B)
    if order == balancing.minimal_order and not task.goal.exact_dc:
        remainder = np.zeros(D.shape)
    bound = twice_the_tail(balancing.values, (order,))
    rounding = min(spectral_norm(remainder), balancing.values.floor)
    left, right = balancing.bases(balancing.minimal_order)
    bases = left[:, head], right[:, head] + right[:, tail] @ from_states
    return Approximation(Realization(A, B, C, D + remainder), bound, bases, rounding=rounding)


SINGULAR_PERTURBATION = Algorithm(singular_perturbation, keeps_dc=True, uses_goal_gramians=True)
