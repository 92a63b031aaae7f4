"""The matrices of a model by role, with what --var and --read-as ask done to them."""

from typing import Any

import numpy as np

from mor_cli.formats import assembly
from mor_cli.formats.answers import Answers
from mor_cli.formats.assembly.matrices import is_triangle, matrix_value
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.tree import Exported
from mor_cli.linalg.arrays import Matrix
from mor_cli.models.validation import as_matrix
from mor_cli.runtime.errors import InputError

SQUARE = ("A", "E", "M", "K", "damping")
# What --read-as can say of a matrix with entries on one side of its diagonal.
TRIANGLE_ANSWERS = {"symmetric", "triangular"}


class Roles:
    """The matrices of one model.

    `dof_names` are NODE:DOF for each row, where the matrices came with them. `has_halves` says that some matrix was one
    triangle of a symmetric one, and `is_stack` that `get` has picked a page from a stack.
    """

    def __init__(self, variables: Variables, answers: Answers) -> None:
        self.variables = variables
        self.is_stack = False
        A = variables.get("A")
        is_structure = A is None and variables.key("M") and variables.key("K")
        roles = ("M", "K", "damping", "Cp", "Cv", *"BCDE") if is_structure else "BCDE"
        given = {"A": A} | {role: variables.get(role) for role in roles}
        if any(isinstance(value, Exported) for value in given.values()):
            exported = assembly.exported.ExportedSet(given, answers)
            values = exported.values
        else:
            exported = None
            values = {role: matrix_value(value, role) for role, value in given.items()}

        triangles = {role for role, value in values.items() if is_triangle(value)}
        # A family's terms are read later, and the answers may be meant for those.
        if sum(value is not None for value in values.values()) > 1 and not variables.parameters:
            possible = {role: exported.answers_for(role) if exported else set() for role in values}
            answers.require_effect(possible | {role: possible[role] | TRIANGLE_ANSWERS for role in triangles})
        mirrors = assembly.halves.completed(values, variables, exported, answers) if triangles else {}
        self.has_halves = bool(mirrors)
        if exported:
            exported.finish(mirrors, answers)
        self._values = exported.values if exported else values | mirrors
        self.dof_names = exported.dof_names if exported else ()

    def get(self, role: str) -> Any:
        """The matrix of a role, a list of them by time step, or None."""
        variables = self.variables
        value = self._values.get(role)
        if isinstance(value, list) and variables.page is not None:
            if not 1 <= variables.page <= len(value):
                raise InputError(
                    f"--var {variables.page} is out of range: {role} holds {len(value)} matrices, counted from 1"
                )
            value = value[variables.page - 1]
            self.is_stack = True
        if role in variables.negated and value is not None:
            return [-as_matrix(step, role) for step in value] if isinstance(value, list) else _negative(value, role)
        return value


def _negative(value: Any, role: str) -> Matrix:
    return -as_matrix(value, role).ravel() if np.ndim(value) == 1 else -as_matrix(value, role)
