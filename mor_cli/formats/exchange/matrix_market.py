"""Matrix Market files."""

import io
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

from mor_cli.formats.exchange.triangles import mirrored
from mor_cli.formats.text import with_plain_exponents
from mor_cli.formats.tree import TRIPLET_BYTES, check_declared_size
from mor_cli.linalg.arrays import Matrix
from mor_cli.models.validation import check_sides
from mor_cli.runtime.errors import InputError

_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf(?:inity)?|nan)"
_NOT_A_NUMBER = re.compile(rf"(?<!\S)(?!{_NUMBER}(?!\S))\S+", re.IGNORECASE)
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
_NUMBERS_A_VALUE = {"complex": 2, "pattern": 0}
_CHUNK = 2**20
_LOWER_CASE = bytes.maketrans(b"E", b"e")
# What is left of a malformed number once its digits are deleted.
_MISPLACED = (b"..", b"e.", b"ee", b".-", b".+", b"--", b" +", b"\n+")


def read_regular_matrix_market(path: Path) -> Matrix | None:
    """A large file with nothing but plain numbers, one entry to a line, as fast as SciPy reads it; else None."""
    with path.open("rb") as file:
        banner = file.readline().lower().split()
        while (line := file.readline()).startswith(b"%"):
            pass
        sizes = line.split()
        if (
            banner[:2] != [b"%%matrixmarket", b"matrix"]
            or banner[3:] not in ([b"real", b"general"], [b"real", b"symmetric"])
            or not all(map(bytes.isdigit, sizes))
        ):
            return None
        is_listed = len(sizes) == 3
        symmetry = banner[-1].decode()
        _check_shape(path.name, list(map(int, sizes[:2])), is_listed)
        check_declared_size(path.name, list(map(int, sizes[2:])))
        with ThreadPoolExecutor(1) as pool:
            parsed = pool.submit(scipy.io.mmread, path)
            lines = 0
            words = 0
            while chunk := file.read(_CHUNK) + file.readline():
                marks = chunk.translate(_LOWER_CASE, b"0123456789")
                if marks.translate(None, b" \t\r\n.e+-") or any(pair in marks for pair in _MISPLACED):
                    return None
                is_space = np.frombuffer(b" " + chunk, np.uint8) <= ord(" ")
                lines += marks.count(b"\n")
                words += int(np.count_nonzero(is_space[:-1] > is_space[1:]))
            is_complete = words == 3 * lines and lines == int(sizes[2]) if is_listed else words == lines
            if parsed.exception() or not is_complete:
                return None
    matrix = parsed.result()
    # SciPy doubles an entry of a symmetric matrix that is listed on both sides.
    if is_listed and symmetry != "general" and matrix.nnz != matrix.tocsr().nnz:
        return None
    return matrix


def read_matrix_market(text: str, name: str) -> Matrix:
    """SciPy's parser stops silently at the first character it does not know, so the text is checked first."""
    text = text.lstrip()
    banner, _, body = text.partition("\n")
    words = banner.lower().split()[1:5]
    if len(words) < 4 or words[3] not in _SYMMETRIES:
        raise InputError(
            f"line 1 of {name} does not say how the matrix is stored; end it in {' or '.join(_SYMMETRIES)}"
        )
    banner = " ".join(["%%MatrixMarket", *words]).replace("unsigned-", "").replace("integer", "real")
    body = re.sub(r"(?m)^[ \t]*(%.*)?(\n|$)", "", body)
    body = re.sub(r"(?<![^\seE])\+", "", with_plain_exponents(body))
    if stray := _NOT_A_NUMBER.search(body):
        raise InputError(
            f"{name} holds '{stray[0][:40]}' where a number belongs; "
            "numbers need a decimal point and spaces between them"
        )
    sizes, _, entries = body.partition("\n")
    rows, columns, *count = (int(word) for word in sizes.split())
    _check_shape(name, [rows, columns], is_listed=bool(count))
    check_declared_size(name, count, TRIPLET_BYTES)
    lines = entries.rstrip().count("\n") + 1 if entries.strip() else 0
    in_a_line = _NUMBERS_A_VALUE.get(words[2], 1)
    if count:  # each line starts with a row and a column
        in_a_line += 2
        expected = count[0]
    elif "general" in banner:
        expected = rows * columns
    else:  # a triangle, which has no diagonal if the matrix is skew
        expected = rows * (rows - 1 if "skew" in banner else rows + 1) // 2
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


def _check_shape(name: str, shape: list[int], is_listed: bool) -> None:
    """A matrix whose entries are listed is sparse, so its shape takes no memory."""
    if is_listed:
        check_sides(name, shape)
    else:
        check_declared_size(name, shape)
