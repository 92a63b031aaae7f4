"""The frequencies at which a family can be measured against its peak gain."""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mor_cli.judge.goal import Goal
from mor_cli.linalg.arrays import EPS, Array, dense, norm
from mor_cli.linalg.factorization import LU, well_conditioned_lu
from mor_cli.linalg.free_modes import unsigned_energies
from mor_cli.linalg.sparse.eigen import largest_eigenpairs
from mor_cli.models.family import Family
from mor_cli.models.mechanical import NoGramians, why_no_gramians
from mor_cli.models.port_conversion import Mixing, loaded
from mor_cli.models.ports import USUAL_LOADS
from mor_cli.reducers.families.members import Axis, inverse_peaks
from mor_cli.reducers.families.pencils import equations
from mor_cli.response.parts import Boundary
from mor_cli.response.peaks import to_radians
from mor_cli.response.splitting import split_dense
from mor_cli.runtime.errors import ReductionError, SingularMatrix
from mor_cli.tolerances import ENDLESS_GROWTH, POLE_GAP, PRINTED_DIGITS, SINGULAR_AT_DC, TINY

# The poles of so many states take a few seconds.
LARGEST_SPLIT = 1000
# The damping ratio at which a family without any is measured: that of a welded steel structure.
ASSUMED_DAMPING = 0.005
# Beside an integrator, the error counts from this share of the slowest other pole.
_ABOVE_INTEGRATORS = 0.1
# If only one end has it, the members near there have slow poles of their own, and the share is this.
_BESIDE_OTHER_MEMBERS = 1e-3
# Whether the gain rises without end is tested over a decade that starts so many times above the slow poles.
_FAR = 1e11
# So many steps give the slowest pole to about a digit, which is all that is needed.
_ARNOLDI_STEPS = 6
# Without a band, the members are decomposed at this many times the speed of their slowest poles.
_ABOVE_THE_SLOWEST = 10
# A free body has so many rigid-body modes.
_MOST_RIGID = 6
# An undamped family is offered a band up to so many times its first natural frequency.
_PROPOSED_BAND = 10
# A pole is no integrator if it is so many times as fast as rounding could make one.
_CLEAR_OF_ZERO = 100


def axis_of(family: Family, goal: Goal, for_accuracy: bool = False) -> tuple[Axis, list[str]]:
    """The frequencies at which the family's errors count, and the notes that tell the user of any restriction.

    The lowest and the highest corner stand for all members, or a sweep's two ends. Each costs a sparse factorization.
    """
    band = goal.warped_band(family.dt)
    holds_dc = not band.low
    notes = []
    damping = stillness = 0.0
    ends = family.values_at(family.corners[[0, -1]])
    if any(why_no_gramians(family.member(values)) is NoGramians.UNDAMPED for values in ends):
        if not np.isfinite(band.high):
            first = _slowest_speed(family, ends[0]) or _slowest_moving(family, ends[0], np.inf)
            raise ReductionError(
                f"a member has no damping, so say which frequencies matter; --band 0:{_PROPOSED_BAND * first:.2g} "
                f"reaches {_PROPOSED_BAND} times its first natural frequency"
            )
        damping = ASSUMED_DAMPING
        notes.append(
            f"a member has no damping, so its peaks have no height; the errors are those with {100 * damping:g} % of "
            "damping in every mode. Add your own with --rayleigh or --loss-factor"
        )
    speeds = [_slowest_speed(family, values) for values in ends]
    if None in speeds:
        values = ends[speeds.index(None)]
        if not band.low:
            share = _ABOVE_INTEGRATORS if speeds == [None, None] else _BESIDE_OTHER_MEMBERS
            band = band._replace(low=share * _slowest_moving(family, values, band.high))
            notes.append(
                f"at {family.text(values)} there is a pole at zero, so the errors and peak gains count from "
                f"{to_radians(band.low, family.dt):.3g} rad/s, and nothing is claimed of slower motion; choose another "
                "start with --band"
            )
        stillness = _ABOVE_INTEGRATORS * band.low
    slowest = np.exp(np.mean(np.log([max(speed or 0.0, band.low) for speed in speeds])))
    speed = np.sqrt(min(slowest, band.high) * band.high) if np.isfinite(band.high) else _ABOVE_THE_SLOWEST * slowest
    axis = Axis(band, float(speed), family.is_discrete, damping, goal.per_output, stillness, holds_dc)
    if keeps_growing(family, family.middle, axis):
        raise ReductionError("the gain grows with frequency and has no peak, so say which matter, as in --band 0:1GHz")
    if for_accuracy and (ports := family.ports):
        axis = axis._replace(loads=tuple((ohms, Mixing.between(ports, loaded(ports, ohms))) for ohms in USUAL_LOADS))
    return axis._replace(units=_units(family, axis)), notes


def _units(family: Family, axis: Axis) -> Array:
    """For each output and input, a gain that changes with their units and with no other signal's.

    It is |D| + Σ ‖C‖·‖B‖, for the output's row and the input's column. The sum is over the groups of states that the
    equations join, and the states are scaled so that K has entries of about 1. No term cancels another in it.
    """
    pieces = [{role: abs(matrix) for role, matrix in piece.items()} for piece in family.pieces]
    weights = np.abs(family.weights(family.values_at(family.corners))).max(axis=0)
    for piece in pieces:
        if "A" in piece:
            piece["A"] = -piece["A"]
    K, B, C = equations(family.with_pieces(pieces), weights, axis.real_point())
    K = sparse.csr_array(K)
    groups = connected_components(K > 0, directed=False)[1]
    sizes = np.sqrt(dense(K.max(axis=0)).ravel() * dense(K.max(axis=1)).ravel())
    sums = sparse.csr_array((inverse_peaks(sizes), (groups, np.arange(family.size))))
    feedthrough = sum(weight * dense(piece["D"]) for weight, piece in zip(weights, pieces) if "D" in piece)
    return np.asarray(np.sqrt(sums @ dense(C).T ** 2).T @ np.sqrt(sums @ dense(B) ** 2) + feedthrough)


def keeps_growing(family: Family, values: Array, axis: Axis) -> bool:
    """Whether the member is improper, on an axis without an end. A surrogate would imitate that by fast poles."""
    if np.isfinite(axis.band.high) or axis.is_discrete:
        return False
    speed = axis.speed

    def gain(s: float) -> float:
        K, B, C = equations(family, family.weights(values), s)
        return norm(C @ LU(K).solve(B))

    with suppress(SingularMatrix):
        return (far := gain(_FAR * speed)) > gain(speed) and gain(10 * _FAR * speed) > ENDLESS_GROWTH * far
    return False


def _slowest_speed(family: Family, values: Array) -> float | None:
    """About the speed of the member's slowest pole, or None if it has one at zero."""
    K, *_ = equations(family, family.weights(values), 1.0 if family.is_discrete else 0.0)
    try:
        factors = LU(K)
    except SingularMatrix:
        return None
    condition = factors.condition()
    if condition > SINGULAR_AT_DC:
        return None
    if family.is_second_order and condition > 1 / PRINTED_DIGITS and _above_rigid_modes(family, values):
        return None
    mass = family.sum("M" if family.is_second_order else "E", values)
    found = largest_eigenpairs(lambda x: factors.solve(mass @ x), family.size, 1, most_steps=_ARNOLDI_STEPS)
    if not (growth := np.abs(found.values).max(initial=0.0)):
        raise ReductionError(f"at {family.text(values)} the model has no dynamics; narrow the range")
    speed = float(growth ** (-0.5 if family.is_second_order else -1))
    return speed / 2 if family.is_discrete else speed  # near z = 1, the warped variable is (z − 1)/2


def _above_rigid_modes(family: Family, values: Array) -> float | None:
    """The first flexible frequency of a free structure, even if its K has been rounded. None for any other.

    Its slowest modes stand far apart from the rest, and their stiffness xᵀKx is rounding beside |x|ᵀ|K||x|.
    """
    K, M = family.sum("K", values), family.sum("M", values)
    try:
        shifted = K + PRINTED_DIGITS * np.abs(K.diagonal()).sum() / np.abs(M.diagonal()).sum() * M
        factors = LU(shifted)
    except (SingularMatrix, FloatingPointError):
        return None
    count = min(_MOST_RIGID + 1, family.size)
    shapes = largest_eigenpairs(lambda x: factors.solve(M @ x), family.size, count, block=count).vectors
    stiffness, mass = (np.abs((shapes.conj() * (each @ shapes)).sum(axis=0)) for each in (K, M))
    is_rigid = stiffness <= PRINTED_DIGITS * unsigned_energies(K, shapes)
    speeds = np.sqrt(stiffness / np.maximum(mass, TINY))
    is_last_rigid = is_rigid[:-1] & (speeds[1:] > POLE_GAP * speeds[:-1])
    return float(speeds[1:][is_last_rigid][-1]) if is_last_rigid.any() else None


def _slowest_moving(family: Family, values: Array, top: float) -> float:
    """The speed of the member's slowest pole that is not at zero, or `top` if that is less."""
    if family.is_second_order and (flexible := _above_rigid_modes(family, values)):
        return min(flexible, top)
    K, *_ = equations(family, family.weights(values), np.pi)
    if family.order <= LARGEST_SPLIT and well_conditioned_lu(K, 1 / EPS):
        parts = split_dense(family.member(values), Boundary())
        speeds = np.abs(np.append(parts.stable.warped_poles, parts.kept.warped_poles))
        if (
            moving := speeds[speeds > max(_CLEAR_OF_ZERO * parts.scatter, np.sqrt(EPS) * speeds.max(initial=0.0))]
        ).size:
            return min(float(moving.min()), top)
    raise ReductionError(
        f"at {family.text(values)} there is a pole at zero, and so no peak gain to measure by; give a --band that "
        "starts above 0, or a range without that value"
    )
