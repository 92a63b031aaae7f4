"""Splitting a proper model at the stability boundary."""

from dataclasses import replace
from functools import partial

import numpy as np

from mor_cli.linalg.arrays import EPS, Array, adjoint
from mor_cli.linalg.dense.schur import decouple
from mor_cli.linalg.dense.stability import carried_to_boundary, margins, not_stable, rounding_level
from mor_cli.linalg.extended import Wide
from mor_cli.models.polynomial import PolynomialPart
from mor_cli.models.realization import Realization
from mor_cli.models.schur_model import Embedding, SchurModel, in_schur_form
from mor_cli.models.systems import StateSpace
from mor_cli.splitting.conditioning import WideSystem, well_conditioned
from mor_cli.splitting.kept import KeptPart, kept_part
from mor_cli.splitting.parts import Boundary, Parts

# A Schur form that moves the response by more than this share of the gain is done again in better coordinates.
# That takes several times as long, so a large model settles for less, and a very large one for what it has.
_ACCURATE_FORM = 1e-11
_LARGE_ORDER, _ACCURATE_IF_LARGE = 300, 1e-7
_LARGEST_RECONDITIONED = 2500
# Assembling or transforming a model leaves about this many roundings in each entry.
_ENTRY_ROUNDINGS = 10
# Entries' rounding can explain a pole only if it has less damping than this, or lies this near to zero.
_UNDAMPED, _NEAR_ZERO = 1e-6, 3e-3
# Another rounding of the same matrices can scatter a multiple pole this many times as far.
_CLOUD_MARGIN = 5.0
# A stiffness matrix printed to ten digits leaves rigid-body poles within this share of the fastest pole. A free body
# has at least three such modes, of two poles each.
_PRINTED_RIGID_POLE, _FEWEST_RIGID_POLES = 1e-5, 6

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
    unstable = not_stable(form.T, discrete, noise) | boundary.in_cloud(form)
    keep = unstable | boundary.keeps(form, noise)
    is_final = not (accuracy < np.inf and 0 < system.order <= _LARGEST_RECONDITIONED)
    first = None
    is_clear = form.order > _LARGE_ORDER and np.all(np.abs(margins(form.poles[keep], discrete)) > _CLEAR_MARGIN * noise)
    if is_final or not keep.any() or (is_clear and not boundary.cloud):
        wide = WideSystem(*map(Wide.of, form.system[:3]))
        first = _assembled(model, wide, form, keep, lambda left, right: embed(*from_schur(left, right)))
        first = replace(first, is_stable=not unstable.any(), noise=noise, cloud=boundary.cloud)
        moved = first.stable.decomposition_error(system, partial(_stable_bases, first, from_schur))
        first, share = (
            replace(first, discrepancy=moved),
            _ACCURATE_FORM if form.order <= _LARGE_ORDER else _ACCURATE_IF_LARGE,
        )
        if is_final or moved <= accuracy or moved <= share * form.rough_gain():
            return first
    cloud = max(boundary.cloud, _cloud_radius(form, unstable, noise), _rigid_body_radius(form, unstable))
    second = _reconditioned(model, system, replace(boundary, cloud=cloud), embed)
    if first and not second.kept.order and first.discrepancy < second.discrepancy:
        return first
    return replace(second, noise=min(noise, 1e6 * second.noise) if second.kept.order else second.noise)


def _cloud_radius(form: SchurModel, unstable: Array, noise: float) -> float:
    """How far from s = 0 or z = 1 the rounding of the matrices as a whole scatters integrators; 0 if there are none."""
    speeds = np.abs(form.poles - float(form.discrete))
    slow = np.flatnonzero(unstable & (speeds < _NEAR_ZERO * speeds.max()))
    # An unstable pole that is well determined belongs to no cloud.
    scattered = carried_to_boundary(form.T, form.discrete, slow, lambda *_: noise)
    radius = float(speeds[scattered].max(initial=0.0))
    beyond = speeds > radius
    # Poles that a poor scaling scatters have no gap around them.
    if np.any(unstable & beyond & (speeds < _CLOUD_MARGIN * radius)):
        return 0.0
    return min(_CLOUD_MARGIN * radius, (radius + speeds[beyond].min(initial=np.inf)) / 2)


def _rigid_body_radius(form: SchurModel, unstable: Array) -> float:
    """How far from s = 0 a stiffness matrix with few digits scatters the rigid-body poles; 0 if there are none.

    Each mode becomes a pair ±p or ±iω, far below the first elastic mode. The pole at −p is stable, but it is half of a
    rigid-body mode, and its gain would dwarf that of the elastic modes.
    """
    speeds = np.abs(form.poles)
    slow = unstable & (speeds < _PRINTED_RIGID_POLE * speeds.max())
    if form.discrete or not slow.any():
        return 0.0
    reach = float(speeds[slow].max())
    group = speeds < reach / _NEAR_ZERO
    stable_ones = form.poles[group & ~unstable]
    is_paired = all(np.abs(form.poles[slow] + pole).min() <= _NEAR_ZERO * reach for pole in stable_ones)
    return _CLOUD_MARGIN * reach if is_paired and np.count_nonzero(group) >= _FEWEST_RIGID_POLES else 0.0


def _reconditioned(model: StateSpace, system: Realization, boundary: Boundary, embed: Embedding) -> Parts:
    discrete, identity = model.is_discrete, np.eye(system.order)
    outer_left, outer_right = embed(identity, identity)
    if model.E is None:
        wide = WideSystem(*map(Wide.of, system[:3]))
    else:
        wide = WideSystem.projected(model, outer_left, outer_right)
    wide, left, right = well_conditioned(wide, discrete, boundary.cloud)
    rounded = wide.rounded(system.D)
    form, from_schur = in_schur_form(rounded, discrete, rescale=False)
    left, right = outer_left @ left, outer_right @ right

    def to_model(W: Array, V: Array) -> tuple[Array, Array]:
        W, V = from_schur(W, V)
        return left @ W, right @ V

    noise = max(rounding_level(form.T), boundary.noise)
    unstable = not_stable(form.T, discrete, noise)
    unstable[_undetermined_poles(model, form, to_model)] = True
    unstable |= boundary.in_cloud(form)
    keep = unstable | boundary.keeps(form, noise)
    parts = _assembled(model, wide.project(*from_schur(identity, identity)), form, keep, to_model)
    moved = parts.stable.decomposition_error(rounded, partial(_stable_bases, parts, from_schur))
    return replace(parts, is_stable=not unstable.any(), noise=noise, discrepancy=moved, cloud=boundary.cloud)


def _undetermined_poles(model: StateSpace, form: SchurModel, to_model: Embedding) -> Array:
    """The poles that a few roundings of the stored entries could carry to the boundary.

    The stiffness matrix of a free structure is singular only to rounding. Its rigid-body poles may lie slightly to the
    left, which accurate arithmetic shows but the data does not mean.
    """

    def entry_noise(points: Array, left: Array, right: Array) -> Array:
        W, V = (np.abs(basis) for basis in to_model(form.from_triangular(left), form.from_triangular(right)))
        forces = abs(model.A) @ V + np.abs(points) * (V if model.E is None else abs(model.E) @ V)
        return _ENTRY_ROUNDINGS * EPS * (W * forces).sum(axis=0)

    speeds = np.abs(form.poles - float(form.discrete))
    is_undamped = margins(form.poles, form.discrete) < _UNDAMPED * speeds
    suspects = np.flatnonzero(is_undamped | (speeds < _NEAR_ZERO * speeds.max()))
    return carried_to_boundary(form.T, form.discrete, suspects, entry_noise)


def _assembled(model: StateSpace, wide: WideSystem, form: SchurModel, keep: Array, embed: Embedding) -> Parts:
    """The parts of `form`, which `wide` holds more accurately."""
    T, B, C, D = form.system
    if not keep.any():
        return Parts(model, form, KeptPart.none(D.shape), PolynomialPart.zero(*D.shape), True, 0.0, embed)
    (block, left, right), others = decouple(T, np.eye(len(T)), ~keep)
    stable = SchurModel(Realization(block, adjoint(left) @ B, C @ right, D), form.discrete)
    kept = kept_part(wide, *others, stable)
    return Parts(model, stable, kept, PolynomialPart.zero(*D.shape), False, 0.0, embed, (left, right))


def _stable_bases(parts: Parts, from_schur: Embedding, left: Array, right: Array) -> tuple[Array, Array]:
    return from_schur(*parts.from_stable(left, right))
