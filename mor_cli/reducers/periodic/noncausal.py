"""The noncausal part N[k] x[k+1] = x[k] + B[k] u[k], y[k] = C[k] x[k], which looks ahead in its input."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint
from mor_cli.linalg.lyapunov import compress
from mor_cli.linalg.square_root import SquareRoot
from mor_cli.linalg.staircase import separate_infinite
from mor_cli.response.splitting.causal_split import look_ahead_gains

# In a balanced realization ‖N[k]‖ ≤ 1, so entries this small are rounding.
_BALANCED_NOISE = 1e-11
# Entries far below that are set to zero before the staircase, so that it finds the rows of zeros without an SVD.
_NEGLIGIBLE_ENTRY = _BALANCED_NOISE / 100


@dataclass(frozen=True)
class Noncausal:
    """Any `index` consecutive N[k] multiply to zero. Hankel singular values below `noise[k]` count as zero."""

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
        """The SVD of the noncausal Gramians' factors at each step. O(K·n³) for each unit of the index.

        The factors are [B[k], N[k] B[k+1], …] and [C[k]ᴴ, N[k−1]ᴴ C[k−1]ᴴ, …]. They end after `index` terms, so no
        equation is solved.
        """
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
        """The balanced realization with every nonzero value. O(K·n³) for each unit of the index.

        It is brought to staircase form, whose exact zeros keep it nilpotent when it is stored. If rounding has left it
        too far from nilpotent for that, it stays as it is.
        """
        bases = [root.bases(int(np.count_nonzero(values))) for root, values in zip(self.square_roots, self.values)]
        balanced = self._project([left for left, _ in bases], [right for _, right in bases])
        N = [np.where(np.abs(matrix) > _NEGLIGIBLE_ENTRY, matrix, 0) for matrix in balanced.N]
        staircase = separate_infinite(N, [np.eye(order) for order in balanced.orders], _BALANCED_NOISE).infinite
        if [len(matrix) for matrix in staircase.E] != balanced.orders:
            return balanced
        cleaned = balanced._project(staircase.left, staircase.right)
        return Noncausal(staircase.E, cleaned.B, cleaned.C, self.index, self.noise)

    def markov(self, lead: int) -> list[Array]:
        """By step, the gain from u[k + lead] to y[k]."""
        return look_ahead_gains(self.N, self.B, self.C, lead)

    def _project(self, left: list[Array], right: list[Array]) -> "Noncausal":
        period = len(self.N)
        N = [adjoint(left[k]) @ self.N[k] @ right[(k + 1) % period] for k in range(period)]
        B, C = [adjoint(W) @ B for W, B in zip(left, self.B)], [C @ V for C, V in zip(self.C, right)]
        return Noncausal(N, B, C, self.index, self.noise)
