"""The thermal noise of a passive part, as white sources that drive its states and outputs.

A part at the temperature T makes noise that depends on its response G alone. At the outputs, its spectrum is 4kT·Φ,
with Φ = (G + Gᴴ)/2 for impedances and admittances (Twiss), and Φ = (I − G Gᴴ)/4 for scattering parameters (Bosma). A
resistor of 1 Ω has a voltage with the spectrum 4kT. So what is needed is a spectral factor, an F with F Fᴴ = Φ.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.exports.block_form import integrator_speed, state_responses
from mor_cli.linalg.arrays import Array, norm
from mor_cli.linalg.riccati import inverse_root, lure_factor
from mor_cli.models.ports import SCATTERING, Ports
from mor_cli.models.realization import Realization
from mor_cli.response.peaks import sweep_frequencies
from mor_cli.response.splitting.blocks import BlockForm
from mor_cli.tolerances import NORM_ROUNDING, TINY

# Up to this order the factor takes a few seconds at most.
LARGEST_WITH_NOISE = 400
# A pole with a smaller damping ratio belongs to a lossless resonance, which makes no noise.
_LOSSLESS = 1e-12
# Where a part has no loss, as a wire has none at DC, Φ is singular, and rounding can make it indefinite. White noise of
# the least of these levels that mends this is added, on ports whose typical gain is 1.
_FLOORS = (0.0, 1e-12, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4)
# On such ports, a Φ below this is the rounding of a stiff model's response.
_SILENT = 1e-10
# At each frequency, and for each load, the factor must give the noise power to this share.
_MISMATCH = 0.02


class NoiseSources(NamedTuple):
    """The gains L and W of x' = A x + B u + L w and y = C x + D u + W w. Each w is the noise of a resistor of 1 Ω."""

    to_states: Array
    to_outputs: Array

    @classmethod
    def none(cls, form: BlockForm) -> "NoiseSources":
        return cls(np.zeros((form.order, 0)), np.zeros((len(form.D), 0)))


def thermal_noise(form: BlockForm, ports: Ports) -> NoiseSources | None:
    """The sources for which F = C (sI − A)⁻¹ L + W is a spectral factor. None if the model is not passive. O(n³).

    Integrators, undamped poles and derivatives store energy and lose none, so they are left out. A factor is accepted
    only if it gives Φ throughout a sweep.
    """
    if (is_lossy := _lossy_states(form)) is None:
        return None
    is_wave = np.array([kind == SCATTERING for kind in ports.kinds])
    A, B, C, D = form.system
    A, B, C = A[np.ix_(is_lossy, is_lossy)], B[is_lossy], C[:, is_lossy]
    points = 1j * sweep_frequencies(np.linalg.eigvals(A).astype(complex), real=True)
    from_states = state_responses(form, points, is_lossy)
    responses = from_states @ B + D
    gains = np.exp(np.log(np.abs(responses.diagonal(axis1=1, axis2=2)) + TINY).mean(axis=0))
    scales = np.where(is_wave | (gains < np.sqrt(TINY)), 1.0, 1 / np.sqrt(gains))
    spectra = _spectra(scales[:, None] * responses * scales, is_wave)
    powers = np.linalg.eigvalsh(spectra)
    if np.abs(powers).max() < _SILENT:
        return NoiseSources.none(form)
    system = Realization(A, B * scales, scales[:, None] * C, scales[:, None] * D * scales)
    for floor in _FLOORS:
        if powers.min() + floor + _SILENT / 2 < 0:
            continue
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            L, W = _factor(system, is_wave, floor)
            factors = scales[:, None] * from_states @ L + W
            if _mismatch(factors, spectra + floor * np.eye(len(D))) < _MISMATCH:
                to_states = np.zeros((form.order, L.shape[1]))
                to_states[is_lossy] = L
                return NoiseSources(to_states, W / scales[:, None])
    return None


def _lossy_states(form: BlockForm) -> Array | None:
    """Mark the states of the blocks whose poles decay. None if a pole grows."""
    is_lossy = np.zeros(form.order, bool)
    slowest = integrator_speed(form)
    for rows, block in form.placed():
        poles = np.linalg.eigvals(block)
        rounding = np.where(np.abs(poles) > slowest, _LOSSLESS * np.abs(poles), slowest)
        if np.any(poles.real > rounding):
            return None
        is_lossy[rows] = np.all(poles.real < -rounding)
    return is_lossy


def _spectra(responses: Array, is_wave: Array) -> Array:
    """Φ = (J − G J Gᴴ)/4 + (G H + H Gᴴ)/2 for a stack of G. The diagonal J marks the waves, and H the other ports."""
    J, H = np.diag(is_wave.astype(float)), np.diag((~is_wave).astype(float))
    adjoints = responses.conj().swapaxes(-1, -2)
    return (J - responses @ J @ adjoints) / 4 + (responses @ H + H @ adjoints) / 2


def _factor(system: Realization, is_wave: Array, floor: float) -> tuple[Array, Array]:
    """L and a triangular W for the spectrum Φ + floor·I.

    With X = C (sI − A)⁻¹, that spectrum is X Q Xᴴ + X S + Sᵀ Xᴴ + R. Its factor is that of the Lur'e equation of the
    transposed system, which is solved with time scaled to the poles, and each state's B and C of like size.
    """
    A, B, C, D = system
    R = _spectra(D, is_wave) + floor * np.eye(len(D))
    if len(A):
        speeds = np.abs(np.linalg.eigvals(A))
        rate = np.sqrt(speeds.min() * speeds.max())
        is_in_block = (A != 0) | (A.T != 0)
        inflows, outflows = is_in_block @ (B**2).sum(axis=1) / rate**2, is_in_block @ (C**2).sum(axis=0)
        sizes = np.where(inflows * outflows > 0, (inflows / outflows) ** 0.25, 1.0)[:, None]
        A, B, C = A / sizes * sizes.T / rate, B / sizes / rate, C * sizes.T
        Q = -(B * is_wave) @ B.T / 4
        S = -(B * is_wave) @ D.T / 4 + B * ~is_wave / 2
        L, W = np.vsplit(lure_factor(A.T, C.T, -Q, -S, R, scale=1.0).T, [len(A)])
        L = rate * sizes * L
    else:
        powers, directions = np.linalg.eigh(R)
        L, W = B, directions * np.sqrt(powers.clip(min=0))
    if not W.size:
        return L, W
    rotation, triangle = la.qr(W.T)
    triangle[np.abs(triangle) < NORM_ROUNDING * norm(triangle)] = 0
    return L @ rotation, triangle.T


def _mismatch(factors: Array, spectra: Array) -> float:
    """The largest share by which F Fᴴ misses Φ, in any direction: the norm of Φ^(−½) (F Fᴴ − Φ) Φ^(−½)."""
    weights = inverse_root(spectra + _SILENT * np.eye(spectra.shape[-1]))
    gaps = weights @ (factors @ factors.conj().swapaxes(-1, -2) - spectra) @ weights
    return float(np.abs(np.linalg.eigvalsh(gaps)).max())
