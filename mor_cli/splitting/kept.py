"""The part of a model that is kept exactly: its poles as the data places them, and the modes that no port reaches."""

from collections.abc import Iterator

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, block_diagonal, norm, norm_estimate, row_norms
from mor_cli.linalg.dense.lyapunov import compress
from mor_cli.linalg.dense.schur import decouple, triangularize
from mor_cli.linalg.dense.square_root import SquareRoot
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import SchurModel
from mor_cli.splitting.conditioning import WideSystem
from mor_cli.tolerances import ENTRY_ROUNDING, HIDDEN_MODE
from mor_cli.transfers.parts import KeptPart

# Poles nearer to s = 0 or z = 1 than this share of the slowest stable pole are taken together, as integrators.
_INTEGRATOR_RADIUS = 3e-3
# Other poles count as one multiple pole if they agree to this share: the scatter of a double one.
_MULTIPLE_POLE = 1e-6
# The rounding of the whole matrix in extended precision.
_WIDE_NOISE = 1e-27
# A mode is also hidden if it has less than this share of the response of its own multiple pole.
_HIDDEN_IN_CLUSTER = 1e-9
# Integrators that are scattered beyond this share of the slowest stable pole each show in the response: none is hidden.
_DISTINCT_INTEGRATORS = 1e-4


def kept_part(whole: WideSystem, T: Array, left: Array, right: Array, stable: SchurModel) -> KeptPart:
    """The part of `whole` with the Schur block T and these bases.

    Each multiple pole gets its block from a two-sided Rayleigh quotient in extended precision, whose error is the
    square of that of the bases. O(n²·k + k⁴) at worst for k poles.
    """
    origin, zero = float(stable.discrete), np.zeros(stable.system.D.shape)
    fastest = norm_estimate(whole.A.high - origin * np.eye(len(left))) or 1.0
    slowest = min(float(np.abs(stable.poles - origin).min(initial=np.inf)), fastest)
    radius = _INTEGRATOR_RADIUS * slowest
    clusters = list(_clusters(T, left, right, origin, radius))
    left, right = (np.hstack(side) for side in zip(*clusters))
    A, B, C, _ = whole.project(left, right).rounded(zero)
    ports = row_norms(whole.B.high.T), row_norms(whole.C.high)
    kept, start = KeptPart.none(zero.shape, len(left)), 0
    for W, V in clusters:
        own = slice(start, start + V.shape[1])
        block, start = Realization(A[own, own], B[own], C[:, own], zero), own.stop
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
    """The bases of each multiple pole, together with its conjugate if T is real."""
    while len(T):
        poles: Array = triangularize(T)[0].diagonal() - origin
        poles = poles.real + 1j * np.abs(poles.imag) if np.isrealobj(T) else poles
        members = np.abs(poles) <= radius
        if not members.any():
            members = np.abs(poles - poles[0]) <= _MULTIPLE_POLE * abs(poles[0])
        (_, W, V), (rest, rest_left, rest_right) = decouple(T, np.eye(len(T)), members)
        if norm(rest_right) > 1 / _MULTIPLE_POLE:  # too nearly defective to take apart
            yield left, right
            return
        yield left @ W, right @ V
        T, left, right = rest, left @ rest_left, right @ rest_right


def _exact_integrators(N: Array, noise: float) -> tuple[Array, Array | None]:
    """Qᴴ N Q with exact zeros for the poles that are zero, and Q; None if there are none. A staircase of SVDs."""
    N, Q, found = N.copy(), np.eye(len(N), dtype=N.dtype), 0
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
    """W and V of a minimal realization, from the rank of the block's Hankel matrix (Ho and Kalman).

    Each input and output is measured against its size in the whole model, so units decide nothing.
    """
    identity = np.eye(block.order)
    N = block.A - origin * identity
    speeds = np.abs(np.linalg.eigvals(N))
    is_at_origin = speeds.max() <= _INTEGRATOR_RADIUS * slowest
    are_distinct = speeds.max() > _DISTINCT_INTEGRATORS * slowest if is_at_origin else speeds.min() < speeds.max() / 2
    if are_distinct:
        return identity, identity
    N = N / (slowest if is_at_origin else speeds.max())
    reach, observe = [block.B / np.maximum(inputs, 1e-300)], [adjoint(block.C) / np.maximum(outputs, 1e-300)]
    for _ in range(block.order - 1):
        reach.append(N @ reach[-1])
        observe.append(adjoint(N) @ observe[-1])
    root = SquareRoot(compress(np.hstack(reach)), compress(np.hstack(observe)))
    rank = int(np.count_nonzero(root.values > max(_HIDDEN_IN_CLUSTER * root.values[0], HIDDEN_MODE)))
    return (identity, identity) if rank == block.order else root.bases(rank)
