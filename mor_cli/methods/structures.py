"""Bases that reduce a structure without leaving its second-order form. The structure has M = I."""

from typing import NamedTuple

import numpy as np

from mor_cli.analysis.peaks import WHOLE_AXIS, Band
from mor_cli.balancing.weighted import weighted_factors
from mor_cli.judge.objectives import Objective
from mor_cli.linalg.arrays import Array, adjoint, dense, is_symmetric, norm, orthonormal_span, row_norms
from mor_cli.linalg.factorization import LU
from mor_cli.linalg.scaling import balance_matrix
from mor_cli.models.mechanical import Mechanical
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import in_schur_form
from mor_cli.tolerances import UNDAMPED

# A part of a mode below this share of it moves its pole by the square of that.
_NEGLIGIBLE_PART = 1e-5


class Basis(NamedTuple):
    """Columns in their order of importance. The report gives the name as the result's variant."""

    name: str
    W: Array
    V: Array
    # Whether the columns span modes; and whether each is one, as with proportional damping.
    is_modal: bool = False
    is_undamped: bool = False

    def leading(self, count: int) -> "Basis":
        right = np.linalg.qr(self.V[:, :count])[0]
        return self._replace(W=right if np.array_equal(self.W, self.V) else np.linalg.qr(self.W[:, :count])[0], V=right)


def balanced_bases(structure: Mechanical, objective: Objective | None, is_congruent: bool) -> list[Basis]:
    """The second-order balancings of Reis and Stykel, from the position and velocity blocks of the Gramians. O(n³).

    A structure whose mass `is_congruent` to the model's gets only pairs with W = V, which keep M definite, K symmetric
    and gyroscopic terms skew.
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
            found.append(Basis(f"{prefix}{name}, one-sided", V, V))
            if is_congruent:
                averaged = _averaged(W, V)
                found += [
                    Basis(f"{prefix}{name}, dual", W, W),
                    Basis(f"{prefix}{name}, both sides averaged", averaged, averaged),
                ]
            else:
                found.append(Basis(f"{prefix}{name}", W if name == "position-velocity" else bases["velocity"][0], V))
    band = objective.band if objective else WHOLE_AXIS
    return [*found, modal_basis(structure, band, True)] if is_congruent else found


def snapshot_bases(structure: Mechanical, band: Band, grid: Array, is_congruent: bool) -> list[Basis]:
    """Bases that need no Gramians: the principal directions of the deflections at these frequencies. O(n³) for each.

    One takes the modes in the band first, and the directions that they leave over after them.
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
    snapshots = np.hstack([np.hstack(deflections).real, np.hstack(deflections).imag])
    modal = modal_basis(structure, band, is_congruent)
    W, V = modal.W, modal.V
    inside = int(band.contains(np.sqrt(np.abs(np.linalg.eigvals(K)))).sum())
    inside = min(inside, V.shape[1], W.shape[1])
    sides = [V[:, :inside]] if is_congruent else [V[:, :inside], W[:, :inside]]
    leading = np.linalg.qr(np.dstack(sides).reshape(len(V), inside * len(sides)))[0]
    rest = np.linalg.svd(snapshots - leading @ (adjoint(leading) @ snapshots), full_matrices=False)[0]
    both = np.hstack([leading, rest])[:, : len(V)]
    principal = np.linalg.svd(snapshots, full_matrices=False)[0]
    return [
        modal,
        *([] if modal.is_undamped else [modal_basis(structure, band, is_congruent, real_parts_only=True)]),
        Basis("modes, then deflections in the band", both, both),
        Basis("deflections in the band", principal, principal),
    ]


def modal_basis(structure: Mechanical, band: Band, is_congruent: bool, real_parts_only: bool = False) -> Basis:
    """Modes ranked by the height of their peaks, those within the band first.

    Where a real basis has no true modes, each complex one brings its real and its imaginary part. With light damping
    the second is small, and `real_parts_only` holds twice as many modes, though none exactly.
    """
    if is_symmetric(structure.stiffness) and is_symmetric(structure.damping):
        # It is in modal coordinates already. Another decomposition would lose the slow modes beside the fastest.
        modal, V = structure, np.eye(structure.size)
        speeds = np.sqrt(np.abs(structure.stiffness.diagonal()))
        outputs = np.hypot(row_norms(modal.Cp.T), speeds * row_norms(modal.Cv.T))
        widths = np.abs(modal.damping.diagonal()) + np.abs(modal.K.diagonal().imag) / speeds
        heights = row_norms(modal.B) * outputs / (speeds * np.clip(widths, UNDAMPED * speeds, speeds))
        ranking = np.lexsort((-heights, ~band.contains(speeds)))
        return Basis("undamped modes", V[:, ranking], V[:, ranking], is_modal=True, is_undamped=True)
    poles, right, left, heights = complex_modes(structure)
    ranking = np.lexsort((-heights, ~band.contains(np.abs(poles))))
    V = _real_span(right[:, ranking], real_parts_only)
    W = V if is_congruent else _real_span(left[:, ranking], real_parts_only)
    return Basis("real parts of the modes" if real_parts_only else "complex modes", W, V, is_modal=True)


def complex_modes(structure: Mechanical) -> tuple[Array, Array, Array, Array]:
    """One pole of each pair, its right and left shapes, and the height ‖residue‖/|Re λ| of its peak. O(n³)."""
    if not structure.size:
        return np.zeros(0, complex), structure.K, structure.K, np.zeros(0)
    A, B, C, _, _ = structure.first_order()
    balanced, scales = balance_matrix(dense(A))
    poles, right = np.linalg.eig(balanced)
    right, left = scales[:, None] * right, adjoint(np.linalg.pinv(right)) / scales[:, None]
    widths = np.maximum(np.abs(poles.real), UNDAMPED * np.abs(poles) + 1e-300)
    heights, chosen = row_norms((C @ right).T) * row_norms(adjoint(left) @ B) / widths, poles.imag >= 0
    return poles[chosen], right[: structure.size, chosen], left[structure.size :, chosen], heights[chosen]


def _real_span(shapes: Array, real_parts_only: bool) -> Array:
    """Orthonormal real columns whose leading ones span the leading shapes."""
    shapes = shapes * np.exp(-0.5j * np.angle((shapes * shapes).sum(axis=0))) / np.maximum(row_norms(shapes.T), 1e-300)
    parts = shapes.real if real_parts_only else np.dstack([shapes.real, shapes.imag]).reshape(len(shapes), -1)
    return orthonormal_span(parts, _NEGLIGIBLE_PART)


def modes_needed(basis: Array, shapes: Array) -> int:
    """How many leading columns of an orthonormal basis hold these shapes."""
    parts = np.abs(adjoint(basis) @ shapes) / np.maximum(row_norms(shapes.T), 1e-300)
    return int(np.flatnonzero(parts.max(axis=1, initial=0.0) > 2 * _NEGLIGIBLE_PART).max(initial=-1)) + 1


def _averaged(W: Array, V: Array) -> Array:
    """The bisector of each pair of columns."""
    W, V = (basis / np.maximum(row_norms(basis.T), 1e-300) for basis in (W, V))
    return W + V
