"""Any order of a measured response: a method cuts the vector fit, and the result is refined against the data."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from mor_cli.judge.claims import Figure, place_text
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import rms
from mor_cli.models.base import labelled_like
from mor_cli.models.ports import is_scattering
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.contract import Candidate, Job, Reducer
from mor_cli.reducers.fitting.delay import delay_advice
from mor_cli.reducers.fitting.fitter import peak_of
from mor_cli.reducers.fitting.flaws import LARGEST_FLAW, MOST_ACTIVE
from mor_cli.reducers.fitting.passive_fit import passive_fits
from mor_cli.reducers.fitting.refinement import LinearFit
from mor_cli.reducers.fitting.truncation import SampledBalancing, stable_terms
from mor_cli.reducers.large.accuracy import Accuracy
from mor_cli.reducers.lti.algorithm import Algorithm, truncate
from mor_cli.reducers.lti.base import TimeInvariantReducer
from mor_cli.reducers.lti.preparation import PreparedSplit
from mor_cli.reducers.lti.reducer import BalancedReducer
from mor_cli.reducers.orders import Orders
from mor_cli.response.passivity import nearest_passive
from mor_cli.response.rational.causality import Stability, is_anticausal
from mor_cli.response.rational.fit_data import FitData
from mor_cli.response.rational.terms import Terms
from mor_cli.response.rational.vector_fitting import CommonPoles
from mor_cli.runtime.errors import CoarseSurrogate, ReductionError, UnusableOrder
from mor_cli.runtime.phrases import percent
from mor_cli.tolerances import CLEARLY_WORSE_FIT, POOR_FIT, USELESS_FIT

if TYPE_CHECKING:
    from mor_cli.reducers.fitting.preparation import PreparedMeasured

# Refinement never takes the peak error of the finest vector fit down by this factor.
_OUT_OF_REACH = 1.5
# A fit is made passive only if its peak error is within this factor of the target.
_NEARLY_MET = 1.1
# More poles than this can meet even anticausal samples, by ringing between them.
_FEW_POLES = 8
# Refinement does not mend a vector fit that is off by this share.
_HOPELESS = 0.5
_NOT_LINEAR = (
    "The data there may be sampled too coarsely, or be spoiled by drift, an outlier or a poor calibration",
    "leave that part out with --band",
)
_NO_PASSIVITY = "say --no-passive, though such a model may oscillate in a circuit"
_NOT_PASSIVE = ("The data are not quite passive", _NO_PASSIVITY)
_PHASE_LEADS = (
    "no stable model fits the data, whose phase leads where it should lag; if they follow the convention exp(-iωt), "
    "give their complex conjugate, or for a table say --read-as conjugate"
)
# A refusal proposes this many times the least share that was found.
_SAFELY_ABOVE = 2.0
# Passivity takes states of its own, however loose the accuracy. Up to about this order, they are quick to try.
_QUICK_ORDER = 32
_FIRST_ORDERS = (3, 7, 15)
# States are not idle while some point is off by this share of its own size, beyond its noise.
_NEEDS_STATES = 0.01


class FitReducer(TimeInvariantReducer):
    """Fits of any order to a measured frequency response."""

    prepared: "PreparedMeasured"

    def __init__(self, prepared: "PreparedMeasured", job: Job, algorithm: Algorithm) -> None:
        super().__init__(prepared, job, algorithm)
        # A fit keeps no method's own promise.
        self.holds_dc = job.goal.exact_dc
        # What a search for the order has found to meet its target. Lower orders start from the nearest.
        self._good: list[Terms] = []
        # The shares of the fits that have missed an accuracy, and whether one did so only by being made passive.
        self._missed: list[Figure] = []
        self._is_passivity_to_blame = False
        if prepared.stability is Stability.OPEN:
            raise ReductionError(
                f"{_PHASE_LEADS}. If they are those of an unstable system, give them as a table with "
                "--read-as no-conjugate"
            )
        if prepared.target:
            self._require_reachable(prepared.target)

    def _require_reachable(self, target: float) -> None:
        """Refuse a target that no order can meet, which a search through the orders would take minutes to find."""
        prepared = self.prepared
        is_plain = not (self.goal.is_for_use or self.goal.accuracy)
        if self.wants_passivity and is_plain and (excess := prepared.judge.passivity.figure or 0.0) > target:
            raise ReductionError(
                f"no passive model reaches an error of {target:.3g}, since the data lie {excess:.3g} beyond passivity; "
                "ask for more than that, or say --no-passive"
            )
        if self.wants_passivity and self.goal.accuracy and (prepared.judge.passivity.figure or 0.0) > 0:
            share = prepared.judge.beyond_passivity(self.job.goal)
            if share.value > max(target, MOST_ACTIVE):
                raise self._refusal(share, *_NOT_PASSIVE)
        with self.journal.stage("fit", "fitting the data"):
            rung = prepared.finest_rung
        if rung.count > _FEW_POLES:
            self._require_causal()
        delay = delay_advice(prepared.frequencies, prepared.samples, rung.terms.order, rung.error * prepared.size)
        if self.goal.accuracy:
            self._require_accuracy(rung, delay)
        elif (least := prepared.misfit(rung.residual)) > _OUT_OF_REACH * target:
            raise ReductionError(
                f"no order reaches an error of {target:.3g}; a fit with {rung.count} poles leaves {least:.3g}. "
                + ". Note that ".join(filter(None, ["Ask for more than that", delay]))
            )

    def _require_accuracy(self, rung: CommonPoles, delay: str | None) -> None:
        """Refuse, with the cause, if the finest fit misses the accuracy or if the nearest passive values do."""
        prepared = self.prepared
        if prepared.with_flaws:
            flaw = max(each.with_noise.max() for each in prepared.judge.flaws(self.job.goal))
            kind = "passive" if prepared.judge.passivity.value else "causal"
            self.journal.note(f"no {kind} model follows the data within {percent(flaw)}, which counts as their noise")
            return
        values = prepared.fitted_values(rung.residual)
        share = passive = prepared.share(values)
        if self.wants_passivity and (prepared.judge.passivity.figure or 0.0) > 0:
            passive = prepared.share(nearest_passive(values, is_scattering(self.job.model.ports)))
        if passive.value > _OUT_OF_REACH * max(share.value, prepared.target):
            raise self._refusal(passive, *_NOT_PASSIVE)
        if share.value > _OUT_OF_REACH * prepared.target:
            cause, way_out = _NOT_LINEAR
            raise self._refusal(share, f"Note that {delay}" if delay else cause, way_out)

    def _refusal(self, share: Figure, cause: str, way_out: str) -> CoarseSurrogate:
        """That no order reaches the accuracy, where `share` is the least that was found.

        The pipeline answers it with a `refined` attempt, in which the data's flaws count as noise.
        """
        if self.wants_passivity and (passive := self._least_passive_share()).value > share.value:
            if passive.value > CLEARLY_WORSE_FIT * share.value:
                cause, way_out = _NOT_PASSIVE
            share = passive
        larger = f"--accuracy {_SAFELY_ABOVE * share.value:.1g}" if share.value < POOR_FIT else "a larger --accuracy"
        place = place_text(share, self.prepared.frequency_unit(self.job.goal))
        return CoarseSurrogate(
            f"no order reaches an accuracy of {percent(self.prepared.target)}; the best is off by "
            f"{percent(share.value)} in {share.text}{place}. {cause}. Try {larger} or an --order, or {way_out}"
        )

    def _least_passive_share(self) -> Figure:
        """What a passive fit can reach: the best fit, or one of the first orders that a search tries."""
        prepared, judge = self.prepared, self.prepared.judge
        if (best := judge.beyond_passivity(self.job.goal)).value > MOST_ACTIVE or not judge.best_fits:
            return best
        best = judge.worst_share(judge.best_fits[0], self.job.goal)
        if best.value > LARGEST_FLAW:
            for order in _FIRST_ORDERS:
                with suppress(UnusableOrder):
                    terms = self._passive(prepared.fitter.fit(order))
                    best = min(best, self._share(terms), key=lambda share: share.value)
        return best

    def _require_causal(self) -> None:
        prepared = self.prepared
        if prepared.stability is Stability.STABLE and is_anticausal(prepared.frequencies, prepared.samples):
            raise ReductionError(_PHASE_LEADS)

    @property
    def orders(self) -> Orders:
        highest = max(self.prepared.surrogate.order, self.prepared.accuracy.order or 0)
        if self.goal.accuracy and self.wants_passivity:
            highest = max(highest, min(2 * highest, _QUICK_ORDER), _QUICK_ORDER // 2)
        return Orders(range(highest + 1))

    def candidate(self, order: int, tune: bool) -> Candidate:
        """A fit G(s) = Σ R_k/(s − p_k) + D that locally minimizes the weighted squared error at the samples.

        A start is refined against the data, shed of states that only fit noise, and made passive if that is wanted.
        Each step of the refinement solves a least-squares problem with a row for each sample.
        """
        prepared = self.prepared
        if order < self._least_order:
            raise UnusableOrder(f"a fit with {order} states misses most of the data")
        with self.journal.stage("reduce", f"refining {order} states against the data"):
            whole, start = self._refined(order)
            terms = prepared.fitter.without_invented_poles(whole) if self.goal.accuracy else whole
            warnings: list[str] = []
            if tune and prepared.accuracy.order is not None:
                terms, warnings = self._without_idle_states(whole, order)
        if prepared.fitter.data.may_grow:
            terms = self._without_needless_growth(terms)
        self._require_promising(terms, order)
        if self.wants_passivity:
            free = terms
            terms = self._passive(free, start)
            self._is_passivity_to_blame |= bool(self.goal.accuracy) and self._misfit(free) <= prepared.target
            if self.cost_of_passivity(self._peak(free), self._peak(terms)) and not prepared.target:
                # The states that the data do not need may still serve passivity. Or some may ring between the samples.
                other = prepared.fitter.fit(order // 2) if free is whole else whole
                terms = min(terms, self._passive(other), key=self._peak)
                warnings = []
                if terms.order < order:
                    warnings.append(f"the result has order {terms.order}, since more states did no better")
            warnings += self.cost_of_passivity(self._peak(free), self._peak(terms))
        if prepared.fitter.steps.rings(terms):
            if self.goal.accuracy:
                self._reject(terms, order)
            raise UnusableOrder(f"the fit with {terms.order} states rings between the samples; lower --order")
        if prepared.target and self._misfit(terms) <= prepared.target:
            self._good.append(terms)
        elif self.goal.accuracy:
            self._reject(terms, order)
        warnings += self._on_misfit(terms, order)
        model = labelled_like(StateSpace(*prepared.realized(terms)), prepared.transfer.model)
        return Candidate(model, variant="refined against the data", warnings=tuple(warnings))

    @cached_property
    def _least_order(self) -> int:
        """For an accuracy: no fit does much better than a rung with as many poles, so a poor rung rules orders out."""
        prepared, least = self.prepared, 0
        for rung in prepared.fitter.rungs() if self.goal.accuracy else ():
            if rung is prepared.finest_rung or prepared.misfit(rung.residual) <= max(_HOPELESS, prepared.target):
                break
            least = rung.count
        return min(least, self.orders.listed[-1])

    def _without_needless_growth(self, terms: Terms) -> Terms:
        """The fit with each unstable pole mirrored whose image fits nearly as well. One at least must be left."""
        data = self.prepared.fitter.data
        allowed = CLEARLY_WORSE_FIT * data.error(terms)
        for pole in terms.poles[(terms.poles.real > 0) & (terms.poles.imag >= 0)]:
            is_chosen = np.isin(terms.poles, [pole, pole.conj()])
            trial = LinearFit(terms._replace(poles=np.where(is_chosen, -terms.poles.conj(), terms.poles)), data)
            if trial.error <= allowed:
                terms = trial.terms
        if not np.any(terms.poles.real > 0):
            raise UnusableOrder("the data need an unstable pole, which a fit of this order lacks; raise --order")
        return terms

    def _require_promising(self, terms: Terms, order: int) -> None:
        """In a search, a fit that misses the target is neither made passive nor judged."""
        prepared = self.prepared
        if not prepared.target or self._misfit(terms) <= _NEARLY_MET * prepared.target:
            return
        if self.goal.accuracy:
            self._reject(terms, order)
        if self.wants_passivity:
            raise UnusableOrder(f"the fit with {terms.order} states leaves {self._peak(terms):.3g}")

    def _reject(self, terms: Terms, order: int) -> NoReturn:
        """Drop a fit that misses the accuracy. If no higher order is left, refuse the request."""
        self._missed.append(self._share(terms))
        if self._good or order < self.orders.listed[-1]:
            raise UnusableOrder(f"the fit with {terms.order} states is off by {percent(self._missed[-1].value)}")
        best = min(self._missed, key=lambda share: share.value)
        if self._is_passivity_to_blame:
            raise self._refusal(best, "Only fits that are not passive reach it", _NO_PASSIVITY)
        raise self._refusal(best, *_NOT_LINEAR)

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
        prepared, fitter = self.prepared, self.prepared.fitter
        reason = "the data are too few to determine more"
        if fitter.leaves_only_noise(terms):
            reason = "more states would only fit the data's noise"
            terms = fitter.fit(needed) if (needed := fitter.needed_order(order)) < order else terms
            # The noise of the large points can outweigh all that the small ones need.
            if self._relative_share(terms) > _NEEDS_STATES:
                even = prepared.fitter_by_noise
                other = even.fit(even.needed_order(order) if even.leaves_only_noise(even.fit(order)) else order)
                if self._relative_share(other) <= _NEEDS_STATES:
                    terms = other
                else:
                    reason = "more states would not lower the rms error; --relative makes the small points count"
        return terms, [f"the result has order {terms.order}, since {reason}"] if terms.order < order else []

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
        return self.prepared.error_unit * peak_of(self.prepared.fitter.data.residual(terms))

    def _relative_share(self, terms: Terms) -> float:
        """The largest error beyond the noise, over the gain at the same frequency."""
        prepared = self.prepared
        values = prepared.fitted_values(prepared.fitter.data.residual(terms))
        return prepared.judge.relative_share(prepared.samples, values).value

    def _share(self, terms: Terms) -> Figure:
        """The share of --accuracy. It is infinite for a fit that rings."""
        prepared = self.prepared
        share = prepared.share(prepared.fitted_values(prepared.fitter.data.residual(terms)))
        return replace(share, value=np.inf) if prepared.fitter.steps.rings(terms) else share

    def _misfit(self, terms: Terms) -> float:
        """The error that the target limits."""
        return self.prepared.misfit(self.prepared.fitter.data.residual(terms))

    def _passive(self, terms: Terms, start: Terms | None = None) -> Terms:
        """The first passive fit near these terms that meets the target, or else the one with the least error."""
        prepared, fitter = self.prepared, self.prepared.fitter
        with self.journal.stage("passivity", "making the fit passive"):
            scattering = is_scattering(prepared.transfer.model.ports)
            steps = fitter.affordable_steps(terms.order)
            if prepared.target:
                steps //= 2  # a search has many orders to try

            def first_good(free: Terms, data: FitData, start: Terms | None = None) -> Terms:
                found = []
                for passive in passive_fits(free, data, scattering, steps, self.holds_dc, start):
                    if self._misfit(passive) <= prepared.target:
                        return passive
                    found.append(passive)
                return min(found, key=data.error)

            return fitter.without_ringing(first_good(terms, fitter.data, start), first_good)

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
