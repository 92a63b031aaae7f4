"""Decoding text files however an editor or an operating system last saved them."""

import io
import re
from contextlib import suppress

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.runtime.errors import InputError

# What the tools of this field write. LTspice's UTF-16 has no byte-order mark.
_ENCODINGS = ("utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
# Text needs about this many times its size in memory while it is parsed.
PARSING_FACTOR = 12


def decoded(data: bytes) -> str:
    """The bytes as text with plain line ends. Bytes that are no text in any encoding come back one character each."""
    import chardet

    encoding = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=len(data) + 1)["encoding"]
    return data.decode(encoding or "cp1252", "replace").replace("\r\n", "\n").replace("\r", "\n")


def with_plain_exponents(text: str) -> str:
    """The text with E before each exponent. Fortran writes 1.0D+00, and for three digits no letter: 0.1+101."""
    return re.sub(r"(?<=[\d.])(?=[-+]\d{3}(?![\d.]))", "E", re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "E", text))


def table_in(text: str, name: str) -> Array:
    """The rows of numbers in a text that holds nothing else."""
    with suppress(ValueError):
        return np.loadtxt(io.StringIO(text), ndmin=2, comments=None)
    rows = [
        (number, numbers_in(line, f"line {number} of {name}"))
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip()
    ]
    for number, row in rows:
        if len(row) != len(rows[0][1]):
            raise InputError(
                f"line {number} of {name} has {len(row)} numbers and line {rows[0][0]} has {len(rows[0][1])}; it "
                "is truncated or was edited"
            )
    return np.array([row for _, row in rows], ndmin=2)


def numbers_in(text: str, name: str) -> Array:
    """The numbers in a text that holds nothing else, between spaces."""
    words = with_plain_exponents(text).replace("_", "?").split()
    try:
        return np.array(words, float)
    except ValueError as problem:
        stray = str(problem).rpartition(": ")[2][:40]
        raise InputError(
            f"{name} holds {stray} where a number belongs; numbers need a decimal point and spaces between them"
        ) from None
