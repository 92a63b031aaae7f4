"""What a measured response does at DC, which the data seldom reach."""

import numpy as np
from numpy.polynomial.polynomial import polyfit

from mor_cli.linalg.arrays import Array, noise_rms, norm, spectral_norm
from mor_cli.models.port_conversion import Mixing, as_waves
from mor_cli.models.ports import is_scattering
from mor_cli.models.systems import MeasuredResponse

# Data say something of DC only if they span this factor. The samples up to the second factor above the first are used.
_LEAST_SPAN, _LOW_END = 20.0, 3.0
# At least so many samples are extrapolated, and so many show the noise.
_FEWEST_SAMPLES, _SAMPLES_FOR_NOISE = 4, 20
# A series through so many samples has converged if its next term changes it by less than this share.
_SERIES_SAMPLES, _CONVERGED = 6, 1e-7
# A reactance follows ω or 1/ω if it stays within this share of that. It must be so many times the noise.
_LAW, _ABOVE_NOISE = 0.25, 5.0
# A value has settled if its imaginary part is below this share. Modes are apart if they couple by less than the second.
_SETTLED, _APART = 0.05, 0.2
# A loss that falls below this share of itself on the way to DC vanishes there, as a dielectric's does.
_VANISHING = 0.3
# Another term of an extrapolation must shrink the misfit by this factor.
_WORTHWHILE = 3.0
# Back in the ports of the data, a steady state is infinite if its denominator is singular to this share.
_SINGULAR = 1e-12
# A reflection this close to 1 is that of an impedance of at least eight times the reference.
_NEARLY_OPEN = 0.25
# A value at DC that is this many times the next would need a slower pole than a fit may have.
_AS_A_POLE = 1e4


def steady_state(data: MeasuredResponse) -> Array | None:
    """The real matrix G(0), or None if the lowest frequencies do not show it.

    Near DC a reciprocal circuit has real modes, each of which is one impedance. That is an open circuit, a short
    or a resistance, by how its reactance changes with frequency.
    """
    frequencies, values = data.frequencies, data.values
    if not frequencies[0]:
        return None if has_pole_at_dc(frequencies, values) else np.array(values[0].real)
    count = max(_FEWEST_SAMPLES, int(np.count_nonzero(frequencies <= _LOW_END * frequencies[0])))
    if len(frequencies) < count or frequencies[-1] < _LEAST_SPAN * frequencies[0]:
        return _open_circuit(data)
    low = frequencies[:count] / frequencies[0]
    if (found := _by_series(frequencies[:_SERIES_SAMPLES], values[:_SERIES_SAMPLES])) is not None:
        return found
    if data.ports:
        waves = as_waves(data.ports)
        found = _by_modes(low, Mixing.between(data.ports, waves).applied(values[: max(count, _SAMPLES_FOR_NOISE)]))
        if found is not None:
            mixing = Mixing.between(waves, data.ports)
            is_finite = np.linalg.norm(mixing.denominators(found), -2) > _SINGULAR * np.abs(mixing.alpha).max()
            return mixing.applied(found[None])[0] if is_finite else None
    if spectral_norm(values[0].imag) > _SETTLED * spectral_norm(values[0]):
        return None
    # The response of a free mass is real too, but grows without limit.
    if spectral_norm(values[0]) > (1 + _LAW) * spectral_norm(values[count - 1]):
        return None
    return np.apply_along_axis(lambda entry: _at_zero(low, entry), 0, values[:count].real)


def has_pole_at_dc(frequencies: Array, values: Array) -> bool:
    """Whether a sample at DC is as good as infinite, as the impedance of an open circuit is."""
    return len(values) > 1 and not frequencies[0] and norm(values[0]) > _AS_A_POLE * norm(values[1]) > 0


def _open_circuit(data: MeasuredResponse) -> Array | None:
    """G(0) of a part that is nothing but small capacitances at both ends of a narrow band, as a crystal is; or None."""
    if not (data.ports and is_scattering(data.ports)):
        return None
    unit = np.eye(data.inputs)
    for S in data.values[[0, -1]]:
        if spectral_norm(S - unit) > _NEARLY_OPEN:
            return None
        Y = np.linalg.solve(unit + S, unit - S)
        if spectral_norm(Y.real) > _SETTLED * spectral_norm(Y) or np.linalg.eigvalsh(Y.imag + Y.imag.T)[0] <= 0:
            return None
    return unit


def _by_series(frequencies: Array, values: Array) -> Array | None:
    """G(0) from a power series in ω² for the real part, or None. It suits computed data that start below every pole."""
    if len(frequencies) < _SERIES_SAMPLES or norm(values[0].imag) > norm(values[1].imag):
        return None
    squares, entries = (frequencies / frequencies[-1]) ** 2, values.real.reshape(len(values), -1)
    rough, fine = (polyfit(squares, entries, degree)[0] for degree in (2, 3))
    return fine.reshape(values.shape[1:]) if norm(fine - rough) <= _CONVERGED * norm(values[0]) else None


def _by_modes(low: Array, S: Array) -> Array | None:
    """S(0) from the real modes of the first sample, or None. `low` are the lowest frequencies, over the first."""
    modes = np.linalg.eigh(S[0].real + S[0].real.T)[1]
    modal = modes.T @ S @ modes
    reflections = np.einsum("kii->ik", modal)
    if not np.abs(modal[0] - np.diag(reflections[:, 0])).max() <= _APART:
        return None
    found = [_reflection_at_dc(low, each[: len(low)], smooth_noise(each)) for each in reflections]
    return None if None in found else modes * found @ modes.T


def _reflection_at_dc(low: Array, reflection: Array, noise: float) -> float | None:
    """The limit at DC of one mode's reflection coefficient, or None if its samples show none.

    With the sign +1, w is the admittance and vanishes for an open circuit. With −1 it is the impedance.
    """
    with np.errstate(all="ignore"):
        immittances = {sign: (1 - sign * reflection) / (1 + sign * reflection) for sign in (1.0, -1.0)}
    nearer = 1.0 if reflection[0].real > 0 else -1.0
    chosen = nearer if abs(reflection[0].imag) <= _SETTLED else None
    if np.abs(reflection.imag).min() > _ABOVE_NOISE * noise:
        if rising := [sign for sign, w in immittances.items() if _is_constant(w.imag / low)]:
            chosen = rising[0]
        elif falling := [sign for sign, w in immittances.items() if _is_constant(-w.imag * low)]:
            return -falling[0]
    if chosen is None:
        return None
    losses = immittances[chosen].real
    loss = _at_zero(low, losses)
    loss = loss if loss > max(_VANISHING * losses[0], noise) else 0.0
    return chosen * (1 - loss) / (1 + loss)


def _is_constant(values: Array) -> bool:
    return bool(np.all(np.abs(values - values[0]) < _LAW * values[0]))


def smooth_noise(values: Array) -> float:
    """The noise in the values. Fourth differences leave less of a smooth curve than the second ones of `noise_rms`."""
    return min(noise_rms(values), noise_rms(np.diff(values, 2, axis=0)) * np.sqrt(6 / 70)) if len(values) > 4 else 0.0


def _at_zero(low: Array, values: Array) -> float:
    """The values extrapolated to frequency 0: by a constant, or with ω² or ω if that fits far better."""
    fits = []
    for powers in ([0], [0, 2], [0, 1]):
        basis = low[:, None] ** powers
        coefficients = np.linalg.lstsq(basis, values)[0]
        fits.append((float(np.linalg.norm(basis @ coefficients - values)), float(coefficients[0])))
    best = min(fits[1:])
    return best[1] if _WORTHWHILE * best[0] < fits[0][0] else fits[0][1]
