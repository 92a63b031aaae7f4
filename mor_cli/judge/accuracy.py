"""The share of --accuracy between two frequency responses: in each channel, in the steady state, and under load."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mor_cli.judge.cancellation import why_growth_differs
from mor_cli.judge.channels import Channels, channel_text
from mor_cli.judge.claims import Basis, Certificate, Claim, Errors, Figure, worst_of
from mor_cli.judge.confirm import Solves
from mor_cli.judge.goal import Goal
from mor_cli.judge.survey import Survey, Values
from mor_cli.judge.use import loaded_errors, peaks_of, under_load
from mor_cli.linalg.arrays import Array
from mor_cli.models.port_conversion import Mixing, as_waves, loaded
from mor_cli.models.ports import USUAL_LOADS, Ports
from mor_cli.response.peaks import band_above_slow_poles, to_warped
from mor_cli.response.transfer import Transfer
from mor_cli.tolerances import CANCELLATION, CONFIRMATION, VALUE_ROUNDING, VISIBLE_EXCESS

if TYPE_CHECKING:
    from mor_cli.judge.base import Judge, Objective

# A load is near a short or an open if it is this factor away from a port's median impedance.
_NEAR_AN_END = 10.0
# Loads beyond the usual ones are this factor apart. They end at the ohms of a solder joint and of an insulator.
_LOAD_STEP, _LEAST_LOAD, _MOST_LOAD = 100.0, 1e-4, 1e14
# So far above its fastest pole under any load, a circuit has shown all that it does, though its impedance grows on.
_BEYOND_THE_POLES = 100.0
# The peaks of so many functions, the worst first, are solved for. With a large model each costs a factorization.
_MOST_SOLVES, _MOST_LARGE_SOLVES = 6, 1


def accuracy_of(
    judge: "Judge", reduced: Transfer, certificate: Certificate, goal: Goal, objective: "Objective | None"
) -> Figure:
    """The share that --accuracy limits. Weights, a horizon or a plant say alone what matters."""
    if objective and goal.is_weighted and not objective.is_plain:
        return worst_of(objective.shares(reduced, certificate))
    return judge.accuracy(reduced, certificate, goal)


def worst_share(judge: "Judge", reduced: Transfer, certificate: Certificate, goal: Goal) -> Figure:
    """The largest of the shares of the channels, of the steady state and, for a circuit, of the loaded errors.

    The loads keep a circuit's response finite, so its integrators need not cancel. Those of any other model must.
    """
    full, errors, band = judge.full, certificate.errors, judge.band_of(goal)
    assert errors is not None
    errors = errors.in_band or errors
    loads = loads_for(judge, goal)
    if errors.unbounded_because and not loads:
        return errors.hinf
    if errors.unbounded_because and why_growth_differs(full.growing_poles, reduced.growing_poles, full.model):
        return errors.hinf
    survey = judge.survey(band, loads)
    is_cancelled = not errors.unbounded_because
    if not (is_cancelled or full.model.is_discrete) and (
        fastest := np.abs(np.append(full.poles, survey.poles)).max(initial=0.0)
    ):
        band = band._replace(high=min(band.high, max(_BEYOND_THE_POLES * fastest, 2 * band.low)))
        survey = judge.survey(band, loads)
    above = band_above_slow_poles(full.poles, band)
    channels = Channels(partial(peaks_of, judge.survey(above, ())), full.model.outputs, goal.signal_sizes)

    def channel_shares(values: Values) -> Array:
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
    channel = int(channel_shares(survey.values_at(place, reduced)).argmax())
    found = [replace(in_channels, text=channel_text(full.model, channel), doubt=channels.most_share(errors.hinf.doubt))]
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
    shares = channels.steady_shares(gaps, steady, floor)[0]
    text = f"the steady state of {channel_text(full.model, int(shares.argmax()))}"
    yield Claim(float(shares.max()), basis, text=text)


def loads_for(judge: "Judge", goal: Goal) -> tuple[Ports, ...]:
    """Those of --load. Without it, the usual ones, and as many more as reach near a short and an open at every port.

    Measured data get none unasked, since a load far from their reference only magnifies their noise.
    """
    full, ports = judge.full, judge.full.model.ports
    if not ports or goal.ohms or full.samples[0].size:
        return tuple(loaded(ports, ohms) for ohms in goal.ohms)
    waves = as_waves(ports)
    survey = judge.survey(judge.band_of(goal), tuple(loaded(ports, ohms) for ohms in USUAL_LOADS))
    reflections = Mixing.between(ports, waves).applied(survey.whole)
    reflections = reflections.diagonal(axis1=1, axis2=2)
    with np.errstate(all="ignore"):
        impedances = np.abs(np.array(waves.references) * (1 + reflections) / (1 - reflections))
    levels = np.concatenate([USUAL_LOADS, *(_levels(port, has_dc=survey.grid[0] == 0) for port in impedances.T)])
    ohms = list(USUAL_LOADS)
    while ohms[0] > max(levels.min(), 2 * _LEAST_LOAD):
        ohms.insert(0, ohms[0] / _LOAD_STEP)
    while ohms[-1] < min(levels.max(), _MOST_LOAD / 2):
        ohms.append(ohms[-1] * _LOAD_STEP)
    return tuple(loaded(ports, each) for each in ohms)


def _levels(impedances: Array, has_dc: bool) -> Array:
    """The ohms that a port's loads must span, from its |Z| over a sweep. An error shows most under a load of its size.

    They are the valleys and peaks, a resistance at DC that is lower than all else, and a range around the median.
    """
    known = impedances[np.isfinite(impedances) & (impedances > 0)]
    if len(known) < 3:
        return known
    steps = np.diff(np.log(known))
    moving = np.flatnonzero(np.abs(steps) > VISIBLE_EXCESS)
    turns = known[moving[1:][steps[moving[1:]] * steps[moving[:-1]] < 0]]
    median = np.median(known)
    is_resistive = has_dc and abs(steps[0]) <= VISIBLE_EXCESS
    return np.append(
        turns, [median / _NEAR_AN_END, median * _NEAR_AN_END, min(known[0], median) if is_resistive else median]
    )
