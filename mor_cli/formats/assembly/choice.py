"""The one rule for files that can be read in several ways: keep the readings that fit the whole set."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli.errors import InputError
from mor_cli.formats.answers import MEANINGS, Answers
from mor_cli.formats.exchange.interpretations import HABITS, Interpretation, MatrixFile, Unsized
from mor_cli.formats.notes import note

Choice = dict[str, Interpretation]

SQUARE = ("A", "E", "M", "K", "damping")


def chosen_values(values: Mapping[str, Any], answers: Answers) -> dict[str, Any]:
    """The values by role, with each file's one reading in place of its several.

    The shapes decide first. Among readings that fit those, the way in which the whole set is written decides.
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


def _likeliest(fitting: list[Choice], files: Mapping[str, MatrixFile]) -> list[Choice]:
    """Those against which neither a file's own numbers speak, nor the habits of the set's writer."""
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


def _open_roles(choices: list[Choice]) -> list[str]:
    return [role for role in (choices[0] if choices else ()) if len({each[role].answers for each in choices}) > 1]


def _undecided(files: Mapping[str, MatrixFile], choices: list[Choice]) -> InputError:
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
    """The number of states, or of degrees of freedom, if the shapes fit one model."""

    def shapes(role: str) -> list[tuple[int, ...]]:
        shape = tuple(values[role].shape)
        return [shape] if len(shape) == 2 else [(int(np.prod(shape)), 1), (1, int(np.prod(shape)))]

    def fits(role: str, rows: int | None, columns: int | None) -> list[tuple[int, ...]]:
        is_open = isinstance(values[role], Unsized)
        return [
            shape
            for shape in shapes(role)
            if all(
                want in (None, have) or (is_open and have < (want or 0)) for want, have in zip((rows, columns), shape)
            )
        ]

    values = {role: value for role, value in values.items() if 0 not in value.shape}
    is_structure = "A" not in values
    stated = [shapes(role)[0][0] for role in SQUARE if role in values and not isinstance(values[role], Unsized)]
    stated += [
        max(shapes(role)[0]) if len(shapes(role)) > 1 else shapes(role)[0][role != "B"]
        for role in "BC"
        if role in values and not isinstance(values[role], Unsized)
    ]
    size = stated[0] if stated else max((max(values[role].shape) for role in SQUARE if role in values), default=0)
    # A matrix of triplets has an entry in its last row or column, or the model would have a state that nothing moves.
    reached = max((max(values[role].shape, default=1) for role in SQUARE if role in values), default=0)
    if reached != size or not all(fits(role, size, size) for role in SQUARE if role in values):
        return None
    inputs = fits("B", size, None) if "B" in values else [(size, 0)]
    outputs = [fits(role, None, size) for role in ("Cp", "Cv", "C") if role in values]
    if not (inputs and all(outputs)):
        return None
    if (
        "D" not in values
        or not outputs
        or (is_structure and fits("D", size, size))
        or (np.prod(values["D"].shape) == 1 and not np.any(values["D"]))
    ):
        return size
    is_open = any(isinstance(values.get(role), Unsized) for role in "BC")
    return size if is_open or any(fits("D", rows, columns) for rows, _ in outputs[0] for _, columns in inputs) else None


def _padded(role: str, entries: Unsized, size: int, values: Mapping[str, Any]) -> Any:
    if role in SQUARE:
        return entries.sized(size, size)
    B, C = (values.get(each) for each in ("B", "C" if values.get("C") is not None else "Cp"))
    if role == "D" and B is not None and C is not None:
        return entries.sized(C.shape[0] if len(C.shape) == 2 else 1, B.shape[1] if len(B.shape) == 2 else 1)
    matrix = entries.sized(size, 0) if role == "B" else entries.sized(0, size)
    note(f"the file of {role} states no size, so it is {matrix.shape[0]}×{matrix.shape[1]}, up to its last entry")
    return matrix
