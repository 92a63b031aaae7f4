"""Double-double arithmetic: arrays with about 32 digits, each held as the sum of two doubles.

*DoubleDouble* means this precision. Unlike `longdouble`, it is the same on every machine.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import EPS, Array, Matrix, nonzeros, norm

# Dekker's constant: multiplying by it cuts a double into two halves of 26 bits.
_SPLITTER = 2.0**27 + 1
# Each step of refinement gains at least three digits on a matrix that doubles can invert with any left.
_REFINEMENTS = 10
# After a correction below this fraction of the solution, the next would lie far below the rounding of doubles.
_LAST_CORRECTION = 1e3 * EPS


@dataclass(frozen=True)
class DoubleDouble:
    """The value high + low, where `high` is that value rounded to doubles. Real or complex."""

    high: Array
    low: Array

    @classmethod
    def of(cls, array: Array) -> "DoubleDouble":
        return cls(array, np.zeros_like(array))

    def __add__(self, other: "DoubleDouble") -> "DoubleDouble":
        high, low = _two_sum(self.high, other.high)
        return DoubleDouble(*_two_sum(high, low + (self.low + other.low)))

    def __sub__(self, other: "DoubleDouble") -> "DoubleDouble":
        return self + other.map(np.negative)

    def __matmul__(self, other: "DoubleDouble") -> "DoubleDouble":
        return wide_product(self.high, other) + DoubleDouble.of(self.low @ other.high)

    def map(self, exact: Callable[[Array], Array]) -> "DoubleDouble":
        """Apply a linear operation that does not round, such as slicing or scaling by powers of two."""
        return DoubleDouble(exact(self.high), exact(self.low))

    def times(self, factors: Array) -> "DoubleDouble":
        """The elementwise product with doubles (Dekker).

        Both factors are cut into halves, whose four products are exact and give the rounding error of the product.
        """
        if np.iscomplexobj(factors):
            return self.times(factors.real) + self.times(factors.imag).map(lambda part: 1j * part)
        high = self.high * factors
        (a, b), (c, d) = _halves(self.high), _halves(factors)
        return DoubleDouble(*_two_sum(high, ((a * c - high) + a * d + b * c) + b * d + self.low * factors))


def wide_product(matrix: Matrix, vectors: DoubleDouble, slices: int = 3) -> DoubleDouble:
    """matrix @ vectors in double-double, for a full or sparse matrix of doubles (Ozaki, Ogita, Oishi and Rump).

    The rows of the matrix and the columns of the vectors are cut into slices of 20 to 25 bits. These are so short that
    the product of two slices, with its sums, is exact in doubles. The leading products are added up with their rounding
    errors, and the small remainders are multiplied in the ordinary way. Each of the `slices` adds that many bits to the
    result, up to 106 in all, measured against the largest entries of a row and a column. The cost is about (slices +
    1)(slices + 2)/2 ordinary products.
    """
    if np.iscomplexobj(matrix):
        real, imaginary = (wide_product(part, vectors, slices) for part in (matrix.real, matrix.imag))
        return real + imaginary.map(lambda part: 1j * part)
    if np.iscomplexobj(vectors.high):
        pairs = vectors.map(lambda part: np.ascontiguousarray(part, complex).view(float))
        return wide_product(matrix, pairs, slices).map(lambda part: np.ascontiguousarray(part).view(complex))
    matrix = sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix
    terms = np.diff(matrix.indptr).max(initial=0) if sparse.issparse(matrix) else matrix.shape[1]
    # A sum of `terms` products of two slices must fit the 53 bits of a double, with two bits to spare.
    bits = (51 - int(terms).bit_length()) // 2
    pieces = []
    rests = [vectors.high]  # rests[j] is what the first j pieces leave
    for _ in range(slices):
        pieces.append(_leading_bits(rests[-1], np.abs(rests[-1]).max(axis=0, initial=0.0), bits))
        rests.append(rests[-1] - pieces[-1])
    total = np.zeros((matrix.shape[0], vectors.high.shape[1]))
    small = matrix @ vectors.low if vectors.low.any() else np.zeros(total.shape)
    # What is left of the matrix after the slices so far.
    remainder = matrix
    for depth in range(slices, 0, -1):
        leading, remainder = _split_rows(remainder, bits)
        for piece in pieces[:depth]:
            total, error = _two_sum(total, leading @ piece)
            small += error
        small += leading @ rests[depth]
        if not nonzeros(remainder):
            break
    return DoubleDouble(*_two_sum(total, small + remainder @ vectors.high))


def wide_solve(matrix: DoubleDouble, rhs: DoubleDouble) -> DoubleDouble:
    """M⁻¹ F in double-double, for a matrix M that doubles can invert. O(n³).

    Iterative refinement adds M⁻¹ (F − M X) to the solution X, with the residual in double-double and the inverse in
    doubles.
    """
    inverse = np.linalg.inv(matrix.high)
    solution = DoubleDouble.of(inverse @ rhs.high)
    for _ in range(_REFINEMENTS):
        correction = inverse @ (rhs - matrix @ solution).high
        solution = solution + DoubleDouble.of(correction)
        if norm(correction) <= _LAST_CORRECTION * norm(solution.high):
            break
    return solution


def _two_sum(first: Array, second: Array) -> tuple[Array, Array]:
    """The rounded sum and its exact error (Knuth)."""
    total = first + second
    second_as_added = total - first
    return total, (first - (total - second_as_added)) + (second - second_as_added)


def _halves(values: Array) -> tuple[Array, Array]:
    """The leading and the trailing 26 bits of each double, which add up to it exactly (Dekker)."""
    stretched = _SPLITTER * values
    leading = stretched - (stretched - values)
    return leading, values - leading


def _leading_bits(values: Array, largest: Array, bits: int) -> Array:
    """The values rounded to multiples of 2^(e − bits), where 2^e is the first power of two above `largest`.

    Adding and subtracting 1.5·2^(e − bits + 52) does that, since the last bit of that number has this size. Its
    exponent is capped so that it stays finite.
    """
    shift = np.ldexp(1.5, np.minimum(np.frexp(largest)[1] + 52 - bits, 1022))
    return (values + shift) - shift


def _split_rows(matrix: Matrix, bits: int) -> tuple[Matrix, Matrix]:
    """The leading bits of each row, measured against its largest entry, and the exact remainder."""
    if not sparse.issparse(matrix):
        leading = _leading_bits(matrix, np.abs(matrix).max(axis=1, initial=0.0)[:, None], bits)
        return leading, matrix - leading
    lengths = np.diff(matrix.indptr)
    largest = np.maximum.reduceat(np.append(np.abs(matrix.data), 0), matrix.indptr[:-1])
    leading = _leading_bits(matrix.data, np.repeat(largest, lengths), bits)
    first, second = (
        sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
        for data in (leading, matrix.data - leading)
    )
    return first, second
