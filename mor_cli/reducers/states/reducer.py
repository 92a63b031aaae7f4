"""From a reduction of the wide model to a result with the model's own signals, its start and its kept states."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import scipy.linalg as la

from mor_cli.judge import free_response
from mor_cli.judge.base import Question
from mor_cli.judge.channels import row_sizes
from mor_cli.judge.claims import Figure, Theorem, worst_of
from mor_cli.judge.states import Rebuilt
from mor_cli.judge.survey import Values
from mor_cli.linalg.arrays import Array, adjoint, dense
from mor_cli.models.base import labelled_like, with_labels
from mor_cli.models.states import ports_of, with_other_ports
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.contract import Candidate, Job, Prepared, Projection, Reducer
from mor_cli.reducers.orders import Orders
from mor_cli.reducers.states.basis import basis_of
from mor_cli.reducers.states.widening import Widening
from mor_cli.response.transfer import Transfer
from mor_cli.runtime.errors import InputError, UnusableOrder
from mor_cli.tolerances import TINY

# Kept states are too nearly dependent if the change to them has a larger condition number. It would cost the result
# as many of its digits.
_WORST_CONDITION = 1e7
# The result that forecasts the error of the whole state may have at least so many states.
_FEWEST_FINER = 40


@dataclass(frozen=True, kw_only=True)
class _Narrowed(Candidate):
    wide: Transfer


class StateReducer(Reducer):
    """The `inner` reducer works on the wide model. Its bounds hold for the part that is the model's own too."""

    def __init__(self, prepared: Prepared, job: Job, widening: Widening, inner: Reducer) -> None:
        super().__init__(prepared, job)
        self._widening, self._inner = widening, inner
        self.has_bound = inner.has_bound and not self.objective
        self.sharpens_bound = inner.sharpens_bound
        self._finer: tuple[int, Rebuilt] | None = None

    @property
    def orders(self) -> Orders:
        orders, count = self._inner.orders, len(self._widening.states.kept)
        if count <= orders.listed[0]:
            return orders
        if count > orders.listed[-1]:
            raise InputError(f"the inputs move the {count} kept states in only {orders.listed[-1]} ways; keep fewer")
        listed = [order for order in orders.listed if order >= count]
        return replace(orders, listed=listed, why_not_lower=f"--keep-states names {count}", remark=None)

    def bound(self, order: int) -> float:
        return self._inner.bound(order) if self.has_bound else np.inf

    @property
    def values(self) -> Array | None:
        own, hankel = self._inner.values, self._inner.prepared.hankel_values
        return hankel.by_step[0] if own is None and hankel else own

    @property
    def order_of_band(self) -> int | None:
        return self._inner.order_of_band

    def for_order(self, order: int) -> Reducer:
        inner = self._inner.for_order(order)
        return self if inner is self._inner else StateReducer(self.prepared, self.job, self._widening, inner)

    def candidate(self, order: int, tune: bool) -> Candidate:
        """The inner result without the further signals. Their feedthrough is dropped, since no state has one."""
        widening, full = self._widening, self._widening.narrow
        found, transfer = self._inner.finished(self._inner.candidate(order, tune))
        wide = found.model
        projection: Callable[[], Projection] | None = found.projection and cache(found.projection)
        (B, C), inputs, outputs = ports_of(wide), full.inputs, full.outputs
        model = with_other_ports(wide, B[:, :inputs], C[:outputs], wide.D[:outputs, :inputs])
        model = with_labels(labelled_like(model, full), initial_state=widening.start_of(wide))
        if names := widening.states.names:
            to_kept = _with_first_rows(widening.kept_sizes[:, None] * C[outputs : outputs + len(names)], wide)
            further = (f"reduced state {k + 1}" for k in range(len(names), model.order))
            model = with_labels(_in_states(model, to_kept), state_names=(*names, *further))
            projection = projection and partial(_projection_in_states, projection, to_kept)
        theorem = found.theorem._replace(objective_bound=np.inf) if found.theorem.bound < np.inf else Theorem()
        return _Narrowed(model, theorem, projection, found.variant, found.modes, found.warnings, wide=transfer)

    def state_errors(self, candidate: Candidate, mode: str) -> dict[str, Figure]:
        assert isinstance(candidate, _Narrowed)
        widening, full, goal = self._widening, self._widening.narrow, self.job.goal
        judge, kept = self._inner.prepared.judge, len(widening.states.kept)
        survey = judge.survey(judge.band_of(goal), ())
        shares = {}
        if full.initial_state is not None:
            shares["free_response"] = widening.free_response.error(candidate.model, is_forecast=mode == "forecast")
            if goal.band:
                shares["free_response_in_band"] = self._in_band_share(candidate.wide, mode)
        if kept:
            shares["kept_states"] = self._kept_share(candidate.wide, mode)
        if widening.states.is_whole:
            result, finer = self._rebuilt(candidate), self._finer_than(candidate.model.order)
            shares["state"] = widening.state_judge.error(result, finer, survey, is_forecast=mode == "forecast")
        return shares

    def _rebuilt(self, candidate: Candidate) -> Rebuilt:
        basis = basis_of(candidate, self.prepared.transfer, self.job, self._widening.state_judge.states)
        return Rebuilt(candidate.model, basis, self.job.model.order)

    def _finer_than(self, order: int) -> Rebuilt:
        """A result with at least twice as many states, or with all that there are. It serves many orders."""
        if not self._finer or self._finer[0] < 2 * order:
            aim = 4 * order + _FEWEST_FINER
            for each in reversed([each for each in self.orders.listed if each <= aim]):
                with suppress(UnusableOrder):
                    self._finer = aim, self._rebuilt(self.candidate(each, tune=False))
                    break
        assert self._finer is not None
        return self._finer[1]

    def _in_band_share(self, wide: Transfer, mode: str) -> Figure:
        full = self._widening.narrow

        def sizes(values: Array) -> Array:
            return np.linalg.norm(values[:, : full.outputs, full.inputs :], axis=(1, 2))[:, None]

        (share,) = self._shares(wide, mode, sizes, np.zeros(wide.model.D.shape))
        return replace(share, text=f"{free_response.TEXT}, within the band")

    def _kept_share(self, wide: Transfer, mode: str) -> Figure:
        names, first = self._widening.states.names, self._widening.narrow.outputs
        # An algebraic state follows the input at once, and a kept one cannot.
        shares = self._shares(wide, mode, lambda values: row_sizes(values[:, first : first + len(names)]), wide.model.D)
        return worst_of([replace(share, text=f"the state {name}") for share, name in zip(shares, names)])

    def _shares(self, wide: Transfer, mode: str, sizes: Callable[[Array], Array], dropped: Array) -> list[Figure]:
        """For each column of `sizes`: the peak of the wide result's error, over the peak of the wide model."""
        judge, goal = self._inner.prepared.judge, self._inner.job.goal
        band = judge.band_of(goal)
        survey = judge.survey(band, ())
        peaks = np.maximum(survey.peaks(None, lambda values: sizes(values.proper))[0], TINY)
        errors = judge.errors(wide, Question(mode, goal, band=band))
        if errors.unbounded_because:
            return [errors.hinf] * len(peaks)

        def shares(values: Values) -> Array:
            return np.asarray(sizes(values.difference + dropped) / peaks)

        return survey.claims(wide, shares, errors, most_solves=1)


def _with_first_rows(rows: Array, model: StateSpace) -> Array:
    """A square matrix that starts with these rows. The others are orthogonal to them, and of their typical size."""
    lengths = np.linalg.norm(rows, axis=1)
    if not lengths.all() or np.linalg.cond(rows / lengths[:, None]) > _WORST_CONDITION or len(rows) > model.order:
        raise UnusableOrder("the kept states move together, or not at all, so they cannot all be states; keep fewer")
    if model.E is not None and np.linalg.matrix_rank(dense(model.E)) < model.order:
        raise InputError("--keep-states needs a result without algebraic states, and this model is improper; drop it")
    return np.vstack([rows, np.median(lengths) * la.null_space(rows / lengths[:, None]).T])


def _in_states(model: StateSpace, to_new: Array) -> StateSpace:
    """The model in the states `to_new`·x. Its E is the identity."""
    to_old = np.linalg.inv(to_new)
    start = None if model.initial_state is None else to_new @ model.initial_state
    changed = StateSpace(to_new @ model.A @ to_old, to_new @ model.B, model.C @ to_old, model.D, dt=model.dt)
    return with_labels(labelled_like(changed, model), initial_state=start)


def _projection_in_states(projection: Callable[[], Projection], to_new: Array) -> Projection:
    W, V = projection()
    return Projection(W @ adjoint(to_new), np.linalg.solve(to_new.T, V.T).T)
