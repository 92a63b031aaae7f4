"""What --accuracy asks of a circuit: the loads that it is held to, and its own channels as waves show them."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from mor_cli.judge.channels import Channels
from mor_cli.judge.claims import Claim, Figure
from mor_cli.judge.confirm import Solves
from mor_cli.judge.goal import Goal
from mor_cli.judge.survey import Survey, Values
from mor_cli.judge.use import loaded_errors, seen_difference, steady_claim
from mor_cli.linalg.arrays import EPS, Array, largest_singular_values
from mor_cli.models.port_conversion import Mixing, as_waves, converted_model, loaded
from mor_cli.models.ports import USUAL_LOADS, Ports
from mor_cli.models.systems import StateSpace
from mor_cli.response.peaks import Band
from mor_cli.response.transfer import Transfer
from mor_cli.tolerances import VISIBLE_EXCESS

if TYPE_CHECKING:
    from mor_cli.judge.base import Judge

# A load is near a short or an open if it is this factor away from a port's median impedance.
_NEAR_AN_END = 10.0
# Loads beyond the usual ones are this factor apart. They end at the ohms of a solder joint and of an insulator.
_LOAD_STEP, _LEAST_LOAD, _MOST_LOAD = 100.0, 1e-4, 1e14
# The input of an amplifier has about so many ohms at DC, and shows a leak that no other load does.
_OPEN_AT_DC = 1e8
# Up to this order, a sweep of direct solves takes a fraction of a second.
_LARGEST_SOLVED = 100


def loads_for(judge: "Judge", goal: Goal) -> tuple[Ports, ...]:
    """Those of --load. Without it, the usual ones, and as many more as reach near a short and an open at every port.

    Measured data get none unasked, since a load far from their reference only magnifies their noise.
    """
    full, ports = judge.full, judge.full.model.ports
    if not ports or goal.ohms or full.samples[0].size:
        return tuple(loaded(ports, ohms) for ohms in goal.ohms)
    return judge.spanning_loads(judge.band_of(goal))


def spanning_loads(judge: "Judge", band: Band) -> tuple[Ports, ...]:
    """The loads that span a circuit's impedances in the band. Its valleys are the resonances near a short.

    A small circuit is solved as it is stored: a leak beside an inductor gives its impedance poles so far apart that no
    decomposition shows the milliohms between them.
    """
    model, ports = judge.full.model, judge.full.model.ports
    waves, probes = as_waves(ports), tuple(loaded(ports, ohms) for ohms in (_LEAST_LOAD, *USUAL_LOADS))
    if isinstance(model, StateSpace) and model.order <= _LARGEST_SOLVED:
        survey = Survey(Transfer(model=converted_model(model, waves)), band, (), probes)
    else:
        survey = judge.survey(band, probes)
    reflections = Mixing.between(survey.full.model.ports, waves).applied(survey.whole).diagonal(axis1=1, axis2=2)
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


class OwnPorts:
    """The channels of a circuit `as_read`, from the scattering matrices at the ports `waves`."""

    def __init__(self, waves: Ports, as_read: Transfer, loads: tuple[Ports, ...], channels: Channels) -> None:
        self._mixing = Mixing.between(waves, as_read.model.ports)
        self._to_open = Mixing.between(waves, loaded(waves, _OPEN_AT_DC))
        self._as_read = as_read
        self._channels = channels
        # The waves' reference is the geometric mean of the loads, so this is the highest impedance over that reference.
        self._reach = _NEAR_AN_END * np.sqrt(loads[-1].references[0] / loads[0].references[0])

    def shares(self, waves: Values) -> Array:
        """On the way to a pole, a response above its peak counts only until every load sees an open or a short."""
        seen, gaps = seen_difference(self._mixing, waves)
        inverses = np.nan_to_num(self._mixing.linearized(waves.full)[2] * self._mixing.alpha, nan=np.inf)
        is_beyond_loads = np.abs(inverses).max(axis=(1, 2)) > self._reach
        gaps[is_beyond_loads & self._is_above_peak(seen)] = 0
        return self._channels.shares(gaps, seen)

    def steady_shares(self, survey: Survey, reduced: Transfer) -> Iterator[Figure]:
        """The error at DC between nearly open ends, and that of the steady state if these ports have one."""
        dc, full = np.zeros(1), self._as_read
        if not np.any(survey.grid == 0):
            return
        # An insulation shows only in the last digits of the waves, which a forecast lacks.
        solves = Solves.on_axis(survey.full, reduced, EPS, dc)
        if not np.isfinite(solves.uncertainty).all():
            return
        waves = Values(solves.full.values, solves.reduced.values, solves.differences, solves.full.values)
        text = f"the steady state between loads of {_OPEN_AT_DC:g} Ω"
        yield Claim(float(loaded_errors(self._to_open, waves)[0]), solves.basis, text=text)
        if np.isfinite(steady := full.forecast(dc)[1]).all():
            shares = self._channels.steady_shares(seen_difference(self._mixing, waves)[1], steady, full.discrepancy)
            yield steady_claim(shares[0], full, solves.basis)

    def doubt(self, survey: Survey) -> float:
        """How far the miss of a surrogate can move a share, to first order. The loads cover the way to a pole."""
        if not survey.full.forecast_miss:
            return 0.0
        seen, before, after = map(np.nan_to_num, self._mixing.linearized(survey.whole))
        magnifications = (largest_singular_values(before) * largest_singular_values(after))[~self._is_above_peak(seen)]
        return self._channels.most_share(survey.full.forecast_miss * magnifications.max(initial=0.0))

    def _is_above_peak(self, seen: Array) -> Array:
        return np.any(self._channels.sizes(seen) > (1 + VISIBLE_EXCESS) * self._channels.peaks, axis=1)
