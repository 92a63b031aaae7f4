"""Where one more pole would help a fit most: matching pursuit on its residual."""

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.reducers.fitting.in_time.samples import TimeData
from mor_cli.response.rational.terms import Terms

# Real poles are tried at so many places in each decade, and pairs with this angle to the axis at half as many.
_PER_DECADE, _WELL_DAMPED = 4, np.exp(2.2j)
# Oscillations are sought in ever shorter windows from time 0, down to so many samples. Each gives its highest peaks.
_WINDOW_RATIO, _FEWEST_SAMPLES, _MOST_SAMPLES, _PEAKS = 4, 8, 2**16, 3
# A window fades by so many factors of e, as the oscillations that it finds are then taken to do.
_FADING = 2.0
# So many of the best real poles, and of the best pairs, are tried.
_TRIED = 2
# A pair within this slope of the real axis may be two real poles. They are tried at this factor either side of it.
_NEARLY_REAL, _PARTED = 0.3, 1.5
# Real poles are tried from this speed, a little beyond the record's end, to this one over the time of its first sample.
_SLOWEST_TRIED, _FASTEST_TRIED = 0.3, 3
# Ringing is looked for in so many principal components of the residual, which are found from about so many samples.
_COMPONENTS, _SAMPLES_FOR_COMPONENTS = 3, 2000
# An oscillation in the whole record may also be one that fades by only this much.
_LASTING = 0.1
# Poles that are spread anew reach this factor beyond those of the fit.
_WIDER = 1.5
# A function of which less than this share is new to the fit has nothing but rounding to add.
_NOTHING_NEW = 1e-9


def real_poles(data: TimeData) -> Array:
    """Real poles to try, evenly over the decades that the record covers."""
    fastest = min(data.speeds[1], _FASTEST_TRIED / data.times[data.times > 0][0])
    return -np.geomspace(_SLOWEST_TRIED, fastest, 2 + int(_PER_DECADE * np.log10(fastest / _SLOWEST_TRIED))) + 0j


def pairs(data: TimeData, terms: Terms) -> Array:
    """Pairs to try, by their upper poles: well-damped ones of any speed, and those at which the residual rings.

    Ringing shows as a peak in the Fourier transform of the residual, in windows that start at time 0.
    """
    residual = data.residual(terms).reshape(len(data.times), -1)
    thinned = residual[:: 1 + len(residual) // _SAMPLES_FOR_COMPONENTS]
    residual = residual @ np.linalg.svd(thinned, full_matrices=False)[2][:_COMPONENTS].T
    found = [np.abs(real_poles(data)[::2]) * _WELL_DAMPED]
    width, instants = 1.0, np.unique(data.times)
    while (count := min(int(np.searchsorted(instants, width)), _MOST_SAMPLES)) >= _FEWEST_SAMPLES:
        grid = np.linspace(0, width, 2 * count, endpoint=False)
        even = np.column_stack([np.interp(grid, data.times, column) for column in residual.T])
        length = 2 ** (8 * count).bit_length()
        faded = (even - even.mean(axis=0)) * np.exp(-_FADING * grid / width)[:, None]
        power = np.linalg.norm(np.fft.rfft(faded, length, axis=0)[: length // 4 + 1], axis=1)
        peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        frequencies = 2 * np.pi * peaks[np.argsort(-power[peaks])[:_PEAKS]] / (length * grid[1])
        found.append(1j * frequencies - _FADING / width)
        if width == 1:
            found.append(1j * frequencies - _LASTING)
        width /= _WINDOW_RATIO
    return data.stable(np.concatenate(found))


def extended(terms: Terms, poles: Array, data: TimeData) -> list[Terms]:
    """One start for each of the best of these poles: the terms with that pole, and its conjugate, added.

    A pole's gain is the largest singular value of the residual's moment with its function, once that is orthogonal to
    what the fit can do already. The right singular vector is its direction. O(K·n·c) for c poles.
    """
    residual = data.residual(terms).reshape(len(data.times), -1)
    functions = data.weights[:, None] * data.functions(poles)
    known = data.tangents(terms.poles)
    if data.constant:
        known = np.column_stack([known, np.ones(len(known))])
    basis = np.linalg.qr(data.weights[:, None] * known)[0]
    candidates = [functions - basis @ (basis.T @ functions)]
    if min(terms.D.shape) > 1:  # a pole that the fit has can help again in another direction
        candidates.append(functions)
    starts = []
    for new in candidates:
        lengths = np.linalg.norm(new, axis=0) + _NOTHING_NEW * np.linalg.norm(functions, axis=0) + 1e-300
        moments = (new.conj().T @ residual / lengths[:, None]).reshape(-1, *terms.D.shape)
        _, gains, directions = np.linalg.svd(moments, full_matrices=False)
        gains = moments.real.ravel() if data.is_positive else gains[:, 0]
        for k in _distinct_best(poles, gains):
            B, C = np.vstack([terms.B, directions[k, :1]]), np.pad(terms.C, ((0, 0), (0, 1)))
            starts.append(Terms.from_upper(np.append(terms.poles, poles[k]), B, C, terms.D))
    return starts


def spread(order: int, data: TimeData, like: Terms) -> Terms:
    """Real poles evenly over the decades that the fit `like` uses, or else the record."""
    speeds = np.abs(like.poles if like.order > 1 else real_poles(data))
    poles = data.stable(-np.geomspace(speeds.min() / _WIDER, speeds.max() * _WIDER, order) + 0j)
    return Terms.from_upper(poles, np.ones((order, like.D.shape[1])), np.zeros((len(like.D), order)), like.D)


def without(terms: Terms, place: int | np.integer) -> Terms:
    """The terms without one real pole, or one pair."""
    kept = ~np.isin(np.arange(terms.order), np.array([place, terms.mirror[place]]))
    return terms.chosen(kept)


def with_a_pair_parted(terms: Terms, data: TimeData) -> list[Terms]:
    """Starts with two real poles in place of a pair that is nearly real.

    The optimizer cannot cross from one to the other, which a nearly critically damped response needs.
    """
    starts = []
    for k in np.flatnonzero((terms.poles.imag > 0) & (terms.poles.imag < -_NEARLY_REAL * terms.poles.real)):
        slower, faster = data.stable(terms.poles[k].real * np.array([1 / _PARTED, _PARTED]) + 0j)[:, None]
        starts += extended(extended(without(terms, k), slower, data)[0], faster, data)
    return starts


def _distinct_best(poles: Array, gains: Array) -> list[int]:
    """The places of the poles with the highest gains, no two of them within their own width of each other."""
    chosen: list[int] = []
    for k in np.argsort(-gains):
        if len(chosen) < _TRIED and all(abs(poles[k] - poles[j]) > abs((poles[k] + poles[j]).real) / 2 for j in chosen):
            chosen.append(int(k))
    return chosen
