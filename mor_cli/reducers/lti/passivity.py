"""Making the result of any reducer passive."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mor_cli.judge.objectives import emphasis
from mor_cli.judge.passivity import passivity
from mor_cli.linalg.arrays import Array, dense, largest_singular_values, rms, spectral_norm
from mor_cli.linalg.factorization import matching_storage
from mor_cli.models.ports import is_scattering
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.contract import Candidate
from mor_cli.reducers.lti.base import TimeInvariantReducer, with_outputs
from mor_cli.reducers.lti.passivation import Metric, passivated, pulled_inside
from mor_cli.response.norms import hinf_peaks
from mor_cli.response.parts import Parts
from mor_cli.response.peaks import band_sweep, to_warped
from mor_cli.response.transfer import Transfer
from mor_cli.runtime.errors import ReductionError, UnusableOrder

# The algebraic test may find so many violations that the correction missed. The last ones are removed by scaling.
_CORRECTIONS, _SCALINGS = 3, 2
# A violation below this share of the gain is not worth a quadratic program.
_SLIGHT = 1e-7
# Scaling moves the DC gain, so with that held the share is this.
_SLIGHT_AT_DC = 1e-10
# A correction that moves a held DC gain by this share of the gain gets a warning. At 1 MΩ, that shows as 1e-4.
_DC_MOVED = 1e-8
# A result that is passive by construction is preferred if it has up to this many times the error.
_AS_GOOD = 1.1
# Scaling removes this multiple of a violation, so that rounding leaves none of it.
_OVERSHOOT = 1.01


class _Passive(NamedTuple):
    candidate: Candidate
    transfer: Transfer
    # As the goal counts it.
    error: float
    has_lost_dc: bool


def made_passive(reducer: TimeInvariantReducer, candidate: Candidate, transfer: Transfer) -> tuple[Candidate, Transfer]:
    """The candidate and its Transfer if the judge finds it passive, and else the best model that it does.

    That is the reducer's result that is passive by construction, or the nearest passive one if that is clearly better.
    The bound grows by the distance from the candidate.
    """
    if passivity(transfer.parts).value:
        return candidate, transfer
    before = _forecast_error(reducer, transfer)
    best = None
    if start := reducer.passive_start(candidate):
        with suppress(ReductionError):
            best = _nearest_passive(reducer, *reducer.with_dc_gain(start))
    if best is None:
        best = _nearest_passive(reducer, candidate, transfer)
    # A search for an accuracy gains more from another state than from a correction, and far sooner.
    elif best.error > _AS_GOOD * before > 0 and not reducer.job.goal.accuracy:
        with suppress(UnusableOrder):
            corrected = _nearest_passive(reducer, candidate, transfer, best.error / before)
            if _AS_GOOD * corrected.error < best.error and not corrected.has_lost_dc:
                best = corrected
    theorem = candidate.theorem
    gap = transfer.parts.stable.minus(best.transfer.parts.stable)
    change = hinf_peaks(gap, True)[0].gain
    warnings = [*candidate.warnings, *reducer.cost_of_passivity(before, best.error)]
    if best.has_lost_dc:
        warnings.append(
            f"passivity moved the DC gain by {spectral_norm(gap.dc_gain()):.2g}, which very low and very high loads "
            "magnify; try another order, or --no-passive"
        )
    is_constructed = start is not None and best.candidate.variant == start.variant
    return replace(
        best.candidate,
        theorem=theorem._replace(correction=theorem.correction + change, objective_bound=np.inf),
        projection=None,
        variant=best.candidate.variant if is_constructed else f"changed by {change:.2g} to be passive",
        warnings=tuple(warnings),
    ), best.transfer


def _forecast_error(reducer: TimeInvariantReducer, transfer: Transfer) -> float:
    """The forecast of the goal's error, or else of the peak error in the goal's band."""
    if reducer.steering and not np.isnan(error := reducer.steering.estimate(transfer)):
        return error
    survey = reducer.prepared.judge.survey(reducer.prepared.judge.band_of(reducer.goal), ())
    return float(survey.peaks(transfer, lambda values: largest_singular_values(values.difference)[:, None])[0][0])


def _nearest_passive(
    reducer: TimeInvariantReducer, candidate: Candidate, transfer: Transfer, most_growth: float = np.inf
) -> _Passive:
    """The candidate with C and D corrected until the Hamiltonian test, O(r³) each time, finds it passive.

    It raises UnusableOrder if the error would have to grow by far more than the factor `most_growth`.
    """
    first = transfer.parts
    suspects = []
    for attempt in range(_CORRECTIONS + _SCALINGS + 1):
        claim = passivity(parts := transfer.parts)
        if claim.value:
            break
        if claim.figure is None or np.isnan(claim.frequency):
            raise ReductionError(f"the result is {claim.text}, which no small correction mends; say --no-passive")
        suspects.append(to_warped(claim.frequency, candidate.model.dt))
        slight = _SLIGHT_AT_DC if reducer.holds_dc else _SLIGHT
        is_slight = attempt >= _CORRECTIONS or -claim.figure < slight * parts.stable.rough_gain()
        excess = -_OVERSHOOT * claim.figure if is_slight else None
        finite = np.array(suspects)[np.isfinite(suspects)]
        transfer = reducer.prepared.transfer_of(_corrected(reducer, parts, finite, excess, most_growth))
    else:
        raise UnusableOrder(f"the result is still {claim.text}; choose another order, or say --no-passive")
    moved = spectral_norm(first.stable.dc_gain() - parts.stable.dc_gain())
    has_lost_dc = reducer.holds_dc and moved > _DC_MOVED * first.stable.rough_gain()
    return _Passive(replace(candidate, model=parts.model), transfer, _forecast_error(reducer, transfer), has_lost_dc)


def _corrected(
    reducer: TimeInvariantReducer, parts: Parts, suspects: Array, excess: float | None, most_growth: float
) -> StateSpace:
    """Only C and D change, so a structure stays one. With an `excess` the model is only scaled, or D raised."""
    model = parts.model
    scattering = is_scattering(model.ports)
    is_whole = parts.is_stable and not parts.infinite.index
    system = parts.stable.system
    if is_whole:
        A, E = dense(model.A), dense(matching_storage(model.E, model.A))
        system = Realization(np.linalg.solve(E, A), np.linalg.solve(E, model.B), model.C, model.D)
    system = system.to_continuous() if model.is_discrete else system
    if excess is None:
        system = passivated(system, scattering, _metric(reducer, parts, most_growth), suspects, reducer.holds_dc)
    else:
        system = pulled_inside(system, excess, scattering)
    system = system.to_discrete() if model.is_discrete else system
    if not is_whole:
        return parts.join(system)
    return with_outputs(model, system.C, system.D)


def _metric(reducer: TimeInvariantReducer, parts: Parts, most_growth: float) -> Metric:
    """The change counts as the goal counts an error: at the data's frequencies, or over a sweep of the band."""
    full = reducer.prepared.transfer
    band = reducer.goal.warped_band(parts.model.dt)
    if not (grid := full.samples[0]).size:
        grid = band_sweep(parts.stable.warped_poles, band, parts.model.is_real)
        grid = grid[np.isfinite(grid)]
    weights = emphasis(reducer.steering, grid)
    weights = weights / (rms(weights) or 1.0)
    gaps = weights[:, None, None] * (full.forecast(grid)[0] - parts.forecast(grid)[0])
    # Where the goal does not look, a change is cheap, but not cheaper than the error that there is already.
    error = rms(gaps) if reducer.steering else 0.0
    return Metric(grid, weights, error, most_growth * (float(np.abs(gaps).max()) or np.inf))
