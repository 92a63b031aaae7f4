"""One Modelica block that needs no library."""

import json
import re
import textwrap
from collections.abc import Mapping

import numpy as np

from mor_cli.exports import Export, ExportJob, Signal, Written
from mor_cli.exports.block_form import block_form, require_period
from mor_cli.exports.names import distinct, identifier, one_line, printable, signals
from mor_cli.exports.schedule import (
    ROLES,
    parameter_names,
    require_explicit,
    scheduled_pieces,
    weight_formulas,
    weight_of,
    written_member,
)
from mor_cli.linalg.arrays import Array
from mor_cli.models.systems import StateSpace
from mor_cli.response.splitting.blocks import BlockForm

_RESERVED = """
algorithm and annotation block break class connect connector constant constrainedby der discrete each else elseif
elsewhen encapsulated end enumeration equation expandable extends external false final flow for function if import
impure in initial inner input loop model not operator or outer output package parameter partial protected public pure
record redeclare replaceable return stream then true type when while within time pre sample real integer boolean
string realinput realoutput x du
"""


def _write(job: ExportJob) -> dict[str, str]:
    """A Modelica block with a connector for each signal."""
    form = block_form(job)
    inputs, outputs = signals(job.model)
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
    lines += _scheduled(job, [name, *names], u, y) if job.family else _fixed(job, form, u, y)
    return {"": "\n".join([*lines, f"end {name};", ""])}


def _fixed(job: ExportJob, form: BlockForm, u: list[str], y: list[str]) -> list[str]:
    """The states of a single model, and one equation for each state and each output."""
    point = job.model.operating_point
    lines = []
    deviations = []
    if form.order or point:
        lines.append("protected")
    if form.order:
        kind = "discrete Real" if form.period else "Real"
        lines.append(f"  {kind} x[{form.order}](each start=0, each fixed=true);")
    if point:
        lines.append(f'  Real du[{len(u)}] "The inputs, less their operating point";')
        deviations = [_equation(f"du[{k + 1}]", np.ones(1), [each], -point.inputs[k]) for k, each in enumerate(u)]
        u = [f"du[{k + 1}]" for k in range(len(u))]
    states = [f"x[{k + 1}]" for k in range(form.order)]
    now = [f"pre({state})" for state in states] if form.period else states
    equations = [
        _equation(state if form.period else f"der({state})", np.append(row, gains), now[rows] + u)
        for rows, block in form.placed()
        for state, row, gains in zip(states[rows], block, form.B[rows])
    ]
    offsets = point.outputs if point else np.zeros(len(y))
    # OpenModelica 1.26 adds sums of states to each other as if every factor were 1. It leaves those in smooth() alone.
    is_guarded = not form.period and len(y) > 1
    equations += [
        _equation(each, row, now + u, y0, is_guarded) for each, row, y0 in zip(y, np.hstack([form.C, form.D]), offsets)
    ]
    if form.period:
        equations = [
            f"  when sample(0, {form.period!r}) then",
            *(textwrap.indent(each, "  ") for each in equations),
            "  end when;",
        ]
    return [*lines, "equation", *deviations, *equations]


def _scheduled(job: ExportJob, taken: list[str], u: list[str], y: list[str]) -> list[str]:
    """A family's parameters, each matrix as a weighted sum of its pieces, and the equations in those matrices."""
    family = job.family
    pieces = scheduled_pieces(job)
    assert family is not None
    require_explicit(job)
    names = parameter_names(family, [*taken, *_RESERVED.split()])
    lines = [
        f"  parameter Real {name}(min={each.low!r}, max={each.high!r}) = {value!r};"
        for name, each, value in zip(names, family.parameters, family.middle.tolist())
    ]
    lines += [
        "protected",
        *(f"  parameter Real _w{k} = {each};" for k, each in enumerate(weight_formulas(family, names))),
    ]
    for role in ROLES:
        used = [k for k, piece in enumerate(pieces) if piece[role].any()] or [0]
        text = " + ".join(f"_w{k}*{pieces[k][role].tolist()}" for k in used).replace("[", "{").replace("]", "}")
        lines.append(_wrapped(f"parameter Real _{role}[{', '.join(map(str, pieces[0][role].shape))}] = {text};"))
    is_explicit = not (family.is_descriptor or family.varies("M" if family.is_second_order else "E"))
    return [
        *lines,
        f"  Real x[{family.order}](each start=0, each fixed=true);",
        f'  Real du[{len(u)}] "The inputs, less their operating point";',
        # Tools only warn of a value beyond `min` or `max`.
        "initial equation",
        *(
            f'  assert({name} >= {each.low!r} and {name} <= {each.high!r}, "{name} is outside its range");'
            for name, each in zip(names, family.parameters)
        ),
        "equation",
        *_scheduled_equations(u, y, is_explicit),
    ]


def _scheduled_equations(u: list[str], y: list[str], is_explicit: bool) -> list[str]:
    return [
        *(f"  du[{k}] = {name} - _InputOffset[{k}, 1];" for k, name in enumerate(u, 1)),
        f"  {'' if is_explicit else '_E*'}der(x) = _A*x + _B*du;",
        *(
            f"  {name} = smooth(2, _C[{k}, :]*x + _D[{k}, :]*du + _OutputOffset[{k}, 1]);"
            for k, name in enumerate(y, 1)
        ),
    ]


def _read_scheduled(declarations: str, body: str, job: ExportJob, u: list[str], y: list[str]) -> StateSpace:
    """The member that the written weights and pieces give at the job's values of the parameters."""
    values = dict(zip(re.findall(r"(?m)^  parameter Real (\w+)\(min=", declarations), job.values, strict=True))
    weights = {name: weight_of(text, values) for name, text in re.findall(r"Real (_w\d+) = (.*);", declarations)}
    matrices = {
        role: np.sum(
            [
                weights[name] * np.array(json.loads(rows.replace("{", "[").replace("}", "]")))
                for name, rows in re.findall(r"(_w\d+)\*(\{\{.*?\}\})", text, re.DOTALL)
            ],
            axis=0,
        )
        for role, text in re.findall(r"parameter Real _(\w+)\[\d+, \d+\] =([^;]*);", declarations)
    }
    is_explicit = "_E*" not in body
    if body.splitlines()[:-1] != _scheduled_equations(u, y, is_explicit):
        raise ValueError("its equations do not fit its matrices")
    if is_explicit:
        matrices["E"] = np.eye(len(matrices["A"]))
    return written_member(matrices, bool(job.model.operating_point))


def _equation(left: str, gains: Array, variables: list[str], constant: float = 0.0, is_guarded: bool = False) -> str:
    """The equation left = Σ gains[k]·variables[k] + constant, with its right side in smooth() if `is_guarded`."""
    terms = [f"{'-' if gain < 0 else '+'}{abs(gain)!r}*{name}" for gain, name in zip(gains.tolist(), variables) if gain]
    if constant:
        terms.append(f"{float(constant):+}")
    right = " ".join(terms).removeprefix("+") or "0"
    return _wrapped(f"{left} = smooth(2, {right} );" if is_guarded else f"{left} = {right};")


def _wrapped(text: str) -> str:
    return textwrap.fill(
        text, 116, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False, break_long_words=False
    )


def _read(contents: Mapping[str, bytes], job: ExportJob) -> Written:
    """The model that the block's equations state.

    Each equation gives one row of [A B; C D], whose columns are the states, the inputs as they are declared, and the
    constant 1.
    """
    declarations, _, body = contents[""].decode().partition("\nequation\n")
    inputs, outputs = (
        [Signal(*found) for found in re.findall(rf'(?m)^  Real{side} (\w+)(?:\(unit="([^"]*)"\))? "', declarations)]
        for side in ("Input", "Output")
    )
    if job.family:
        u, y = ([each.name for each in side] for side in (inputs, outputs))
        return Written(_read_scheduled(declarations, body, job, u, y), inputs + outputs)
    order = sum(map(int, re.findall(r"(?m)^  (?:discrete )?Real x\[(\d+)\]\(each start=0,", declarations)))
    period = sum(map(float, re.findall(r"when sample\(0, (\S+)\) then", body)))
    states = [f"x[{k + 1}]" for k in range(order)]
    known = [*(f"pre({state})" if period else state for state in states), *(each.name for each in inputs), ""]
    rows = dict(zip(known, np.eye(len(known))))
    for left, right in re.findall(r"(\S+) = ([^;]*);", re.sub(r"smooth\(2,([^;]*)\);", r"\1;", body)):
        if left in rows:
            raise ValueError(f"{left} is defined twice")
        terms = [term.partition("*") for term in right.split()]
        rows[left] = np.array([float(gain) for gain, _, _ in terms]) @ np.array([rows[name] for _, _, name in terms])
    unknown = [*(state if period else f"der({state})" for state in states), *(each.name for each in outputs)]
    whole = np.array([rows[name] for name in unknown])
    if not (job.model.operating_point or whole[:, -1].any()):
        whole = whole[:, :-1]
    (A, B), (C, D) = (np.hsplit(half, [order]) for half in np.vsplit(whole, [order]))
    return Written(StateSpace(A, B, C, D, dt=period), inputs + outputs)


def _quoted(text: str) -> str:
    return '"' + one_line(text).replace("\\", "\\\\").replace('"', '\\"') + '"'


EXPORT = Export("Modelica", (".mo",), _write, require_period, read=_read, takes_operating_point=True, takes_family=True)
