"""Matrix Market files."""

import io
import re

import numpy as np
import scipy.io
import scipy.sparse

from mor_cli.errors import InputError
from mor_cli.formats.exchange.triangles import mirrored
from mor_cli.formats.text import with_plain_exponents
from mor_cli.formats.tree import check_declared_size
from mor_cli.linalg.arrays import Matrix
from mor_cli.models.validation import check_sides

_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf(?:inity)?|nan)"
_NOT_A_NUMBER = re.compile(rf"(?<!\S)(?!{_NUMBER}(?!\S))\S+", re.IGNORECASE)


def is_matrix_market(text: str) -> bool:
    return bool(re.match(r"\s*%%?matrixmarket", text, re.IGNORECASE))


def read_matrix_market(text: str, name: str) -> Matrix:
    """SciPy's parser stops silently at the first character it does not know, so the text is checked first."""
    text = text.lstrip()
    banner, _, body = text.partition("\n")
    banner = (
        " ".join(["%%MatrixMarket", *banner.lower().split()[1:]]).replace("unsigned-", "").replace("integer", "real")
    )
    body = re.sub(r"(?m)^[ \t]*(%.*)?(\n|$)", "", body)
    body = re.sub(r"(?<![^\seE])\+", "", with_plain_exponents(body))
    if stray := _NOT_A_NUMBER.search(body):
        raise InputError(
            f"{name} holds '{stray[0][:40]}' where a number belongs; "
            "numbers need a decimal point and spaces between them"
        )
    sizes, _, entries = body.partition("\n")
    rows, columns, *count = (int(word) for word in sizes.split())
    (check_sides if count else check_declared_size)(name, [rows, columns])
    check_declared_size(name, [*count], 24)
    lines = entries.rstrip().count("\n") + bool(entries.strip())
    in_a_line = 2 * bool(count) + (2 if "complex" in banner else 0 if "pattern" in banner else 1)
    triangle = rows * (rows + (-1 if "skew" in banner else 1)) // 2
    expected = count[0] if count else rows * columns if "general" in banner else triangle
    if lines != expected or len(entries.split()) != expected * in_a_line:
        raise InputError(
            f"{name} should have {expected} lines of {in_a_line} numbers, and has not; it is truncated or was edited"
        )
    if not expected:
        return scipy.sparse.coo_array((rows, columns)) if count else np.zeros((rows, columns))
    symmetry = banner.split()[-1]
    if not count or symmetry == "general":
        return scipy.io.mmread(io.BytesIO(f"{banner}\n{body}\n".encode()))
    listed = scipy.io.mmread(io.BytesIO(f"{banner.removesuffix(symmetry)}general\n{body}\n".encode()))
    return mirrored(listed, symmetry, name)
