"""The gap between two models' responses to one signal."""

from typing import NamedTuple

import numpy as np

from mor_cli.judge.claims import Basis, Claim, Figure
from mor_cli.linalg.arrays import Array
from mor_cli.models.waveform import Waveform
from mor_cli.tolerances import VALUE_ROUNDING


class Run(NamedTuple):
    """A model's response. `doubts` are how far each output may be off, where the method is not exact."""

    outputs: Waveform
    method: str
    basis: Basis
    doubts: Array | None = None
    figures: dict[str, int] | None = None

    @property
    def accuracy(self) -> float:
        """The largest doubt, as a share of its output's size."""
        return 0.0 if self.doubts is None else float(np.max(self.doubts / np.maximum(self.outputs.sizes, 1e-300)))


class SignalError(NamedTuple):
    """The largest gap of any output, as a share of that output's own largest size; and which output that is."""

    error: Figure
    output: int
    # NaN for an output that neither model moves.
    by_output: Array
    # How far the two runs themselves may be off, in the same measure.
    doubt: float


def signal_error(full: Run, reduced: Run) -> SignalError:
    """It is infinite where the reduced model overflows, or moves an output that the full one leaves at rest."""
    gaps = np.nan_to_num(np.abs(full.outputs.values - reduced.outputs.values), nan=np.inf, posinf=np.inf)
    sizes, largest = full.outputs.sizes, gaps.max(axis=0)
    is_at_rest = np.maximum(sizes, largest) <= VALUE_ROUNDING * sizes.max()
    with np.errstate(all="ignore"):
        shares = np.where(is_at_rest, np.nan, largest / sizes)
    counted = np.where(is_at_rest, 0.0, shares)
    worst = int(counted.argmax())
    basis = max(full.basis, reduced.basis, key=list(Basis).index)
    time = float(full.outputs.times[gaps[:, worst].argmax()])
    return SignalError(Claim(float(counted[worst]), basis, time=time), worst, shares, full.accuracy + reduced.accuracy)
