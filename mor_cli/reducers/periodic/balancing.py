"""The balancing of a periodic model: one square-root step for each time step."""

from functools import cached_property

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, adjoint, block_diagonal, row_norms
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

    def with_steady_states(self, truncated: Steps, cut: Truncation) -> Steps:
        """Singular perturbation: the dropped states take their periodic steady state for the present input.

        For the steady states X_k of unit inputs, and Z_k = W_kᴴ X_k of those that are kept, B_k becomes
        Z_{k+1} − Â_k Z_k and D_k gains C_k X_k − Ĉ_k Z_k. The multipliers stay those of the truncation. O(K·n²) for
        each input.
        """
        steady = self._steady_states
        kept = [adjoint(W) @ X for (W, _), X in zip(self._bases(cut), steady)]
        return Steps(
            step._replace(B=following - step.A @ Z, D=step.D + full.C @ X - step.C @ Z)
            for step, full, X, Z, following in zip(truncated, self.parts.stable, steady, kept, kept[1:] + kept[:1])
        )

    @cached_property
    def _steady_states(self) -> list[Array]:
        steps = self.parts.stable
        forced = np.zeros((steps[0].order, steps[0].B.shape[1]))
        for step in steps:
            forced = step.A @ forced + step.B
        states = [np.linalg.solve(np.eye(len(forced)) - steps.monodromy, forced)]
        for step in steps[:-1]:
            states.append(step.A @ states[-1] + step.B)
        return states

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
