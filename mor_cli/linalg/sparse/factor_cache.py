"""Shifted factorizations, computed in threads and kept within a memory budget."""

import _thread
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Protocol

from mor_cli.linalg.arrays import Array
from mor_cli.runtime.resources import available_memory, core_count

# Bytes of factorizations that are held at once, if they fit in this share of the free memory.
_LARGEST_CACHE, _MEMORY_SHARE = 5e9, 0.4
# More factorizations at once than this compete for the memory's bandwidth.
_MOST_THREADS = 4


class Factors(Protocol):
    """The factors of one matrix, which have so many `entries`."""

    @property
    def entries(self) -> int: ...

    @property
    def nbytes(self) -> int: ...

    def solve(self, rhs: Array, adjoint: bool = False) -> Array: ...


class FactorCache:
    """Factorizations by shift. Where the budget is exceeded, the least recently used one is dropped.

    SuperLU releases the GIL, but SciPy frees its memory only in the thread that allocated it. So each of the `lanes`
    is one long-lived thread, and a factorization is dropped on the lane that made it.
    """

    def __init__(self, factorize: Callable[[complex], Factors]) -> None:
        self.lanes = [ThreadPoolExecutor(1) for _ in range(min(core_count(), _MOST_THREADS))]
        self.computed = 0
        self._factorize = factorize
        self._budget = min(_LARGEST_CACHE, _MEMORY_SHARE * available_memory())
        self._factors: dict[complex, Factors] = {}
        self._lane_of: dict[complex, ThreadPoolExecutor] = {}
        # The collector may run while this thread holds the lock that closing needs, so another thread closes.
        held = self._factors, self._lane_of, self.lanes
        self._finalizer = weakref.finalize(self, _thread.start_new_thread, _close, held)
        self._finalizer.atexit = False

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
        """The entries of the smallest factorization."""
        return min(factors.entries for factors in self._factors.values())

    def __getitem__(self, shift: complex) -> Factors:
        """The caller must not hold the factors beyond their use, so that the cache has the last reference."""
        return self._factors[shift]

    def add(self, shifts: Sequence[complex]) -> None:
        """Factor for those shifts that are new, side by side."""
        shifts = [shift for shift in dict.fromkeys(shifts) if shift not in self._lane_of]
        excess = len(self._lane_of) + len(shifts) - self.capacity
        for shift in self.shifts[: max(0, excess)]:
            self._lane_of.pop(shift).submit(_discard, self._factors, shift)
        self._lane_of.update((shift, self.lanes[i % len(self.lanes)]) for i, shift in enumerate(shifts))
        for job in [self._lane_of[shift].submit(self._store, shift) for shift in shifts]:
            job.result()
        self.computed += len(shifts)

    def mark_used(self, shifts: Sequence[complex]) -> None:
        for shift in shifts:
            self._lane_of[shift] = self._lane_of.pop(shift)

    def close(self) -> None:
        """Free the factorizations now, and not when the cache is collected."""
        self._finalizer.detach()
        _close(self._factors, self._lane_of, self.lanes)

    def _store(self, shift: complex) -> None:
        self._factors[shift] = self._factorize(shift)


def _close(
    factors: dict[complex, Factors], lane_of: dict[complex, ThreadPoolExecutor], lanes: list[ThreadPoolExecutor]
) -> None:
    with suppress(RuntimeError):  # the interpreter is ending, and frees everything itself
        for shift, lane in lane_of.items():
            lane.submit(_discard, factors, shift)
    for lane in lanes:
        lane.shutdown(wait=False)


def _discard(factors: dict[complex, Factors], shift: complex) -> None:
    factors.pop(shift, None)
