"""The gap between two models' responses to one signal."""

from typing import NamedTuple

import numpy as np

from mor_cli.judge.claims import Basis, Claim, Figure
from mor_cli.judge.confirm import Side, Solves
from mor_cli.linalg.arrays import Array
from mor_cli.response import Tabulated
from mor_cli.response.simulation.simulators import Run
from mor_cli.tolerances import VALUE_ROUNDING


class SignalError(NamedTuple):
    """The largest gap of any output, as a share of that output's own largest size; and which output that is."""

    error: Figure
    output: int
    # NaN for an output that neither model moves.
    by_output: Array
    # How far the two runs themselves may be off, in the same measure.
    doubt: float


def signal_error(full: Run, reduced: Run) -> SignalError:
    """The error is infinite if the reduced model overflows, or moves an output that the full one leaves at rest."""
    gaps = np.nan_to_num(np.abs(full.outputs.values - reduced.outputs.values), nan=np.inf, posinf=np.inf)
    sizes, largest = full.outputs.sizes, gaps.max(axis=0)
    is_at_rest = np.maximum(sizes, largest) <= VALUE_ROUNDING * sizes.max()
    with np.errstate(all="ignore"):
        shares = np.where(is_at_rest, np.nan, largest / sizes)
    counted = np.where(is_at_rest, 0.0, shares)
    worst = int(counted.argmax())
    row = int(gaps[:, worst].argmax())
    error = Claim(float(counted[worst]), _basis_at(row, full, reduced), time=float(full.outputs.times[row]))
    return SignalError(error, worst, shares, full.accuracy + reduced.accuracy)


def _basis_at(row: int, *runs: Run) -> Basis:
    """A run of the stored matrices is their response in time, which the confirmer takes at the worst row.

    The run of a surrogate is only a forecast.
    """
    if any(run.is_of_surrogate for run in runs):
        return Basis.FORECAST
    rows = np.array([row])
    full, reduced = (
        Side(Tabulated(rows, np.nan_to_num(run.outputs.values[rows, :, None], posinf=0, neginf=0), run.is_exact))
        for run in runs
    )
    return Solves(full, reduced, 0.0, rows).basis
