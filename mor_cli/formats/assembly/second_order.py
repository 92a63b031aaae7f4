"""M q'' + damping q' + K q = B u, y = Cp q + Cv q' + D u, from the variables of a file."""

from typing import Any

import numpy as np
from scipy import sparse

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
from mor_cli.runtime.errors import InputError


def structure_from(roles: Roles, reading: Reading) -> Structure:
    """The structure that the matrices make. Where --force-at will supply the inputs, a blank one stands in."""
    variables = roles.variables
    given = _given_matrices(roles)
    has_own_inputs = "B" in given
    size = _checked_size(given, variables, reading)
    _drop_results_of_modal_analysis(given, variables)
    damping_role = _settle_damping(given, variables, reading, needs_outputs=has_own_inputs and not reading.measure_at)
    if reading.has_loads and nonzeros(given["B"]):
        note(f"{'--force-at' if reading.force_at else '--base-motion'} takes the place of B")
    _settle_outputs(given, variables, reading)
    outputs = _checked_output_count(given)
    require_no_unused_damping(variables, given["M"], given["K"], has_damping=damping_role is not None)
    if damping_role and damping_role != "damping":
        note(f"{variables.key(damping_role)} is as large as M, and is the damping")
    _require_usual_signs(given["M"], given["K"], variables)

    Cp, Cv = (dense(given[role]) if role in given else np.zeros((outputs, size)) for role in ("Cp", "Cv"))
    feedthrough = None if reading.has_loads and has_own_inputs else given.get("D")
    B, Cp, D = checked_ports(given["M"], given["B"], Cp, feedthrough, "")
    M, K = sparse.csc_array(given["M"]), sparse.csc_array(given["K"])
    damping = sparse.csc_array(given["damping"] if damping_role else (size, size))
    ratio = variables.get("modal_damping")
    return Structure(Mechanical(M, damping, K, B, Cp, Cv, D, 0.0 if is_empty(ratio) else float(np.ravel(ratio)[0])))


def _given_matrices(roles: Roles) -> dict[str, Matrix]:
    """The matrices that the file has, by the roles that their names or --var give them."""
    variables = roles.variables
    given = {}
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
    return {
        role: value for role, value in given.items() if role in variables.renamed or variables.key(role) not in chosen
    }


def _checked_size(given: dict[str, Matrix], variables: Variables, reading: Reading) -> int:
    """The number of degrees of freedom, once M, K and B are there. With --force-at, a blank B is added if need be."""
    if "B" not in given and "M" in given:
        size = given["M"].shape[0]
        if not reading.has_loads:
            way_out = "say where forces act with --force-at LIST"
            if any(rows == size != columns for rows, columns in matrix_shapes(variables.scope).values()):
                way_out += ", or name the matrix with --var B=NAME"
            raise InputError(f"M and K have {size} degrees of freedom, and B is missing; {way_out}")
        given["B"] = np.zeros((size, 1))
    if missing := [role for role in "MKB" if role not in given]:
        raise InputError(
            f"a second-order model needs M, K and B, and {missing[0]} is missing; name it with --var {missing[0]}=NAME"
        )
    if given["M"].shape[0] != given["M"].shape[1]:
        raise InputError(f"M is {shape_text(given['M'])} but must be square; name another with --var M=NAME")
    return int(given["M"].shape[0])


def _drop_results_of_modal_analysis(given: dict[str, Matrix], variables: Variables) -> None:
    """A D or an E may have been computed from M and K, as by MATLAB's [V, D] = eig(K, M)."""
    M, K = given["M"], given["K"]
    is_damping_open = "damping" not in given and "damping" not in variables.renamed
    for role in [role for role in "DE" if role in given]:
        name = variables.key(role)
        if role not in variables.renamed and holds_eigenvalues(given[role], M, K):
            note(f"{name} holds the eigenvalues of K and M, and is no part of the model")
            del given[role]
        elif is_damping_open and is_made_of(given[role], M, K):
            raise InputError(
                f"{name} is made of M and K, as in a modal analysis; say --var damping=0 if it is no part of the "
                f"model, or --var damping={name} if it is the damping"
            )


def _settle_damping(
    given: dict[str, Matrix], variables: Variables, reading: Reading, needs_outputs: bool
) -> str | None:
    """Move the matrix that is the damping to that role, and return the role that it had. None if there is none."""
    size = given["M"].shape[0]
    role = _damping_role(given, variables, size, needs_outputs)
    is_open = role is None and not {"damping", "B"} & set(variables.renamed)
    if is_open and _looks_like_damping(given["B"], reading.has_loads):
        raise InputError(
            "B is square and symmetric, so it may be the damping, as Nastran names that; say --var "
            f"damping={variables.key('B')} with --force-at LIST, or --var damping=0 if it is the inputs"
        )
    if role:
        given["damping"] = given.pop(role)
    if "damping" in variables.renamed and "D" in given and given["D"].shape == (size, size) != given["B"].shape:
        del given["D"]  # too large for a feedthrough, and not the damping that was chosen
    if "E" in given:
        raise InputError(
            "E has no place in this second-order model; if it is the damping say --var damping=E, else --var E=1"
        )
    return role


def _settle_outputs(given: dict[str, Matrix], variables: Variables, reading: Reading) -> None:
    """See to it that there is a Cp or a Cv. A C measures positions, and with no outputs at all they are Bᵀq."""
    if reading.measure_at and (replaced := sorted({"C", "Cp", "Cv"} & set(given))):
        note(f"--measure-at takes the place of {' and '.join(replaced)}")
    if "C" in given:
        if "Cp" in given:
            note("the outputs are those of Cp, so C is no part of the model")
        given.setdefault("Cp", given["C"])
    if not {"Cp", "Cv"} & set(given):
        size = given["M"].shape[0]
        # A blank one makes the outputs follow --force-at.
        given["Cp"] = np.zeros((1, size)) if reading.has_loads else given["B"].T
        if not (reading.measure_at or reading.has_loads):
            require_no_unused_outputs(variables, size, STRUCTURE_ROLES)
            note("the file has no C, Cp or Cv, so the outputs are the positions Bᵀq")


def _checked_output_count(given: dict[str, Matrix]) -> int:
    """The number of outputs, once every matrix is known to fit M."""
    size = given["M"].shape[0]
    for role, axes in {"K": (0, 1), "damping": (0, 1), "B": (0,), "Cp": (1,), "Cv": (1,)}.items():
        if role in given and any(given[role].shape[axis] != size for axis in axes):
            way_out = "check its orientation and name"
            if role == "Cp" and "C" in given:
                way_out += ", or say --var C=0 if C is no part of the model"
            raise InputError(f"{role} is {shape_text(given[role])} but M is {shape_text(given['M'])}; {way_out}")
    counts = {given[role].shape[0] for role in ("Cp", "Cv") if role in given}
    if len(counts) > 1:
        raise InputError(
            "Cp and Cv have different numbers of rows; the outputs are Cp q + Cv q', so pad them with zeros"
        )
    return int(counts.pop())


def _require_usual_signs(M: Matrix, K: Matrix, variables: Variables) -> None:
    """Refuse a negative mass, and a stiffness that is negative throughout, as if it stood on the other side."""
    if (negative := np.flatnonzero(M.diagonal().real < 0)).size:
        is_negated = negative.size == np.count_nonzero(M.diagonal())
        way_out = "say --var M=-M" if is_negated else "check the export, or name another with --var M=NAME"
        raise InputError(f"M has a negative mass at degree of freedom {negative[0] + 1}; {way_out}")
    if np.all(K.diagonal().real < 0) and "K" not in variables.renamed and K.shape[0] > 1:
        name = variables.key("K")
        raise InputError(
            f"every stiffness in {name} is negative; say --var K=-{name} if the file means M q'' = K q + B u, or --var "
            f"K={name} if every mode is unstable"
        )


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
