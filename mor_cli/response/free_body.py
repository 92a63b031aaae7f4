"""A free body whose rigid-body modes have no stiffness at all.

The last digits of a printed K act on those modes as a weak spring of either sign, so that a steady push would make the
body swing or run away. Here that spring is taken out, and all else stays as it is.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg as la
from scipy import sparse

from mor_cli.linalg.arrays import EPS, Array, Matrix, best_storage
from mor_cli.linalg.extended import DoubleDouble, wide_product
from mor_cli.linalg.free_modes import SoftModes, drag_on, printed_digits, soft_modes, unsigned_energies
from mor_cli.models.base import labelled_like, with_labels
from mor_cli.models.mechanical import Mechanical, Structure, mechanical_form
from mor_cli.models.systems import StateSpace
from mor_cli.response.parts import KeptPart, Parts
from mor_cli.response.splitting.conditioning import WideSystem
from mor_cli.response.splitting.kept import kept_part
from mor_cli.runtime.errors import ReductionError

# No K in doubles holds its rigid-body modes more closely than this share of its entries.
_DOUBLE_ROUNDING = EPS
FREED = "the structure is free: the stiffness that the rounding of K gives its rigid-body modes was taken out"


def soft_modes_of(structure: Mechanical) -> SoftModes | None:
    """The soft modes, if the structure has normal modes and some of them are free."""
    if not (structure.has_normal_modes and structure.M.diagonal().any()) or np.iscomplexobj(structure.M):
        return None
    with suppress(ReductionError, np.linalg.LinAlgError):  # M is indefinite, or a motion has neither mass nor stiffness
        if (modes := soft_modes(structure.M, structure.stiffness)).is_free.any():
            return modes
    return None


def _supports(M: Matrix, shapes: Array) -> Array:
    """The degrees of freedom that hold these rigid-body modes best, one for each, by a pivoted QR."""
    pivots = la.qr(shapes.T * np.sqrt(np.abs(M.diagonal())), mode="r", pivoting=True)[1]
    return np.asarray(pivots[: shapes.shape[1]])


def with_few_digits_mended(model: Structure) -> Structure:
    """The model, freed if its K was printed. A split could take the spring of its rounding for a real one."""
    modes = soft_modes_of(model.mechanical) if printed_digits(model.mechanical.stiffness) else None
    return _freed(model, modes.free) if modes else model


def split_free(model: Structure, split: Callable[[StateSpace], Parts]) -> Parts:
    """The parts that `split` gives, with exact rigid-body modes.

    If K does not show its digits, only the kept poles reveal a free body, which is then freed and split again.
    """
    mended = with_few_digits_mended(model)
    parts = split(mended)
    if parts.kept_order and (modes := soft_modes_of(mended.mechanical)):
        if mended is model and (mended := _freed(model, modes.free)) is not model:
            parts = split(mended)
        parts = with_exact_rigid_modes(parts, modes)
    return parts if mended is model else replace(parts, notes=(*parts.notes, FREED))


def _freed(model: Structure, modes: SoftModes) -> Structure:
    """The structure in its own coordinates, with K·Φ = 0 to the rounding of doubles.

    K becomes Pᵀ K P, where P = I − Φ Yᵀ takes out the rigid-body motion that the supports have. Only their rows and
    columns change. A damping that does not act on the modes is treated alike.
    """
    structure, shapes = model.mechanical, modes.shapes
    if np.all(np.abs(modes.squares) <= _DOUBLE_ROUNDING * unsigned_energies(structure.stiffness, shapes)):
        return model
    supports = _supports(structure.M, shapes)
    Y = sparse.eye_array(structure.size, format="csc")[:, supports] @ sparse.csc_array(
        np.linalg.inv(shapes[supports]).T
    )

    def projected(matrix: Matrix) -> Matrix:
        forces = wide_product(matrix, DoubleDouble.of(shapes), slices=1).high
        half = sparse.csc_array(forces - Y @ (shapes.T @ forces) / 2) @ Y.T
        return best_storage(sparse.csc_array(matrix) - (half + half.T))

    is_dragged = drag_on(modes, structure.damping, structure.stiffness).any()
    damping = structure.damping if is_dragged else projected(structure.damping)
    return with_labels(Structure(structure._replace(K=projected(structure.K), damping=damping)), **_labels(model))


def _labels(model: Structure) -> dict[str, object]:
    """All that a structure holds besides its matrices."""
    return {name: value for name, value in vars(model).items() if name not in ("mechanical", *"ABCDE")}


def in_floating_frame(model: StateSpace) -> StateSpace:
    """A free body in the coordinates q = Φ a + (f, 0), whose K is diag(K_ff, 0). Any other model as it is.

    Φ holds the rigid-body modes. The deflection f is zero at as many degrees of freedom, which would just hold the
    body. The matrices stay sparse, with a full row and column for each mode.
    """
    structure = mechanical_form(model)
    if not (structure and (soft := soft_modes_of(structure))):
        return model
    M, damping, K, B, Cp, Cv = structure[:6]
    modes = soft.free
    shapes = modes.shapes
    rest = np.delete(np.arange(structure.size), _supports(M, shapes))

    def bordered(matrix: Matrix, right: Array, left: Array) -> Matrix:
        """`right` is matrix·Φ, and `left` is matrixᵀ·Φ."""
        inner = sparse.csr_array(matrix)[rest][:, rest]
        blocks = [[inner, sparse.csr_array(right[rest])], [left[rest].T, _without_rounding(shapes, right)]]
        return best_storage(sparse.block_array(blocks, format="csc"))

    floating = structure._replace(
        M=bordered(M, M @ shapes, M @ shapes),
        damping=bordered(damping, drag_on(modes, damping, K), drag_on(modes, damping.T, K)),
        K=bordered(K, 0 * shapes, 0 * shapes),
        B=np.vstack([B[rest], shapes.T @ B]),
        Cp=np.hstack([Cp[:, rest], Cp @ shapes]),
        Cv=np.hstack([Cv[:, rest], Cv @ shapes]),
    )
    return labelled_like(Structure(floating), model)


def _without_rounding(shapes: Array, forces: Array) -> Array:
    """Φᵀ·forces, whose rows are zero wherever its columns are."""
    is_loaded = np.asarray(forces.any(axis=0))
    return np.where(is_loaded[:, None], shapes.T @ forces, 0.0)


def with_exact_rigid_modes(parts: Parts, modes: SoftModes | None = None) -> Parts:
    """The parts of a structure, with a kept part that is a'' + Φᵀ·damping·Φ a' + Ω² a = Φᵀ B u and has Ω = 0 if free.

    Φ holds the free modes, and the mounts too if those are kept. Any other kept part stays as it is, such as one
    whose modes each have a stable pole through damping: moving only the other pole would change the body's mass.
    """
    if not (parts.kept_order and isinstance(parts.model, Structure) and parts.model.is_real):
        return parts
    structure = parts.model.mechanical
    if not (modes := modes or soft_modes_of(structure)):
        return parts
    kept = parts.kept_part
    if kept.system.order != 2 * len(modes.squares):
        modes = modes.free
    count = len(modes.squares)
    if kept.system.order != 2 * count:
        return parts
    shapes = modes.shapes
    drag = structure.damping @ shapes
    drag[:, modes.is_free] = drag_on(modes.free, structure.damping, structure.K)
    squares = np.where(modes.is_free, 0.0, modes.squares)
    losses = _without_rounding(shapes, drag) + np.diag(2 * structure.modal_damping * np.sqrt(squares))
    A = np.block([[np.zeros((count, count)), np.eye(count)], [-np.diag(squares), -losses]])
    B = np.vstack([np.zeros((count, parts.model.inputs)), shapes.T @ structure.B])
    C = np.hstack([structure.Cp @ shapes, structure.Cv @ shapes])
    # The states of the model are (q, q', λ), and a = Φᵀ M q.
    states = parts.embed(kept.left, kept.right)[1]
    size = len(states) - structure.size
    momenta = (structure.M @ shapes)[:size].T
    to_modes = np.vstack([momenta @ states[:size], momenta @ states[size : 2 * size]])
    return replace(parts, kept_part=_rebuilt(parts, A, B, C, to_modes))


def _rebuilt(parts: Parts, A: Array, B: Array, C: Array, to_states: Array) -> KeptPart:
    """The kept part with these matrices. `to_states` leads from the states of the old one to theirs."""
    T, Q = la.schur(A)
    new = kept_part(WideSystem(*map(DoubleDouble.of, (A, B, C))), T, Q, Q, parts.stable)
    left, right = parts.kept_part.left, parts.kept_part.right
    return replace(new, left=left @ to_states.T @ new.left, right=right @ np.linalg.solve(to_states, new.right))
