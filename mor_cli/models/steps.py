"""A causal periodic model x[k+1] = A[k] x[k] + B[k] u[k], as one Realization for each step."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint, times
from mor_cli.linalg.dense.periodic_stein import monodromy, periodic_stein_factors
from mor_cli.linalg.dense.square_root import SquareRoot
from mor_cli.linalg.dense.triangular import solve_shifted
from mor_cli.linalg.scaling import balance_matrix
from mor_cli.models.realization import Realization


class Steps(tuple[Realization, ...]):
    @property
    def orders(self) -> list[int]:
        return [step.order for step in self]

    @property
    def is_real(self) -> bool:
        return all(step.is_real for step in self)

    def project(self, left: Sequence[Array], right: Sequence[Array]) -> "Steps":
        """Both bases are indexed by the time of the state they belong to."""
        return Steps(step.project(left[(k + 1) % len(self)], right[k]) for k, step in enumerate(self))

    def minus(self, other: "Steps") -> "Steps":
        return Steps(mine.minus(theirs) for mine, theirs in zip(self, other))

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
        return periodic_stein_factors([step.A for step in self], [step.B for step in self])

    @cached_property
    def square_roots(self) -> list[SquareRoot]:
        return [SquareRoot(reach, self.dual.reach_factors[-k]) for k, reach in enumerate(self.reach_factors)]

    @cached_property
    def monodromy(self) -> Array:
        return monodromy([step.A for step in self])

    @cached_property
    def multipliers(self) -> Array:
        """Infinite if the product over the period overflows."""
        return np.linalg.eigvals(self.monodromy) if np.isfinite(self.monodromy).all() else np.array([np.inf])

    def simulate(self, state: Array, inputs: Array) -> tuple[Array, Array]:
        """The outputs over one period and the state after it. Columns are independent runs."""
        outputs = []
        for (A, B, C, D), u in zip(self, inputs):
            outputs.append(times(C, state) + D @ u)
            state = times(A, state) + times(B, u)
        return np.array(outputs), state

    def respond(self, multipliers: Array, inputs: Array) -> Array:
        """The lifted transfer function applied to inputs[k, :, j] that repeat as u[k+K] = multipliers[j]·u[k].

        Two laps and one triangular solve: O(K·n²) a column, where forming the matrix would cost O(K²).
        """
        T, Q, scales = self._schur
        inputs = np.ascontiguousarray(inputs, complex)
        forced = np.zeros((len(T), len(multipliers)), complex)
        for step, u in zip(self, inputs):
            forced = times(step.A, forced) + times(step.B, u)
        start = scales * (Q @ solve_shifted(T, multipliers, adjoint(Q) @ (forced / scales)))
        return self.simulate(start, inputs)[0]

    def lifted(self) -> Realization:
        """The time-invariant model that takes one period in each step. It has the same L∞ norm. O(K²·n²·m)."""
        order, width = self[0].order, len(self) * self[0].B.shape[1]
        unit = np.eye(order + width)
        outputs, state = self.simulate(unit[:order], unit[order:].reshape(len(self), -1, order + width))
        outputs = outputs.reshape(-1, order + width)
        return Realization(state[:, :order], state[:, order:], outputs[:, :order], outputs[:, order:])

    @cached_property
    def _schur(self) -> tuple[Array, Array, Array]:
        if not self.monodromy.size:
            return self.monodromy, self.monodromy, np.ones((0, 1))
        balanced, scales = balance_matrix(self.monodromy)
        T, Q = la.schur(balanced, output="complex")
        return T, Q, scales[:, None]
