"""Relaxed vector fitting (Gustavsen 2006): poles that all entries of a response share."""

from functools import cached_property

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import EPS, Array, rms, row_norms
from mor_cli.linalg.cholesky import regularized_cholesky
from mor_cli.response.rational.fit_data import FitData, stacked
from mor_cli.response.rational.terms import Terms
from mor_cli.runtime.resources import in_threads

# The poles are found from so many mixtures of the entries, each of which has them all.
_MIXTURES = 8
# Poles are relocated up to so many times, while that takes at least this share off the error.
_RELOCATIONS, _WORTHWHILE = 8, 0.03
# Keeps the least-squares problems regular where there are more poles than the data can place.
_RIDGE = 10 * EPS
# Normal equations resolve 1e-7 of the data. They serve a fit whose error is above this share, and whose many poles
# make orthogonal factors slow: a measured four-port of 396 states takes half as long again with those.
_ROUGH, _MANY_POLES = 1e-5, 40
# σ(∞) is kept above this share of σ's mean, so that its zeros stay finite.
_LEAST_AT_INFINITY = 1e-10
# A new pair starts with a damping ratio between about these two.
_LEAST_FIRST_DAMPING, _MOST_FIRST_DAMPING = 1e-4, 0.05
# New pairs that would start at one frequency are spread over this share of it.
_SPREAD = 1e-3


class CommonPoles:
    """The least-squares fit H(s) ≈ D + Σ R_k/(s − pole k) with given poles and full residue matrices R_k.

    The `poles` are those on and above the real axis, and `count` includes their conjugates. It is solved by QR, in
    O(K·N·(N + p·m)) for K frequencies and N poles.
    """

    def __init__(self, data: FitData, poles: Array) -> None:
        self.data = data
        self.poles = np.append(poles[poles.imag == 0], poles[poles.imag > 0]).astype(complex)
        self._is_pair = self.poles.imag > 0
        own, mirrored = (1 / (data.points[:, None] - each) for each in (self.poles, self.poles.conj()))
        columns = [np.where(self._is_pair, own + mirrored, own), 1j * (own - mirrored)[:, self._is_pair]]
        basis = np.hstack([*columns, np.ones((len(own), 1))])
        self._scales = row_norms(basis.T * data.weights)
        self._basis = basis / self._scales
        self.count = len(self._scales) - 1
        span, self._triangle = la.qr(
            np.vstack([stacked(self._basis * data.weights[:, None]), _RIDGE * np.eye(self.count + 1)]), mode="economic"
        )
        self._span = span[: 2 * len(own)]
        entries = stacked(data.weighted.reshape(len(own), -1))
        self._coordinates = self._span.T @ entries
        real, imaginary = np.split(entries - self._span @ self._coordinates, 2)
        self.residual = (real + 1j * imaginary).reshape(data.values.shape)
        self.error = float(np.linalg.norm(self.residual) / np.sqrt(self.residual.size))

    @cached_property
    def terms(self) -> Terms:
        """The fit as terms of rank one. The SVD of each residue gives min(p, m) states for each pole."""
        solved = la.solve_triangular(self._triangle, self._coordinates) / self._scales[:, None]
        solved, count = solved.reshape(-1, *self.data.values.shape[1:]), len(self.poles)
        pairs = solved[:count][self._is_pair] + 1j * solved[count:-1]
        left, sizes, right = map(
            np.concatenate, zip(*(np.linalg.svd(each, False) for each in (solved[:count][~self._is_pair], pairs)))
        )
        C = (left * sizes[:, None]).transpose(1, 0, 2).reshape(left.shape[1], -1)
        return Terms.from_upper(self.poles.repeat(sizes.shape[1]), right.reshape(-1, right.shape[2]), C, solved[-1])

    def relocated(self, mixtures: Array) -> Array:
        """Better poles: the zeros of σ(s) = d + Σ c_k/(s − pole k), where σ·H comes closest to having the present
        poles.

        Only the `mixtures` of the entries stand for H, and each costs O(K·N²).
        """
        # The relaxation: σ is held away from zero by the mean of its real part, and not by its value at infinity.
        mean = self._basis.real.mean(axis=0) * np.linalg.norm(mixtures)
        is_rough = self.error > _ROUGH * rms(self.data.weighted) and self.count > _MANY_POLES
        solve = self._by_normal_equations if is_rough else self._by_orthogonal_factors
        sigma = solve(mixtures, mean) / self._scales
        firsts, seconds = np.flatnonzero(self._is_pair), np.arange(len(self.poles), self.count)
        A = np.diag(np.append(self.poles.real, self.poles.real[firsts]))
        A[firsts, seconds], A[seconds, firsts] = self.poles.imag[firsts], -self.poles.imag[firsts]
        b = np.append(np.where(self._is_pair, 2.0, 1.0), np.zeros(len(firsts)))
        least = _LEAST_AT_INFINITY * abs(mean @ (sigma * self._scales))
        at_infinity = np.copysign(max(abs(sigma[-1]), least, 1e-300), sigma[-1])
        return self.data.stable(np.linalg.eigvals(A - np.outer(b, sigma[:-1] / at_infinity)))

    def _by_orthogonal_factors(self, mixtures: Array, mean: Array) -> Array:
        """The coordinates of σ, with mean·σ near 1, for which the least of σ·H lies outside the span of the basis."""
        blocks = []
        for mixture in mixtures.T:
            block = stacked(mixture[:, None] * self._basis)
            block -= self._span @ (self._span.T @ block)
            blocks.append(la.qr(block, mode="raw", overwrite_a=True, check_finite=False)[1])
        system = np.vstack([*blocks, mean])
        sizes = np.maximum(row_norms(system.T), 1e-300)
        target = np.zeros(len(system))
        target[-1] = 1
        return np.asarray(la.lstsq(system / sizes, target, lapack_driver="gelsy")[0] / sizes)

    def _by_normal_equations(self, mixtures: Array, mean: Array) -> Array:
        """The same at a fifth of the cost. In an orthonormal basis, squaring loses only what is far below the error."""
        real, imaginary = np.split(self._span, 2)
        functions = (real + 1j * imaginary) / np.maximum(self.data.weights, 1e-300)[:, None]
        whole = stacked(row_norms(mixtures)[:, None] * functions)
        inside = np.vstack(in_threads(lambda mixture: self._span.T @ stacked(mixture[:, None] * functions), mixtures.T))
        mean = la.solve_triangular(self._triangle, mean, trans="T")
        factor = regularized_cholesky(whole.T @ whole - inside.T @ inside + np.outer(mean, mean))
        return np.asarray(la.solve_triangular(self._triangle, la.cho_solve((factor, True), mean)))


def mixtures_of(data: FitData) -> Array:
    """The principal components of the entries, with the weaker ones added to the stronger."""
    entries = data.weighted.reshape(len(data.values), -1)
    if entries.shape[1] <= 1:
        return entries
    parts = stacked(entries)
    components = entries @ np.linalg.eigh(parts.T @ parts)[1][:, ::-1]
    return np.column_stack([components[:, k::_MIXTURES].sum(axis=1) for k in range(min(_MIXTURES, entries.shape[1]))])


def grown(fit: CommonPoles, count: int, mixtures: Array) -> CommonPoles:
    """A vector fit with `count` poles. The new ones start where `fit` has its error, in equal shares of it."""
    frequencies = fit.data.frequencies
    pairs, single = divmod(count - fit.count, 2)
    cumulative = np.cumsum(np.linalg.norm(fit.residual, axis=(1, 2)) + 1e-300)
    places = np.interp((np.arange(pairs) + 0.5) / max(1, pairs) * cumulative[-1], cumulative, frequencies)
    places = np.maximum(places, fit.data.lowest) * (1 + _SPREAD * np.arange(pairs) / max(1, pairs))
    widths = np.minimum(_MOST_FIRST_DAMPING * places, np.ptp(frequencies) / count) + _LEAST_FIRST_DAMPING * places
    middle = -np.full(single, max(np.median(frequencies), fit.data.lowest))
    return settled(CommonPoles(fit.data, np.concatenate([fit.poles, 1j * places - widths, middle])), mixtures)


def settled(fit: CommonPoles, mixtures: Array) -> CommonPoles:
    """The best of the fits that relocating the poles again and again gives."""
    best = latest = fit
    for step in range(_RELOCATIONS):
        before = best.error
        latest = CommonPoles(fit.data, latest.relocated(mixtures))
        best = latest if latest.error < before else best
        if step and latest.error > (1 - _WORTHWHILE) * before:
            break
    return best
