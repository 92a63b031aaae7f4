"""What was found of a reduced family, as the keys of a report and as a drawing."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mor_cli.judge.claims import Basis, Certificate
from mor_cli.reducers.families.judge import FamilyJudge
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
        worst = findings.destabilized or tested[0]
    keys = {
        "parameters": list(family.ranges),
        "ranges": family.ranges,
        "error": certificate.objective_error.value,
        "at": worst and dict(zip(family.ranges, judge.member(worst.coordinates).values)),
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
    """For each result, the error of every tested member, and the response and error of the worst over frequency."""
    family = judge.full.model
    results = []
    for each in reduced:
        tested = judge.findings(each).tested
        worst = judge.member(tested[0].coordinates)
        grid, gaps = worst.gaps_to(MemberResponse(each.model, worst.values, worst.axis))
        results.append(
            TestedMembers(
                each.model.order,
                family.values_at(np.array([member.coordinates for member in tested])),
                [member.error for member in tested],
                to_radians(grid, family.dt),
                worst.relative_sizes(worst.at(grid)),
                worst.relative_sizes(gaps),
            )
        )
    return FamilyDrawing({each.name: each.is_logarithmic for each in family.parameters}, results)
