"""A passive model from a fit that is not."""

from collections.abc import Iterator

import numpy as np

from mor_cli.linalg.arrays import Array, rms
from mor_cli.reducers.fitting.refinement import LinearFit, refined
from mor_cli.reducers.lti.passivation import Metric, passivated, watch_frequencies
from mor_cli.response.passivity import nearest_passive, passivity_excess
from mor_cli.response.rational.fit_data import FitData
from mor_cli.response.rational.terms import Terms

# Passivity may add this share to the least error that is possible before the poles are moved.
_TOLERATED = 1.05
# The weights of the penalty, in turn, as multiples of the fit's relative error. With one alone, a package's error is
# 40 % higher.
_PENALTIES = (300.0, 30.0, 10.0)
# A fit that is this many times its size beyond the boundary has its poles in the wrong places for residues to mend.
_WILD = 1.0
# The penalty never weighs more than this share of the data.
_HEAVIEST = 1.0
# So few states are quick to refine, and their poles have far to move.
_FEW_STATES = 16
# Beyond the data, a value that is passive already is held with this share of the penalty.
_SLACK = 0.01
# A larger fit renews its penalty once for so many steps that it can afford, and at least so often.
_STEPS_FOR_A_ROUND, _FEWEST_ROUNDS = 4, 2


def passive_fits(
    free: Terms, data: FitData, scattering: bool, steps: int, holds_dc: bool = False, start: Terms | None = None
) -> Iterator[Terms]:
    """Yield passive fits at a rising cost, until one is nearly as good as a passive model can be.

    First only the residues are corrected. Then the poles move by a penalty: the fit is refined against the nearest
    passive data, together with the nearest passive values of the fit itself wherever it is not passive.

    `steps` is what one refinement may take. A DC gain that is held is the first sample of the data. A `start` is nearer
    to passivity than the `free` fit, and takes its place.
    """

    def corrected(terms: Terms) -> Terms:
        metric = Metric(data.frequencies, data.weights, data.error(terms))
        if holds_dc:
            terms = terms._replace(D=terms.D + (clipped.values[0] - terms.at(np.zeros(1))[0]).real)
        return Terms.of(passivated(terms.realization(), scattering, metric, holds_dc=holds_dc))

    clipped = data._replace(values=nearest_passive(data.values, scattering))
    least = np.hypot(rms(clipped.weighted - data.weighted), min(clipped.error(free), data.error(free)))
    size = 1.0 if scattering else np.abs(data.values).max()
    moved, error = start or free, np.inf
    if not (moved.order and _excess(moved, data, scattering)[1].max() > _WILD * size):
        yield (found := corrected(moved))
        error = data.error(found)
    if not moved.order:
        return
    rounds = max(_FEWEST_ROUNDS, steps if free.order < _FEW_STATES else steps // _STEPS_FOR_A_ROUND)
    # The weight of a DC gain that is held says nothing of the frequencies beside it.
    measured = slice(1 if holds_dc else 0, None)
    size_of_data = rms(data.weighted[measured]) / rms(data.weights[measured])
    for penalty in _PENALTIES:
        if error <= _TOLERATED * least:
            return
        guard = FitData(np.zeros(0), data.values[:0], np.zeros(0))
        for _ in range(rounds):
            grid, excess = _excess(moved, data, scattering)
            is_guarded = (excess > 0) | (grid < data.frequencies[0]) | (grid > data.frequencies[-1])
            grid = grid[is_guarded]
            shares = np.where(excess[is_guarded] > 0, 1.0, _SLACK)
            weight = min(_HEAVIEST, penalty * least / size_of_data) * np.sqrt(len(data.weights) / max(1, len(grid)))
            shares = shares * np.interp(grid, data.frequencies[measured], data.weights[measured])
            guard = FitData(grid, nearest_passive(moved.at(1j * grid), scattering), weight * shares)
            moved = refined(moved, clipped.joined(guard), 2)
        yield (found := corrected(LinearFit(moved, data.joined(guard)).terms))
        error = data.error(found)


def _excess(terms: Terms, data: FitData, scattering: bool) -> tuple[Array, Array]:
    """The frequencies at which the fit could fail to be passive, and by how much it does at each."""
    grid = watch_frequencies(terms.poles, True, data.frequencies)
    return grid, passivity_excess(terms.at(1j * grid), scattering)
