"""The rational Krylov space of one side of K(s) X = B, held as coordinates in a basis that both sides share.

With K(s) = K₀ + s K₁ + s² K₂ it is the space of the first-order form, whose states are pairs (x, s·x). Both halves lie
in the span of the solutions, so a step adds one vector to the basis for each load (the two-level Arnoldi method).
Unlike a correction for one frequency, such a vector serves all frequencies, whatever the damping.
"""

from collections.abc import Callable

import numpy as np

from mor_cli.linalg.arrays import Array, padded, times
from mor_cli.linalg.sparse.columns import new_directions


class KrylovSide:
    """The space of the inputs, or that of the outputs. A step costs O(k²) for each load, and one pass over the basis.

    `is_pencil` says that K(s) is a multiple of K₀ + f(s)·K₂, as with proportional damping. A state is then x alone.
    """

    def __init__(self, ports: Array, is_adjoint: bool, degree: int, is_pencil: bool, is_real: bool) -> None:
        self._ports, self.is_adjoint, self._is_real = ports, is_adjoint, is_real
        self._highest_power = degree
        self._degree = 1 if is_pencil else degree
        self._speed = 0.0  # the unit of the second halves
        # Orthonormal states, with the halves of each coordinate in neighbouring rows; and those that go on from here.
        self._states = self._latest = np.zeros((0, 0))
        self.is_exhausted = not ports.size

    @property
    def width(self) -> int:
        return self._states.shape[1]

    @property
    def stride(self) -> int:
        """The number of states that a step adds."""
        return self._ports.shape[1]

    def loads(self, basis: Array, term: Callable[[int, Array, bool], Array], point: complex) -> Array:
        """The right-hand sides of the next step with K(point): K₁x, or (K₁ + point·K₂)x + K₂v for the states (x, v)."""
        if not self.width:
            return self._ports
        latest = padded(self._latest, self._degree * basis.shape[1])
        if self._degree == 1:
            return term(self._highest_power, times(basis, latest), self.is_adjoint)
        halves = [latest[::2], self._own(point) * latest[::2] + self._speed * latest[1::2]]
        damped, accelerated = np.hsplit(times(basis, np.hstack(halves)), 2)
        return term(1, damped, self.is_adjoint) + term(2, accelerated, self.is_adjoint)

    def absorb(self, solved: Array, point: complex) -> None:
        """Add the states of a step. `solved` has the coordinates of the solutions for `loads`."""
        states = solved
        rows = self._degree * len(solved)
        if self._degree == 2:
            self._speed = self._speed or abs(point)
            velocities = self._own(point) * solved - (padded(self._latest, rows)[::2] if self.width else 0)
            states = np.stack([solved, velocities / self._speed], axis=1).reshape(rows, -1)
        halves = (states.real, states.imag) if self._is_real and np.iscomplexobj(states) else (states,)
        before = self.width
        self._states = padded(self._states, rows)
        for half in halves:
            self._states = np.hstack([self._states, new_directions(self._states, half)])
        self._latest = self._states[:, max(before, self.width - solved.shape[1]) :]
        self.is_exhausted = self.width == before

    def _own(self, point: complex) -> complex:
        """The point as this side sees it. A real one is a float, so that the arithmetic stays real."""
        if not point.imag:
            return point.real
        return point.conjugate() if self.is_adjoint else point
