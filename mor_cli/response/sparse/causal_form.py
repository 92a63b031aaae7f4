"""A sparse periodic model of index at most 1, as a causal recursion whose steps are applied but never formed."""

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, adjoint, padded
from mor_cli.linalg.factorization import LU, well_conditioned_lu
from mor_cli.linalg.sparse.nullspace import null_space
from mor_cli.models.systems import PeriodicSystem, descriptor_steps
from mor_cli.runtime.errors import UnsupportedStructure
from mor_cli.tolerances import SINGULAR_CONDITION


class CausalForm:
    """ξ[k+1] = advance(k, ξ[k]) + B[k] u[k], y[k] = C[k] ξ[k] + (algebraic[k] + the model's D[k]) u[k].

    ξ[k] holds the independent rows of E[k−1] x[k]. With the constraints of step k it determines x[k], through
    one sparse LU a step.
    """

    def __init__(self, model: PeriodicSystem) -> None:
        E = [sparse.csc_array(matrix) for matrix in descriptor_steps(model)]
        self._A = [sparse.csc_array(matrix) for matrix in model.A]
        self._rows = [null_space(adjoint(matrix)) for matrix in E]
        self.period = model.period
        self.orders = [self._rows[k - 1].complement.shape[1] for k in range(self.period)]
        self.has_constraints = self.orders != model.order or any(rows.basis.shape[1] for rows in self._rows)
        self._factors: list[LU] = []
        self.B, self.C, self.algebraic = [], [], []
        for k, (A, rows) in enumerate(zip(self._A, self._rows)):
            determining = sparse.vstack([self._rows[k - 1].complement.T @ E[k - 1], adjoint(rows.basis) @ A], "csc")
            factors = well_conditioned_lu(determining, SINGULAR_CONDITION)
            if factors is None:
                raise UnsupportedStructure(f"at step {k} its index is above 1, or its pencil is singular")
            self._factors.append(factors)
            forced = factors.solve(
                np.vstack([np.zeros((self.orders[k], model.inputs)), -(adjoint(rows.basis) @ model.B[k])])
            )
            self.B.append(rows.complement.T @ (model.B[k] + A @ forced))
            self.C.append(adjoint(factors.solve(adjoint(model.C[k]), adjoint=True)[: self.orders[k]]))
            self.algebraic.append(model.C[k] @ forced)

    def states(self, k: int, vectors: Array) -> Array:
        """x[k] for ξ[k] = vectors and no input."""
        return self._factors[k].solve(padded(vectors, self._factors[k].size))

    def advance(self, k: int, vectors: Array) -> Array:
        """ξ[k+1] for ξ[k] = vectors and no input."""
        return self._rows[k].complement.T @ (self._A[k] @ self.states(k, vectors))

    def retreat(self, k: int, vectors: Array) -> Array:
        """The adjoint of `advance`."""
        return self._dual_solution(k, vectors)[: self.orders[k]]

    def equations(self, k: int, vectors: Array) -> Array:
        """The weights on the equations of step k that belong to the costate `vectors` at k + 1."""
        rows = self._rows[k]
        return rows.complement @ vectors - rows.basis @ self._dual_solution(k, vectors)[self.orders[k] :]

    def lap(self, vectors: Array) -> Array:
        """The monodromy matrix times `vectors`."""
        for k in range(self.period):
            vectors = self.advance(k, vectors)
        return vectors

    def _dual_solution(self, k: int, vectors: Array) -> Array:
        return self._factors[k].solve(adjoint(self._A[k]) @ (self._rows[k].complement @ vectors), adjoint=True)
