"""A small periodic model in place of a large one, by a Galerkin projection on one basis for all times."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la
from scipy import sparse

from mor_cli.linalg.arrays import Array, adjoint, best_storage, dense, row_norms, times
from mor_cli.linalg.factorization import LU, well_conditioned_lu
from mor_cli.linalg.sparse.columns import new_directions
from mor_cli.models.base import with_labels
from mor_cli.models.periodic import ContinuousPeriodic
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.large.accuracy import Route
from mor_cli.reducers.large.routes import split
from mor_cli.reducers.periodic.continuous.explicit import ExplicitForm
from mor_cli.reducers.periodic.continuous.stepping import gap, steps_of
from mor_cli.reducers.periodic.steps import Steps
from mor_cli.response.parts import Boundary
from mor_cli.runtime.errors import ReductionError
from mor_cli.tolerances import REGULAR_CONDITION, TINY

# Corrections come from the mean model at these shifts, in units of the steps' rate.
_SHIFTS = (1e-6, 1e-3, 0.03, 1.0, 30.0)
# Each round adds at least so many vectors, or this share of those that it has, up to so many in all.
_FEWEST_NEW, _GROWTH, _WIDEST = 12, 0.3, 500
# A round gains at most this factor. A change that falls by more is taken for chance.
_ONE_ROUND = 10.0
# The residual is taken under inputs that turn by these angles from period to period, and at up to so many times.
_ANGLES, _MOST_TIMES = (0.0, 0.03, 0.5, 2.0), 32


def projected(
    model: ContinuousPeriodic, count: int, tolerance: float, progress: Callable[[str], None]
) -> tuple[ContinuousPeriodic, float]:
    """The small model, and by how much its `count` steps differ from those of the projection before it.

    Each round takes the residual of the stored matrices along the small model's responses. Solves with the mean model
    turn it into corrections, whose strongest directions join the basis. That takes five sparse factorizations in all.
    One further input, which drives every state, brings out any unstable motion that the model's own do not reach.
    """
    if not model.is_real:
        raise ReductionError("a large periodic model must be real; give its real and imaginary parts as states")
    masses = [
        sparse.eye_array(model.order, format="csr") if each.E is None else sparse.csr_array(each.E)
        for each in model.samples
    ]
    shares = np.ones(len(masses)) / len(masses) if model.phases is None else model.phases / model.duration
    mean_E = sum(share * E for share, E in zip(shares, masses))
    mean_A = best_storage(sum(share * sparse.csr_array(each.A) for share, each in zip(shares, model.samples)))
    is_dynamic = _dynamic_states(mean_E)[:, None]
    masks = is_dynamic, ~is_dynamic
    solvers = [LU(shift * count / model.duration * mean_E - mean_A) for shift in _SHIFTS]
    probe = mean_E @ np.random.default_rng(0).standard_normal((model.order, 1))
    V, before, errors = np.zeros((model.order, 0)), None, [np.inf, np.inf]
    residuals = np.hstack([*(each.B for each in model.samples), probe])
    growing = _growing_shapes(StateSpace(mean_A, model.samples[0].B, model.samples[0].C, None, mean_E), progress)
    small = model
    while errors[-1] > tolerance or errors[-2] > _ONE_ROUND * tolerance:
        if V.shape[1] >= _WIDEST:
            raise ReductionError(
                f"no model of {_WIDEST} states follows this large one to better than {errors[-1]:.0e}; ask for a "
                "larger --accuracy, or keep fewer --inputs"
            )
        new = _corrections(V, residuals, solvers)
        new = new if V.size else np.hstack([new, growing])
        # The algebraic states get vectors of their own, so that they still follow the input at once.
        wider = np.hstack([V, *(new_directions(V, new * mask) * mask for mask in masks if mask.any())])
        if wider.shape[1] == V.shape[1]:
            return small, 0.0
        known, V = (small if V.size else None), wider
        progress(f"projecting onto {V.shape[1]} vectors")
        small = _on_basis(model, V, known)
        steps, residuals = _steps_and_residuals(model, masses, V, small, probe, count)
        errors.append(gap(before, steps) if before else np.inf)
        before = steps
    return small, errors[-1]


def _growing_shapes(mean: StateSpace, progress: Callable[[str], None]) -> Array:
    """The right and left modes of the mean model that do not decay. No input need reach them."""
    parts = split(mean, Route(), Boundary(), progress)
    if not parts.kept_order:
        return np.zeros((mean.order, 0))
    shapes = np.hstack(parts.projection(*np.zeros((2, parts.stable.order, 0))))
    return la.orth(np.hstack([shapes.real, shapes.imag]))


def _dynamic_states(E: sparse.csr_array) -> Array:
    is_dynamic = np.asarray(abs(E).sum(axis=1) > 0)
    block = sparse.csc_array(E[is_dynamic][:, is_dynamic])
    if np.any(is_dynamic != (abs(E).sum(axis=0) > 0)) or well_conditioned_lu(block, REGULAR_CONDITION) is None:
        raise ReductionError(
            "the E of a large periodic model must be regular but for rows and columns of zeros, in the same places; "
            "give each floating capacitor a small one to ground"
        )
    return is_dynamic


def _corrections(V: Array, residuals: Array, solvers: list[LU]) -> Array:
    """The strongest directions, outside the basis, of the solves with these residuals."""
    count = max(_FEWEST_NEW, int(_GROWTH * V.shape[1]))

    def strongest(columns: Array) -> Array:
        sizes, directions = la.eigh(adjoint(columns) @ columns)
        return np.asarray(columns @ directions[:, sizes > 1e-14 * sizes[-1]][:, -count:])

    residuals = strongest(residuals / np.maximum(row_norms(residuals.T), TINY) if not V.size else residuals)
    blocks = []
    for solver in solvers:
        block = solver.solve(residuals)
        block = block - V @ (V.T @ block)
        blocks.append(block / (np.linalg.norm(block) or 1.0))
    return strongest(np.hstack(blocks))


def _on_basis(model: ContinuousPeriodic, V: Array, known: ContinuousPeriodic | None) -> ContinuousPeriodic:
    """The projection on an orthonormal V. That on its first columns is `known`, and is only bordered."""
    old, new = np.hsplit(V, [known.order if known else 0])
    new = np.ascontiguousarray(new)

    def bordered(k: int, role: str) -> Array:
        if (matrix := getattr(model.samples[k], role)) is None:
            return np.eye(V.shape[1])
        corner = getattr(known.samples[k], role) if known else np.zeros((0, 0))
        corner = np.eye(old.shape[1]) if corner is None else dense(corner)
        return np.hstack([np.vstack([corner, (matrix.T @ new).T @ old]), V.T @ (matrix @ new)])

    samples = (
        StateSpace(bordered(k, "A"), V.T @ each.B, each.C @ V, each.D, bordered(k, "E"))
        for k, each in enumerate(model.samples)
    )
    return with_labels(model, samples=tuple(samples))


def _steps_and_residuals(
    model: ContinuousPeriodic,
    masses: list[sparse.csr_array],
    V: Array,
    small: ContinuousPeriodic,
    probe: Array,
    count: int,
) -> tuple[Steps, Array]:
    """The small model's steps, and the residuals of the stored matrices at some of them, along its responses.

    Each response is scaled to a like size. The change of E with time gives residuals of its own.
    """
    size, inputs, outputs = V.shape[1], model.inputs, model.outputs
    seen = (
        StateSpace(
            each.A,
            np.hstack([each.B, V.T @ probe]),
            np.vstack([each.C, np.eye(size)]),
            np.pad(each.D, ((0, size), (0, 1))),
            each.E,
        )
        for each in small.samples
    )
    steps = steps_of(ExplicitForm(with_labels(small, samples=tuple(seen))), count, 1)
    own = Steps(step._replace(B=step.B[:, :inputs], C=step.C[:outputs], D=step.D[:outputs, :inputs]) for step in steps)
    random = np.random.default_rng(size)
    angles = np.append(np.repeat(_ANGLES, inputs), 0.0)
    driven = np.eye(inputs + 1)[:, np.append(np.tile(np.arange(inputs), len(_ANGLES)), inputs)]
    loads = driven * np.where(angles == _ANGLES[-1], random.standard_normal((count, 1, len(angles))), 1.0)
    growth = 1.001 * np.exp(1j * angles)
    with np.errstate(all="ignore"):
        states = (
            np.nan_to_num(steps.respond(growth, loads)[:, outputs:])
            if np.isfinite(steps.multipliers).all()
            else 0 * loads[:, :1] + random.standard_normal((count, size, 1))
        )
    scales = 1 / np.maximum(np.abs(states).max(axis=(0, 1)), TINY)
    small_masses = np.array([np.eye(size) if each.E is None else dense(each.E) for each in small.samples])
    length, columns = model.duration / count, []
    for k in np.unique(np.linspace(0, count - 1, _MOST_TIMES).round().astype(int)):
        weights = model.weights(np.array([(k + 1e-6) * length]))[0]
        used = np.flatnonzero(np.abs(weights) > 1e-5)
        A, E, B = (
            sum(weights[j] * each[j] for j in used)
            for each in ([own.A for own in model.samples], masses, [own.B for own in model.samples])
        )
        x = times(V, states[k] * scales)
        forces = A @ x + np.hstack([B, probe]) @ (loads[k] * scales)
        loose = [forces.real, forces.imag[:, angles > 0]]
        if model.is_descriptor:
            now = int(weights.argmax())
            loose.append((masses[(now + 1) % len(masses)] - masses[now]) @ x.real * len(masses) / model.duration)
        # What E times a motion within the basis can balance is no residual.
        motion = V.T @ (forces := np.hstack(loose))
        if model.is_descriptor:
            motion = la.lstsq(np.tensordot(weights, small_masses, 1), motion, lapack_driver="gelsy")[0]
        columns.append(forces - E @ (V @ motion))
    return own, np.hstack(columns)
