"""The gap between two models' responses to one signal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mor_cli.judge.claims import Basis, Claim, Figure
from mor_cli.judge.confirm import Side, Solves
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Model
from mor_cli.models.waveform import Waveform
from mor_cli.response import Tabulated
from mor_cli.response.simulation.simulators import Run
from mor_cli.tolerances import TINY, VALUE_ROUNDING

# A reduced model's output is the rounding of its projection below this fraction of what the output could read.
_PROJECTION_ROUNDING = 1e-9
# A faint output that exceeds its gain by this factor is taken for the rounding of the run.
_LARGEST_OVERSHOOT = 10


class SignalError(NamedTuple):
    """The largest gap of any output, as a share of that output's own largest size; and which output that is."""

    error: Figure
    output: int
    # NaN for an output that neither model moves.
    by_output: Array
    # How far the error may be off, for all that the runs can tell, in the same measure.
    doubt: float


def signal_error(
    models: Sequence[Model], signals: Sequence[Waveform], runs: Sequence[Run], shift: Array, unseen: Array
) -> SignalError:
    """The error of the second model, whose run has a row at every peak. Each model ran under its own signal.

    `shift` adds to the gap of each output, and the gaps may be higher by `unseen` where no row shows it. The error is
    infinite if the reduced model overflows, or moves an output that the full one leaves at rest.
    """
    full, reduced = runs
    gaps = np.abs(reduced.outputs.values - full.outputs.values + shift)
    sizes = full.outputs.sizes
    largest = np.nan_to_num(full.outputs._replace(values=gaps).sizes, nan=np.inf, posinf=np.inf)
    is_at_rest, unresolved = _faint_outputs(models, signals, sizes, largest)
    with np.errstate(all="ignore"):
        shares = np.where(is_at_rest, np.nan, largest / sizes)
    counted = np.where(is_at_rest, 0.0, shares)
    worst = int(counted.argmax())
    row = int(gaps[:, worst].argmax())
    error = Claim(float(counted[worst]), _basis_at(row, full, reduced), time=float(full.outputs.times[row]))
    with np.errstate(all="ignore"):
        ceilings = np.where(is_at_rest, 0.0, (largest + unseen) / sizes)
    ceiling = max(ceilings.max(), unresolved, _impulse_error(full, reduced))
    hidden = ceiling - error.value if ceiling > error.value else 0.0
    return SignalError(error, worst, shares, _accuracy(runs, ~is_at_rest) + float(hidden))


def _accuracy(runs: Sequence[Run], is_counted: Array) -> float:
    """How far the runs' own errors can change the gap of an output that counts, as a share of its size."""
    sizes = np.maximum(runs[0].outputs.sizes[is_counted], TINY)
    return sum(float(np.max(run.doubts[is_counted] / sizes, initial=0.0)) for run in runs if run.doubts is not None)


def _faint_outputs(
    models: Sequence[Model], signals: Sequence[Waveform], sizes: Array, gaps: Array
) -> tuple[Array, float]:
    """Which outputs are at rest, and how large an error the rounding of the runs may hide in the others.

    An output that is tiny beside another may be rounding, or may have a small unit. The full model's matrices decide
    that. If they say zero, the reduced model's output must be no more than the rounding of a projection. If they give
    far less than the run did, the run shows only its rounding, and the two transfer functions are compared in its
    place.
    """
    is_at_rest = np.maximum(sizes, gaps) == 0
    faint = np.flatnonzero((np.maximum(sizes, gaps) <= VALUE_ROUNDING * sizes.max()) & ~is_at_rest)
    if not faint.size:
        return is_at_rest, 0.0
    from mor_cli.response.simulation.rest import reach_of

    full = reach_of(models[0], signals[0], faint)
    is_rounding = (gaps[faint] <= _PROJECTION_ROUNDING * full.bounds) | (full.bounds == 0)
    is_at_rest[faint] = full.is_zero & is_rounding
    gains = np.abs(full.gains).max(axis=1, initial=0.0)
    is_drowned = ~full.is_zero & (sizes[faint] > _LARGEST_OVERSHOOT * gains)
    if not is_drowned.any():
        return is_at_rest, 0.0
    reduced = reach_of(models[1], signals[0], faint) if models[1].inputs == models[0].inputs else full
    errors = np.abs(reduced.gains - full.gains).max(axis=1)[is_drowned] / gains[is_drowned]
    return is_at_rest, float(errors.max())


def _impulse_error(full: Run, reduced: Run) -> float:
    """The largest gap between the impulses at the signal's jumps, which no row shows, as a share of their size."""
    if not (full.trajectory and reduced.trajectory):
        return 0.0
    if full.trajectory.slope_gain is None and reduced.trajectory.slope_gain is None:
        return 0.0
    own, other = full.trajectory.impulses, reduced.trajectory.impulses
    sizes = np.maximum(np.abs(own), np.abs(other)).max(axis=0)
    # Rounding leaves an output that has no impulse with a trace of the others'.
    return float(np.max(np.abs(other - own).max(axis=0) / (sizes + _PROJECTION_ROUNDING * sizes.max() + TINY)))


def _basis_at(row: int, *runs: Run) -> Basis:
    """A run of the stored matrices is their response in time, which the confirmer takes at the worst row."""
    rows = np.array([row])
    full, reduced = (
        Side(Tabulated(rows, np.nan_to_num(run.outputs.values[rows, :, None], posinf=0, neginf=0), run.is_exact))
        for run in runs
    )
    return Solves(full, reduced, 0.0, rows).basis
