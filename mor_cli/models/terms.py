"""Models whose state matrix has further terms in s: inner delays, transmission lines, formulas and tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.models.base import Model, labelled_like, with_labels
from mor_cli.models.systems import StateSpace


@dataclass(frozen=True)
class Lag:
    """The factor e^(−s·time)."""

    time: float
    name: str = "the delay"

    def __call__(self, points: Array) -> Array:
        return np.exp(-self.time * points)


@dataclass(frozen=True)
class Line:
    """A uniform line with these totals over its length. Its waves are taken against `ohms`."""

    name: str
    R: float
    L: float
    G: float
    C: float
    ohms: float


@dataclass(frozen=True)
class LineMode:
    """The reflection of a line whose two ends are driven alike, or else oppositely. Its modulus is at most 1.

    With Z = R + sL, Y = G + sC and γ² = Z·Y, the even mode has the admittance Y·tanh(γ/2)/γ, and the odd mode the
    impedance Z·tanh(γ/2)/γ.
    """

    line: Line
    is_even: bool

    @property
    def name(self) -> str:
        return self.line.name

    def __call__(self, points: Array) -> Array:
        line = self.line
        Z, Y = line.R + points * line.L, line.G + points * line.C
        gamma = np.sqrt(Z + 0j) * np.sqrt(Y + 0j)
        # tanh(γ/2)/γ as a ratio of two bounded numbers
        above = np.where(gamma == 0, 1, -np.expm1(-gamma) / np.where(gamma == 0, 1, gamma))
        below = 1 + np.exp(-gamma)
        if self.is_even:
            return np.asarray((below - line.ohms * Y * above) / (below + line.ohms * Y * above))
        return np.asarray((Z * above - line.ohms * below) / (Z * above + line.ohms * below))


@dataclass(frozen=True)
class Table:
    """A response that is given at ascending `frequencies`, in rad/s, and known only on the imaginary axis.

    Between those, its `logarithms` (the log of the gain, plus i times the phase) are straight over the logarithm of the
    frequency, or over the frequency itself from 0. Beyond them it keeps its last value.
    """

    name: str
    frequencies: tuple[float, ...]
    logarithms: tuple[complex, ...]

    def __call__(self, points: Array) -> Array:
        first = next(filter(None, self.frequencies))
        wanted, known = (
            np.where(each < first, each / first - 1, np.log(np.maximum(each, first) / first))
            for each in (np.abs(points), np.array(self.frequencies))
        )
        values = np.exp(np.interp(wanted, known, self.logarithms))
        return np.where(points.imag < 0, values.conj(), np.where(points == 0, values.real, values))


class Term(NamedTuple):
    """factor(s)·left·right. Both matrices are sparse, and their inner size is the term's rank.

    The factor is one of the classes above, or a Formula. It has a `name` for messages.
    """

    factor: Any
    left: Matrix
    right: Matrix

    @classmethod
    def of(cls, factor: Any, matrix: Matrix) -> "Term":
        """The term of a square matrix, split at its nonzero rows, or at its columns if those are fewer."""
        matrix = sparse.csr_array(matrix)
        rows, columns = (np.flatnonzero(abs(matrix).sum(axis=axis)) for axis in (1, 0))
        identity = sparse.eye_array(matrix.shape[0], format="csr")
        if len(rows) < len(columns):
            return cls(factor, identity[:, rows], matrix[rows])
        return cls(factor, matrix[:, columns], identity[columns])

    @property
    def rank(self) -> int:
        return int(self.right.shape[0])

    def padded(self, order: int) -> "Term":
        """For a model that has gained states at its end."""
        identity = sparse.eye_array(order, self.left.shape[0], format="csr")
        return self._replace(left=identity @ self.left, right=self.right @ identity.T)


class SystemWithTerms(Model):
    """s·E x = (A + Σ terms(s)) x + B u, y = C x + D u, in continuous time. `rational` holds the five matrices."""

    rational: StateSpace
    terms: tuple[Term, ...]
    description = "model with inner delays or lines"

    def __init__(self, rational: StateSpace, terms: Sequence[Term]) -> None:
        vars(self).update(rational=rational, terms=tuple(term.padded(rational.order) for term in terms))
        vars(self).update(vars(labelled_like(self, rational)), source=rational.source)

    def changed(self, change: Callable[[StateSpace], Any]) -> "SystemWithTerms":
        """After a change of signals, which keeps the states and may add some."""
        return SystemWithTerms(change(with_labels(labelled_like(self.rational, self), source=self.source)), self.terms)

    @property
    def order(self) -> int:
        return self.rational.order

    @property
    def inputs(self) -> int:
        return self.rational.inputs

    @property
    def outputs(self) -> int:
        return self.rational.outputs

    @property
    def is_descriptor(self) -> bool:
        return self.rational.is_descriptor

    @property
    def is_real(self) -> bool:
        return self.rational.is_real and not any(np.iscomplexobj(term.left @ term.right) for term in self.terms)

    def storage(self) -> dict[str, Any]:
        return self.rational.storage()

    def __repr__(self) -> str:
        return f"SystemWithTerms({self.rational!r}, terms={len(self.terms)})"


def with_rational_terms(model: StateSpace, terms: Sequence[Term]) -> StateSpace:
    """The model with terms whose factors are state-space models of one input and one output, as further states.

    For a factor (E_f, A_f, b, c, d), the new states z follow E_f z' = A_f z + b·(right x), and A x gains
    left·(c z + d·right x). A term of rank r takes r copies. The result is sparse.
    """
    stored = sparse.csc_array

    def copies(role: str) -> Matrix:
        matrices = (getattr(term.factor, role) for term in terms)
        blocks = [
            sparse.kron(
                sparse.eye_array(term.rank), sparse.eye_array(term.factor.order) if matrix is None else stored(matrix)
            )
            for term, matrix in zip(terms, matrices)
        ]
        return sparse.block_diag(blocks, format="csc")

    left, right = sparse.hstack([term.left for term in terms]), sparse.vstack([term.right for term in terms])
    A = sparse.block_array(
        [[stored(model.A) + left @ copies("D") @ right, left @ copies("C")], [copies("B") @ right, copies("A")]],
        format="csc",
    )
    E = sparse.block_diag([sparse.eye_array(model.order) if model.E is None else model.E, copies("E")], format="csc")
    added = (0, A.shape[0] - model.order)
    B, C = np.pad(model.B, (added, (0, 0))), np.pad(model.C, ((0, 0), added))
    return with_labels(labelled_like(StateSpace(A, B, C, model.D, E, dt=model.dt), model), source=model.source)


def closed_by(model: StateSpace, factors: Sequence[Any], ranks: Sequence[int]) -> tuple[StateSpace, list[Term]]:
    """A model whose last outputs z come back as its last inputs w = factor(s)·z, so many for each factor.

    Both become algebraic states, with 0 = C₂ x + D₂₁ u + D₂₂ w − z and 0 = factor(s)·z − w.
    """
    count, order = sum(ranks), model.order
    (B1, B2), (C1, C2) = np.hsplit(model.B, [-count]), np.vsplit(model.C, [-count])
    (D11, D12), (D21, D22) = (np.hsplit(rows, [-count]) for rows in np.vsplit(model.D, [-count]))
    minus = -sparse.eye_array(count)
    A = sparse.block_array([[sparse.csc_array(model.A), None, B2], [C2, minus, D22], [None, None, minus]], format="csc")
    E = sparse.block_diag([sparse.eye_array(order) if model.E is None else model.E, 0 * minus, 0 * minus], format="csc")
    B, C = np.vstack([B1, D21, 0 * D21]), np.hstack([C1, 0 * D12, D12])
    unit = sparse.eye_array(order + 2 * count, format="csr")
    places = np.split(order + np.arange(count), np.cumsum(ranks)[:-1])
    terms = [Term(factor, unit[:, count + own], unit[own]) for factor, own in zip(factors, places)]
    return StateSpace(A, B, C, D11, E, dt=model.dt), terms
