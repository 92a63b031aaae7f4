"""A surrogate by rational interpolation, for large models whose Gramians are not of low rank.

Transmission lines and lightly damped structures store energy in thousands of states, most of which the
outputs hardly see. ADI must resolve them all; a model that matches the frequency response need not.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from mor_cli.linalg.arrays import Array, norm, spectral_norm
from mor_cli.linalg.loewner import loewner_model
from mor_cli.linalg.sparse.convergence import Convergence
from mor_cli.linalg.sparse.eigen import largest_eigenpairs
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.reducers.large.stabilization import no_bases
from mor_cli.response.direct import RationedResponse
from mor_cli.response.parts import Boundary, KeptPart, Parts
from mor_cli.response.peaks import Interval
from mor_cli.response.poles import margins, warped
from mor_cli.response.rational.terms import Terms, diagonalized
from mor_cli.response.sparse.constrained_pencil import ConstrainedPencil
from mor_cli.response.sparse.shifted_factors import unwarped
from mor_cli.response.splitting.proper import split_proper
from mor_cli.response.transfer import Surrogate
from mor_cli.runtime.errors import Diverged, SingularMatrix, Stalled
from mor_cli.runtime.resources import available_memory, in_threads
from mor_cli.tolerances import INTERPOLATION_SLACK, WORST_INTERPOLATION

# The mismatch with direct solves that is aimed at, relative to the gain there or the typical gain.
_TIGHT = 1e-5
# Sizes of the Loewner matrix up to which that aim, and then the worst mismatch that will do, are pursued; and the
# bytes that one of its entries needs in all.
_WIDE, _WIDEST, _BYTES_FOR_AN_ENTRY = 1000, 8000, 120
# The model of all samples is built up to so many times, and the tolerance grows by this factor each time.
_GLOBAL_ROUNDS, _RELAXATION = 3, 30
# The first intervals cover these multiples of the fastest poles' frequency, and are halved up to so many times.
_FIRST_EDGES, _MOST_HALVINGS = np.append(0, np.geomspace(1e-6, 100, 28)), 60
# The size of the Loewner matrix of a neighbourhood, and the limits on its intervals to each side.
_WINDOW, _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 130, 4, 20
# So many resonances in an interval are tested. All but the tallest need this share of the typical gain.
_PEAKS_TESTED, _TALL_PEAK = 6, 0.3
# An interval this many times as wide as its neighbour is halved too: more than two halvings apart.
_UNEVEN_WIDTHS = 4.5
# A gap below 1/20 of the tolerance, measured against the highest peak, is one that no reduction will match.
_PEAK_EXCUSE = 20
# The judge solves at up to so many frequencies of its own.
_MOST_POINTS = 24
# Each sample lies this many widths of its interval to the right of the axis, where long echoes have died out.
_STANDOFF = 0.3


def interpolating_surrogate(
    model: StateSpace,
    pencil: ConstrainedPencil,
    progress: Callable[[str], None],
    may_be_unstable: bool = False,
) -> Parts:
    """The parts of a Loewner model that matches G and G′ at one point for each interval of the warped frequency axis.

    1. An interval is halved while a small model of its neighbourhood disagrees with direct solves inside it, at a few
       sparse factorizations for each interval. If the tight tolerance needs too many, the loosest one is taken.
    2. One model is built from all samples, in O(k³) for its k states. Its unstable poles are dropped as artefacts, so
       it then matches the samples only closely. If the model `may_be_unstable`, those that are its own stay.
    3. That model is held to every direct solve so far, and to fresh ones at its own resonances. Where it misses them,
       the intervals are halved and step 2 is repeated with a looser tolerance. After a few rounds Stalled is raised.

    The tolerance does not follow the request, since a looser one would pass over narrow peaks of ten times the typical
    gain without ever seeing them.
    """
    response = _Response(model, pencil)
    widest = min(_WIDEST, np.sqrt(available_memory() / _BYTES_FOR_AN_ENTRY))
    intervals, converged = _refined(response, response.first_intervals, _TIGHT, _WIDE, progress)
    tolerance = _TIGHT if converged else WORST_INTERPOLATION
    if not converged:
        intervals, converged = _refined(response, intervals, WORST_INTERPOLATION, widest, progress)
    if not converged:
        raise Stalled("stalled", response.worst)
    for _ in range(_GLOBAL_ROUNDS):
        progress(f"interpolating at {len(intervals)} frequencies")
        parts = _interpolated_parts(model, response, intervals, may_be_unstable)
        progress(f"testing the interpolant of order {parts.stable.order}")
        in_threads(response.on_axis, _resonances(parts, len(intervals) // 2))
        frequencies = np.array(list(response.solved))
        fitted = parts.stable.response(frequencies) + parts.kept.response(frequencies)
        gaps, mismatches = response.gaps(frequencies, fitted - response.constant)
        highest_peak = max(map(spectral_norm, response.solved.values()))
        # A mismatch is a gap over the typical gain. One that is tiny beside the highest peak counts for less.
        mismatches = np.minimum(mismatches, _PEAK_EXCUSE * gaps / highest_peak)
        response.worst = float(mismatches.max())
        # The typical gain comes from off the axis, where that of an unstable model can be far higher.
        is_far_off = gaps > INTERPOLATION_SLACK * WORST_INTERPOLATION * highest_peak
        if response.worst <= INTERPOLATION_SLACK * tolerance and not is_far_off.any():
            return _labelled(parts, response, float(gaps.max()), len(intervals))
        wrong = frequencies[(mismatches > tolerance) | is_far_off]
        intervals = _halved(intervals, {span for span in intervals if np.any((wrong >= span[0]) & (wrong <= span[1]))})
        tolerance = min(WORST_INTERPOLATION, _RELAXATION * tolerance)
        if response.width(intervals) > widest:
            break
    raise Stalled("stalled", response.worst)


class _Response:
    """G − G(∞) as a function of the warped variable, by direct solves that are remembered."""

    def __init__(self, model: StateSpace, pencil: ConstrainedPencil) -> None:
        self._pencil, self._discrete, self.is_real = pencil, model.is_discrete, model.is_real
        self.ports = max(model.D.shape)
        self._at_infinity = self._solve(-1.0 + 0j)[0] if model.is_discrete else 0.0
        self.constant = model.D + sum(pencil.markov[:1]) + self._at_infinity
        self.solved: dict[float, Array] = {}
        self.sample = cache(self._sample)
        # The largest relative mismatch of the last test.
        self.worst = np.inf
        probe = np.random.default_rng(0).standard_normal((pencil.size, 1))
        speed = 1.0 if model.is_discrete else norm(pencil.stiffness(probe)) / norm(pencil.mass(probe))
        edges = speed * _FIRST_EDGES
        edges = edges if model.is_real else np.append(-edges[:0:-1], edges)
        self.first_intervals: list[Interval] = list(pairwise(edges.tolist()))
        samples = in_threads(self.sample, self.first_intervals)
        self.typical_gain = max(spectral_norm(value) for _, value, _ in samples) or 1.0

    def width(self, intervals: list[Interval]) -> int:
        """The size of the Loewner matrix. A real model has the conjugate of each sample too."""
        return len(intervals) * self.ports * (2 if self.is_real else 1)

    def on_axis(self, frequency: float) -> Array:
        if frequency not in self.solved:
            self.solved[frequency] = self._solve(unwarped(1j * frequency, self._discrete))[0] - self._at_infinity
        return self.solved[frequency]

    def interpolant(self, intervals: list[Interval], real: bool) -> tuple[Array, Array, Array]:
        """A, B and C of the Loewner model for the samples of these intervals."""
        points, values, slopes = (np.array(column) for column in zip(*map(self.sample, intervals)))
        return loewner_model(points, values, slopes, np.sqrt(points.real), real)

    def gaps(self, frequencies: Array, approximate: Array) -> tuple[Array, Array]:
        """Absolute and relative distances from the direct solves."""
        exact = np.array([self.on_axis(frequency) for frequency in frequencies.tolist()])
        gaps, gains = (np.linalg.norm(matrices, 2, axis=(1, 2)) for matrices in (exact - approximate, exact))
        return gaps, gaps / np.maximum(gains, self.typical_gain)

    def is_nearest_pole_unstable(self, point: complex) -> bool:
        try:
            factors = self._pencil.factorize(-point)
        except SingularMatrix:
            return True
        found = largest_eigenpairs(lambda x: factors.solve(self._pencil.mass(x)), self._pencil.size, 1)
        return bool(found.is_converged[0] and margins(point + 1 / found.values, self._discrete)[0] < 0)

    def _sample(self, interval: Interval) -> tuple[complex, Array, Array]:
        """The point beside the middle of the interval, and the value and the derivative there."""
        point = complex(_STANDOFF * (interval[1] - interval[0]), sum(interval) / 2)
        value, slope = self._solve(unwarped(point, self._discrete), with_slope=True)
        return point, value - self._at_infinity, slope * (2 / (1 - point) ** 2 if self._discrete else 1)

    def _solve(self, point: complex, with_slope: bool = False) -> tuple[Array, Any]:
        """C X and its derivative −C (sE − A)⁻¹ E X, for X = (sE − A)⁻¹ B."""
        pencil = self._pencil
        try:
            factors = pencil.factorize(-point)
        except SingularMatrix:
            raise Diverged("met a pole on or beyond the stability boundary", np.inf) from None
        states = -factors.solve(pencil.B)
        return pencil.C @ states, pencil.C @ factors.solve(pencil.mass(states)) if with_slope else None


def _refined(
    response: _Response, intervals: list[Interval], tolerance: float, widest: float, progress: Callable[[str], None]
) -> tuple[list[Interval], bool]:
    """The intervals after halving, and whether they met the tolerance before growing beyond `widest`."""
    passed: set[Interval] = set()
    for _ in range(_MOST_HALVINGS):
        in_threads(response.sample, intervals)
        pending = [k for k, interval in enumerate(intervals) if interval not in passed]
        mismatches = in_threads(partial(_local_mismatch, response, intervals), pending)
        failed = {intervals[k] for k, mismatch in zip(pending, mismatches) if not mismatch <= tolerance}
        response.worst = max(mismatches)
        progress(f"sampling the frequency response: {len(intervals)} intervals, {len(failed)} to refine")
        if not failed or response.width(intervals) + response.width(list(failed)) > widest:
            break
        passed = set(intervals) - failed
        intervals = _halved(intervals, failed)
    return intervals, not failed


def _local_mismatch(response: _Response, intervals: list[Interval], k: int) -> float:
    """How well the neighbouring samples predict the ends of interval k, and the resonances they place in it."""
    low, high = intervals[k]
    reach = max(_FEWEST_NEIGHBOURS, min(_MOST_NEIGHBOURS, _WINDOW // response.ports // 2))
    neighbours = response.interpolant(intervals[max(0, k - reach) : k + reach + 1], real=False)
    terms = diagonalized(Realization(*neighbours, 0 * response.constant))[0]
    poles, heights = terms.poles, terms.residue_norms / np.maximum(np.abs(terms.poles.real), 1e-300)
    heights[(poles.imag <= low) | (poles.imag >= high) | (np.abs(poles.real) > (high - low) / 4)] = 0
    tallest = np.argsort(-heights)[:_PEAKS_TESTED]
    chosen = [
        peak
        for rank, peak in enumerate(tallest)
        if heights[peak] > response.typical_gain * (_TALL_PEAK if rank else INTERPOLATION_SLACK * WORST_INTERPOLATION)
    ]
    frequencies = np.append(poles.imag[chosen], [low, high])
    return float(response.gaps(frequencies, terms.at(1j * frequencies))[1].max())


def _halved(intervals: list[Interval], chosen: set[Interval]) -> list[Interval]:
    """The intervals with the chosen ones halved, and any that is then far wider than a neighbour."""
    while chosen:
        edges = {edge for interval in intervals for edge in interval} | {sum(interval) / 2 for interval in chosen}
        intervals = list(pairwise(sorted(edges)))
        neighbours = (sorted(pair, key=lambda interval: interval[1] - interval[0]) for pair in pairwise(intervals))
        chosen = {wide for narrow, wide in neighbours if wide[1] - wide[0] > _UNEVEN_WIDTHS * (narrow[1] - narrow[0])}
    return intervals


def _interpolated_parts(
    model: StateSpace, response: _Response, intervals: list[Interval], may_be_unstable: bool
) -> Parts:
    """The parts of the model of all samples.

    Interpolation can create unstable poles. One is kept only if the nearest pole of the model is unstable too. The test
    against direct solves shows whether the others mattered.
    """
    is_beside_unstable_pole = cache(response.is_nearest_pole_unstable)

    def are_genuine(poles: Array) -> Array:
        points = poles.real + 1j * np.abs(poles.imag) if model.is_real else poles
        return np.array([is_beside_unstable_pole(complex(point)) for point in points])

    in_threads(response.sample, intervals)
    system = Realization(*response.interpolant(intervals, model.is_real), response.constant)
    if system.is_real and system.order > _WIDE:
        system = Terms.of(system).realization()  # in modal form, all that follows is quick
    system = system.to_discrete() if model.is_discrete else system
    # A fitted pole has no mode in the model, so it is judged on the interpolant's own matrices.
    parts = split_proper(StateSpace(*system, dt=model.dt), system, Boundary(), lambda W, V: (W, V), np.inf)
    kept = KeptPart.none(model.D.shape)
    if may_be_unstable and parts.kept_order:
        kept = parts.kept_part.separated(are_genuine)[0]
    return replace(parts, model=model, embed=no_bases, kept_part=kept, is_stable=not kept.system.order)


def _resonances(parts: Parts, count: int) -> list[float]:
    """The frequencies of the most sensitive stable poles, and of the unstable ones."""
    poles = warped(np.append(parts.stable.fragile_poles(count), parts.kept.poles), parts.model.is_discrete)
    return np.unique(np.abs(poles.imag) if parts.model.is_real else poles.imag).tolist()


def _labelled(parts: Parts, response: _Response, largest_gap: float, samples: int) -> Parts:
    """The parts with their estimated error, and the note that says how they were made."""
    solves, order = samples + len(response.solved), parts.stable.order + parts.kept_order
    notice = (
        f"the Gramians did not converge, so the model was first interpolated with {order} states. That "
        f"matches {len(response.solved)} direct solves within {largest_gap:.1e}, and smaller values are not resolved"
    )
    convergence = Convergence("interpolation", {"response": response.worst}, samples, solves, solves, False)
    return replace(
        parts,
        surrogate=Surrogate(convergence, RationedResponse(parts.model, min(_MOST_POINTS, convergence.worth_in_points))),
        discrepancy=parts.discrepancy + 2 * largest_gap,
        notes=(notice,),
    )
