"""The matrices of a model that come from exchange formats, where only the whole set settles what each file means.

A file of one matrix may have several interpretations. The one rule is to keep those that fit the other matrices.
"""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from mor_cli.formats.answers import MEANINGS, Answers
from mor_cli.formats.assembly.matrices import matrix_value
from mor_cli.formats.assembly.roles import SQUARE
from mor_cli.formats.exchange.conductivity import conductivity
from mor_cli.formats.exchange.interpretations import HABITS, Interpretation, MatrixFile, Unsized
from mor_cli.formats.exchange.nodal import NodalMatrix, dof_names, nodal_labels
from mor_cli.formats.notes import leave_out, note
from mor_cli.models.validation import as_matrix
from mor_cli.runtime.errors import InputError

# An interpretation for each role.
RoleAssignment = dict[str, Interpretation]


class ExportedSet:
    """A model's matrices by role, of which some are `Exported`.

    `values` has a plain matrix in place of each. `dof_names` are NODE:DOF for each row, if the files state them.
    """

    def __init__(self, given: Mapping[str, Any], answers: Answers) -> None:
        self.files = {role: value for role, value in given.items() if isinstance(value, MatrixFile)}
        self.nodal = {role: value for role, value in given.items() if isinstance(value, NodalMatrix)}
        self.dof_names: tuple[str, ...] = ()
        values = {role: value if role in self.files else matrix_value(value, role) for role, value in given.items()}
        if self.nodal:
            labels = nodal_labels(list(self.nodal.values()))
            if any(value.has_nodes for value in self.nodal.values()):
                self.dof_names = dof_names(labels)
            for role, value in self.nodal.items():
                is_output = value.is_load and role[0] == "C"
                values[role] = value.numbered(labels).T if is_output else value.numbered(labels)
        self.values = {role: matrix_value(value, role) for role, value in _chosen_values(values, answers).items()}

    def answers_for(self, role: str) -> set[str]:
        """The answers of --read-as that fit some interpretation of the role's file."""
        options = self.files[role].options if role in self.files else []
        return {answer for option in options for answer in option.answers}

    def undeclared(self) -> set[str]:
        """The roles that were read as triplets with no banner, which would declare their symmetry."""
        as_triplets = (role for role in self.files if "triplets" in self.answers_for(role))
        return {role for role in as_triplets if not isinstance(self.values[role], np.ndarray)}

    def finish(self, mirrors: Mapping[str, Any], answers: Answers) -> None:
        """Take these whole matrices for the halves, and then apply what ANSYS exports with its matrices."""
        self.values |= mirrors
        main = self.files.get("K") or self.files.get("A")
        self._follow_mappings(main)
        if main and main.loads is not None and main.loads.any():
            if self.values.get("B") is None:
                self.values["B"] = main.loads
                note(f"the right-hand side of {main.name} is B")
            else:
                leave_out(f"the right-hand side of {main.name}")
        is_thermal = self.dof_names and all(name.endswith(":TEMP") for name in self.dof_names)
        if is_thermal and {"A", "E"} <= set(self.files):
            self._remove_time_step(answers)

    def _follow_mappings(self, main: MatrixFile | None) -> None:
        """Put all rows in the order of the main file's mapping, or else in that of the first file which has one."""
        mapped = {role: file for role, file in self.files.items() if file.dofs}
        if not mapped:
            return
        first = main if main and main.dofs else next(iter(mapped.values()))
        self.dof_names = first.dofs
        for role, file in mapped.items():
            if file.dofs == first.dofs:
                continue
            if sorted(file.dofs) != sorted(first.dofs) or len(file.dofs) != self.values[role].shape[0]:
                raise InputError(
                    f"the mappings of {first.name} and {file.name} name other equations; export both from one run"
                )
            places = {name: k for k, name in enumerate(file.dofs)}
            order = [places[name] for name in first.dofs]
            matrix = sparse.csr_array(as_matrix(self.values[role], role))
            self.values[role] = matrix[order] if role == "B" else matrix[order][:, order]
            note(f"{file.name} was put in the order of {first.name}, since their mappings differ")

    def _remove_time_step(self, answers: Answers) -> None:
        """ANSYS's export of a conductivity does not say whether it comes from a transient analysis."""
        stored, capacity = (as_matrix(self.values[role], role) for role in "AE")
        if stored.shape == capacity.shape == (len(self.dof_names),) * 2:
            sign = 1 if stored.diagonal().sum() > 0 else -1
            K = conductivity(sign * stored, capacity, list(answers.of("A")), self.files["A"].name)
            self.values["A"] = sign * K


def _chosen_values(values: Mapping[str, Any], answers: Answers) -> dict[str, Any]:
    """The values by role, with one interpretation in place of each file.

    The shapes decide first. Among interpretations that fit those, the way in which the whole set is written decides.
    If that leaves several, the user must.
    """
    files = {role: value for role, value in values.items() if isinstance(value, MatrixFile)}
    options = {role: _narrowed(file.options, answers.of(role)) for role, file in files.items()}
    fixed = {role: value for role, value in values.items() if role not in files and hasattr(value, "shape")}
    choices = [dict(zip(options, each)) for each in itertools.product(*options.values())]
    fitting = [choice for choice in choices if _size(fixed | {role: each.value for role, each in choice.items()})]
    likely = _likeliest(fitting, files) if fitting else choices[:1]
    if len(likely) != 1:
        raise _undecided(files, likely or fitting)
    for role in _open_roles(fitting):
        taken = likely[0][role].answers
        other = next(choice[role].answers for choice in fitting if choice[role].answers != taken)
        note(
            f"in {files[role].name} {_meaning(taken - other)}, by the way in which the whole set is written; "
            f"{_option(role, other - taken)} overrides that"
        )
    for role, each in likely[0].items():
        if role not in _open_roles(fitting) and (news := each.answers - files[role].options[0].answers):
            note(f"in {files[role].name} {_meaning(news)}, since only that fits the other matrices")
    found = dict(values) | {role: each.value for role, each in likely[0].items()}
    size = _size({role: value for role, value in found.items() if hasattr(value, "shape")}) or 0
    return {
        role: _padded(role, value, size, found) if isinstance(value, Unsized) else value
        for role, value in found.items()
    }


def _narrowed(options: list[Interpretation], answers: set[str]) -> list[Interpretation]:
    """The interpretations that agree with the answers. An answer that fits none of them is passed over."""
    for answer in answers:
        options = [option for option in options if answer in option.answers] or options
    return options


def _likeliest(fitting: list[RoleAssignment], files: Mapping[str, MatrixFile]) -> list[RoleAssignment]:
    """The choices against which neither a file's own numbers speak, nor the habits of the set's writer."""
    if len(fitting) == 1:
        return fitting
    certain = {role: frozenset.intersection(*(each[role].answers for each in fitting)) for role in fitting[0]}
    unusual = _against_habit(certain, files)
    for role in _open_roles(fitting):
        fitting = [each for each in fitting if not (each[role].is_odd or each[role].answers & unusual)]
    return fitting


def _against_habit(certain: Mapping[str, frozenset[str]], files: Mapping[str, MatrixFile]) -> set[str]:
    """The answers that the set's writer does not give, by what is `certain` of each file.

    This is no vote. If the files differ in anything, even in their extension, they may have several writers, and then
    one says nothing of another.
    """
    shown = frozenset().union(*certain.values())
    extensions = {Path(file.name).suffix.lower() for file in files.values()}
    if len(extensions) > 1 or any(set(pair) <= shown for pair in HABITS):
        return set()
    return {other for pair in HABITS for one, other in (pair, pair[::-1]) if one in shown}


def _open_roles(choices: list[RoleAssignment]) -> list[str]:
    """The roles on whose interpretation the choices differ."""
    return [role for role in (choices[0] if choices else ()) if len({each[role].answers for each in choices}) > 1]


def _undecided(files: Mapping[str, MatrixFile], choices: list[RoleAssignment]) -> InputError:
    role = _open_roles(choices)[0]
    options = {choice[role].answers: choice[role] for choice in choices}
    shared = frozenset.intersection(*options)
    ways = [f"{_meaning(answers - shared)} ({_option(role, answers - shared)})" for answers in options]
    return InputError(
        f"{files[role].name} fits the other matrices in {len(ways)} ways: {', or '.join(ways)}. Say which"
    )


def _meaning(answers: frozenset[str]) -> str:
    return " and ".join(text for answer, text in MEANINGS.items() if answer in answers) or "it is read as it stands"


def _option(role: str, answers: frozenset[str] | set[str]) -> str:
    return " ".join(f"--read-as {role}={answer}" for answer in MEANINGS if answer in answers)


def _size(values: Mapping[str, Any]) -> int | None:
    """The number of states, or of degrees of freedom, if the shapes fit one model. Otherwise None."""
    values = {role: value for role, value in values.items() if 0 not in value.shape}
    squares = [role for role in SQUARE if role in values]
    # A matrix of triplets has an entry in its last row or column, or the model would have a state that nothing moves.
    size = max((max(values[role].shape, default=1) for role in squares), default=0)
    if _stated_size(values) not in (None, size) or not all(_fitting(values[role], size, size) for role in squares):
        return None
    inputs = _fitting(values["B"], size, None) if "B" in values else [(size, 0)]
    outputs = [_fitting(values[role], None, size) for role in ("Cp", "Cv", "C") if role in values]
    if not (inputs and all(outputs)):
        return None
    if "D" not in values or not outputs:
        return size
    D = values["D"]
    may_be_damping = "A" not in values and _fitting(D, size, size)
    is_plain_zero = np.prod(D.shape) == 1 and not np.any(D)
    has_open_ports = any(isinstance(values.get(role), Unsized) for role in "BC")
    fits_ports = any(_fitting(D, rows, columns) for rows, _ in outputs[0] for _, columns in inputs)
    return size if may_be_damping or is_plain_zero or has_open_ports or fits_ports else None


def _stated_size(values: Mapping[str, Any]) -> int | None:
    """The number of states that the first matrix with a known size gives."""
    for role in (*SQUARE, "B", "C"):
        if role in values and not isinstance(values[role], Unsized):
            rows, columns = _possible_shapes(values[role])[0]
            return columns if role == "C" and len(values[role].shape) == 2 else rows
    return None


def _possible_shapes(value: Any) -> list[tuple[int, ...]]:
    """A vector may be a column or a row."""
    if len(value.shape) == 2:
        return [tuple(value.shape)]
    length = int(np.prod(value.shape))
    return [(length, 1), (1, length)]


def _fitting(value: Any, rows: int | None, columns: int | None) -> list[tuple[int, ...]]:
    """The value's possible shapes that have so many rows and columns. None is any number, and triplets can grow."""

    def fits(length: int, wanted: int | None) -> bool:
        return wanted is None or length == wanted or (isinstance(value, Unsized) and length < wanted)

    return [shape for shape in _possible_shapes(value) if fits(shape[0], rows) and fits(shape[1], columns)]


def _padded(role: str, entries: Unsized, size: int, values: Mapping[str, Any]) -> Any:
    """The matrix of triplets with the size that its role needs, in a model with `size` states."""
    if role in SQUARE:
        return entries.sized(size, size)
    B, C = (values.get(each) for each in ("B", "C" if values.get("C") is not None else "Cp"))
    if role == "D" and B is not None and C is not None:
        return entries.sized(C.shape[0] if len(C.shape) == 2 else 1, B.shape[1] if len(B.shape) == 2 else 1)
    matrix = entries.sized(size, 0) if role == "B" else entries.sized(0, size)
    note(f"the file of {role} states no size, so it is {matrix.shape[0]}×{matrix.shape[1]}, up to its last entry")
    return matrix
