"""From a surrogate that holds in a band to its parts. Poles that are not the model's never count as unstable ones."""

from dataclasses import replace

import numpy as np

from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.models.realization import Realization
from mor_cli.reducers.large.galerkin import Galerkin
from mor_cli.reducers.large.projector import Projector, spurious_poles
from mor_cli.response.parts import Boundary, InfinitePart, KeptPart, Parts
from mor_cli.response.peaks import band_sweep
from mor_cli.response.poles import standing_apart
from mor_cli.response.schur_model import SchurModel
from mor_cli.response.whole import Whole, band_speed
from mor_cli.runtime.errors import ReductionError

# The response converges as the square of a mode's error. So a mode within this share may be the model's, and is
# polished before it is judged.
_PROMISING = 1e-2
# The shift for poles near zero, as a share of the slowest of the others.
_BELOW_THE_REST = 0.01
# Beyond so many kept poles, as with the static fields of Maxwell's equations, only those that the ports see are kept.
_MOST_COPIES = 24
# Directions of the fit below this share of the largest would only add gain outside the band.
_REGULARIZATION = 1e-9
# Real poles that the fit may use besides, as multiples of the band's typical frequency.
_SPARE_POLES = np.array([0.4, 1.1, 3.3, 9.0, 28.0])
# The rough split is repeated accurately if its own error is this many times the surrogate's.
_ROUGH_SPLIT = 1e3
# A mirrored pole moves further left by this share of the band's typical frequency, so that it is strictly stable.
_MIRROR_MARGIN = 1e-6
# Sharper peaks than this damping ratio are fitted from their flanks.
_SHARPEST = 1e-3


def focused_parts(whole: Whole, projector: Projector, galerkin: Galerkin, boundary: Boundary) -> Parts:
    """Split a surrogate for a band into its stable part and the poles that must be kept.

    Poles near zero are converged first. An unstable pole is kept only if its residual shows it to be the model's. The
    others are replaced by stable ones with the same response in the band.
    """
    change, speed = whole.discrepancy, band_speed(whole.band)
    parts = projector.small_parts(galerkin, boundary, np.inf)
    poles = np.append(parts.stable.warped_poles, parts.kept.warped_poles)
    if (is_slow := standing_apart(poles, speed)).any():
        # The band's shift leaves integrators half converged, and misses the copies that the ports do not reach.
        # Power networks in several islands need a shift below their slowest other pole.
        projector.look_near_zero(_BELOW_THE_REST * float(np.abs(poles[~is_slow]).min(initial=speed)))
        parts = projector.small_parts(projector.galerkin(True), boundary, np.inf)
    if is_slow.any() or (parts.kept_order and projector.kept_residuals(galerkin, parts)[2].min() < _PROMISING):
        galerkin, parts = projector.finished_parts(parts, boundary, np.inf, _PROMISING, _MOST_COPIES)
    # Only within the band must a kept pole be placed as sharply as the model places it.
    if whole.band.contains(parts.kept.warped_poles.imag).any() or parts.discrepancy > _ROUGH_SPLIT * change:
        parts = projector.small_parts(galerkin, boundary, change)
    embed = parts.embed
    spurious = KeptPart.none(whole.model.D.shape)
    if parts.kept_order:
        parts, spurious = spurious_poles(projector, galerkin, parts)
    parts = replace(parts, embed=lambda left, right: galerkin.embed(*embed(left, right)))
    if parts.kept_order > _MOST_COPIES and not projector.growth.poles.size:
        parts = parts.without_hidden_modes()
    if spurious.system.order:
        parts, lost = _with_stable_replacement(parts, spurious, whole)
        change += lost
    infinite = parts.infinite if parts.infinite.polynomial.order else InfinitePart(parts.infinite.polynomial)
    notice = (
        "the model was resolved only where the goal needs it, so the Hankel values and poles are those of that part"
    )
    return replace(
        parts,
        model=whole.model,
        band=whole.band,
        infinite=infinite,
        discrepancy=parts.discrepancy + change,
        surrogate=whole.surrogate,
        notes=(notice,),
    )


def _with_stable_replacement(parts: Parts, spurious: KeptPart, whole: Whole) -> tuple[Parts, float]:
    """The parts with stable poles that do in the band what the spurious ones did, and the largest error of that.

    With the new poles added to (A, B), ΔC and ΔD minimize Σ ‖ΔC (sI − A)⁻¹ B + ΔD − G_spurious(s)‖² over a sweep of the
    band. That is linear least squares, O(K·m·n²) for K frequencies. A string coupled to a room needs it, as do others
    whose projection is not dissipative.
    """
    discrete, inputs = whole.model.is_discrete, whole.model.inputs
    lost = SchurModel.of(spurious.system, discrete)
    system = parts.stable.system.plus(_replacement_poles(spurious.system, band_speed(whole.band), discrete))
    states = SchurModel(system._replace(C=np.eye(system.order), D=np.zeros((system.order, inputs))), discrete)
    grid = band_sweep(np.append(states.warped_poles, lost.warped_poles), whole.band, whole.model.is_real, _SHARPEST)
    grid = grid[np.isfinite(grid) & (grid != 0)]
    features = np.concatenate([states.response(grid), np.broadcast_to(np.eye(inputs), (len(grid), inputs, inputs))], 1)
    target = lost.response(grid)
    rows, wanted = (each.transpose(0, 2, 1).reshape(-1, each.shape[1]) for each in (features, target))
    if whole.model.is_real:
        rows, wanted = (np.vstack([each.real, each.imag]) for each in (rows, wanted))
    lengths = np.maximum(np.linalg.norm(rows, axis=0), 1e-300)
    fitted = (np.linalg.lstsq(rows / lengths, wanted, _REGULARIZATION)[0] / lengths[:, None]).T
    stable = SchurModel(system._replace(C=system.C + fitted[:, :-inputs], D=system.D + fitted[:, -inputs:]), discrete)
    kept = parts.kept_part.without_bases(stable.order)
    error = float(largest_singular_values(fitted @ features - target).max())
    return replace(parts, stable=stable, stable_bases=None, embed=no_bases, kept_part=kept), error


def _replacement_poles(spurious: Realization, speed: float, discrete: bool) -> Realization:
    """The mirror images of the spurious poles, and a few real poles for each input, in Schur form and with C = 0."""
    A, B, C, D = spurious.to_continuous() if discrete else spurious
    (outputs, inputs), count = D.shape, len(_SPARE_POLES)
    mirrored = Realization(-A - _MIRROR_MARGIN * speed * np.eye(len(A)), B, np.zeros(C.shape), 0 * D)
    spare = Realization(-np.diag(speed * _SPARE_POLES), np.ones((count, 1)), np.zeros((1, count)), D)
    added = mirrored.plus(spare.repeated(inputs)._replace(C=np.zeros((outputs, inputs * count)), D=0 * D))
    return SchurModel.of(added.to_discrete() if discrete else added, discrete).system


def no_bases(left: Array, right: Array) -> tuple[Array, Array]:
    """Stands for the projection of a surrogate that has none."""
    raise ReductionError("this model was reduced through its frequency response, so there is no projection to save")
