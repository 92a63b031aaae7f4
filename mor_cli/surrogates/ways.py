"""The one table from a large model and a request to the way in which its surrogate is built."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import block_diagonal, nonzeros
from mor_cli.linalg.factorization import matching_storage
from mor_cli.linalg.sparse.adi import LowRankGramians
from mor_cli.linalg.sparse.convergence import NotConverged, Stalled, UnsupportedStructure
from mor_cli.models.constrained_pencil import ConstrainedPencil
from mor_cli.models.mechanical import mechanical_form
from mor_cli.models.polynomial import realize_polynomial
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.response.operators import FirstOrderOperator, ModelOperator, StructureOperator
from mor_cli.runtime.journal import Notice
from mor_cli.runtime.resources import blas_threads
from mor_cli.surrogates.accuracy import Accuracy, Route
from mor_cli.surrogates.constraints import eliminated, with_constraints
from mor_cli.surrogates.focused import first_shift, focused_projection
from mor_cli.surrogates.gramians import HOPELESS_RESIDUAL, LARGEST_QUICK_ADI, by_gramians, started_gramians
from mor_cli.surrogates.interpolation import interpolating_surrogate
from mor_cli.surrogates.projection import split_by_projection
from mor_cli.surrogates.projector import Projector
from mor_cli.surrogates.stabilization import focused_parts
from mor_cli.transfers.parts import Boundary, Parts
from mor_cli.transfers.whole import Whole

# Up to this many dynamic states, the algebraic ones are eliminated and the model is small.
_LARGEST_ELIMINATED = 1000
# Beyond this order the dense solver takes so long that interpolation comes first.
LARGEST_PRACTICAL_DENSE = 6000
# Beyond this share of the order, a basis is no cheaper than the dense solver.
_WIDEST_USEFUL_BASIS = 0.3
# With a larger share of its entries filled, a stiffness matrix is no mesh's, and has no few modes that matter most.
_DENSEST_STRUCTURE = 0.2

AnyTransfer = TypeVar("AnyTransfer", Parts, Whole)


@dataclass
class Problem:
    """A model with the work that has been done on it, so that a finer surrogate goes on from there.

    `dense_flops` is what the dense solver would cost, if it may take over: no iteration spends more.
    """

    model: StateSpace
    route: Route
    boundary: Boundary
    dense_flops: float
    progress: Callable[[str], None]

    @cached_property
    def structure(self) -> StructureOperator | None:
        focus = self.route.accuracy.focus
        if structure := mechanical_form(self.model):
            with suppress(UnsupportedStructure):
                if (
                    focus
                    or self.route.solver == "sparse"
                    or nonzeros(structure.K) < _DENSEST_STRUCTURE * structure.size**2
                ):
                    return StructureOperator(self.model, structure, not (focus and focus.boundary))
        return None

    @cached_property
    def pencil(self) -> ConstrainedPencil:
        if not (pencil := ConstrainedPencil(self.model)).size:
            raise UnsupportedStructure("it has no dynamic states")
        return pencil

    @cached_property
    def operator(self) -> ModelOperator:
        return self.structure or FirstOrderOperator(self.model, self.pencil)

    @cached_property
    def projector(self) -> Projector:
        focus = None if self.boundary.offset else self.route.accuracy.focus
        return Projector(
            self.model, self.operator, self.progress, first_shift(self.model, self.operator, focus) if focus else None
        )

    @cached_property
    def gramians(self) -> LowRankGramians:
        return started_gramians(self.model, self.pencil, self.dense_flops, self.progress)

    def resumable(self, transfer: AnyTransfer, build: Callable[["Problem"], AnyTransfer]) -> AnyTransfer:
        def resume(accuracy: Accuracy) -> AnyTransfer:
            self.route = replace(self.route, accuracy=accuracy)
            return build(self)

        return replace(transfer, surrogate=transfer.surrogate and replace(transfer.surrogate, resume=resume))

    @property
    def is_mostly_algebraic(self) -> bool:
        if self.structure or self.route.solver == "sparse":
            return False
        return self.pencil.size <= _LARGEST_ELIMINATED and not self.pencil.has_multipliers

    @property
    def can_eliminate(self) -> bool:
        return bool(self.route.patient and self.pencil.constraints and not self.pencil.has_multipliers)

    @property
    def is_symmetric_mesh(self) -> bool:
        is_sparse = sparse.issparse(self.pencil.matrices[1])
        return is_sparse and self.model.order > LARGEST_QUICK_ADI and self.operator.is_symmetric


class Way(NamedTuple):
    name: str
    suits: Callable[[Problem], object]
    build: Callable[[Problem], Parts]


def _by_elimination(problem: Problem) -> Parts:
    return eliminated(problem.model, problem.pencil, problem.boundary)


def _for_the_goal(problem: Problem) -> Parts:
    whole, galerkin = focused_projection(problem.projector, problem.route.accuracy, problem.progress)
    with blas_threads(1):
        return focused_parts(whole, problem.projector, galerkin, problem.boundary)


def _by_projection(problem: Problem) -> Parts:
    # With proportional damping the small model is diagonal, so even the whole space costs less than the dense solver.
    widest = (
        np.inf
        if np.isinf(problem.dense_flops) or problem.operator.rayleigh
        else _WIDEST_USEFUL_BASIS * problem.model.order
    )
    return split_by_projection(
        problem.projector, problem.route.accuracy, problem.boundary, widest / problem.operator.degree
    )


def _by_gramians(problem: Problem) -> Parts:
    return by_gramians(
        problem.model, problem.pencil, problem.gramians, problem.route.accuracy, problem.boundary, problem.progress
    )


# The first row that suits is taken.
WAYS = (
    Way("elimination", lambda problem: problem.is_mostly_algebraic, _by_elimination),
    Way(
        "projection for the goal",
        lambda problem: problem.route.accuracy.focus and not problem.boundary.offset,
        _for_the_goal,
    ),
    Way(
        "projection",
        lambda problem: problem.structure or problem.boundary.offset or problem.is_symmetric_mesh,
        _by_projection,
    ),
    Way("low-rank Gramians", lambda problem: True, _by_gramians),
)


def split_large(problem: Problem) -> Parts:
    """The parts of a large model, with a surrogate for its proper part. Nothing n×n is formed.

    If the way does not converge and the dense solver cannot take over, the frequency response is interpolated.
    """
    way = next(way for way in WAYS if way.suits(problem))
    try:
        parts = problem.resumable(way.build(problem), split_large)
    except NotConverged as failure:
        vars(problem).pop("gramians", None)  # their memory is needed for what follows
        if np.isfinite(problem.dense_flops) and not problem.structure and problem.can_eliminate:
            problem.progress("switching to the dense solver, without the algebraic states")
            return with_constraints(_by_elimination(problem), problem.pencil, problem.progress)
        is_last_resort = problem.route.patient and problem.model.order > LARGEST_PRACTICAL_DENSE
        if not is_last_resort or problem.boundary.offset or failure.residual > HOPELESS_RESIDUAL:
            raise
        problem.progress(
            Notice(f"the {way.name} did not converge, so the response is interpolated; that can take minutes")
        )
        may_be_unstable = not isinstance(failure, Stalled)
        parts = interpolating_surrogate(problem.model, problem.pencil, problem.progress, may_be_unstable)
        return with_constraints(parts, problem.pencil, problem.progress)
    return parts if problem.structure else with_constraints(parts, problem.pencil, problem.progress)


def whole_large(problem: Problem) -> Whole:
    """A surrogate for the goal that is not split at all."""
    whole = problem.resumable(
        focused_projection(problem.projector, problem.route.accuracy, problem.progress)[0], whole_large
    )
    if problem.structure or len(problem.pencil.markov) < 2:
        return whole
    tail = realize_polynomial(problem.pencil.markov[1:], *whole.model.D.shape)
    small, E = whole.small, matching_storage(whole.small.E, whole.small.A)
    joined = Realization(small.A, small.B, small.C, small.D).plus(
        Realization(np.eye(tail.order), tail.B, tail.C, tail.D)
    )
    return replace(whole, small=StateSpace(*joined, block_diagonal(E, tail.N), dt=small.dt))
