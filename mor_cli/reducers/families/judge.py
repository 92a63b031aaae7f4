"""The worst member of a reduced family: sought among the forecasts, and confirmed on the stored matrices."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from mor_cli.judge import confirm
from mor_cli.judge.base import BandError, Judge, Objective, Question
from mor_cli.judge.claims import NOT_COMPUTED, NOT_ESTABLISHED, Basis, Certificate, Claim, Domain, Errors, Property, Use
from mor_cli.judge.confirm import Expected, Side, Solves
from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.models.family import Family
from mor_cli.models.ports import is_scattering
from mor_cli.reducers.families.band_edges import Coordinates, crossings
from mor_cli.reducers.families.members import MemberResponse
from mor_cli.reducers.families.transfer import Members
from mor_cli.response.direct import DirectResponse
from mor_cli.response.energy import at_corners, is_dissipative, passive_by_energy, stable_by_energy
from mor_cli.response.peaks import Band, to_radians
from mor_cli.response.shifted_form import ShiftedForm
from mor_cli.response.spectrum import Spectrum
from mor_cli.runtime.phrases import percent
from mor_cli.tolerances import CONFIRMATION, FAR_WORSE, NOTICEABLE, STABILITY_SHIFT, SURROGATE_SHARE, VANISHING_GAIN

# The members that are always tested: so many corners, and so many others for each parameter up to a limit.
_CORNERS, _MEMBERS_A_PARAMETER, _MOST_MEMBERS = 64, 40, 240
# The worst often lies on an edge of the range. So many are tested on each, up to a limit.
_ON_AN_EDGE, _MOST_ON_EDGES = 4, 128
# A sweep gets so many between each two of its members, up to the same limit as the others.
_IN_AN_INTERVAL = 10
# A search starts from so many of the worst, and moves each parameter by these fractions of its range.
_STARTS, _MOVES = 4, (1.0, 0.15, 0.05, 0.015)
# The ridge at an edge of the band is searched if it has been seen at this share of the worst error.
_WORTH_A_CLIMB = 0.3
# So many of the worst members, and as many others, are solved on the stored matrices.
_CONFIRMED = 3
# A theorem about the full family takes factorizations at each corner, so it is tried for up to so many.
_MOST_FULL_CORNERS = 16
# The error of a straight line grows with the square of its length. Leaving a member out doubles that length.
_WITH_EVERY_MEMBER = 1 / 4
# So many tested members, findings and members left out are remembered.
_TESTS_KEPT, _FINDINGS_KEPT, _LEFT_OUT_KEPT = 4096, 16, 256


class Tested(NamedTuple):
    """One member's errors, as fractions of its peak. The frequency is warped."""

    coordinates: Coordinates
    error: float
    frequency: float
    by_output: Array
    # The numbers of growing poles.
    full_unstable: int
    reduced_unstable: int
    reduced_poles: Array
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
    # A member with an unstable pole that the model lacks.
    destabilized: Tested | None


class FamilyError(BandError):
    """The largest error of any member, as a share of that member's peak."""

    def __init__(self, judge: "FamilyJudge", per_output: bool) -> None:
        super().__init__(1.0)
        self.kind = "per-output" if per_output else "family"
        self._judge = judge

    def estimate(self, reduced: Any) -> float:
        return max(self._judge.test(reduced, coordinates).error for coordinates in self._judge.usual_members)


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
        self.test = lru_cache(_TESTS_KEPT)(self._test)
        self.findings = lru_cache(_FINDINGS_KEPT)(self._findings)
        self.left_out = lru_cache(_LEFT_OUT_KEPT)(self._left_out)

    @cached_property
    def usual_members(self) -> list[Coordinates]:
        """The corners or a sweep's own members, random ones inside the range, and some on its edges."""
        family = self.full.model
        random = np.random.default_rng(2)
        count = max(_MEMBERS_A_PARAMETER * len(family.parameters), _IN_AN_INTERVAL * self._intervals)
        groups = [family.corners if family.knots else family.some_corners(_CORNERS, random)]
        groups.append(family.random_coordinates(min(count, _MOST_MEMBERS), random))
        if len(family.parameters) > 1:
            groups.append(family.edge_coordinates(_ON_AN_EDGE, _MOST_ON_EDGES, random))
        return list(dict.fromkeys(map(tuple, np.vstack(groups).tolist())))

    @property
    def _intervals(self) -> int:
        return max(1, len(self.full.model.knots) - 1)

    def objective(self, goal: Goal) -> Objective:
        return FamilyError(self, goal.per_output)

    def describe(self) -> dict[str, Claim[Any]]:
        is_quick = len(self.full.model.corners) <= _MOST_FULL_CORNERS
        stable, passive = proved(self.full.model) if is_quick else (NOT_ESTABLISHED, NOT_ESTABLISHED)
        return {"stable": stable, "passive": passive, "hinf_norm": NOT_COMPUTED, "h2_norm": NOT_COMPUTED}

    def certify(self, reduced: Any, question: Question) -> Certificate:
        """Stability and passivity, by theorem or else in the tested members, and the error of the worst member."""
        stable, passive = proved(reduced.model)
        is_measured = question.mode != "none"
        coordinates = (
            [each.coordinates for each in self.findings(reduced).tested] if is_measured else self.usual_members
        )
        if not stable.value:
            stable = self._sampled_stability(reduced.model, coordinates)
        certificate = Certificate(stable=stable, passive=passive)
        if not is_measured:
            return certificate
        errors = self.errors(reduced, question)
        found = self.findings(reduced)
        share = math.inf if errors.unbounded_because else found.tested[0].error
        error = replace(errors.hinf, value=share, disagreement=found.disagreement)
        return replace(certificate, errors=errors, gain=found.gain, objective_error=error, warnings=errors.warnings)

    def errors(self, reduced: Any, question: Question) -> Errors:
        """The peak error of the worst member. It is unbounded if a member has an unstable pole that the model lacks."""
        found = self.findings(reduced)
        family = self.full.model
        if spoiled := found.destabilized:
            reason = f"at {self._text(spoiled)} the reduced model has an unstable pole that the full one lacks"
            return confirm.unbounded_by_poles(reason, reduced)
        warnings = list(self._on_instability(reduced, found.tested))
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
        peak = Claim(found.tested[0].size, found.tested[0].basis, domain, frequency)
        return Errors(peak, direct_solves=found.solves, warnings=tuple(warnings))

    def use(self, reduced: Any, errors: Errors, goal: Goal) -> Use:
        """The worst error of each output. Its search starts anew, since it may belong to another member."""
        tested = list(self.findings(reduced).tested)
        if self.full.model.outputs > 1 and not goal.per_output:
            start = max(tested, key=lambda each: each.by_output.max())
            tested += self._climbed(reduced, start, lambda each: float(each.by_output.max()))
        errors_by_output = np.max([each.by_output for each in tested], axis=0)
        is_moving = np.any([self.member(each.coordinates).output_scales for each in tested], axis=0)
        return Use(
            tuple(Claim(float(share), Basis.FORECAST) for share in np.where(is_moving, errors_by_output, np.nan)),
            (),
            {},
        )

    def _left_out(self, family: Family, place: int) -> float:
        """The error at an inner member of a sweep, if the straight line between its neighbours took its place."""
        others = [k for k in range(len(family.knots)) if k != place]
        parameter = family.parameters[0]._replace(knots=tuple(family.knots[k] for k in others))
        member = self.member(tuple(family.corners[place].tolist()))
        without = family.with_pieces([family.pieces[k] for k in others], [parameter])
        return float(
            member.relative_sizes(member.gaps_to(MemberResponse(without, member.values, member.axis))[1]).max()
        )

    def _peak_gain(self, band: Band) -> float:
        return 1.0

    def _test(self, reduced: Members, coordinates: Coordinates) -> Tested:
        """The forecast of max ‖G − G_r‖ / max ‖G‖ over the band, for one member. O(r³), and O(n²) a frequency."""
        member = self.member(coordinates)
        other = MemberResponse(reduced.small, member.values, member.axis)
        grid, gaps = member.gaps_to(other)
        errors = member.relative_sizes(gaps)
        top = int(errors.argmax())
        return Tested(
            coordinates,
            float(errors[top]),
            float(grid[top]),
            np.linalg.norm(gaps, axis=2).max(axis=0) * member.output_scales,
            self._unstable_count(coordinates),
            other.unstable_count if reduced.model.is_real else 0,
            other.poles,
            float(largest_singular_values(gaps[top : top + 1])[0]),
        )

    def _unstable_count(self, coordinates: Coordinates) -> int:
        """How many poles of the full model grow at this member. Those of a loss factor mean nothing."""
        count = self.member(coordinates).unstable_count if self.full.model.is_real else 0
        # No pole of a dissipative family grows, so any that seems to is its surrogate's.
        return 0 if count and self._is_dissipative else count

    @cached_property
    def _is_dissipative(self) -> bool:
        return at_corners(is_dissipative, self.full.model, len(self.full.model.corners))

    def _has_foreign_pole(self, suspect: Tested, tested: list[Tested]) -> bool:
        """Whether more of its poles grow in the result than in any member of the model nearby."""
        if suspect.reduced_unstable <= suspect.full_unstable:
            return False
        centre = np.array(suspect.coordinates)
        reach = STABILITY_SHIFT / self._intervals
        near = [each.coordinates for each in tested if np.abs(each.coordinates - centre).max() <= reach]
        near += map(tuple, np.clip(centre + np.kron([[reach], [-reach]], np.eye(len(centre))), 0, 1).tolist())
        return all(self._unstable_count(coordinates) < suspect.reduced_unstable for coordinates in near)

    def _on_instability(self, reduced: Members, tested: list[Tested]) -> Iterator[str]:
        """Warnings of what the error does not say where members of the full model are unstable."""
        most = max(tested, key=lambda each: each.full_unstable)
        fewer = [each for each in tested if each.full_unstable < most.full_unstable]
        if most.full_unstable and not reduced.kept_order:
            yield (
                f"members such as {self._text(most)} seem unstable, and no basis holds the unstable poles of a "
                "whole range exactly; the error is that over frequency, and does not limit a transient"
            )
        if fewer:
            nearest = min(fewer, key=lambda each: math.dist(each.coordinates, most.coordinates))
            yield (
                f"a pole of the model crosses the boundary of stability near {self._text(nearest)}. The result's "
                "crosses at a slightly different value, and right beside that the error is not limited"
            )

    def _climbed(
        self,
        reduced: Members,
        start: Tested,
        score: Callable[[Tested], float] = attrgetter("error"),
        settle: Callable[[Coordinates], Coordinates] = tuple,
    ) -> list[Tested]:
        """The members that a compass search tests on its way up, with ever shorter moves of each coordinate.

        `settle` may shift each member before it is tested.
        """
        best = start
        tested = []
        for move in _MOVES:
            for k in range(len(start.coordinates)):
                for step in (move / self._intervals, -move / self._intervals):
                    moved = list(best.coordinates)
                    moved[k] = min(max(moved[k] + step, 0.0), 1.0)
                    tested.append(self.test(reduced, settle(tuple(moved))))
                    if score(tested[-1]) > score(best):
                        best = tested[-1]
                        break
        return tested

    def _along_the_band_edges(self, reduced: Members, tested: list[Tested]) -> list[list[Tested]]:
        """For each edge, the members that were tested with a resonance on it. The result's own poles lead there."""
        known = {each.coordinates: each.reduced_poles for each in tested}
        axis = self.full.axis
        climbs = []

        def poles_at(coordinates: Coordinates) -> Array:
            if coordinates in known:
                return known[coordinates]
            return MemberResponse(reduced.small, self.full.model.values_at(np.array(coordinates)), axis).poles

        for edge in (end for end in axis.band if 0 < end < np.inf):
            if found := crossings(poles_at, self.usual_members, edge):
                climb = [self.test(reduced, each.coordinates) for each in found]
                best = int(np.argmax([each.error for each in climb]))
                if climb[best].error > _WORTH_A_CLIMB * tested[0].error:
                    climb += self._climbed(reduced, climb[best], settle=found[best].settle)
                climbs.append(climb)
        return climbs

    def _findings(self, reduced: Members) -> Findings:
        """Test the usual members, climb from the worst and along the band edges, and solve at the highest tops."""
        tested = sorted(
            (self.test(reduced, coordinates) for coordinates in self.usual_members), key=lambda each: -each.error
        )
        others = tested[_STARTS :: 1 + len(tested) // _CONFIRMED]
        climbs = [[start, *self._climbed(reduced, start)] for start in tested[:_STARTS]]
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
        spoiled = next((each for each in (worst, *rest) if self._has_foreign_pole(each, tested)), None)
        solves = sum(found[coordinates].basis.is_confirmed for coordinates in chosen)
        return Findings([worst, *rest], gain, disagreement, solves, spoiled)

    def _confirmed(self, reduced: Members, tested: Tested) -> tuple[Tested, float]:
        """A member as the stored matrices show it at its worst frequency, and how far the model's forecast missed."""
        member = self.member(tested.coordinates)
        sides = (DirectResponse(each.model.member(member.values)) for each in (self.full, reduced))
        full, small = (Side(response, member.axis.points) for response in sides)
        tolerance = CONFIRMATION * tested.error / (member.scales.max() or 1.0)
        solves = Solves(full, small, tolerance, np.array([tested.frequency]), insist=True)
        expected = Expected(tested.error, tested.frequency)
        found = confirm.peak(solves, expected, lambda mine, theirs, _: member.relative_sizes(mine - theirs))
        if not found.is_confirmed:
            return tested, 0.0
        miss = float(member.relative_sizes(solves.full.values - member.at(solves.places))[0])
        return tested._replace(error=found.height, size=float(solves.errors[0]), basis=found.basis), miss

    def _sampled_stability(self, family: Family, members: list[Coordinates]) -> Property:
        """Whether every pole decays in each of these members of a reduced family. O(r³) for each."""
        if not family.is_real:
            return Claim(None, text="not shown to be stable")
        for values in self.full.model.values_at(np.array(members)):
            if not Spectrum(ShiftedForm(family.member(values), self.full.axis.speed)).is_stable:
                return Claim(False, Basis.SOLVED, text=f"not stable at {family.text(values)}")
        return Claim(True, Basis.SOLVED, text=f"stable in all {len(members)} members that were sampled")

    def _text(self, tested: Tested) -> str:
        return self.full.model.text(self.member(tested.coordinates).values)


@lru_cache(maxsize=1)
def proved(family: Family) -> tuple[Property, Property]:
    """Stability and passivity. The signs of energy and loss are convex in the parameters, so the corners decide."""
    corners = family.values_at(family.corners)
    is_stable = all(stable_by_energy(family.member(values)) for values in corners)
    is_square = family.inputs == family.outputs and not is_scattering(family.ports)
    # The test allows any factor between B and C, which must then be the same at every corner.
    has_fixed_ports = not any(map(family.varies, set(family.pieces[0]) & {"B", "C", "Cv"}))
    is_passive = is_square and has_fixed_ports and all(passive_by_energy(family.member(values)) for values in corners)
    stable: Property = Claim(True, Basis.THEOREM, text="stable for every value")
    passive: Property = Claim(True, Basis.THEOREM, text="passive for every value")
    if not is_passive:
        passive = Claim(None, text="not shown to be passive")
    return stable if is_stable else NOT_ESTABLISHED, passive
