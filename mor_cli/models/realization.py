"""Bare state-space matrices, for use between validation and output."""

from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, block_diagonal, norm, power_of_two


class Realization(NamedTuple):
    """x' = A x + B u, y = C x + D u, with dense matrices; also one step of a periodic model."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def static(cls, D: Array) -> "Realization":
        return cls(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D)

    @property
    def order(self) -> int:
        return int(self.A.shape[1])

    @property
    def is_real(self) -> bool:
        return all(np.isrealobj(matrix) for matrix in self)

    def project(self, left: Array, right: Array) -> "Realization":
        return Realization(adjoint(left) @ (self.A @ right), adjoint(left) @ self.B, self.C @ right, self.D)

    def plus(self, other: "Realization") -> "Realization":
        """The sum of the two transfer functions."""
        A, B, C, D = other
        return Realization(block_diagonal(self.A, A), np.vstack([self.B, B]), np.hstack([self.C, C]), self.D + D)

    def minus(self, other: "Realization") -> "Realization":
        return self.plus(other._replace(C=-other.C, D=-other.D))

    def times(self, first: "Realization") -> "Realization":
        """The product of the transfer functions: `first` feeds this one. Schur forms give a Schur form."""
        A = block_diagonal(self.A, first.A).astype(np.result_type(*self, *first))
        A[: self.order, self.order :] = self.B @ first.C
        return Realization(
            A, np.vstack([self.B @ first.D, first.B]), np.hstack([self.C, self.D @ first.C]), self.D @ first.D
        )

    def repeated(self, channels: int) -> "Realization":
        """So many copies side by side."""
        return Realization(*(np.kron(np.eye(channels), matrix) for matrix in self))

    def dual(self) -> "Realization":
        return Realization(*map(adjoint, (self.A, self.C, self.B, self.D)))

    def evened(self) -> "Realization":
        """With all states scaled alike, so that B and C are of like size."""
        inflow, outflow = norm(self.B), norm(self.C)
        scale = power_of_two(np.sqrt(np.array(inflow)) / np.sqrt(outflow)) if inflow and outflow else 1.0
        return self._replace(B=self.B / scale, C=self.C * scale)

    def strictly_proper(self) -> "Realization":
        return self._replace(D=np.zeros(self.D.shape))

    def to_continuous(self) -> "Realization":
        """The substitution z = (1 + s)/(1 − s). It keeps both Gramians and the L∞ norm."""
        return self._bilinear(+1)

    def to_discrete(self) -> "Realization":
        return self._bilinear(-1)

    def _bilinear(self, sign: int) -> "Realization":
        A, B, C, D = self
        identity = np.eye(len(A))
        inverse = np.linalg.inv(identity + sign * A)
        root = np.sqrt(2)
        return Realization(
            inverse @ (A - sign * identity), root * inverse @ B, root * C @ inverse, D - sign * C @ inverse @ B
        )
