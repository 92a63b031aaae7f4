"""The pipeline's steps for a periodic model."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mor_cli.analysis.errors import Errors
from mor_cli.analysis.peaks import WHOLE_AXIS, Band
from mor_cli.analysis.periodic_errors import measure_periodic, periodic_peak_gain
from mor_cli.balancing.periodic.balancing import PeriodicBalancing
from mor_cli.balancing.periodic.parts import PeriodicParts
from mor_cli.balancing.periodic.splitting import split_periodic
from mor_cli.balancing.values import Cut, HankelValues
from mor_cli.errors import ReductionError
from mor_cli.linalg.arrays import Array
from mor_cli.methods.periodic_bt import periodic_truncation
from mor_cli.options import Request
from mor_cli.pipeline.reducer import Candidate, Reducer
from mor_cli.systems import Model, PeriodicSystem


class PeriodicReducer(Reducer[PeriodicParts]):
    @cached_property
    def balancing(self) -> PeriodicBalancing:
        with self.journal.stage("balance", "computing the periodic Gramians and Hankel singular values"):
            return PeriodicBalancing(self.parts)

    @property
    def values(self) -> HankelValues:
        return self.balancing.values

    @property
    def kept_order(self) -> int:
        return self.parts.kept[0].order

    @property
    def algebraic_orders(self) -> list[int]:
        return self.parts.noncausal.minimal.orders

    @property
    def noncausal_values(self) -> list[Array] | None:
        return self.parts.noncausal.values if self.parts.index else None

    def method_for(self, request: Request) -> str:
        if request.method not in ("bt", "periodic-bt"):
            raise ReductionError(f"{request.method} does not apply to a periodic model; use --method periodic-bt")
        return "periodic-bt"

    def tail_factor(self, method: str) -> float:
        return 2.0

    def reduce(self, method: str, cut: Cut, tune: bool) -> Candidate:
        balancing = self.balancing
        with self.journal.stage("reduce", "truncating each time step"):
            stable, bound = periodic_truncation(balancing, cut)
        if not np.abs(stable.multipliers).max(initial=0.0) < 1:
            raise ReductionError(
                "rounding made the result unstable, because the values kept are too small to resolve; "
                "choose lower orders"
            )
        parts = replace(self.parts, model=self.parts.join(stable), stable=stable, convergence=None)
        return Candidate(cut, parts, bound + self.values.floor)

    def split_other(self, model: Model) -> PeriodicParts:
        assert isinstance(model, PeriodicSystem)
        parts = split_periodic(model, "auto", 0.0, self.journal.progress)
        if parts.kept[0].order < self.kept_order:
            parts = split_periodic(model, "auto", max(self.settings.offset, 1e-10), self.journal.progress)
        return parts

    def measure(self, reduced: PeriodicParts, band: Band, with_hankel: bool = False) -> Errors:
        if band != WHOLE_AXIS:
            raise ReductionError("--band does not apply to a periodic model, which mixes frequencies; drop it")
        with self.journal.stage("verify", "measuring the error of the lifted transfer function"):
            return measure_periodic(self.parts, reduced, self.settings.verify)

    def gain(self, band: Band) -> float:
        with self.journal.stage("norm", "measuring the model's peak gain"):
            return periodic_peak_gain(self.parts)

    def projection(self, cut: Cut) -> dict[str, Any]:
        return {name: list(steps) for name, steps in zip("WV", zip(*self.balancing.projection(cut)))}

    def hint(self) -> str | None:
        return None
