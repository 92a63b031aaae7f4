"""The variables that were saved beside a model's own, as in a whole workspace. Any may be unrelated or damaged.

A *namesake* has the letter of a matrix and is something else: an area A, Young's modulus E, a damper d. It is set
aside. A variable that may bear on the model under another name is used or refused, and any other is harmless.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.linalg as la

from mor_cli.formats.assembly.matrices import Shape, is_empty, matrix_shapes, matrix_value, plainest, shape_of
from mor_cli.formats.assembly.sample_time import sample_time_names
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.notes import note
from mor_cli.linalg.arrays import Array, Matrix, dense, is_diagonal, is_identity, is_symmetric, nonzeros
from mor_cli.models.base import Model
from mor_cli.models.mechanical import Structure
from mor_cli.models.systems import PeriodicSystem, StateSpace
from mor_cli.models.validation import as_matrix
from mor_cli.runtime.errors import InputError

FIRST_ORDER_ROLES = tuple("ABCDE")
STRUCTURE_ROLES = ("M", "K", "damping", "modal_damping", "Cp", "Cv", *"BCDE")

# Up to this size, a matrix is tested for being made from the others.
_LARGEST_COMPARED = 1000
# Two results of a script agree to this share, even if they were stored in single precision.
_SAME_NUMBERS = 1e-5
# What people call each matrix, where they do not use its letter alone.
_MASS = re.compile(r"(?i)[me]\w{0,5}|m_\w+|mass\w*|cap(acit\w*)?|c_?th\w*")
_DAMPING = re.compile(r"(?i).*damp.*|[cd](_\w+|\w{0,6})")
_FEEDTHROUGH = re.compile(r"(?i)d_?(mat\w*|ss|sys|ff)|feed_?(through|thru|forward)")
_OUTPUTS = re.compile(r"(?i)c_?\w*|.*out.*|(?-i:H)")
_TERM = re.compile(r"[A-EMK]_[A-Za-z]\w*")


def _other_names(variables: Variables, roles: tuple[str, ...]) -> list[str]:
    """The names in the file that are no part of the model."""
    times = sample_time_names(variables)
    return [name for name in variables.besides(*roles) if name not in times]


def _matrix_named(variables: Variables, name: str) -> Matrix:
    """The matrix in a variable. One that is not finite counts as zero, since an unrelated one may hold anything."""
    value = matrix_value(variables.scope[name], name)
    try:
        return as_matrix(value, name)
    except InputError:
        return np.zeros(shape_of(variables.scope[name]) or (0, 0))


def _says_something(matrix: Matrix, role: str) -> bool:
    """Whether the matrix differs from what its role is by default: the identity for E, and otherwise zero."""
    return not is_empty(matrix) and bool(nonzeros(matrix)) and not (role == "E" and is_identity(matrix))


def _is_same(first: Matrix, second: Matrix) -> bool:
    return bool(abs(dense(first) - dense(second)).max() <= _SAME_NUMBERS * abs(dense(first)).max())


def _require_no_effect(variables: Variables, role: str, name: str, doubt: str) -> None:
    """Refuse a variable that may have this role or none, unless the model is the same either way."""
    if _says_something(_matrix_named(variables, name), role):
        raise InputError(
            f"{name} may be the matrix {role}, {doubt}; say --var {role}={name} if it is, or --var "
            f"{role}={'1' if role == 'E' else '0'} if it is not"
        )


def holds_eigenvalues(matrix: Matrix, M: Matrix, K: Matrix, powers: Sequence[float] = (1,)) -> bool:
    """Whether its diagonal is one of these powers of the eigenvalues, as after MATLAB's [V, D] = eig(K, M)."""
    if not (matrix.shape == K.shape == M.shape and 1 < K.shape[0] <= _LARGEST_COMPARED):
        return False
    # In modal coordinates, a damping is diagonal too.
    if not (nonzeros(matrix) and is_diagonal(dense(matrix))) or (is_diagonal(dense(K)) and is_diagonal(dense(M))):
        return False
    squares = np.abs(la.eigvals(dense(K), dense(M)))
    return any(_is_same(np.sort(np.abs(matrix.diagonal())), np.sort(squares**power)) for power in powers)


def is_made_of(matrix: Matrix, M: Matrix, K: Matrix) -> bool:
    """Whether it is what a modal analysis makes of M and K: M⁻¹K, K⁻¹M, K⁻¹, or the frequencies."""
    if not (matrix.shape == K.shape == M.shape and 1 < K.shape[0] <= _LARGEST_COMPARED) or _is_same(K, matrix):
        return False
    products = ((K, M @ matrix), (M, K @ matrix), (np.eye(K.shape[0]), K @ matrix))
    return any(_is_same(*pair) for pair in products) or holds_eigenvalues(matrix, M, K, (1, 0.5, -1))


def set_aside_namesakes(variables: Variables, has_force_at: bool) -> None:
    """Take their roles from the namesakes.

    Most are recognized only in a workspace. In a file that holds nothing else, a wrong size is a mistake to be named.
    """
    A, M, K = (_shape(variables, role) for role in "AMK")
    if A and K and M == K and K[0] == K[1] > 1 and _is_structure_meant(variables, A, K, has_force_at):
        _set_aside(variables, "A")
    if variables.key("A"):
        if A:
            _beside_state_space(variables, A)
    elif K:
        _beside_structure(variables, K[0], has_force_at)


def _is_structure_meant(variables: Variables, A: Shape, K: Shape, has_force_at: bool) -> bool:
    """Whether a file with M, K and an A means the structure.

    A is a state matrix only if a B goes with it, and if neither the options nor its entries speak against that.
    """
    if "A" in variables.renamed:
        return False
    has_inputs = "B" in variables.renamed or _has_rows(_shape(variables, "B"), A[0])
    if {"M", "K"} <= set(variables.renamed) or A[0] != A[1] or not has_inputs:
        return True
    if A != K:
        return False
    names = [str(variables.key(role)) for role in "AMK"]
    if has_force_at or (names[0].islower() and names[2].isupper()):
        return True
    matrix, M, stiffness = (_matrix_named(variables, name) for name in names)
    return bool(np.all(stiffness.diagonal().real > 0)) and is_made_of(matrix, M, stiffness)


def _beside_state_space(variables: Variables, size: Shape) -> None:
    """Set aside the namesakes of C, D and E, where A has this `size`."""
    is_workspace = bool(_other_names(variables, FIRST_ORDER_ROLES))
    is_upper_case = all(name in variables.scope for name in "ABC")
    for role, name, shape in _own_shapes(variables, "CDE"):
        is_stray_case = is_upper_case and name.islower()
        is_number = shape == (1, 1) and (is_stray_case or (role != "D" and size != (1, 1)))
        if is_workspace and (is_number or (role == "E" and shape[0] != shape[1])):
            _set_aside(variables, role)
        elif is_stray_case:
            if _fits(variables, role, shape):
                _require_no_effect(variables, role, name, "though A, B and C are upper case")
            _set_aside(variables, role)


def _beside_structure(variables: Variables, size: int, has_force_at: bool) -> None:
    """Set aside the namesakes of the ports and the damping, for a structure with `size` degrees of freedom."""
    found = list(_own_shapes(variables, ("B", "C", "Cp", "Cv", "D", "E")))
    has_other_e = any(size not in shape for role, _, shape in found if role == "E")
    is_workspace = bool(_other_names(variables, STRUCTURE_ROLES)) or has_other_e
    for role, name, shape in found:
        if shape == (size, size) and role != "B":
            continue
        is_stray_case = name.islower() and not str(variables.key("K")).islower()
        is_number, is_square = shape == (1, 1), shape[0] == shape[1]
        has_inputs = bool(variables.key("B"))
        if role == "B":
            is_replaced = has_force_at and (is_stray_case or not _has_rows(shape, size))
            is_namesake = is_replaced or (is_workspace and is_number)
        elif role == "D" and not has_inputs:
            is_namesake = not is_square or is_diagonal(dense(_matrix_named(variables, name)))
        elif role == "D":
            is_namesake = is_workspace and (is_number or is_stray_case)
            if is_namesake and not is_stray_case:
                _require_no_effect(variables, role, name, "or a number of the workspace")
        elif role == "E":
            is_namesake = is_workspace and (is_stray_case or is_number or not is_square)
        else:
            is_misfit = size not in shape and (is_stray_case or is_number)
            is_namesake = (is_stray_case and not has_inputs) or (is_workspace and is_misfit)
        if is_namesake:
            _set_aside(variables, role)


def _has_rows(shape: Shape | None, count: int) -> bool:
    """A vector may be stored as a row."""
    return shape is not None and (shape[0] == count or shape == (1, count))


def _shape(variables: Variables, role: str) -> Shape | None:
    return shape_of(variables.scope.get(variables.key(role) or ""))


def _own_shapes(variables: Variables, roles: Iterable[str]) -> Iterator[tuple[str, str, Shape]]:
    """Each role that has a matrix by its own name, with that name and its shape."""
    for role in roles:
        if role not in variables.renamed and (shape := _shape(variables, role)):
            yield role, str(variables.key(role)), shape


def _fits(variables: Variables, role: str, shape: Shape) -> bool:
    """Whether a matrix of this shape could be D or E."""
    A, B, C = (_shape(variables, each) or (1, 0) for each in "ABC")
    return shape == (A if role == "E" else (C[0] * C[1] // A[0], B[0] * B[1] // A[0]))


def _set_aside(variables: Variables, role: str) -> None:
    note(f"{variables.key(role)} is a parameter of the workspace, and not the matrix {role}")
    variables.set_aside(role)


def require_no_sibling(variables: Variables) -> None:
    """Refuse --var A=Ad if the file has a Bd or Dd too, which is likelier to be meant than B, or than no D at all."""
    name = variables.renamed.get("A") or ""
    if name.count("A") != 1 or name == "A" or not (size := shape_of(variables.scope.get(name))):
        return
    for role in "BCDE":
        sibling = name.replace("A", role)
        if role in variables.renamed or sibling in variables.renamed.values():
            continue
        shape = shape_of(variables.scope.get(sibling))
        if not shape or (role != "D" and size[0] not in shape):
            continue
        matrix = _matrix_named(variables, sibling)
        plain = variables.key(role)
        if plain and shape_of(variables.scope[plain]) == shape:
            is_other = bool(nonzeros(matrix - _matrix_named(variables, plain)))
        else:
            is_other = _says_something(matrix, role)
        if is_other:
            raise InputError(
                f"--var A={name} is given, and the file has {sibling} too; say --var {role}={sibling} to take it, or "
                f"--var {role}={plain or ('1' if role == 'E' else '0')} to leave it"
            )


def require_no_unused_outputs(variables: Variables, size: int, roles: tuple[str, ...]) -> None:
    """Refuse a matrix that may be the outputs, before those are taken to be Bᵀx as in the benchmark collections."""
    if "C" in variables.renamed:
        return
    extras = _other_names(variables, roles)
    for name, shape in _shapes_of(variables, extras):
        is_named = bool(_OUTPUTS.fullmatch(name)) and size in shape and shape != (size, size)
        if is_named or (_stands_alone(name, extras, variables) and shape[0] < shape[1] == size):
            raise InputError(
                f"there is no C, and {name} may be the outputs; say --var C={name} if it is, or --var C=0 for the "
                "outputs Bᵀx"
            )


def require_no_unused_feedthrough(variables: Variables, model: StateSpace) -> None:
    """For a model with no D, refuse a matrix that is named like one."""
    if "D" in variables.renamed:
        return
    names = [name for name in _other_names(variables, FIRST_ORDER_ROLES) if _FEEDTHROUGH.fullmatch(name)]
    for name, shape in _shapes_of(variables, names):
        if shape == model.D.shape:
            _require_no_effect(variables, "D", name, "since there is no other")


def require_no_unused_mass(variables: Variables, model: StateSpace) -> None:
    """For a model with no E, refuse a matrix that may be its mass, unless A was computed from that."""
    if "E" in variables.renamed or model.order < 2:
        return
    extras = _other_names(variables, FIRST_ORDER_ROLES)
    squares = [name for name, shape in _shapes_of(variables, extras) if shape == model.A.shape]
    # Beside A_top or A_r, an E_fill or E_r belongs to a family or to another model.
    has_terms = variables.parameters or any(name.startswith("A_") for name in squares)
    for name in squares:
        if has_terms and _TERM.fullmatch(name):
            continue
        if not (_MASS.fullmatch(name) or _stands_alone(name, extras, variables)):
            continue
        mass = _matrix_named(variables, name)
        if is_identity(mass) or not (is_symmetric(mass) and _has_signs_of_energy(mass)):
            continue
        others = (_matrix_named(variables, other) for other in squares if other != name)
        if model.order > _LARGEST_COMPARED or not any(_is_same(abs(mass @ model.A), abs(each)) for each in others):
            raise InputError(
                f"{name} may be a mass matrix; say --var E={name} if the model is {name} x' = A x + B u, or --var E=1 "
                "if it is x' = A x + B u"
            )


def require_no_unused_damping(variables: Variables, M: Matrix, K: Matrix, has_damping: bool) -> None:
    """Refuse a matrix that may be the damping, or gyroscopic terms, which a damped structure may lack too."""
    if "damping" in variables.renamed or M.shape[0] < 2:
        return
    extras = _other_names(variables, STRUCTURE_ROLES)
    for name, shape in _shapes_of(variables, extras):
        may_be_damping = not has_damping and (_DAMPING.fullmatch(name) or _stands_alone(name, extras, variables))
        if shape != M.shape or not nonzeros(matrix := _matrix_named(variables, name)):
            continue
        if not nonzeros(matrix + matrix.T):
            raise InputError(
                f"{name} may hold gyroscopic terms; add them to the damping with --var damping_speed={name} --at "
                "speed=VALUE, where a value of 0 leaves them out"
            )
        if may_be_damping and _has_signs_of_energy(matrix) and not holds_eigenvalues(matrix, M, K):
            raise InputError(
                f"{name} may be the damping; say --var damping={name} if it is, or --var damping=0 if it is not"
            )


def require_nothing_unread(variables: Variables, model: Model) -> None:
    """Refuse a period that is not that of a discrete model's steps."""
    if isinstance(model, PeriodicSystem) and (name := nonzero_variable(variables, "Period", {1})):
        period = abs(dense(as_matrix(plainest(variables.get(name)), name)).item())
        if not np.isclose(period, [model.period, model.period * model.dt]).any():
            raise InputError(
                f"{name} = {period:g} is not the period of these steps; say --var Ts=0 if they are the samples of a "
                "model in continuous time, or --var Period=0 if they are the steps of a discrete one"
            )


def stated_start(variables: Variables, model: Model) -> Array | None:
    """The file's x0, followed for a structure by its v0. A variable of another size is no part of the model."""
    if not model.order:
        return None
    order = model.order[0] if isinstance(model, PeriodicSystem) else model.order
    size = model.mechanical.size if isinstance(model, Structure) else order
    names = [nonzero_variable(variables, "x0", {order, size})]
    is_told_rest = variables.renamed.get("x0", "") is None and "v0" not in variables.renamed
    if size != order and not is_told_rest:
        names.append(nonzero_variable(variables, "v0", {size}))
    if not any(names):
        return None
    halves = []
    for role, name in zip(("x0", "v0"), names):
        values = variables.get(role if role in variables.renamed else name) if name else np.zeros(size)
        halves.append(
            dense(as_matrix(plainest(values), name or role)).ravel() * (-1 if role in variables.negated else 1)
        )
    if len(halves[0]) == order and len(names) == 2:
        if names[1]:
            raise InputError(f"{names[0]} holds velocities too, and so does {names[1]}; say --var v0=0")
        halves.pop()
    if not (variables.is_from_mor or "x0" in variables.renamed):
        if variables.key("InputOffset") or variables.key("OutputOffset"):
            raise InputError(
                f"beside the offsets, {names[0] or 'x0'} may be the state of the operating point or a start away from "
                f"it; say --var x0=0 for the first, or --var x0={names[0] or 'x0'} for the second"
            )
        note(f"the model starts from {' and '.join(filter(None, names))}")
    return np.concatenate(halves)


def nonzero_variable(variables: Variables, role: str, sizes: set[int] | None = None) -> str | None:
    """The name of the numbers that have this role, in any case and with any underscores."""
    if role in variables.renamed:
        return variables.renamed[role]
    for name, node in variables.scope.items():
        if name.replace("_", "").lower() != role.lower() or not (shape := shape_of(node)):
            continue
        has_size = sizes is None or (min(shape) == 1 and max(shape) in sizes)
        if has_size and np.any(dense(matrix_value(node, name))):
            return name
    return None


def value_in_role(variables: Variables, role: str, name: str) -> Any:
    """That of the variable which `nonzero_variable` has named, with any sign that --var gives it."""
    return plainest(variables.get(role if role in variables.renamed else name))


def _stands_alone(name: str, extras: list[str], variables: Variables) -> bool:
    """Whoever saves a model and one more matrix means that too, whatever its name. A family's term needs --param."""
    is_namesake = name.upper() in FIRST_ORDER_ROLES
    return extras == [name] and not (is_namesake or variables.renamed or _TERM.fullmatch(name))


def _shapes_of(variables: Variables, names: list[str]) -> Iterator[tuple[str, Shape]]:
    yield from matrix_shapes({name: variables.scope[name] for name in names}, lambda name: "." not in name).items()


def _has_signs_of_energy(matrix: Matrix) -> bool:
    """No mass or damper has a negative entry on the diagonal."""
    return bool(nonzeros(matrix) and np.all(matrix.diagonal().real >= 0))
