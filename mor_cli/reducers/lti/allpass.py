"""Glover's all-pass construction, on which both Hankel methods stand. Continuous time."""

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint
from mor_cli.models.realization import Realization
from mor_cli.reducers.hankel_values import are_tied

# A singular value of C₂ B₂ below this fraction of the largest is zero.
_RANK_TOLERANCE = 1e-10


def tied_with(sigma: Array, index: int, zero: float) -> Array:
    """A mask of the values that equal sigma[index] to rounding."""
    groups = np.cumsum(np.append(False, ~are_tied(sigma[:-1], sigma[1:], zero)))
    return groups == groups[index]


def contraction(system: Realization, removed: Array, completion: float) -> Array:
    """U with ‖U‖ ≤ 1 and B₂ = −C₂ᴴ U, where B₂ and C₂ belong to the `removed` states of a balanced model.

    Balancing gives B₂ B₂ᴴ = C₂ᴴ C₂, so U is the polar factor of −C₂ B₂, from its SVD. The equation fixes U on the range
    of C₂ only. Elsewhere U is `completion` times an isometry.
    """
    left, values, right = np.linalg.svd(-system.C[:, removed] @ system.B[removed], full_matrices=False)
    return (left * np.where(values > _RANK_TOLERANCE * values[0], 1.0, completion)) @ right


def remove_value(
    system: Realization, sigma: Array, removed: Array, U: Array, with_dynamics: bool = True
) -> Realization:
    """Ĝ without the `removed` states of a balanced model, such that ‖G − Ĝ‖∞ ≤ γ, their common value.

    With Σ the other values and Γ = Σ² − γ²:  Â = Γ⁻¹(γ² A₁₁ᴴ + Σ A₁₁ Σ − γ C₁ᴴ U B₁ᴴ),
    B̂ = Γ⁻¹(Σ B₁ + γ C₁ᴴ U),  Ĉ = C₁ Σ + γ U B₁ᴴ,  D̂ = D − γ U.
    Ĝ has a stable pole for each value above γ and an antistable one for each below. Its states are scaled by
    |Γ|^½, so that for unitary U and the smallest γ it is balanced again. O(n²·m), or O(n·m²) without Â.
    """
    level = sigma[removed].mean()  # γ
    others = ~removed
    ratios = sigma[others] / level
    B, C = system.B[others], system.C[:, others]
    roots = np.sqrt(np.abs((ratios - 1) * (ratios + 1)))
    rows = (np.sign(ratios - 1) / roots)[:, None]
    A = system.A
    if with_dynamics:
        A = A[np.ix_(others, others)]
        A = rows * (adjoint(A) + ratios[:, None] * A * ratios - adjoint(C) @ U @ adjoint(B) / level) / roots
    return Realization(
        A, rows * (ratios[:, None] * B + adjoint(C) @ U), (C * ratios + U @ adjoint(B)) / roots, system.D - level * U
    )


def peel(system: Realization, sigma: Array, order: int, zero: float) -> tuple[Realization, float]:
    """Remove the smallest distinct value of a balanced system again and again, until at most `order` states are left.

    `sigma` are its Hankel singular values, descending, and `zero` is their rounding. Values that are equal to rounding
    go together, so an order that would part them gives fewer states. Each step adds its value to the H∞ error, and that
    sum is returned with the model. Zero inputs or outputs are added meanwhile, so that U can be unitary. A step costs
    O(n²·m). B̂, Ĉ and D̂ do not depend on A, so on the way to a constant A is not updated, and is dropped at the end.
    """
    A, B, C, D = system
    outputs, inputs = D.shape
    size = max(outputs, inputs)
    wide, tall = (0, size - inputs), (0, size - outputs)
    system = Realization(A, np.pad(B, ((0, 0), wide)), np.pad(C, (tall, (0, 0))), np.pad(D, (tall, wide)))
    total = 0.0
    while len(sigma) > order:
        removed = tied_with(sigma, -1, zero)
        system = remove_value(system, sigma, removed, contraction(system, removed, 1.0), with_dynamics=order > 0)
        total += float(sigma[removed].max())
        sigma = sigma[~removed]
    A, B, C, D = system
    return Realization(A[:order, :order], B[:, :inputs], C[:outputs], D[:outputs, :inputs]), total
