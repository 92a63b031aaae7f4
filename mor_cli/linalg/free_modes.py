"""The rigid-body modes of a structure whose K was printed with few digits, told from its soft mounts.

A *soft* mode has so little stiffness that ten digits of K might explain it, and stands apart from the flexible modes.
It is *free* if the digits that K really has do explain it. Any other soft mode is a mount.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import EPS, Array, Matrix, dense, is_symmetric
from mor_cli.linalg.extended import DoubleDouble, wide_product
from mor_cli.linalg.factorization import LU
from mor_cli.linalg.normal_modes import normal_modes, stiffness_rounding
from mor_cli.tolerances import PRINTED_DIGITS, STIFFNESS_ROUNDING, TINY

# Up to so many degrees of freedom, all modes are found at once.
_LARGEST_DENSE = 100
# Subspace iteration starts with so many vectors and takes so many steps. Its shift is this share of a typical ω².
_FIRST_WIDTH, _STEPS, _SHIFT = 24, 4, 1e-12
# The soft modes end at a gap of this factor in ω². A cantilever's first gap is 39.
_GAP = 100
# The numbers of digits that can be told from a double's own. K has as many as this share of its values need at most.
_DIGITS, _MOST_VALUES = range(6, 15), 0.99
# Those digits are counted on about so many entries.
_SAMPLED_ENTRIES = 5000
# A value that ends in so many zeros was not rounded.
_TRAILING_ZEROS = 3
# One rounding gives the rigid-body modes stiffnesses within this factor of each other.
_SAME_ROUNDING = 100


class SoftModes(NamedTuple):
    """Their ω², which is that of the stored K, and their M-orthonormal shapes."""

    squares: Array
    shapes: Array
    is_free: Array

    @property
    def free(self) -> "SoftModes":
        return SoftModes(self.squares[self.is_free], self.shapes[:, self.is_free], self.is_free[self.is_free])


def ritz_modes(M: Matrix, K: Matrix, width: int = _FIRST_WIDTH) -> tuple[Array, Array]:
    """ω² and the shapes of about `width` modes of a real symmetric structure, or of all if it is small; slowest first.

    This is subspace iteration with (K + σM)⁻¹ M, at the cost of one factorization. Soft modes converge at once. The
    lower half of the others is right to a few per cent.
    """
    masses = np.abs(M.diagonal())
    if len(masses) <= max(_LARGEST_DENSE, width):
        return normal_modes(dense(M), dense(K))[:2]
    typical = float(np.median(np.abs(K.diagonal())[masses > 0] / masses[masses > 0])) or 1.0
    factors = LU(K + _SHIFT * typical * M)
    basis = np.random.default_rng(0).standard_normal((len(masses), min(width, int(np.count_nonzero(masses)))))
    for _ in range(_STEPS):
        basis = np.linalg.qr(factors.solve(M @ basis))[0]
    stiffness = basis.T @ wide_product(K, DoubleDouble.of(basis), slices=1).high
    modes = normal_modes(basis.T @ (M @ basis), (stiffness + stiffness.T) / 2)
    return modes.squares, basis @ modes.shapes


def soft_modes(M: Matrix, K: Matrix) -> SoftModes:
    """The soft modes of a real symmetric structure, from a subspace that is at least twice as wide as they are many."""
    width = _FIRST_WIDTH
    while True:
        squares, shapes = ritz_modes(M, K, width)
        is_explained = np.abs(squares) <= stiffness_rounding(K, shapes)
        count = count_soft(K, squares, shapes)
        if len(squares) != width or 2 * max(count, int(is_explained.sum())) <= width:
            return SoftModes(squares[:count], shapes[:, :count], are_free(K, squares, shapes)[:count])
        width *= 2


def count_soft(K: Matrix, squares: Array, shapes: Array) -> int:
    """How many of these modes, which come slowest first, are soft."""
    sizes = np.abs(squares)
    is_faint = np.logical_and.accumulate(sizes <= PRINTED_DIGITS * unsigned_energies(K, shapes))
    ends = np.flatnonzero(is_faint[:-1] & (sizes[1:] >= _GAP * sizes[:-1]))
    return int(ends.max(initial=-1)) + 1


def are_free(K: Matrix, squares: Array, shapes: Array) -> Array:
    """Mark the free ones among these modes, which come slowest first.

    Errors of up to H in the entries of K change ω² by at most |φ|ᵀ H |φ|. A K that was scaled after it was printed no
    longer shows its digits, but a soft mode with a negative ω² shows how large the rounding is.
    """
    is_free = np.zeros(len(squares), bool)
    if count := count_soft(K, squares, shapes):
        squares, shapes = squares[:count], shapes[:, :count]
        rounding = stiffness_rounding(K, shapes) + unsigned_energies(_printing_errors(K), shapes)
        is_free[:count] = np.abs(squares) <= np.maximum(rounding, -_SAME_ROUNDING * squares.min())
    return is_free


def drag_on(modes: SoftModes, damping: Matrix, K: Matrix) -> Array:
    """The forces damping·Φ on free modes. They are zero if they are only K's rounding in a damping of βK."""
    forces = wide_product(damping, DoubleDouble.of(modes.shapes), slices=1).high
    if not is_symmetric(damping):
        return forces
    reach = unsigned_energies(K, modes.shapes).max()
    noise = max(STIFFNESS_ROUNDING, _SAME_ROUNDING * np.abs(modes.squares).max() / (reach or 1.0))
    is_rounding = np.abs((modes.shapes * forces).sum(axis=0)) <= noise * unsigned_energies(damping, modes.shapes)
    return np.where(is_rounding, 0.0, forces)


def unsigned_energies(matrix: Matrix, shapes: Array) -> Array:
    """|φ|ᵀ |matrix| |φ| for each column φ."""
    return np.asarray((abs(shapes) * (abs(matrix) @ abs(shapes))).sum(axis=0))


def printed_digits(K: Matrix) -> int | None:
    """The number of significant digits to which the entries were rounded. None if they show no such rounding."""
    values = np.abs(K.data if sparse.issparse(K) else K[K != 0])
    sample = np.unique(values[:: 1 + len(values) // _SAMPLED_ENTRIES])
    sample = sample[sample > np.sqrt(TINY)]
    if not sample.size or _has_digits(sample, _DIGITS[0] - 1).all():
        return None
    return next((digits for digits in _DIGITS if _has_digits(sample, digits).mean() >= _MOST_VALUES), None)


def _printing_errors(K: Matrix) -> Matrix:
    """Half a unit in the last printed digit of each entry, or zero for an entry that printing has not rounded."""
    errors = sparse.csr_array(abs(K), dtype=float)
    if (digits := printed_digits(errors)) is None:
        return 0 * errors
    values = np.maximum(errors.data, np.sqrt(TINY))
    is_rounded = _has_digits(values, digits) & ~_has_digits(values, digits - _TRAILING_ZEROS)
    errors.data = np.where(is_rounded, _last_places(values, digits) / 2, 0.0)
    return errors


def _last_places(values: Array, digits: int) -> Array:
    return np.asarray(10.0 ** (np.floor(np.log10(values)) + 1 - digits))


def _has_digits(values: Array, digits: int) -> Array:
    """Mark the positive values that can be written with so many significant digits."""
    units = values / _last_places(values, digits)
    return np.asarray(np.abs(units - np.rint(units)) <= 4 * EPS * units)
