"""A periodic model as the sum of a causal recursion, and of a noncausal part that looks ahead in its input."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import EPS, Array, Matrix, adjoint, dense, norm, norm_estimate
from mor_cli.linalg.factorization import LU
from mor_cli.linalg.scaling import equilibrate_pencil, scaled_pencil
from mor_cli.linalg.staircase import DeflatingPart, separate_infinite
from mor_cli.models.realization import Realization
from mor_cli.models.systems import PeriodicSystem, descriptor_steps
from mor_cli.runtime.errors import ReductionError
from mor_cli.tolerances import WORST_SPLIT

# The rounding in the gain of the noncausal part, as a fraction of the norms of its factors.
_GAIN_ROUNDING = 100 * EPS
# The split is checked with inputs that turn by this factor in each period. No usual model has it as a multiplier.
_PROBE_MULTIPLIER = np.exp(1j)


@dataclass(frozen=True)
class CausalSplit:
    """The `causal` steps have E = I, and hold the model's D. Their bases have left[k+1]ᴴ E[k] right[k+1] = I.

    The noncausal part is N[k] x[k+1] = x[k] + B[k] u[k], y[k] = C[k] x[k], where N is the E of `infinite`. Any `index`
    consecutive N[k] multiply to zero. Its gain at step k is rounding below `noise[k]`.
    """

    causal: list[Realization]
    left: list[Array]
    right: list[Array]
    infinite: DeflatingPart
    B: list[Array]
    C: list[Array]
    index: int
    noise: list[float]

    @property
    def gains_by_lead(self) -> list[list[Array]]:
        """Entry [lead][k] is the noncausal gain from u[k + lead] to y[k]."""
        return [look_ahead_gains(self.infinite.E, self.B, self.C, lead) for lead in range(self.index)]


def split_causal(model: PeriodicSystem) -> CausalSplit:
    """The two parts, by the periodic staircase on the equilibrated pencil. O(K·n³) for each unit of the index."""
    steps = range(model.period)
    A = [dense(matrix) for matrix in model.A]
    if model.E is None:
        causal = [Realization(*step) for step in zip(A, model.B, model.C, model.D)]
        left = right = [np.eye(order) for order in model.order]
        empty = [np.zeros((0, 0)) for _ in steps]
        no_equations = [np.zeros((matrix.shape[0], 0)) for matrix in A]
        no_states = [np.zeros((matrix.shape[1], 0)) for matrix in A]
        infinite = DeflatingPart(empty, empty, no_equations, no_states)
        index = 0
        noise = [0.0 for _ in steps]
    else:
        E = [dense(matrix) for matrix in model.E]
        rows, columns = equilibrate_pencil(E, A, 1.0)
        separation = separate_infinite(*scaled_pencil(E, A, rows, columns))
        finite, infinite = (_unscaled(part, rows, columns) for part in (separation.finite, separation.infinite))
        causal, left = _without_E(model, finite)
        right = finite.right
        index = separation.index
        inflow = [norm(rows[k][:, None] * model.B[k]) * norm_estimate(separation.infinite.left[k]) for k in steps]
        outflow = [norm(model.C[k] * columns[k]) * norm_estimate(separation.infinite.right[k]) for k in steps]
        noise = [_GAIN_ROUNDING * inflow[k] * outflow[k] for k in steps]
    B = [adjoint(infinite.left[k]) @ model.B[k] for k in steps]
    C = [model.C[k] @ infinite.right[k] for k in steps]
    return CausalSplit(causal, left, right, infinite, B, C, index, noise)


def look_ahead_gains(N: Sequence[Array], B: Sequence[Array], C: Sequence[Array], lead: int) -> list[Array]:
    """By step, a noncausal part's gain from u[k + lead] to y[k], which is −C[k] N[k] ⋯ N[k+lead−1] B[k+lead]."""
    period = len(N)
    states = B
    for _ in range(lead):
        states = [N[k] @ states[(k + 1) % period] for k in range(period)]
    return [-output @ state for output, state in zip(C, states)]


def require_faithful(model: PeriodicSystem, split: CausalSplit) -> None:
    """Raise ReductionError if the sum of the two parts misses the model, as it does after a wrong rank decision.

    Both are solved directly for one random input with u[k+K] = ζ·u[k]. O(K·n³).
    """
    period = model.period
    inputs = np.random.default_rng(0).standard_normal((period, model.inputs, 1))
    direct, direct_rounding = _steady_outputs(descriptor_steps(model), model.A, model.B, model.C, inputs)
    A, B, C, _ = zip(*split.causal)
    causal, causal_rounding = _steady_outputs([np.eye(len(matrix)) for matrix in A], A, B, C, inputs)
    noncausal = np.zeros_like(direct)
    for lead, gains in enumerate(split.gains_by_lead):
        for k, gain in enumerate(gains):
            periods, step = divmod(k + lead, period)
            noncausal[k] += _PROBE_MULTIPLIER**periods * gain @ inputs[step]
    gap = norm(direct - causal - noncausal)
    size = norm(causal) + norm(noncausal)
    if not gap <= WORST_SPLIT * size + direct_rounding + causal_rounding + max(split.noise) * norm(inputs):
        raise ReductionError(
            "the model cannot be split reliably: its causal and noncausal parts differ from direct solves. Rescale "
            "the states, or set the entries of E that stand for zero to zero"
        )


def _unscaled(part: DeflatingPart, rows: list[Array], columns: list[Array]) -> DeflatingPart:
    """A part of the scaled pencil, with bases that lead to the pencil as it is stored."""
    left = [scales[:, None] * basis for scales, basis in zip(rows, part.left)]
    right = [scales[:, None] * basis for scales, basis in zip(columns, part.right)]
    return replace(part, left=left, right=right)


def _without_E(model: PeriodicSystem, finite: DeflatingPart) -> tuple[list[Realization], list[Array]]:
    """The steps of the finite part with its E divided out, and the left bases that do so."""
    steps = range(model.period)
    inverses = [np.linalg.inv(matrix) for matrix in finite.E]
    left = [finite.left[k - 1] @ adjoint(inverses[k - 1]) for k in steps]
    causal = []
    for k in steps:
        B = adjoint(left[(k + 1) % model.period]) @ model.B[k]
        causal.append(Realization(inverses[k] @ finite.A[k], B, model.C[k] @ finite.right[k], model.D[k]))
    return causal, left


def _steady_outputs(
    E: Sequence[Matrix], A: Sequence[Matrix], B: Sequence[Array], C: Sequence[Array], inputs: Array
) -> tuple[Array, float]:
    """C[k] x[k] for E[k] x[k+1] = A[k] x[k] + B[k] u[k] with x[K] = ζ·x[0], and an estimate of their rounding.

    The equations of one period are solved together, as one sparse block-cyclic system.
    """
    sizes = [matrix.shape[1] for matrix in A]
    ahead = sparse.csc_array(sparse.block_diag([*E[:-1], _PROBE_MULTIPLIER * E[-1]]))  # acts on x[1] … x[K−1], x[0]
    cyclic = ahead[:, np.roll(np.arange(sum(sizes)), sizes[0])] - sparse.block_diag(A)
    factors = LU(sparse.csc_array(cyclic))
    states = np.vsplit(factors.solve(np.vstack([B_k @ u for B_k, u in zip(B, inputs)])), np.cumsum(sizes)[:-1])
    outputs = np.array([C_k @ x for C_k, x in zip(C, states)], complex)
    uncancelled = np.array([np.abs(C_k) @ np.abs(x) for C_k, x in zip(C, states)])
    return outputs, EPS * factors.condition() * norm(uncancelled)
