"""A surrogate from low-rank factors of both Gramians, after the few poles that are not stable have been taken out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, norm
from mor_cli.linalg.sparse.adi import LowRankGramians
from mor_cli.linalg.sparse.deflation import Deflated
from mor_cli.linalg.square_root import SquareRoot, resolved_order
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.large.accuracy import Accuracy
from mor_cli.response.direct import FEW_POINTS, RationedResponse
from mor_cli.response.parts import Boundary, Parts
from mor_cli.response.poles import rounding_level
from mor_cli.response.schur_model import Embedding
from mor_cli.response.sparse.constrained_pencil import CayleyPencil, ConstrainedPencil
from mor_cli.response.splitting.proper import split_proper
from mor_cli.response.transfer import Surrogate
from mor_cli.runtime.errors import Diverged

# The surrogate keeps the values above the first of these fractions of σ₁ that leaves it stable, with those values.
CUTOFFS = (1e-14, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9)

# Up to this order ADI takes about a second, and it resolves the values down to rounding.
LARGEST_QUICK_ADI = 2000
# ADI may stop once its relative residual is below this, and a round has added little. What is left is taken to be this
# many times what that round added.
_LOOSEST_RESIDUAL, _ROUNDS_LEFT = 1e-7, 3.0
# The outputs may see only a small part of the Gramian, so a residual can move the response by this many times itself.
_RESIDUAL_EFFECT = 1e3
# A few unstable poles make the residual grow. Only a model that is unstable throughout takes it this far at once.
HOPELESS_RESIDUAL = 1e60
# No relative residual counts as less than this.
_LEAST_RESIDUAL = 1e-15
# After the CUTOFFS, the surrogate is cut at these fractions of the error that the request allows.
_COARSE_CUTOFFS = np.array([1e-3, 1e-2, 1e-1, 1])
# Factors that stopped early give no values below the allowed error over this.
_UNRESOLVED = 2e3
# A surrogate must reproduce the Hankel singular values of the factors to this share of each.
_SAME_VALUES = 1e-6


def started_gramians(
    model: StateSpace, pencil: ConstrainedPencil, affordable_flops: float, progress: Callable[[str], None]
) -> LowRankGramians:
    """The ADI iteration before its first step, with the integrators taken out.

    A discrete model is iterated through its Cayley transform.
    """
    probe = pencil.project(np.random.default_rng(0).standard_normal((pencil.size, 1)))
    rest = Deflated.whole(CayleyPencil(pencil) if model.is_discrete else pencil, probe, model.is_real)
    if not model.is_discrete and pencil.is_strictly_dissipative:
        probe = probe[:, :0]  # as for convection and diffusion, which are stable by their signs
    else:
        # The iteration would meet them too, but late: a full matrix is then left to the far slower dense solver.
        progress("looking for integrators")
        rest = rest.without(np.zeros(1))
    weight = np.sqrt(2) if model.is_discrete else 1.0
    return LowRankGramians(rest, weight * pencil.B, weight * pencil.C, probe, affordable_flops)


class _Settling:
    """Decides when ADI has done enough for the request.

    The columns Z and L of the last round add a model with the Hankel singular values σ(Lᴴ E Z). Twice their sum bounds
    what that round has changed, and the remaining error is estimated from it.
    """

    def __init__(self, gramians: LowRankGramians, pencil: ConstrainedPencil, accuracy: Accuracy) -> None:
        self._gramians, self._pencil, self._accuracy = gramians, pencil, accuracy
        self._root: SquareRoot | None = None
        # The sizes of the factors from which `_root` was computed.
        self._state: object = None
        self.left_over = np.inf

    def root(self) -> SquareRoot:
        """The decomposition of the current factors, which is kept until they change."""
        reach, observe = self._gramians.factors
        state = reach.shape, observe.shape, self._gramians.rest.order
        if self._root is None or self._state != state:
            self._root = SquareRoot(reach, observe, min(reach.shape[1], observe.shape[1]), self._pencil.mass)
            self._state = state
        return self._root

    def is_enough(self) -> bool:
        """Whether the estimated error meets the tolerance. The values of an earlier round give a safe one."""
        if self._gramians.residual > _LOOSEST_RESIDUAL:
            return False
        reach, observe = self._gramians.latest
        added = np.linalg.svd(adjoint(observe) @ self._pencil.mass(reach), compute_uv=False)
        self.left_over = 2 * _ROUNDS_LEFT * float(added.sum())
        root = self._root or self.root()
        return self.left_over <= self._accuracy.tolerance_for(root.values, self._gramians.rest.order)


def by_gramians(
    model: StateSpace,
    pencil: ConstrainedPencil,
    gramians: LowRankGramians,
    accuracy: Accuracy,
    boundary: Boundary,
    progress: Callable[[str], None],
) -> Parts:
    """The parts of a surrogate that is the balanced truncation by low-rank factors Z and L of the Gramians.

    With Lᴴ E Z = U Σ Vᴴ, the bases are the leading columns of L U and Z V (the square-root method). Inexact factors can
    make a truncation unstable, so ever lower orders are tried until one is stable and has the values Σ. After the
    iteration, that costs O(n·k²) for factors of k columns.
    """
    settling = _Settling(gramians, pencil, accuracy)
    if model.order > LARGEST_QUICK_ADI:
        gramians.iterate(settling.is_enough, _LOOSEST_RESIDUAL, progress)
    else:
        gramians.iterate(lambda: False, 0.0, progress)
    progress("balancing the low-rank factors")
    root, rest, convergence = settling.root(), gramians.rest, gramians.convergence
    values, largest = root.values, root.values.max(initial=0.0)
    # Factors that were only as accurate as the request needs give the values no better than that.
    tolerance = accuracy.tolerance_for(values, rest.order)
    allowance = max(CUTOFFS[-1] * largest, tolerance)
    levels = np.append(largest * np.array(CUTOFFS), allowance * _COARSE_CUTOFFS)
    if np.isfinite(settling.left_over):
        levels = levels[levels >= tolerance / _UNRESOLVED]
    orders = sorted({int(np.count_nonzero(values > level)) for level in levels}, reverse=True)
    left, right = root.raw_bases(orders[0])
    E, A = adjoint(left) @ pencil.mass(right), adjoint(left) @ pencil.stiffness(right)
    B, C, D = adjoint(left) @ pencil.B, pencil.C @ right, model.D + sum(pencil.markov[:1])
    for order in np.minimum(orders, resolved_order(E)):
        inverse = np.linalg.inv(E[:order, :order])
        surrogate = Realization(inverse @ A[:order, :order], inverse @ B[:order], C[:, :order], D)

        def embed(W: Array, V: Array, inverse: Array = inverse) -> tuple[Array, Array]:
            return pencil.embed(left[:, : len(W)] @ (adjoint(inverse) @ W), right[:, : len(V)] @ V)

        parts = split_proper(model, surrogate, Boundary(), embed, accuracy=np.inf)
        if parts.is_stable and np.allclose(parts.stable.square_root.values, values[:order], _SAME_VALUES, allowance):
            break
    else:
        raise Diverged("left poles too near the stability boundary", gramians.residual)
    if rest.order:
        parts = _with_deflated(parts, surrogate, embed, pencil, rest, boundary)
    unconverged = min(settling.left_over, _RESIDUAL_EFFECT * max(gramians.residual, _LEAST_RESIDUAL) * largest)
    return replace(
        parts,
        surrogate=Surrogate(convergence, RationedResponse(model, min(FEW_POINTS, convergence.worth_in_points))),
        discrepancy=parts.discrepancy + 2 * float(values[order:].sum()) + float(unconverged),
    )


def _with_deflated(
    parts: Parts, stable: Realization, embed: Embedding, pencil: ConstrainedPencil, rest: Deflated, boundary: Boundary
) -> Parts:
    """The parts with the poles that ADI took out, which are now judged like any others."""
    V, order = rest.right, stable.order
    W = rest.left @ adjoint(np.linalg.inv(adjoint(rest.left) @ pencil.mass(V)))
    taken = Realization(adjoint(W) @ pencil.stiffness(V), adjoint(W) @ pencil.B, pencil.C @ V, 0 * stable.D)

    def whole(left: Array, right: Array) -> tuple[Array, Array]:
        first, second = embed(left[:order], right[:order]), pencil.embed(W @ left[order:], V @ right[order:])
        return first[0] + second[0], first[1] + second[1]

    noise = rounding_level(np.array([[rest.speed]])) * norm(W)
    return split_proper(parts.model, stable.plus(taken), replace(boundary, noise=noise), whole, accuracy=np.inf)
