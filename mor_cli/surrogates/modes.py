"""Starting a basis with a structure's own modes, so that it holds them whether or not the ports see them."""

from collections.abc import Callable

import numpy as np

from mor_cli.errors import ReductionError
from mor_cli.linalg.arrays import Array, is_symmetric
from mor_cli.linalg.sparse.eigen import largest_eigenpairs
from mor_cli.models.mechanical import mechanical_form
from mor_cli.poles.modes import count_modes, lowest_modes
from mor_cli.response.operators import StructureOperator
from mor_cli.surrogates.accuracy import Focus
from mor_cli.surrogates.projector import Projector

# Damping is proportional if it moves no mode out of the span of the modes by more than this share of its inertia.
_PROPORTIONAL = 1e-9
# So many more poles than wanted are computed.
_SPARE_POLES = 8
# Steps of inverse iteration on the loads. With the modes in the basis, each gains six digits of the static response.
_STATIC_STEPS = 3


def seed_with_modes(projector: Projector, focus: Focus, progress: Callable[[str], None]) -> tuple[int | None, float]:
    """Returns the count of the modes up to the band's top where inertia gave one, and the frequency that was
    reached.
    """
    operator, top, counted, needs_complex = projector.operator, focus.band.high, None, True
    assert isinstance(operator, StructureOperator)
    K, M, shift = operator.stored_term(0), operator.stored_term(2), projector.factors.first_shift
    if is_symmetric(K) and is_symmetric(M):
        if top < np.inf and not operator.has_constraints:
            progress("counting the modes in the band")
            counted = count_modes(M, K, shift**2, top**2, operator.ordering)
        if max(counted or 0, focus.mode_count) > projector.widest // 2 and projector.widest < len(operator.B):
            raise ReductionError(
                f"that takes {max(counted or 0, focus.mode_count)} modes, too many to hold; narrow the band or "
                "lower the order"
            )
        progress(f"finding {counted or 'the'} modes")
        solve, square = operator.undamped_solver(projector.factors.lowest, shift)
        squares, shapes = lowest_modes(M, solve, square, top**2 if top < np.inf else 0.0, counted, focus.mode_count)
        reached = np.sqrt(abs(squares[min(focus.mode_count, len(squares)) - 1])) if focus.mode_count else 0.0
        top = max(reached, top if top < np.inf else 0.0)
        projector.subspace.append(shapes)
        forces = operator.term(1, shapes)
        leftover = forces - M @ (shapes @ (shapes.conj().T @ forces))
        needs_complex = np.linalg.norm(leftover) > _PROPORTIONAL * top * np.linalg.norm(M @ shapes)
    if needs_complex and (focus.modes or not projector.subspace.width):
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


def _complex_modes(projector: Projector, top: float, count: int, is_adjoint: bool) -> tuple[Array, float]:
    """The shapes of the poles up to `top`, or of `count` pairs, and the frequency that they reach."""
    operator, factors, shift = projector.operator, projector.factors.lowest, projector.factors.first_shift
    size, unit = len(operator.B), top if top < np.inf else 30 * shift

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
