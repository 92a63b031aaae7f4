"""The variables beside a model's own. One that bears on the model is used or refused, and any other is harmless."""

import re
from collections.abc import Iterator

import numpy as np

from mor_cli.errors import InputError
from mor_cli.formats.assembly.matrices import matrix_value, plainest
from mor_cli.formats.assembly.selection import DELAY_ROLES, Variables
from mor_cli.formats.assembly.suggestions import matrix_shapes, shape_of
from mor_cli.formats.assembly.workspace import (
    FIRST_ORDER_ROLES,
    LARGEST_COMPARED,
    STRUCTURE_ROLES,
    holds_eigenvalues,
    is_same,
    matrix_named,
    other_names,
    require_no_effect,
    says_something,
)
from mor_cli.linalg.arrays import Matrix, dense, is_identity, is_symmetric, nonzeros
from mor_cli.models.base import Model
from mor_cli.models.mechanical import Structure
from mor_cli.models.systems import PeriodicSystem, StateSpace
from mor_cli.models.validation import as_matrix

# What people call each matrix, where they do not use its letter alone.
_MASS = re.compile(r"(?i)[me]\w{0,5}|m_\w+|mass\w*|cap(acit\w*)?|c_?th\w*")
_DAMPING = re.compile(r"(?i).*damp.*|[cd](_\w+|\w{0,6})")
_FEEDTHROUGH = re.compile(r"(?i)d_?(mat\w*|ss|sys|ff)|feed_?(through|thru|forward)")
_OUTPUTS = re.compile(r"(?i)c_?\w*|.*out.*|(?-i:H)")
_TERM = re.compile(r"[A-EMK]_[A-Za-z]\w*")
_INNER_DELAY = re.compile(r"A_delay_\d+")


def require_no_sibling(variables: Variables) -> None:
    """With --var A=Ad, a variable Bd or Dd is likelier to be meant than B, or than no D at all."""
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
        matrix, plain = matrix_named(variables, sibling), variables.key(role)
        if plain and shape_of(variables.scope[plain]) == shape:
            is_other = bool(nonzeros(matrix - matrix_named(variables, plain)))
        else:
            is_other = says_something(matrix, role)
        if is_other:
            raise InputError(
                f"--var A={name} is given, and the file has {sibling} too; say --var {role}={sibling} to take it, or "
                f"--var {role}={plain or ('1' if role == 'E' else '0')} to leave it"
            )


def require_no_unused_outputs(variables: Variables, size: int, roles: tuple[str, ...]) -> None:
    """Before the outputs are taken to be Bᵀx, as in the benchmark collections."""
    if "C" in variables.renamed:
        return
    extras = other_names(variables, roles)
    for name, shape in _shapes_of(variables, extras):
        is_named = bool(_OUTPUTS.fullmatch(name)) and size in shape and shape != (size, size)
        if is_named or (_stands_alone(name, extras, variables) and shape[0] < shape[1] == size):
            raise InputError(
                f"there is no C, and {name} may be the outputs; say --var C={name} if it is, or --var C=0 for the "
                "outputs Bᵀx"
            )


def require_no_unused_feedthrough(variables: Variables, model: StateSpace) -> None:
    """For a model with no D."""
    names = [name for name in other_names(variables, FIRST_ORDER_ROLES) if _FEEDTHROUGH.fullmatch(name)]
    for name, shape in _shapes_of(variables, [] if "D" in variables.renamed else names):
        if shape == model.D.shape:
            require_no_effect(variables, "D", name, "since there is no other")


def require_no_unused_mass(variables: Variables, model: StateSpace) -> None:
    """For a model with no E. A mass from which A was computed has done its work."""
    if "E" in variables.renamed or model.order < 2:
        return
    extras = other_names(variables, FIRST_ORDER_ROLES)
    squares = [name for name, shape in _shapes_of(variables, extras) if shape == model.A.shape]
    # Beside A_top or A_r, an E_fill or E_r belongs to a family or to another model.
    has_terms = variables.parameters or any(name.startswith("A_") for name in squares)
    for name in squares:
        if not (_MASS.fullmatch(name) or _stands_alone(name, extras, variables)) or (
            has_terms and _TERM.fullmatch(name)
        ):
            continue
        mass = matrix_named(variables, name)
        if is_identity(mass) or not (is_symmetric(mass) and _has_signs_of_energy(mass)):
            continue
        others = (matrix_named(variables, other) for other in squares if other != name)
        if model.order > LARGEST_COMPARED or not any(is_same(abs(mass @ model.A), abs(each)) for each in others):
            raise InputError(
                f"{name} may be a mass matrix; say --var E={name} if the model is {name} x' = A x + B u, or --var E=1 "
                "if it is x' = A x + B u"
            )


def require_no_unused_damping(variables: Variables, M: Matrix, K: Matrix, has_damping: bool) -> None:
    """A structure that has damping may still lack its gyroscopic terms."""
    if "damping" in variables.renamed or M.shape[0] < 2:
        return
    extras = other_names(variables, STRUCTURE_ROLES)
    for name, shape in _shapes_of(variables, extras):
        may_be_damping = not has_damping and (_DAMPING.fullmatch(name) or _stands_alone(name, extras, variables))
        if shape != M.shape or not nonzeros(matrix := matrix_named(variables, name)):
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
    """Delays, an initial state and a period in continuous time change the model, and `mor` cannot hold them."""
    if not isinstance(model, StateSpace | PeriodicSystem):
        return
    for role in DELAY_ROLES:
        if name := _nonzero_variable(variables, role):
            raise InputError(
                f"{name} is a delay, which mor cannot hold; absorb it first, as MATLAB's pade and absorbDelay do, or "
                f"say --var {role}=0 for the model without it"
            )
    inner = [name for name in variables.scope if _INNER_DELAY.fullmatch(name)]
    if inner and "StateDelay" not in variables.renamed and not variables.parameters:
        raise InputError(
            f"{inner[0]} acts on delayed states, which mor cannot hold; approximate the delay first, or say --var "
            "StateDelay=0 for the model without it"
        )
    orders = {model.order[0]} if isinstance(model, PeriodicSystem) else {model.order}
    if isinstance(model, Structure):
        orders.add(model.mechanical.size)
    if name := _nonzero_variable(variables, "x0", orders):
        raise InputError(
            f"{name} is an initial state, which mor cannot hold: every model and result starts at rest. Say --var x0=0 "
            "for that"
        )
    if isinstance(model, PeriodicSystem) and (name := _nonzero_variable(variables, "Period", {1})):
        period = abs(dense(as_matrix(plainest(variables.get(name)), name)).item())
        if not np.isclose(period, [model.period, model.period * model.dt]).any():
            raise InputError(
                f"{name} = {period:g} may make these the samples of a periodic model in continuous time, which must be "
                "discretized first; say --var Period=0 if they are the steps of a discrete one"
            )


def _nonzero_variable(variables: Variables, role: str, sizes: set[int] | None = None) -> str | None:
    """The name of the numbers that have this role, in any case and with any underscores."""
    if role in variables.renamed:
        return variables.renamed[role]
    for name, node in variables.scope.items():
        if name.replace("_", "").lower() != role.lower() or not (shape := shape_of(node)):
            continue
        if (sizes is None or (min(shape) == 1 and max(shape) in sizes)) and np.any(dense(matrix_value(node, name))):
            return name
    return None


def _stands_alone(name: str, extras: list[str], variables: Variables) -> bool:
    """Whoever saves a model and one more matrix means that too, whatever its name. A family's term needs --param."""
    is_namesake = name.upper() in FIRST_ORDER_ROLES
    return extras == [name] and not (is_namesake or variables.renamed or _TERM.fullmatch(name))


def _shapes_of(variables: Variables, names: list[str]) -> Iterator[tuple[str, tuple[int, int]]]:
    yield from matrix_shapes({name: variables.scope[name] for name in names}, lambda name: "." not in name).items()


def _has_signs_of_energy(matrix: Matrix) -> bool:
    """No mass or damper has a negative entry on the diagonal."""
    return bool(nonzeros(matrix) and np.all(matrix.diagonal().real >= 0))
