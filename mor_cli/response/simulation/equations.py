"""A large continuous model as an implicit method needs it: E x' = A x + B u, with solves by sE − A."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.models.mechanical import mechanical_form
from mor_cli.models.systems import StateSpace
from mor_cli.response.sparse.constrained_pencil import ConstrainedPencil
from mor_cli.response.sparse.operators import StructureOperator
from mor_cli.runtime.errors import UnsupportedStructure


class Shifted(NamedTuple):
    """`solve` applies (sE − A)⁻¹, by factors with so many `entries` in a row."""

    solve: Callable[[Array], Array]
    entries: float


class Equations(Protocol):
    """E x' = A x + B u and y = C x + D u + Σ derivatives[k]·u⁽ᵏ⁺¹⁾.

    `mass` multiplies by E, and `shifted` factors sE − A at a real point s. `speed` is about the modulus of the fastest
    pole.
    """

    B: Array
    C: Array
    D: Array
    derivatives: list[Array]
    speed: float

    def mass(self, states: Array) -> Array: ...

    def shifted(self, point: float) -> Shifted: ...


def equations_of(model: StateSpace) -> Equations:
    """The model's equations. It raises UnsupportedStructure for constraints that the sparse solver cannot take."""
    if structure := mechanical_form(model):
        # A structure with its constraint forces among the outputs, or with no mass, is left to the first-order form.
        with suppress(UnsupportedStructure):
            return _SecondOrder(StructureOperator(model, structure))
    return _FirstOrder(model)


class _FirstOrder:
    def __init__(self, model: StateSpace) -> None:
        self._pencil = pencil = ConstrainedPencil(model)
        if not pencil.size:
            raise UnsupportedStructure("it has no dynamic states")
        self.B, self.C, self.D = pencil.B, pencil.C, model.D + sum(pencil.markov[:1])
        self.derivatives = list(pencil.markov[1:]) if any(map(np.any, pencil.markov[1:])) else []
        self.speed = _largest_ratio(*reversed(pencil.matrices))

    def mass(self, states: Array) -> Array:
        return self._pencil.mass(states)

    def shifted(self, point: float) -> Shifted:
        factors = self._pencil.factorize(-point)
        return Shifted(lambda loads: -factors.solve(loads), factors.entries / len(self.B))


class _SecondOrder:
    """The states are (q, q'), and only s² M + s·damping + K is factored."""

    def __init__(self, operator: StructureOperator) -> None:
        self._operator = operator
        self._size = len(operator.B)
        self.B, self.C = np.vstack([0 * operator.B, operator.B]), np.hstack(operator.outputs)
        self.D = operator.constant
        self.derivatives: list[Array] = []
        K, damping, M = map(operator.stored_term, range(3))
        self.speed = max(np.sqrt(_largest_ratio(K, M)), _largest_ratio(damping, M))

    def mass(self, states: Array) -> Array:
        return np.vstack([states[: self._size], self._operator.term(2, states[self._size :])])

    def shifted(self, point: float) -> Shifted:
        """For the loads (f, g), the states are (q, s·q − f) with (s² M + s·damping + K) q = g + (damping + s M) f."""
        operator = self._operator
        factors = operator.factorize(point)
        drag = operator.stored_term(1) + point * operator.stored_term(2)

        def solve(loads: Array) -> Array:
            upper, lower = loads[: self._size], loads[self._size :]
            positions = factors.solve(lower + drag @ upper)
            return np.vstack([positions, point * positions - upper])

        return Shifted(solve, factors.entries / self._size)


def _largest_ratio(stiffness: Matrix, mass: Matrix) -> float:
    """The largest ratio of the 1-norms of a row of `stiffness` and of `mass`: about the largest eigenvalue."""
    above, below = (np.ravel(abs(matrix).sum(axis=1)) for matrix in (stiffness, mass))
    return float((above[below > 0] / below[below > 0]).max(initial=0.0))
