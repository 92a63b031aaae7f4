"""A response as a table: a column of frequencies, and two columns for each entry."""

import math
import re
from pathlib import Path

import numpy as np

from mor_cli.errors import InputError
from mor_cli.formats.exchange.delimited import read_delimited
from mor_cli.formats.plugin import Format
from mor_cli.formats.responses.numbers import HERTZ, complex_values, require_good_samples
from mor_cli.formats.text import decoded
from mor_cli.formats.tree import Tree, assume

# The names of an entry's two columns.
_FIRST_PART = r"(?<![a-z])(?:(re|real)|mag|magnitude|abs|amp|amplitude|gain|db)[shyzg]?(?![a-z])"
_SECOND_PART = r"(?<![a-z])(?:im|imag|imaginary|phase|ph|ang|angle|arg|deg)[shyzg]?(?![a-z])"
_HEADING = re.compile(rf"""(?im)^[#%! \t"]*(?:freq|omega|ω|[fw](?![a-z\d])|hz).*?{_FIRST_PART}.*{_SECOND_PART}.*""")
_RADIANS = re.compile(r"(?i)rad\s*(/|_|per)\s*s|^\W*(omega|ω|w)(?![a-z])")
_ENTRY = re.compile(r"[A-Za-z]_?[\[(]?(\d)[,_]?(\d)(?!\d)")


def read_table(path: Path, notation: str | None = None) -> Tree:
    """The heading names the unit and the notation. Without one, `notation` does, and the unit is hertz."""
    text = decoded(path.read_bytes())
    found = _HEADING.search(text[:4096])
    heading, start = (found[0], text.count("\n", 0, found.start()) + 1) if found else ("", 0)
    notation = notation or (
        "real-imaginary" if found and found[1] else "db-phase" if "db" in heading.lower() else "magnitude-phase"
    )
    lines = text.split("\n")[start:]
    table = np.atleast_2d(read_delimited("\n" * start + "\n".join(lines), path.name).options[0].value)
    if table.shape[1] % 2 == 0 or table.shape[1] < 3 or np.iscomplexobj(table):
        raise InputError(f"it has {table.shape[1]} columns; give the frequency, and then two real ones for each entry")
    is_radians = notation != "real-imaginary" and re.search(r"(?i)rad(?!\s*(/|_|per)\s*s)", heading)
    firsts, seconds = _pairs(table[:, 1:], heading)
    values = complex_values(firsts, np.degrees(seconds) if is_radians else seconds, notation)
    numbers = [k for k, line in enumerate(lines, start + 1) if re.match(r'[\s"]*([-+.\d]|nan)', line, re.IGNORECASE)]
    require_good_samples(table[:, 0], values, numbers[-len(table) :])
    if unit := re.search(r"[kmgt]?hz", heading.lower()):
        factor = 2 * np.pi * (1e-3 if "mHz" in heading else HERTZ[unit[0]])
    elif _RADIANS.search(heading):
        factor = 1.0
    else:
        factor = 2 * np.pi
        assume("the frequencies were taken to be in hertz; if they are not, head their column omega")
    return {"omega": factor * table[:, 0], "response": _matrices(values, heading)}


def _pairs(columns: np.ndarray, heading: str) -> tuple[np.ndarray, np.ndarray]:
    """The first and the second column of each entry. They alternate, unless the heading names them in another order."""
    mark = next((mark for mark in ";\t," if mark in re.sub(r"\(.*?\)|\[.*?\]", "", heading)), r"\s")
    cells = re.split(rf"{mark}+(?![^(\[]*[)\]])(?![(\[])", heading.lower())
    named = [cell for cell in cells if re.search(f"{_FIRST_PART}|{_SECOND_PART}", cell)]
    is_second = np.array([bool(re.search(_SECOND_PART, cell)) for cell in named], bool)
    if len(named) != columns.shape[1]:
        is_second = np.arange(columns.shape[1]) % 2 == 1
    if 2 * is_second.sum() != len(is_second):
        raise InputError("its heading does not pair the columns up; give each entry two, such as Re and Im")
    return columns[:, ~is_second], columns[:, is_second]


def _matrices(values: np.ndarray, heading: str) -> np.ndarray:
    """By names such as H21. Without them, the entries are the outputs of one input."""
    places = list(dict.fromkeys((int(row) - 1, int(column) - 1) for row, column in _ENTRY.findall(heading)))
    shape = tuple(np.max(places, axis=0) + 1) if places else ()
    if len(places) == values.shape[1] == math.prod(shape) and np.min(places, initial=0) >= 0 and places:
        return values[:, np.argsort(np.ravel_multi_index(tuple(np.transpose(places)), shape))].reshape(-1, *shape)
    if values.shape[1] > 1:
        assume("the entries were taken as the outputs of one input; for a matrix, name them H11, H12, … in the heading")
    return values[:, :, None]


RESPONSE_TABLE = Format("response table", (), read_table, recognizes=lambda head: bool(_HEADING.search(decoded(head))))
