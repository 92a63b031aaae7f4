"""Earthquake records of the PEER databases (.AT2, .VT2, .DT2): four lines of text, then evenly spaced values."""

import re

import numpy as np

from mor_cli.formats.text import numbers_in
from mor_cli.linalg.arrays import Array
from mor_cli.runtime.errors import InputError

_STEP = r"(\d*\.?\d+(?:E[-+]?\d+)?)"
# "NPTS= 500, DT= .0100 SEC", or in the first NGA database "500 .0100 NPTS, DT".
_SIZES = re.compile(rf"(?im)^ *(?:NPTS *= *(\d+)[ ,]+DT *= *{_STEP}|(\d+)[ ,]+{_STEP} +NPTS *, *DT).*$")
_QUANTITY = re.compile(r"(?i)(acceleration|velocity|displacement).*?UNITS OF +([a-z]+(?:/[a-z]+)*(?:\^?2)?)")
# The header ends within so many characters.
_HEADER = 1000


def is_peer_record(text: str) -> bool:
    return bool(_SIZES.search(text[:_HEADER]))


def read_peer_record(text: str, name: str) -> tuple[str, Array]:
    """The title of its values, with their unit, and a table of the times in seconds and the values."""
    sizes = _SIZES.search(text[:_HEADER])
    assert sizes
    count = int(sizes[1] or sizes[3])
    step = float(sizes[2] or sizes[4])
    # In fixed columns, a minus sign may touch the number before it.
    values = numbers_in(re.sub(r"(?<=\d)-(?=\d?\.)", " -", text[sizes.end() :].replace("\x1a", "")), name)
    # Zeros may fill the last line.
    if len(values) < count or values[count:].any():
        raise InputError(f"its header announces {count} values, and it holds {len(values)}; copy the file again")
    stated = _QUANTITY.search(text[: sizes.start()])
    title = f"{stated[1]} [{stated[2]}]".lower() if stated else ""
    return title, np.column_stack([step * np.arange(count), values[:count]])
