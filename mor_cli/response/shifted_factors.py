"""The few factorizations of the projection route, and when another is worth its cost."""

import _thread
import weakref
from functools import partial

from mor_cli.linalg.sparse.convergence import UnsupportedStructure
from mor_cli.linalg.sparse.direct import SingularMatrix
from mor_cli.linalg.sparse.factor_cache import FactorCache, Factors
from mor_cli.linalg.sparse.shifts import COMPLEX_COST
from mor_cli.response.operators import ModelOperator
from mor_cli.runtime.resources import available_memory, core_count

# The first shifts, as shares of the fastest poles' speed: low, but high enough for K(σ) to be well conditioned. They
# are not round numbers, so that they miss the poles of a hand-made model. A structure's poles span half the decades
# of a diffusion's, and need only the first.
_FIRST_SHIFTS = (1.03e-3, 6.1e-2)
# A real shift serves the frequencies within this factor of it.
_REACH = 6.0
# A factorization costs this many solves, and one more for every so many entries in a row of its factors.
_LEAST_COST, _ROW_ENTRIES_FOR_A_SOLVE = 15, 6
# A new shift waits until the solves since the last one have cost this share of it.
_PATIENCE = 0.7
# Bytes of factorizations that are held at once, if they fit in this share of the free memory.
_LARGEST_CACHE, _MEMORY_SHARE = 4e9, 0.3
# How far a complex shift stands from the axis, as a share of its frequency.
_STANDOFF = 0.02


class ShiftedFactors:
    """Shifts are warped points, to the right of the axis. Without a `first` one, the whole spectrum is wanted."""

    def __init__(self, operator: ModelOperator, discrete: bool, first: float | None = None) -> None:
        self._operator, self._discrete = operator, discrete
        budget = min(_LARGEST_CACHE, _MEMORY_SHARE * available_memory())
        self._cache = FactorCache(partial(_factorize, operator, discrete), min(2, core_count()), budget)
        # The collector may run while this thread holds the lock that closing needs, so another thread closes.
        weakref.finalize(self, _thread.start_new_thread, self._cache.close, ()).atexit = False
        self._work_at_last, self._at_poles = 0.0, 0
        self._first = [complex(share * operator.speed) for share in _FIRST_SHIFTS[: 3 - operator.degree]]
        self._first = self._first if first is None else [complex(first)]
        self._cache.add(self._first)

    @property
    def lowest(self) -> Factors:
        return self._cache[self._first[0]]

    @property
    def first_shift(self) -> float:
        return self._first[0].real

    @property
    def computed(self) -> int:
        return self._cache.computed + self._at_poles

    @property
    def cost(self) -> float:
        """Of one real factorization, in solves."""
        return factoring_cost(self.lowest.entries / len(self._operator.B))

    def nearest(self, frequency: float) -> tuple[complex, Factors]:
        """The point, as s or z, whose factors serve this warped frequency best, and those factors."""
        shift = min(self._cache.shifts, key=partial(_distance, frequency))
        return _unwarped(shift, self._discrete), self._cache[shift]

    def consider(self, frequency: float, work: float, rounds_left: float) -> None:
        """Factor for this frequency if that has been earned: at a real shift if none is near, else on the axis.

        `work` is all that was done so far, in solves. The next round will add a fifth of it.
        """
        is_served = any(max(abs(shift / frequency), abs(frequency / shift)) < _REACH for shift in self._cache.shifts)
        is_served = is_served and not (self._operator.is_symmetric and self._operator.degree == 1)  # its poles are real
        cost = self.cost * (COMPLEX_COST if is_served else 1.0)
        spent, ahead = work - self._work_at_last, rounds_left * work / 5
        if min(spent, ahead / 2) < _PATIENCE * cost or self._cache.capacity < 3:
            return
        self._work_at_last = work
        self._cache.mark_used(self._first[:1])
        self._cache.add([complex(_STANDOFF * abs(frequency), frequency) if is_served else complex(abs(frequency))])

    def at_pole(self, pole: complex) -> Factors:
        """Factors just beside a pole, given as s or z. They are not kept."""
        self._at_poles += 1
        return self._operator.factorize(pole + 1e-6 * abs(pole - self._discrete))


def factoring_cost(row_entries: float) -> float:
    """In solves, for real factors with so many entries in a row."""
    return _LEAST_COST + row_entries / _ROW_ENTRIES_FOR_A_SOLVE


def _factorize(operator: ModelOperator, discrete: bool, shift: complex) -> Factors:
    try:
        return operator.factorize(_unwarped(shift, discrete))
    except SingularMatrix:
        raise UnsupportedStructure("its pencil is singular") from None


def _unwarped(shift: complex, discrete: bool) -> complex:
    return (1 + shift) / (1 - shift) if discrete else shift


def _distance(frequency: float, shift: complex) -> float:
    """The factor by which one step with this shift shrinks the error at this frequency, roughly."""
    damped = complex(_STANDOFF * abs(frequency), frequency)
    return abs((damped - shift) / (damped + shift.conjugate()))
