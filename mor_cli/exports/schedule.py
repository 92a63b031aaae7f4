"""A family as simulators want it: of first order, in seconds, and with its weights as formulas."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import scipy.linalg as la

from mor_cli.errors import InputError
from mor_cli.exports.names import distinct
from mor_cli.exports.plugin import ExportJob
from mor_cli.linalg.arrays import Array, dense, power_of_two
from mor_cli.linalg.factorization import well_conditioned_lu
from mor_cli.models.family import FIRST_ORDER, OFFSETS, Family, in_first_order
from mor_cli.models.sampling import seconds_in
from mor_cli.models.systems import StateSpace

ROLES = (*FIRST_ORDER, *OFFSETS)
# Every matrix is full, and a simulator decomposes it whenever a parameter changes.
_LARGEST = 300
_WORST_MASS = 1e13
_FORMULA = re.compile(r"max\(0\.0, min\((?:\((\w+) - \((\S+)\)\)/(\S+)|1\.0), (?:\(\((\S+)\) - (\w+)\)/(\S+)|1\.0)\)\)")


def scheduled_pieces(job: ExportJob) -> list[dict[str, Array]]:
    """Each has every one of `ROLES`. A unit input brings the states of the middle member to about 1."""
    family, middle = job.family, job.model
    assert family is not None
    if family.order > _LARGEST:
        raise InputError(f"an export takes a family of up to {_LARGEST} states; use `mor reduce`, or --at")
    pieces = [_first_order(family, number, bool(middle.operating_point)) for number in range(len(family.pieces))]
    A, E = dense(middle.A), np.eye(middle.order) if middle.E is None else dense(middle.E)
    speeds = np.abs(la.eigvals(A, E))
    slowest = np.min(speeds[speeds > 1e-9 * np.median(speeds[np.isfinite(speeds)])], initial=1e300)
    size = float(power_of_two(np.abs(np.linalg.solve((1j + 0.5) * slowest * E - A, middle.B)).max()))
    unit = seconds_in(middle.time_unit)
    return [each | {"A": each["A"] / unit, "B": each["B"] / unit / size, "C": each["C"] * size} for each in pieces]


def require_explicit(job: ExportJob) -> None:
    """For a format that solves with E."""
    assert job.family is not None
    for values in tested_values(job.family):
        if not well_conditioned_lu(job.family.sum("M" if job.family.is_second_order else "E", values), _WORST_MASS):
            raise InputError(
                f"at {job.family.text(values)} some states are algebraic, which only a .cir file can hold with its "
                "parameters; write that or a .mat file, lower --order, or choose one member with --at"
            )


def tested_values(family: Family) -> Array:
    """Those at which a file is read back. They bring in every piece."""
    random = np.random.default_rng(0)
    corners = family.corners if family.knots else family.some_corners(2, random)
    return family.values_at(np.vstack([corners, family.random_shares(3, random)]))


def parameter_names(family: Family, taken: Sequence[str] = ()) -> list[str]:
    return distinct(family.ranges, [*taken, "min", "max", "time", "temp", "temper", "pi"])


def weight_formulas(family: Family, names: Sequence[str]) -> list[str]:
    """Of each piece, in words that C, Modelica and SPICE share. A sweep's are hats, and are flat beyond its ends."""
    if not (knots := family.knots):
        return ["1.0", *names]
    rises = ["1.0", *(f"({names[0]} - ({low!r}))/{high - low!r}" for low, high in pairwise(knots))]
    falls = [*(f"(({high!r}) - {names[0]})/{high - low!r}" for low, high in pairwise(knots)), "1.0"]
    return [f"max(0.0, min({rise}, {fall}))" for rise, fall in zip(rises, falls)]


def weight_of(formula: str, values: dict[str, float]) -> float:
    """The way back. Raises ValueError for any other formula."""
    if not (hat := _FORMULA.fullmatch(formula)):
        return values[formula] if formula in values else float(formula)
    rise = (values[hat[1]] - float(hat[2])) / float(hat[3]) if hat[1] else 1.0
    return max(0.0, min(rise, (float(hat[4]) - values[hat[5]]) / float(hat[6]) if hat[5] else 1.0))


def written_member(matrices: dict[str, Array], has_offsets: bool, period: float = 0.0) -> StateSpace:
    """With its constants as a last input."""
    A, B, C, D, E, u0, y0 = (matrices[role] for role in ROLES)
    if has_offsets or u0.any() or y0.any():
        B, D = np.column_stack([B, -B @ u0]), np.column_stack([D, y0 - D @ u0])
    return StateSpace(A, B, C, D, E, dt=period)


def _first_order(family: Family, number: int, has_offsets: bool) -> dict[str, Array]:
    own, zeros = family.pieces[number], {role: np.zeros(each.shape) for role, each in family.pieces[0].items()}
    piece = zeros | {role: dense(matrix) for role, matrix in own.items()}
    if not has_offsets:
        piece |= dict(zip(OFFSETS, (np.zeros((family.inputs, 1)), np.zeros((family.outputs, 1)))))
    piece = in_first_order(piece, bool(family.knots or not number))
    return {role: piece[role] for role in ROLES}
