"""Norms and residuals of the four periodic Gramians, in the model's own coordinates."""

from collections.abc import Sequence

import numpy as np

from mor_cli.linalg.arrays import Array, Matrix, adjoint, norm
from mor_cli.linalg.staircase import DeflatingPart
from mor_cli.reducers.periodic.noncausal import Noncausal
from mor_cli.reducers.periodic.parts import GramianFigures, StepFigures
from mor_cli.reducers.periodic.steps import Steps

# X, Y and F of the equation X Xᴴ − Y Yᴴ = F Fᴴ.
Equation = tuple[Array, Array, Array]


def _figures(factors: Sequence[Array], equations: Sequence[Equation]) -> StepFigures:
    return StepFigures([gramian_norm(factor) for factor in factors], [relative_residual(*terms) for terms in equations])


def dense_figures(
    E: Sequence[Matrix],
    A: Sequence[Matrix],
    stable: Steps,
    bases: tuple[list[Array], list[Array]],
    noncausal: Noncausal,
    infinite: DeflatingPart,
) -> GramianFigures:
    """The norm of each Gramian and the relative residual of its equation, at every step. O(K·n³).

    The factors Z and L of the parts are taken to the model's coordinates, so that the equations hold the original E and
    A, and the separation is tested too. The causal Gramians P = Z Zᴴ and Q = L Lᴴ solve

        E[k] P[k+1] E[k]ᴴ − A[k] P[k] A[k]ᴴ = B̃[k] B̃[k]ᴴ,   E[k−1]ᴴ Q[k] E[k−1] − A[k]ᴴ Q[k+1] A[k] = C̃[k]ᴴ C̃[k],

    where B̃ and C̃ are B and C projected onto the stable part. The noncausal Gramians solve the same equations with the
    opposite sign on the left, and with B and C projected onto the infinite part.
    """
    steps = range(len(A))
    ahead = [(k + 1) % len(A) for k in steps]
    left, right = ([basis[:, :order] for basis, order in zip(side, stable.orders)] for side in bases)
    Z = [right[k] @ stable.square_roots[k].reach for k in steps]
    L = [left[k] @ stable.square_roots[k].observe for k in steps]
    found = {
        "causal_reachability": _figures(
            Z, [(E[k] @ Z[ahead[k]], A[k] @ Z[k], E[k] @ (right[ahead[k]] @ stable[k].B)) for k in steps]
        ),
        "causal_observability": _figures(
            L,
            [
                (
                    adjoint(E[k - 1]) @ L[k],
                    adjoint(A[k]) @ L[ahead[k]],
                    adjoint(E[k - 1]) @ (left[k] @ adjoint(stable[k].C)),
                )
                for k in steps
            ],
        ),
    }
    left, right = infinite.left, infinite.right
    Z = [right[k] @ noncausal.square_roots[k].reach for k in steps]
    L = [left[k - 1] @ noncausal.square_roots[k - 1].observe for k in steps]
    found["noncausal_reachability"] = _figures(
        Z, [(A[k] @ Z[k], E[k] @ Z[ahead[k]], A[k] @ (right[k] @ noncausal.B[k])) for k in steps]
    )
    found["noncausal_observability"] = _figures(
        L,
        [
            (adjoint(A[k]) @ L[ahead[k]], adjoint(E[k - 1]) @ L[k], adjoint(A[k]) @ (left[k] @ adjoint(noncausal.C[k])))
            for k in steps
        ],
    )
    return found


def gramian_norm(factor: Array) -> float:
    """‖Z Zᴴ‖₂ for the factor Z, as the largest eigenvalue of Zᴴ Z. O(n·k²) for k columns."""
    if not (scale := norm(factor)):
        return 0.0
    unit = factor / scale
    return scale * scale * float(np.linalg.eigvalsh(adjoint(unit) @ unit)[-1])


def relative_residual(X: Array, Y: Array, F: Array) -> float:
    """‖X Xᴴ − Y Yᴴ − F Fᴴ‖_F, divided by the larger of ‖X Xᴴ‖_F and ‖Y Yᴴ + F Fᴴ‖_F.

    Tall factors are first replaced by R from [X Y F] = Q R, which keeps these norms. O(n·k²) for k columns.
    """
    if not X.size or not (scale := max(norm(X), norm(Y), norm(F))):
        return 0.0
    terms = np.hstack([X, Y, F]) / scale
    if terms.shape[0] > 2 * terms.shape[1]:
        terms = np.linalg.qr(terms, mode="r")
    left, right = (side @ adjoint(side) for side in np.hsplit(terms, [X.shape[1]]))
    return norm(left - right) / max(norm(left), norm(right))
