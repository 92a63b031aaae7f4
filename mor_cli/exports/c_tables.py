"""The constants that the C export and the FMU's source share: writing them, and reading them again."""

import re
import textwrap
from collections.abc import Iterable

import numpy as np
import scipy.linalg as la

from mor_cli.exports.names import printable
from mor_cli.linalg.arrays import Array
from mor_cli.models.systems import OperatingPoint, StateSpace
from mor_cli.splitting.blocks import BlockForm

# Below this, a float has lost digits and a compiler may warn.
_SMALLEST_FLOAT = float(np.finfo(np.float32).tiny)
_TYPES = {"int": np.int64, "float": np.float32, "double": np.float64}


def tables(form: BlockForm, point: OperatingPoint | None, real: str = "double") -> str:
    """C has no empty arrays, so an empty table holds one zero."""
    sizes = {"STATES": form.order, "INPUTS": form.D.shape[1], "OUTPUTS": len(form.D), "BLOCKS": len(form.blocks)}
    arrays = {
        "A": np.concatenate([np.zeros(0), *(block.ravel() for block in form.blocks)]),
        "B": form.B,
        "C": form.C,
        "D": form.D,
        **dict(zip(("input_offset", "output_offset"), point or ())),
    }
    return "\n".join(
        [
            f"enum {{ {', '.join(f'{name} = {size}' for name, size in sizes.items())} }};",
            "",
            "/* A is block diagonal, and only its blocks are stored. Every matrix is stored row by row. */",
            _array("int", "block_size", [str(len(block)) for block in form.blocks]),
            *(
                _array(real, name, [literal(each, real) for each in values.ravel().tolist()])
                for name, values in arrays.items()
            ),
        ]
    )


def literal(value: float, real: str) -> str:
    """The shortest that gives the nearest number of that type."""
    if real == "double":
        return repr(float(value))
    with np.errstate(over="ignore"):
        nearest = np.float32(value if abs(value) >= _SMALLEST_FLOAT else 0)
    return f"{np.format_float_scientific(nearest, trim='0', exp_digits=1)}f"


def read_tables(source: str, period: float, has_offsets: bool) -> tuple[StateSpace, list[int]]:
    """The model in the tables, with its constants as a last input, and the sizes of its blocks."""
    sizes = dict(re.findall(r"(\w+) = (\d+)", re.findall(r"(?m)^enum \{(.*)\};", source)[0]))
    states, inputs, outputs, count = (int(sizes[name]) for name in ("STATES", "INPUTS", "OUTPUTS", "BLOCKS"))
    arrays = {
        name: np.array([word.strip().removesuffix("f") for word in body.split(",")], float).astype(_TYPES[kind])
        for kind, name, body in re.findall(r"(?m)^static const (\w+) (\w+)\[\] = \{([^}]*)\};", source)
    }

    def matrix(name: str, *shape: int) -> Array:
        return np.asarray(arrays[name][: None if all(shape) else 0], float).reshape(shape)

    widths = matrix("block_size", count).astype(int)
    entries = np.split(matrix("A", (widths**2).sum()), np.cumsum(widths**2))
    A = la.block_diag(np.zeros((0, 0)), *(block.reshape(width, width) for block, width in zip(entries, widths)))
    B, C, D = matrix("B", states, inputs), matrix("C", outputs, states), matrix("D", outputs, inputs)
    u0, y0 = (
        matrix(name, size) if name in arrays else np.zeros(size)
        for name, size in (("input_offset", inputs), ("output_offset", outputs))
    )
    if has_offsets or u0.any() or y0.any():
        B, D = np.column_stack([B, -B @ u0]), np.column_stack([D, y0 - D @ u0])
    return StateSpace(A, B, C, D, dt=period), widths.tolist()


def defined(name: str, source: str) -> str:
    """The first word of a macro."""
    return str(re.findall(rf"(?m)^#define {name} (\S+)", source)[0])


def comment(lines: Iterable[str]) -> str:
    return "/*\n" + "".join(f" * {harmless(line)}".rstrip() + "\n" for line in lines) + " */"


def harmless(line: str) -> str:
    """Nothing in it can end a comment, start another, or form a trigraph."""
    return printable(line).replace("*/", "* /").replace("/*", "/ *").replace("?", "_").replace("\\", "|")


def _array(kind: str, name: str, words: list[str]) -> str:
    body = textwrap.fill(
        ", ".join(words or ["0"]), 116, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
    )
    return f"static const {kind} {name}[] = {{\n{body}\n}};"
