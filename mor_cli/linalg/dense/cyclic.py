"""Orthogonal elimination around the period, with no inverse and no product of the steps."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint


class CyclicSystem:
    """E[k] x[k+1] − A[k] x[k] = f[k] for k < K, closed by x[K] = ζ·x[0].

    QR steps eliminate x[1] … x[K−1] once for every ζ, in O(K·n³) time and O(K·n²) memory. What is left is
    the pencil ζ·`E` − `A` in x[0], whose eigenvalues are the characteristic multipliers.
    """

    def __init__(self, E: Sequence[Array], A: Sequence[Array]) -> None:
        self._steps: list[tuple[Array, Array, Array, Array]] = []
        start, current = A[0], E[0]
        for mass, stiffness in zip(E[1:], A[1:]):
            carried, size = current.shape
            Q, R = np.linalg.qr(np.vstack([current, -stiffness]), mode="complete")
            rotation = adjoint(Q)
            start, current = rotation[:, :carried] @ start, rotation[:, carried:] @ mass
            self._steps.append((rotation, R[:size].copy(), start[:size], current[:size]))
            start, current = start[size:], current[size:]
        self.E, self.A = current, start

    def solve(self, multipliers: Array, forcing: Sequence[Array]) -> list[Array]:
        """x[0] … x[K]; column j of the forcing goes with ζ = multipliers[j]. O(K·n² + n³) a column."""
        carried, saved = forcing[0], []
        for (rotation, R, _, _), force in zip(self._steps, forcing[1:]):
            head, carried = np.vsplit(rotation @ np.vstack([carried, force]), [len(R)])
            saved.append(head)
        first = np.column_stack([np.linalg.solve(z * self.E - self.A, rhs) for z, rhs in zip(multipliers, carried.T)])
        states = [first * multipliers]
        for (_, R, start, ahead), head in zip(reversed(self._steps), reversed(saved)):
            rhs = head + start @ first - ahead @ states[-1]
            states.append(la.solve_triangular(R, rhs, check_finite=False) if len(R) else rhs)
        return [first, *reversed(states)]
