"""How far a stable loop is from instability, seen at the plant's inputs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.response.norms import hinf_peaks
from mor_cli.response.peaks import sweep_frequencies
from mor_cli.response.schur_model import SchurModel

# Each halves the bracket of a crossing.
_BISECTIONS = 20
# A loop that survives such a factor on its gain has no limit that way: an integrator gives 0, and a roll-off infinity.
_ENDLESS_GAIN = 1e9


class Margins(NamedTuple):
    """The least change that makes the loop unstable. Gain and phase change at one input at a time."""

    # Up or down.
    gain_db: float
    phase_deg: float
    # 1/‖S‖∞: the distance from the critical point, for changes at all inputs together.
    modulus: float


def margins_of(sensitivity: SchurModel) -> Margins:
    """From the stable S = (I + L)⁻¹, in continuous time. A sweep, of O(n²) a point.

    With the other loops closed, loop i has the gain ℓ = 1/S_ii − 1. So |ℓ| = 1 where Re S_ii = ½, and ℓ is real
    where S_ii is.
    """

    def diagonal(frequencies: Array) -> Array:
        return sensitivity.response(frequencies).diagonal(axis1=1, axis2=2)

    grid = np.unique(sweep_frequencies(sensitivity.poles, sensitivity.is_real))
    values = diagonal(grid)
    at_unit_gain = _crossings(diagonal, lambda found: found.real - 0.5, grid, values)
    real = np.append(_crossings(diagonal, np.imag, grid, values), diagonal(np.array([0, np.inf]))).real
    with np.errstate(divide="ignore"):
        factors = real / (real - 1)
    factors = factors[(factors > 1 / _ENDLESS_GAIN) & (factors < _ENDLESS_GAIN)]
    return Margins(
        float(np.abs(20 * np.log10(factors)).min(initial=np.inf)),
        float(np.abs(np.angle(1 - 1 / at_unit_gain, deg=True)).min(initial=np.inf)),
        1 / hinf_peaks(sensitivity, False)[0].gain,
    )


def _crossings(
    diagonal: Callable[[Array], Array], signed: Callable[[Array], Array], grid: Array, values: Array
) -> Array:
    """The entries of the diagonal at the frequencies where a function of them changes its sign."""
    is_positive = signed(values) > 0
    places, loops = np.nonzero(is_positive[1:] != is_positive[:-1])
    if not places.size:
        return np.zeros(0, complex)
    low, high = grid[places], grid[places + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        found = diagonal(middle)[np.arange(len(loops)), loops]
        is_beyond = (signed(found) > 0) == is_positive[places, loops]
        low, high = np.where(is_beyond, middle, low), np.where(is_beyond, high, middle)
    return found
