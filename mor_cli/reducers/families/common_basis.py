"""The few directions that serve all members of a small family: principal ones first, then tuned to the worst error."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from mor_cli.linalg.arrays import EPS, Array, largest_singular_values
from mor_cli.models.family import Coordinates, Family
from mor_cli.reducers.families.kept_modes import KeptModes
from mor_cli.reducers.families.lasting import why_poles_differ
from mor_cli.reducers.families.members import MemberResponse, inverse_peaks
from mor_cli.reducers.families.pencils import Pencils, projected
from mor_cli.reducers.families.shares import MemberChannels
from mor_cli.reducers.families.snapshots import energy_factor, inverse_lengths, middle_pencil, principal_directions
from mor_cli.reducers.families.transfer import Members

# The training takes so many corners, so many other members for each parameter up to a limit, and so many states.
_CORNERS, _MEMBERS_A_PARAMETER, _MOST_MEMBERS, _SNAPSHOTS = 32, 30, 150, 360
# The snapshots are weighted by their errors so often.
_REWEIGHTINGS = 8
# The tuning has up to so many stages of so many steps. It starts at the snapshots. Each stage finds so many peaks of
# every member's error, and puts so many of the highest in the place of older points.
_STAGES, _STEPS, _PEAKS, _NEW_POINTS, _MOST_POINTS = 6, 40, 3, 100, 600
# It ends when two stages together leave more than this share of the error.
_STALLED = 0.7
# A step's cost is cubic in the order. Beyond this one a stage has fewer, and too few would gain nothing.
_LARGEST_FULLY_TUNED, _FEWEST_STEPS = 42, 5
# It minimizes this norm of the errors, which is near their largest and yet smooth.
_NORM = 3
# It may turn the basis toward so many further principal directions.
_SPARE = 30
# The odds of a snapshot's frequency are this power of its gain over the peak, plus the second number.
_ODDS_POWER, _LEAST_ODDS = 0.25, 0.02
# A snapshot's weight is multiplied by the root of its share of the worst error, plus this.
_LEAST_EMPHASIS = 0.1


class TrainedFamily(NamedTuple):
    """A reduced family, with the number of training members whose lasting poles differ, and their worst error."""

    mismatched: int
    error: float
    family: Family
    # The highest peaks of the errors, as rows: the number of the member, the frequency, and the error.
    peaks: Array


class Directions(NamedTuple):
    """Bases in order of falling `sizes`. They are one object for a Galerkin projection."""

    W: Array
    V: Array
    sizes: Array
    # So many leading directions span modes that are kept, and must not turn.
    fixed: int = 0

    def leading(self, count: int) -> "Directions":
        V = self.V[:, :count]
        return Directions(V if self.W is self.V else self.W[:, :count], V, self.sizes[:count], self.fixed)


class Training:
    """The members on which a basis is chosen. The judge will not test them, apart from the corners.

    With `for_accuracy`, the error is the share of --accuracy: each output and input and the steady state count alone.
    """

    def __init__(self, full: Members, least_stable: Callable[[], list[Coordinates]], for_accuracy: bool) -> None:
        self._full, self._least_stable = full, least_stable
        self.family, self.axis = full.small, full.axis
        self._random = np.random.default_rng(1)
        count = min(_MEMBERS_A_PARAMETER * len(self.family.parameters), _MOST_MEMBERS)
        coordinates = [
            self.family.some_corners(_CORNERS, self._random),
            self.family.random_coordinates(count, self._random),
        ]
        self.members = list(map(full.member, np.vstack(coordinates)))
        self._pencil = middle_pencil(self.family, self.axis)
        self._energy = energy_factor(self._pencil)
        self._channels = [MemberChannels(each, full.channel_doubt) for each in self.members] if for_accuracy else []
        # Whether the error is that of the worst row of the weighted response, and not that of all rows together.
        self._is_by_row = for_accuracy or self.axis.per_output

    @cached_property
    def kept(self) -> KeptModes:
        """A narrow region of instability needs its modes as much as a wide one, so the least stable members count."""
        least_stable = map(self._full.member, np.array(self._least_stable()))
        return KeptModes.of(self.family, [*self.members, *least_stable], self._energy)

    def trial(self, small: Family, limit: float = math.inf) -> TrainedFamily:
        """Measure a reduced family on each training member, in O(r³) and a sweep, until an error passes the limit."""
        mismatched, peaks = 0, []
        for number, member in enumerate(self.members):
            other = MemberResponse(small, member.values, self.axis)
            if why_poles_differ((member, other), list, small):
                mismatched += 1
            grid, gaps = member.gaps_to(other, is_thorough=False)
            errors = self._channels[number].along(other, grid, gaps) if self._channels else member.relative_sizes(gaps)
            errors = np.pad(np.nan_to_num(errors, nan=1e300), 1)
            tops = np.flatnonzero((errors[1:-1] >= errors[:-2]) & (errors[1:-1] > errors[2:]))
            peaks += [(number, grid[k], errors[k + 1]) for k in tops[np.argsort(-errors[tops + 1])[:_PEAKS]]]
            if errors.max() > limit:
                break
        rows = np.array(peaks).reshape(-1, 3)
        return TrainedFamily(mismatched, float(rows[:, 2].max(initial=0.0)), small, rows)

    def principal(self, count: int, is_two_sided: bool) -> tuple[float, Directions]:
        """The least error on the snapshots that `count` principal directions reach, and those directions.

        A snapshot is the state K⁻¹ B of one member at one frequency. The directions come from an SVD of all snapshots,
        in the norm of the energy (proper orthogonal decomposition). Two sides are balanced against each other. Each
        round gives more weight to the snapshots with large errors. The kept modes come first, and the directions are
        those of what they leave of the snapshots.
        """
        (pencils, responses, scales), states = self._snapshots
        kept_left, kept_right = (self.kept.left, self.kept.right) if is_two_sided else (self.kept.both, self.kept.both)
        lengths = inverse_lengths(states)
        states = self._without(kept_right, states)
        adjoints = self._without(kept_left, self._adjoints) if is_two_sided else states
        weights, best = np.ones(len(states)), None
        for _ in range(_REWEIGHTINGS):
            V, sizes = principal_directions(states, weights * lengths)
            W = V = la.solve_triangular(self._energy, V)
            if is_two_sided:
                W, others = principal_directions(adjoints, weights * inverse_lengths(self._adjoints))
                W, V = la.solve_triangular(self._energy, W * others), V * sizes
                left, sizes, right = np.linalg.svd(W.T @ self._pencil @ V, full_matrices=False)
                sizes = np.sqrt(np.maximum(sizes, EPS * sizes[0]))
                W, V = W @ left / sizes, V @ right.T / sizes
            found = _behind(kept_left, kept_right, Directions(W, V, np.maximum(sizes, EPS * sizes[0])))
            gaps = responses - pencils.project(*found.leading(count)[:2]).response()
            gaps = gaps * scales
            errors = np.linalg.norm(gaps, axis=2).max(axis=1) if self._is_by_row else largest_singular_values(gaps)
            if best is None or errors.max() < best[0]:
                best = errors.max(), found
            weights = weights * np.sqrt(errors / (errors.max() or 1.0) + _LEAST_EMPHASIS)
        assert best is not None
        return best

    def tuned(self, directions: Directions, count: int) -> Iterator[tuple[TrainedFamily, Array, Array]]:
        """Yield the trial of the leading directions with W and V, and then those of ever better bases.

        A basis is V·[I; T], where the turn T mixes a few more directions into the leading ones. L-BFGS chooses T to
        lower the errors at their peaks so far.
        """
        directions = directions.leading(count + _SPARE)
        spare = len(directions.sizes) - count
        is_one_sided = directions.W is directions.V
        turn = np.zeros((1 if is_one_sided else 2, spare, count))
        peaks = self._places
        # A direction can turn toward a later one by about the ratio of their sizes.
        reach = directions.sizes[min(count, len(directions.sizes) - 1)] / directions.sizes[:count]
        reach = reach * np.sqrt(directions.sizes[count:, None] / directions.sizes[count:].max(initial=0.0))
        reach[:, : directions.fixed] = 0
        steps = round(_STEPS * min(1.0, _LARGEST_FULLY_TUNED / count) ** 3)
        errors: list[float] = []
        for stage in range(_STAGES + 1):
            left, right = _turned(turn * reach)
            V = directions.V @ right
            W = V if is_one_sided else directions.W @ left
            yield (trial := self.trial(projected(self.family, W, V))), W, V
            errors.append(trial.error)
            has_stalled = min(errors[-2:]) > _STALLED * min(errors[:-2], default=np.inf)
            can_improve = spare > 0 and steps >= _FEWEST_STEPS and trial.error != 0
            if stage == _STAGES or has_stalled or not can_improve:
                return
            peaks = np.vstack([trial.peaks[np.argsort(-trial.peaks[:, 2])[:_NEW_POINTS], :2], peaks])[:_MOST_POINTS]
            pencils, responses, scales = self._at(peaks)
            pencils = pencils.project(directions.W, directions.V)
            turn = _minimized(_WorstError(pencils, responses, scales, reach, self._is_by_row), turn, steps)

    def _without(self, modes: Array, states: Array) -> Array:
        """States in the coordinates of the energy, without their parts along these modes."""
        modes = self._energy @ modes
        return states - modes @ (modes.T @ states) if modes.size else states

    def _at(self, places: Array) -> tuple[Pencils, Array, Array]:
        """The equations, the responses and their entries' weights. Each row has a member's number and a frequency."""
        numbers, frequencies = places[:, 0].astype(int), places[:, 1]
        values = np.array([self.members[number].values for number in numbers])
        pencils = Pencils.of(self.family, values, self.axis.points(frequencies))
        responses = np.empty((len(numbers), self.family.outputs, self.family.inputs), complex)
        scales = np.empty(responses.shape)
        for number in np.unique(numbers):
            member, is_own = self.members[number], numbers == number
            responses[is_own] = member.at(frequencies[is_own])
            if self._channels:
                scales[is_own] = self._channels[number].weights(frequencies[is_own], responses[is_own])
            else:
                scales[is_own] = member.scales[:, None]
        return pencils, responses, scales

    @cached_property
    def _places(self) -> Array:
        """The member and the frequency of each snapshot, in random order. More lie where a member's gain is high."""
        count = math.ceil(_SNAPSHOTS / len(self.members))
        frequencies = []
        for number, member in enumerate(self.members):
            gains = self._channels[number].gains if self._channels else member.relative_sizes(member.sampled)
            odds = np.cumsum(gains**_ODDS_POWER + _LEAST_ODDS)
            strata = (np.arange(count) + self._random.random(count)) / count
            frequencies.append(member.grid[np.searchsorted(odds, strata * odds[-1])])
        numbers = np.repeat(np.arange(len(self.members)), count)
        return self._random.permutation(np.column_stack([numbers, np.concatenate(frequencies)]))

    @cached_property
    def _snapshots(self) -> tuple[tuple[Pencils, Array, Array], Array]:
        """The samples, and their states in the coordinates of the energy."""
        samples = self._at(self._places)
        states = self._energy @ samples[0].states()
        if self._channels:
            states = states * samples[2].max(axis=1)[:, None]
        return samples, states

    @cached_property
    def _adjoints(self) -> Array:
        """The states of the adjoint at the snapshots, for two random mixtures of the outputs."""
        pencils, _, scales = self._snapshots[0]
        scales = (scales * inverse_peaks(scales.max(axis=1, keepdims=True))).max(axis=2, keepdims=True)
        mixtures = self._random.standard_normal((len(scales), self.family.outputs, 2)) * scales
        return self._energy @ pencils.states(pencils.C.transpose(0, 2, 1) @ mixtures, transposed=True)


class _WorstError(NamedTuple):
    """The logarithm of a high norm of the errors, and its gradient by the turn of the bases.

    With x and y the states of the reduced model and of its adjoint for the error, the response changes by
    (Cᵀ − Kᵀ W y)ᵀ δV x + yᵀ δWᵀ (B − K V x). That takes one factorization of the reduced order at each point.
    """

    pencils: Pencils
    responses: Array
    scales: Array
    reach: Array
    is_by_row: bool

    def __call__(self, turn: Array) -> tuple[float, Array]:
        """The value log(Σ ‖error‖ᵖ)/p for p = `_NORM`, and its gradient, at this turn of the bases."""
        terms, weights, B, C, _ = self.pencils
        W, V = _turned(turn * self.reach)
        small = self.pencils.project(W, V)
        solve = small.solver()
        states = solve(small.B, False)
        gaps = (small.response(states) - self.responses) * self.scales
        squares = np.sum(np.abs(gaps) ** 2, axis=2)
        squares = squares if self.is_by_row else squares.sum(axis=1, keepdims=True)
        powers = (squares / squares.max()) ** (_NORM / 2 - 1)
        total = float(np.sum(powers * squares))
        pulls = gaps.conj() * self.scales * (powers / total)[:, :, None]
        adjoints = solve(small.C.transpose(0, 2, 1) @ pulls, True)
        moments = np.tensordot(weights, adjoints @ states.transpose(0, 2, 1), (0, 0))
        by_right = _summed(C.transpose(0, 2, 1) @ pulls, states) - (terms.transpose(0, 2, 1) @ W @ moments).sum(axis=0)
        by_left = _summed(B, adjoints) - (terms @ V @ moments.transpose(0, 2, 1)).sum(axis=0)
        gradient = np.array([by_left + by_right] if len(turn) == 1 else [by_left, by_right])[:, V.shape[1] :].real
        return (np.log(total) + (_NORM / 2 - 1) * np.log(squares.max())) / _NORM, gradient * self.reach


def _behind(left: Array, right: Array, directions: Directions) -> Directions:
    """The kept modes of each side, followed by as many of the directions as there is room for."""
    size, fixed = right.shape
    if not fixed:
        return directions
    V = np.hstack([right, directions.V])[:, :size]
    W = V if directions.W is directions.V else np.hstack([left, directions.W])[:, :size]
    return Directions(W, V, np.append(np.full(fixed, directions.sizes[0]), directions.sizes)[:size], fixed)


def _summed(left: Array, right: Array) -> Array:
    """Σ left[k] right[k]ᵀ."""
    return np.tensordot(np.broadcast_to(left, (len(right), *left.shape[1:])), right, ((0, 2), (0, 2)))


def _turned(turn: Array) -> tuple[Array, Array]:
    """The left and the right basis [I; T]. With one turn T, they are the same."""
    bases = [np.vstack([np.eye(each.shape[1]), each]) for each in turn]
    return bases[0], bases[-1]


def _minimized(error: _WorstError, start: Array, steps: int) -> Array:
    from scipy.optimize import minimize

    def flat(turn: Array) -> tuple[float, Array]:
        value, gradient = error(turn.reshape(start.shape))
        return value, gradient.ravel()

    options = {"maxiter": steps, "maxfun": 2 * steps, "maxcor": steps}
    return np.asarray(minimize(flat, start.ravel(), jac=True, method="L-BFGS-B", options=options).x).reshape(
        start.shape
    )
