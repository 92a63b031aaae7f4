"""A periodic descriptor model as an ordinary differential equation in its charges."""

import warnings

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint, dense
from mor_cli.linalg.scaling import equilibrate
from mor_cli.models.periodic import ContinuousPeriodic
from mor_cli.models.realization import Realization
from mor_cli.runtime.errors import ReductionError

# Once its rows and columns are scaled, E is singular in a direction that is below this share of its norm.
_SINGULAR = 1e-12
# The equations for the states have no solution to speak of beyond this condition number.
_WORST_CONDITION = 1e13


class ExplicitForm:
    """z' = F(t) z + G(t) u and y = H(t) z + J(t) u, for the charges z = Rᴴ E x.

    R spans the range of E, which must be the same at all times, and P the rest. The states then follow from Rᴴ E x = z
    and the constraints Pᴴ (A x + B u) = 0. So the index must be 1 at most, as it must for an input that jumps.
    """

    def __init__(self, model: ContinuousPeriodic) -> None:
        self.model, size = model, model.order
        A, B, C, D, E = (
            np.array(
                [np.eye(size) if (matrix := getattr(each, role)) is None else dense(matrix) for each in model.samples]
            )
            for role in "ABCDE"
        )
        self.order, self._masses = size, None
        if model.is_descriptor:
            sizes = np.abs(E).max(axis=0)
            is_used = sizes.any(axis=1)
            rows = 1 / np.where(is_used, sizes.max(axis=1), 1)
            A, E, B = rows[:, None] * A, rows[:, None] * E, rows[:, None] * B
            columns = np.abs(E).max(axis=(0, 1))
            together = np.hstack(list(E / np.where(columns, columns, 1)))
            directions, strengths, _ = la.svd(together, full_matrices=False)
            self.order = int(np.count_nonzero(strengths > _SINGULAR * strengths[0]))
            if self.order < size:
                turn = (
                    np.eye(size)[np.argsort(~is_used, kind="stable")]
                    if is_used.sum() == self.order
                    else adjoint(directions)
                )
                A, E, B = turn @ A, turn @ E, turn @ B
            self._masses = E[:, : self.order]
        self._stacks = A, B, C, D
        self._scales = np.ones(self.order)
        if self.order:
            typical = np.mean([np.abs(self.at(time).A) for time in model.times], axis=0)
            typical += typical.max() * _SINGULAR
            self._scales = la.matrix_balance(typical, permute=False, separate=True)[1][0]

    def at(self, time: float) -> Realization:
        """(F, G, H, J). O(n³) with an E."""
        weights = self.model.weights(np.array([time]))[0]
        A, B, C, D = (np.tensordot(weights, stack, 1) for stack in self._stacks)
        if self._masses is not None:
            states = self._states(np.tensordot(weights, self._masses, 1), A, B)
            of_charges, of_inputs = np.hsplit(states, [self.order])
            A, B, C, D = (
                A[: self.order] @ of_charges,
                A[: self.order] @ of_inputs + B[: self.order],
                C @ of_charges,
                C @ of_inputs + D,
            )
        scales = self._scales
        return Realization(A / scales[:, None] * scales, B / scales[:, None], C * scales, D)

    def _states(self, masses: Array, A: Array, B: Array) -> Array:
        """x for each unit charge, and then for each unit input."""
        equations = np.vstack([masses, A[self.order :]])
        rows, columns = equilibrate(equations)
        scaled = rows[:, None] * equations * columns
        with warnings.catch_warnings(action="ignore"):
            factors = la.lu_factor(scaled, check_finite=False)
        if not np.abs(factors[0].diagonal()).min() * _WORST_CONDITION > 1:
            raise ReductionError(
                "at some time the equations do not determine the states: E changes its rank, or the index is above 1. "
                "Give each ideal switch and voltage source a small resistance, and keep each capacitor in every phase"
            )
        return np.asarray(
            columns[:, None] * la.lu_solve(factors, rows[:, None] * la.block_diag(np.eye(self.order), -B[self.order :]))
        )
