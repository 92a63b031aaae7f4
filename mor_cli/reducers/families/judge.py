"""The worst member of a reduced family: sought among the forecasts, and confirmed on the stored matrices."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, lru_cache, partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from mor_cli.judge import confirm
from mor_cli.judge.base import BandError, Judge, Objective, Question
from mor_cli.judge.claims import (
    NOT_COMPUTED,
    NOT_ESTABLISHED,
    Basis,
    Certificate,
    Claim,
    Domain,
    Errors,
    Figure,
    Use,
    worst_of,
)
from mor_cli.judge.confirm import Expected, Side, Solves
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.models.family import Coordinates, Family
from mor_cli.reducers.families.band_edges import crossings
from mor_cli.reducers.families.members import MemberResponse, channel_peaks, squares_of
from mor_cli.reducers.families.poles import Mismatch, PoleTests
from mor_cli.reducers.families.sampling import distinct
from mor_cli.reducers.families.shares import MemberChannels, Share
from mor_cli.reducers.families.theorems import proved
from mor_cli.reducers.families.transfer import Members
from mor_cli.response.direct import DirectResponse
from mor_cli.response.peaks import Band, to_radians
from mor_cli.runtime.phrases import percent
from mor_cli.tolerances import CONFIRMATION, FAR_WORSE, NOTICEABLE, SURROGATE_SHARE, VANISHING_GAIN

# The search for the worst error starts from so many members, and that for the worst share of a channel from so many.
_STARTS, _SHARE_STARTS = 4, 2
# The ridge at an edge of the band is searched if it has been seen at this share of the worst error.
_WORTH_A_CLIMB = 0.3
# So many of the worst members, and as many others, are solved on the stored matrices.
_CONFIRMED = 3
# A theorem about the full family takes factorizations at each corner, so it is tried for up to so many.
_MOST_FULL_CORNERS = 16
# The error of a straight line grows with the square of its length. Leaving a member out doubles that length.
_WITH_EVERY_MEMBER = 1 / 4
# So many tested members, decomposed members of results, findings and members left out are remembered.
_TESTS_KEPT, _MEMBERS_KEPT, _FINDINGS_KEPT, _LEFT_OUT_KEPT = 4096, 1024, 16, 256


class Tested(NamedTuple):
    """One member's errors, as fractions of its peak. The frequency is warped."""

    coordinates: Coordinates
    error: float
    frequency: float
    by_output: Array
    by_input: Array
    share: Share
    # The error in the model's own units.
    size: float
    basis: Basis = Basis.FORECAST


class Findings(NamedTuple):
    """`tested` has the worst member first, and `gain` is that member's peak."""

    tested: list[Tested]
    gain: float
    # The largest miss of a forecast of the full model, as a share of its member's peak.
    disagreement: float
    solves: int
    mismatch: Mismatch | None


class FamilyError(BandError):
    """The largest error of any member, as a share of that member's peak."""

    def __init__(self, judge: "FamilyJudge", per_output: bool) -> None:
        super().__init__(1.0)
        self.kind = "per-output" if per_output else "family"
        self._judge = judge

    def estimate(self, reduced: Any) -> float:
        members = self._judge.poles(reduced).sampling.members
        return max(self._judge.test(reduced, coordinates).error for coordinates in members)


class FamilyJudge(Judge):
    """Tests a fixed set of members on small forecasts, and climbs from the worst of them through the parameters.

    The tops of those climbs, and a few other members, are then solved on the stored matrices. A search can miss the
    worst member, so the error is never called exact.
    """

    full: Members
    has_plain_error = False

    def __init__(self, full: Members) -> None:
        super().__init__(full)
        self.member = cache(lambda coordinates: full.member(np.array(coordinates)))
        self.reduced_member = lru_cache(_MEMBERS_KEPT)(self._reduced_member)
        self.channels = cache(lambda coordinates: MemberChannels(self.member(coordinates), full.channel_doubt))
        self.poles = lru_cache(_FINDINGS_KEPT)(self._poles)
        self.test = lru_cache(_TESTS_KEPT)(self._test)
        self.findings = lru_cache(_FINDINGS_KEPT)(self._findings)
        self.left_out = lru_cache(_LEFT_OUT_KEPT)(self._left_out)

    def objective(self, goal: Goal) -> Objective:
        return FamilyError(self, goal.per_output)

    def describe(self) -> dict[str, Claim[Any]]:
        family = self.full.model
        is_quick = len(family.corners) <= _MOST_FULL_CORNERS
        stable, passive = proved(family, family.parameters) if is_quick else (NOT_ESTABLISHED, NOT_ESTABLISHED)
        return {"stable": stable, "passive": passive, "hinf_norm": NOT_COMPUTED, "h2_norm": NOT_COMPUTED}

    def certify(self, reduced: Any, question: Question) -> Certificate:
        """Stability and passivity, by theorem or else in the tested members, and the error of the worst member."""
        stable, passive = proved(reduced.model, self.full.model.parameters)
        is_measured = question.mode != "none"
        if not stable.value:
            poles = self.poles(reduced)
            if is_measured:
                members = [each.coordinates for each in self.findings(reduced).tested]
            else:
                members = distinct([*poles.sampling.members, *poles.least_stable_of_reduced])
            stable = poles.stability(members)
        certificate = Certificate(stable=stable, passive=passive)
        if not is_measured:
            return certificate
        errors = self.errors(reduced, question)
        found = self.findings(reduced)
        share = math.inf if errors.unbounded_because else found.tested[0].error
        error = replace(errors.hinf, value=share, disagreement=found.disagreement, doubt=self._doubt(found))
        return replace(certificate, errors=errors, gain=found.gain, objective_error=error, warnings=errors.warnings)

    def errors(self, reduced: Any, question: Question) -> Errors:
        """The peak error of the worst member. It is unbounded if the poles that do not decay differ in any."""
        found = self.findings(reduced)
        family = self.full.model
        if found.mismatch:
            return confirm.unbounded_by_poles(found.mismatch.reason, reduced)
        warnings = list(self._on_crossing(found.tested))
        if found.disagreement > max(SURROGATE_SHARE * found.tested[0].error, VANISHING_GAIN):
            warnings.append(
                f"the forecasts are off by {found.disagreement:.1e} of the peak, so a member may be worse by that much"
            )
        spacing = max((self.left_out(self.full.small, k) for k in range(1, len(family.knots) - 1)), default=0.0)
        if _WITH_EVERY_MEMBER * spacing > max(FAR_WORSE * found.tested[0].error, NOTICEABLE):
            warnings.append(
                "between its members, the error is that against the straight lines which join them. Leaving one out "
                f"costs up to {percent(spacing)}, so the true system may lie far from those lines; add members"
            )
        frequency = float(to_radians(found.tested[0].frequency, family.dt))
        domain = Domain(tuple(to_radians(np.array(self.full.axis.band), family.dt).tolist()))
        peak = Claim(
            found.tested[0].size, found.tested[0].basis, domain, frequency, doubt=self._doubt(found) * found.gain
        )
        return Errors(peak, direct_solves=found.solves, warnings=tuple(warnings))

    def use(self, reduced: Any, errors: Errors, goal: Goal) -> Use:
        """The worst error of each output and input. Their searches start anew, since other members may have them.

        A signal that no member moves has no share of its own. Its claim's `figure` is the share of the largest peak.
        """
        family = self.full.model
        tested = list(self.findings(reduced).tested)
        if family.outputs > 1 and not goal.per_output:
            tested += self._climbed(reduced, tested, lambda each: each.by_output.max())
        if family.inputs > 1:
            tested += self._climbed(reduced, tested, lambda each: each.by_input.max())

        def claims(shares: list[Array], scales: list[Array]) -> tuple[Figure, ...]:
            worst = np.full(len(shares[0]), np.inf) if errors.unbounded_because else np.max(shares, axis=0)
            found = (Claim(float(share), Basis.FORECAST, doubt=self.full.channel_doubt) for share in worst)
            return tuple(
                claim if moves else replace(claim, value=math.nan, figure=claim.value)
                for claim, moves in zip(found, np.any(scales, axis=0))
            )

        members = [self.member(each.coordinates) for each in tested]
        by_output = claims([each.by_output for each in tested], [each.output_scales for each in members])
        by_input = claims([each.by_input for each in tested], [each.input_scales for each in members])
        return Use(by_output, by_input, {})

    def accuracy(self, reduced: Any, certificate: Certificate, goal: Goal) -> Figure:
        """The largest share in any member. It has its own climbs, whose tops are solved on the stored matrices."""
        assert certificate.errors is not None
        if certificate.errors.unbounded_because:
            return certificate.errors.hinf
        score = attrgetter("share.value")
        starts = sorted(self.findings(reduced).tested, key=score, reverse=True)[:_SHARE_STARTS]
        tops = [max(self._climbed(reduced, [start], score), key=score) for start in starts]
        members = distinct(each.coordinates for each in tops)
        return worst_of([self._confirmed_share(reduced, self.test(reduced, each)) for each in members])

    def _doubt(self, found: Findings) -> float:
        """How much worse a member may be than its forecast, as a share of its peak."""
        return max(self.full.doubt, found.disagreement) if self.full.surrogate else 0.0

    def _reduced_member(self, reduced: Members, coordinates: Coordinates) -> MemberResponse:
        return MemberResponse(reduced.small, self.full.model.values_at(np.array(coordinates)), self.full.axis)

    def _poles(self, reduced: Members) -> PoleTests:
        return PoleTests(self.full, reduced.small, self.member, partial(self.reduced_member, reduced))

    def _left_out(self, family: Family, place: int) -> float:
        """The error at an inner member of a sweep, if the straight line between its neighbours took its place."""
        others = [k for k in range(len(family.knots)) if k != place]
        parameter = family.parameters[0]._replace(knots=tuple(family.knots[k] for k in others))
        member = self.member(tuple(family.corners[place].tolist()))
        without = family.with_pieces([family.pieces[k] for k in others], [parameter])
        gaps = member.gaps_to(MemberResponse(without, member.values, member.axis))[1]
        return float(member.relative_sizes(gaps[[member.highest(gaps)]])[0])

    def _peak_gain(self, band: Band) -> float:
        return 1.0

    def _test(self, reduced: Members, coordinates: Coordinates) -> Tested:
        """The forecast of max ‖G − G_r‖ / max ‖G‖ over the band, for one member. O(r³), and O(n²) a frequency."""
        member = self.member(coordinates)
        other = self.reduced_member(reduced, coordinates)
        grid, gaps = member.gaps_to(other)
        top = member.highest(gaps)
        squares = squares_of(gaps)
        by_output, by_input = channel_peaks(squares)
        return Tested(
            coordinates,
            float(member.relative_sizes(gaps[[top]])[0]),
            float(grid[top]),
            _shares_of_peaks(by_output, member.output_scales),
            _shares_of_peaks(by_input, member.input_scales),
            self.channels(coordinates).worst(other, grid, gaps, squares),
            float(largest_singular_values(gaps[[top]])[0]),
        )

    def _on_crossing(self, tested: list[Tested]) -> Iterator[str]:
        """A warning of what the error does not say, if more poles of the model grow in some members than in others."""
        counts = {each.coordinates: len(self.member(each.coordinates).growing_poles) for each in tested}
        most = max(counts, key=counts.__getitem__)
        if fewer := [each for each in counts if counts[each] < counts[most]]:
            nearest = min(fewer, key=partial(math.dist, most))
            yield (
                f"a pole of the model crosses the boundary of stability near {self._text(nearest)}. The result's "
                "crosses at a slightly different value, and right beside that the error is not limited"
            )

    def _climbed(
        self,
        reduced: Members,
        starts: list[Tested],
        score: Callable[[Tested], float] = attrgetter("error"),
        settle: Callable[[Coordinates], Coordinates] = tuple,
    ) -> list[Tested]:
        """The members that are tested on the way up from the one of the `starts` that has the highest score."""
        test = partial(self.test, reduced)
        start = max(starts, key=score).coordinates
        return list(map(test, self.poles(reduced).sampling.climbed(start, lambda each: score(test(each)), settle)))

    def _along_the_band_edges(self, reduced: Members, tested: list[Tested]) -> list[list[Tested]]:
        """For each edge, the members that were tested with a resonance on it. The result's own poles lead there."""
        members = self.poles(reduced).sampling.members
        climbs = []

        def poles_at(coordinates: Coordinates) -> Array:
            return self.reduced_member(reduced, coordinates).poles

        for edge in (end for end in self.full.axis.band if 0 < end < np.inf):
            if found := crossings(poles_at, members, edge):
                climb = [self.test(reduced, each.coordinates) for each in found]
                best = int(np.argmax([each.error for each in climb]))
                if climb[best].error > _WORTH_A_CLIMB * tested[0].error:
                    climb += self._climbed(reduced, [climb[best]], settle=found[best].settle)
                climbs.append(climb)
        return climbs

    def _findings(self, reduced: Members) -> Findings:
        """Test the chosen members, climb from the worst and along the band edges, and solve at the highest tops."""
        poles = self.poles(reduced)
        tested = sorted((self.test(reduced, each) for each in poles.members), key=lambda each: -each.error)
        others = tested[_STARTS :: 1 + len(tested) // _CONFIRMED]
        climbs = [self._climbed(reduced, [start]) for start in tested[:_STARTS]]
        climbs += self._along_the_band_edges(reduced, tested)
        tops = sorted((max(climb, key=lambda each: each.error) for climb in climbs), key=lambda each: -each.error)
        found = {each.coordinates: each for group in (tested, *climbs) for each in group}
        chosen = list(dict.fromkeys(each.coordinates for each in (*tops[:_CONFIRMED], *others)))
        disagreement = 0.0
        for coordinates in chosen:
            found[coordinates], miss = self._confirmed(reduced, found[coordinates])
            disagreement = max(disagreement, miss)
        worst = max((found[coordinates] for coordinates in chosen), key=lambda each: each.error)
        rest = sorted((each for each in found.values() if each is not worst), key=lambda each: -each.error)
        gain = float(largest_singular_values(self.member(worst.coordinates).sampled).max())
        mismatch = poles.mismatch(each.coordinates for each in (worst, *rest))
        solves = sum(found[coordinates].basis.is_confirmed for coordinates in chosen)
        return Findings([worst, *rest], gain, disagreement, solves, mismatch)

    def _confirmed(self, reduced: Members, tested: Tested) -> tuple[Tested, float]:
        """A member as the stored matrices show it at its worst frequency, and how far the model's forecast missed."""
        member = self.member(tested.coordinates)
        solves = self._solved(reduced, member, tested.frequency, tested.error / (member.scales.max() or 1.0))
        expected = Expected(tested.error, tested.frequency)
        found = confirm.peak(solves, expected, lambda mine, theirs, _: member.relative_sizes(mine - theirs))
        if not found.is_confirmed:
            return tested, 0.0
        miss = float(member.relative_sizes(solves.full.values - member.at(solves.places))[0])
        return tested._replace(error=found.height, size=float(solves.errors[0]), basis=found.basis), miss

    def _confirmed_share(self, reduced: Members, tested: Tested) -> Figure:
        """A member's worst share as the stored matrices show it. Its doubt is at least what the forecast missed."""
        member, channels, share = self.member(tested.coordinates), self.channels(tested.coordinates), tested.share
        text = f"{share.text(self.full.model)} at {self._text(tested.coordinates)}"
        if share.is_on_a_pole:
            return Claim(share.value, Basis.FORECAST, frequency=0.0, doubt=self.full.channel_doubt, text=text)
        weakest = 1 / (max(member.output_scales.max(), member.input_scales.max()) or 1.0)
        if share.ohms:
            place = np.array([share.frequency])
            weakest = 1 / channels.weights(place, member.at(place)).max()
        solves = self._solved(reduced, member, share.frequency, share.value * weakest)
        expected = Expected(share.value, share.frequency)
        found = confirm.peak(solves, expected, lambda mine, theirs, _: channels.measure(share, mine, mine - theirs))
        doubt = max(self.full.channel_doubt, found.disagreement) if self.full.surrogate else 0.0
        frequency = float(to_radians(share.frequency, self.full.model.dt))
        return Claim(found.height, found.basis, frequency=frequency, doubt=doubt, text=text)

    def _solved(self, reduced: Members, member: MemberResponse, frequency: float, size: float) -> Solves:
        """Both stored families at one member and frequency, accurately enough to confirm an error of this size."""
        sides = (DirectResponse(each.model.member(member.values)) for each in (self.full, reduced))
        full, small = (Side(response, member.axis.points) for response in sides)
        return Solves(full, small, CONFIRMATION * size, np.array([frequency]), insist=True)

    def _text(self, coordinates: Coordinates) -> str:
        return self.full.model.text(self.member(coordinates).values)


def _shares_of_peaks(errors: Array, scales: Array) -> Array:
    """Each signal's error times its scale, which is one over its peak. One that never moves takes the largest peak."""
    moves = scales > 0
    if not moves.any():
        return np.zeros(len(errors))
    return errors * np.where(moves, scales, scales[moves].min())
