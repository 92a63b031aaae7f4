"""State-space realizations of transfer functions, well scaled and minimal."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, block_diagonal, dense, row_norms
from mor_cli.models.delays import shift_register
from mor_cli.models.polynomial import realize_polynomial
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.models.validation import as_matrix
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.resources import require_memory

# One transfer function of a matrix of them: its proper part, and the coefficients of s, s², … beyond that.
Entry = tuple[Realization, list[complex]]

# Directions weaker than each of these are tried as unreached, until the response stays the same.
_RANK_TOLERANCES = (1e-8, 1e-11, 1e-14)
# It is the same if each entry agrees to this share of its size, plus the second share of the largest entry's size.
_SAME_RESPONSE, _SMALL_ENTRY = 1e-9, 1e-4
# Responses are compared at so many points, from this factor below the slowest pole to as far above the fastest.
_TEST_POINTS, _BEYOND_POLES = 12, 3
# A pole that is slower than this share of the fastest is an integrator, and sets no frequency.
_INTEGRATOR = 1e-7
# The points lie a little outside the boundary of stability, so that none meets an undamped pole: on this ray, or on
# a circle of this radius. There the angles go from that of a slow mode to nearly π.
_TEST_RAY = 0.01 + 1j
_TEST_RADIUS = 1.001
_TEST_ANGLES = (1.1e-3, 3.08)
# The gain of a section is measured at this multiple of the size of its poles, which is off both axes.
_GAIN_POINT = 0.3 + 1j
# Two roots are each other's conjugates if they are to this share.
_CONJUGATE = 1e-12
# The memory that the work takes for each entry of A.
_BYTES_AN_ENTRY = 400


def from_polynomials(numerator: Any, denominator: Any) -> Entry:
    """A realization of numerator(s)/denominator(s), whose coefficients descend.

    Long division takes out the polynomial part, and the rest gets the controller canonical form: the first row of A is
    minus the monic denominator, B = e₁, and C is the remainder. The states are scaled by powers of two, which rounds
    nothing. O(n²).
    """
    numerator, denominator = (
        np.trim_zeros(dense(as_matrix(each, name)).ravel(), "f")
        for each, name in ((numerator, "num"), (denominator, "den"))
    )
    if not denominator.size:
        raise InputError("den is zero; a transfer function needs a denominator")
    order = len(denominator) - 1
    require_memory(_BYTES_AN_ENTRY * order**2, f"a transfer function of order {order}", "check den", InputError)
    numerator = np.append(np.zeros(max(0, order + 1 - len(numerator))), numerator) / denominator[0]
    denominator = denominator / denominator[0]
    quotient = []
    while len(numerator) > order:
        quotient.append(numerator[0])
        numerator = numerator[1:] - numerator[0] * np.pad(denominator[1:], (0, len(numerator) - order - 1))
    A = np.eye(order, k=-1, dtype=denominator.dtype)
    A[:1] = -denominator[1:]
    # Each state gets the size of its coefficient, with gaps filled in geometrically.
    present = np.flatnonzero(denominator)
    scales = np.exp2(-np.round(np.interp(np.arange(order), present, np.log2(np.abs(denominator[present])))))
    system = Realization(
        A / scales[:, None] * scales,
        np.eye(order, 1) / scales[:, None],
        numerator[None] * scales,
        np.array([quotient[-1:]]),
    )
    return system.with_balanced_ports(), quotient[-2::-1]


def from_roots(zeros: Any, poles: Any, gain: complex) -> Entry:
    """A realization of gain·∏(s − zero)/∏(s − pole).

    It is a cascade of sections of order two at most, each with the zeros nearest to its poles and a gain near one. The
    roots are never multiplied out, so the poles of the result are those given. O(n³).
    """
    zeros, poles = (list(dense(as_matrix(each, name)).ravel()) for each, name in ((zeros, "zeros"), (poles, "poles")))
    for zero in [zero for zero in zeros if zero in poles]:
        if zero in poles:
            zeros.remove(zero)
            poles.remove(zero)
    if len(zeros) > len(poles):
        return from_polynomials(gain * np.poly(zeros), np.poly(poles))
    require_memory(
        _BYTES_AN_ENTRY * len(poles) ** 2, f"a transfer function of order {len(poles)}", "check its poles", InputError
    )
    zero_groups, pole_groups = _conjugate_groups(zeros), _conjugate_groups(poles)
    if zero_groups is None or pole_groups is None:
        zero_groups, pole_groups = ([[root] for root in roots] for roots in (zeros, poles))
    paired: list[list[complex]] = [[] for _ in pole_groups]
    for group in sorted(zero_groups, key=len, reverse=True):
        free = [k for k, own in enumerate(pole_groups) if not paired[k] and len(own) >= len(group)]
        paired[min(free, key=lambda k: abs(pole_groups[k][0] - group[0]))] = group
    system = Realization.static(np.ones((1, 1)))
    logarithm = 0
    for own_zeros, own_poles in zip(paired, pole_groups):
        point = _GAIN_POINT * (max(map(abs, own_poles)) or max(map(abs, poles)) or 1.0)
        size = abs(np.prod(point - np.array(own_zeros)) / np.prod(point - np.array(own_poles)))
        exponent = round(math.log2(size or 1.0))
        section, _ = from_polynomials(np.atleast_1d(np.poly(own_zeros)) / 2.0**exponent, np.poly(own_poles))
        system = section.times(system)
        logarithm += exponent
    # In two halves, since the whole power may overflow where the product does not.
    gain = gain * 2.0 ** (logarithm // 2) * 2.0 ** (logarithm - logarithm // 2)
    return system._replace(C=gain * system.C, D=gain * system.D).with_balanced_ports(), []


def transfer_matrix(entries: Sequence[Sequence[Entry]], dt: float) -> StateSpace:
    """The model whose transfer function has these entries, by row.

    The entries' realizations are put side by side and made minimal. Terms that grow with s become a nilpotent block of
    E. O(n³) in the sum n of the entries' orders.
    """
    shape = len(entries), len(entries[0])
    degree = max(len(growing) for row in entries for _, growing in row)
    whole = Realization.static(np.zeros(shape))
    coefficients = np.zeros((degree, *shape), complex)
    for i, j in np.ndindex(shape):
        (A, B, C, D), growing = entries[i][j]
        row = np.eye(shape[0])[:, [i]]
        column = np.eye(shape[1])[[j]]
        whole = whole.plus(Realization(A, B @ column, row @ C, row @ D @ column))
        coefficients[: len(growing), i, j] = growing
    whole = _minimal(whole, bool(dt))
    tail = realize_polynomial(list(coefficients if coefficients.imag.any() else coefficients.real), *shape)
    E = block_diagonal(np.eye(whole.order), tail.N)
    return StateSpace(*whole.plus(Realization(np.eye(tail.order), tail.B, tail.C, tail.D)), E, dt=dt)


def delayed(entry: Entry, samples: float) -> Entry:
    """The entry of a discrete transfer function times z to the power −`samples`."""
    proper, growing = entry
    if samples and growing:
        raise InputError(
            "an improper transfer function has a delay; in MATLAB, run sys = absorbDelay(sys) and save that"
        )
    return proper.times(shift_register(samples)), growing


def _conjugate_groups(roots: list[complex]) -> list[list[complex]] | None:
    """Conjugate pairs, and real roots two by two; None if the roots are not those of a real polynomial."""
    real = sorted((root.real for root in roots if not root.imag), key=abs)
    upper, lower = (np.sort_complex([root for root in side if root.imag > 0]) for side in (roots, np.conj(roots)))
    if len(upper) != len(lower) or not np.allclose(upper, lower, rtol=_CONJUGATE, atol=0):
        return None
    return [[root, root.conjugate()] for root in upper] + [real[k : k + 2] for k in range(0, len(real), 2)]


def _minimal(system: Realization, discrete: bool) -> Realization:
    """The system without the states that no input reaches or no output sees.

    It is restricted to its reachable subspace, and then its dual is. A decision on rank can be wrong, so the smaller
    system is taken only if its response is the same at some test points, and else a finer tolerance is tried. O(n³).
    """
    speeds = np.abs(np.linalg.eigvals(system.A))
    speeds = speeds[speeds > _INTEGRATOR * speeds.max(initial=0.0)]
    points = np.exp(1j * np.geomspace(*_TEST_ANGLES, _TEST_POINTS)) * _TEST_RADIUS
    if speeds.size and not discrete:
        points = _TEST_RAY * np.geomspace(speeds.min() / _BEYOND_POLES, speeds.max() * _BEYOND_POLES, _TEST_POINTS)

    def response(each: Realization) -> Array:
        return np.array([each.C @ np.linalg.solve(point * np.eye(each.order) - each.A, each.B) for point in points])

    for tolerance in _RANK_TOLERANCES:
        smaller = _reachable(_reachable(system, tolerance).dual(), tolerance).dual()
        if smaller.order == system.order:
            break
        wanted = response(system)
        sizes = np.abs(wanted) + _SMALL_ENTRY * np.abs(wanted).max(axis=(1, 2), keepdims=True)
        if np.all(np.abs(response(smaller) - wanted) <= _SAME_RESPONSE * sizes):
            return smaller
    return system


def _reachable(system: Realization, tolerance: float) -> Realization:
    """The restriction to the span of B, AB, A²B, …, as in Van Dooren's staircase.

    Each block is orthogonalized twice against the basis, and its directions weaker than `tolerance` are dropped. O(n³).
    """
    basis = system.B[:, :0]
    block = system.B
    while block.size and basis.shape[1] < system.order:
        block = block / np.maximum(row_norms(block.T), 1e-300)
        for _ in range(2):
            block = block - basis @ (adjoint(basis) @ block)
        directions, sizes, _ = np.linalg.svd(block, full_matrices=False)
        new = directions[:, sizes > tolerance]
        new = np.linalg.qr(new - basis @ (adjoint(basis) @ new))[0]
        basis = np.hstack([basis, new])
        block = system.A @ new
    return system.project(basis, basis) if basis.shape[1] < system.order else system
