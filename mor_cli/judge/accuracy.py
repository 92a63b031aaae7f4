"""The share of --accuracy between two frequency responses: in each channel, in the steady state, and under load."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mor_cli.judge.cancellation import why_growth_differs
from mor_cli.judge.channels import Channels, channel_text
from mor_cli.judge.circuit import OwnPorts, loads_for
from mor_cli.judge.claims import Basis, Certificate, Errors, Figure, worst_of
from mor_cli.judge.confirm import Solves
from mor_cli.judge.goal import Goal
from mor_cli.judge.survey import Survey, Values
from mor_cli.judge.use import loaded_errors, peaks_of, steady_claim, under_load
from mor_cli.linalg.arrays import Array
from mor_cli.models.port_conversion import Mixing
from mor_cli.response.peaks import band_above_slow_poles, to_warped
from mor_cli.response.transfer import Transfer
from mor_cli.tolerances import CANCELLATION, CONFIRMATION, VALUE_ROUNDING

if TYPE_CHECKING:
    from mor_cli.judge.base import Judge, Objective

# So far above its fastest pole under any load, a circuit has shown all that it does, though its impedance grows on.
_BEYOND_THE_POLES = 100.0
# The peaks of so many functions, the worst first, are solved for. With a large model each costs a factorization.
_MOST_SOLVES, _MOST_LARGE_SOLVES = 6, 1


def accuracy_of(
    judge: "Judge",
    reduced: Transfer,
    certificate: Certificate,
    goal: Goal,
    objective: "Objective | None",
    as_read: "Judge | None" = None,
) -> Figure:
    """The share that --accuracy limits. Weights, a horizon or a plant say alone what matters.

    `as_read` judges the full model through its own ports, if the two models were converted to others.
    """
    if objective and goal.is_weighted and not objective.is_plain:
        return worst_of(objective.shares(reduced, certificate))
    if as_read:
        return worst_share(judge, reduced, certificate, goal, as_read)
    return judge.accuracy(reduced, certificate, goal)


def worst_share(
    judge: "Judge", reduced: Transfer, certificate: Certificate, goal: Goal, as_read: "Judge | None" = None
) -> Figure:
    """The largest of the shares of the channels, of the steady state and, for a circuit, of the loaded errors.

    The loads keep a circuit's response finite, so its integrators need not cancel. Those of any other model must.

    A circuit is best given through scattering ports. Its impedance is infinite at DC if it is open there, and at
    infinite frequency behind an inductor, and a result's has only rounding in those places. The channels are still
    those of the model `as_read`, and their values are converted at each frequency.
    """
    own = as_read or judge
    full, errors, band = judge.full, certificate.errors, judge.band_of(goal)
    assert errors is not None
    errors = errors.in_band or errors
    loads = loads_for(own, goal)
    if errors.unbounded_because and not loads:
        return errors.hinf
    if errors.unbounded_because and why_growth_differs(full.growing_poles, reduced.growing_poles, full.model):
        return errors.hinf
    survey = judge.survey(band, loads)
    is_cancelled = not errors.unbounded_because
    fastest = np.abs(np.append(full.poles, survey.poles)).max(initial=0.0)
    if fastest and not (is_cancelled or full.model.is_discrete):
        band = band._replace(high=min(band.high, max(_BEYOND_THE_POLES * fastest, 2 * band.low)))
        survey = judge.survey(band, loads)
    # A leak is slow beside the poles under load, even if it is the only one without a load.
    above = band_above_slow_poles(np.append(own.full.poles, survey.poles), band)
    channels = Channels(partial(peaks_of, own.survey_for_peaks(above)), full.model.outputs, goal.signal_sizes)
    own_ports = OwnPorts(full.model.ports, as_read.full, loads, channels) if as_read else None

    def channel_shares(values: Values) -> Array:
        if own_ports:
            return own_ports.shares(values)
        if is_cancelled and above == band:
            return channels.shares(values.difference)
        gaps = values.difference if is_cancelled else _beyond_rounding(values.full - values.reduced, values.full)
        # Nothing is a share of an infinite gain.
        return channels.shares(np.where(np.isnan(values.full), 0, np.nan_to_num(gaps)), values.full)

    mixings = [Mixing.between(full.model.ports, load) for load in loads]

    def functions(values: Values) -> Array:
        return np.column_stack([channel_shares(values).max(axis=1), *(loaded_errors(each, values) for each in mixings)])

    most_solves = _MOST_LARGE_SOLVES if full.surrogate else _MOST_SOLVES
    in_channels, *under_loads = survey.claims(reduced, functions, errors, most_solves)
    place = _nearest_known(survey, float(to_warped(in_channels.frequency, full.model.dt)))
    text = channel_text(full.model, int(channel_shares(survey.values_at(place, reduced)).argmax()))
    if own_ports:
        found = [replace(in_channels, text=text, doubt=own_ports.doubt(survey))]
        found += own_ports.steady_shares(survey, reduced)
    else:
        miss = errors.hinf.doubt if full.forecast_miss else 0.0
        found = [replace(in_channels, text=text, doubt=channels.most_share(miss))]
        found += _steady_shares(survey, channels, reduced, errors)
    for load, claim in zip(loads, under_loads):
        text = f"the scattering matrix between loads of {load.references[0]:g} Ω"
        found.append(replace(under_load(survey, reduced, load, claim), text=text))
    if goal.relative:
        found.append(replace(certificate.objective_error, text="the relative error"))
    return worst_of(found)


def _beyond_rounding(gaps: Array, values: Array) -> Array:
    """The gaps, with zero where they are the rounding of the largest value at the same frequency."""
    return np.where(np.abs(gaps) <= VALUE_ROUNDING * np.abs(values).max(axis=(1, 2), keepdims=True), 0, gaps)


def _nearest_known(survey: Survey, frequency: float) -> Array:
    """Data are known only at their own frequencies, which a change of units may have rounded."""
    if not survey.full.samples[0].size:
        return np.array([frequency])
    return survey.grid[[np.abs(survey.grid - frequency).argmin()]]


def _steady_shares(survey: Survey, channels: Channels, reduced: Transfer, errors: Errors) -> Iterator[Figure]:
    """The worst output's error at DC, over its own DC gain. An output that sees an integrator has no steady state."""
    full, dc = survey.full, np.zeros(1)
    if not np.any(survey.grid == 0):
        return
    values = survey.values_at(dc, reduced)
    steady, gaps, basis = values.full, values.difference, Basis.FORECAST
    floor = full.discrepancy
    if np.isnan(steady).any():
        # The lowest frequency that is clear of the integrators shows which outputs see them.
        beside = survey.values_at(survey.grid[(survey.grid > 0) & np.isfinite(survey.whole[:, 0, 0])][:1], None)
        is_seen = np.abs(beside.full - beside.proper) > CANCELLATION * np.abs(beside.proper).max(axis=2, keepdims=True)
        steady = np.where(is_seen.any(axis=(0, 2))[:, None], np.nan, values.proper)
    elif errors.unbounded_because:
        # Beside far faster poles, a slow one of the result may have been taken for an integrator.
        solves = Solves.on_axis(full, reduced, CONFIRMATION * np.abs(steady).max(), dc, insist=True)
        gaps = np.nan_to_num(np.abs(solves.differences), nan=np.inf)
    elif errors.solves and (at_dc := errors.solves.resolved & (errors.solves.places == 0)).any():
        steady, gaps = errors.solves.full.values[at_dc], errors.solves.differences[at_dc]
        basis, floor = errors.solves.basis, 0.0
    yield steady_claim(channels.steady_shares(gaps, steady, floor)[0], full, basis)
