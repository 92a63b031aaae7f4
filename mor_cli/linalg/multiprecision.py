"""Gaussian elimination in 100 decimal digits: the last resort where doubles cannot even start a refinement."""

import decimal

import numpy as np

from mor_cli.linalg.arrays import Array, block_diagonal

_DIGITS = 100

_exact = np.frompyfunc(decimal.Decimal, 1, 1)


def multiprecision_transfer(E: Array, A: Array, B: Array, C: Array, D: Array, point: complex) -> Array | None:
    """C (zE − A)⁻¹ B + D at the point z, or None if that is a pole. O(n³) operations on decimal numbers.

    The value is the Schur complement of zE − A in [zE − A, B; −C, D], which n steps of Gaussian elimination with
    partial pivoting leave in the last block. Decimals are real, so the real and imaginary parts are held apart.
    """
    order = len(A)
    constant = np.block([[-A, B], [-C, D]]).astype(complex)
    linear = block_diagonal(E, np.zeros(D.shape)).astype(complex)
    with decimal.localcontext(prec=_DIGITS):
        x, y = decimal.Decimal(point.real), decimal.Decimal(point.imag)
        real = _exact(constant.real) + x * _exact(linear.real) - y * _exact(linear.imag)
        imaginary = _exact(constant.imag) + x * _exact(linear.imag) + y * _exact(linear.real)
        for k in range(order):
            squares = real[k:, k] ** 2 + imaginary[k:, k] ** 2
            best = int(np.argmax(squares[: order - k]))
            if not squares[best]:
                return None
            for part in (real[k:], imaginary[k:], squares):
                part[[0, best]] = part[[best, 0]]
            rows = k + 1 + np.flatnonzero(squares[1:] != 0)
            inverse_re, inverse_im = real[k, k] / squares[0], -imaginary[k, k] / squares[0]  # of the pivot
            entry_re, entry_im = real[rows, k, None], imaginary[rows, k, None]
            factor_re = entry_re * inverse_re - entry_im * inverse_im
            factor_im = entry_re * inverse_im + entry_im * inverse_re
            real[rows, k:] -= factor_re * real[k, k:] - factor_im * imaginary[k, k:]
            imaginary[rows, k:] -= factor_re * imaginary[k, k:] + factor_im * real[k, k:]
    return real[order:, order:].astype(float) + 1j * imaginary[order:, order:].astype(float)
