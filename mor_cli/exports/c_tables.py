"""The constants that the C export and the FMU's source share: writing them, and reading them again."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from importlib.resources import files

import numpy as np
import scipy.linalg as la

from mor_cli.exports import ExportJob
from mor_cli.exports.names import printable
from mor_cli.exports.schedule import (
    ROLES,
    family_of,
    knots_in,
    model_of,
    require_weights,
    scheduled_pieces,
    weight_formulas,
)
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Delays, OperatingPoint, with_labels
from mor_cli.models.family import Family
from mor_cli.models.systems import StateSpace
from mor_cli.response.splitting.blocks import BlockForm

# Below this, a float has lost digits and a compiler may warn.
_SMALLEST_FLOAT = float(np.finfo(np.float32).tiny)
_TYPES = {"int": np.int64, "float": np.float32, "double": np.float64}
# Where the matrices of a piece start, after A, and where the piece ends.
_PLACES = ("AT_B", "AT_C", "AT_D", "AT_E", "AT_INPUT_OFFSET", "AT_OUTPUT_OFFSET", "MEMBER_SIZE")
_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)
_ENUM = re.compile(r"enum \{((?:\s*\w+ = \d+,?)+)\s*\};")
_ARRAY = re.compile(r"static const (\w+) (\w+)\[\] = \{([^}]*)\};")
_LIMITS = """static double larger(double a, double b) { return a > b ? a : b; }
static double smaller(double a, double b) { return a < b ? a : b; }
"""


def tables(form: BlockForm, point: OperatingPoint | None, real: str = "double") -> str:
    """The C declarations of a model's sizes, its matrices, and the offsets of its operating point."""
    sizes = {"STATES": form.order, "INPUTS": form.D.shape[1], "OUTPUTS": len(form.D), "BLOCKS": len(form.blocks)}
    arrays = {
        "A": np.concatenate([np.zeros(0), *(block.ravel() for block in form.blocks)]),
        "B": form.B,
        "C": form.C,
        "D": form.D,
    }
    if point:
        arrays |= {"input_offset": point.inputs, "output_offset": point.outputs}
    if form.initial_state is not None:
        arrays["initial_state"] = form.initial_state
    return "\n".join(
        [
            f"enum {{ {', '.join(f'{name} = {size}' for name, size in sizes.items())} }};",
            "",
            "/* A is block diagonal, and only its blocks are stored. Every matrix is stored row by row. */",
            array_text("int", "block_size", [str(len(block)) for block in form.blocks]),
            *(
                array_text(real, name, [literal(each, real) for each in values.ravel().tolist()])
                for name, values in arrays.items()
            ),
        ]
    )


def delay_tables(delays: Array, kind: str, first_outputs: Array | None = None, real: str = "double") -> str:
    """The delays of the inputs and then the outputs, as numbers of a C type, and what the outputs hold until then."""
    words = [str(int(each)) if kind == "int" else repr(each) for each in delays.tolist()]
    lines = [
        "",
        f"/* The delays of the inputs and then the outputs, in {'steps' if kind == 'int' else 'seconds'}. */",
        array_text(kind, "delays", words),
    ]
    if first_outputs is not None:
        lines.append(array_text(real, "first_outputs", [literal(each, real) for each in first_outputs.tolist()]))
    return "\n".join(lines)


def family_tables(job: ExportJob) -> str:
    """The pieces one after another, each with all its matrices, and the functions that make a member of them."""
    assert job.family is not None
    family = job.family
    pieces = scheduled_pieces(job)
    ends = np.cumsum([pieces[0][role].size for role in ROLES]).tolist()
    sizes = {"STATES": family.order, "INPUTS": family.inputs, "OUTPUTS": family.outputs}
    sizes |= {"PARAMETERS": len(family.parameters), "PIECES": len(pieces)}
    places = dict(zip(_PLACES, ends))
    numbers = np.concatenate([piece[role].ravel() for piece in pieces for role in ROLES])
    return "\n".join(
        [
            *(
                f"enum {{ {', '.join(f'{name} = {size}' for name, size in each.items())} }};"
                for each in (sizes, places)
            ),
            "",
            "/* Each piece holds A, B, C, D, E and the offsets of the inputs and outputs, row by row. */",
            array_text("double", "pieces", list(map(repr, numbers.tolist()))),
            "/* The range of each parameter. */",
            array_text("double", "lowest", [repr(float(each.low)) for each in family.parameters]),
            array_text("double", "highest", [repr(float(each.high)) for each in family.parameters]),
            "",
            family_functions(family),
        ]
    )


def family_functions(family: Family) -> str:
    """The C functions that weigh a family's pieces, and make a member of them."""
    formulas = weight_formulas(family, [f"p{k}" for k in range(len(family.parameters))])
    return "\n".join(
        [
            *([_LIMITS] if family.knots else []),
            "static void weigh(const double p[PARAMETERS], double weight[PIECES])\n{",
            f"    const double {', '.join(f'p{k} = p[{k}]' for k in range(len(family.parameters)))};",
            *(f"    weight[{k}] = {_in_c(formula)};" for k, formula in enumerate(formulas)),
            "}\n",
            c_source("exponential.c"),
            c_source("schedule.c"),
        ]
    )


def read_family_tables(source: str, names: Sequence[str]) -> Family:
    """The family in the tables and weights of the C source, whose parameters have these names."""
    code = _COMMENT.sub("", source)
    sizes, arrays = sizes_in(source), arrays_in(source)
    n, m, p = (sizes[name] for name in ("STATES", "INPUTS", "OUTPUTS"))
    shapes = ((n, n), (n, m), (p, n), (p, m), (n, n), (m, 1), (p, 1))
    starts = [sizes[place] for place in _PLACES[:-1]]
    pieces = [
        {role: part.reshape(shape) for role, part, shape in zip(ROLES, np.split(numbers, starts), shapes)}
        for numbers in arrays["pieces"].reshape(sizes["PIECES"], sizes["MEMBER_SIZE"])
    ]
    if sizes["PARAMETERS"] != len(names):
        raise ValueError("its parameters are not those of its tables")
    ranges = dict(zip(names, zip(arrays["lowest"].tolist(), arrays["highest"].tolist(), strict=True), strict=True))
    formulas = re.findall(r"weight\[\d+\] = (.*);", code.replace("smaller(", "min(").replace("larger(", "max("))
    family = family_of(pieces, ranges, knots_in(formulas), source)
    require_weights(family, formulas, [f"p{k}" for k in range(len(names))])
    return family


def require_code(text: str, expected: str) -> None:
    """Raise ValueError unless a C text is the expected one, apart from its tables, comments and spacing."""

    def words(each: str) -> list[str]:
        code = _ENUM.sub(" TABLE ", _ARRAY.sub(" TABLE ", _COMMENT.sub("", each)))
        found: list[str] = []
        depth = 0
        for word in code.split():
            depth += word.count("{") - word.count("}")
            if depth or word != "TABLE":  # one inside a function would hide the real one
                found.append(word)
        return found

    if words(text) != words(expected):
        raise ValueError("its code is not that which runs its tables")


def c_source(name: str) -> str:
    """The text of one of the C files in this folder."""
    return files("mor_cli.exports").joinpath(name).read_text(encoding="utf-8")


def _in_c(formula: str) -> str:
    return formula.replace("max(", "larger(").replace("min(", "smaller(")


def sizes_in(source: str) -> dict[str, int]:
    """The constants of the enums. The first of a name counts, since the FMU's runtime has defaults further down."""
    constants = re.findall(r"(\w+) = (\d+)", " ".join(_ENUM.findall(_COMMENT.sub("", source))))
    return {name: int(size) for name, size in reversed(constants)}


def arrays_in(source: str) -> dict[str, Array]:
    """The constant arrays that a C source declares, by name, each rounded to its C type."""
    return {
        name: np.array([word.strip().removesuffix("f") for word in body.split(",")], float).astype(_TYPES[kind])
        for kind, name, body in _ARRAY.findall(_COMMENT.sub("", source))
    }


def literal(value: float, real: str) -> str:
    """The shortest C literal that gives the number of the type `real` which is nearest to the value."""
    if real == "double":
        return repr(float(value))
    with np.errstate(over="ignore"):
        nearest = np.float32(value if abs(value) >= _SMALLEST_FLOAT else 0)
    return f"{np.format_float_scientific(nearest, trim='0', exp_digits=1)}f"


def read_tables(source: str, period: float, has_offsets: bool) -> tuple[StateSpace, list[int]]:
    """The model in the tables, and the sizes of its blocks."""
    sizes = sizes_in(source)
    states, inputs, outputs, count = (sizes[name] for name in ("STATES", "INPUTS", "OUTPUTS", "BLOCKS"))
    arrays = arrays_in(source)

    def matrix(name: str, *shape: int) -> Array:
        entries = arrays[name]
        return np.zeros(shape) if 0 in shape else np.asarray(entries, float).reshape(shape)

    widths = matrix("block_size", count).astype(int)
    entries = np.split(matrix("A", (widths**2).sum()), np.cumsum(widths**2))
    A = la.block_diag(np.zeros((0, 0)), *(block.reshape(width, width) for block, width in zip(entries, widths)))
    B, C, D = matrix("B", states, inputs), matrix("C", outputs, states), matrix("D", outputs, inputs)
    u0, y0 = (
        matrix(name, size) if name in arrays else np.zeros(size)
        for name, size in (("input_offset", inputs), ("output_offset", outputs))
    )
    matrices = dict(zip(ROLES, (A, B, C, D, np.eye(len(A)), u0, y0)))
    start = matrix("initial_state", states) if "initial_state" in arrays else None
    delays = Delays(*np.split(matrix("delays", inputs + outputs), [inputs])) if "delays" in arrays else None
    if delays and not (delays.unless_zero() and min(map(min, delays)) >= 0):
        raise ValueError("its delays are zero or negative")
    return with_labels(model_of(matrices, has_offsets, period), initial_state=start, delays=delays), widths.tolist()


def defined(name: str, source: str) -> str:
    """The first word of the value that the source defines for this macro."""
    return str(re.findall(rf"#define {name}\s+(\S+)", _COMMENT.sub("", source))[0])


def comment(lines: Iterable[str]) -> str:
    return "/*\n" + "".join(f" * {harmless(line)}".rstrip() + "\n" for line in lines) + " */"


def harmless(line: str) -> str:
    """The line as a C comment can hold it: nothing in it can end the comment, start another, or form a trigraph."""
    return printable(line).replace("*/", "* /").replace("/*", "/ *").replace("?", "_").replace("\\", "|")


def array_text(kind: str, name: str, words: list[str]) -> str:
    """The declaration of a constant array. C has no empty arrays, so an empty one holds one zero."""
    body = textwrap.fill(
        ", ".join(words or ["0"]), 116, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
    )
    return f"static const {kind} {name}[] = {{\n{body}\n}};"
