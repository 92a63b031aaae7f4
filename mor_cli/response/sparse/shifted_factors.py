"""Which shifts a projection factors for, and when another is worth its cost."""

from functools import partial

from mor_cli.linalg.sparse.convergence import COMPLEX_COST
from mor_cli.linalg.sparse.factor_cache import FactorCache, Factors
from mor_cli.response.sparse.operators import ModelOperator
from mor_cli.runtime.errors import SingularMatrix, UnsupportedStructure

# The first shift, as a share of the fastest poles' speed: low, but high enough for K(σ) to be well conditioned. It is
# no round number, so that it misses the poles of a hand-made model.
_FIRST_SHIFT = 1.03e-3
# The poles of a diffusion span twice the decades of a structure's, so it gets this second shift. A 3-D mesh saves time
# by having both factored side by side.
_SECOND_SHIFT = 6.1e-2
# A real shift serves the frequencies within this factor of it.
_REACH = 6.0
# A factorization costs this many solves, and one more for every so many entries in a row of its factors.
_LEAST_COST, _ROW_ENTRIES_FOR_A_SOLVE = 15, 6
# A new shift waits until the solves since the last one have cost this share of it.
_PATIENCE = 0.7
# A round adds about a fifth to the work so far, and a new shift is taken to save half of that.
_SAVED_IN_A_ROUND = 0.1
# Further shifts are tried only if so many factorizations fit in memory.
_LEAST_CAPACITY = 3
# How far a complex shift stands from the axis, as a share of its frequency.
_STANDOFF = 0.02
# How far a shift for one pole stands from it, as a share of its distance from s = 0 or z = 1.
_BESIDE_A_POLE = 1e-6


class ShiftedFactors(FactorCache):
    """The factors of K(σ) at warped shifts σ to the right of the axis.

    Without a `first` shift, the whole spectrum is wanted.
    """

    def __init__(self, operator: ModelOperator, discrete: bool, first: float | None = None) -> None:
        super().__init__(partial(_factorize, operator, discrete))
        self._operator, self._discrete = operator, discrete
        self._work_at_last = 0.0
        self.first_shift = float(_FIRST_SHIFT * operator.speed if first is None else first)
        shifts = [complex(self.first_shift)]
        if first is None and operator.degree == 1:
            shifts.append(complex(_SECOND_SHIFT * operator.speed))
        self.add(shifts)

    @property
    def lowest(self) -> Factors:
        """The factors at the first shift."""
        return self[self.first_shift]

    @property
    def cost(self) -> float:
        """The cost of one real factorization, in solves."""
        return factoring_cost(self.lowest.entries / len(self._operator.B))

    def nearest(self, frequency: float) -> tuple[complex, Factors]:
        """The point, as s or z, whose factors serve this warped frequency best, and those factors."""
        shift = min(self.shifts, key=partial(_distance, frequency))
        return unwarped(shift, self._discrete), self[shift]

    def consider(self, frequency: float, work: float, rounds_left: float) -> None:
        """Factor for this frequency if both the solves so far and those ahead are worth about a factorization.

        `work` is all that was done so far, in solves. The shift is real if none is near, and else beside the axis. A
        circuit with many resonances in a wide band needs such shifts.
        """
        is_served = any(max(abs(shift / frequency), abs(frequency / shift)) < _REACH for shift in self.shifts)
        has_real_poles = self._operator.is_symmetric and self._operator.degree == 1
        if is_served and not has_real_poles:
            shift, cost = complex(_STANDOFF * abs(frequency), frequency), COMPLEX_COST * self.cost
        else:
            shift, cost = complex(abs(frequency)), self.cost
        spent, saved = work - self._work_at_last, _SAVED_IN_A_ROUND * rounds_left * work
        if min(spent, saved) < _PATIENCE * cost or self.capacity < _LEAST_CAPACITY:
            return
        self._work_at_last = work
        self.mark_used([self.first_shift])
        self.add([shift])

    def at_pole(self, pole: complex) -> Factors:
        """Factors just beside a pole, given as s or z. They are not kept."""
        self.computed += 1
        origin = 1.0 if self._discrete else 0.0
        return self._operator.factorize(pole + _BESIDE_A_POLE * abs(pole - origin))


def factoring_cost(row_entries: float) -> float:
    """The cost in solves of real factors with so many entries in a row."""
    return _LEAST_COST + row_entries / _ROW_ENTRIES_FOR_A_SOLVE


def unwarped(point: complex, discrete: bool) -> complex:
    """The s or z that a point of the warped plane stands for."""
    return (1 + point) / (1 - point) if discrete else point


def _factorize(operator: ModelOperator, discrete: bool, shift: complex) -> Factors:
    try:
        return operator.factorize(unwarped(shift, discrete))
    except SingularMatrix:
        raise UnsupportedStructure("its pencil is singular") from None


def _distance(frequency: float, shift: complex) -> float:
    """The factor by which one step with this shift shrinks the error at this frequency, roughly."""
    damped = complex(_STANDOFF * abs(frequency), frequency)
    return abs((damped - shift) / (damped + shift.conjugate()))
