"""A family from the variables of a file, and back.

The *term* of a matrix A in a parameter p is the variable A_p, so that the family has A + p·A_p.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from mor_cli.formats import assembly
from mor_cli.formats.answers import Answers
from mor_cli.formats.assembly.finishing import held_rows, with_options
from mor_cli.formats.assembly.matrices import is_empty, is_triangle, matrix_value, plainest, shape_of, texts
from mor_cli.formats.assembly.roles import TRIANGLE_ANSWERS, Roles
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.notes import collected, note
from mor_cli.linalg.arrays import Array, Matrix, dense, nonzeros
from mor_cli.models.base import Model, labelled_like, with_labels
from mor_cli.models.family import FIRST_ORDER, OFFSETS, SECOND_ORDER, SQUARE, Family, modal_damping_refusal, piece_of
from mor_cli.models.mechanical import Structure
from mor_cli.models.systems import StateSpace
from mor_cli.models.validation import as_matrix
from mor_cli.options.reading import Reading, parameter_ranges, parameter_values
from mor_cli.runtime.errors import InputError, NoParameters
from mor_cli.runtime.phrases import listed

_ANY_VALUE = (-1e300, 1e300)


def parameter_names(variables: Variables, reading: Reading) -> set[str]:
    """The parameters that the file or the options name, in lower case. A stored sweep's wind_2, … count too."""
    names = {name.lower() for name in (*_stored_ranges(variables), *parameter_ranges(reading.param))}
    members = {key.partition("_")[2].lower() for key in variables.scope}
    return names | set(parameter_values(reading.at)) | {each for each in members if each.rpartition("_")[0] in names}


def with_parameters(model: Model, variables: Variables, reading: Reading) -> Model:
    """The family that the file or --param makes of the model, or what --at leaves of it. Otherwise the model."""
    stored = _stored_ranges(variables)
    asked = parameter_ranges(reading.param)
    given = parameter_values(reading.at)
    if not (stored or asked or given):
        _mention_terms(model, variables)
        return model
    if not isinstance(model, StateSpace):
        raise NoParameters(f"a {model.description} has no parameters; drop --at and --param")
    if stored and not is_empty(knots := plainest(variables.get("ParameterValues"))):
        if asked:
            raise InputError("the file holds a sweep, whose range is that of its members; drop --param")
        return _stored_sweep(model, variables, next(iter(stored)), np.ravel(knots).tolist()).at(given)
    keys = _term_keys(model, variables)
    known = {name.lower(): name for name in (*(name for _, name in keys), *stored)}
    for option, names in (("--param", asked), ("--at", given)):
        if unknown := [name for name in names if name.lower() not in known]:
            refusal = f"{option} {unknown[0]} names no parameter"
            if known:
                raise InputError(f"{refusal}; the file has {listed(known.values(), 12)}")
            reason = f"it is no netlist and has no term such as {_roles(model)[0]}_{unknown[0]}"
            raise NoParameters(f"{refusal}; this model has none, since {reason}")
    ranges = stored | {known[name.lower()]: ends for name, ends in asked.items()}
    for name, (low, high) in stored.items():
        if ranges[name][0] < low or ranges[name][1] > high:
            note(f"--param {name} takes the place of the file's own range, {low:g} to {high:g}")
    # A parameter that is only set needs no range of its own.
    ranges |= {known[name]: _ANY_VALUE for name in given if known[name] not in ranges}
    if unset := [name for name in known.values() if name not in ranges]:
        raise InputError(
            f"{listed(unset)} got no value; keep each with --param {unset[0]}=LO:HI, or set it, as in --at {unset[0]}=0"
        )
    terms = {
        f"{role}_{known[name.lower()]}": _signed_term(variables, key, is_negated, reading)
        for (role, name), (key, is_negated) in keys.items()
    }
    return Family(model, terms, ranges).at(given)


def family_variables(family: Family) -> dict[str, Any]:
    """The matrices and the ranges. The second member of a sweep in `wind` is A_wind_2, B_wind_2, and so on."""
    names = list(family.ranges)
    suffixes = [f"{names[0]}_{k + 2}" for k in range(len(family.knots) - 1)] or names
    variables = dict(family.pieces[0])
    if not family.is_second_order and not (family.varies("E") or family.is_descriptor):
        del variables["E"]
    if family.is_second_order and not (family.varies("Cv") or nonzeros(variables["Cv"])):
        del variables["Cv"]
    for suffix, piece in zip(suffixes, family.pieces[1:]):
        variables |= {f"{role}_{suffix}": matrix for role, matrix in piece.items() if role in variables}
    return variables | {
        "ParameterName": names,
        "ParameterRange": np.array(list(family.ranges.values())),
        "ParameterValues": np.array([family.knots]) if family.knots else None,
    }


def finished_family(family: Family, reading: Reading) -> Family:
    """The family as `with_options` would leave each member.

    Its middle member says which rows stay and where the ports are. Damping is added to every piece.
    """
    if reading.modal_damping:
        raise modal_damping_refusal(reading.modal_damping)
    if not family.is_second_order and (reading.rayleigh or reading.loss_factor):
        raise InputError("--rayleigh and --loss-factor need a family that is given as M and K; drop them")
    member = family.member(family.middle)
    if not (family.is_second_order or hasattr(member, "dof_names") or reading.force_at or reading.measure_at):
        return family
    finished = with_options(member, replace(reading, rayleigh=None, loss_factor=None))
    assert isinstance(finished, StateSpace)
    if isinstance(finished, Structure) != family.is_second_order:
        raise InputError("--force-at and --measure-at need a family that is given as M and K; drop them")
    constant = piece_of(finished)
    free = _free_rows(family, member) if len(constant["B"]) < family.size else np.arange(family.size)
    varying = {role for role in constant if family.varies(role)}
    if reading.force_at:
        varying -= {"B", "D"}
    if reading.measure_at:
        varying -= {"C", "Cp", "Cv", "D"}
    pieces = []
    for number, piece in enumerate(family.pieces):
        own = {role: _rows_of(role, piece[role], free) for role in piece if role in varying}
        if family.knots or number == 0:  # the piece is a whole model, and no term
            own = constant | own
        pieces.append(_with_damping(own, reading))
    labelled = with_labels(labelled_like(family, finished), dof_names=getattr(finished, "dof_names", ()))
    return labelled.with_pieces(pieces)


def _free_rows(family: Family, member: StateSpace) -> Array:
    """The rows that are neither held by a penalty nor empty, in this middle member."""
    stiffness = family.sum("K" if family.is_second_order else "A", family.middle)
    is_removed = held_rows(stiffness, family.sum("B", family.middle))
    if isinstance(member, Structure):
        is_removed |= assembly.finite_elements.empty_rows(member.mechanical)
    return np.flatnonzero(~is_removed)


def _rows_of(role: str, matrix: Matrix, free: Array) -> Matrix:
    matrix = matrix[free] if role in (*SQUARE, "B") else matrix
    return matrix[:, free] if role in (*SQUARE, "C", "Cp", "Cv") else matrix


def _with_damping(piece: dict[str, Matrix], reading: Reading) -> dict[str, Matrix]:
    """Rayleigh damping and a loss factor are linear in M and K, so each piece gets those of its own matrices."""
    piece = dict(piece)
    added = [weight * piece[role].real for weight, role in zip(reading.rayleigh or (), "MK") if role in piece]
    if added:
        piece["damping"] = sum(added, piece.get("damping", 0 * added[0]))
    if reading.loss_factor and "K" in piece:
        piece["K"] = piece["K"] + 1j * reading.loss_factor * piece["K"].real
    return piece


def _mention_terms(model: Model, variables: Variables) -> None:
    """Note the terms that have no range, unless the file has other variables: then they may be other models'."""
    unused = variables.unused()
    keys = _term_keys(model, variables) if unused and isinstance(model, StateSpace) else {}
    if keys and set(unused) <= {key for key, _ in keys.values()}:
        names = dict.fromkeys(name for _, name in keys)
        note(
            f"no range makes {listed(names, 12)} parameters, so the model is that of the plain matrices; for a family, "
            "give each as --param NAME=LO:HI"
        )


def _stored_ranges(variables: Variables) -> dict[str, tuple[float, float]]:
    """The range of each parameter, if the file has both ParameterName and ParameterRange."""
    if not (variables.key("ParameterName") and variables.key("ParameterRange")):
        return {}
    names = [name.strip() for name in texts(variables.get("ParameterName"))]
    ends = dense(as_matrix(plainest(variables.get("ParameterRange")), "ParameterRange"))
    ends = ends.T if ends.shape == (2, len(names)) != (len(names), 2) else ends
    if ends.shape != (len(set(names)), 2) or len(ends) != len(names) or np.iscomplexobj(ends):
        raise InputError("ParameterRange needs a row LO, HI for each of the distinct names in ParameterName")
    return {name: (low, high) for name, (low, high) in zip(names, ends.tolist())}


def _roles(model: StateSpace) -> tuple[str, ...]:
    """The roles that may have terms."""
    roles = SECOND_ORDER if isinstance(model, Structure) else FIRST_ORDER
    return (*roles, *OFFSETS) if model.operating_point else roles


def _term_keys(model: StateSpace, variables: Variables) -> dict[tuple[str, str], tuple[str, bool]]:
    """The variable of each term by role and parameter, and whether --var negates it or the matrix that it goes with."""
    roles = _roles(model)
    keys = {}
    stems = {role: role for role in roles} | ({"C": "Cp"} if "Cp" in roles else {})
    stems |= {key: role for role in roles if (key := variables.key(role))}
    taken = set(variables.renamed.values())
    # A number such as B_field is no term of a matrix, unless it is asked for.
    own = [key for key in variables.scope if key not in taken and _may_be_term(key, variables, model.order)]
    has_inner_delays = bool(variables.key("StateDelay")) or "StateDelay" in variables.renamed
    for key in (*own, *variables.renamed):
        if has_inner_delays and "_delay" in key.lower():
            continue
        for stem, role in stems.items():
            if found := re.fullmatch(rf"{re.escape(stem)}_([A-Za-z]\w*)", key, re.ASCII):
                is_own = key in variables.renamed or stem != variables.key(role)
                keys[role, found[1]] = key, (key if is_own else role) in variables.negated
    return keys


def _may_be_term(key: str, variables: Variables, order: int) -> bool:
    if "_" not in key:
        return False
    is_asked_for = key.partition("_")[2].lower() in variables.parameters
    return is_asked_for or order == 1 or shape_of(variables.scope[key]) != (1, 1)


def _signed_term(variables: Variables, key: str, is_negated: bool, reading: Reading) -> Any:
    matrix = _term_matrix(variables, key, Answers(reading.read_as))
    return -matrix if is_negated else matrix


def _term_matrix(variables: Variables, key: str, answers: Answers) -> Matrix:
    """A family's term. It is half of a symmetric matrix if the model's own matrices are, or if it shows that itself."""
    scope = {"A": variables.get(key)}
    own = Variables(scope, scope, {})
    own.is_from_mor = variables.is_from_mor and key not in variables.renamed
    if is_triangle(matrix_value(scope["A"], key)) and not answers.of("A") & TRIANGLE_ANSWERS:
        with collected():
            if Roles(variables, answers).has_halves:
                answers = Answers(["symmetric"])
    return as_matrix(Roles(own, answers).get("A"), key)


def _stored_sweep(first: StateSpace, variables: Variables, name: str, knots: list[float]) -> Family:
    """The sweep that `family_variables` has written, whose member at the first of the `knots` is `first`."""
    base = piece_of(first)
    template = Family.sweep(name, knots, [first] * len(knots))
    members = [first]
    for number in range(2, len(knots) + 1):
        found = {role: variables.get(f"{role}_{name}_{number}") for role in base}
        if found["B"] is None:
            raise InputError(f"ParameterValues lists {len(knots)} members, but B_{name}_{number} is missing")
        piece = {role: base[role] if value is None else as_matrix(value, role) for role, value in found.items()}
        piece |= {role: piece[role].reshape(-1, 1) for role in OFFSETS if role in piece}
        members.append(template.model_of(piece))
    return Family.sweep(name, knots, members)
