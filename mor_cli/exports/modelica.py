"""One Modelica block that needs no library."""

import json
import re
import textwrap
from collections.abc import Mapping

import numpy as np

from mor_cli.exports import Declared, Export, ExportJob, Signal, Written
from mor_cli.exports.block_form import block_form, first_outputs, require_period
from mor_cli.exports.modelica_delays import delay_statements, without_delays
from mor_cli.exports.names import described_as, distinct, identifier, one_line, printable, signals, with_signals
from mor_cli.exports.schedule import (
    ABSOLUTE,
    ROLES,
    as_written,
    family_of,
    knots_in,
    model_of,
    parameter_names,
    require_explicit,
    require_weights,
    scheduled_pieces,
    weight_formulas,
)
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import with_labels
from mor_cli.models.family import Family, Parameter
from mor_cli.models.systems import StateSpace
from mor_cli.response.splitting.blocks import BlockForm

_RESERVED = """
algorithm and annotation block break class connect connector constant constrainedby der discrete each else elseif
elsewhen encapsulated end enumeration equation expandable extends external false final flow for function if import
impure in initial inner input loop model not operator or outer output package parameter partial protected public pure
record redeclare replaceable return stream then true type when while within time pre sample real integer boolean
string realinput realoutput x du
"""
_STRING = r'"((?:[^"\\]|\\.)*)"'
_CONNECTOR = re.compile(rf'Real(Input|Output) (\w+)(?:\(unit="([^"]*)"\))? {_STRING};')
_STATES = re.compile(r"(?:discrete )?Real x\[(\d+)\]\((?:each start=0|start=\{([^}]*)\}),\s+each\s+fixed=true\);")
# The declarations that say nothing of the model.
_FRAME = re.compile(
    rf"block \w+ {_STRING}|connector RealInput = input Real;|connector RealOutput = output Real;"
    rf"|Real du\[\d+\] {_STRING};|\bprotected\b|\binitial equation\b"
)
_PARAMETER = re.compile(r"parameter Real (\w+)\(min=(\S+), max=(\S+)\) = \S+;")
_WEIGHT = re.compile(r"parameter Real _w(\d+) = (.*);")
_MATRIX = re.compile(r"parameter Real _(\w+)\[(\d+), (\d+)\] =([^;]*);")
_TERM = re.compile(r"_w(\d+)\*(\{\{.*?\}\})", re.DOTALL)
_EQUATION = re.compile(r"(\S+) = ([^;]*);")
_SAMPLED = re.compile(r"((?:\s*du\[\d+\] = [^;]*;)*)\s*when sample\(0, (\S+)\) then(.*)end when;\s*", re.DOTALL)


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
    late_lines: list[str] = []
    late_equations: list[str] = []
    if form.delays:
        first = _first_values(job.model, first_outputs(form))
        inner, late_lines, late_equations = delay_statements(u + y, form.delays, first, form.period)
        u, y = inner[: len(u)], inner[len(u) :]
    if form.order or point or form.delays:
        lines.append("protected")
    if form.order:
        kind = "discrete Real" if form.period else "Real"
        start = "each start=0"
        if form.initial_state is not None:
            start = f"start={{{', '.join(map(repr, form.initial_state.tolist()))}}}"
        lines.append(_wrapped(f"{kind} x[{form.order}]({start}, each fixed=true);"))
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
    return [*lines, *late_lines, "equation", *late_equations, *deviations, *equations]


def _first_values(model: StateSpace, outputs: Array) -> Array:
    """What each signal holds until its delay is over, if the outputs start with these deviations."""
    u0, y0 = model.operating_point or (np.zeros(model.inputs), np.zeros(model.outputs))
    return np.append(u0, y0 + outputs)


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
        *(f"  {_assertion(name, each)};" for name, each in zip(names, family.parameters)),
        "equation",
        *_scheduled_equations(u, y, is_explicit),
    ]


def _assertion(name: str, own: Parameter) -> str:
    return f'assert({name} >= {own.low!r} and {name} <= {own.high!r}, "{name} is outside its range")'


def _scheduled_equations(u: list[str], y: list[str], is_explicit: bool) -> list[str]:
    return [
        *(f"  du[{k}] = {name} - _InputOffset[{k}, 1];" for k, name in enumerate(u, 1)),
        f"  {'' if is_explicit else '_E*'}der(x) = _A*x + _B*du;",
        *(
            f"  {name} = smooth(2, _C[{k}, :]*x + _D[{k}, :]*du + _OutputOffset[{k}, 1]);"
            for k, name in enumerate(y, 1)
        ),
    ]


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


def declared(contents: Mapping[str, bytes]) -> Declared:
    """The model that the block states. It raises ValueError for any statement that `_write` does not make."""
    text = contents[""].decode()
    code = re.sub(r"(?m)^[ \t]*//.*|[ \t]+$", "", text)
    connectors = sorted(_CONNECTOR.findall(code), key=lambda found: found[0])  # the inputs come first
    u, y = ([name for kind, name, _, _ in connectors if kind == side] for side in ("Input", "Output"))
    code, delays, first_values = without_delays(code, u + y, len(u))
    if not (block := re.fullmatch(r"(?s)(.*?)\n[ \t]*equation\n(.*)end \w+;\s*", code)):
        raise ValueError("it is no block with equations")
    declarations, body = block.groups()
    states = _STATES.findall(declarations)
    order = sum(int(count) for count, _ in states)
    rest = _FRAME.sub("", _STATES.sub("", _CONNECTOR.sub("", declarations)))
    model: StateSpace | Family
    if _PARAMETER.search(rest):
        if delays:
            raise ValueError("it has both parameters and delays")
        model = _read_scheduled(rest, body, u, y, text)
    else:
        _require_nothing_in(rest)
        model = _read_fixed(body, order, u, y, ABSOLUTE in text)
        if states and states[0][1]:
            model = with_labels(model, initial_state=np.array(states[0][1].split(","), float).reshape(order))
        if delays:
            model = with_labels(model, delays=delays)
            start = np.zeros(order) if model.initial_state is None else model.initial_state
            is_late = np.concatenate(delays) > 0
            if not np.allclose(first_values[is_late], _first_values(model, model.C @ start)[is_late], atol=0):
                raise ValueError("its delays start from other values than its model")
    found = [Signal(name, unit) for _, name, unit, _ in connectors]
    descriptions = [re.sub(r"\\(.)", r"\1", description) for *_, description in connectors]
    return Declared(with_signals(model, list(map(described_as, found, descriptions))), found)


def _read_fixed(body: str, order: int, u: list[str], y: list[str], has_offsets: bool) -> StateSpace:
    """The model that the equations of a single model state.

    Each gives one row of [A B 0; C D y₀], whose columns are the states, the inputs less their offsets, and 1.
    """
    period = 0.0
    if sampled := _SAMPLED.fullmatch(body):
        period = float(sampled[2])
        body = sampled[1] + sampled[3]
        if not period > 0:
            raise ValueError(f"its sample time is {period:g}")
    body = re.sub(r"smooth\(2,([^;]*)\);", r"\1;", body)
    _require_nothing_in(_EQUATION.sub("", body))
    states = [f"x[{k + 1}]" for k in range(order)]
    known = [*(f"pre({state})" if period else state for state in states), *u, ""]
    unknown = [*(state if period else f"der({state})" for state in states), *y]
    rows = dict(zip(known, np.eye(len(known))))
    constants = dict(re.findall(r"du\[\d+\] = 1.0\*(\w+)\s+([-+]\S+);", body))
    u0 = np.array([0.0 - float(constants.get(name, 0)) for name in u])
    for name, offset in zip(u, u0):
        rows[name][-1] = offset
    for left, right in _EQUATION.findall(body):
        if left in rows or not (left in unknown or left.startswith("du[")):
            raise ValueError(f"it has one equation too many, for {left}")
        terms = [term.partition("*") for term in right.split()]
        rows[left] = np.array([float(gain) for gain, _, _ in terms]) @ np.array([rows[name] for _, _, name in terms])
    whole = np.array([rows[name] for name in unknown])
    (A, B, drift), (C, D, y0) = (np.hsplit(half, [order, -1]) for half in np.vsplit(whole, [order]))
    if drift.any():
        raise ValueError("its states do not rest at its operating point")
    return model_of(dict(zip(ROLES, (A, B, C, D, np.eye(order), u0, y0))), has_offsets, period)


def _read_scheduled(declarations: str, body: str, u: list[str], y: list[str], heading: str) -> Family:
    """The family that the written ranges, weights and pieces give."""
    is_explicit = "_E*" not in body
    if body.split() != " ".join(_scheduled_equations(u, y, is_explicit)).split():
        raise ValueError("its equations do not fit its matrices")
    ranges = {name: (float(low), float(high)) for name, low, high in _PARAMETER.findall(declarations)}
    weights = {int(number): formula for number, formula in _WEIGHT.findall(declarations)}
    formulas = [weights[number] for number in range(len(weights))]
    pieces: list[dict[str, Array]] = [{} for _ in formulas]
    for role, rows, columns, text in _MATRIX.findall(declarations):
        _require_nothing_in(_TERM.sub("", text).replace("+", ""))
        for piece in pieces:
            piece[role] = np.zeros((int(rows), int(columns)))
        for number, entries in _TERM.findall(text):
            matrix = np.array(json.loads(entries.replace("{", "[").replace("}", "]")), float)
            pieces[int(number)][role] += matrix.reshape(int(rows), int(columns))
    knots = knots_in(formulas)
    if is_explicit:
        for number, piece in enumerate(pieces):
            piece["E"] = np.eye(len(piece["A"])) if knots or number == 0 else np.zeros_like(piece["A"])
    family = family_of(pieces, ranges, knots, heading)
    require_weights(family, formulas, list(ranges))
    for name, parameter in zip(ranges, family.parameters):
        declarations = declarations.replace(f"{_assertion(name, parameter)};", "")
    _require_nothing_in(_MATRIX.sub("", _WEIGHT.sub("", _PARAMETER.sub("", declarations))))
    return family


def _require_nothing_in(rest: str) -> None:
    if rest.strip():
        raise ValueError(f"it has {rest.strip().splitlines()[0][:40]!r}")


def _read(contents: Mapping[str, bytes], job: ExportJob) -> Written:
    return as_written(declared(contents), job)


def _quoted(text: str) -> str:
    return '"' + one_line(text).replace("\\", "\\\\").replace('"', '\\"') + '"'


EXPORT = Export(
    "Modelica",
    (".mo",),
    _write,
    require_period,
    read=_read,
    takes_operating_point=True,
    takes_family=True,
    takes_initial_state=True,
    takes_delays=True,
)
