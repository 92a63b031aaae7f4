"""Factored solutions of P[k+1] = A[k] P[k] A[k]ᴴ + B[k] B[k]ᴴ with P[K] = P[0]."""

from collections.abc import Sequence

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.linalg.lyapunov import compress, general_stein_factor
from mor_cli.runtime.errors import ReductionError

# The exponents that stand for a zero entry and for a zero row. They lie below all others, and their sums fit 32 bits.
_ZERO_ENTRY = -(2**30)
_ZERO_ROW = -(2**29)


def periodic_stein_factors(A: Sequence[Array], B: Sequence[Array]) -> list[Array]:
    """Z[k] with P[k] = Z[k] Z[k]ᴴ, for a stable sequence A[k] whose sizes may change. O(K·n³).

    The recursion Z[k+1] = [A[k] Z[k], B[k]], with a QR step to keep it narrow, is first run from zero over one period,
    which gives F. With the monodromy matrix Φ, the Stein equation P[0] = Φ P[0] Φᴴ + F Fᴴ gives Z[0]. A second run of
    the recursion gives the other steps. No Gramian is formed.
    """
    forced = np.zeros((A[0].shape[1], 0))
    for step, inflow in zip(A, B):
        forced = compress(np.hstack([step @ forced, inflow]))
    product = monodromy(A)
    is_in_range = np.isfinite(product).all() and np.isfinite(forced).all()
    start = general_stein_factor(product, forced) if is_in_range else None
    if start is None:
        raise ReductionError("the states grow beyond floating-point range within one period; rescale them by step")
    factors = [start]
    for step, inflow in zip(A[:-1], B):
        factors.append(compress(np.hstack([step @ factors[-1], inflow])))
    return factors


def monodromy(A: Sequence[Array]) -> Array:
    """The product A[K−1] ⋯ A[0]. O(K·n³).

    It is held as diag(2^exponents)·product with rows of size about 1, so nothing overflows or underflows on the way.
    """
    product = np.eye(A[0].shape[1])
    exponents = np.zeros(A[0].shape[1], int)
    for step in A:
        term_exponents = np.where(step != 0, np.frexp(np.abs(step))[1] + exponents, _ZERO_ENTRY)
        row_exponents = term_exponents.max(axis=1, initial=_ZERO_ENTRY)
        product = _times_power_of_two(step, exponents - row_exponents[:, None]) @ product
        largest = np.abs(product).max(axis=1, initial=0.0)
        shift = np.frexp(largest)[1]
        product = _times_power_of_two(product, -shift[:, None])
        exponents = np.where(largest > 0, row_exponents + shift, _ZERO_ROW)
    return _times_power_of_two(product, exponents[:, None])


def _times_power_of_two(matrix: Array, exponents: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        if np.iscomplexobj(matrix):
            return np.ldexp(matrix.real, exponents) + 1j * np.ldexp(matrix.imag, exponents)
        return np.ldexp(matrix, exponents)
