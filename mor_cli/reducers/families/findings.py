"""What was found of a reduced family, as the keys of a report and as a drawing."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mor_cli.judge.claims import Basis, Certificate
from mor_cli.models.family import Coordinates
from mor_cli.reducers.families.judge import FamilyJudge, Findings
from mor_cli.reducers.families.members import MemberResponse
from mor_cli.reducers.families.transfer import Members
from mor_cli.reports.drawings import FamilyDrawing, TestedMembers
from mor_cli.response.peaks import to_radians


def family_keys(judge: FamilyJudge, reduced: Members, certificate: Certificate) -> dict[str, Any]:
    """The report's key `family`. Its figures are None if nothing was measured."""
    family = judge.full.model
    tested = []
    worst = None
    if certificate.errors:
        findings = judge.findings(reduced)
        tested = findings.tested
        worst = _worst(findings)
    keys = {
        "parameters": list(family.ranges),
        "ranges": family.ranges,
        "error": certificate.objective_error.value,
        "at": worst and dict(zip(family.ranges, judge.member(worst).values)),
        "members_tested": len(tested),
        "stability": "theorem" if certificate.stable.basis is Basis.THEOREM else "sampled",
    }
    if family.knots and tested:
        inner = range(1, len(family.knots) - 1) if reduced.model.knots == family.knots else ()
        files = dict(family.source.member_files) if family.source else {}
        keys["members"] = [
            {
                "value": knot,
                "file": files.get(knot),
                "error": judge.test(reduced, tuple(coordinates)).error,
                "left_out": judge.left_out(reduced.model, k) if k in inner else None,
                "full_left_out": judge.left_out(judge.full.small, k) if k in inner else None,
            }
            for k, (knot, coordinates) in enumerate(zip(family.knots, family.corners.tolist()))
        ]
    return keys


def family_drawing(judge: FamilyJudge, reduced: Iterable[Members]) -> FamilyDrawing:
    """For each result, the error of every tested member, and the gain and the error of the worst over frequency.

    All are shares of their member's peak gain. The judge has tested the members already, so this takes one more sweep.
    """
    family = judge.full.model
    results = []
    for each in reduced:
        findings = judge.findings(each)
        tested = findings.tested
        worst = judge.member(_worst(findings))
        grid, gaps = worst.gaps_to(MemberResponse(each.model, worst.values, worst.axis))
        results.append(
            TestedMembers(
                order=each.model.order,
                values=family.values_at(np.array([member.coordinates for member in tested])),
                errors=[member.error for member in tested],
                frequencies=to_radians(grid, family.dt),
                gain=worst.relative_sizes(worst.at(grid)),
                gap=worst.relative_sizes(gaps),
            )
        )
    return FamilyDrawing({each.name: each.is_logarithmic for each in family.parameters}, results)


def _worst(findings: Findings) -> Coordinates:
    """A member whose poles are not the model's, or else the one with the largest error, which is listed first."""
    return (findings.mismatch or findings.tested[0]).coordinates
