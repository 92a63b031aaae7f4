"""Arrays with about 32 digits, held as the sum of two doubles. Unlike `longdouble`, this is the same everywhere."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import EPS, Array, Matrix, nonzeros, norm

# Dekker's constant: multiplying by it cuts a double into two halves of 26 bits.
_SPLITTER = 2.0**27 + 1
# Each step of refinement gains at least three digits on a matrix that doubles can invert with any left.
_REFINEMENTS = 10


@dataclass(frozen=True)
class Wide:
    """The value high + low, where `high` is that value rounded to doubles. Real or complex."""

    high: Array
    low: Array

    @classmethod
    def of(cls, array: Array) -> "Wide":
        return cls(array, np.zeros_like(array))

    def __add__(self, other: "Wide") -> "Wide":
        high, low = _two_sum(self.high, other.high)
        return Wide(*_two_sum(high, low + (self.low + other.low)))

    def __sub__(self, other: "Wide") -> "Wide":
        return self + other.map(np.negative)

    def __matmul__(self, other: "Wide") -> "Wide":
        return wide_product(self.high, other) + Wide.of(self.low @ other.high)

    def map(self, exact: Callable[[Array], Array]) -> "Wide":
        """Apply a linear operation that does not round, such as slicing or scaling by powers of two."""
        return Wide(exact(self.high), exact(self.low))

    def times(self, factors: Array) -> "Wide":
        """The elementwise product with doubles."""
        if np.iscomplexobj(factors):
            return self.times(factors.real) + self.times(factors.imag).map(lambda part: 1j * part)
        high = self.high * factors
        (a, b), (c, d) = _halves(self.high), _halves(factors)
        return Wide(*_two_sum(high, ((a * c - high) + a * d + b * c) + b * d + self.low * factors))


def wide_product(matrix: Matrix, vectors: Wide, slices: int = 3) -> Wide:
    """matrix @ vectors, for a full or sparse matrix of doubles (Ozaki, Ogita, Oishi and Rump).

    Rows of the one and columns of the other are cut into slices of about 22 bits, whose products are exact in
    doubles. Each slice adds that many bits to the result, measured against the largest entries of a row and a
    column. It costs (slices + 1)(slices + 2)/2 ordinary products.
    """
    if np.iscomplexobj(matrix):
        real, imaginary = (wide_product(part, vectors, slices) for part in (matrix.real, matrix.imag))
        return real + imaginary.map(lambda part: 1j * part)
    if np.iscomplexobj(vectors.high):
        pairs = vectors.map(lambda part: np.ascontiguousarray(part, complex).view(float))
        return wide_product(matrix, pairs, slices).map(lambda part: np.ascontiguousarray(part).view(complex))
    matrix = sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix
    terms = np.diff(matrix.indptr).max(initial=0) if sparse.issparse(matrix) else matrix.shape[1]
    bits = (51 - int(terms).bit_length()) // 2
    pieces, rests = [], [vectors.high]
    for _ in range(slices):
        pieces.append(_leading_bits(rests[-1], np.abs(rests[-1]).max(axis=0, initial=0.0), bits))
        rests.append(rests[-1] - pieces[-1])
    total = np.zeros((matrix.shape[0], vectors.high.shape[1]))
    small = matrix @ vectors.low if vectors.low.any() else np.zeros(total.shape)
    for depth in range(slices, 0, -1):
        leading, matrix = _split_rows(matrix, bits)
        for piece in pieces[:depth]:
            total, error = _two_sum(total, leading @ piece)
            small += error
        small += leading @ rests[depth]
        if not nonzeros(matrix):
            break
    return Wide(*_two_sum(total, small + matrix @ vectors.high))


def wide_solve(matrix: Wide, rhs: Wide) -> Wide:
    """matrix⁻¹ rhs by iterative refinement, for a matrix that doubles can invert."""
    inverse = np.linalg.inv(matrix.high)
    solution = Wide.of(inverse @ rhs.high)
    for _ in range(_REFINEMENTS):
        correction = inverse @ (rhs - matrix @ solution).high
        solution = solution + Wide.of(correction)
        if norm(correction) <= 1e3 * EPS * norm(solution.high):
            break
    return solution


def _two_sum(first: Array, second: Array) -> tuple[Array, Array]:
    """The rounded sum and its exact error (Knuth)."""
    total = first + second
    share = total - first
    return total, (first - (total - share)) + (second - share)


def _halves(values: Array) -> tuple[Array, Array]:
    stretched = _SPLITTER * values
    leading = stretched - (stretched - values)
    return leading, values - leading


def _leading_bits(values: Array, largest: Array, bits: int) -> Array:
    """Adding and subtracting a large constant rounds to multiples of 2^−bits of `largest`."""
    shift = np.ldexp(1.5, np.minimum(np.frexp(largest)[1] + 52 - bits, 1022))
    return (values + shift) - shift


def _split_rows(matrix: Matrix, bits: int) -> tuple[Matrix, Matrix]:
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
