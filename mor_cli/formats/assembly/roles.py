"""The matrices of a model by role, with what --var and --read-as ask done to them."""

from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.errors import InputError
from mor_cli.formats.answers import Answers
from mor_cli.formats.assembly.choice import chosen_values
from mor_cli.formats.assembly.halves import Origins, completed
from mor_cli.formats.assembly.matrices import matrix_value
from mor_cli.formats.assembly.selection import Variables
from mor_cli.formats.exchange.conductivity import conductivity
from mor_cli.formats.exchange.interpretations import MatrixFile, is_triangle
from mor_cli.formats.exchange.nodal import NodalMatrix, dof_names, nodal_labels
from mor_cli.formats.notes import collected, leave_out, note
from mor_cli.linalg.arrays import Matrix
from mor_cli.models.validation import as_matrix


class Roles:
    """`dof_names` are NODE:DOF for each row, where the matrices came with them."""

    def __init__(self, variables: Variables, answers: Answers) -> None:
        self.variables, self.is_stack = variables, False
        A = variables.get("A")
        is_structure = A is None and variables.key("M") and variables.key("K")
        roles = ("M", "K", "damping", "Cp", "Cv", *"BCDE") if is_structure else "BCDE"
        values = {"A": A} | {role: variables.get(role) for role in roles}
        files = {role: value for role, value in values.items() if isinstance(value, MatrixFile)}
        exported = set(files)
        undeclared = {role for role in exported if any("triplets" in each.answers for each in files[role].options)}
        values = {role: value if role in exported else matrix_value(value, role) for role, value in values.items()}
        nodal = {role: value for role, value in values.items() if isinstance(value, NodalMatrix)}
        labels = nodal_labels(list(nodal.values())) if nodal else np.zeros((0, 2), int)
        self.dof_names = dof_names(labels) if any(value.has_nodes for value in nodal.values()) else ()
        for role, value in nodal.items():
            values[role] = value.numbered(labels).T if value.is_load and role[0] == "C" else value.numbered(labels)
        values = {role: matrix_value(value, role) for role, value in chosen_values(values, answers).items()}
        undeclared = {role for role in undeclared if not isinstance(values[role], np.ndarray)}
        # A family's terms are read later, and the answers may be meant for those.
        if sum(value is not None for value in values.values()) > 1 and not variables.parameters:
            answers.require_effect({role: _answers_for(value, files.get(role)) for role, value in values.items()})
        # Matrices with node numbers come from formats that declare their symmetry.
        whole = set(nodal)
        if variables.is_from_mor:
            whole |= {role for role in values if role not in variables.renamed and role not in exported}
        mirrors = completed(values, Origins(exported, undeclared, whole), answers)
        self.has_halves = bool(mirrors)
        self._values = values | mirrors
        self._take_from(files)
        if {"A", "E"} <= exported and self.dof_names and all(name.endswith(":TEMP") for name in self.dof_names):
            self._remove_time_step(files["A"].name, answers)

    def _remove_time_step(self, name: str, answers: Answers) -> None:
        """ANSYS's export of a conductivity does not say whether it comes from a transient analysis."""
        stored, capacity = (as_matrix(self._values[role], role) for role in "AE")
        if stored.shape == capacity.shape == (len(self.dof_names),) * 2:
            sign = 1 if stored.diagonal().sum() > 0 else -1
            self._values["A"] = sign * conductivity(sign * stored, capacity, list(answers.of("A")), name)

    def _take_from(self, files: dict[str, MatrixFile]) -> None:
        """Their mappings, which put all rows in the order of the first file; and a load, where there is no B."""
        main = files.get("K") or files.get("A")
        mapped = {role: file for role, file in files.items() if file.dofs}
        first = next(iter([main] if main and main.dofs else mapped.values()), None)
        self.dof_names = first.dofs if first else self.dof_names
        for role, file in mapped.items():
            if first and file.dofs != first.dofs:
                if sorted(file.dofs) != sorted(first.dofs) or len(file.dofs) != self._values[role].shape[0]:
                    raise InputError(
                        f"the mappings of {first.name} and {file.name} name other equations; export both from one run"
                    )
                places = {name: k for k, name in enumerate(file.dofs)}
                order, matrix = (
                    [places[name] for name in first.dofs],
                    sparse.csr_array(as_matrix(self._values[role], role)),
                )
                self._values[role] = matrix[order][:, order] if role != "B" else matrix[order]
                note(f"{file.name} was put in the order of {first.name}, since their mappings differ")
        if main and main.loads is not None and main.loads.any():
            if self._values.get("B") is None:
                self._values["B"] = main.loads
                note(f"the right-hand side of {main.name} is B")
            else:
                leave_out(f"the right-hand side of {main.name}")

    def get(self, role: str) -> Any:
        """A matrix, a list of them by time step, or None."""
        variables, value = self.variables, self._values.get(role)
        if isinstance(value, list) and variables.page is not None:
            if not 1 <= variables.page <= len(value):
                raise InputError(
                    f"--var {variables.page} is out of range: {role} holds {len(value)} matrices, counted from 1"
                )
            value, self.is_stack = value[variables.page - 1], True
        if role in variables.negated and value is not None:
            return [-as_matrix(step, role) for step in value] if isinstance(value, list) else _negative(value, role)
        return value


def term_matrix(variables: Variables, key: str, answers: Answers) -> Matrix:
    """A family's term. It is half of a symmetric matrix if the model's own matrices are, or if it shows that itself."""
    scope = {"A": variables.get(key)}
    own = Variables(scope, scope, {})
    own.is_from_mor = variables.is_from_mor and key not in variables.renamed
    if is_triangle(matrix_value(scope["A"], key)) and not answers.of("A") & {"symmetric", "triangular"}:
        with collected():
            if Roles(variables, answers).has_halves:
                answers = Answers(["symmetric"])
    return as_matrix(Roles(own, answers).get("A"), key)


def _answers_for(value: Any, file: MatrixFile | None) -> set[str]:
    possible = {answer for each in file.options for answer in each.answers} if file else set()
    return possible | {"symmetric", "triangular"} if is_triangle(value) else possible


def _negative(value: Any, role: str) -> Matrix:
    return -as_matrix(value, role).ravel() if np.ndim(value) == 1 else -as_matrix(value, role)
