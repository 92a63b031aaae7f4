"""The part of a model that is kept exactly: its poles as the stored matrices place them, and its hidden modes.

A *cluster* is one multiple pole, with its conjugate in a real model. The *origin* is s = 0, or z = 1 in discrete time.
A mode is *hidden* if no input reaches it or no output sees it.
"""

from collections.abc import Iterator

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, block_diagonal, norm, norm_estimate, row_norms
from mor_cli.linalg.lyapunov import compress
from mor_cli.linalg.schur import decouple, triangularize
from mor_cli.linalg.square_root import SquareRoot
from mor_cli.models.realization import Realization
from mor_cli.response.parts import KeptPart
from mor_cli.response.schur_model import SchurModel
from mor_cli.response.splitting.conditioning import WideSystem
from mor_cli.tolerances import ENTRY_ROUNDING, HIDDEN_IN_CLUSTER, HIDDEN_MODE, INTEGRATOR_RADIUS, TINY

# Poles other than integrators count as one multiple pole if they agree to this fraction: the scatter of a double one.
_MULTIPLE_POLE = 1e-6
# The rounding of a projection in extended precision, as a fraction of the whole matrix's norm.
_WIDE_NOISE = 1e-27
# Integrators that are scattered beyond this fraction of the slowest stable pole each show in the response.
_DISTINCT_INTEGRATORS = 1e-4


def kept_part(whole: WideSystem, T: Array, left: Array, right: Array, stable: SchurModel) -> KeptPart:
    """The part of `whole` that has the Schur block T and the bases `left` and `right`, with one block for each cluster.

    Each block is the two-sided Rayleigh quotient (Wᴴ V)⁻¹ Wᴴ A V in extended precision, whose error is the square of
    that of the bases. Poles that then lie at the origin to rounding are put there exactly, and the hidden modes of each
    block are found. `stable` is the rest of the model, which gives the scale of "slow". O(n²·k + k⁴) at worst for k
    poles.
    """
    origin = float(stable.discrete)
    zero = np.zeros(stable.system.D.shape)
    fastest = norm_estimate(whole.A.high - origin * np.eye(len(left))) or 1.0
    slowest = min(float(np.abs(stable.poles - origin).min(initial=np.inf)), fastest)
    radius = INTEGRATOR_RADIUS * slowest
    clusters = list(_clusters(T, left, right, origin, radius))
    left, right = (np.hstack(side) for side in zip(*clusters))
    A, B, C, _ = whole.project(left, right).rounded(zero)
    ports = row_norms(whole.B.high.T), row_norms(whole.C.high)
    kept = KeptPart.none(zero.shape, len(left))
    for W, V in clusters:
        own = slice(kept.system.order, kept.system.order + V.shape[1])
        block = Realization(A[own, own], B[own], C[:, own], zero)
        shifted, rotation = _exact_integrators(block.A - origin * np.eye(block.order), _WIDE_NOISE * (fastest + origin))
        if rotation is not None:
            block = block.project(rotation, rotation)._replace(A=shifted + origin * np.eye(block.order))
            W, V = W @ rotation, V @ rotation
        bases = _reached_bases(block, origin, slowest, *ports)
        kept = KeptPart(
            kept.system.plus(block),
            np.hstack([kept.left, W]),
            np.hstack([kept.right, V]),
            (block_diagonal(kept.reached_bases[0], bases[0]), block_diagonal(kept.reached_bases[1], bases[1])),
        )
    return kept


def _clusters(T: Array, left: Array, right: Array, origin: float, radius: float) -> Iterator[tuple[Array, Array]]:
    """The left and right bases of each cluster of T. All poles within `radius` of the origin form the first.

    One cluster after another is decoupled from the rest of the Schur form, by reordering and a Sylvester equation, in
    O(k³) for each. Where that would be ill-conditioned, all the remaining poles stay together as the last cluster, even
    if they differ. Distances are measured from the origin.
    """
    while len(T):
        poles: Array = triangularize(T)[0].diagonal() - origin
        if np.isrealobj(T):
            poles = poles.real + 1j * np.abs(poles.imag)
        members = np.abs(poles) <= radius
        if not members.any():
            members = np.abs(poles - poles[0]) <= _MULTIPLE_POLE * abs(poles[0])
        (_, W, V), (rest, rest_left, rest_right) = decouple(T, np.eye(len(T)), members)
        # Rounding scatters a triple unstable pole more widely than a double one. It cannot be taken apart.
        if norm(rest_right) > 1 / _MULTIPLE_POLE:
            yield left, right
            return
        yield left @ W, right @ V
        T, left, right = rest, left @ rest_left, right @ rest_right


def _exact_integrators(N: Array, noise: float) -> tuple[Array, Array | None]:
    """Qᴴ N Q and unitary Q, such that the eigenvalues of N that are zero to rounding become exactly zero.

    This is a staircase. An SVD turns the null vectors of the trailing block to its front, their columns in that block
    are set to zero, and the same is done to what remains. Q is None if N is not singular. O(k³) for each stair.
    """
    N = N.copy()
    Q = np.eye(len(N), dtype=N.dtype)
    found = 0
    tolerance = noise + ENTRY_ROUNDING * norm(N)
    while found < len(N):
        _, values, directions = np.linalg.svd(N[found:, found:])
        count = int(np.count_nonzero(values <= tolerance))
        if not count:
            break
        null_first = adjoint(directions[::-1])
        N[:, found:], Q[:, found:] = N[:, found:] @ null_first, Q[:, found:] @ null_first
        N[found:] = adjoint(null_first) @ N[found:]
        N[found:, found : found + count] = 0
        found += count
    return N, Q if found else None


def _reached_bases(
    block: Realization, origin: float, slowest: float, inputs: Array, outputs: Array
) -> tuple[Array, Array]:
    """The bases W and V that project a cluster's `block` onto its modes that are not hidden. O(k⁴) at worst.

    With N = A − origin, scaled, they come from the SVD of the Hankel matrix [C; C N; …]·[B, N B, …] (Ho and Kalman).
    Each input and output is divided by its size in the whole model, `inputs` or `outputs`, so units decide nothing. If
    the block's poles are not one multiple pole after all, no mode counts as hidden.
    """
    identity = np.eye(block.order)
    N = block.A - origin * identity
    speeds = np.abs(np.linalg.eigvals(N))
    is_at_origin = speeds.max() <= INTEGRATOR_RADIUS * slowest
    if is_at_origin and speeds.max() > _DISTINCT_INTEGRATORS * slowest:
        return identity, identity
    if not is_at_origin and speeds.min() < speeds.max() / 2:
        return identity, identity
    N = N / (slowest if is_at_origin else speeds.max())
    reach, observe = [block.B / np.maximum(inputs, TINY)], [adjoint(block.C) / np.maximum(outputs, TINY)]
    for _ in range(block.order - 1):
        reach.append(N @ reach[-1])
        observe.append(adjoint(N) @ observe[-1])
    root = SquareRoot(compress(np.hstack(reach)), compress(np.hstack(observe)))
    rank = int(np.count_nonzero(root.values > max(HIDDEN_IN_CLUSTER * root.values[0], HIDDEN_MODE)))
    return (identity, identity) if rank == block.order else root.bases(rank)
