"""The constants that the C export and the FMU's source share."""

import textwrap
from collections.abc import Iterable

import numpy as np

from mor_cli.exports.block_form import BlockForm
from mor_cli.exports.names import printable


def tables(form: BlockForm) -> str:
    """C has no empty arrays, so an empty table holds one zero."""
    sizes = {"STATES": form.order, "INPUTS": form.D.shape[1], "OUTPUTS": len(form.D), "BLOCKS": len(form.blocks)}
    arrays = {
        "A": np.concatenate([np.zeros(0), *(block.ravel() for block in form.blocks)]),
        "B": form.B,
        "C": form.C,
        "D": form.D,
    }
    return "\n".join(
        [
            f"enum {{ {', '.join(f'{name} = {size}' for name, size in sizes.items())} }};",
            "",
            "/* A is block diagonal, and only its blocks are stored. Every matrix is stored row by row. */",
            _array("int", "block_size", [len(block) for block in form.blocks]),
            *(_array("double", name, values.ravel().tolist()) for name, values in arrays.items()),
        ]
    )


def comment(lines: Iterable[str]) -> str:
    """Nothing in a line can end the comment, start another, or form a trigraph."""
    safe = (
        printable(line).replace("*/", "* /").replace("/*", "/ *").replace("?", "_").replace("\\", "|") for line in lines
    )
    return "/*\n" + "".join(f" * {line}".rstrip() + "\n" for line in safe) + " */"


def _array(kind: str, name: str, values: list[float] | list[int]) -> str:
    body = textwrap.fill(
        ", ".join(map(repr, values or [0])),
        116,
        initial_indent="    ",
        subsequent_indent="    ",
        break_on_hyphens=False,
    )
    return f"static const {kind} {name}[] = {{\n{body}\n}};"
