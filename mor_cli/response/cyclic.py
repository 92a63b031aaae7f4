"""Orthogonal elimination around the period, with no inverse and no product of the steps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint


class _Elimination(NamedTuple):
    """After `rotation`, the leading equations read R x[k] + on_next·x[k+1] − on_first·x[0] = (their forcing)."""

    rotation: Array
    R: Array
    on_first: Array
    on_next: Array


class CyclicSystem:
    """E[k] x[k+1] − A[k] x[k] = f[k] for k < K, closed by x[K] = ζ·x[0].

    QR steps eliminate x[1] … x[K−1] once for every ζ, in O(K·n³) time and O(K·n²) memory. What is left is
    the pencil ζ·`E` − `A` in x[0], whose eigenvalues are the characteristic multipliers.
    """

    def __init__(self, E: Sequence[Array], A: Sequence[Array]) -> None:
        self._eliminations: list[_Elimination] = []
        # The equations so far have been reduced to on_latest·x[k] − on_first·x[0] = (the rotated forcing).
        on_first, on_latest = A[0], E[0]
        for E_k, A_k in zip(E[1:], A[1:]):
            carried, size = on_latest.shape
            Q, R = np.linalg.qr(np.vstack([on_latest, -A_k]), mode="complete")
            rotation = adjoint(Q)
            on_first, on_next = rotation[:, :carried] @ on_first, rotation[:, carried:] @ E_k
            self._eliminations.append(_Elimination(rotation, R[:size].copy(), on_first[:size], on_next[:size]))
            on_first, on_latest = on_first[size:], on_next[size:]
        self.E, self.A = on_latest, on_first

    def solve(self, multipliers: Array, forcing: Sequence[Array]) -> list[Array]:
        """The states x[0] … x[K], where column j of the forcing f goes with ζ = multipliers[j].

        The forcing is rotated as the equations were, the pencil gives x[0], and back substitution gives the other
        states, from the last to the first. O(K·n² + n³) a column.
        """
        carried = forcing[0]
        heads = []
        for step, force in zip(self._eliminations, forcing[1:]):
            head, carried = np.vsplit(step.rotation @ np.vstack([carried, force]), [len(step.R)])
            heads.append(head)
        first = np.column_stack([np.linalg.solve(z * self.E - self.A, rhs) for z, rhs in zip(multipliers, carried.T)])
        states = [first * multipliers]
        for step, head in zip(reversed(self._eliminations), reversed(heads)):
            rhs = head + step.on_first @ first - step.on_next @ states[-1]
            states.append(la.solve_triangular(step.R, rhs, check_finite=False) if len(step.R) else rhs)
        return [first, *reversed(states)]
