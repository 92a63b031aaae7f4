"""A low-rank Stein solver for an operator that can only be applied, such as a large monodromy matrix."""

from collections.abc import Callable

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, norm, padded
from mor_cli.linalg.lyapunov import general_stein_factor
from mor_cli.runtime.errors import Diverged, Stalled

# The iteration ends when this share of the right-hand side's norm lies outside the basis.
_TOLERANCE = 1e-11
# The random column is so many times the tolerance: enough to show an unstable mode, and too little to cost steps.
_PROBE = 1e3
# What a vector adds to the basis is rounding below this share of its size.
_DEPENDENT = 1e-14
# The projected equation costs O(k³), so it is solved only when the basis has grown by this factor.
_GROWTH = 1.25
# An unstable Ritz value is a multiplier of the model if its residual is below this.
_EIGENPAIR = 1e-10


def krylov_stein_factor(apply: Callable[[Array], Array], F: Array, widest: int) -> tuple[Array, int]:
    """Z such that P = Z Zᴴ solves Φ P Φᴴ − P + F Fᴴ = 0, and the number of block steps taken.

    Block Arnoldi gives Φ V = V H + V₊ h. The projected equation is solved for a factor U, and the iteration
    ends when ‖h U‖, the part of Φ Z outside the basis, is negligible. A random column must converge too, which
    shows that Φ is stable even where F does not reach. O(n·k² + k³) for a basis k columns wide.
    """
    size, scale = len(F), norm(F) or 1.0
    if size == 0:
        return F, 0
    probe = np.random.default_rng(0).standard_normal((size, 1))
    start = np.hstack([F / scale, _PROBE * _TOLERANCE * probe])
    basis = block = _directions_above(np.zeros((size, 0)), start, _DEPENDENT)
    coordinates = adjoint(basis) @ start
    H = np.zeros((basis.shape[1], 0))
    steps, check_at, residual = 0, 0.0, np.inf
    while True:
        image = apply(block)
        if not np.isfinite(image).all():
            raise Diverged("diverged", residual)
        steps += 1
        width = basis.shape[1]
        block = _directions_above(basis, image, _DEPENDENT * max(1.0, norm(image)))
        basis = np.hstack([basis, block])
        H = np.hstack([padded(H, basis.shape[1]), adjoint(basis) @ image])
        last = width >= widest or not block.shape[1]
        if width < check_at and not last:
            continue
        check_at = _GROWTH * width
        rhs = padded(coordinates, width)
        factor = general_stein_factor(H[:width], rhs)
        if factor is None:
            values, vectors = np.linalg.eig(H[:width])
            if last or norm(H[width:] @ vectors[:, [np.abs(values).argmax()]]) < _EIGENPAIR:
                raise Diverged("met an unstable multiplier", residual)
            continue
        residual = norm(H[width:] @ factor)
        if residual <= _TOLERANCE:
            factor = general_stein_factor(H[:width], rhs[:, :-1])
            assert factor is not None
            return basis[:, :width] @ (scale * factor), steps
        if last:
            raise Stalled("stalled", residual)


def _directions_above(basis: Array, vectors: Array, threshold: float) -> Array:
    """An orthonormal basis for what `vectors` add to `basis`, ignoring what is smaller than `threshold`."""
    for _ in range(2):
        vectors = vectors - basis @ (adjoint(basis) @ vectors)
    directions, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
    directions = directions[:, sizes > threshold][:, : len(basis) - basis.shape[1]]
    return np.linalg.qr(directions - basis @ (adjoint(basis) @ directions))[0]
