"""Whether two models share the parts that have no finite norm, so that these cancel in the error."""

from dataclasses import replace

import numpy as np

from mor_cli.linalg.arrays import Array, norm
from mor_cli.models.schur_model import boundary_points
from mor_cli.splitting.parts import Parts
from mor_cli.verification.bands import Exclusion
from mor_cli.verification.sweep import ErrorSweep

SHARED_TOLERANCE = 1e-6
KEPT_PARTS_DIFFER = "the unstable or marginal parts of the two models differ, so the error grows without limit"


def count_difference(full: int, reduced: int) -> str | None:
    if full == reduced:
        return None
    change = "lost" if reduced < full else "gained"
    return f"the reduced model has {change} unstable or marginal poles: it has {reduced} and the full model has {full}"


def why_not_shared(full: Parts, reduced: Parts) -> str | None:
    """None if the kept and the polynomial parts agree; else what differs."""
    if reduced.kept.order < full.kept.order:
        full, reduced = full.without_hidden_modes(), reduced.without_hidden_modes()
    if difference := count_difference(full.kept.order, reduced.kept.order):
        return difference
    if full.kept.order:
        points = _points_beside(np.append(full.kept.poles, reduced.kept.poles), full)
        mine, theirs = full.kept.at(points), reduced.kept.at(points)
        gaps, sizes = (np.linalg.norm(values, axis=(1, 2)) for values in (mine - theirs, mine))
        # A kept mode that is hardly reached or seen is compared on the scale of the whole response.
        rounding = reduced.noise * full.kept.sensitivity(points) + 1e-11 * np.linalg.norm(
            full.stable.at(points), axis=(1, 2)
        )
        if not np.all(gaps <= SHARED_TOLERANCE * sizes + rounding):
            return KEPT_PARTS_DIFFER
    mine_at_infinity, theirs_at_infinity = full.polynomial.coefficients, reduced.polynomial.coefficients
    for degree in range(max(len(mine_at_infinity), len(theirs_at_infinity))):
        mine, theirs = (
            terms[degree] if degree < len(terms) else np.zeros(1) for terms in (mine_at_infinity, theirs_at_infinity)
        )
        scale = max(norm(term) for term in (mine, theirs))
        if norm(mine - theirs) > SHARED_TOLERANCE * scale and not _is_rounding(scale, degree, mine_at_infinity):
            return f"the improper parts of the two models differ in degree {degree + 1}, so they do not cancel"
    return None


def why_not_shared_inside(full: Parts, reduced: Parts, sweep: ErrorSweep, exclusion: Exclusion) -> str | None:
    """Inside the bands the stored models must agree relatively, apart from what rounding does to a pole's place."""
    inside = exclusion.inside & sweep.decided & np.isfinite(sweep.frequencies)
    if reduced.kept.order < full.kept.order or not inside.any():
        return None
    with np.errstate(all="ignore"):
        moved = reduced.noise * full.kept.sensitivity(boundary_points(sweep.frequencies[inside], sweep.discrete))
        allowed = SHARED_TOLERANCE * sweep.gains[inside] + exclusion.level + moved + 100 * sweep.exposure[inside]
    rounding_only = replace(exclusion, high_gain=[]).covers(sweep.frequencies[inside])
    is_beside_pole = np.abs(sweep.frequencies[inside]) <= 2 * np.abs(full.kept.warped_poles).max(initial=0.0) + np.abs(
        full.stable.warped_poles
    ).max(initial=1.0)
    return KEPT_PARTS_DIFFER if np.any((sweep.errors[inside] > allowed) & ~rounding_only & is_beside_pole) else None


def _points_beside(poles: Array, full: Parts) -> Array:
    """A point near each pole, on the outer side, but clear of the cloud into which rounding splits a multiple one."""
    discrete = full.model.is_discrete
    speeds = np.abs(poles - float(discrete))
    slowest_stable = np.abs(full.stable.poles - float(discrete)).min(initial=np.inf)
    cloud = 30 * np.abs(full.kept.poles[:, None] - poles).min(axis=0).max()
    floor = max(0.01 * min(slowest_stable, max(norm(full.kept.T), 1e6 * full.noise) or 1.0), 1e6 * full.noise)
    distance = np.maximum(0.1 * speeds, max(floor, min(cloud, 100 * floor)))
    outward = np.exp(1j * np.angle(poles)) if discrete else 1.0
    return poles + distance * outward * np.exp(0.6j)


def _is_rounding(size: float, degree: int, coefficients: list[Array]) -> bool:
    """A coefficient below the leading one may be a zero that came back as rounding."""
    return degree < len(coefficients) - 1 and size < 1e-12 * norm(coefficients[-1])
