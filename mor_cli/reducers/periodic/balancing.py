"""The balancing of a periodic model: one square-root step for each time step."""

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, block_diagonal, row_norms
from mor_cli.reducers.hankel_values import HankelValues, Truncation
from mor_cli.reducers.periodic.parts import PeriodicParts
from mor_cli.reducers.periodic.steps import Steps

# So many roundings of each entry of A[k] are allowed for.
_ROUNDINGS = 100


class PeriodicBalancing:
    """The states of each step of the stable part, ranked by that step's Hankel singular values.

    With `factors` for the outputs and for the inputs, the values are those of the model with such scaled signals.
    """

    def __init__(self, parts: PeriodicParts, factors: tuple[Array, Array] | None = None) -> None:
        self.parts = parts
        ranked = parts.stable.scaled(*factors) if factors else parts.stable
        self._roots = ranked.square_roots
        self.values = HankelValues(self._roots, _rounding_error(ranked) + parts.discrepancy)

    def truncated(self, cut: Truncation) -> Steps:
        """The stable part with the leading cut[k] balanced states at step k. O(K·n²·r)."""
        return self.parts.stable.project(*zip(*self._bases(cut)))

    def projection(self, cut: Truncation) -> list[tuple[Array, Array]]:
        """By step, W and V with W[k+1]ᴴ E[k] V[k+1] = I, for the truncated causal states and the kept ones."""
        identity = np.eye(self.parts.kept[0].order)
        return [
            (left @ block_diagonal(W, identity), right @ block_diagonal(V, identity))
            for left, right, (W, V) in zip(self.parts.left, self.parts.right, self._bases(cut))
        ]

    def _bases(self, cut: Truncation) -> list[tuple[Array, Array]]:
        return [root.bases(order) for root, order in zip(self._roots, cut)]


def _rounding_error(steps: Steps) -> float:
    """An estimate of how far rounding the entries of the A[k] can move the response. O(K·n²).

    The effect in one step is ε·√diag(Q[k+1])ᵀ·|A[k]|·√diag(P[k]) for the Gramians P and Q. It lasts for about 1/(1 − ρ)
    steps, where ρ is the K-th root of the largest multiplier.
    """
    roots = steps.square_roots
    effect = max(
        float(row_norms(roots[(k + 1) % len(steps)].observe) @ np.abs(step.A) @ row_norms(roots[k].reach))
        for k, step in enumerate(steps)
    )
    decay = float(np.abs(steps.multipliers).max(initial=0.0)) ** (1 / len(steps))
    return _ROUNDINGS * EPS * effect / (1 - decay)
