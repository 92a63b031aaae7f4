"""M q'' + damping q' + K q = B u, y = Cp q + Cv q' + D u, from the variables of a file."""

from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.errors import InputError
from mor_cli.formats.assembly.matrices import is_empty, matrix_shapes
from mor_cli.formats.assembly.roles import Roles
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.assembly.workspace import (
    STRUCTURE_ROLES,
    holds_eigenvalues,
    is_made_of,
    require_no_unused_damping,
    require_no_unused_outputs,
)
from mor_cli.formats.notes import note
from mor_cli.linalg.arrays import Matrix, dense, is_identity, is_symmetric, nonzeros
from mor_cli.models.mechanical import Mechanical, Structure
from mor_cli.models.validation import as_matrix, checked_ports, shape_text
from mor_cli.options.reading import Reading


def structure_from(roles: Roles, reading: Reading) -> Structure:
    """Where --force-at will supply the inputs, a blank one stands in."""
    variables, given = roles.variables, {}
    for role in ("M", "K", "B", "damping", "C", "D", "E", "Cp", "Cv"):
        if isinstance(value := roles.get(role), list):
            raise InputError(
                f"{role} holds {len(value)} matrices; pick one structure with --var 1, --var 2, …, or join them with "
                "--sweep NAME=V1,V2,…"
            )
        if not is_empty(value):
            given[role] = as_matrix(value, role)
            if role == "B" and np.ndim(value) == 1:
                given[role] = given[role].T
    # A variable that --var gave a second-order role has no other.
    chosen = {variables.renamed.get(role) for role in ("damping", "Cp", "Cv")} - {None}
    given = {
        role: value for role, value in given.items() if role in variables.renamed or variables.key(role) not in chosen
    }
    has_own_ports = "B" in given
    if "B" not in given and "M" in given:
        size = given["M"].shape[0]
        if not reading.force_at:
            named = any(shape[0] == size != shape[1] for shape in matrix_shapes(variables.scope).values())
            raise InputError(
                f"M and K have {size} degrees of freedom, and B is missing; say where forces act with --force-at LIST"
                + (", or name the matrix with --var B=NAME" if named else "")
            )
        given["B"] = np.zeros((size, 1))
    if missing := [role for role in "MKB" if role not in given]:
        raise InputError(
            f"a second-order model needs M, K and B, and {missing[0]} is missing; name it with --var {missing[0]}=NAME"
        )
    size = given["M"].shape[0]
    if given["M"].shape[1] != size:
        raise InputError(f"M is {shape_text(given['M'])} but must be square; name another with --var M=NAME")
    is_open = "damping" not in given and "damping" not in variables.renamed
    for role in "DE":
        if role in given and role not in variables.renamed and holds_eigenvalues(given[role], given["M"], given["K"]):
            note(f"{variables.key(role)} holds the eigenvalues of K and M, and is no part of the model")
            del given[role]
        elif role in given and is_open and is_made_of(given[role], given["M"], given["K"]):
            name = variables.key(role)
            raise InputError(
                f"{name} is made of M and K, as in a modal analysis; say --var damping=0 if it is no part of the "
                f"model, or --var damping={name} if it is the damping"
            )
    damping = _damping_role(given, variables, size, has_own_ports and not reading.measure_at)
    is_open = damping is None and not {"damping", "B"} & set(variables.renamed)
    if is_open and _looks_like_damping(given["B"], bool(reading.force_at)):
        raise InputError(
            "B is square and symmetric, so it may be the damping, as Nastran names that; say --var "
            f"damping={variables.key('B')} with --force-at LIST, or --var damping=0 if it is the inputs"
        )
    taken = {damping}
    if "damping" in variables.renamed and "D" in given and given["D"].shape == (size, size) != given["B"].shape:
        taken.add("D")  # too large for a feedthrough, and not the damping that was chosen
    given = {role: value for role, value in given.items() if role not in taken} | {"damping": given.get(damping or "")}
    if "E" in given:
        raise InputError(
            "E has no place in this second-order model; if it is the damping say --var damping=E, else --var E=1"
        )
    for option, replaced in (
        ("force_at", ["B"] * bool(nonzeros(given["B"]))),
        ("measure_at", sorted({"C", "Cp", "Cv"} & set(given))),
    ):
        if getattr(reading, option) and replaced:
            note(f"--{option.replace('_', '-')} takes the place of {' and '.join(replaced)}")
    if "C" in given:
        if "Cp" in given:
            note("the outputs are those of Cp, so C is no part of the model")
        given.setdefault("Cp", given["C"])
    if not {"Cp", "Cv"} & set(given):
        # A blank one makes the outputs follow --force-at.
        given["Cp"] = np.zeros((1, size)) if reading.force_at else given["B"].T
        if not (reading.measure_at or reading.force_at):
            require_no_unused_outputs(variables, size, STRUCTURE_ROLES)
            note("the file has no C, Cp or Cv, so the outputs are the positions Bᵀq")
    for role, axes in {"M": (1,), "K": (0, 1), "damping": (0, 1), "B": (0,), "Cp": (1,), "Cv": (1,)}.items():
        if given.get(role) is not None and any(given[role].shape[axis] != size for axis in axes):
            raise InputError(
                f"{role} is {shape_text(given[role])} but M is {shape_text(given['M'])}; check its orientation and name"
                + (", or say --var C=0 if C is no part of the model" if role == "Cp" and "C" in given else "")
            )
    outputs = {given[role].shape[0] for role in ("Cp", "Cv") if role in given}
    if len(outputs) > 1:
        raise InputError(
            "Cp and Cv have different numbers of rows; the outputs are Cp q + Cv q', so pad them with zeros"
        )

    require_no_unused_damping(variables, given["M"], given["K"], has_damping=damping is not None)
    if damping not in (None, "damping"):
        note(f"{variables.key(damping or '')} is as large as M, and is the damping")
    if (negative := np.flatnonzero(given["M"].diagonal().real < 0)).size:
        way_out = (
            "say --var M=-M"
            if negative.size == np.count_nonzero(given["M"].diagonal())
            else "check the export, or name another with --var M=NAME"
        )
        raise InputError(f"M has a negative mass at degree of freedom {negative[0] + 1}; {way_out}")
    if np.all(given["K"].diagonal().real < 0) and "K" not in variables.renamed and size > 1:
        name = variables.key("K")
        raise InputError(
            f"every stiffness in {name} is negative; say --var K=-{name} if the file means M q'' = K q + B u, or --var "
            f"K={name} if every mode is unstable"
        )
    Cp, Cv = (dense(given[role]) if role in given else np.zeros((*outputs, size)) for role in ("Cp", "Cv"))
    friction = sparse.csc_array((size, size)) if given["damping"] is None else given["damping"]
    B, Cp, D = checked_ports(
        given["M"], given["B"], Cp, None if reading.force_at and has_own_ports else given.get("D"), ""
    )
    M, friction, K = (sparse.csc_array(matrix) for matrix in (given["M"], friction, given["K"]))
    ratio = variables.get("modal_damping")
    return Structure(Mechanical(M, friction, K, B, Cp, Cv, D, 0.0 if is_empty(ratio) else float(np.ravel(ratio)[0])))


def _looks_like_damping(B: Matrix, is_replaced: bool) -> bool:
    """A diagonal B is as likely a load on each row, unless --force-at takes its place."""
    if not (B.shape[0] == B.shape[1] > 1 and is_symmetric(B) and nonzeros(B)):
        return False
    return nonzeros(B) > int(np.count_nonzero(B.diagonal())) or (is_replaced and not is_identity(B))


def _damping_role(given: dict[str, Any], variables: Variables, size: int, needs_outputs: bool) -> str | None:
    """The damping goes by E in the benchmark collections, by D in control, and by C in structural dynamics.

    If the file `needs_outputs`, a square C may be those.
    """
    if "damping" in given or "damping" in variables.renamed:
        return "damping" if "damping" in given else None
    square = [role for role in "EDC" if role in given and given[role].shape == (size, size)]
    if "C" not in square:
        return next(iter(square), None)
    # A D that is zero may be the feedthrough, and then says nothing of C.
    other = next((role for role in square[:-1] if nonzeros(given[role])), None)
    may_be_outputs = needs_outputs and not {"Cp", "Cv"} & set(given)
    if other and (may_be_outputs or is_identity(given["C"])):
        return other
    if other:
        raise InputError(
            f"both {other} and C are as large as M; say which is the damping with --var damping={variables.key(other)} "
            f"or --var damping={variables.key('C')}"
        )
    if is_identity(given["C"]) and not {"Cp", "Cv"} & set(given):
        note("C is the identity, so the outputs are all the positions")
        return next(iter(square[:-1]), None)
    if not may_be_outputs:
        return "C"
    name = variables.key("C")
    raise InputError(
        f"{name} is square, so it could be the damping or the outputs; say --var damping={name} or --var Cp={name}"
    )
