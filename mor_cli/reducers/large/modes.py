"""Starting a basis with a structure's own modes, so that it holds them whether or not the ports see them."""

from collections.abc import Callable

import numpy as np

from mor_cli.linalg.arrays import Array, is_symmetric
from mor_cli.linalg.normal_modes import count_modes, lowest_modes
from mor_cli.linalg.sparse.eigen import largest_eigenpairs
from mor_cli.models.mechanical import mechanical_form
from mor_cli.reducers.large.accuracy import Focus
from mor_cli.reducers.large.projector import Projector
from mor_cli.response.sparse.operators import StructureOperator
from mor_cli.runtime.errors import ReductionError

# Damping is proportional if it moves no mode out of the span of the modes by more than this share of its inertia.
_PROPORTIONAL = 1e-9
# So many more poles than wanted are computed.
_SPARE_POLES = 8
# Steps of inverse iteration on the loads. With the modes in the basis, each gains six digits of the static response.
_STATIC_STEPS = 3
# Without a band, the modes that are asked for are taken to reach this many times the shift.
_TOP_OVER_SHIFT = 30


def seed_with_modes(projector: Projector, focus: Focus, progress: Callable[[str], None]) -> tuple[int | None, float]:
    """Add to the basis the modes that the focus asks for, and the static responses to the ports.

    Returns the number of modes up to the band's top, if the inertia gave it, and the frequency that the modes reach.
    """
    operator, top, counted = projector.operator, focus.band.high, None
    assert isinstance(operator, StructureOperator)
    has_real_modes = False
    if is_symmetric(operator.stored_term(0)) and is_symmetric(operator.stored_term(2)):
        shapes, counted, top = _undamped_modes(projector, operator, focus, progress)
        projector.subspace.append(shapes)
        has_real_modes = _is_proportional(operator, shapes, top)
    # A rotor needs these, since its gyroscopic forces couple the undamped modes.
    if not has_real_modes and (focus.modes or not projector.subspace.width):
        progress("finding the complex modes")
        for is_adjoint in (False,) if operator.is_symmetric else (False, True):
            shapes, top = _complex_modes(projector, top, max(counted or 0, focus.mode_count), is_adjoint)
            projector.subspace.append(shapes)
    loads = np.hstack([operator.B, *(C.conj().T for C in operator.outputs)])
    if focus.boundary and (structure := mechanical_form(projector.model)):
        loads = operator.unit_loads(structure.boundary)
    for _ in range(_STATIC_STEPS):
        loads = loads[:, loads.any(axis=0)]
        solved = projector.subspace.extend(projector.factors.lowest, loads)
        loads = np.hstack([operator.term(2, solved), operator.term(1, solved[:, : operator.B.shape[1]])])
    return counted, top


def _undamped_modes(
    projector: Projector, operator: StructureOperator, focus: Focus, progress: Callable[[str], None]
) -> tuple[Array, int | None, float]:
    """The lowest solutions of K x = ω² M x, the count of those in the band, and the frequency that they reach."""
    K, M, shift = operator.stored_term(0), operator.stored_term(2), projector.factors.first_shift
    has_top, counted = focus.band.high < np.inf, None
    top = focus.band.high if has_top else 0.0
    if has_top and not operator.has_constraints:
        progress("counting the modes in the band")
        counted = count_modes(M, K, shift**2, top**2, operator.pattern)
    wanted = max(counted or 0, focus.mode_count)
    if wanted > projector.widest // 2 and projector.widest < len(operator.B):
        raise ReductionError(f"that takes {wanted} modes, too many to hold; narrow the band or lower the order")
    progress(f"finding {counted or 'the'} modes")
    solve, square = operator.undamped_solver(projector.factors.lowest, shift)
    squares, shapes = lowest_modes(M, solve, square, top**2, counted, focus.mode_count)
    if focus.mode_count:
        top = max(top, np.sqrt(abs(squares[: focus.mode_count][-1])))
    return shapes, counted, top


def _is_proportional(operator: StructureOperator, shapes: Array, top: float) -> bool:
    """Whether the damping forces of the undamped modes Φ stay in the span of M Φ, so that Φ holds the true modes."""
    M, forces = operator.stored_term(2), operator.term(1, shapes)
    leftover = forces - M @ (shapes @ (shapes.conj().T @ forces))
    return bool(np.linalg.norm(leftover) <= _PROPORTIONAL * top * np.linalg.norm(M @ shapes))


def _complex_modes(projector: Projector, top: float, count: int, is_adjoint: bool) -> tuple[Array, float]:
    """The solutions x of (λ² M + λ·damping + K) x = 0 up to |λ| = `top`, or `count` pairs, and the |λ| that they reach.

    Arnoldi's method runs on the shifted and inverted first-order form, which needs only the factors of K(σ).
    """
    operator, factors, shift = projector.operator, projector.factors.lowest, projector.factors.first_shift
    size = len(operator.B)
    unit = top if top < np.inf else _TOP_OVER_SHIFT * shift

    def inverse(states: Array) -> Array:
        """(A − σE)⁻¹ E of the first-order form, with the velocities in units of `unit`."""
        position, velocity = states[:size], unit * states[size:]
        force = operator.term(1, position, is_adjoint) + operator.term(2, velocity + shift * position, is_adjoint)
        moved = -factors.solve(force, is_adjoint)
        return np.vstack([moved, (position + shift * moved) / unit])

    values, vectors, is_converged = largest_eigenpairs(
        inverse,
        2 * size,
        min(2 * count + _SPARE_POLES, size),
        down_to=1 / (top + 2 * shift) or np.inf,
        block=2,
        most_steps=projector.widest,
    )
    reached = float(np.abs(shift + 1 / values[is_converged]).max(initial=0.0))
    is_wanted = is_converged & ((values.imag >= 0) | (not operator.is_real))
    return vectors[:size, is_wanted], top if top < np.inf else reached
