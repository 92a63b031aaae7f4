"""Any order of a measured response: a method cuts the vector fit, and the result is refined against the data."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import largest_singular_values, rms
from mor_cli.models.base import labelled_like
from mor_cli.models.ports import is_scattering
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.contract import Candidate, Job, Reducer
from mor_cli.reducers.fitting.delay import delay_advice
from mor_cli.reducers.fitting.passive_fit import passive_fits
from mor_cli.reducers.fitting.truncation import SampledBalancing, stable_terms
from mor_cli.reducers.large.accuracy import Accuracy
from mor_cli.reducers.lti.algorithm import Algorithm, truncate
from mor_cli.reducers.lti.base import TimeInvariantReducer
from mor_cli.reducers.lti.preparation import PreparedSplit
from mor_cli.reducers.lti.reducer import BalancedReducer
from mor_cli.reducers.orders import Orders
from mor_cli.response.rational.causality import is_anticausal
from mor_cli.response.rational.terms import Terms
from mor_cli.runtime.errors import ReductionError, UnusableOrder
from mor_cli.runtime.phrases import percent
from mor_cli.tolerances import POOR_FIT, USELESS_FIT

if TYPE_CHECKING:
    from mor_cli.reducers.fitting.preparation import PreparedMeasured

# Refinement never takes the peak error of the finest vector fit down by this factor.
_OUT_OF_REACH = 1.5
# A fit is made passive only if its peak error is within this factor of the target.
_NEARLY_MET = 1.1
# More poles than this can meet even anticausal samples, by ringing between them.
_FEW_POLES = 8


class FitReducer(TimeInvariantReducer):
    """Fits of any order to a measured frequency response."""

    prepared: "PreparedMeasured"

    def __init__(self, prepared: "PreparedMeasured", job: Job, algorithm: Algorithm) -> None:
        super().__init__(prepared, job, algorithm)
        # A fit keeps no method's own promise.
        self.holds_dc = job.goal.exact_dc
        # What a search for the order has found to meet its target. Lower orders start from the nearest.
        self._good: list[Terms] = []
        if prepared.target:
            self._require_reachable(prepared.target)

    def _require_reachable(self, target: float) -> None:
        """Refuse a target that no order can meet, which a search through the orders would take minutes to find."""
        prepared = self.prepared
        if (
            self.wants_passivity
            and not self.goal.is_for_use
            and (excess := prepared.judge.passivity.figure or 0.0) > target
        ):
            raise ReductionError(
                f"no passive model reaches an error of {target:.3g}, since the data lie {excess:.3g} beyond passivity; "
                "ask for more than that, or say --no-passive"
            )
        with self.journal.stage("fit", "fitting the data"):
            rung = prepared.fitter.rung_for_error(target / prepared.error_unit)
        if rung.count > _FEW_POLES:
            self._require_causal()
        if (least := prepared.error_unit * largest_singular_values(rung.residual).max()) > _OUT_OF_REACH * target:
            delay = delay_advice(prepared.frequencies, prepared.samples, rung.terms.order, rung.error * prepared.size)
            raise ReductionError(
                f"no order reaches an error of {target:.3g}; a fit with {rung.count} poles leaves {least:.3g}. "
                + ". Note that ".join(filter(None, ["Ask for more than that", delay]))
            )

    def _require_causal(self) -> None:
        if is_anticausal(self.prepared.frequencies, self.prepared.samples):
            raise ReductionError(
                "no stable model fits the data, whose phase leads where it should lag; if they follow the convention "
                "exp(-iωt), give their complex conjugate, or for a table say --read-as conjugate. An unstable system "
                "cannot be fitted"
            )

    @property
    def orders(self) -> Orders:
        return Orders(range(max(self.prepared.surrogate.order, self.prepared.accuracy.order or 0) + 1))

    def candidate(self, order: int, tune: bool) -> Candidate:
        """A fit G(s) = Σ R_k/(s − p_k) + D that locally minimizes the weighted squared error at the samples.

        A start is refined against the data, shed of states that only fit noise, and made passive if that is wanted.
        Each step of the refinement solves a least-squares problem with a row for each sample.
        """
        prepared = self.prepared
        with self.journal.stage("reduce", f"refining {order} states against the data"):
            whole, start = self._refined(order)
            terms = whole
            warnings: list[str] = []
            if tune and prepared.accuracy.order is not None:
                terms, warnings = self._without_idle_states(whole, order)
        if self.wants_passivity:
            free = terms
            terms = self._passive(free, start)
            if self.cost_of_passivity(self._peak(free), self._peak(terms)) and free is not whole:
                # The states that the data do not need may still serve passivity.
                terms = min(terms, self._passive(whole), key=self._peak)
                warnings = []
                if terms.order < order:
                    warnings.append(f"the result has order {terms.order}, since more states did no better")
            warnings += self.cost_of_passivity(self._peak(free), self._peak(terms))
        if prepared.target and self._peak(terms) <= prepared.target:
            self._good.append(terms)
        warnings += self._on_misfit(terms, order)
        model = labelled_like(StateSpace(*prepared.realized(terms)), prepared.transfer.model)
        return Candidate(model, variant="refined against the data", warnings=tuple(warnings))

    def _refined(self, order: int) -> tuple[Terms, Terms | None]:
        """The fit of this order, and its start if that was cut from a higher order which met the target."""
        fitter = self.prepared.fitter
        if order and self.algorithm.reduce is not truncate:
            return fitter.best_from([self._cut(order)]), None
        if order and (higher := [terms for terms in self._good if terms.order > order]):
            start = SampledBalancing(min(higher, key=lambda terms: terms.order), fitter.data).truncated(order)
            return fitter.best_from([start]), start
        return fitter.fit(order), None

    def _without_idle_states(self, terms: Terms, order: int) -> tuple[Terms, list[str]]:
        """The fit with only the states that the data determine, and a warning if those are fewer than `order`."""
        fitter = self.prepared.fitter
        if fitter.leaves_only_noise(terms) and (needed := fitter.needed_order(order)) < order:
            terms = fitter.fit(needed)
            return terms, [f"the result has order {terms.order}, since more states would only fit the data's noise"]
        if terms.order < order:
            return terms, [f"the result has order {terms.order}, since the data are too few to determine more"]
        return terms, []

    def _on_misfit(self, terms: Terms, order: int) -> list[str]:
        """A warning if a delay explains the error. A poor fit is refused if the data admit no good one."""
        prepared = self.prepared
        error = prepared.fitter.data.error(terms) * prepared.size
        size = rms(prepared.samples)
        delay = delay_advice(prepared.frequencies, prepared.samples, order, error)
        # Of several orders that are compared, the lower ones may well be useless.
        if order and order == prepared.accuracy.order and error > POOR_FIT * size:
            self._require_causal()
            if delay and error > USELESS_FIT * size:
                raise ReductionError(f"{order} states miss {percent(error / size)} of the data: {delay}")
        return [delay] if delay else []

    def _peak(self, terms: Terms) -> float:
        """The largest weighted error at any sample, in the goal's units."""
        residual = self.prepared.fitter.data.residual(terms)
        return self.prepared.error_unit * float(largest_singular_values(residual).max())

    def _passive(self, terms: Terms, start: Terms | None = None) -> Terms:
        """The first passive fit near these terms that meets the target, or else the one with the least error."""
        prepared, fitter = self.prepared, self.prepared.fitter
        # Passivity costs more than the fit, and will not bring the error down to the target.
        if 0 < _NEARLY_MET * prepared.target < (peak := self._peak(terms)):
            raise UnusableOrder(f"the fit with {terms.order} states leaves {peak:.3g}")
        with self.journal.stage("passivity", "making the fit passive"):
            scattering = is_scattering(prepared.transfer.model.ports)
            steps = fitter.affordable_steps(terms.order)
            if prepared.target:
                steps //= 2  # a search has many orders to try
            found = []
            for passive in passive_fits(terms, fitter.data, scattering, steps, self.holds_dc, start):
                if self._peak(passive) <= prepared.target:
                    return passive
                found.append(passive)
            return min(found, key=fitter.data.error)

    def _cut(self, order: int) -> Terms:
        """The vector fit, reduced by the method."""
        orders = self._of_surrogate.orders
        model = self._of_surrogate.candidate(orders.at_most(order + orders.listed[0])[0], False).model
        return stable_terms(Realization(model.A, model.B, model.C, model.D), self.prepared.fitter.data)

    @cached_property
    def _of_surrogate(self) -> Reducer:
        model = StateSpace(*self.prepared.surrogate.realization())
        job = replace(self.job, model=model, goal=Goal())
        return BalancedReducer(PreparedSplit(job, self.prepared.transfer_of(model), Accuracy()), job, self.algorithm)
