"""Choosing ADI shifts by what they cost: few factorizations, each used many times.

A step with shift p scales the residual's component along an eigenvalue λ by |λ − p̄| / |λ + p|. The Ritz
values of the latest directions, weighted by the residual, show which components are left.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.linalg.sparse.convergence import COMPLEX_COST

# A new factorization must save this many times its own cost: the other shifts help too, uncounted.
_PAYBACK = 1.5
# Ritz values are inexact, so no step is credited with shrinking a component by more than this factor.
_BEST_DAMPING = 1e-2
# A component counts with this power of the digits that it still needs, so that the slowest decides. None needs less
# than the second number.
_URGENCY, _LEAST_NEED = 4, 1e-3


class ResidualSpectrum(NamedTuple):
    """Approximate eigenvalues, and the residual along each as a multiple of the tolerance."""

    values: Array
    weights: Array


def new_shifts(
    spectrum: ResidualSpectrum, cached: Sequence[complex], real: bool, factorization_cost: float, most: int
) -> list[complex]:
    """Up to `most` shifts worth a factorization, which costs as much as `factorization_cost` steps.

    While the slowest component would take longer with the shifts at hand than a new one takes to pay back,
    a shift is put on it: a real one if that will do.
    """
    needed = np.log(np.maximum(spectrum.weights, 1.0))
    added: list[complex] = []
    while len(added) < most and needed.size:
        steps = needed / np.max([_rates(spectrum.values, shift, real) for shift in [*cached, *added]], axis=0)
        slowest = int(steps.argmax())
        if steps[slowest] <= _PAYBACK * factorization_cost:
            break
        value = spectrum.values[slowest : slowest + 1]
        shift = complex(-abs(value[0]))
        if needed[slowest] / _rates(value, shift, real)[0] > _PAYBACK * factorization_cost:
            shift = complex(value[0].real, abs(value[0].imag) if real else -value[0].imag)
        added.append(shift)
    return added


def schedule(spectrum: ResidualSpectrum, shifts: Sequence[complex], real: bool, most: int) -> list[complex]:
    """The order in which to apply the shifts: greedily, the one that removes most of what is left for its cost."""
    rates = np.array([_rates(spectrum.values, shift, real) for shift in shifts])
    costs = np.array([step_cost(shift, real) for shift in shifts])
    needed = np.log(np.maximum(spectrum.weights, 1e-300))
    order: list[complex] = []
    while len(order) < most and (not order or needed.max(initial=0.0) > 0):
        best = int((rates @ np.maximum(needed, _LEAST_NEED) ** _URGENCY).argmax())
        needed = needed - costs[best] * rates[best]
        order.append(shifts[best])
    return order


def step_cost(shift: complex, real: bool) -> float:
    """The cost of a step or a factorization with this shift, where that of a real shift is 1."""
    return COMPLEX_COST if real and shift.imag else 1.0


def _rates(values: Array, shift: complex, real: bool) -> Array:
    """−log of the damping of each component, for each unit of cost. A real model applies p and p̄ together."""
    damping = np.abs((values - shift.conjugate()) / (values + shift))
    if real and shift.imag:
        damping = damping * np.abs((values - shift) / (values + shift.conjugate()))
    return -np.log(np.clip(damping, _BEST_DAMPING, 1 - 1e-12)) / step_cost(shift, real)
