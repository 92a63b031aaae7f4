"""Separating the finite and the infinite poles of a small model with an E."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import EPS, Array, adjoint, block_diagonal, dense, is_hermitian, norm, norm_estimate
from mor_cli.linalg.extended import DoubleDouble, wide_product
from mor_cli.linalg.factorization import LU, well_conditioned_lu
from mor_cli.linalg.scaling import candidate_rates, equilibrate_pencil, scaled
from mor_cli.linalg.staircase import DeflatingPart, separate_infinite
from mor_cli.models.ports import is_scattering
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.response.parts import Boundary, Parts, with_polynomial
from mor_cli.response.splitting.probing import Mismatch, mismatch
from mor_cli.response.splitting.proper import split_proper
from mor_cli.runtime.errors import ReductionError, SingularPencil
from mor_cli.tolerances import NORM_ROUNDING, WORST_SPLIT

# Gaps from direct solves, relative to the gain, at which no further scaling is tried. A sharp resonance is
# so sensitive that a second attempt, or a large model, is held to less there.
_ACCEPTED_MISMATCH = 1e-8
_ACCEPTED_AT_RESONANCES = 1e-5
# A rank decision is clear if the smallest singular value kept is this many times the tolerance.
_CLEAR_RANK_GAP = 4
# An E of this condition is inverted with a loss of at most four digits.
_WELL_CONDITIONED = 1e4
# An E up to the first condition is invertible beyond doubt, and above the second its inverse has no digits.
_CLEARLY_INVERTIBLE = 1e10
_SINGULAR = 1e14
# QZ is used above this condition of E. It is so slow that large models wait for a worse one.
_QZ_CONDITION = 1e2
_QZ_CONDITION_IF_LARGE = 1e5
_LARGE_ORDER = 600
# A split is compared with direct solves at so many frequencies, without and with rank decisions.
_FEW_PROBES = 4
_MANY_PROBES = 24
# The rounding in a coefficient of the polynomial part, as a fraction of the norms of its factors.
_MARKOV_ROUNDING = 1e3 * EPS


def split_descriptor(model: StateSpace, boundary: Boundary) -> Parts:
    """The parts of a model with an E, by orthogonal decompositions. O(n³).

    With singular or ill-conditioned E the answer rests on rank decisions, and those on a scaling. So the parts
    are compared with direct solves, and other scalings are tried until they agree.
    """
    A = dense(model.A)
    attempts: list[_Attempt] = []
    for parts, clearance in _descriptor_attempts(model, dense(model.E), A, boundary):
        gap = mismatch(parts, _FEW_PROBES if clearance == np.inf else _MANY_PROBES)
        attempts.append(_Attempt(parts, gap, clearance))
        is_strict = len(attempts) == 1 and model.order <= _LARGE_ORDER
        allowed = _ACCEPTED_MISMATCH if is_strict else _ACCEPTED_AT_RESONANCES
        agrees = gap.unexplained <= _ACCEPTED_MISMATCH and gap.relative <= allowed
        if agrees and clearance > _CLEAR_RANK_GAP:
            break
    if not attempts:
        raise SingularPencil
    parts, gap, _ = min(attempts, key=_Attempt.rank)
    if not gap.unexplained <= WORST_SPLIT:
        # Between loads, a leak no longer makes a circuit's poles span so many decades.
        way_out = "Remove parasitic elements, or set the entries of E that stand for zero to zero"
        if model.ports and not is_scattering(model.ports):
            way_out = "Say --port-kind scattering, or remove the fastest parasitic elements"
        raise ReductionError(
            "the finite and infinite poles cannot be separated reliably: at every scaling tried, the parts differ "
            f"from direct solves by at least {gap.unexplained:.0e} of the gain. {way_out}"
        )
    warnings: tuple[str, ...] = ()
    if parts.infinite.index and well_conditioned_lu(dense(model.E), _CLEARLY_INVERTIBLE):
        warnings = (
            "E is invertible, but parts of it are too small beside A to tell from zero; they were taken as zero",
        )
    return replace(parts, discrepancy=parts.discrepancy + 2 * gap.absolute, warnings=warnings)


class _Attempt(NamedTuple):
    """A split, its gap from direct solves, and the `clearance` of its rank decisions: infinite if it had none."""

    parts: Parts
    gap: Mismatch
    clearance: float

    def rank(self) -> tuple[bool, int, float, float]:
        """Lower is better. A spurious fast pole makes slow ones look marginal, so fewer kept poles win."""
        is_refused = not self.gap.unexplained <= WORST_SPLIT
        return is_refused, self.parts.kept_order, max(self.gap.relative, _ACCEPTED_MISMATCH), -self.clearance


def _descriptor_attempts(model: StateSpace, E: Array, A: Array, boundary: Boundary) -> Iterator[tuple[Parts, float]]:
    """Candidate splits of a model with an E, cheapest first, each with the clearance of its rank decisions.

    A model in Weierstrass form, or with a well-conditioned E, needs no rank decision. After those, the staircase
    separates the infinite poles, once for each scaling of the pencil.
    """
    if parts := _split_weierstrass(model, E, A, boundary):
        yield parts, np.inf
    for attempt, rate in enumerate(candidate_rates([E], [A])):
        (rows,), (columns,) = equilibrate_pencil([E], [A], rate)
        mass, stiffness = scaled(E, rows, columns), scaled(A, rows, columns)
        if attempt == 0 and _condition(mass) < _WELL_CONDITIONED:
            yield _split_invertible(model, E, A, boundary), np.inf
        try:
            separation = separate_infinite([mass], [stiffness])
        except SingularPencil:  # a circuit with very unlike elements can look singular at one scaling only
            continue
        B, C = rows[:, None] * model.B, model.C * columns
        markov, noise = _markov_parameters(separation.infinite, B, C, separation.index, rate)
        finite = separation.finite
        if separation.index and norm(finite.A[0]) <= NORM_ROUNDING * norm_estimate(stiffness):
            # Only rounding is left of A, as when a capacitor has no path to ground. No other pole would show that.
            finite = replace(finite, A=[0 * finite.A[0]])
        for parts in _split_finite(model, finite, rows, columns, model.D + sum(markov[:1]), boundary):
            if separation.index:
                parts = with_polynomial(parts, markov, noise, rate, len(separation.infinite.E[0]))
            yield parts, separation.clearance


def _split_weierstrass(model: StateSpace, E: Array, A: Array, boundary: Boundary) -> Parts | None:
    """For E = diag(I, N) and A = diag(A₁, I) with N strictly triangular, as in every result of mor; else None."""
    size = int(np.count_nonzero(E.diagonal()))
    head, tail = slice(size), slice(size, None)
    identity = np.eye(len(E))
    N, proper = np.triu(E[tail, tail], 1), A[head, head]
    is_separate = np.array_equal(E, block_diagonal(identity[head, head], N))
    if not (is_separate and np.array_equal(A, block_diagonal(proper, identity[tail, tail]))):
        return None
    infinite = DeflatingPart([N], [identity[tail, tail]], [identity[:, tail]], [identity[:, tail]])
    index = next(power for power in range(len(N) + 1) if not np.linalg.matrix_power(N != 0, power).any())
    markov, noise = _markov_parameters(infinite, model.B, model.C, index, np.inf)
    system = Realization(proper, model.B[head], model.C[:, head], model.D + markov[0])
    parts = split_proper(model, system, boundary, partial(_through, identity[:, head], identity[:, head]))
    return with_polynomial(parts, markov, [0.0] * len(noise), 0.0 if size else 1.0, len(N))


def _condition(matrix: Array) -> float:
    """A rough condition number of the matrix as it is scaled, whereas LU.condition would first equilibrate it.

    It is ‖M‖·‖M⁻¹ v‖ for one random v, divided by a quarter of the length √n that v is expected to have. O(n³).
    """
    factors = well_conditioned_lu(matrix, _SINGULAR)
    if factors is None:
        return np.inf
    probe = np.random.default_rng(0).standard_normal((len(matrix), 1))
    return norm_estimate(matrix) * norm(factors.solve(probe)) / max(1, np.sqrt(len(matrix)) / 4)


def _split_invertible(model: StateSpace, E: Array, A: Array, boundary: Boundary) -> Parts:
    """The parts of a model with a well-conditioned E, which is divided out first. O(n³).

    If E = Uᴴ U and A is Hermitian, the state matrix becomes U⁻ᴴ A U⁻¹, which is Hermitian too. Otherwise it is E⁻¹ A.
    """
    if is_hermitian(E) and is_hermitian(A):
        try:
            upper = la.cholesky(E)
        except la.LinAlgError:  # E is indefinite, as in the symmetric first-order form of a structure
            pass
        else:
            inverse = la.solve_triangular(upper, np.eye(len(E)))
            system = Realization(A, model.B, model.C, model.D).project(inverse, inverse)
            system = system._replace(A=(system.A + adjoint(system.A)) / 2)
            return split_proper(model, system, boundary, partial(_through, inverse, inverse))
    factors = LU(E)
    system = Realization(factors.solve(A), factors.solve(model.B), model.C, model.D)
    return split_proper(model, system, boundary, lambda left, right: (factors.solve(left, adjoint=True), right))


def _split_finite(
    model: StateSpace, finite: DeflatingPart, rows: Array, columns: Array, D: Array, boundary: Boundary
) -> Iterator[Parts]:
    """Two candidate splits of the finite part, whose pencil was scaled by `rows` and `columns`. O(n³) each.

    Its E is divided out, after a QZ decomposition if E⁻¹ A would otherwise swamp the slow poles. The first candidate
    has the pencil as the staircase left it. The second projects the stored matrices onto the same bases in extended
    precision. The errors of the bases then enter only to second order, which can decide the damping of a sharp
    resonance.
    """
    E, A = finite.E[0], finite.A[0]
    left, right = rows[:, None] * finite.left[0], columns[:, None] * finite.right[0]
    worst_without_qz = _QZ_CONDITION if len(E) <= _LARGE_ORDER else _QZ_CONDITION_IF_LARGE
    if len(E) and _condition(E) > worst_without_qz:
        A, E, Q, Z = la.qz(A, E)
        left, right = left @ Q, right @ Z
    # An A that has been found to be zero would only get its rounding back.
    for reprojected in (False, True) if A.any() or not len(A) else (False,):
        if reprojected:
            E, A = (
                adjoint(left) @ wide_product(matrix, DoubleDouble.of(right), 1).high for matrix in (model.E, model.A)
            )
        left = adjoint(np.linalg.solve(E, adjoint(left)))
        system = Realization(np.linalg.solve(E, A), adjoint(left) @ model.B, model.C @ right, D)
        yield split_proper(model, system, boundary, partial(_through, left, right))


def _through(left: Array, right: Array, W: Array, V: Array) -> tuple[Array, Array]:
    """The bases W and V of a part, in the coordinates that its own bases `left` and `right` lead to."""
    return left @ W, right @ V


def _markov_parameters(
    infinite: DeflatingPart, B: Array, C: Array, index: int, rate: float
) -> tuple[list[Array], list[float]]:
    """The coefficients M_j = −C Nʲ B of the part at infinity, Σ M_j sʲ, and the most that rounding adds to each.

    N is known only to the rounding of the scaled pencil, in which E has the size 1/`rate`. O(n²·m) a coefficient.
    """
    N, left, right = infinite.E[0], infinite.left[0], infinite.right[0]
    state, output = adjoint(left) @ B, C @ right
    rounding = _MARKOV_ROUNDING * norm(B) * norm_estimate(left) * norm(C) * norm_estimate(right)
    markov = []
    for _ in range(index):
        markov.append(-output @ state)
        state = N @ state
    return markov, [rounding * max(norm_estimate(N), 1 / rate) ** degree for degree in range(index)]
