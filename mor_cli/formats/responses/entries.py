"""Where the columns of a table belong in a matrix."""

import re
from collections.abc import Sequence
from itertools import product

import numpy as np

from mor_cli.formats.answers import answer_among, refuse_answers
from mor_cli.formats.notes import note
from mor_cli.linalg.arrays import Array
from mor_cli.runtime.errors import InputError

Place = tuple[int, int]

_NUMBERED = re.compile(r"([A-Za-z]+)_?(?:[\[(]?(\d)[,_]?(\d)(?!\d)|[\[(](\d+), ?(\d+)[\])])")
# The usual symbols of a transfer matrix, alone or after the name of a part, as in reS21. Ch11 and T12 may be sensors.
_PART = "re|real|im|imag|abs|mag|db|arg|ang|ph|phase"
_MATRIX_SYMBOL = re.compile(rf"(?i)(?:{_PART})?(?:[hgsyzrxb]|[zr]th|frf|tf)|{_PART}|th")


def place_of(title: str) -> Place | None:
    """The output and the input in a name such as H21, from 0."""
    found = _numbering(title)
    if not found:
        return None
    row, column = (int(digits) - 1 for digits in found.groups()[1:] if digits)
    return (row, column) if min(row, column) >= 0 else None


def matrices_of(values: Array, titles: Sequence[str], answers: Sequence[str], is_reciprocal: bool = False) -> Array:
    """The columns of `values` as a matrix at each sample, placed by titles such as H21.

    Without such titles the columns are the outputs of one input, and keep their order. One triangle is enough where the
    quantity `is_reciprocal`, or where --read-as says so.
    """
    told = answer_among(answers, "outputs", "matrix") or answer_among(answers, "outputs", "reciprocal")
    columns = {place: k for k, title in enumerate(titles) if (place := place_of(title))}
    inputs = sorted({column for _, column in columns})
    if told == "outputs" or len(columns) < len(titles) or len(inputs) == 1:
        refuse_answers(answers, ("matrix", "reciprocal"), "the columns are not all named as H11, H12, … are")
        return values[:, :, None]
    outputs = sorted({row for row, _ in columns})
    missing = [place for place in product(outputs, inputs) if place not in columns]
    if not told and not all(map(_names_a_matrix, titles)):
        if not missing and len(outputs) > 1:
            raise InputError(
                f"the columns {titles[0]!r} to {titles[-1]!r} may be the entries of a matrix, or numbered sensors; say "
                "--read-as matrix or --read-as outputs"
            )
        note(f"the names {titles[0]!r} to {titles[-1]!r} number channels, so these are the outputs of one input")
        return values[:, :, None]
    if not missing:
        refuse_answers(answers, ["reciprocal"], "no entry is missing")
    else:
        _require_mirror_images(missing, columns, is_reciprocal or "reciprocal" in answers)
        columns |= {place: columns[place[::-1]] for place in missing}
    return values[:, np.array([[columns[row, column] for column in inputs] for row in outputs])]


def _numbering(title: str) -> re.Match[str] | None:
    """The name with two indices in a title. One with a matrix's symbol comes first, as in "Trc12 S21" it is S21."""
    found = list(_NUMBERED.finditer(title))
    return next((each for each in found if _MATRIX_SYMBOL.fullmatch(each[1])), found[0] if found else None)


def _names_a_matrix(title: str) -> bool:
    found = _numbering(title)
    return bool(found and (_MATRIX_SYMBOL.fullmatch(found[1]) or "," in found[0]))


def _require_mirror_images(missing: list[Place], columns: dict[Place, int], is_symmetric: bool) -> None:
    unmatched = [place for place in missing if place[::-1] not in columns]
    row, column = (index + 1 for index in (unmatched or missing)[0])
    if is_symmetric and not unmatched:
        note(f"the matrix is reciprocal, so the entries that are missing, such as {row}{column}, mirror the others")
        return
    mirror = "" if unmatched else f"say --read-as reciprocal if it equals entry {column}{row}, "
    raise InputError(
        f"its columns name the entries of a matrix, but entry {row}{column} is missing; add it, {mirror}or say "
        "--read-as outputs if they are the outputs of one input"
    )
