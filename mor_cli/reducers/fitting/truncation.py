"""Cutting a fit down to an order by what its states do at the data's own frequencies."""

from functools import cache

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, adjoint, row_norms
from mor_cli.linalg.cholesky import regularized_cholesky
from mor_cli.models.realization import Realization
from mor_cli.reducers.fitting.pairing import SampledFractions
from mor_cli.response.rational.fit_data import FitData
from mor_cli.response.rational.terms import Terms

# A balanced state whose value is below this share of the first is only rounding.
_NEGLIGIBLE = 1e-14


def dominant_terms(terms: Terms, data: FitData, order: int) -> Terms:
    """The terms with the most energy at the data's frequencies. A pair stays whole, so the order may be one less."""
    energies = row_norms(terms.fractions(data.points).T * data.weights) * terms.residue_norms
    kept, room = [], order
    for k in np.argsort(-energies, kind="stable"):
        states = 2 if terms.poles[k].imag else 1
        if terms.poles[k].imag >= 0 and states <= room:
            kept.append(int(k))
            room -= states
    return terms.chosen(kept)


class SampledBalancing:
    """Balanced truncation whose Gramians are sums over the data's frequencies. O(K·n² + n³).

    P = Σ w_k²·Re X_k X_kᴴ for X_k = (iω_k I − A)⁻¹ B and the weights w_k, and Q likewise with Aᵀ and Cᵀ. `truncated`
    gives the terms at any order, with unstable poles mirrored.
    """

    def __init__(self, terms: Terms, data: FitData) -> None:
        self.terms, self._system, self._data = terms, terms.realization(), data
        fractions, change = SampledFractions(terms, data), terms.to_real()
        overlaps = fractions.products(fractions.basis, fractions.basis)[:-1, :-1].conj()

        def factor(directions: Array, change: Array) -> Array:
            return regularized_cholesky(
                (change @ adjoint(change @ (overlaps * (directions @ adjoint(directions))))).real
            )

        reach, observe = factor(terms.B, change), factor(terms.C.T, change.conj())
        left, self._values, right = la.svd(observe.T @ reach, check_finite=False)
        self._left, self._right = observe @ left, reach @ right.T
        self.truncated = cache(self._truncated)

    def _truncated(self, order: int) -> Terms:
        order = min(order, int(np.count_nonzero(self._values > _NEGLIGIBLE * self._values[0])))
        roots = np.sqrt(self._values[:order])
        return stable_terms(
            self._system.project(self._left[:, :order] / roots, self._right[:, :order] / roots), self._data
        )


def stable_terms(system: Realization, data: FitData) -> Terms:
    """The terms of the system, with its poles moved to where a fit of these data may have them."""
    terms = Terms.of(system)
    return terms._replace(poles=data.stable(terms.poles))
