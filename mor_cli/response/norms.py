"""Norms of a stable time-invariant model, and the Hamiltonian test on which the H∞ norm rests."""

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, adjoint, largest_singular_values, norm, spectral_norm
from mor_cli.models.realization import Realization
from mor_cli.response.peaks import WHOLE_AXIS, Band, Peak, find_peaks, sweep_frequencies
from mor_cli.response.schur_model import SchurModel
from mor_cli.tolerances import PEAK_ACCURACY

# Rounding blurs the crossings, so any point between them within this share of the level is climbed.
_BLUR = 1e-3
# Up to this many significant states the level-set method takes a few seconds at most.
LARGEST_QUICK_EXACT = 900
# Up to this order the significant states are counted by the Hankel singular values. Above it, one Gramian factor must
# do, whose columns count down to this share of the largest.
_LARGEST_BALANCED, _SIGNIFICANT_COLUMN = 1500, 1e-16
# The states left out of the level-set method have Hankel singular values that sum to less than this share of the peak.
_NEGLIGIBLE_TAIL = PEAK_ACCURACY / 10
# A real shift among the poles lies near their mirror images, which for a long delay leaves no digit. So the first is
# this fraction of the slowest pole, and each serves the eigenvalues up to so many decades above it.
_FIRST_SHIFT, _DECADES_FOR_A_SHIFT = 0.031, 7


def exact_is_quick(model: SchurModel) -> bool:
    """Whether the level-set method would take no more than a few seconds on this model."""
    if model.order <= LARGEST_QUICK_EXACT:
        return True
    if model.order <= _LARGEST_BALANCED:
        return model.square_root.rank <= LARGEST_QUICK_EXACT
    sizes = np.linalg.norm(model.reach_factor, axis=0)
    return int(np.count_nonzero(sizes > _SIGNIFICANT_COLUMN * sizes.max(initial=0.0))) <= LARGEST_QUICK_EXACT


def hinf_peaks(model: SchurModel, exact: bool, band: Band = WHOLE_AXIS) -> list[Peak]:
    """The peaks of σ_max(G) in the band, highest first; the first is the H∞ norm if `exact`.

    A sweep finds a level γ. The frequencies where a singular value crosses γ are the imaginary eigenvalues of a
    Hamiltonian matrix (Boyd, Balakrishnan, Bruinsma and Steinbuch); if the gain is no higher between any two,
    γ is the norm. An error model has nearly cancelling poles, which blur those eigenvalues, so the Hamiltonian
    is built from its balanced realization, where the cancellation is done. O(n³), usually for one level.
    """

    def gain(frequencies: Array) -> Array:
        return largest_singular_values(model.response(frequencies))

    peaks = find_peaks(gain, sweep_frequencies(model.warped_poles, model.is_real), model.is_real, band)
    if not exact or not model.order or not peaks[0].gain:
        return peaks
    root = model.square_root
    tails = np.cumsum(root.values[::-1])[::-1]
    balanced = model.balanced(min(root.rank, int(np.count_nonzero(tails > _NEGLIGIBLE_TAIL * peaks[0].gain))))
    balanced = balanced.to_continuous() if model.discrete else balanced
    while balanced.order:
        level = peaks[0].gain * (1 + PEAK_ACCURACY)
        between = gain_crossings(balanced, level, model.warped_poles)
        between = between[band.contains(between)]
        if not between.size or gain(between).max() <= peaks[0].gain * (1 - _BLUR):
            break
        found = find_peaks(gain, between, model.is_real, band)
        if not found[0].gain > level:
            break
        peaks = sorted(peaks + found, key=lambda peak: -peak.gain)
    return peaks


def h2_norm(model: SchurModel, negligible_feedthrough: float = 0.0) -> float:
    """‖G‖₂ = ‖C Z‖_F, where Z Zᴴ is the reachability Gramian. O(n³) for Z.

    In the factor, an error model cancels without squaring the rounding. In discrete time ‖D‖²_F is added under the
    root. In continuous time a D that is not negligible makes the norm infinite.
    """
    energy, D = norm(model.system.C @ model.reach_factor), model.system.D
    if model.discrete:
        return float(np.hypot(energy, norm(D)))
    return energy if spectral_norm(D) <= negligible_feedthrough else np.inf


def step_transient_energy(model: SchurModel, dt: float) -> float:
    """∫₀^∞ ‖y(t) − y(∞)‖² dt, summed over a unit step in each input: ‖C A⁻¹ Z‖²_F.

    In discrete time it is the sum over samples times the sample time, with A − I in place of A.
    """
    costates = model.resolvents(np.array([float(model.discrete)]))[1]
    size = norm(adjoint(costates) @ model.reach_factor)
    return size * size * (abs(dt) or 1.0)


def real_part_crossings(system: Realization, level: float, poles: Array) -> Array:
    """Frequencies that include all at which an eigenvalue of (G + Gᴴ)/2 equals `level`, and those between them.

    The crossings are the imaginary zeros of G(s) + G(−s̄)ᴴ − 2·level, and so eigenvalues of the Hamiltonian pencil
    [A 0 B; 0 −Aᴴ −Cᴴ; C Bᴴ D + Dᴴ − 2·level] (Boyd, Balakrishnan and Kabamba). Rounding can move one off the axis,
    so every eigenvalue gives a frequency. Shift and invert needs no inverse of the last block, and its shifts span
    the `poles`. Continuous time. O(n³) for each shift.
    """
    A, B, C, D = system
    if not system.order:
        return np.zeros(0)
    corner = D + adjoint(D) - 2 * level * np.eye(len(D))
    pencil = np.block([[A, 0 * A, B], [0 * A, -adjoint(A), -adjoint(C)], [C, adjoint(B), corner]])
    states = 2 * len(A)
    mass = np.diag(np.append(np.ones(states), np.zeros(len(D))))
    speeds = np.abs(poles)
    first = _FIRST_SHIFT * speeds.min()
    eigenvalues = []
    for shift in first * 10.0 ** np.arange(0, np.log10(speeds.max() / first), _DECADES_FOR_A_SHIFT):
        inverses = np.linalg.eigvals(np.linalg.solve(pencil - shift * mass, mass[:, :states])[:states])
        eigenvalues.append(shift + 1 / inverses[np.abs(inverses) > EPS / shift])
    values = np.concatenate(eigenvalues)
    found = np.where(np.abs(values.real) <= np.abs(values.imag), values.imag, values.real)
    found = np.unique(np.abs(found) if system.is_real else found)
    lower, upper = found[:-1], found[1:]
    geometric_means = np.sign(upper) * np.sqrt(np.abs(lower * upper))
    return np.concatenate([found, (lower + upper) / 2, geometric_means, 2 * found[:1], 2 * found[-1:]])


def gain_crossings(system: Realization, level: float, poles: Array) -> Array:
    """Frequencies that include all at which a singular value of G equals `level`, and those between them.

    The singular values of G/level are, with both signs, the eigenvalues of [0 G; Gᴴ 0]/level. That is twice the
    Hermitian part of [0 G; 0 0]/level, so they cross 1 where that real part crosses ½.
    """
    A, B, C, D = system
    outputs, inputs = D.shape
    B, C = np.pad(B, ((0, 0), (outputs, 0))), np.pad(C, ((0, inputs), (0, 0)))
    dilation = Realization(A, B / np.sqrt(level), C / np.sqrt(level), np.pad(D / level, ((0, inputs), (outputs, 0))))
    return real_part_crossings(dilation, 1 / 2, poles)
