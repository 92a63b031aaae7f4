"""Whether two models share the parts that have no finite norm, so that these cancel in the error."""

import numpy as np

from mor_cli.linalg.arrays import Array, norm
from mor_cli.models.systems import PeriodicSystem
from mor_cli.poles.boundary import warped
from mor_cli.response.periodic import PeriodicResponse, random_inputs, run_norms
from mor_cli.tolerances import CANCELLATION
from mor_cli.transfers.parts import CLEAR_OF_SCATTER, Parts
from mor_cli.transfers.periodic import PeriodicParts

KEPT_PARTS_DIFFER = "the unstable or marginal parts of the two models differ, so the error grows without limit"


def count_difference(full: int, reduced: int) -> str | None:
    if full == reduced:
        return None
    change = "lost" if reduced < full else "gained"
    return f"the reduced model has {change} unstable or marginal poles: it has {reduced} and the full model has {full}"


def why_not_shared(full: Parts, reduced: Parts) -> str | None:
    """None if the kept and the polynomial parts agree; else what differs."""
    if reduced.kept_order < full.kept_order:
        full, reduced = full.without_hidden_modes(), reduced.without_hidden_modes()
    if difference := count_difference(full.kept_order, reduced.kept_order):
        return difference
    if full.kept_order:
        points = _points_beside(np.append(full.kept.poles, reduced.kept.poles), full)
        mine, theirs = full.kept.at(points), reduced.kept.at(points)
        gaps, sizes = (np.linalg.norm(values, axis=(1, 2)) for values in (mine - theirs, mine))
        # A kept mode that is hardly reached or seen is compared on the scale of the whole response.
        rounding = reduced.boundary.noise * full.kept.sensitivity(points) + 1e-11 * np.linalg.norm(
            full.stable.at(points), axis=(1, 2)
        )
        if full.is_focused:
            # A surrogate for a band knows a residue only by what that adds to the response within the band.
            distances = np.abs(warped(points, full.model.is_discrete))
            rounding += full.discrepancy * np.maximum(1, full.band.low / distances)
        if not np.all(gaps <= CANCELLATION * sizes + rounding):
            return KEPT_PARTS_DIFFER
    mine_at_infinity, theirs_at_infinity = (
        full.infinite.polynomial.coefficients,
        reduced.infinite.polynomial.coefficients,
    )
    for degree in range(max(len(mine_at_infinity), len(theirs_at_infinity))):
        mine, theirs = (
            terms[degree] if degree < len(terms) else np.zeros(1) for terms in (mine_at_infinity, theirs_at_infinity)
        )
        scale = max(norm(term) for term in (mine, theirs))
        if norm(mine - theirs) > CANCELLATION * scale and not _is_rounding(scale, degree, mine_at_infinity):
            return f"the improper parts of the two models differ in degree {degree + 1}, so they do not cancel"
    return None


def why_steps_not_shared(full: PeriodicParts, reduced: PeriodicParts) -> str | None:
    if difference := count_difference(full.kept_order, reduced.kept_order):
        return difference
    if full.kept_order:
        multipliers, inputs = random_inputs(full.model, 4)
        multipliers *= [0.5, 0.8, 1.3, 2.0]
        (mine, my_noise), (theirs, their_noise) = (
            PeriodicResponse(PeriodicSystem(*zip(*parts.kept))).outputs(multipliers, inputs)
            for parts in (full, reduced)
        )
        scale = CANCELLATION * run_norms(mine) + 1e-11 * run_norms(
            full.stable.respond(multipliers[-1:], inputs[..., -1:])
        )
        if not (np.all(run_norms(mine - theirs) <= scale) and np.isfinite(my_noise + their_noise).all()):
            return KEPT_PARTS_DIFFER
    size = max(float(values.max(initial=0.0)) for values in full.noncausal.values)
    for lead in range(1, max(full.index, reduced.index)):
        mine, theirs = (np.array(parts.noncausal.markov(lead)) for parts in (full, reduced))
        if norm(mine - theirs) > CANCELLATION * size + max(*full.noncausal.noise, *reduced.noncausal.noise):
            return "the noncausal parts of the two models differ, so they do not cancel"
    return None


def _points_beside(poles: Array, full: Parts) -> Array:
    """A point near each pole, on the outer side, but clear of the scatter into which rounding splits a multiple one."""
    discrete = full.model.is_discrete
    speeds = np.abs(poles - float(discrete))
    slowest_stable = np.abs(full.stable.poles - float(discrete)).min(initial=np.inf)
    scatter = CLEAR_OF_SCATTER * np.abs(full.kept.poles[:, None] - poles).min(axis=0).max()
    floor = max(
        0.01 * min(slowest_stable, max(norm(full.kept.T), 1e6 * full.boundary.noise) or 1.0), 1e6 * full.boundary.noise
    )
    distance = np.maximum(0.1 * speeds, max(floor, min(scatter, 100 * floor)))
    distance = np.maximum(distance, (speeds <= full.scatter) * CLEAR_OF_SCATTER * full.scatter)
    outward = np.exp(1j * np.angle(poles)) if discrete else 1.0
    return poles + distance * outward * np.exp(0.6j)


def _is_rounding(size: float, degree: int, coefficients: list[Array]) -> bool:
    """A coefficient below the leading one may be a zero that came back as rounding."""
    return degree < len(coefficients) - 1 and size < 1e-12 * norm(coefficients[-1])
