"""Splitting a proper model at the stability boundary."""

from dataclasses import replace
from functools import partial

import numpy as np

from mor_cli.linalg.arrays import Array, adjoint, norm
from mor_cli.linalg.extended import DoubleDouble
from mor_cli.linalg.schur import decouple
from mor_cli.models.polynomial import PolynomialPart
from mor_cli.models.realization import Realization
from mor_cli.models.systems import StateSpace
from mor_cli.response.parts import Boundary, InfinitePart, KeptPart, Parts
from mor_cli.response.poles import doubtful, integrator_scatter, margins, rounding_level
from mor_cli.response.schur_model import Embedding, SchurModel, in_schur_form
from mor_cli.response.splitting.conditioning import WideSystem, well_conditioned
from mor_cli.response.splitting.kept import kept_part
from mor_cli.tolerances import NORM_ROUNDING, UNDAMPED

# A Schur form that moves the response by more than this fraction of the gain is done again in better coordinates.
# That takes several times as long, so a large model settles for less, and a very large one for what it has.
_ACCURATE_FORM = 1e-11
_ACCURATE_IF_LARGE = 1e-7
_LARGE_ORDER = 300
_LARGEST_RECONDITIONED = 2500
# A damped pole above this fraction of the fastest is beyond the reach of any rounding.
_SLOW = 3e-3
# A pole is clear of the boundary if its distance from that is so many times the rounding of the Schur form.
_CLEAR_MARGIN = 1e6
# A longer chain of integrators is scattered too widely to tell from other poles.
_LONGEST_CHAIN = 3
# Two forms have the same pole if they place it within this fraction of its distance from the boundary.
_SAME_PLACE = 0.01


def split_proper(
    model: StateSpace, system: Realization, boundary: Boundary, embed: Embedding, accuracy: float = 0.0
) -> Parts:
    """The stable and the kept part of `system`, which is the proper part of `model`. O(n³).

    `embed` takes bases from the coordinates of `system` to the model's. One Schur form serves most models: its poles
    are sorted into those to keep and the others, and the two groups are decoupled. If that form cannot be trusted with
    the kept poles, or has moved the response too far, the split is repeated in better coordinates, which are made from
    the stored matrices. A response that has moved by no more than `accuracy` is accepted, and an infinite `accuracy`
    rules the repetition out.
    """
    discrete = model.is_discrete
    form, from_schur = in_schur_form(system, discrete)
    noise = max(rounding_level(form.T), boundary.noise)

    def to_model(left: Array, right: Array) -> tuple[Array, Array]:
        return embed(*from_schur(left, right))

    in_doubt = doubtful(form.T, discrete, noise)
    unstable, boundary = _unstable_poles(model, form, to_model, in_doubt, boundary, np.zeros(0))
    keep = unstable | boundary.keeps(form, noise)
    may_repeat = accuracy < np.inf and 0 < system.order <= _LARGEST_RECONDITIONED
    may_repeat = may_repeat and not (keep.all() and _has_only_integrators(form))
    first = None
    if not may_repeat or _places_kept_poles(form, keep, in_doubt, noise):
        wide = WideSystem(*map(DoubleDouble.of, form.system[:3]))
        first = _assembled(model, wide, form, keep, to_model)
        first = replace(first, is_stable=not unstable.any(), boundary=replace(boundary, noise=noise))
        moved = first.stable.decomposition_error(system, partial(_stable_bases, first, from_schur))
        first = replace(first, discrepancy=moved)
        tolerance = _ACCURATE_FORM if form.order <= _LARGE_ORDER else _ACCURATE_IF_LARGE
        if not may_repeat or moved <= accuracy or moved <= tolerance * form.rough_gain():
            return first
    second = _reconditioned(model, system, boundary, embed, form.poles[~unstable])
    if first and not second.kept_order and first.discrepancy < second.discrepancy:
        return first
    noise = min(noise, _CLEAR_MARGIN * second.boundary.noise) if second.kept_order else second.boundary.noise
    return replace(second, boundary=replace(second.boundary, noise=noise))


def _has_only_integrators(form: SchurModel) -> bool:
    """Whether all poles lie where rounding scatters a chain of k integrators: at its k-th root, on the scale of A.

    Better coordinates would shrink A to that scatter, and so lose the model's only scale of time.
    """
    origin = float(form.discrete)
    scatter = NORM_ROUNDING ** (1 / min(form.order, _LONGEST_CHAIN)) * norm(form.T - origin * np.eye(form.order))
    return bool(np.abs(form.poles - origin).max() <= scatter)


def _places_kept_poles(form: SchurModel, keep: Array, in_doubt: Array, noise: float) -> bool:
    """Whether the kept poles can stay as the first Schur form has them.

    Better coordinates cost a small model little, so it gets them for any pole that is kept or in doubt. A large model
    does without them if its kept poles are clear of the boundary, or if there is only one: rounding scatters a
    multiple pole, but hardly moves a lone one.
    """
    if form.order <= _LARGE_ORDER:
        return not (keep | in_doubt).any()
    nearest = np.abs(margins(form.poles[keep], form.discrete)).min(initial=np.inf)
    is_alone = keep.sum() == 1 and not (in_doubt & ~keep).any()
    return bool(nearest > _CLEAR_MARGIN * noise or is_alone)


def _unstable_poles(
    model: StateSpace, form: SchurModel, embed: Embedding, in_doubt: Array, boundary: Boundary, known_stable: Array
) -> tuple[Array, Boundary]:
    """A mask of the poles that are unstable or marginal, and `boundary` with the scatter of the integrators among them.

    The *suspects* are tested on the stored matrices, at O(n²) each. They are the poles `in_doubt`, which the rounding
    of this form could carry to the boundary, and two more groups. Good coordinates can place a pole more sharply than
    the stored entries do, so all slow or undamped poles are suspects if any pole is in doubt, or if this is a second
    form. Dividing E out rounds more than the form can tell, so in a model with an E every pole that is not clear of the
    boundary is one. A pole is no suspect if an earlier form found it stable at the same place, as `known_stable` says.
    """
    speeds = np.abs(form.poles - float(form.discrete))
    margin = margins(form.poles, form.discrete)
    is_near = (margin < UNDAMPED * speeds) | (speeds < _SLOW * speeds.max(initial=0.0))
    suspects = in_doubt.copy()
    if in_doubt.any() or known_stable.size:
        suspects |= is_near
    if model.E is not None:
        suspects |= margin < _CLEAR_MARGIN * rounding_level(form.T)
    for k in np.flatnonzero(suspects):
        suspects[k] = np.abs(known_stable - form.poles[k]).min(initial=np.inf) > _SAME_PLACE * margin[k]
    unstable = form.not_stable(model.A, model.E, embed, suspects)
    boundary = replace(boundary, scatter=max(boundary.scatter, integrator_scatter(form.T, form.discrete, unstable)))
    return unstable | boundary.integrators(form), boundary


def _reconditioned(
    model: StateSpace, system: Realization, boundary: Boundary, embed: Embedding, known_stable: Array
) -> Parts:
    """The parts from a second Schur form, in coordinates that `well_conditioned` finds in extended precision. O(n³)."""
    discrete = model.is_discrete
    identity = np.eye(system.order)
    outer_left, outer_right = embed(identity, identity)
    if model.E is None:
        wide = WideSystem(*map(DoubleDouble.of, system[:3]))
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
    unstable, boundary = _unstable_poles(
        model, form, to_model, doubtful(form.T, discrete, noise), boundary, known_stable
    )
    keep = unstable | boundary.keeps(form, noise)
    parts = _assembled(model, wide.project(*from_schur(identity, identity)), form, keep, to_model)
    moved = parts.stable.decomposition_error(rounded, partial(_stable_bases, parts, from_schur))
    return replace(parts, is_stable=not unstable.any(), boundary=replace(boundary, noise=noise), discrepancy=moved)


def _assembled(model: StateSpace, wide: WideSystem, form: SchurModel, keep: Array, embed: Embedding) -> Parts:
    """The parts of `form`, with the poles that `keep` marks decoupled from the others.

    `wide` is the same system in the same coordinates. The kept part is taken from it, since it may have more digits.
    """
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
    """Bases of the stable part, in the coordinates of the system whose Schur form it came from."""
    return from_schur(*parts.from_stable(left, right))
