"""The pole-residue form: a transfer function as a sum of partial fractions of rank one."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, row_norms
from mor_cli.models.realization import Realization


class Terms(NamedTuple):
    """G(s) = D + Σ C[:, k] B[k] / (s − poles[k]).

    `of` and `from_upper` give a real function in the order that `mirror` and `realization` need: the real poles, then
    those above the axis, then their conjugates.
    """

    poles: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def from_upper(cls, poles: Array, B: Array, C: Array, D: Array) -> "Terms":
        """From the terms on and above the real axis; any others are ignored. B and C get like sizes."""
        real, upper = np.flatnonzero(poles.imag == 0), np.flatnonzero(poles.imag > 0)
        inflow, outflow = row_norms(B), row_norms(C.T)
        scales = np.sqrt(np.where(inflow * outflow > 0, inflow, 1) / np.where(inflow * outflow > 0, outflow, 1))

        def whole(rows: Array) -> Array:
            return np.concatenate([rows[real].real, rows[upper], rows[upper].conj()]).astype(complex)

        return cls(whole(poles), whole(B / scales[:, None]), whole((C * scales).T).T, D.real)

    @classmethod
    def of(cls, system: Realization) -> "Terms":
        return cls.from_upper(*diagonalized(system)[0])

    @property
    def order(self) -> int:
        return len(self.poles)

    @property
    def mirror(self) -> Array:
        """The position of each pole's conjugate."""
        pairs = int(np.count_nonzero(self.poles.imag > 0))
        return np.arange(self.order) + pairs * np.sign(self.poles.imag).astype(int)

    @property
    def residues(self) -> Array:
        """C[:, k] B[k], indexed [term, entry]."""
        return (self.C.T[:, :, None] * self.B[:, None, :]).reshape(self.order, self.D.size)

    @property
    def residue_norms(self) -> Array:
        return row_norms(self.B) * row_norms(self.C.T)

    @property
    def parameter_count(self) -> int:
        """The real numbers that define the fractions: for each a pole, and two directions with one common scale."""
        return self.order * sum(self.D.shape)

    def chosen(self, places: Array | list[int]) -> "Terms":
        """Only the terms at these places. A pair is chosen by its upper pole."""
        return Terms.from_upper(self.poles[places], self.B[places], self.C[:, places], self.D)

    def fractions(self, points: Array) -> Array:
        """1/(s − pole), indexed [point, term]."""
        return 1 / (points[:, None] - self.poles)

    def at(self, points: Array) -> Array:
        """G at these values of s, indexed [point, output, input]. O(n·p·m) a point."""
        return (self.fractions(points) @ self.residues).reshape(-1, *self.D.shape) + self.D

    def dual(self) -> "Terms":
        """The terms of Gᵀ."""
        return Terms(self.poles, self.C.T, self.B.T, self.D.T)

    def to_real(self) -> sparse.csr_array:
        """The unitary change to real states. The two states of a pair become neighbours."""
        pairs = int(np.count_nonzero(self.poles.imag > 0))
        reals = self.order - 2 * pairs
        unit = sparse.eye_array(pairs)
        rotation = sparse.hstack([sparse.kron(unit, np.array([[1], [sign * 1j]])) for sign in (1, -1)]) / np.sqrt(2)
        return sparse.csr_array(sparse.block_diag([sparse.eye_array(reals), rotation], dtype=complex))

    def realization(self) -> Realization:
        """A is block diagonal, with [[σ, ω], [−ω, σ]] for the poles σ ± iω."""
        if not self.order:
            return Realization.static(self.D)
        change = self.to_real()
        A = (change @ sparse.diags_array(self.poles) @ change.conj().T).real.toarray()
        return Realization(A, (change @ self.B).real, (change.conj() @ self.C.T).real.T, self.D)


def diagonalized(system: Realization) -> tuple[Terms, Array]:
    """The terms of any model, and the eigenvectors that lead from their states to its own. O(n³).

    The terms are only as accurate as the eigenvectors are independent. A Jordan block has too few of them, and
    gets a least-squares stand-in.
    """
    poles, vectors = np.linalg.eig(system.A)
    try:
        inputs = np.linalg.solve(vectors, system.B)
    except np.linalg.LinAlgError:
        inputs = np.linalg.lstsq(vectors, system.B)[0]
    return Terms(poles, inputs, system.C @ vectors, system.D), vectors
