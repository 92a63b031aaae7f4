"""The noncausal part N[k] x[k+1] = x[k] + B[k] u[k], y[k] = C[k] x[k], which looks ahead in its input."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint
from mor_cli.linalg.dense.lyapunov import compress
from mor_cli.linalg.dense.square_root import SquareRoot
from mor_cli.linalg.dense.staircase import separate_infinite

# In a balanced realization ‖N[k]‖ ≤ 1, so entries this small are rounding.
_BALANCED_NOISE = 1e-11


@dataclass(frozen=True)
class Noncausal:
    """Any `index` consecutive N[k] multiply to zero. Values below `noise[k]` count as zero."""

    N: list[Array]
    B: list[Array]
    C: list[Array]
    index: int
    noise: list[float]

    @classmethod
    def from_feedthrough(cls, gains: list[Array]) -> "Noncausal":
        """The index-1 part y[k] = gains[k]·u[k]."""
        factors = [np.linalg.svd(gain, full_matrices=False) for gain in gains]
        return cls(
            N=[np.zeros((len(values),) * 2) for _, values, _ in factors],
            B=[np.sqrt(values)[:, None] * right for _, values, right in factors],
            C=[-left * np.sqrt(values) for left, values, _ in factors],
            index=1,
            noise=[0.0] * len(gains),
        )

    @property
    def orders(self) -> list[int]:
        return [len(matrix) for matrix in self.B]

    @cached_property
    def square_roots(self) -> list[SquareRoot]:
        """From the factors [B[k], N[k] B[k+1], …] and [C[k]ᴴ, N[k−1]ᴴ C[k−1]ᴴ, …]: finite sums, so exact."""
        period = len(self.N)
        reach, observe = self.B, [adjoint(matrix) for matrix in self.C]
        for _ in range(self.index - 1):
            reach = [compress(np.hstack([self.B[k], self.N[k] @ reach[(k + 1) % period]])) for k in range(period)]
            observe = [
                compress(np.hstack([adjoint(self.C[k]), adjoint(self.N[k - 1]) @ observe[k - 1]]))
                for k in range(period)
            ]
        return [SquareRoot(*factors) for factors in zip(reach, observe)]

    @cached_property
    def values(self) -> list[Array]:
        """The noncausal Hankel singular values by step."""
        roots = zip(self.square_roots, self.noise)
        return [np.where(root.values > max(root.zero, noise), root.values, 0.0) for root, noise in roots]

    @cached_property
    def minimal(self) -> "Noncausal":
        """The balanced realization with every nonzero value, in a staircase form that stays nilpotent when stored."""
        bases = [root.bases(int(np.count_nonzero(values))) for root, values in zip(self.square_roots, self.values)]
        balanced = self._project([left for left, _ in bases], [right for _, right in bases])
        N = [np.where(np.abs(matrix) > _BALANCED_NOISE / 100, matrix, 0) for matrix in balanced.N]
        staircase = separate_infinite(N, [np.eye(order) for order in balanced.orders], _BALANCED_NOISE).infinite
        if [len(matrix) for matrix in staircase.E] != balanced.orders:
            return balanced
        cleaned = balanced._project(staircase.left, staircase.right)
        return Noncausal(staircase.E, cleaned.B, cleaned.C, self.index, self.noise)

    def markov(self, lead: int) -> list[Array]:
        """By step, the gain from u[k + lead] to y[k]."""
        period, states = len(self.N), self.B
        for _ in range(lead):
            states = [self.N[k] @ states[(k + 1) % period] for k in range(period)]
        return [-output @ state for output, state in zip(self.C, states)]

    def _project(self, left: list[Array], right: list[Array]) -> "Noncausal":
        period = len(self.N)
        N = [adjoint(left[k]) @ self.N[k] @ right[(k + 1) % period] for k in range(period)]
        B, C = [adjoint(W) @ B for W, B in zip(left, self.B)], [C @ V for C, V in zip(self.C, right)]
        return Noncausal(N, B, C, self.index, self.noise)
