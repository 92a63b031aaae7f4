"""Responses and poles on grids fit for drawing, for the static plots and the explorer."""

from collections.abc import Sequence

from mor_cli.goals.objectives import Objective
from mor_cli.pipeline.prepared.base import SplitModel
from mor_cli.reports.curves.periodic import periodic_curves
from mor_cli.reports.curves.time_invariant import time_invariant_curves
from mor_cli.reports.curves.traces import Curves, Detail
from mor_cli.splitting.parts import Parts
from mor_cli.splitting.periodic.parts import PeriodicParts


def curves(
    full: SplitModel, reduced: Sequence[SplitModel], objectives: Sequence[Objective | None], detail: Detail
) -> Curves:
    """Each reduced model has its own objective, or None."""
    if isinstance(full, Parts):
        return time_invariant_curves(full, [each for each in reduced if isinstance(each, Parts)], objectives, detail)
    return periodic_curves(full, [each for each in reduced if isinstance(each, PeriodicParts)], detail)
