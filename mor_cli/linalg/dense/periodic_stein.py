"""Factored solutions of P[k+1] = A[k] P[k] A[k]ᴴ + B[k] B[k]ᴴ with P[K] = P[0]."""

from collections.abc import Sequence

import numpy as np

from mor_cli.errors import ReductionError
from mor_cli.linalg.arrays import Array
from mor_cli.linalg.dense.lyapunov import compress, general_stein_factor


def periodic_stein_factors(A: Sequence[Array], B: Sequence[Array]) -> list[Array]:
    """Z[k] with P[k] = Z[k] Z[k]ᴴ, for a stable sequence A[k] whose sizes may change. O(K·n³).

    A factor is carried around the period by QR steps, first from zero. One Stein equation with the monodromy
    matrix closes the loop, and a second lap gives every step. No Gramian is formed.
    """
    forced = np.zeros((A[0].shape[1], 0))
    for step, inflow in zip(A, B):
        forced = compress(np.hstack([step @ forced, inflow]))
    product = monodromy(A)
    start = general_stein_factor(product, forced) if np.isfinite(product).all() and np.isfinite(forced).all() else None
    if start is None:
        raise ReductionError("the states grow beyond floating-point range within one period; rescale them by step")
    factors = [start]
    for step, inflow in zip(A[:-1], B):
        factors.append(compress(np.hstack([step @ factors[-1], inflow])))
    return factors


def monodromy(A: Sequence[Array]) -> Array:
    """A[K−1] ⋯ A[0]. Each row carries its own exponent, so nothing overflows or underflows on the way."""
    product, exponents = np.eye(A[0].shape[1]), np.zeros(A[0].shape[1], int)
    for step in A:
        reach = np.where(step != 0, np.frexp(np.abs(step))[1] + exponents, -(2**30)).max(axis=1, initial=-(2**30))
        product = _times_power_of_two(step, exponents - reach[:, None]) @ product
        largest = np.abs(product).max(axis=1, initial=0.0)
        shift = np.frexp(largest)[1]
        product = _times_power_of_two(product, -shift[:, None])
        exponents = np.where(largest > 0, reach + shift, -(2**29))
    return _times_power_of_two(product, exponents[:, None])


def _times_power_of_two(matrix: Array, exponents: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        if np.iscomplexobj(matrix):
            return np.ldexp(matrix.real, exponents) + 1j * np.ldexp(matrix.imag, exponents)
        return np.ldexp(matrix, exponents)
