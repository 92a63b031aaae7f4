"""A family from the variables of a file, and back."""

import re
from typing import Any

import numpy as np

from mor_cli.errors import InputError, NoParameters, listed
from mor_cli.formats.answers import Answers
from mor_cli.formats.assembly.matrices import is_empty, plainest, texts
from mor_cli.formats.assembly.roles import term_matrix
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.assembly.suggestions import shape_of
from mor_cli.formats.notes import note
from mor_cli.formats.reading import Reading, parameter_ranges, parameter_values
from mor_cli.linalg.arrays import dense, nonzeros
from mor_cli.models.base import Model
from mor_cli.models.family import FIRST_ORDER, OFFSETS, SECOND_ORDER, Family, piece_of
from mor_cli.models.mechanical import Structure
from mor_cli.models.systems import StateSpace
from mor_cli.models.validation import as_matrix


def parameter_names(variables: Variables, reading: Reading) -> set[str]:
    """In lower case. A stored sweep's further members count too."""
    names = {name.lower() for name in (*_stored_ranges(variables), *parameter_ranges(reading.param))}
    members = {key.partition("_")[2].lower() for key in variables.scope}
    return names | set(parameter_values(reading.at)) | {each for each in members if each.rpartition("_")[0] in names}


def with_parameters(model: Model, variables: Variables, reading: Reading) -> Model:
    """The family that the file or --param makes of the model, or what --at leaves of it. Otherwise the model."""
    stored, asked, given = _stored_ranges(variables), parameter_ranges(reading.param), parameter_values(reading.at)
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
    ranges |= {known[name]: (-1e300, 1e300) for name in given if known[name] not in ranges}
    if unset := [name for name in known.values() if name not in ranges]:
        raise InputError(
            f"{listed(unset)} got no value; keep each with --param {unset[0]}=LO:HI, or set it, as in --at {unset[0]}=0"
        )
    terms = {
        f"{role}_{known[name.lower()]}": _matrix(variables, key, is_negated, reading)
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


def _mention_terms(model: Model, variables: Variables) -> None:
    """Among other variables, such names are as likely those of other models."""
    unused = variables.unused()
    keys = _term_keys(model, variables) if unused and isinstance(model, StateSpace) else {}
    if keys and set(unused) <= {key for key, _ in keys.values()}:
        names = dict.fromkeys(name for _, name in keys)
        note(
            f"no range makes {listed(names, 12)} parameters, so the model is that of the plain matrices; for a family, "
            "give each as --param NAME=LO:HI"
        )


def _stored_ranges(variables: Variables) -> dict[str, tuple[float, float]]:
    """The names alone make no family."""
    if not (variables.key("ParameterName") and variables.key("ParameterRange")):
        return {}
    names = [name.strip() for name in texts(variables.get("ParameterName"))]
    ends = dense(as_matrix(plainest(variables.get("ParameterRange")), "ParameterRange"))
    ends = ends.T if ends.shape == (2, len(names)) != (len(names), 2) else ends
    if ends.shape != (len(set(names)), 2) or len(ends) != len(names) or np.iscomplexobj(ends):
        raise InputError("ParameterRange needs a row LO, HI for each of the distinct names in ParameterName")
    return {name: (low, high) for name, (low, high) in zip(names, ends.tolist())}


def _roles(model: StateSpace) -> tuple[str, ...]:
    return (SECOND_ORDER if isinstance(model, Structure) else FIRST_ORDER) + OFFSETS * bool(model.operating_point)


def _term_keys(model: StateSpace, variables: Variables) -> dict[tuple[str, str], tuple[str, bool]]:
    """By role and parameter: the key of each term, and whether it takes the sign of a matrix that --var negates."""
    roles, keys = _roles(model), {}
    stems = {role: role for role in roles} | ({"C": "Cp"} if "Cp" in roles else {})
    stems |= {key: role for role in roles if (key := variables.key(role))}
    taken = set(variables.renamed.values())
    # A number such as B_field is no term of a matrix, unless it is asked for.
    own = [key for key in variables.scope if key not in taken and _may_be_term(key, variables, model.order)]
    for key in (*own, *variables.renamed):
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


def _matrix(variables: Variables, key: str, is_negated: bool, reading: Reading) -> Any:
    """Read as any matrix is, so that a file with one triangle is completed."""
    matrix = term_matrix(variables, key, Answers(reading.read_as))
    return -matrix if is_negated else matrix


def _stored_sweep(first: StateSpace, variables: Variables, name: str, knots: list[float]) -> Family:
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
