"""A causal periodic model x[k+1] = A[k] x[k] + B[k] u[k], as one Realization for each step."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint, times
from mor_cli.linalg.scaling import balance_matrix
from mor_cli.linalg.square_root import SquareRoot
from mor_cli.linalg.triangular import solve_shifted
from mor_cli.models.realization import Realization, lifted, run_steps
from mor_cli.reducers.periodic.periodic_stein import monodromy, periodic_stein_factors


class Steps(tuple[Realization, ...]):
    @property
    def orders(self) -> list[int]:
        return [step.order for step in self]

    @property
    def is_real(self) -> bool:
        return all(step.is_real for step in self)

    def project(self, left: Sequence[Array], right: Sequence[Array]) -> "Steps":
        """The steps (W[k+1]ᴴ A[k] V[k], W[k+1]ᴴ B[k], C[k] V[k], D[k]) for the bases W = `left` and V = `right`."""
        return Steps(step.project(left[(k + 1) % len(self)], right[k]) for k, step in enumerate(self))

    def minus(self, other: "Steps") -> "Steps":
        return Steps(mine.minus(theirs) for mine, theirs in zip(self, other))

    def scaled(self, rows: Array, columns: Array) -> "Steps":
        """With the outputs and the inputs multiplied by these factors."""
        left = rows[:, None]
        return Steps(Realization(A, B * columns, left * C, left * D * columns) for A, B, C, D in self)

    def strictly_causal(self) -> "Steps":
        return Steps(step.strictly_proper() for step in self)

    def emptied(self) -> "Steps":
        """The zero model with these inputs and outputs."""
        return Steps([Realization.static(np.zeros(self[0].D.shape))] * len(self))

    @cached_property
    def dual(self) -> "Steps":
        """The adjoint model, with time reversed. Its state j is this model's state K − j."""
        return Steps(Realization(adjoint(A), adjoint(C), adjoint(B), adjoint(D)) for A, B, C, D in reversed(self))

    @cached_property
    def reach_factors(self) -> list[Array]:
        """Z[k] with the reachability Gramian Z[k] Z[k]ᴴ at each step, for a stable model."""
        return periodic_stein_factors([step.A for step in self], [step.B for step in self])

    @cached_property
    def square_roots(self) -> list[SquareRoot]:
        """The SVD of the two Gramians' factors at each step, with that step's Hankel singular values. O(K·n³)."""
        return [SquareRoot(reach, self.dual.reach_factors[-k]) for k, reach in enumerate(self.reach_factors)]

    @cached_property
    def monodromy(self) -> Array:
        return monodromy([step.A for step in self])

    @cached_property
    def multipliers(self) -> Array:
        """The eigenvalues of the monodromy matrix; one infinite value if that product overflows."""
        return np.linalg.eigvals(self.monodromy) if np.isfinite(self.monodromy).all() else np.array([np.inf])

    def simulate(self, state: Array, inputs: Array) -> tuple[Array, Array]:
        """The outputs over one period and the state after it. Columns are independent runs."""
        return run_steps(self, state, inputs)

    def respond(self, multipliers: Array, inputs: Array) -> Array:
        """The steady outputs for inputs[k, :, j] that go on as u[k+K] = ζ·u[k], with ζ = multipliers[j].

        This applies the lifted transfer function without forming it. One period from rest gives the state f, and (ζ −
        Φ) x[0] = f with the Schur form of the monodromy matrix Φ gives the steady state. A second period from there
        gives the outputs. O(K·n²) a column.
        """
        T, Q, scales = self._schur
        inputs = np.ascontiguousarray(inputs, complex)
        forced = np.zeros((len(T), len(multipliers)), complex)
        for step, u in zip(self, inputs):
            forced = times(step.A, forced) + times(step.B, u)
        start = scales * (Q @ solve_shifted(T, multipliers, adjoint(Q) @ (forced / scales)))
        return self.simulate(start, inputs)[0]

    @property
    def steady_states(self) -> Array:
        """The periodic response to a constant 1 in each input, indexed [step, output, input]."""
        inputs = self[0].D.shape[1]
        outputs = self.respond(np.ones(inputs), np.tile(np.eye(inputs), (len(self), 1, 1)))
        return outputs.real if self.is_real else outputs

    def lifted(self) -> Realization:
        """The time-invariant model that takes one period in each step. It has the same L∞ norm."""
        return lifted(self)

    @cached_property
    def _schur(self) -> tuple[Array, Array, Array]:
        """The complex Schur form T and the vectors Q of the scaled monodromy matrix, and the column of its scales."""
        if not self.monodromy.size:
            return self.monodromy, self.monodromy, np.ones((0, 1))
        balanced, scales = balance_matrix(self.monodromy)
        T, Q = la.schur(balanced, output="complex")
        return T, Q, scales[:, None]
