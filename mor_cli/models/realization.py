"""Bare state-space matrices, for use between validation and output."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, block_diagonal, norm, power_of_two, times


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
        """The model (Wᴴ A V, Wᴴ B, C V, D) for the bases W = `left` and V = `right`, with Wᴴ V = I."""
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
        """So many uncoupled copies of the model, each with its own inputs and outputs."""
        return Realization(*(np.kron(np.eye(channels), matrix) for matrix in self))

    def dual(self) -> "Realization":
        return Realization(*map(adjoint, (self.A, self.C, self.B, self.D)))

    def with_balanced_ports(self) -> "Realization":
        """The same model with all states scaled by one power of two, so that B and C are of like size."""
        inflow, outflow = norm(self.B), norm(self.C)
        scale = power_of_two(np.sqrt(np.array(inflow)) / np.sqrt(outflow)) if inflow and outflow else 1.0
        return self._replace(B=self.B / scale, C=self.C * scale)

    def strictly_proper(self) -> "Realization":
        return self._replace(D=np.zeros(self.D.shape))

    def to_continuous(self) -> "Realization":
        """The *bilinear image* of a discrete model, by z = (1 + s)/(1 − s). It has the same Gramians and L∞ norm."""
        return self._bilinear(+1)

    def to_discrete(self) -> "Realization":
        """The inverse of `to_continuous`."""
        return self._bilinear(-1)

    def _bilinear(self, sign: int) -> "Realization":
        """The model (R (A ∓ I), √2·R B, √2·C R, D ∓ C R B) with R = (I ± A)⁻¹, for the sign ±. O(n³)."""
        A, B, C, D = self
        identity = np.eye(len(A))
        inverse = np.linalg.inv(identity + sign * A)
        root = np.sqrt(2)
        return Realization(
            inverse @ (A - sign * identity), root * inverse @ B, root * C @ inverse, D - sign * C @ inverse @ B
        )


def run_steps(steps: Sequence[Realization], state: Array, inputs: Array) -> tuple[Array, Array]:
    """The outputs y[k] = C[k] x[k] + D[k] u[k] of x[k+1] = A[k] x[k] + B[k] u[k], and the state after the last step.

    The columns of the starting `state` and of each inputs[k] are independent runs. O(n²) for each step and column.
    """
    outputs = []
    for (A, B, C, D), u in zip(steps, inputs):
        outputs.append(times(C, state) + D @ u)
        state = times(A, state) + times(B, u)
    return np.array(outputs), state


def lifted(steps: Sequence[Realization]) -> Realization:
    """The discrete model that takes all K steps in one, with their inputs and their outputs stacked.

    Its matrices are the responses to each unit state and each unit input. O(K·n²·(n + K·m)).
    """
    order = steps[0].order
    columns = order + len(steps) * steps[0].B.shape[1]
    unit = np.eye(columns)
    outputs, state = run_steps(steps, unit[:order], unit[order:].reshape(len(steps), -1, columns))
    outputs = outputs.reshape(-1, columns)
    return Realization(state[:, :order], state[:, order:], outputs[:, :order], outputs[:, order:])
