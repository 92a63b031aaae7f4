"""Moving delays between the signals of a model and its states."""

import math

import numpy as np
import scipy.linalg as la
from scipy import sparse

from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Delays, Model, labelled_like, with_labels
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed
from mor_cli.runtime.resources import require_memory
from mor_cli.tolerances import SAME_DELAY

# A Padé approximant is this near to its delay. A load that magnifies that a millionfold still leaves it unseen.
_PADE_ERROR = 1e-10
# One sample of delay is in every strictly proper filter. A chain starts at this length.
_SHORTEST_CHAIN = 2
_BYTES_AN_ENTRY = 50


def delays_of(model: Model) -> Delays:
    """The model's delays, which may all be zero."""
    return model.delays or Delays(np.zeros(model.inputs), np.zeros(model.outputs))


def at_the_signals(totals: Array, counts: Array | bool = True) -> tuple[Delays, Array]:
    """As much of the delays of the entries as the inputs, and then the outputs, can take; and what is left of each.

    Only the entries that `counts` marks have a delay that matters.
    """
    totals = np.where(counts, totals, np.inf)
    inputs = np.nan_to_num(totals.min(axis=0), posinf=0)
    outputs = np.nan_to_num((totals - inputs).min(axis=1), posinf=0)
    outputs[outputs <= SAME_DELAY * inputs.max()] = 0
    left = totals - Delays(inputs, outputs).totals
    return Delays(inputs, outputs), np.where(left > SAME_DELAY * totals, left, 0.0)


def pade_order(radians: float) -> int:
    """The even order N at which the Padé approximant of e^(−x) holds for |x| up to `radians`.

    Its error is about |x|^(2N+1)·N!²/((2N)!·(2N+1)!), so N is about 0.7·|x| + 8.
    """

    def log_error(n: int) -> float:
        return (
            (2 * n + 1) * math.log(radians) + 2 * math.lgamma(n + 1) - math.lgamma(2 * n + 1) - math.lgamma(2 * n + 2)
        )

    order = max(2, 2 * int(radians / 4))
    while radians and log_error(order) > math.log(_PADE_ERROR):
        order += 2
    return order


def resonances_of_a_line(order: int) -> tuple[Array, Array]:
    """The a_k and ω_k of tanh(x/2) ≈ Σ a_k·x/(x² + ω_k²), the Padé approximant of an even order. O(order²).

    Lambert's continued fraction 1/(2/x + 1/(6/x + 1/(10/x + …))) belongs to a tridiagonal matrix. Its eigenvalues are
    ±1/ω_k, and the first row of its eigenvectors gives the a_k, as in Gauss's quadrature. They tend to 4 and (2k − 1)π.
    """
    levels = 2.0 + 4 * np.arange(order)
    values, vectors = la.eigh_tridiagonal(np.zeros(order), 1 / np.sqrt(levels[:-1] * levels[1:]))
    is_positive = values > 0
    return (vectors[0, is_positive] / values[is_positive]) ** 2, 1 / values[is_positive]


def pade(delay: float, top: float) -> Realization:
    """The stable all-pass model that matches e^(−s·delay) for |s| up to `top`. It is exact at s = 0.

    With T(x) = bᵀ(x − J)⁻¹b ≈ tanh(x/2) for a skew J, it is (1 − T)/(1 + T) = 1 − 2 bᵀ(x − J + b bᵀ)⁻¹ b.
    """
    if not delay:
        return Realization.static(np.ones((1, 1)))
    _require_room(delay * top)
    weights, speeds = resonances_of_a_line(pade_order(delay * top))
    b = np.kron(np.sqrt(weights), [1, 0])[:, None]
    J = np.kron(np.diag(speeds), [[0, -1], [1, 0]])
    root = np.sqrt(2 / delay)
    return Realization((J - b @ b.T) / delay, root * b, -root * b.T, np.ones((1, 1)))


def shift_register(samples: float) -> Realization:
    """A realization of z^(−samples)."""
    _require_room(n := int(samples))
    return Realization(np.eye(n, k=-1), np.eye(n, 1), np.eye(1, n, n - 1), np.array([[0.0 if n else 1.0]]))


def _require_room(states: float) -> None:
    require_memory(_BYTES_AN_ENTRY * states**2, f"a delay of {states:.0f} states", "check the delays", InputError)


def in_states(model: StateSpace, delays: Delays, top: float = 0.0) -> StateSpace:
    """The model's matrices behind these delays, which become states. The result has no delays at its signals.

    That is exact in discrete time. In continuous time it holds up to the frequency `top`.
    """
    if not delays.unless_zero():
        return with_labels(model, delays=None)
    before, after = (
        Realization(*(la.block_diag(*matrices) for matrices in zip(*lines)))
        for lines in ([shift_register(t) if model.is_discrete else pade(t, top) for t in side] for side in delays)
    )
    stored = sparse.csc_array
    A = sparse.block_array(
        [
            [stored(model.A), stored(model.B) @ stored(before.C), None],
            [None, stored(before.A), None],
            [stored(after.B) @ stored(model.C), stored(after.B @ model.D @ before.C), stored(after.A)],
        ],
        format="csc",
    )
    B = np.vstack([model.B @ before.D, before.B, after.B @ model.D @ before.D])
    C = np.hstack([after.D @ model.C, after.D @ model.D @ before.C, after.C])
    added = before.order + after.order
    E = None if model.E is None else sparse.block_diag([model.E, sparse.eye_array(added)], format="csc")
    if not sparse.issparse(model.A):
        A, E = A.toarray(), None if E is None else E.toarray()
    whole = labelled_like(StateSpace(A, B, C, after.D @ model.D @ before.D, E, dt=model.dt), model)
    return with_labels(whole, delays=None, source=model.source)


def with_chains_as_delays(model: StateSpace) -> StateSpace:
    """The discrete model without the states that only delay one input or one output. Those become its `delays`."""
    if model.E is not None:
        return model
    A, B, C, D, inputs = _without_input_chains(sparse.csr_array(model.A), model.B, model.C, model.D)
    A, C, B, D, outputs = _without_input_chains(sparse.csr_array(A.T), C.T, B.T, D.T)
    if not (inputs.any() or outputs.any()):
        return model
    own = delays_of(model)
    shorter = StateSpace(A.T if sparse.issparse(model.A) else A.T.toarray(), B.T, C.T, D.T, dt=model.dt)
    return with_labels(
        labelled_like(shorter, model), delays=Delays(own.inputs + inputs, own.outputs + outputs), source=model.source
    )


def _without_input_chains(
    A: sparse.csr_array, B: Array, C: Array, D: Array
) -> tuple[sparse.csr_array, Array, Array, Array, Array]:
    """The matrices, and the samples of delay that each input has gained. Each sample costs O(nonzeros).

    If input j has no feedthrough, z·G has the columns A b_j and C b_j in place of b_j and 0. A state that nothing but
    input j drives is then driven by nothing, and goes. The step is repeated while it removes a state.
    """
    samples = np.zeros(B.shape[1])
    for j in range(B.shape[1]):
        is_kept, length = np.ones(len(B), bool), 0
        is_own = ~np.delete(B, j, axis=1).any(axis=1)
        b, d = B[:, j], D[:, j]
        while not d.any():
            is_link = is_kept & is_own & (b != 0) & (abs(A) @ is_kept == 0)
            if not is_link.any():
                break
            b, d, is_kept, length = A @ b, C @ b, is_kept & ~is_link, length + 1
        if length >= _SHORTEST_CHAIN:
            B, D = B.astype(b.dtype), D.astype(d.dtype)
            B[:, j], D[:, j], samples[j] = b, d, length
            A, B, C = A[is_kept][:, is_kept], B[is_kept], C[:, is_kept]
    return A, B, C, D, samples


def delays_text(model: Model) -> str:
    """Such as "2.5 s at input 1 and 0.1 s at flow"."""
    unit = "samples" if model.is_discrete else "s" if model.time_unit in ("", "seconds") else model.time_unit
    own, places = delays_of(model), []
    for side, times, names in zip(("input", "output"), own, (model.input_names, model.output_names)):
        if len(times) > 1 and times[0] and not np.ptp(times):
            places.append(f"{times[0]:.6g} {unit} at each {side}")
        else:
            places += [
                f"{t:.6g} {unit} at {names[k] if names else f'{side} {k + 1}'}" for k, t in enumerate(times) if t
            ]
    return listed(places) or "none"
