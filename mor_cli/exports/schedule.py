"""A family as simulators want it: of first order, in seconds, and with its weights as formulas.

Each matrix of a member is a weighted sum of that matrix in the family's *pieces*. A *role* names one matrix or offset.
*Scheduling* is forming the member for the parameters that the simulator has at the moment.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.linalg as la

from mor_cli.exports import Declared, ExportJob, Written
from mor_cli.exports.names import distinct
from mor_cli.linalg.arrays import Array, dense, power_of_two
from mor_cli.linalg.factorization import well_conditioned_lu
from mor_cli.models.base import OperatingPoint, with_labels, with_states_like
from mor_cli.models.family import FIRST_ORDER, OFFSETS, Family, in_first_order
from mor_cli.models.sampling import seconds_in
from mor_cli.models.systems import StateSpace
from mor_cli.runtime.errors import InputError
from mor_cli.tolerances import SINGULAR_CONDITION

ROLES = (*FIRST_ORDER, *OFFSETS)
# Every matrix is full, and a simulator decomposes it whenever a parameter changes.
_LARGEST = 300
# A pole below this fraction of the median pole is an integrator.
_INTEGRATOR = 1e-9
# The states are sized at this multiple of the slowest pole, which lies off the axis, where an undamped pole could be.
_SIZING_POINT = 0.5 + 1j
# A file is read back at so many corners of the range, and at so many random places within it.
_TESTED_CORNERS = 2
_TESTED_INSIDE = 3
# A hat function as `weight_formulas` writes it, and the rounding of its value.
_HAT = re.compile(r"max\(0\.0, min\((?:\((\w+) - \((\S+)\)\)/(\S+)|1\.0), (?:\(\((\S+)\) - (\w+)\)/(\S+)|1\.0)\)\)")
_SAME_WEIGHT = 1e-12
# In the hat functions that `weight_formulas` writes: the knot at which one rises, and that at which one has fallen.
_RISE, _FALL = re.compile(r"min\(\(\w+ - \((\S+)\)\)/"), re.compile(r", \(\((\S+)\) - \w+\)/")
# The heading of a file says this if the model has an operating point, even one of zeros.
ABSOLUTE = "Its signals are absolute"


def scheduled_pieces(job: ExportJob) -> list[dict[str, Array]]:
    """The family's pieces in first-order form and in seconds, each with a matrix for every one of `ROLES`.

    All states are scaled by one power of two, so that a unit input brings those of the middle member to about 1.
    """
    family, middle = job.family, job.model
    assert family is not None
    if family.order > _LARGEST:
        raise InputError(f"an export takes a family of up to {_LARGEST} states; use `mor reduce`, or --at")
    pieces = [_first_order(family, number, bool(middle.operating_point)) for number in range(len(family.pieces))]
    A, E = dense(middle.A), np.eye(middle.order) if middle.E is None else dense(middle.E)
    speeds = np.abs(la.eigvals(A, E))
    slowest = np.min(speeds[speeds > _INTEGRATOR * np.median(speeds[np.isfinite(speeds)])], initial=1e300)
    size = float(power_of_two(np.abs(np.linalg.solve(_SIZING_POINT * slowest * E - A, middle.B)).max()))
    unit = seconds_in(middle.time_unit)
    return [each | {"A": each["A"] / unit, "B": each["B"] / unit / size, "C": each["C"] * size} for each in pieces]


def require_explicit(job: ExportJob) -> None:
    """Refuse a family whose E or M is singular at one of the tested values, for a format that solves with it."""
    assert job.family is not None
    for values in tested_values(job.family):
        if not well_conditioned_lu(
            job.family.sum("M" if job.family.is_second_order else "E", values), SINGULAR_CONDITION
        ):
            raise InputError(
                f"at {job.family.text(values)} some states are algebraic, which only a .cir file can hold with its "
                "parameters; write that or a .mat file, lower --order, or choose one member with --at"
            )


def tested_values(family: Family) -> Array:
    """The values of the parameters at which a file is read back. Between them, they give weight to every piece."""
    random = np.random.default_rng(0)
    corners = family.corners if family.knots else family.some_corners(_TESTED_CORNERS, random)
    return family.values_at(np.vstack([corners, family.random_coordinates(_TESTED_INSIDE, random)]))


def parameter_names(family: Family, taken: Sequence[str] = ()) -> list[str]:
    """Names for the parameters that are neither `taken`, nor words that the simulators reserve."""
    return distinct(family.ranges, [*taken, "min", "max", "time", "temp", "temper", "pi"])


def weight_formulas(family: Family, names: Sequence[str]) -> list[str]:
    """The weight of each piece as a formula in the parameters' `names`, which C, Modelica and SPICE can all take.

    An affine family has the weights 1, p₁, p₂, …. A sweep has the hat functions of linear interpolation between its
    members, which are flat beyond its ends.
    """
    if not (knots := family.knots):
        return ["1.0", *names]
    rises = ["1.0", *(f"({names[0]} - ({low!r}))/{high - low!r}" for low, high in pairwise(knots))]
    falls = [*(f"(({high!r}) - {names[0]})/{high - low!r}" for low, high in pairwise(knots)), "1.0"]
    return [f"max(0.0, min({rise}, {fall}))" for rise, fall in zip(rises, falls)]


def knots_in(formulas: Sequence[str]) -> list[float]:
    """The knots of the hat functions among the formulas. An affine family has none."""
    text = " ".join(formulas)
    return [float(knot) for knot in _RISE.findall(text) + _FALL.findall(text)[-1:]]


def require_weights(family: Family, formulas: Sequence[str], names: Sequence[str]) -> None:
    """Raise ValueError unless the formulas of a file, in these `names`, give the family's own weights."""
    for values in tested_values(family):
        named = dict(zip(names, values.tolist(), strict=True))
        if not np.allclose(
            [_weight(formula, named) for formula in formulas], family.weights(values), atol=_SAME_WEIGHT
        ):
            raise ValueError("its weights differ from the model's")


def _weight(formula: str, values: Mapping[str, float]) -> float:
    if not (hat := _HAT.fullmatch(formula)):
        return values[formula] if formula in values else float(formula)
    rise = (values[hat[1]] - float(hat[2])) / float(hat[3]) if hat[1] else 1.0
    fall = (float(hat[4]) - values[hat[5]]) / float(hat[6]) if hat[5] else 1.0
    return max(0.0, min(rise, fall))


def own_name(written: str, heading: str) -> str:
    """A parameter's name as the file's heading gives it, before a language changed its case or numbered it."""
    for name in (written, re.sub(r"_\d+$", "", written)):
        if found := re.search(rf"(?i)(?:holds for|,) ({re.escape(name)}) from ", heading):
            return found[1]
    return written


def model_of(piece: Mapping[str, Array], has_offsets: bool, period: float = 0.0) -> StateSpace:
    """The model with the matrices that were read from a file, by role. Offsets other than zero always count."""
    A, B, C, D, E, u0, y0 = (piece[role] for role in ROLES)
    point = OperatingPoint(u0.ravel(), y0.ravel())
    if not all(np.isfinite(side).all() for side in point):
        raise ValueError("an offset is no finite number")
    is_absolute = has_offsets or u0.any() or y0.any()
    return with_labels(StateSpace(A, B, C, D, E, dt=period), operating_point=point if is_absolute else None)


def family_of(
    pieces: Sequence[Mapping[str, Array]],
    ranges: Mapping[str, tuple[float, float]],
    knots: Sequence[float],
    heading: str,
) -> Family:
    """The family of the pieces that were read from a file: a sweep if it has `knots`, and else an affine one."""
    has_offsets = ABSOLUTE in heading or any(piece[role].any() for piece in pieces for role in OFFSETS)
    ranges = {own_name(name, heading): ends for name, ends in ranges.items()}
    if knots:
        ((name, ends),) = ranges.items()
        if ends != (knots[0], knots[-1]):
            raise ValueError(f"the range of {name} is not that of its members")
        return Family.sweep(name, knots, [model_of(piece, has_offsets) for piece in pieces])
    # A family must have a term for each parameter, so that of A is given even if it is zero.
    terms = {
        f"{role}_{name}": piece[role]
        for name, piece in zip(ranges, pieces[1:], strict=True)
        for role in ROLES
        if role == "A" or abs(piece[role]).sum()
    }
    return Family(model_of(pieces[0], has_offsets), terms, ranges)


def as_written(declared: Declared, job: ExportJob) -> Written:
    """The file's model as the read-back takes it: of a family, the member at the job's values.

    Any offsets u₀ and y₀ become a last input, whose columns are −B u₀ and y₀ − D u₀.
    """
    model: Any = declared.model
    if model.period:
        return Written(model, declared.signals)
    if isinstance(model, Family):
        model = model.member(np.array(job.values))
    B, D = model.B, model.D
    if model.operating_point or job.model.operating_point:
        u0, y0 = model.operating_point or (np.zeros(model.inputs), np.zeros(model.outputs))
        B, D = np.column_stack([B, -B @ u0]), np.column_stack([D, y0 - D @ u0])
    member = with_states_like(StateSpace(model.A, B, model.C, D, model.E, dt=model.dt), model)
    return Written(
        with_labels(member, delays=model.delays), declared.signals, declared.is_incremental, declared.rounding
    )


def _first_order(family: Family, number: int, has_offsets: bool) -> dict[str, Array]:
    """The piece with this number as full matrices of first order, with zeros for the roles that it lacks."""
    own = family.pieces[number]
    zeros = {role: np.zeros(each.shape) for role, each in family.pieces[0].items()}
    piece = zeros | {role: dense(matrix) for role, matrix in own.items()}
    if not has_offsets:
        piece |= dict(zip(OFFSETS, (np.zeros((family.inputs, 1)), np.zeros((family.outputs, 1)))))
    piece = in_first_order(piece, bool(family.knots or not number))
    return {role: piece[role] for role in ROLES}
