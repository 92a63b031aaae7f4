"""The difference of two stored models along the frequency axis."""

import numpy as np

from mor_cli.judge.claims import Basis
from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.poles.boundary import boundary_points
from mor_cli.response.direct import is_accurate
from mor_cli.response.protocol import Response, Samples


class ErrorSweep:
    """Remembers every frequency that it has evaluated, in ascending order, with what was found there."""

    def __init__(self, full: Response, reduced: Response, tolerance: float) -> None:
        self._responses, self.discrete, self.tolerance = (full, reduced), full.model.is_discrete, tolerance
        self.frequencies = np.zeros(0)
        self._samples: list[Samples] = []

    def add(self, frequencies: Array, insist: bool = False) -> None:
        """Evaluate where that has not been done; if `insist`, again in more digits where it is not accurate."""
        settled = self.frequencies[self.accurate] if insist and self._samples else self.frequencies
        fresh = np.setdiff1d(frequencies, settled)
        if not fresh.size and self._samples:
            return
        points = boundary_points(fresh, self.discrete)
        found = [response.at(points, self.tolerance, insist) for response in self._responses]
        found = [Samples.joined(pair) for pair in zip(found, self._samples)] or found
        self.frequencies, first = np.unique(np.append(fresh, self.frequencies), return_index=True)
        self._samples = [Samples(*(column[first] for column in samples)) for samples in found]
        full, reduced = self._samples
        self.values: tuple[Array, Array] = full.values, reduced.values
        self.differences: Array = full.values - reduced.values
        self.errors, self.gains = largest_singular_values(self.differences), largest_singular_values(full.values)
        self.accurate: Array = is_accurate(full, self.tolerance) & is_accurate(reduced, self.tolerance)
        self.is_direct: Array = full.is_direct & reduced.is_direct
        self.uncertainty: Array = full.uncertainty + reduced.uncertainty
        self.normwise: Array = full.normwise + reduced.normwise

    @property
    def basis(self) -> Basis:
        return Basis.SOLVED if self.is_direct[self.accurate].all() else Basis.ITERATED

    def positions(self, frequencies: Array) -> Array:
        """Where these frequencies stand in the arrays, once they are accurate."""
        self.add(frequencies, insist=True)
        return np.searchsorted(self.frequencies, frequencies)
