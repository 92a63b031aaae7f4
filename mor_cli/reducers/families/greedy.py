"""One basis for all members of a large family, grown where its error in parameter and frequency is largest."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import EPS, Array, dense, largest_singular_values
from mor_cli.linalg.factorization import LU
from mor_cli.linalg.sparse.columns import new_directions
from mor_cli.linalg.sparse.convergence import Convergence
from mor_cli.linalg.sparse.direct import Pattern
from mor_cli.models.family import Family
from mor_cli.reducers.families.growth import GrowthSearch
from mor_cli.reducers.families.kept_modes import modes_at_zero, with_exact_zeros
from mor_cli.reducers.families.members import Axis, MemberResponse, inverse_peaks
from mor_cli.reducers.families.pencils import Pencils, equations, projected
from mor_cli.reducers.families.snapshots import energy_factor, inverse_lengths, middle_pencil, principal_directions
from mor_cli.reducers.families.transfer import Members
from mor_cli.reducers.large.accuracy import Accuracy
from mor_cli.response.transfer import Surrogate
from mor_cli.runtime.errors import ReductionError, SingularMatrix

# Each round looks at so many new members, each at so many frequencies, and tests so many combinations of equations.
_MEMBERS, _FREQUENCIES, _PROBES = 24, 5, 10
# So many solves in a row must find nothing to mend.
_CONFIRMATIONS = 6
# Of the inputs, and of the parameters, so many directions are taken at one point.
_MOST_DIRECTIONS = 3
# The result is tuned, and then has about this share of the error of the principal directions.
_TUNED = 0.03
# No share of the peak below this is aimed at, and the dense algebra of more vectors than these would take minutes.
_FINEST, _MOST_VECTORS, _MOST_SOLVES = 1e-10, 700, 300
# The odds of a frequency are this power of its gain over the peak, plus the second number.
_ODDS_POWER, _LEAST_ODDS = 0.25, 0.2
# A solve adds to the basis if its error is above this share of the tolerance.
_NEEDED = 0.1
# A derivative is taken toward a point this share of a parameter's range, or of the frequency, away.
_STEP = 0.1
# Each output and input needs no more accuracy, on its own scale, than a result that has this share as its error.
_USUAL_SHARE = 0.01


class _Point(NamedTuple):
    coordinates: Array
    frequency: float
    # The forecast, one over the peaks of its member, and the peak of each entry of that member.
    response: Array
    scales: Array
    peaks: Array


class GreedyBasis:
    """The greedy method of reduced bases, for K(s, p) x = B over a range of parameters p and frequencies.

    Each solve adds the states, those of the adjoint, and their derivatives in s and in p. The coarse basis is the one
    without the derivatives. The next solves go where the responses on the two bases differ most, and where the
    residuals are largest, and show the true error there. A solve costs one sparse factorization, and a response on r
    vectors O(r³).

    The basis starts with the modes at zero and the growing modes. The error of each output and input on its own scale
    is always measured, but aimed at only for an accuracy, or once the judge has asked for a finer surrogate.
    """

    def __init__(self, family: Family, axis: Axis, notes: list[str], progress: Callable[[str], None]) -> None:
        self.family, self.axis, self._notes, self._progress = family, axis, notes, progress
        self._random = np.random.default_rng(0)
        self._solves = 0
        # The largest error that the rounding of a solve has explained.
        self._rounding = 0.0
        point = complex(axis.points(np.array([axis.speed]))[0])
        K = abs(equations(family, family.weights(family.middle), point)[0])
        sizes = dense(K.max(axis=0)).reshape(-1, 1)
        if not sizes.all():
            raise ReductionError("a state has no equation in any member; remove its empty row and column")
        self._pattern, self._scales = Pattern(K), 1 / np.sqrt(sizes)
        # Orthonormal, in the scaled states. The coarse basis is held by its coordinates in that one.
        self._vectors, self._coarse = np.zeros((family.size, 0)), np.zeros((0, 0))
        self._channel_errors: list[float] = []
        # The error of a single output or input counts so many times.
        self._channel_weight = 0.0
        ends = family.values_at(family.corners[[0, -1]])
        for values in ends if axis.stillness else ():
            self._span(np.hstack(modes_at_zero(family, values, axis)[::-1]))
        self._modes_at_zero = self._vectors.shape[1]
        self._growth = GrowthSearch(family, axis, progress)
        self._span(self._growth.at_corners())
        nothing = np.zeros((family.outputs, family.inputs))
        for coordinates in family.corners[[0, -1]]:
            self._solve(_Point(coordinates, axis.speed, nothing, np.ones(1), nothing), -1.0)
        self._rounding = 0.0
        if not self._vectors.size:
            raise ReductionError("no input reaches an output, so there is nothing to reduce; check B and C")

    def members(self, accuracy: Accuracy, for_each_channel: bool = False) -> Members:
        """The family on a basis that has grown until its error is a small share of the result's."""
        errors: list[float] = []
        self._channel_errors = []
        while True:
            basis = self._scales * self._vectors
            small = projected(self.family, basis, basis)
            points, tolerance = self._worst_points(small, accuracy)
            if for_each_channel:
                self._channel_weight = tolerance / max(tolerance, accuracy.share * _USUAL_SHARE)
            is_done = len(errors) >= _CONFIRMATIONS and max(errors[-_CONFIRMATIONS:]) <= tolerance
            if is_done or small.size >= min(_MOST_VECTORS, self.family.size) or len(errors) >= _MOST_SOLVES:
                break
            errors += [self._solve(point, tolerance) for point in points]
            self._progress(
                f"{self._vectors.shape[1]} vectors; error {max(errors[-len(points) :]):.1e}, aim {tolerance:.1e}"
            )
        if self.family.is_second_order or self._modes_at_zero:
            small = self._projection()
        if (modes := self._growth.where_suspected(small)).size:
            self._span(modes)
            small = self._projection()
        is_exact = small.size >= self.family.size
        error = 0.0 if is_exact else max(errors[-_CONFIRMATIONS:], default=0.0)
        notice = (
            f"the surrogate stopped at {small.size} vectors with an error of {error:.1e}, so the worst member may have "
            "been missed; narrow the ranges or the band"
        )
        resume = partial(self.members, for_each_channel=True) if is_done else None
        run = Convergence(
            "greedy basis", {"error": error}, self._solves, self._solves, work=self._solves, stability_shown=False
        )
        return Members(
            model=self.family,
            small=small,
            axis=self.axis,
            band=self.axis.band,
            basis=self._scales * self._vectors,
            growth=dict(self._growth.found),
            doubt=error,
            channel_doubt=0.0 if is_exact else max(self._channel_errors[-_CONFIRMATIONS:], default=0.0),
            discrepancy=self._rounding,
            surrogate=Surrogate(run, None, is_focused=True, resume=resume),
            notes=tuple(self._notes),
            warnings=(notice,) if error > tolerance else (),
        )

    def _projection(self) -> Family:
        """The family on the basis, with all the digits that a stiffness and the poles at zero need."""
        family, basis = self.family, self._scales * self._vectors
        small = projected(family, basis, basis, is_wide=family.is_second_order)
        return with_exact_zeros(small, family, basis, basis, self._modes_at_zero, self._scales.ravel())

    def _span(self, modes: Array) -> None:
        if modes.size:
            self._add(modes, modes[:, :0], is_needed=True)

    def _worst_points(self, small: Family, accuracy: Accuracy) -> tuple[list[_Point], float]:
        """The points to solve next, and the error that the surrogate may have."""
        family, axis, random = self.family, self.axis, self._random
        coordinates = np.vstack(
            [family.some_corners(_MEMBERS // 4, random), family.random_coordinates(_MEMBERS, random)]
        )
        coordinates = np.repeat(coordinates[:_MEMBERS], _FREQUENCIES, axis=0)
        frequencies = self._frequencies(small, coordinates[random.integers(len(coordinates))])
        pencils = Pencils.of(small, family.values_at(coordinates), axis.points(frequencies))
        responses = pencils.response(states := pencils.states())
        peaks = np.abs(responses).reshape(_MEMBERS, _FREQUENCIES, *responses.shape[1:]).max(axis=1)
        moves = np.repeat(axis.moves(peaks), _FREQUENCIES, axis=0)
        scales = inverse_peaks(axis.sizes(responses * moves).reshape(_MEMBERS, _FREQUENCIES, -1).max(axis=1))

        def errors_of(V: Array) -> Array:
            gaps = axis.sizes(responses - pencils.project(V, V).response())
            return (gaps.reshape(_MEMBERS, _FREQUENCIES, -1) * scales[:, None]).max(axis=2)

        if (expected := accuracy.error or accuracy.relative_error) is None:
            energy = energy_factor(middle_pencil(small, axis))
            directions = principal_directions(energy @ states, inverse_lengths(energy @ states))[0]
            count = max(1, (accuracy.order or 0) // (2 if family.is_second_order else 1))
            expected = _TUNED * min(1.0, errors_of(la.solve_triangular(energy, directions[:, :count])).max())
        residuals = self._residuals(pencils, states, family.values_at(coordinates), axis.points(frequencies), scales)
        doubts = [errors_of(self._coarse), residuals]
        if self._channel_weight:
            rows, columns = _equalizing(np.repeat(peaks, _FREQUENCIES, axis=0), axis)
            gaps = responses - pencils.project(self._coarse, self._coarse).response()
            in_channels = largest_singular_values(rows[:, :, None] * gaps * columns[:, None])
            doubts.append(np.column_stack([in_channels, axis.loaded_errors(responses, gaps)]).max(axis=1))
        points = [
            _Point(coordinates[k], frequencies[k], responses[k], scales[k // _FREQUENCIES], peaks[k // _FREQUENCIES])
            for k in dict.fromkeys(int(each.argmax()) for each in doubts)
        ]
        return points, max(accuracy.share * expected, _FINEST)

    def _residuals(self, pencils: Pencils, states: Array, values: Array, points: Array, scales: Array) -> Array:
        """At each point, the product of the relative residuals of the states and of an adjoint, times their size.

        The error is of that order. A few random combinations of the equations stand for all.
        """
        family, basis = self.family, self._scales * self._vectors
        probes = self._scales * self._random.standard_normal((family.size, _PROBES))
        left, right = (
            Pencils.of(projected(family, *bases), values, points) for bases in ((probes, basis), (basis, probes))
        )
        mixture = (self._random.standard_normal(family.outputs) * np.repeat(scales, _FREQUENCIES, axis=0))[:, :, None]
        loads, own = (each.C.transpose(0, 2, 1) @ mixture for each in (right, pencils))
        adjoints = pencils.states(own, transposed=True)
        forces = np.tensordot(pencils.weights, left.terms, 1) @ states
        reactions = np.tensordot(pencils.weights, right.terms, 1).transpose(0, 2, 1) @ adjoints
        primal, adjoint, size = (
            np.linalg.norm(each, axis=(1, 2)) for each in (left.B - forces, loads - reactions, states)
        )
        return np.asarray(primal * inverse_lengths(left.B) * adjoint * size)

    def _frequencies(self, small: Family, coordinates: Array) -> Array:
        """Frequencies for each member of a round: the peak of this one, and random ones that favour its high gains."""
        member = MemberResponse(small, small.values_at(coordinates), self.axis)
        gains = member.relative_sizes(member.sampled)
        odds = gains**_ODDS_POWER + _LEAST_ODDS
        frequencies = self._random.choice(member.grid, (_MEMBERS, _FREQUENCIES), p=odds / odds.sum())
        frequencies[:, 0] = member.grid[gains.argmax()]
        return frequencies.ravel()

    def _solve(self, point: _Point, tolerance: float) -> float:
        """Solve at the point, and extend the basis. Returns its error there, or 0 if rounding explains that."""
        family, values = self.family, self.family.values_at(point.coordinates)
        weights, s = family.weights(values), complex(self.axis.points(np.array([point.frequency]))[0])
        K, B, C = equations(family, weights, s if s.imag else s.real)
        try:
            factors = LU(K, pattern=self._pattern)
        except SingularMatrix:
            raise ReductionError(
                f"at {family.text(values)} the equations are singular at {point.frequency:.3g} rad/s; narrow the "
                "range or the band"
            ) from None
        self._solves += 1
        states = factors.solve(B)
        response = C @ states + family.sum("D", values)
        rows, columns = point.scales, np.ones(family.inputs)
        gap = (response - point.response) * rows[:, None]
        error = float(self.axis.sizes(gap[None]).max())
        own_rows, own_columns = _equalizing(np.maximum(point.peaks, np.abs(response)), self.axis)
        equalized = own_rows[:, None] * (response - point.response) * own_columns
        under_loads = self.axis.loaded_errors(response[None], (response - point.response)[None])
        channel_error = float(under_loads.max(initial=largest_singular_values(equalized[None])[0]))
        self._channel_errors.append(channel_error)
        if self._channel_weight * channel_error > error:
            rows, columns = self._channel_weight * own_rows, own_columns
            gap, error = equalized, self._channel_weight * channel_error
        outputs, _, inputs = (each.conj().T for each in np.linalg.svd(gap, full_matrices=False))
        inputs, outputs = columns[:, None] * inputs[:, :_MOST_DIRECTIONS], outputs[:_MOST_DIRECTIONS] * rows
        states = states @ inputs
        loads = []
        for other_weights, other_point in self._neighbours(point.coordinates, weights, s):
            near_K, near_B, _ = equations(family, other_weights, other_point)
            loads.append((near_B - B) @ inputs[:, :1] - (near_K - K) @ states[:, :1])
        adjoints = factors.solve((outputs @ C).conj().T, True)
        rounding = EPS * float((np.abs(adjoints).T @ (abs(K) @ np.abs(states))).max())
        self._add(np.hstack([states, adjoints]), factors.solve(np.hstack(loads)), bool(error > _NEEDED * tolerance))
        self._rounding = max(self._rounding, min(rounding, error))
        return error if error > rounding else 0.0

    def _neighbours(self, coordinates: Array, weights: Array, s: complex) -> list[tuple[Array, complex]]:
        """The weights and s of some nearby points. The change of the equations toward each gives a derivative."""
        moves = self._random.permutation(np.eye(len(coordinates)))[:_MOST_DIRECTIONS] * np.where(
            coordinates > 0.5, -_STEP, _STEP
        )
        step = _STEP * (self.axis.speed if self.axis.is_discrete else max(abs(s), self.axis.speed))
        return [
            (weights, s + step),
            *((each, s) for each in self.family.weights(self.family.values_at(coordinates + moves))),
        ]

    def _add(self, solutions: Array, derivatives: Array, is_needed: bool) -> None:
        """Extend both bases. If the fine one serves already, only the coarse one grows, so that the search moves on."""
        solutions, derivatives = (np.hstack([each.real, each.imag]) / self._scales for each in (solutions, derivatives))
        if is_needed:
            for block in (solutions, derivatives):
                self._vectors = np.hstack([self._vectors, new_directions(self._vectors, block)])
        coarse = np.pad(self._coarse, ((0, self._vectors.shape[1] - len(self._coarse)), (0, 0)))
        self._coarse = np.hstack([coarse, new_directions(coarse, self._vectors.T @ solutions)])


def _equalizing(peaks: Array, axis: Axis) -> tuple[Array, Array]:
    """Factors for the outputs and then for the inputs that give each a peak of 1, from the peaks of the entries."""
    peaks = peaks * axis.moves(peaks)
    rows = inverse_peaks(peaks.max(axis=-1))
    return rows, inverse_peaks((rows[..., None] * peaks).max(axis=-2))
