"""Real coordinates for quantities that come in conjugate pairs. Real arithmetic takes a quarter of the flops."""

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint
from mor_cli.response.rational.fit_data import Samples
from mor_cli.response.rational.terms import Terms


class Pairing:
    """`mirror` gives the position of each quantity's conjugate. A pair a ± ib has the real coordinates a and b.

    These are ordered: all that are real already, the a of each pair, and the b of each pair. As a matrix, x = T y.
    """

    def __init__(self, mirror: Array) -> None:
        places = np.arange(len(mirror))
        self._own, self._upper = places[mirror == places], places[mirror > places]
        self._lower = mirror[self._upper]
        # These rows of a matrix decide the others.
        self.half = np.append(self._own, self._upper)
        self._cuts = [len(self._own), len(self.half)]

    def real_columns(self, matrix: Array) -> Array:
        """matrix·T."""
        upper, lower = matrix[:, self._upper], matrix[:, self._lower]
        return np.hstack([matrix[:, self._own], upper + lower, 1j * (upper - lower)])

    def real_rows(self, half: Array) -> Array:
        """Tᴴ·matrix, from the rows `half` of a matrix whose other rows are their conjugates."""
        own, upper = np.split(half, self._cuts[:1])
        return np.concatenate([own.real, 2 * upper.real, 2 * upper.imag])

    def coordinates(self, vectors: Array) -> Array:
        """T⁻¹·vectors."""
        return np.concatenate([vectors[self.half].real, vectors[self._upper].imag])

    def paired(self, coordinates: Array, weight: float = 1.0) -> Array:
        """T·coordinates. With a `weight` of ½ it is T⁻ᴴ·coordinates."""
        own, first, second = np.split(coordinates, self._cuts)
        vectors = np.empty(coordinates.shape, complex)
        first, second = weight * first, (1j * weight) * second
        vectors[self._own], vectors[self._upper], vectors[self._lower] = own, first + second, first - second
        return vectors


class SampledFractions:
    """The fractions 1/(s − pole) of some terms and then the constant 1, as the weighted samples see them.

    `basis` holds real functions with the same span, stacked as real numbers.
    """

    def __init__(self, terms: Terms, data: Samples) -> None:
        self._data, self._poles, self._fractions = data, terms.poles, data.functions(terms.poles)
        self._pairing = Pairing(np.append(terms.mirror, terms.order))
        self.basis = self._real_functions(self._fractions, data.constant)

    def slopes(self) -> Array:
        """Like `basis`, for the derivatives by the poles."""
        return self._real_functions(self._data.slopes(self._poles, self._fractions), 0.0)

    def values(self, terms: Terms) -> Array:
        """Of any terms with these poles, stacked like `basis`, with one column for each entry."""
        return self.basis @ self._pairing.coordinates(np.vstack([terms.residues, terms.D.ravel()]))

    def moments(self, functions: Array, samples: Array) -> Array:
        """The inner products of the fractions that `functions` stand for with stacked samples."""
        return self._pairing.paired(2 * (functions.T @ samples), 0.5)

    def products(self, left: Array, right: Array) -> Array:
        """The same with the fractions that `right` stands for."""
        return self._pairing.paired(adjoint(self.moments(right, left)), 0.5)

    def _real_functions(self, fractions: Array, constant: float) -> Array:
        functions = np.hstack([fractions, np.full((len(fractions), 1), constant)])
        return self._data.stacked(self._pairing.real_columns(functions) * self._data.weights[:, None])
