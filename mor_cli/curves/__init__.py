"""Responses and poles on grids fit for drawing, for the static plots and the explorer."""

from collections.abc import Sequence

from mor_cli.curves.periodic import periodic_curves
from mor_cli.curves.time_invariant import time_invariant_curves
from mor_cli.curves.traces import Curves, Detail
from mor_cli.curves.whole import band_curves, measured_curves
from mor_cli.goals.objectives import Objective
from mor_cli.surrogates.accuracy import Route
from mor_cli.surrogates.routes import split
from mor_cli.transfers.base import Transfer
from mor_cli.transfers.parts import Boundary, Parts
from mor_cli.transfers.periodic import PeriodicParts
from mor_cli.transfers.sampled import Sampled
from mor_cli.transfers.whole import Whole


def curves(
    full: Transfer, reduced: Sequence[Transfer], objectives: Sequence[Objective | None], detail: Detail
) -> Curves:
    """Each reduced model has its own objective, or None."""
    if isinstance(full, Sampled):
        return measured_curves(full, [each for each in reduced if isinstance(each, Parts)], detail)
    if isinstance(full, Whole):
        return band_curves(full, [each for each in reduced if isinstance(each, Parts | Whole)], detail)
    if isinstance(full, Parts):
        split_ones = [
            each if isinstance(each, Parts) else split(each.model, Route(), Boundary(), lambda activity: None)
            for each in reduced
            if isinstance(each, Parts | Whole)
        ]
        return time_invariant_curves(full, split_ones, objectives, detail)
    return periodic_curves(full, [each for each in reduced if isinstance(each, PeriodicParts)], detail)
