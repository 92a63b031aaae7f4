"""A real model in explicit form, with a block-diagonal state matrix."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import Array, dense
from mor_cli.linalg.block_diagonal import block_diagonalized, decoupled
from mor_cli.linalg.extended import DoubleDouble, wide_product, wide_solve
from mor_cli.models.base import Delays
from mor_cli.models.realization import Realization
from mor_cli.models.sampling import DISCRETIZED, increments_of
from mor_cli.models.systems import StateSpace
from mor_cli.response.parts import Boundary, Parts
from mor_cli.response.poles import margins
from mor_cli.response.splitting import split_dense
from mor_cli.runtime.errors import InputError

# A Schur form rounds every pole on the scale of the fastest. The form is refined where a pole decays so many times
# more slowly than that, up to the order at which refining takes about a second.
_STIFF = 1e5
_LARGEST_REFINED = 500
# Coupled unstable or marginal poles stay in one block if they are closer than this fraction of the slowest stable one.
_SCATTER = 1e-3


@dataclass(frozen=True)
class BlockForm:
    """x' = diag(blocks) x + B u, y = C x + D u + Σ derivatives[k]·u⁽ᵏ⁺¹⁾. `period` is 0 in continuous time."""

    blocks: list[Array]
    B: Array
    C: Array
    D: Array
    derivatives: list[Array]
    period: float
    initial_state: Array | None = None
    # In steps if it has a period.
    delays: Delays | None = None

    @property
    def order(self) -> int:
        return len(self.B)

    @property
    def system(self) -> Realization:
        return Realization(la.block_diag(np.zeros((0, 0)), *self.blocks), self.B, self.C, self.D)

    def poles(self) -> Array:
        return np.concatenate([np.zeros(0, complex), *map(np.linalg.eigvals, self.blocks)])

    def placed(self) -> Iterator[tuple[slice, Array]]:
        """Each block, with the slice of the states that belong to it."""
        start = 0
        for block in self.blocks:
            yield slice(start, start + len(block)), block
            start += len(block)

    def increments(self, step: float, discretize: str) -> "BlockForm":
        """The form whose blocks and B give x[k+1] − x[k] in place of x', for this step and rule of discretization.

        A discrete model keeps its own step. Each block is discretized alone, and adds its own term to D.
        """
        if self.delays and not self.period:
            return self._delayed_increments(self.delays, step, discretize)
        blocks = []
        B, C, D = self.B.copy(), self.C.copy(), self.D
        start = self.initial_state
        if start is not None and discretize == "tustin" and not self.period:  # that rule has other states
            start = start - step / 2 * self.system.A @ start
        for rows, block in self.placed():
            section = Realization(block, B[rows], C[:, rows], D)
            block, B[rows], C[:, rows], D = (
                increments_of(section) if self.period else DISCRETIZED[discretize](section, step)
            )
            blocks.append(block)
        return replace(self, blocks=blocks, B=B, C=C, D=D, period=self.period or step, initial_state=start)

    def _delayed_increments(self, delays: Delays, step: float, discretize: str) -> "BlockForm":
        """A part of a step couples the blocks, which then become one."""
        from mor_cli.models.held_delays import are_whole, held_with_delays, in_steps

        if are_whole(steps := in_steps(delays, step)):
            return replace(replace(self, delays=None).increments(step, discretize), delays=steps)
        if discretize != "zoh":
            raise InputError(
                f"--step {step:g} does not divide the delays; choose one that does, or use --discretize zoh"
            )
        (A, B, C, D), whole = held_with_delays(self.system, delays, step)
        start = None if self.initial_state is None else np.pad(self.initial_state, (0, len(A) - self.order))
        return BlockForm([A] if A.size else [], B, C, D, self.derivatives, step, start, whole)


@lru_cache(maxsize=1)
def in_blocks(model: StateSpace) -> BlockForm:
    """The block form of a model, in its own unit of time and with `period` left at 0. O(n³).

    The model is first split into its parts, which removes E and finds better coordinates where a Schur form needs them.
    A large model without E skips that. The form of a small stiff model is refined against the stored matrices.
    """
    if model.E is None and model.order > _LARGEST_REFINED:
        return BlockForm(*block_diagonalized(dense(model.A), model.B, model.C), model.D, [], 0.0)
    parts = split_dense(model, Boundary())
    _, B, C, D = parts.stable.system.plus(parts.kept_part.system)
    form = BlockForm(*_blocks_of(parts, B, C), D, list(parts.infinite.polynomial.coefficients), 0.0)
    poles = form.poles()
    decays = np.abs(margins(poles, model.is_discrete))
    is_stiff = decays.min(initial=np.inf) * _STIFF < np.abs(poles).max(initial=0.0)
    refined = _refined(model, parts) if is_stiff and model.order <= _LARGEST_REFINED else None
    return BlockForm(*refined, D, form.derivatives, 0.0) if refined else form


def in_blocks_with_start(model: StateSpace) -> BlockForm:
    """As `in_blocks`, with the model's delays and its start: the state that an impulse through E x₀ leaves."""
    if model.initial_state is None:
        return replace(in_blocks(model), delays=model.delays)
    from mor_cli.models.states import mass_times

    B = np.column_stack([model.B, mass_times(model, model.initial_state)])
    form = in_blocks(StateSpace(model.A, B, model.C, np.pad(model.D, ((0, 0), (0, 1))), model.E, dt=model.dt))
    derivatives = [each[:, :-1] for each in form.derivatives]
    return BlockForm(form.blocks, form.B[:, :-1], form.C, form.D[:, :-1], derivatives, 0.0, form.B[:, -1], model.delays)


def _blocks_of(parts: Parts, B: Array, C: Array) -> tuple[list[Array], Array, Array]:
    """The blocks of the stable part and then of the kept one, with B and C taken to their coordinates.

    A multiple integrator that rounding has scattered stays in one block, since its separate terms would cancel.
    """
    origin = float(parts.model.is_discrete)
    if parts.stable.order:
        gap = _SCATTER * np.abs(parts.stable.poles - origin).min()
    else:
        gap = _SCATTER * np.abs(parts.kept.poles - origin).max(initial=0.0)
    (B1, B2), (C1, C2) = np.vsplit(B, [parts.stable.order]), np.hsplit(C, [parts.stable.order])
    stable, B1, C1 = block_diagonalized(parts.stable.system.A, B1, C1)
    kept, B2, C2 = block_diagonalized(parts.kept_part.system.A, B2, C2, gap)
    return stable + kept, np.vstack([B1, B2]), np.hstack([C1, C2])


def _refined(model: StateSpace, parts: Parts) -> tuple[list[Array], Array, Array] | None:
    """The blocks, B and C, corrected against the stored matrices; None if the correction does not converge. O(n³).

    On the bases W and V of the block form Λ, the stored model has the state matrix Λ + (Wᵀ E V)⁻¹ Wᵀ (A V − E V Λ). The
    small second term is computed in extended precision, and `decoupled` makes the sum block diagonal again.
    """
    identity = np.eye(parts.stable.order)
    W, V = parts.projection(identity, identity)
    blocks, left, V = _blocks_of(parts, W.T, V)  # Wᵀ and V change with the coordinates as B and C do
    right = DoubleDouble.of(V)
    masses = right if model.E is None else wide_product(model.E, right)
    residual = wide_product(model.A, right) - masses @ DoubleDouble.of(la.block_diag(*blocks))
    mass = wide_product(left, masses)
    coupling, B = (wide_solve(mass, wide_product(left, each)).high for each in (residual, DoubleDouble.of(model.B)))
    return decoupled(blocks, coupling, B, wide_product(model.C, right).high)
