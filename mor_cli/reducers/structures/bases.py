"""Bases that reduce a structure without leaving its second-order form. The structure has M = I."""

from typing import NamedTuple

import numpy as np

from mor_cli.judge.base import Objective
from mor_cli.linalg.arrays import Array, adjoint, dense, is_symmetric, norm, orthonormal_span, row_norms
from mor_cli.linalg.factorization import LU
from mor_cli.linalg.scaling import balance_matrix
from mor_cli.models.mechanical import Mechanical
from mor_cli.models.realization import Realization
from mor_cli.reducers.lti.goal_gramians import weighted_factors
from mor_cli.response.peaks import WHOLE_AXIS, Band
from mor_cli.response.schur_model import in_schur_form
from mor_cli.tolerances import TINY, UNDAMPED

# A part of a mode below this fraction of it moves its pole by the square of that.
_NEGLIGIBLE_PART = 1e-5


class RankedBasis(NamedTuple):
    """Columns in their order of importance. The report gives the name as the result's variant."""

    name: str
    W: Array
    V: Array
    # Whether the columns span modes; and whether each is one, as with proportional damping.
    is_modal: bool = False
    is_undamped: bool = False

    def leading(self, count: int) -> "RankedBasis":
        """The first `count` columns of each side, made orthonormal."""
        right = np.linalg.qr(self.V[:, :count])[0]
        return self._replace(W=right if np.array_equal(self.W, self.V) else np.linalg.qr(self.W[:, :count])[0], V=right)


def balanced_bases(structure: Mechanical, objective: Objective | None, is_congruent: bool) -> list[RankedBasis]:
    """The second-order balancings of Reis and Stykel, and variants of them. O(n³).

    The Gramian factors of the first-order form have rows for the positions and rows for the velocities: Z = [Zp; Zv]
    and L = [Lp; Lv]. Each of the four pairs gives the SVD Lᴴ Z = U Σ Vᴴ, and from that the bases L U and Z V.

    If `is_congruent`, the structure came from the model by one basis on both sides. It then gets only pairs with W = V,
    which keep M definite, K symmetric and gyroscopic terms skew; its modes are offered too.
    """
    A, B, C, D, _ = structure.first_order()
    form, embed = in_schur_form(Realization(dense(A), B, C, D), False)
    factors = {"": (form.reach_factor, form.observe_factor)}
    if objective and objective.weightings:
        factors["weighted "] = weighted_factors(form, objective.weightings)
    found = []
    for prefix, (reach, observe) in factors.items():
        observe, reach = embed(observe, reach)
        (Zp, Zv), (Lp, Lv) = np.vsplit(reach, 2), np.vsplit(observe, 2)
        pairs = {
            "position": (Lp, Zp),
            "velocity": (Lv, Zv),
            "position-velocity": (Lv, Zp),
            "velocity-position": (Lp, Zv),
        }
        bases = {}
        for name, (L, Z) in pairs.items():
            U, _, Vh = np.linalg.svd(adjoint(L) @ Z, full_matrices=False)
            bases[name] = L @ U, Z @ adjoint(Vh)
        for name, (W, V) in bases.items():
            found.append(RankedBasis(f"{prefix}{name}, one-sided", V, V))
            if is_congruent:
                averaged = _averaged(W, V)
                found += [
                    RankedBasis(f"{prefix}{name}, dual", W, W),
                    RankedBasis(f"{prefix}{name}, both sides averaged", averaged, averaged),
                ]
            else:
                # The equations of motion are the velocity rows, so the left basis always comes from Lv.
                left = W if name == "position-velocity" else bases["velocity"][0]
                found.append(RankedBasis(f"{prefix}{name}", left, V))
    band = objective.band if objective else WHOLE_AXIS
    return [*found, modal_basis(structure, band, True)] if is_congruent else found


def snapshot_bases(structure: Mechanical, band: Band, grid: Array, is_congruent: bool) -> list[RankedBasis]:
    """Bases that need no Gramians, from the modes and the deflections at the frequencies `grid`. O(n³) a frequency.

    The deflections are (K + iω·damping − ω² M)⁻¹ B and their duals, each scaled to unit norm. One basis has their left
    singular vectors. Another has the modes within the band first, and then the left singular vectors of what those
    leave over. The modal bases themselves are offered too.
    """
    M, damping, K = structure[:3]
    deflections = []
    for frequency in grid:
        factors = LU(K + 1j * frequency * damping - frequency**2 * M)
        for shapes in (
            factors.solve(structure.B),
            factors.solve(adjoint(structure.Cp + 1j * frequency * structure.Cv), True),
        ):
            deflections.append(shapes / (norm(shapes) or 1.0))
    stacked = np.hstack(deflections)
    snapshots = np.hstack([stacked.real, stacked.imag])
    modal = modal_basis(structure, band, is_congruent)
    W, V = modal.W, modal.V
    inside = int(band.contains(np.sqrt(np.abs(np.linalg.eigvals(K)))).sum())
    inside = min(inside, V.shape[1], W.shape[1])
    sides = [V[:, :inside]] if is_congruent else [V[:, :inside], W[:, :inside]]
    leading = np.linalg.qr(np.dstack(sides).reshape(len(V), inside * len(sides)))[0]
    rest = np.linalg.svd(snapshots - leading @ (adjoint(leading) @ snapshots), full_matrices=False)[0]
    both = np.hstack([leading, rest])[:, : len(V)]
    principal = np.linalg.svd(snapshots, full_matrices=False)[0]
    found = [modal]
    if not modal.is_undamped:
        found.append(modal_basis(structure, band, is_congruent, real_parts_only=True))
    found.append(RankedBasis("modes, then deflections in the band", both, both))
    found.append(RankedBasis("deflections in the band", principal, principal))
    return found


def modal_basis(structure: Mechanical, band: Band, is_congruent: bool, real_parts_only: bool = False) -> RankedBasis:
    """The modes, ranked by the height of their peaks, and those within the band before all others.

    With symmetric stiffness and damping, these are the undamped modes. One with the frequency ω, the damping d and the
    ports b and c has a peak of ‖b‖·‖c‖/(ω·d). Otherwise the modes are complex, and each brings its real and its
    imaginary part, at O(n³). With light damping the second is small, so `real_parts_only` holds twice as many modes,
    though none exactly.
    """
    if is_symmetric(structure.stiffness) and is_symmetric(structure.damping):
        # It is in modal coordinates already. Another decomposition would lose the slow modes beside the fastest.
        V = np.eye(structure.size)
        speeds = np.sqrt(np.abs(structure.stiffness.diagonal()))
        outputs = np.hypot(row_norms(structure.Cp.T), speeds * row_norms(structure.Cv.T))
        widths = np.abs(structure.damping.diagonal()) + np.abs(structure.K.diagonal().imag) / speeds
        heights = row_norms(structure.B) * outputs / (speeds * np.clip(widths, UNDAMPED * speeds, speeds))
        ranking = np.lexsort((-heights, ~band.contains(speeds)))
        return RankedBasis("undamped modes", V[:, ranking], V[:, ranking], is_modal=True, is_undamped=True)
    poles, right, left, heights = complex_modes(structure)
    ranking = np.lexsort((-heights, ~band.contains(np.abs(poles))))
    V = _real_span(right[:, ranking], real_parts_only)
    W = V if is_congruent else _real_span(left[:, ranking], real_parts_only)
    return RankedBasis("real parts of the modes" if real_parts_only else "complex modes", W, V, is_modal=True)


def complex_modes(structure: Mechanical) -> tuple[Array, Array, Array, Array]:
    """One pole of each pair, its right and left shapes, and the height ‖residue‖/|Re λ| of its peak. O(n³)."""
    if not structure.size:
        return np.zeros(0, complex), structure.K, structure.K, np.zeros(0)
    A, B, C, _, _ = structure.first_order()
    balanced, scales = balance_matrix(dense(A))
    poles, right = np.linalg.eig(balanced)
    right, left = scales[:, None] * right, adjoint(np.linalg.pinv(right)) / scales[:, None]
    widths = np.maximum(np.abs(poles.real), UNDAMPED * np.abs(poles) + TINY)
    heights = row_norms((C @ right).T) * row_norms(adjoint(left) @ B) / widths
    chosen = poles.imag >= 0
    return poles[chosen], right[: structure.size, chosen], left[structure.size :, chosen], heights[chosen]


def _real_span(shapes: Array, real_parts_only: bool) -> Array:
    """Orthonormal real columns whose leading ones span the leading complex shapes.

    Each shape x is first turned by the phase that makes xᵀ x real and positive, which makes its real part as large as
    it can be.
    """
    shapes = shapes * np.exp(-0.5j * np.angle((shapes * shapes).sum(axis=0))) / np.maximum(row_norms(shapes.T), TINY)
    parts = shapes.real if real_parts_only else np.dstack([shapes.real, shapes.imag]).reshape(len(shapes), -1)
    return orthonormal_span(parts, _NEGLIGIBLE_PART)


def modes_needed(basis: Array, shapes: Array) -> int:
    """How many leading columns of an orthonormal basis hold these shapes."""
    parts = np.abs(adjoint(basis) @ shapes) / np.maximum(row_norms(shapes.T), TINY)
    return int(np.flatnonzero(parts.max(axis=1, initial=0.0) > 2 * _NEGLIGIBLE_PART).max(initial=-1)) + 1


def _averaged(W: Array, V: Array) -> Array:
    """The bisector of each pair of columns."""
    W, V = (basis / np.maximum(row_norms(basis.T), TINY) for basis in (W, V))
    return W + V
