"""Models that depend on parameters: each matrix is a weighted sum of fixed pieces."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mor_cli.linalg.arrays import Array, Matrix, best_storage, block_diagonal, dense, is_identity
from mor_cli.linalg.factorization import matching_storage
from mor_cli.models.base import Model, OperatingPoint, labelled_like, with_labels
from mor_cli.models.mechanical import Mechanical, Structure
from mor_cli.models.systems import StateSpace
from mor_cli.models.validation import as_matrix, shape_text
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import listed

FIRST_ORDER, SECOND_ORDER = ("A", "B", "C", "D", "E"), ("M", "damping", "K", "B", "Cp", "Cv", "D")
SQUARE, OFFSETS = ("A", "E", "M", "damping", "K"), ("InputOffset", "OutputOffset")
# Twice as many corners come with each parameter, and a theorem needs them all.
MOST_PARAMETERS = 12
# A conductance or a damper does much within the first decades above zero. So in a range that starts there, these
# coordinates stand for these fractions of the range.
_FROM_ZERO = ((0, 0.08, 0.16, 0.24, 0.32, 1), (0, 1e-4, 1e-3, 1e-2, 0.08, 1))
# A random member is drawn from a range that is wider by one of these fractions at each end, and is then clipped.
_BEYOND_THE_RANGE = (0.05, 0.6)

# Matrices by role. A role that is missing is zero.
Piece = Mapping[str, Matrix]
# The place of a member: for each parameter, from 0 at the low end of its range to 1 at the high end.
Coordinates = tuple[float, ...]


class Parameter(NamedTuple):
    """`knots` are the values at which the members of a sweep were given, in ascending order."""

    name: str
    low: float
    high: float
    knots: tuple[float, ...] = ()

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0 and not self.knots

    def value_at(self, coordinates: Array) -> Array:
        """The values at coordinates from 0, the low end, to 1, the high end. The knots of a sweep are evenly spaced."""
        if self.knots:
            return np.interp(coordinates, np.linspace(0, 1, len(self.knots)), self.knots)
        if self.is_logarithmic:
            return np.where(coordinates >= 1, self.high, self.low * (self.high / self.low) ** coordinates)
        fractions = coordinates if self.low else np.interp(coordinates, *_FROM_ZERO)
        return self.low * (1 - fractions) + self.high * fractions

    def coordinates_of(self, values: Array) -> Array:
        """The inverse of `value_at`."""
        if self.knots:
            return np.interp(values, self.knots, np.linspace(0, 1, len(self.knots)))
        if self.is_logarithmic:
            return np.log(values / self.low) / np.log(self.high / self.low)
        fractions = (values - self.low) / (self.high - self.low)
        return fractions if self.low else np.interp(fractions, *_FROM_ZERO[::-1])

    @property
    def middle(self) -> float:
        return float(self.value_at(np.array(0.5))) if self.low or self.knots else self.high / 2

    def require_within(self, value: float) -> None:
        """Nothing is known of a sweep beyond its members, or of a result beyond the range for which it was made."""
        if self.low <= value <= self.high:
            return
        way_out = "add a member there" if self.knots else "say --var ParameterRange=0 to extrapolate its terms"
        raise InputError(
            f"{self.name} = {value:.12g} is outside the family's range, {self.low:.12g} to {self.high:.12g}; choose a "
            f"value within it, or {way_out}"
        )


class Family(Model):
    """A(p) = A + p₁·A_p₁ + p₂·A_p₂ + …, and likewise for any other matrix of a first- or second-order model.

    `terms` are named ROLE_PARAMETER, as in {"A_top": …}, and `ranges` as in {"top": (1, 1e4)}. `Family.sweep` joins
    given members by straight lines instead.
    """

    parameters: tuple[Parameter, ...]
    # The constant part and then each parameter's terms; or the members of a sweep.
    pieces: tuple[Piece, ...]
    description = "family"

    def __init__(self, model: StateSpace, terms: Mapping[str, Any], ranges: Mapping[str, Sequence[float]]) -> None:
        base = piece_of(model)
        parameters = tuple(_checked_parameter(*entry) for entry in ranges.items())
        if not 0 < len(parameters) <= MOST_PARAMETERS:
            raise InputError(f"a family has 1 to {MOST_PARAMETERS} parameters; fix some with --at, or join them")
        if len({name.lower() for name in ranges}) < len(ranges):
            raise InputError("two parameters differ only in their case; rename one")
        pieces: dict[str, dict[str, Matrix]] = {name: {} for name in ranges}
        for key, value in terms.items():
            role, _, name = key.partition("_")
            if role not in base or name not in pieces:
                raise InputError(f"the term {key} is not one of {listed(base)} joined by _ to {listed(ranges)}")
            pieces[name][role] = _checked_term(value, key, base[role])
        if idle := [name for name, piece in pieces.items() if not piece]:
            raise InputError(f"no matrix depends on {idle[0]}; give a term such as {next(iter(base))}_{idle[0]}")
        vars(self).update(vars(_assembled(model, parameters, (base, *pieces.values()))))

    @staticmethod
    def sweep(name: str, values: Sequence[float], models: Sequence[StateSpace]) -> "Family":
        """The family that joins models at these values by straight lines.

        They must have the same states and signals.
        """
        if len(values) != len(models):
            raise InputError(f"there are {len(models)} models and {len(values)} values of {name}; give one for each")
        if len(set(values)) < max(2, len(values)):
            raise InputError(f"a sweep needs at least two values of {name}, and no two alike")
        for value, model in zip(values, models):
            if difference := _difference(models[0], model):
                raise InputError(
                    f"the members at {name} = {values[0]:g} and {value:g} {difference}, so they cannot be "
                    "interpolated; linearize them alike, or reduce each alone with `mor batch`"
                )
        order = np.argsort(values)
        knots = tuple(float(values[k]) for k in order)
        parameter = _checked_parameter(name, (knots[0], knots[-1]))._replace(knots=knots)
        return _assembled(models[0], (parameter,), tuple(piece_of(models[k]) for k in order))

    @property
    def example(self) -> str:
        """A member, as --at would name it."""
        return ",".join(f"{each.name}={value:.3g}" for each, value in zip(self.parameters, self.middle))

    def needs_member(self, reason: str) -> InputError:
        return InputError(f"{reason}, and the model is a family; choose one member, as in --at {self.example}")

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return {each.name: (each.low, each.high) for each in self.parameters}

    @property
    def knots(self) -> tuple[float, ...]:
        return self.parameters[0].knots

    @property
    def is_second_order(self) -> bool:
        return "K" in self.pieces[0]

    @property
    def size(self) -> int:
        """The number of rows of its square matrices."""
        return len(self.pieces[0]["B"])

    @property
    def order(self) -> int:
        return 2 * self.size if self.is_second_order else self.size

    @property
    def inputs(self) -> int:
        return int(self.pieces[0]["D"].shape[1])

    @property
    def outputs(self) -> int:
        return int(self.pieces[0]["D"].shape[0])

    @cached_property
    def is_real(self) -> bool:
        return not any(np.iscomplexobj(matrix) for piece in self.pieces for matrix in piece.values())

    @property
    def is_descriptor(self) -> bool:
        return not is_identity(self.sum("M" if self.is_second_order else "E", self.middle))

    def storage(self) -> dict[str, Any]:
        rows = [
            {"name": each.name, "range": (each.low, each.high), "values": each.knots or None}
            | {"matrices": [role for role in self.pieces[0] if self.varies(role, k)]}
            for k, each in enumerate(self.parameters)
        ]
        return self.member(self.middle).storage() | {"parameters": rows}

    def varies(self, role: str, parameter: int | None = None) -> bool:
        """Whether the matrix of this role depends on the parameter with this index, or else on any."""
        if self.knots:
            return any(abs(piece[role] - self.pieces[0][role]).sum() for piece in self.pieces)
        return any(role in piece for k, piece in enumerate(self.pieces[1:]) if parameter in (None, k))

    def values_at(self, coordinates: Array) -> Array:
        """The parameters' values at coordinates from 0 to 1 along their ranges. Both are indexed [..., parameter]."""
        return np.stack([each.value_at(coordinates[..., k]) for k, each in enumerate(self.parameters)], axis=-1)

    @property
    def middle(self) -> Array:
        return np.array([each.middle for each in self.parameters])

    @property
    def corners(self) -> Array:
        """The coordinates of the members of which every other one is a weighted mean."""
        if self.knots:
            return np.linspace(0, 1, len(self.knots))[:, None]
        return np.array(list(product((0.0, 1.0), repeat=len(self.parameters))))

    def random_coordinates(self, count: int, random: np.random.Generator) -> Array:
        """A Latin hypercube of members. Many are clipped onto the faces and edges, where a family is most extreme."""
        reach = random.choice(_BEYOND_THE_RANGE, (count, 1))
        if len(self.parameters) == 1:
            reach = np.zeros_like(reach)
        strata = random.permuted(np.tile(np.arange(count), (len(self.parameters), 1)), axis=1).T
        return np.clip((strata + random.random(strata.shape)) / count * (1 + 2 * reach) - reach, 0, 1)

    def edge_coordinates(self, each: int, most: int, random: np.random.Generator) -> Array:
        """Random members on the edges, where all parameters but one are at an end: `each` an edge, `most` in all."""
        rows = []
        for k in range(len(self.parameters)):
            ends = np.repeat((corners := self.corners)[corners[:, k] == 0], each, axis=0)
            ends[:, k] = (np.arange(len(ends)) % each + random.random(len(ends))) / each
            rows.append(ends)
        return random.permutation(np.vstack(rows))[:most]

    def some_corners(self, most: int, random: np.random.Generator) -> Array:
        """The coordinates of up to `most` corners: the lowest, the highest, and others at random."""
        corners = self.corners
        return corners[[0, -1, *(1 + random.permutation(len(corners) - 2))][:most]]

    def weights(self, values: Array) -> Array:
        """The weight of each piece, indexed [..., piece]: 1 and the values, or for a sweep its hat functions."""
        if self.knots:
            numbers = np.arange(len(self.knots))
            position = np.interp(values[..., :1], self.knots, numbers)
            return np.asarray(np.maximum(1 - np.abs(position - numbers), 0))
        return np.concatenate([np.ones((*values.shape[:-1], 1)), values], axis=-1)

    def sum(self, role: str, values: Array) -> Matrix:
        """The matrix of one role at these values, which is the weighted sum of its pieces."""
        weights = self.weights(values)
        used = np.flatnonzero(weights) if self.knots else range(len(weights))
        first, *rest = (weights[k] * self.pieces[k][role] for k in used if role in self.pieces[k])
        return sum(rest, first)

    def member(self, values: Array) -> StateSpace:
        """The model at a value for each parameter, in their order."""
        return self.model_of({role: self.sum(role, values) for role in self.pieces[0]})

    def model_of(self, piece: Piece) -> StateSpace:
        """The model that has these matrices, and the family's labels."""
        if self.is_second_order:
            model: StateSpace = Structure(Mechanical(*(piece[role] for role in SECOND_ORDER)))
        else:
            model = StateSpace(*(piece[role] for role in FIRST_ORDER), dt=self.dt)
        point = OperatingPoint(*(piece[role].ravel() for role in OFFSETS)) if OFFSETS[0] in piece else None
        own = {name: vars(self)[name] for name in ("source", "dof_names") if name in vars(self)}
        return with_labels(labelled_like(model, self), operating_point=point, **own)

    def at(self, values: Mapping[str, float] | None = None, /, **named: float) -> Any:
        """The member at these values; or a family of the parameters that are left. Names match in any case."""
        given = {**(values or {}), **named}
        places = {each.name.lower(): k for k, each in enumerate(self.parameters)}
        if unknown := [name for name in given if name.lower() not in places]:
            raise InputError(f"--at {unknown[0]} names no parameter; the family has {listed(self.ranges, 12)}")
        if not all(isinstance(value, Real) and math.isfinite(value) for value in given.values()):
            raise InputError("a parameter's value must be a finite real number")
        chosen = {places[name.lower()]: float(value) for name, value in given.items()}
        for k, value in chosen.items():
            self.parameters[k].require_within(value)
        point = np.array([chosen.get(k, 0.0) for k in range(len(places))])
        ports = self.ports and self.ports.set_to({name.lower(): float(value) for name, value in given.items()})
        if not chosen or len(chosen) == len(places):
            return with_labels(self.member(point) if chosen else self, ports=ports)
        free = [k for k in places.values() if k not in chosen]
        base = {role: self.sum(role, point) for role in self.pieces[0]}
        pieces = (base, *(self.pieces[k + 1] for k in free))
        return with_labels(self.with_pieces(pieces, [self.parameters[k] for k in free]), ports=ports)

    def with_pieces(self, pieces: Sequence[Piece], parameters: Sequence[Parameter] = ()) -> "Family":
        return _assembled(self, tuple(parameters) or self.parameters, tuple(pieces))

    def text(self, values: Array) -> str:
        return ", ".join(f"{each.name} = {value:.4g}" for each, value in zip(self.parameters, values))

    def __repr__(self) -> str:
        return f"Family(order={self.order}, inputs={self.inputs}, outputs={self.outputs}, ranges={self.ranges})"


def piece_of(model: Model) -> dict[str, Matrix]:
    """The matrices of a time-invariant model by their roles, with its operating point as two further columns."""
    if not isinstance(model, StateSpace):
        kind = getattr(model, "description", type(model).__name__)
        raise InputError(f"a family is made of time-invariant models, and this is a {kind}; give one of those")
    if isinstance(model, Structure):
        if model.mechanical.modal_damping:
            raise modal_damping_refusal(model.mechanical.modal_damping)
        piece = dict(zip(SECOND_ORDER, model.mechanical))
    else:
        piece = dict(zip(FIRST_ORDER, (model.A, model.B, model.C, model.D, matching_storage(model.E, model.A))))
    piece = {role: best_storage(matrix) if role in SQUARE else matrix for role, matrix in piece.items()}
    return piece | {role: side[:, None] for role, side in zip(OFFSETS, model.operating_point or ())}


def in_first_order(piece: Piece, is_constant: bool = True) -> dict[str, Array]:
    """A dense piece with every role. A structure gets the states q and q', and only a constant part says q' = q'."""
    if "K" not in piece:
        return dict(piece)
    nothing = np.zeros(piece["K"].shape)
    identity = np.eye(len(nothing)) if is_constant else nothing
    return {
        **piece,
        "A": np.block([[nothing, identity], [-piece["K"], -piece["damping"]]]),
        "E": block_diagonal(identity, piece["M"]),
        "B": np.vstack([np.zeros(piece["B"].shape), piece["B"]]),
        "C": np.hstack([piece["Cp"], piece["Cv"]]),
    }


def modal_damping_refusal(ratio: float) -> InputError:
    return InputError(
        f"modal damping is not affine in a parameter; use --rayleigh or --loss-factor {2 * ratio:g}, or choose one "
        "member with --at"
    )


def _assembled(template: Model, parameters: tuple[Parameter, ...], pieces: tuple[Piece, ...]) -> Family:
    """A family of these pieces, with the labels of the template and the operating point of its middle."""
    family = labelled_like(object.__new__(Family), template)
    kept = ("dt", "source", "dof_names")
    vars(family).update({name: vars(template)[name] for name in kept if name in vars(template)})
    vars(family).update(parameters=parameters, pieces=pieces)
    offsets = [family.sum(role, family.middle).ravel() for role in OFFSETS if role in pieces[0]]
    vars(family).update(operating_point=OperatingPoint(*offsets) if offsets else None)
    return family


def _checked_parameter(name: str, ends: Sequence[float]) -> Parameter:
    if not (isinstance(name, str) and name.isascii() and name.isidentifier() and name[0].isalpha()):
        raise InputError(f"{name!r} cannot name a parameter; use a letter, and then letters, digits and _")
    is_pair = np.shape(ends) == (2,) and all(isinstance(end, Real) and math.isfinite(end) for end in ends)
    if not (is_pair and ends[0] < ends[1]):
        raise InputError(f"the range of {name} is not LO:HI with LO < HI; correct it, or fix its value with --at")
    return Parameter(name, float(ends[0]), float(ends[1]))


def _checked_term(value: Any, key: str, like: Matrix) -> Matrix:
    term = as_matrix(value, key)
    if min(like.shape) == 1 and term.shape[::-1] == like.shape:
        term = term.T
    if term.shape != like.shape:
        role = key.partition("_")[0]
        raise InputError(
            f"{key} is {shape_text(term)} but {role} is {shape_text(like)}; they must match. If it belongs to another "
            f"matrix, say which, as in --var damping{key[len(role) :]}={key}"
        )
    return sparse.csc_array(term) if sparse.issparse(like) else dense(term)


def _difference(first: StateSpace, other: StateSpace) -> str | None:
    """What keeps two models from being members of one sweep, in words."""
    if set(piece_of(first)) != set(piece_of(other)):
        return "are not of one form, with or without an operating point"
    for noun, own, theirs in zip(
        ("states", "inputs", "outputs"), *((each.order, each.inputs, each.outputs) for each in (first, other))
    ):
        if own != theirs:
            return f"have {own} and {theirs} {noun}"
    for noun in ("state", "dof", "input", "output"):
        names = zip(*(getattr(each, f"{noun}_names", ()) for each in (first, other)))
        if pair := next((pair for pair in names if pair[0] != pair[1]), None):
            return f"have different {noun.replace('dof', 'state')}s, {pair[0]!r} and {pair[1]!r}"
    return None if (first.dt, first.time_unit) == (other.dt, other.time_unit) else "differ in their sample time or unit"
