"""The flaws of measured data: what no causal model can follow, or no passive one, such as drift or ripple.

They are what the best possible fit leaves.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mor_cli.linalg.arrays import Array, rms
from mor_cli.reducers.fitting.fitter import FAR_BELOW, MOST_POLES, Fitter, peak_of
from mor_cli.reducers.fitting.passive_fit import passive_fits
from mor_cli.response.passivity import nearest_passive
from mor_cli.response.rational.causality import Stability, stability_of
from mor_cli.response.rational.fit_data import FitData
from mor_cli.response.rational.terms import Terms
from mor_cli.response.rational.vector_fitting import CommonPoles
from mor_cli.tolerances import MOST_NOISE, NOISE_PEAK

# Flaws count as noise up to the rms at which noise ends, and up to the peak that such noise has.
LARGEST_FLAW = NOISE_PEAK * MOST_NOISE
# A passive model misses active data by more than their distance from passivity, so that may be only this much.
MOST_ACTIVE = LARGEST_FLAW / 2
# Fits of these orders are refined.
_ORDERS = (4, 8, 16, 32)
# A fit follows all that can be followed if its error is within this factor of the least.
_NEARLY_BEST = 1.5
# Another good fit may leave this many times the flaw that the best one leaves nearby.
_LEEWAY = 1.5
# Nearby means within so many samples, or this share of them.
_NEAR, _NEAR_SHARE = 4, 0.02
# At an end of the band, a pole beyond it lets the best fit follow a flaw. So nearby is this many times as far there.
_AT_AN_END = 4


def best_values(data: FitData, is_good: Callable[[Array], bool], scattering: bool | None) -> list[Array]:
    """The values of the best passive fit, and then of the best stable one. The search ends at values that are good.

    `scattering` says what passive means, and is None for data that are not passive. There are no values if no small
    fit comes near the data, since a large one would cost as much as the reduction itself.
    """
    if scattering is None:
        data = data._replace(may_grow=stability_of(data) is Stability.UNSTABLE)
    fitter = Fitter(data, lambda _: None)

    def values_of(residual: Array) -> Array:
        return np.asarray(data.values - residual / data.weights[:, None, None])

    def made_passive(free: Terms, data: FitData) -> Terms:
        return min(passive_fits(free, data, bool(scattering), fitter.affordable_steps(free.order)), key=data.error)

    def first_good_rung(most_poles: int) -> CommonPoles:
        return fitter.first_rung(0.0, most_poles, lambda residual: 0.0 if is_good(values_of(residual)) else 1.0)

    rung = first_good_rung(_ORDERS[-1])
    fits = [fitter.without_invented_poles(fitter.fit(order)) for order in _ORDERS if order <= 2 * rung.terms.order + 2]
    fits = [fit for fit in fits if not fitter.steps.rings(fit)]
    if min([rung.error, *map(data.error, fits)]) > LARGEST_FLAW * rms(data.weighted):
        return []
    # Vector fitting may lag far behind refinement, where it has to mirror its poles. More poles do not mend that.
    if all(data.error(fit) > FAR_BELOW * rung.error for fit in fits):
        rung = first_good_rung(MOST_POLES)
    least = _simplest([*map(data.residual, fits), rung.residual])
    if scattering is None:
        return [values_of(least)]
    if least is rung.residual and not (fits and is_good(fits[-1].at(data.points))):
        return [nearest_passive(values_of(least), scattering), values_of(least)]
    passive = []
    for fit in fits:
        if not fitter.steps.rings(terms := fitter.without_ringing(made_passive(fit, data), made_passive)):
            passive.append(data.residual(terms))
            if _is_nearly(passive[-1], least):
                break
    return [values_of(_simplest(passive or [data.weighted])), values_of(least)]


def _simplest(residuals: list[Array]) -> Array:
    best = min(residuals, key=rms)
    return next(each for each in residuals if _is_nearly(each, best))


def _is_nearly(residual: Array, best: Array) -> bool:
    """Whether it is nearly as small as the best, in rms and at its peak."""
    return all(size(residual) <= _NEARLY_BEST * size(best) for size in (rms, peak_of))


def allowance(beyond_noise: Array, with_noise: Array) -> Array:
    """The share by which a model may miss each sample, from the shares by which the best fit does."""
    reach = max(_NEAR, int(_NEAR_SHARE * len(with_noise)))

    def nearby(shares: Array) -> Array:
        padded = np.pad(shares, reach, mode="maximum", stat_length=_AT_AN_END * reach)
        return np.asarray(sliding_window_view(padded, 2 * reach + 1).max(axis=1))

    return np.where(nearby(beyond_noise) > 0, np.minimum(_LEEWAY * nearby(with_noise), LARGEST_FLAW), 0.0)
