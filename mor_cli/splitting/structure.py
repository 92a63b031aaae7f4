"""A structure in its normal coordinates: the rigid-body modes, which are kept, and the flexible rest with M = I."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from mor_cli.errors import ReductionError
from mor_cli.linalg.arrays import Array, adjoint, dense, is_symmetric
from mor_cli.linalg.extended import Wide, wide_product
from mor_cli.linalg.factorization import well_conditioned_lu
from mor_cli.models.mechanical import Mechanical, mechanical_form
from mor_cli.poles.verdict import rounding_level, stiffness_rounding
from mor_cli.splitting.parts import Parts

_WORST_MASS = 1e13


@dataclass(frozen=True)
class SplitStructure:
    """`whole` has the rigid-body modes last. `left` and `right` lead to the model's degrees of freedom."""

    whole: Mechanical
    rigid_modes: int
    left: Array
    right: Array

    @property
    def flexible(self) -> Mechanical:
        unit = np.eye(self.whole.size, self.whole.size - self.rigid_modes)
        return self.whole.project(unit, unit)


def split_structure(parts: Parts) -> SplitStructure:
    projected = parts.surrogate and parts.surrogate.structure
    structure, shapes = projected() if projected else (mechanical_form(parts.model), None)
    if structure is None:
        raise ReductionError("--second-order needs a continuous model given as M, damping and K; drop that option")
    if parts.surrogate and not projected:
        raise ReductionError("this structure could not be projected in second-order form; use --solver dense")
    M, damping, K = (dense(matrix) for matrix in structure[:3])
    if (mass := well_conditioned_lu(M, _WORST_MASS)) is None:
        raise ReductionError(
            "--second-order needs a mass on every degree of freedom, or --solver sparse, which condenses the others"
        )
    is_definite = all(map(is_symmetric, (M, damping, K))) and np.all(M.diagonal().real > 0)
    if is_definite:
        squares, right = la.eigh(K, M)
        left = right = right[:, np.argsort(-np.abs(squares))]
        rigid_modes = _rigid_modes(parts, K, right)
    else:
        left, right, rigid_modes = mass.solve(np.eye(len(M)), adjoint=True), np.eye(len(M)), 0
    if parts.kept.order > 2 * rigid_modes:
        raise ReductionError(
            "--second-order keeps only rigid-body modes exactly, and this model has other unstable or undamped ones; "
            "add damping with --rayleigh or --modal-damping, or drop --second-order"
        )
    # In doubles, the stiffness of a rigid-body mode would be only the rounding of the product.
    terms = [adjoint(left) @ wide_product(matrix, Wide.of(right), 2).high for matrix in (damping, K)]
    terms = [(term + adjoint(term)) / 2 if is_definite else term for term in terms]
    whole = structure.project(left, right)._replace(M=np.eye(len(M)), damping=terms[0], K=terms[1])
    left, right = (left, right) if shapes is None else (shapes @ left, shapes @ right)
    return SplitStructure(whole, rigid_modes, left, right)


def _rigid_modes(parts: Parts, K: Array, shapes: Array) -> int:
    """Those whose stiffness is only the rounding that made their poles marginal."""
    squares = np.abs((shapes.conj() * wide_product(K, Wide.of(shapes), 2).high).sum(axis=0))
    is_rigid = squares <= np.maximum(stiffness_rounding(K, shapes), parts.boundary.scatter**2)
    slowest = np.abs(parts.stable.poles[parts.stable.poles.imag != 0]).min(initial=np.inf)
    is_rigid |= squares <= min(rounding_level(np.diag(squares)), slowest**2 / 4)
    return int(is_rigid.sum()) if parts.kept.order else 0
