"""Matrices of the form K = Σ weight·term, in which only the weights depend on the point.

A point is a value of s, of some parameters, or of both. sE − A, s² M + s·damping + K and every member of an affine
family have this form, and a projection keeps it.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg.lapack import zgetrf, zgetrs

from mor_cli.linalg.arrays import Array, Matrix

# The sums at several points are formed by one matrix product, with up to so many entries.
_ENTRIES_IN_A_BATCH = 500_000

# The LU factors of Kᵀ, which lies in memory as LAPACK wants it, and their pivots.
DenseFactors = tuple[Array, Array]


def weighted_sum(weights: Iterable[complex], terms: Iterable[Matrix]) -> Matrix:
    """K at one point, stored as the terms are."""
    first, *rest = (weight * term for weight, term in zip(weights, terms))
    return sum(rest, first)


def factored_sums(weights: Array, terms: Array, allow_singular: bool = False) -> Iterator[DenseFactors]:
    """The factors of Σ weights[k, t]·terms[t] at each point k, for dense terms. O(n³) a point.

    A singular sum raises LinAlgError. If it is allowed, the solutions at that point are not finite.
    """
    size = terms.shape[1]
    flat = terms.reshape(len(terms), -1).astype(complex)
    batch = 1 + _ENTRIES_IN_A_BATCH // (size**2 + 1)
    for start in range(0, len(weights), batch):
        for K in weights[start : start + batch] @ flat:
            lu, pivots, zero_pivot = zgetrf(K.reshape(size, size).T, overwrite_a=True)
            if zero_pivot and not allow_singular:
                raise np.linalg.LinAlgError("the equations are singular at one of the points")
            yield lu, pivots


def solutions(factors: Iterable[DenseFactors], loads: Iterable[Array], transposed: bool = False) -> Array:
    """K⁻¹·load or K⁻ᵀ·load with the factors and the load of each point. O(n²) a column."""
    return np.array([zgetrs(*each, load, trans=0 if transposed else 1)[0] for each, load in zip(factors, loads)])
