"""The matrices of a model by role, with what --var asks done to them."""

from typing import Any

import numpy as np

from mor_cli.errors import InputError
from mor_cli.formats.assembly.matrices import matrix_value
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.exchange.abaqus import NodalMatrix, nodal_labels
from mor_cli.linalg.arrays import Array, Matrix
from mor_cli.models.validation import as_matrix


class Roles:
    """`labels` holds the (node, dof) of each row where the matrices came from Abaqus."""

    def __init__(self, variables: Variables) -> None:
        self.variables = variables
        self.labels: Array | None = None
        self._values = {"A": variables.get("A")}
        if self._values["A"] is None:
            self._values |= {role: variables.get(role) for role in "MK"}
        self.is_stack = False
        # Only a 3-D array leaves open whether it holds time steps or separate models.
        self.is_three_dimensional = getattr(self._values["A"], "ndim", 0) == 3
        if any(isinstance(value, NodalMatrix) for value in self._values.values()):
            self._values |= {role: variables.get(role) for role in ("E", "damping")}
            self.labels = nodal_labels([value for value in self._values.values() if isinstance(value, NodalMatrix)])

    def get(self, role: str) -> Any:
        """A matrix, a list of them by time step, or None."""
        variables = self.variables
        value = self._values[role] if role in self._values else variables.get(role)
        value = matrix_value(value, role)
        if isinstance(value, NodalMatrix):
            value = value.numbered(nodal_labels([value]) if self.labels is None else self.labels)
        if isinstance(value, list) and variables.page is not None:
            if not 1 <= variables.page <= len(value):
                raise InputError(
                    f"--var {variables.page} is out of range: {role} holds {len(value)} matrices, counted from 1"
                )
            value, self.is_stack = value[variables.page - 1], True
        if role in variables.negated and value is not None:
            return [-as_matrix(step, role) for step in value] if isinstance(value, list) else _negative(value, role)
        return value


def _negative(value: Any, role: str) -> Matrix:
    return -as_matrix(value, role).ravel() if np.ndim(value) == 1 else -as_matrix(value, role)
