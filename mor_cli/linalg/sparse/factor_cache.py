"""Shifted factorizations, computed in threads and kept within a memory budget."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Protocol

from mor_cli.linalg.arrays import Array


class Factors(Protocol):
    @property
    def entries(self) -> int: ...

    @property
    def nbytes(self) -> int: ...

    def solve(self, rhs: Array, adjoint: bool = False) -> Array: ...


class FactorCache:
    """Factorizations by shift, least recently used first.

    SuperLU releases the GIL, but SciPy frees its memory only in the thread that allocated it. So each lane is
    one long-lived thread, and a factorization is dropped on the lane that made it.
    """

    def __init__(self, factorize: Callable[[complex], Factors], threads: int, budget: float) -> None:
        self.lanes = [ThreadPoolExecutor(1) for _ in range(threads)]
        self.computed = 0
        self._factorize, self._budget = factorize, budget
        self._factors: dict[complex, Factors] = {}
        self._lane_of: dict[complex, ThreadPoolExecutor] = {}

    @property
    def shifts(self) -> list[complex]:
        return list(self._lane_of)

    @property
    def capacity(self) -> int:
        """How many factorizations fit in the budget, judged by the largest so far."""
        largest = max((factors.nbytes for factors in self._factors.values()), default=self._budget)
        return max(1, int(self._budget // max(largest, 1)))

    @property
    def entries(self) -> int:
        return min(factors.entries for factors in self._factors.values())

    def __getitem__(self, shift: complex) -> Factors:
        """Not to be held beyond its use, so that the cache's is the last reference."""
        return self._factors[shift]

    def add(self, shifts: Sequence[complex]) -> None:
        shifts = [shift for shift in dict.fromkeys(shifts) if shift not in self._lane_of]
        excess = len(self._lane_of) + len(shifts) - self.capacity
        for shift in self.shifts[: max(0, excess)]:
            self._drop(shift)
        self._lane_of.update((shift, self.lanes[i % len(self.lanes)]) for i, shift in enumerate(shifts))
        for job in [self._lane_of[shift].submit(self._store, shift) for shift in shifts]:
            job.result()
        self.computed += len(shifts)

    def mark_used(self, shifts: Sequence[complex]) -> None:
        for shift in shifts:
            self._lane_of[shift] = self._lane_of.pop(shift)

    def close(self) -> None:
        for shift in self.shifts:
            self._drop(shift)
        for lane in self.lanes:
            lane.shutdown(wait=False)

    def _store(self, shift: complex) -> None:
        self._factors[shift] = self._factorize(shift)

    def _drop(self, shift: complex) -> None:
        with suppress(RuntimeError):  # the interpreter is ending, and frees everything itself
            self._lane_of.pop(shift).submit(self._discard, shift)

    def _discard(self, shift: complex) -> None:
        self._factors.pop(shift, None)
