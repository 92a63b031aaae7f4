"""Feedback loops, and the normalized coprime factors that measure how a model behaves in one."""

import numpy as np

from mor_cli.linalg.arrays import adjoint, padded
from mor_cli.linalg.riccati import inverse_root, stabilizing_solution
from mor_cli.models.realization import Realization


def closed_loop(plant: Realization, controller: Realization, sign: int) -> tuple[Realization, Realization]:
    """(I − G K)⁻¹ G and (I − G K)⁻¹ for the plant G and K = sign·controller.

    To first order, a change of the controller moves the closed loop by their product around it. Raises LinAlgError if
    the loop is not well posed.
    """
    outputs, inputs = plant.D.shape
    K = controller._replace(C=sign * controller.C, D=sign * controller.D)
    A, B, C, D = plant.times(K)
    # One realization has both disturbances: at the plant's input, and at its output.
    entering = np.hstack([padded(plant.B, len(A)), np.zeros((len(A), outputs))])
    inverse = np.linalg.inv(np.eye(outputs) - D)
    C, D = inverse @ C, inverse @ np.hstack([plant.D, np.eye(outputs)])
    A, B = A + B @ C, entering + B @ D
    return Realization(A, B[:, :inputs], C, D[:, :inputs]), Realization(A, B[:, inputs:], C, D[:, inputs:])


def coprime_factors(system: Realization) -> Realization:
    """[N; M], stable and all-pass, with G = N M⁻¹. Continuous time, in the states of `system`. O(n³).

    With X from the control Riccati equation and F the optimal feedback, it is (A + B F, B, [C + D F; F], [D; I]),
    with its inputs scaled by (I + Dᴴ D)^(−½).
    """
    A, B, C, D = system
    root = inverse_root(np.eye(D.shape[1]) + adjoint(D) @ D)
    inverse, weighted = root @ root, inverse_root(np.eye(len(D)) + D @ adjoint(D)) @ C
    X = stabilizing_solution(A - B @ inverse @ adjoint(D) @ C, B @ inverse @ adjoint(B), adjoint(weighted) @ weighted)
    F = -inverse @ (adjoint(D) @ C + adjoint(B) @ X)
    return Realization(A + B @ F, B @ root, np.vstack([C + D @ F, F]), np.vstack([D, np.eye(D.shape[1])]) @ root)


def have_equal_winding(first: Realization, second: Realization) -> bool:
    """Whether det(G₂~ G₁) of two sets of coprime factors does not wind around 0: Vinnicombe's condition.

    The product has one unstable pole for each state of the second set, so it must have as many unstable zeros. O(n³).
    """
    A, B, C, D = second.dual()
    A, B, C, D = Realization(-A, -B, C, D).times(first)
    zeros = np.linalg.eigvals(A - B @ np.linalg.solve(D, C))
    return int(np.count_nonzero(zeros.real > 0)) == second.order
