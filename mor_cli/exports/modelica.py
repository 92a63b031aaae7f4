"""One Modelica block that needs no library."""

import textwrap

import numpy as np

from mor_cli.exports.block_form import block_form, require_period
from mor_cli.exports.names import distinct, identifier, printable, signals
from mor_cli.exports.plugin import Export, ExportJob
from mor_cli.linalg.arrays import Array

_RESERVED = """
algorithm and annotation block break class connect connector constant constrainedby der discrete each else elseif
elsewhen encapsulated end enumeration equation expandable extends external false final flow for function if import
impure in initial inner input loop model not operator or outer output package parameter partial protected public pure
record redeclare replaceable return stream then true type when while within time pre sample real integer boolean
string realinput realoutput x
"""


def _write(job: ExportJob) -> dict[str, str]:
    form, (inputs, outputs) = block_form(job), signals(job.model)
    name, *names = distinct(
        [identifier(job.name), *(identifier(each.name, "s") for each in inputs + outputs)], _RESERVED.split()
    )
    u, y = names[: len(inputs)], names[len(inputs) :]
    lines = [f"// {printable(line)}" for line in job.about]
    lines += [f"block {name} {_quoted(job.about[0] if job.about else name)}"]
    lines += ["  connector RealInput = input Real;", "  connector RealOutput = output Real;"]
    for kind, own, side in (("RealInput", u, inputs), ("RealOutput", y, outputs)):
        for each, signal in zip(own, side):
            unit = f"(unit={_quoted(signal.unit)})" if signal.unit else ""
            lines.append(f"  {kind} {each}{unit} {_quoted(signal.name)};")
    if form.order:
        lines += [
            "protected",
            f"  {'discrete ' * bool(form.period)}Real x[{form.order}](each start=0, each fixed=true);",
        ]
    states = [f"x[{k + 1}]" for k in range(form.order)]
    now = [f"pre({state})" for state in states] if form.period else states
    equations = [
        _equation(state if form.period else f"der({state})", np.append(row, gains), now[rows] + u)
        for rows, block in form.placed()
        for state, row, gains in zip(states[rows], block, form.B[rows])
    ]
    equations += [_equation(each, row, now + u) for each, row in zip(y, np.hstack([form.C, form.D]))]
    if form.period:
        equations = [
            f"  when sample(0, {form.period!r}) then",
            *(textwrap.indent(each, "  ") for each in equations),
            "  end when;",
        ]
    return {"": "\n".join([*lines, "equation", *equations, f"end {name};", ""])}


def _equation(left: str, gains: Array, variables: list[str]) -> str:
    terms = [f"{'-' if gain < 0 else '+'}{abs(gain)!r}*{name}" for gain, name in zip(gains.tolist(), variables) if gain]
    text = f"{left} = {' '.join(terms).removeprefix('+') or '0'};"
    return textwrap.fill(
        text, 116, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False, break_long_words=False
    )


def _quoted(text: str) -> str:
    return '"' + printable(text).replace("\\", "\\\\").replace('"', '\\"') + '"'


EXPORT = Export("Modelica", (".mo",), _write, require_period)
