"""The fit of one entry by a delay and a rational function, with as few numbers as its noise allows.

A zero far in the right half-plane acts like a little more delay. So the delay is sharp only if the fit has no zero that
the data do not call for, and the search goes through the numbers of poles and of zeros.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.optimize import least_squares

from mor_cli.linalg.arrays import Array, norm, rms
from mor_cli.reducers.fitting.dead_times.entries import Entry

_MOST_POLES = 10
# The search ends after so many further poles that gain nothing.
_PATIENCE = 2
# A fit within this share of the peak is exact. One within the second share has its delay to all digits that matter.
_EXACT, _CLOSE = 1e-9, 1e-5
# Each start gets so many steps of the optimizer, and the best of them so many.
_FEW_STEPS, _MANY_STEPS = 8, 60
# A new pole is tried at this factor above the fastest, and below the slowest.
_APART = 4.0
# Equal poles are parted by this share, so that their fractions stay independent.
_PARTED = 1e-6


class Fit(NamedTuple):
    """`excess` is the number of poles less that of zeros, and `doubt` the standard error of the delay."""

    poles: Array
    excess: int
    delay: float
    doubt: float
    residual: Array
    # Schwarz's criterion.
    cost: float


def best_fit(entry: Entry, rough: float, is_free: bool = True, most_poles: int = _MOST_POLES) -> Fit:
    """From a rough delay, which stays as it is unless it `is_free`. Each trial is a small nonlinear least squares."""
    poles_for = entry.poles_behind(rough)
    best = latest = None
    for count in range(1, most_poles + 1):
        poles = poles_for(count)
        starts = [(poles, delay) for delay in [rough, *(entry.other_delays(rough) if is_free else ())]]
        if latest:
            speeds = np.abs(latest.poles)
            further = (-_APART * speeds.max(), -speeds.min() / _APART)
            starts += [(np.append(latest.poles, pole), latest.delay) for pole in further]
        tried = [_refined(entry, poles, 1, delay, is_free, _FEW_STEPS) for poles, delay in starts if poles.size]
        if not tried:
            continue
        start = min(tried, key=_cost)
        latest = _refined(entry, start.poles, 1, start.delay, is_free, _MANY_STEPS)
        best = min([*([best] if best else []), latest, *_other_excesses(entry, latest, is_free)], key=_cost)
        if rms(best.residual) <= _EXACT or count >= len(best.poles) + _PATIENCE:
            break
        if rms(best.residual) <= _CLOSE and count > len(best.poles):
            break
    return best or _refined(entry, np.array([-entry.speeds[1] + 0j]), 1, rough, is_free, 1)


def needs_its_delay(entry: Entry, fit: Fit) -> bool:
    """Whether no fit without a delay does as well with one pole more, or with as many numbers."""
    plain = best_fit(entry, 0.0, is_free=False, most_poles=len(fit.poles) + 1)
    return bool(fit.delay > fit.doubt and fit.cost + np.log(len(entry.values)) < plain.cost)


def _cost(fit: Fit) -> float:
    return fit.cost


def _other_excesses(entry: Entry, fit: Fit, is_free: bool) -> Iterator[Fit]:
    """The fit with a feedthrough, and then with ever fewer zeros, for as long as that costs little."""
    yield _refined(entry, fit.poles, 0, fit.delay, is_free, _MANY_STEPS // 3)
    latest = fit
    for excess in range(2, len(fit.poles) + 1):
        latest = _refined(entry, latest.poles, excess, latest.delay, is_free, _MANY_STEPS)
        yield latest
        if rms(latest.residual) > 2 * max(rms(fit.residual), _EXACT):
            return


def shapes_of(poles: Array, excess: int) -> Array:
    """The residues, as columns, of the real rational functions with these poles and at least this `excess`.

    Those are the sums with Σ residue·pole^k = 0 for each k below excess − 1.
    """
    shapes = np.eye(len(poles), dtype=complex)
    for k in np.flatnonzero(poles.imag > 0):  # its conjugate follows it
        shapes[k : k + 2, k : k + 2] = [[1, 1j], [1, -1j]]
    if excess < 2:
        return shapes
    moments = (np.vander(poles / np.abs(poles).max(), excess - 1, increasing=True).T @ shapes).real
    return shapes @ np.linalg.qr(moments.T, mode="complete")[0][:, excess - 1 :]


def _refined(entry: Entry, poles: Array, excess: int, delay: float, is_free: bool, steps: int) -> Fit:
    """Variable projection: the residues are solved for, and the optimizer moves the poles and the delay.

    The poles come from factors s² + a·s + b, and one s + a, so two real ones can become a pair. The unknowns are log a,
    log √b, and the delay in units of the fastest time that the samples show.
    """
    slowest, fastest = entry.speeds
    count, unit = len(poles), 100 / fastest

    def residual(unknowns: Array) -> Array:
        own = _poles_of(np.exp(unknowns[:count]))
        columns = entry.columns(own, unit * unknowns[-1] if is_free else delay, shapes_of(own, excess), not excess)
        columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        return np.asarray(
            entry.values - columns @ la.lstsq(columns, entry.values, lapack_driver="gelsy", check_finite=False)[0]
        )

    lower, upper = np.full(count, np.log(slowest)), np.full(count, np.log(2 * fastest))
    start = np.log(np.clip(_factors_of(poles), 2 * slowest, fastest))
    if is_free:
        start, lower, upper = np.append(start, delay / unit), np.append(lower, 0.0), np.append(upper, np.inf)
    # Where a pole has no effect, SciPy's trust region divides 0 by 0, and recovers from that.
    with np.errstate(invalid="ignore", divide="ignore"):
        found = least_squares(
            residual, start, bounds=(lower, upper), x_scale="jac", max_nfev=steps, ftol=1e-6, xtol=1e-13, gtol=None
        )
    size, noise = len(entry.values), max(rms(found.fun), _EXACT)
    numbers = 2 * count + 1 - excess + is_free
    doubt = np.inf
    if is_free:
        others, own = found.jac[:, :-1], found.jac[:, -1]
        distinct = norm(own - others @ np.linalg.lstsq(others, own)[0])
        doubt = min(unit * noise / max(distinct, 1e-300), max(delay, unit))
        delay = unit * found.x[-1]
        if span := entry.span_of_a_jump(delay, excess):
            delay, doubt = (span[0] + span[1]) / 2, (span[1] - span[0]) / 2
    cost = 2 * size * np.log(noise) + numbers * np.log(size)
    return Fit(_poles_of(np.exp(found.x[:count])), excess, delay, doubt, found.fun, cost)


def _factors_of(poles: Array) -> Array:
    """a and √b of each quadratic factor, and then the a of any linear one. Real poles are paired as neighbours."""
    real = np.sort(np.abs(poles[poles.imag == 0].real))
    factors = [(2 * abs(pole.real), abs(pole)) for pole in poles[poles.imag > 0]]
    factors += [(first + second, np.sqrt(first * second)) for first, second in zip(real[::2], real[1::2])]
    return np.append(np.ravel(factors), real[len(real) // 2 * 2 :])


def _poles_of(factors: Array) -> Array:
    poles = []
    for a, root in zip(factors[::2], factors[1::2]):
        spread = np.sqrt(complex(a * a / 4 - root * root))
        spread = _PARTED * root + 0j if abs(spread) < _PARTED * root else spread
        poles += (
            [-a / 2 + spread, -a / 2 - spread] if spread.imag else [-root * root / (a / 2 + spread), -a / 2 - spread]
        )
    return np.array([*poles, *-factors[len(factors) // 2 * 2 :]], complex)
