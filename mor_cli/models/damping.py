"""Giving every mode of a structure the same damping ratio."""

import numpy as np
import scipy.linalg as la
from scipy import sparse

from mor_cli.errors import InputError
from mor_cli.linalg.arrays import EPS, Array, adjoint, dense, is_symmetric
from mor_cli.linalg.extended import Wide, wide_product
from mor_cli.linalg.factorization import LU
from mor_cli.linalg.sparse.direct import fill_ordering
from mor_cli.models.mechanical import Mechanical

# Up to this many degrees of freedom, all modes are computed.
_LARGEST_FULL = 500
# A larger structure keeps this many of its lowest modes, and so many blocks of Ritz vectors for all the others.
_LOWEST_MODES, _RITZ_BLOCKS = 120, 12


def with_modal_damping(structure: Mechanical, ratio: float, notes: list[str]) -> Mechanical:
    """Adds M Φ diag(2ζω) Φᵀ M, for the M-orthonormal modes Φ.

    That matrix is full. A large structure is therefore first projected onto its lowest modes and a Krylov space of its
    ports, which holds the static and the leading dynamic effect of the rest.
    """
    if not (is_symmetric(structure.M) and is_symmetric(structure.K)):
        raise InputError("--modal-damping needs symmetric M and K; use --rayleigh")
    try:
        if structure.size > _LARGEST_FULL:
            basis, highest = _ritz_basis(structure)
            notes.append(
                f"for --modal-damping, the {structure.size:,} degrees of freedom were replaced by "
                f"{basis.shape[1]} Ritz "
                f"modes, which hold every mode up to {highest:.4g} rad/s; errors and projections refer to those"
            )
            stiffness = adjoint(basis) @ wide_product(structure.K, Wide.of(basis), 1).high
            structure = structure.project(basis, basis)._replace(K=(stiffness + adjoint(stiffness)) / 2)
            structure = structure._replace(M=(structure.M + adjoint(structure.M)) / 2)
        squares, modes = la.eigh(dense(structure.K), dense(structure.M))
    except (np.linalg.LinAlgError, ArithmeticError, RuntimeError):
        raise InputError(
            "--modal-damping needs a positive definite M, and modes that can be computed; use --rayleigh"
        ) from None
    speeds = np.sqrt(np.where(squares > 100 * EPS * np.abs(squares).max(), squares, 0))
    weighted = structure.M @ modes * np.sqrt(2 * ratio * speeds)
    return structure._replace(damping=dense(structure.damping) + weighted @ adjoint(weighted))


def _ritz_basis(structure: Mechanical) -> tuple[Array, float]:
    """An M-orthonormal basis, and the frequency up to which it holds every mode."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    M, K = sparse.csc_array(structure.M), sparse.csc_array(structure.K)
    # A small shift lets a free structure be factored.
    shift = 1e-6 * float(np.median(K.diagonal()[M.diagonal() > 0] / M.diagonal()[M.diagonal() > 0]).real)
    factors = LU(K + shift * M, ordering=fill_ordering(K))
    inverse = LinearOperator(K.shape, lambda vector: factors.solve(vector.reshape(-1, 1)), dtype=K.dtype)
    start = np.random.default_rng(0).standard_normal(structure.size)
    squares, basis = eigsh(K, _LOWEST_MODES, M, sigma=-shift, OPinv=inverse, v0=start)
    forces = np.hstack([structure.B, adjoint(structure.Cp), adjoint(structure.Cv)])
    for _ in range(_RITZ_BLOCKS):
        block = factors.solve(forces[:, forces.any(axis=0)])
        block /= np.sqrt(np.abs(np.sum(block.conj() * (M @ block), axis=0)))
        for _ in range(2):
            block = block - basis @ (adjoint(basis) @ (M @ block))
            sizes, directions = np.linalg.eigh(adjoint(block) @ (M @ block))
            is_new = sizes > max(1e-20, 1e-12 * sizes.max(initial=0.0))
            block = block @ (directions[:, is_new] / np.sqrt(sizes[is_new]))
        basis, forces = np.hstack([basis, block]), M @ block
        if basis.shape[1] > _LARGEST_FULL:
            break
    return basis, float(np.sqrt(squares.max()))
