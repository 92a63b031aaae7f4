"""What to say where a file holds no model under the usual names."""

import re
import shlex
from collections.abc import Callable
from functools import partial

from mor_cli.formats.assembly.matrices import Shape, matrix_shapes
from mor_cli.formats.assembly.selection import Variables, abridged, listing
from mor_cli.runtime.errors import InputError

Shapes = dict[str, Shape]

_MOST_LISTED = 24


def no_model(variables: Variables, role: str) -> InputError:
    """The refusal for a missing matrix. It lists the file's matrices, with options that fit their shapes if any do."""
    shapes = matrix_shapes(variables.scope)
    sizes = [f"{name[:40]} ({rows}×{columns})" for name, (rows, columns) in shapes.items()]
    contents = f"the file has {abridged(sizes, _MOST_LISTED)}" if shapes else listing(variables.scope)
    if options := _fitting_options(shapes):
        way_out = f"{_on_terms(shapes)}By their shapes, try {options}"
    elif any(rows == columns for rows, columns in shapes.values()):
        way_out = f"Name it with --var {role}=NAME, or take it from another file with --var {role}=FILE"
    else:
        way_out = "None of that is a square matrix; save A, B and C, or an ss object, or 3-D stacks of them for --sweep"
    return InputError(f"there is no matrix {role}; {contents}. {way_out}")


def _on_terms(shapes: Shapes) -> str:
    """A0, A1, A2, … are the usual names of a family's terms."""
    for letter in "AK":
        terms = [name for name, size in shapes.items() if re.fullmatch(rf"{letter}_?\d+", name) and size[0] == size[1]]
        if len(terms) > 1:
            example = f"--var {letter}_p={terms[1]} --param p=LO:HI"
            return f"If {', '.join(terms[:4])} are the terms of a family, add each but the first as in {example}. "
    return ""


def _fitting_options(shapes: Shapes) -> str | None:
    """The --var options for the largest square size that admits a model. Names break ties: Af is A before X is."""
    for size in sorted({rows for rows, columns in shapes.values() if rows == columns > 1}, reverse=True):
        free = dict(shapes)
        take = partial(_take, free)
        square = partial(_has_sides, size, size)
        structure = {"M": take(square, "m", must_match=True), "K": take(square, "k|stif", must_match=True)}
        if all(structure.values()):
            roles = structure | {"damping": take(square, "d|c+$|e$|c_?[a-z]{0,4}$", must_match=True)}
        else:
            free.update(shapes)
            mass = take(square, "e|m", must_match=True) if sum(map(square, shapes.values())) > 1 else None
            roles = {"A": take(square, "a", must_match=True) or take(square, "", must_match=False), "E": mass}
        roles["B"] = take(partial(_has_sides, size, None), "b|f|.*b$", must_match=False)
        roles["Cp" if "M" in roles else "C"] = output = take(
            partial(_has_sides, None, size), "c|.*c$", must_match=False
        )
        if roles["B"] and output:
            roles["D"] = take(partial(_has_sides, shapes[output][0], shapes[roles["B"]][1]), "d|.*d$", must_match=True)
        if roles["B"] or "M" in roles:
            options = " ".join(f"--var {role}={shlex.quote(name)}" for role, name in roles.items() if name)
            return options if roles["B"] else f"{options} --force-at {size}"
    return None


def _has_sides(rows: int | None, columns: int | None, shape: Shape) -> bool:
    return rows in (None, shape[0]) and columns in (None, shape[1])


def _take(free: Shapes, fits: Callable[[Shape], bool], initials: str, *, must_match: bool) -> str | None:
    """Remove and return a matrix that fits, by preference one whose name starts with one of `initials`."""
    fitting = [name for name, shape in free.items() if fits(shape)]
    named = [name for name in fitting if re.match(initials, name.rpartition(".")[2], re.IGNORECASE)]
    choices = named if named or must_match else sorted(fitting, key=lambda name: min(free[name]))
    if not choices:
        return None
    del free[choices[0]]
    return choices[0]
