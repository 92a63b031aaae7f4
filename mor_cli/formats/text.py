"""Decoding text files however an editor or an operating system last saved them."""

import codecs
import io
import re
from contextlib import suppress

import numpy as np

from mor_cli.errors import InputError
from mor_cli.linalg.arrays import Array

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# LTspice writes UTF-16 with no mark. Plain letters then alternate with zeros.
_UNMARKED = ((rb"(?:[\t\n\r -~]\0){8}", "utf-16-le"), (rb"(?:\0[\t\n\r -~]){8}", "utf-16-be"))
# What `surrogateescape` makes of the bytes that are no UTF-8, and what they are on Windows.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def decoded(data: bytes) -> str:
    """Text with \\n line ends. A byte-order mark names the encoding. Otherwise it is UTF-8, or else Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = encoding or next((name for pattern, name in _UNMARKED if re.match(pattern, data)), None)
    try:
        text = data.decode(encoding, "replace") if encoding else data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("utf-8-sig", "surrogateescape").translate(_WINDOWS)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def with_plain_exponents(text: str) -> str:
    """Fortran writes 1.0D+00, and drops the letter from an exponent of three digits, as in 0.1+101."""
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
