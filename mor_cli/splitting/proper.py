"""Splitting a proper model at the stability boundary."""

from dataclasses import replace
from functools import partial

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint
from mor_cli.linalg.dense.schur import decouple
from mor_cli.linalg.extended import Wide
from mor_cli.models.polynomial import PolynomialPart
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import Embedding, SchurModel, in_schur_form
from mor_cli.models.systems import StateSpace
from mor_cli.poles.boundary import margins
from mor_cli.poles.verdict import doubtful, integrator_scatter, rounding_level
from mor_cli.splitting.conditioning import WideSystem, well_conditioned
from mor_cli.splitting.kept import kept_part
from mor_cli.tolerances import UNDAMPED
from mor_cli.transfers.parts import Boundary, InfinitePart, KeptPart, Parts

# A Schur form that moves the response by more than this share of the gain is done again in better coordinates.
# That takes several times as long, so a large model settles for less, and a very large one for what it has.
_ACCURATE_FORM = 1e-11
_LARGE_ORDER, _ACCURATE_IF_LARGE = 300, 1e-7
_LARGEST_RECONDITIONED = 2500
# A damped pole above this share of the fastest is beyond the reach of any rounding.
_SLOW = 3e-3
# A large model's kept poles stay as its Schur form has them, if they are this many perturbations from the boundary.
_CLEAR_MARGIN = 1e6


def split_proper(
    model: StateSpace, system: Realization, boundary: Boundary, embed: Embedding, accuracy: float = 0.0
) -> Parts:
    """Split `system`, the proper part of `model`. `embed` leads from its coordinates to the model's.

    One Schur form serves most models. Where it is not accurate, or there are poles to keep, the split is repeated in
    better coordinates, which are made from the stored matrices. An error up to `accuracy` counts as accurate, and an
    infinite one rules the repetition out.
    """
    discrete = model.is_discrete
    form, from_schur = in_schur_form(system, discrete)
    noise = max(rounding_level(form.T), boundary.noise)

    def to_model(left: Array, right: Array) -> tuple[Array, Array]:
        return embed(*from_schur(left, right))

    in_doubt = doubtful(form.T, discrete, noise)
    unstable, boundary = _judged(model, form, to_model, in_doubt, boundary, np.zeros(0))
    keep, first = unstable | boundary.keeps(form, noise), None
    is_final = not (accuracy < np.inf and 0 < system.order <= _LARGEST_RECONDITIONED)
    slowest = np.abs(margins(form.poles[keep], discrete)).min(initial=np.inf)
    # Rounding scatters a multiple pole, but hardly moves a lone one.
    is_sharp = slowest > _CLEAR_MARGIN * noise or (keep.sum() == 1 and not (in_doubt & ~keep).any())
    is_clear = is_sharp if form.order > _LARGE_ORDER else not (keep | in_doubt).any()
    if is_final or is_clear:
        wide = WideSystem(*map(Wide.of, form.system[:3]))
        first = _assembled(model, wide, form, keep, to_model)
        first = replace(first, is_stable=not unstable.any(), boundary=replace(boundary, noise=noise))
        moved = first.stable.decomposition_error(system, partial(_stable_bases, first, from_schur))
        first = replace(first, discrepancy=moved)
        share = _ACCURATE_FORM if form.order <= _LARGE_ORDER else _ACCURATE_IF_LARGE
        if is_final or moved <= accuracy or moved <= share * form.rough_gain():
            return first
    second = _reconditioned(model, system, boundary, embed, form.poles[~unstable])
    if first and not second.kept_order and first.discrepancy < second.discrepancy:
        return first
    noise = min(noise, _CLEAR_MARGIN * second.boundary.noise) if second.kept_order else second.boundary.noise
    return replace(second, boundary=replace(second.boundary, noise=noise))


def _judged(
    model: StateSpace, form: SchurModel, embed: Embedding, in_doubt: Array, boundary: Boundary, known_stable: Array
) -> tuple[Array, Boundary]:
    """The poles that are not stable, and the boundary with the scatter of the integrators among them.

    Good coordinates can place a pole more sharply than the stored entries do. So where any pole is in doubt, every slow
    or undamped one is asked, unless another form has shown it to be stable, at the same place. Removing E rounds more
    than the form can tell, so a model that had one is asked about every pole that is not clear of the boundary.
    """
    speeds, margin = np.abs(form.poles - float(form.discrete)), margins(form.poles, form.discrete)
    is_near = (margin < UNDAMPED * speeds) | (speeds < _SLOW * speeds.max(initial=0.0))
    suspects = in_doubt | (is_near & (in_doubt.any() or known_stable.size > 0))
    if model.E is not None:
        suspects |= margin < _CLEAR_MARGIN * rounding_level(form.T)
    for k in np.flatnonzero(suspects):
        suspects[k] = np.abs(known_stable - form.poles[k]).min(initial=np.inf) > margin[k] / 100
    unstable = form.not_stable(model.A, model.E, embed, suspects)
    boundary = replace(boundary, scatter=max(boundary.scatter, integrator_scatter(form.T, form.discrete, unstable)))
    return unstable | boundary.integrators(form), boundary


def _reconditioned(
    model: StateSpace, system: Realization, boundary: Boundary, embed: Embedding, known_stable: Array
) -> Parts:
    discrete, identity = model.is_discrete, np.eye(system.order)
    outer_left, outer_right = embed(identity, identity)
    if model.E is None:
        wide = WideSystem(*map(Wide.of, system[:3]))
    else:
        wide = WideSystem.projected(model, outer_left, outer_right)
    wide, left, right = well_conditioned(wide, discrete, boundary.scatter)
    rounded = wide.rounded(system.D)
    form, from_schur = in_schur_form(rounded, discrete, rescale=False)
    left, right = outer_left @ left, outer_right @ right

    def to_model(W: Array, V: Array) -> tuple[Array, Array]:
        W, V = from_schur(W, V)
        return left @ W, right @ V

    noise = max(rounding_level(form.T), boundary.noise)
    unstable, boundary = _judged(model, form, to_model, doubtful(form.T, discrete, noise), boundary, known_stable)
    keep = unstable | boundary.keeps(form, noise)
    parts = _assembled(model, wide.project(*from_schur(identity, identity)), form, keep, to_model)
    moved = parts.stable.decomposition_error(rounded, partial(_stable_bases, parts, from_schur))
    return replace(parts, is_stable=not unstable.any(), boundary=replace(boundary, noise=noise), discrepancy=moved)


def _assembled(model: StateSpace, wide: WideSystem, form: SchurModel, keep: Array, embed: Embedding) -> Parts:
    """The parts of `form`, which `wide` holds more accurately."""
    T, B, C, D = form.system
    infinite, nothing = InfinitePart(PolynomialPart.zero(*D.shape)), KeptPart.none(D.shape)
    parts = Parts(model=model, stable=form, kept_part=nothing, infinite=infinite, embed=embed)
    if not keep.any():
        return parts
    pairs = np.flatnonzero(T.diagonal(-1))
    keep = keep.copy()
    keep[pairs] = keep[pairs + 1] = keep[pairs] | keep[pairs + 1]  # rounding may have judged two conjugates differently
    (block, left, right), others = decouple(T, np.eye(len(T)), ~keep)
    stable = SchurModel(Realization(block, adjoint(left) @ B, C @ right, D), form.discrete)
    return replace(parts, stable=stable, kept_part=kept_part(wide, *others, stable), stable_bases=(left, right))


def _stable_bases(parts: Parts, from_schur: Embedding, left: Array, right: Array) -> tuple[Array, Array]:
    return from_schur(*parts.from_stable(left, right))
