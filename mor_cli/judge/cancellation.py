"""Whether two models share the parts that have no finite norm, so that these cancel in the error."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from mor_cli.judge.channels import channel_sizes
from mor_cli.linalg.arrays import Array, norm, row_norms
from mor_cli.models.base import Model
from mor_cli.response.parts import Parts
from mor_cli.response.peaks import Interval, to_radians, within
from mor_cli.response.poles import Growth, is_undamped, warped
from mor_cli.response.transfer import Transfer
from mor_cli.runtime.phrases import frequency_unit
from mor_cli.tolerances import (
    CANCELLATION,
    CLEAR_OF_SCATTER,
    FAINT_KEPT_PART,
    INTEGRATOR_RADIUS,
    NEARBY_POLE,
    UNDAMPED,
    VALUE_ROUNDING,
)

KEPT_PARTS_DIFFER = "the unstable or marginal parts of the two models differ, so the error grows without limit"

# Kept parts are compared at this share of each pole's speed away from it,
_BESIDE_A_POLE = 0.1
# but no nearer than this share of the slowest stable pole, or than so many times the noise of the split.
_BESIDE_A_SLOW_POLE, _CLEAR_OF_NOISE = 0.01, 1e6
# A shift between the two models' poles widens that least distance by up to this factor.
_MOST_WIDENING = 100
# The points lie off the real axis by this angle, where they miss other real poles.
_ASIDE = np.exp(0.6j)


def count_difference(full: int, reduced: int) -> str | None:
    if full == reduced:
        return None
    change = "lost" if reduced < full else "gained"
    return f"the reduced model has {change} unstable or marginal poles: it has {reduced} and the full model has {full}"


def why_growth_differs(full: Array, reduced: Array, model: Model) -> str | None:
    """For the growing poles of two models, warped: None if they pair off, and else a sentence on one that is left.

    This is what every check asks, also where the poles are only approximated. Two poles pair off if they lie within
    NEARBY_POLE of each other.
    """
    unpaired = list(reduced)
    for pole in full[np.argsort(-full.real)]:
        distances = np.abs(np.array(unpaired) - pole)
        if not distances.min(initial=np.inf) <= NEARBY_POLE * abs(pole):
            return f"the reduced model lacks the full model's unstable pole {pole_text(pole, model)}"
        del unpaired[int(distances.argmin())]
    if unpaired:
        return f"the reduced model has an unstable pole {pole_text(unpaired[0], model)} that the full model lacks"
    return None


def why_circuits_grow_apart(full: Transfer, reduced: Transfer, loaded_poles: Array) -> str | None:
    """As `why_growth_differs`, for a result that was made between loads, where the full circuit has `loaded_poles`.

    Without the loads, the rounding of those poles moves an integrator to either side of zero.
    """
    has_integrators = full.kept_order > len(full.growing_poles)
    rounding = VALUE_ROUNDING * np.abs(loaded_poles).max(initial=0.0) if has_integrators else 0.0
    own, other = (poles[np.abs(poles) > rounding] for poles in (full.growing_poles, reduced.growing_poles))
    return why_growth_differs(own, other, full.model)


def pole_text(pole: complex, model: Model) -> str:
    """A warped pole as a value of s or z."""
    if model.is_discrete:
        pole = (1 + pole) / (1 - pole)
    pair = f" ± {abs(pole.imag):.4g}j" if abs(pole.imag) > UNDAMPED * abs(pole) else ""
    return f"at {'z' if model.is_discrete else 's'} = {pole.real:.4g}{pair}"


def why_lasting_poles_differ(full: Parts, reduced: Parts) -> str | None:
    """For two split models: None if their growing poles pair off, and so do their marginal ones.

    The reduced model may leave out those that are hidden from the ports.
    """
    if reduced.kept_order < full.kept_order:
        full, reduced = full.without_hidden_modes(), reduced.without_hidden_modes()
    growth = why_growth_differs(full.growing_poles, reduced.growing_poles, full.model)
    if reason := growth or count_difference(full.kept_order, reduced.kept_order):
        return reason
    own, other = (np.sort(np.abs(each.kept.warped_poles)) for each in (full, reduced))
    at_zero = INTEGRATOR_RADIUS * np.abs(full.poles).min(initial=own.max(initial=0.0) or norm(full.kept.T) or np.inf)
    if len(own) == len(other) and np.any(np.abs(own - other) > NEARBY_POLE * own + at_zero):
        return "the marginal poles of the two models lie at different frequencies"
    return None


def why_not_shared(full: Parts, reduced: Parts) -> str | None:
    """For two split models: None if their kept and their polynomial parts agree, and else what differs."""
    if reduced.kept_order < full.kept_order:
        full, reduced = full.without_hidden_modes(), reduced.without_hidden_modes()
    if difference := count_difference(full.kept_order, reduced.kept_order):
        return difference
    if full.kept_order and not _kept_parts_agree(full, reduced):
        return KEPT_PARTS_DIFFER
    mine, theirs = full.infinite.polynomial.coefficients, reduced.infinite.polynomial.coefficients
    for degree, (own, other) in enumerate(zip_longest(mine, theirs, fillvalue=np.zeros(1)), start=1):
        size = max(norm(own), norm(other))
        # A coefficient below the leading one may be a zero that came back as rounding.
        is_rounding = degree < len(mine) and size < VALUE_ROUNDING * norm(mine[-1])
        if norm(own - other) > CANCELLATION * size and not is_rounding:
            return f"the improper parts of the two models differ in degree {degree}, so they do not cancel"
    return None


def foreign_pole(full: Transfer, reduced: Transfer, windows: Sequence[Interval], is_one_sided: bool) -> str | None:
    """For models that are not split: names a lasting pole of the reduced one that has no counterpart in the full one.

    A pole lasts if it does not decay, or has too little damping for any sweep. Such a reduction only approximates the
    poles. So each integrator needs an integrator in the full model, a growing pole needs a growing one nearby, and an
    undamped pole in the band must lie in one of the full model's `windows`.
    """
    own, spectrum = full.spectrum, reduced.spectrum
    poles, is_slow = spectrum.poles, spectrum.is_integrator
    verdicts = spectrum.growth()
    grows = verdicts == Growth.GROWS
    lasts = grows | is_undamped(poles) | ((verdicts == Growth.MARGINAL) & ~spectrum.is_far)

    is_matched = np.where(full.band.contains(poles.imag), within(np.abs(poles.imag), windows), own.resonances.any())
    if grows.any():
        distances = np.abs(poles[grows, None] - own.poles[own.growth() == Growth.GROWS])
        is_matched[grows] = distances.min(axis=1, initial=np.inf) <= NEARBY_POLE * np.abs(poles[grows])
    is_matched[is_slow] = np.count_nonzero(is_slow & lasts) <= np.count_nonzero(own.is_integrator)
    is_foreign = lasts & ~is_matched
    if is_one_sided:
        is_foreign &= is_slow | (poles.imag >= -UNDAMPED * np.abs(poles))
    if not is_foreign.any():
        return None

    first = int(np.where(is_foreign, np.abs(poles), np.inf).argmin())
    what = "integrators"
    if not is_slow[first]:
        frequency = float(to_radians(abs(poles[first]), full.model.dt))
        place = frequency_unit(full.model.dt, full.model.time_unit).text(frequency)
        what = f"an {'unstable' if grows[first] else 'undamped'} pole, of natural frequency {place},"
    return f"the reduced model has {what} that the full model has not, so the error is unbounded"


def lost_pole(full: Transfer, reduced: Transfer) -> str | None:
    """Names what only the full model has: the motion of a free body, or a growing pole other than of a loss factor."""
    own = full.spectrum
    is_free = np.any(own.is_integrator & (own.growth() != Growth.DECAYS))
    if is_free and not reduced.spectrum.is_integrator.any() and full.sees_integrators:
        return "the reduced model lacks the full model's integrators or rigid-body modes, so the error is unbounded"
    if not (full.model.is_real and full.growing_poles.size):
        return None
    return why_growth_differs(full.growing_poles, reduced.growing_poles, full.model)


def _kept_parts_agree(full: Parts, reduced: Parts) -> bool:
    """Compare their transfer functions beside each pole, since their coordinates may differ. O(k³) for k poles.

    Each output and input is compared on its own scale. The rounding of the whole reaches it by its share of C or B.
    """
    points = _points_beside(np.append(full.kept.poles, reduced.kept.poles), full)
    mine, theirs = full.kept.at(points), reduced.kept.at(points)
    gaps, sizes, stable = map(channel_sizes, (mine - theirs, mine, full.stable.at(points)))
    # A kept mode that is hardly reached or seen is compared on the scale of the whole response.
    whole = FAINT_KEPT_PART * np.maximum(sizes, stable).max(axis=1)
    rounding = np.outer(reduced.boundary.noise * full.kept.sensitivity(points) + whole, _shares_of_ports(full))
    rounding += FAINT_KEPT_PART * stable
    if full.is_focused:
        # A surrogate for a band knows a residue only by what that adds to the response within the band.
        distances = np.abs(warped(points, full.model.is_discrete))
        rounding += full.discrepancy * np.maximum(1, full.band.low / distances)[:, None]
    return bool(np.all(gaps <= CANCELLATION * sizes + rounding))


def _shares_of_ports(parts: Parts) -> Array:
    """Each row of C over the largest, and then each column of B. One that is only rounding has 1."""
    systems = parts.stable.system, parts.kept_part.system
    shares = []
    for side in ([row_norms(each.C) for each in systems], [row_norms(each.B.T) for each in systems]):
        own = np.max([sizes / (sizes.max() or 1.0) for sizes in side], axis=0)
        shares.append(np.where(own > VALUE_ROUNDING, own, 1.0))
    return np.concatenate(shares)


def _points_beside(poles: Array, full: Parts) -> Array:
    """A point near each pole, on the outer side, but clear of the scatter into which rounding splits a multiple one."""
    discrete = full.model.is_discrete
    origin = 1.0 if discrete else 0.0
    speeds = np.abs(poles - origin)
    clear_of_noise = _CLEAR_OF_NOISE * full.boundary.noise
    slowest_stable = np.abs(full.stable.poles - origin).min(initial=np.inf)
    size_of_kept = max(norm(full.kept.T), clear_of_noise) or 1.0
    least = max(_BESIDE_A_SLOW_POLE * min(slowest_stable, size_of_kept), clear_of_noise)
    largest_shift = np.abs(full.kept.poles[:, None] - poles).min(axis=0).max()
    least = np.clip(CLEAR_OF_SCATTER * largest_shift, least, _MOST_WIDENING * least)
    distances = np.maximum(_BESIDE_A_POLE * speeds, least)
    is_scattered = speeds <= full.scatter
    distances[is_scattered] = np.maximum(distances[is_scattered], CLEAR_OF_SCATTER * full.scatter)
    outward = np.exp(1j * np.angle(poles)) if discrete else 1.0
    return poles + distances * outward * _ASIDE
