"""Bare state-space matrices, for use between validation and output."""

from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, block_diagonal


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
