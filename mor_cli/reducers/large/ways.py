"""The table of the ways from a large model to its surrogate, and what happens if a way does not converge.

A surrogate is a model of some hundred states that is more accurate than the result has to be. `python -m
benchmarks.ways` shows what happens without each way.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import block_diagonal, nonzeros
from mor_cli.linalg.factorization import matching_storage
from mor_cli.linalg.normal_modes import rayleigh_coefficients
from mor_cli.linalg.sparse.adi import LowRankGramians
from mor_cli.models.mechanical import mechanical_form
from mor_cli.models.polynomial import realize_polynomial
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.large.accuracy import Accuracy, Route
from mor_cli.reducers.large.constraints import eliminated, with_constraints
from mor_cli.reducers.large.focused import first_shift, focused_projection
from mor_cli.reducers.large.gramians import HOPELESS_RESIDUAL, LARGEST_QUICK_ADI, by_gramians, started_gramians
from mor_cli.reducers.large.growing import Growth, by_signs, require_held, search, undecided
from mor_cli.reducers.large.interpolation import interpolating_surrogate
from mor_cli.reducers.large.projection import split_by_projection
from mor_cli.reducers.large.projector import Projector
from mor_cli.reducers.large.routes import LARGEST_PRACTICAL_DENSE
from mor_cli.reducers.large.stabilization import focused_parts
from mor_cli.response.parts import Boundary, Parts
from mor_cli.response.sparse.constrained_pencil import ConstrainedPencil
from mor_cli.response.sparse.operators import FirstOrderOperator, ModelOperator, StructureOperator
from mor_cli.response.whole import Whole
from mor_cli.runtime.errors import NotConverged, Stalled, UnsupportedStructure
from mor_cli.runtime.journal import Notice
from mor_cli.runtime.resources import blas_threads

# Up to this many dynamic states, the algebraic ones are eliminated and the model is small.
_LARGEST_ELIMINATED = 1000
# Beyond this share of the order, a basis is no cheaper than the dense solver.
_WIDEST_USEFUL_BASIS = 0.3
# With a larger share of its entries filled, a stiffness matrix is not that of a mesh. Its projection would fill the
# widest basis in vain, and the dense solver would follow, unless proportional damping makes it diagonal.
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
        """The model as s² M + s·damping + K, or None if it is treated as one of first order."""
        if (structure := mechanical_form(self.model)) is None:
            return None
        focus = self.route.accuracy.focus
        is_mesh = nonzeros(structure.K) < _DENSEST_STRUCTURE * structure.size**2
        is_proportional = not is_mesh and rayleigh_coefficients(*structure[:3]) is not None
        if not (is_mesh or is_proportional or focus or self.route.solver == "sparse"):
            return None
        try:
            return StructureOperator(self.model, structure, condenses_ports=not (focus and focus.boundary))
        except UnsupportedStructure:  # as for a constraint force among the outputs, which the first-order form may take
            return None

    @cached_property
    def pencil(self) -> ConstrainedPencil:
        if not (pencil := ConstrainedPencil(self.model)).size:
            raise UnsupportedStructure("it has no dynamic states")
        return pencil

    @cached_property
    def operator(self) -> ModelOperator:
        return self.structure or FirstOrderOperator(self.model, self.pencil)

    @property
    def is_focused(self) -> bool:
        """Whether only a part of the frequency axis matters. An offset needs every slow pole, wherever it lies."""
        return self.route.accuracy.focus is not None and not self.boundary.offset

    @cached_property
    def growth(self) -> Growth:
        """The poles that grow. A route that is not patient only describes the model, and may leave that open.

        The inertia of a symmetric model counts them cheaply, so it does that even if they are assumed not to exist.
        """
        focus = self.route.accuracy.focus
        if focus and focus.assumes_stable:
            counted = by_signs(self.model, self.operator) if self.operator.is_symmetric else None
            return counted or Growth(np.zeros(0, complex))
        try:
            return search(self.model, self.operator, self.progress)
        except UnsupportedStructure as failure:
            if not self.route.patient:
                return Growth(np.zeros(0, complex))
            if self.model.order > LARGEST_PRACTICAL_DENSE:
                raise undecided(failure, has_band=bool(focus)) from None
            raise

    @cached_property
    def projector(self) -> Projector:
        focus, shift = self.route.accuracy.focus, None
        if focus and self.is_focused:
            shift = first_shift(self.model, self.operator, focus)
        return Projector(self.model, self.operator, self.growth, self.progress, shift)

    @cached_property
    def gramians(self) -> LowRankGramians:
        return started_gramians(self.model, self.pencil, self.dense_flops, self.progress)

    def resumable(self, transfer: AnyTransfer, build: Callable[["Problem"], AnyTransfer]) -> AnyTransfer:
        """The transfer, whose surrogate can call `build` again for a finer accuracy."""

        def resume(accuracy: Accuracy) -> AnyTransfer:
            self.route = replace(self.route, accuracy=accuracy)
            return build(self)

        if transfer.surrogate is None:
            return transfer
        return replace(transfer, surrogate=replace(transfer.surrogate, resume=resume))

    @property
    def is_mostly_algebraic(self) -> bool:
        if self.structure or self.route.solver == "sparse":
            return False
        return self.pencil.size <= _LARGEST_ELIMINATED and not self.pencil.has_multipliers

    @property
    def can_eliminate(self) -> bool:
        """Whether the model has algebraic states of index 1, and the dense solver may take what they leave."""
        if self.structure or np.isinf(self.dense_flops) or not self.route.patient:
            return False
        return self.pencil.constraints > 0 and not self.pencil.has_multipliers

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
    widest = _WIDEST_USEFUL_BASIS * problem.model.order / problem.operator.degree
    # With proportional damping the small model is diagonal, so even the whole space costs less than the dense solver.
    if np.isinf(problem.dense_flops) or problem.operator.rayleigh:
        widest = np.inf
    return split_by_projection(problem.projector, problem.route.accuracy, problem.boundary, widest)


def _by_gramians(problem: Problem) -> Parts:
    return by_gramians(
        problem.model, problem.pencil, problem.gramians, problem.route.accuracy, problem.boundary, problem.progress
    )


# The first row that suits is taken. Above each stands the kind of model that needs it.
WAYS = (
    # A power network with a few hundred lightly damped machines.
    Way("elimination", lambda problem: problem.is_mostly_algebraic, _by_elimination),
    # Transmission lines, which have thousands of modes beyond the band.
    Way("projection for the goal", lambda problem: problem.is_focused, _for_the_goal),
    # A structure with constraints, whose first-order form has index 3.
    Way("projection of a structure", lambda problem: problem.structure, _by_projection),
    # A flow whose slow stable poles must be kept. ADI takes out only those that are not stable.
    Way("projection with an offset", lambda problem: problem.boundary.offset, _by_projection),
    # Heat in a 3-D mesh, where ADI's many factorizations cost most.
    Way("projection of a symmetric mesh", lambda problem: problem.is_symmetric_mesh, _by_projection),
    # A power network with thousands of oscillations, whose projections are unstable.
    Way("low-rank Gramians", lambda problem: True, _by_gramians),
)


def split_large(problem: Problem) -> Parts:
    """The parts of a large model, with a surrogate for its proper part. No way forms an n×n matrix."""
    way = next(way for way in WAYS if way.suits(problem))
    try:
        parts = problem.resumable(way.build(problem), split_large)
    except NotConverged as failure:
        vars(problem).pop("gramians", None)  # their memory is needed for what follows
        parts = _with_growth(problem, _after_failure(problem, way, failure))
        return with_constraints(parts, problem.pencil, problem.progress)
    parts = _with_growth(problem, parts)
    return parts if problem.structure else with_constraints(parts, problem.pencil, problem.progress)


def _with_growth(problem: Problem, parts: Parts) -> Parts:
    """The parts, if they keep every pole of the model that grows. Otherwise UnsupportedStructure is raised."""
    if parts.surrogate is None or parts.surrogate.convergence.stability_shown:
        return parts
    growth = problem.growth
    require_held(growth.poles, parts.kept.poles, problem.model.is_discrete, parts.scatter)
    run = growth.recorded_in(parts.surrogate.convergence)
    return replace(parts, surrogate=replace(parts.surrogate, convergence=run))


def _after_failure(problem: Problem, way: Way, failure: NotConverged) -> Parts:
    """The two fallbacks for a way that gave up. If neither applies, the failure goes on to the dense solver."""
    if problem.can_eliminate:  # an RLC clock tree, with half of its states algebraic
        problem.progress("switching to the dense solver, without the algebraic states")
        return _by_elimination(problem)
    is_last_resort = problem.route.patient and problem.model.order > LARGEST_PRACTICAL_DENSE
    if not is_last_resort or problem.boundary.offset or failure.residual > HOPELESS_RESIDUAL:
        raise failure
    may_be_unstable = bool(problem.growth.poles.size) or not isinstance(failure, Stalled)
    # The circuit MNA_5, whose Gramians are not of low rank, and which is too large for the dense solver.
    problem.progress(Notice(f"the {way.name} did not converge, so the response is interpolated; that can take minutes"))
    return interpolating_surrogate(problem.model, problem.pencil, problem.progress, may_be_unstable)


def whole_large(problem: Problem) -> Whole:
    """A surrogate for the goal whose poles are not separated. It includes the polynomial part, if there is one."""
    whole, _ = focused_projection(problem.projector, problem.route.accuracy, problem.progress)
    if (growing := problem.growth.poles).size:
        require_held(growing, whole.form.poles, problem.model.is_discrete, whole.scatter)
    whole = problem.resumable(whole, whole_large)
    if problem.structure or len(problem.pencil.markov) < 2:
        return whole
    tail = realize_polynomial(problem.pencil.markov[1:], *whole.model.D.shape)
    small, E = whole.small, matching_storage(whole.small.E, whole.small.A)
    joined = Realization(small.A, small.B, small.C, small.D).plus(
        Realization(np.eye(tail.order), tail.B, tail.C, tail.D)
    )
    return replace(whole, small=StateSpace(*joined, block_diagonal(E, tail.N), dt=small.dt))
