"""A Functional Mock-up Unit of FMI 2.0, for model exchange and co-simulation."""

import hashlib
import io
import re
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

import numpy as np

from mor_cli import __version__
from mor_cli.exports import Declared, Export, ExportJob, Signal, Written
from mor_cli.exports.block_form import block_form, require_period, speeds
from mor_cli.exports.c_tables import (
    c_source,
    comment,
    defined,
    delay_tables,
    family_functions,
    family_tables,
    read_family_tables,
    read_tables,
    require_code,
    tables,
)
from mor_cli.exports.compilers import binaries, require_compiler
from mor_cli.exports.names import distinct, identifier, one_line, printable, signals, with_signals
from mor_cli.exports.periodic import FOR_THE_FMU, is_periodic, periodic_tables, read_periodic_tables
from mor_cli.exports.schedule import ABSOLUTE, as_written, parameter_names, require_explicit
from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Model, OperatingPoint
from mor_cli.models.family import Family
from mor_cli.models.systems import StateSpace
from mor_cli.models.units import BASE_UNITS, Unit, parsed_unit
from mor_cli.response.splitting.blocks import BlockForm

# The default experiment lasts so many steps of a discrete model, or so many of the slowest time constant.
_EXPERIMENT_PERIODS = 100
_EXPERIMENT_TIME_CONSTANTS = 10
# That of a continuous model has so many steps.
_EXPERIMENT_STEPS = 1000
# A regular file that all may read and run, as a zip archive stores that.
_EXECUTABLE = 0o100755 << 16
_ONE_BLOCK = "#define SCHEDULED\nenum { BLOCKS = 1 };\nstatic const int block_size[1] = {STATES};\n"
_FOR_FAMILIES = re.compile(r"#ifdef SCHEDULED\n[^#]*#endif\n")
_FOR_DELAYS = re.compile(r"#ifdef DELAYED\n([^#]*)#endif\n")
_FOR_A_START = re.compile(r"#ifndef AT_REST\n([^#]*)#endif\n")


def _write(job: ExportJob) -> dict[str, bytes]:
    """The archive of an FMU: its description, its C source, and the binaries that could be built."""
    name = identifier(job.name)
    point = job.model.operating_point or OperatingPoint(np.zeros(job.model.inputs), np.zeros(job.model.outputs))
    if job.model.period:
        constants, form = periodic_tables(job)
        constants += f"\n{FOR_THE_FMU}\n{c_source('exponential.c')}"
    else:
        form = block_form(job)
        constants = _family_constants(job) if job.family else f"{tables(form, point)}\n\n{c_source('exponential.c')}"
    widths = [form.order] if job.family else list(map(len, form.blocks))
    if form.delays:
        constants += delay_tables(np.concatenate(form.delays), "double")
        if not form.period:
            job.notes.append("the FMU is for co-simulation only, since there it holds the delays exactly")
    digest = hashlib.sha256(f"{name}{form.period}{constants}{signals(job.model)}".encode()).digest()
    guid = f"{{{uuid.UUID(bytes=digest[:16])}}}"
    source = "\n".join([comment(job.about), _macros(name, guid, form.period, widths), constants, _runtime(job.model)])
    built = {} if job.source_only else binaries(source, name, job.warnings)
    job.figures["binaries"] = [path.split("/")[1] for path in built]
    contents = {
        "modelDescription.xml": _description(job, form, name, guid, point.inputs),
        f"sources/{name}.c": source.encode(),
        **built,
    }
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        for path, data in contents.items():
            entry = zipfile.ZipInfo(path)
            entry.external_attr = _EXECUTABLE
            packed.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return {"": archive.getvalue()}


def _runtime(model: Model) -> str:
    """The C functions of the interface. They mention an initial state or delays only if the model has them."""
    source = _FOR_A_START.sub("" if model.initial_state is None else r"\1", c_source("fmu_runtime.c"))
    return _FOR_DELAYS.sub(r"\1" if model.delays else "", source).replace("DELAY_FUNCTIONS", c_source("fmu_delays.c"))


def _macros(name: str, guid: str, period: float, widths: list[int]) -> str:
    return "\n".join(
        [
            "#if !defined(FMI2_FUNCTION_PREFIX) && !defined(FMI2_OVERRIDE_FUNCTION_PREFIX)",
            f"#define FMI2_FUNCTION_PREFIX {name}_",
            "#endif",
            f'#define GUID "{guid}"',
            f"#define DISCRETE {int(bool(period))}",
            f"#define PERIOD {float(period or 1)!r}",
            f"#define STORED {max(1, sum(width**2 for width in widths))}",
            f"#define WIDEST {max(widths, default=1)}",
        ]
    )


def _family_constants(job: ExportJob) -> str:
    """The C declarations for a family, whose state matrix is one full block."""
    assert job.family is not None
    require_explicit(job)
    return (
        f"{family_tables(job)}\n{_ONE_BLOCK}"
        f"static const double usual_parameters[] = {{{', '.join(map(repr, job.family.middle.tolist()))}}};\n"
    )


def declared(contents: Mapping[str, bytes]) -> Declared:
    """The model in the tables of the FMU's source, from which its binaries were built.

    It raises ValueError if the description's variables do not lead to those tables as the source expects.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(contents[""])) as archive:
            root = ElementTree.fromstring(archive.read("modelDescription.xml"))
            source = archive.read(f"sources/{root.attrib['modelName']}.c").decode().replace("\r\n", "\n")
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ElementTree.ParseError) as fault:
        raise ValueError(fault) from None
    inputs, outputs, parameters = (
        root.findall(f".//ScalarVariable[@causality='{kind}']") for kind in ("input", "output", "parameter")
    )
    period = float(defined("PERIOD", source)) if int(defined("DISCRETE", source)) else 0.0
    model: Any
    if parameters:
        model = read_family_tables(source, [each.attrib["name"] for each in parameters])
        widths = [model.order]
        code = f"{family_functions(model)}\n{_ONE_BLOCK}{_runtime(model)}"
    elif is_periodic(source):
        model = read_periodic_tables(source, period)
        widths = model.order[:1]
        code = f"{FOR_THE_FMU}\n{c_source('exponential.c')}\n{_runtime(model)}"
    else:
        model, widths = read_tables(source, period, ABSOLUTE in source)
        code = _FOR_FAMILIES.sub("", f"{c_source('exponential.c')}\n{_runtime(model)}")
        source = _FOR_FAMILIES.sub("", source)
    require_code(source, f"{_macros(root.attrib['modelName'], root.attrib['guid'], model.dt, widths)}\n{code}")
    _require_variables(model, inputs, outputs, parameters)
    for definition in root.iterfind("UnitDefinitions/Unit"):
        if (unit := parsed_unit(definition.attrib["name"])) and definition[0].attrib != _base_unit(unit):
            raise ValueError(f"it gives the unit {unit.text} another meaning")
    found = [Signal(each.attrib["name"], each[0].get("unit", "")) for each in inputs + outputs]
    return Declared(with_signals(model, found), found)


def _require_variables(
    model: StateSpace | Family,
    inputs: list[ElementTree.Element],
    outputs: list[ElementTree.Element],
    parameters: list[ElementTree.Element],
) -> None:
    """Raise ValueError unless the described variables have the references, start values and ranges of the source."""
    count = model.inputs + model.outputs
    references = [int(each.attrib["valueReference"]) for each in inputs + outputs + parameters]
    if references != [*range(count), *(count + 2 * model.order + k for k in range(len(parameters)))]:
        raise ValueError("its variables have other references than in its source")
    offsets = model.operating_point.inputs if model.operating_point else np.zeros(model.inputs)
    if [float(each[0].attrib["start"]) for each in inputs] != offsets.tolist():
        raise ValueError("its inputs have other start values than in its source")
    ranges = [(float(each[0].attrib["min"]), float(each[0].attrib["max"])) for each in parameters]
    if isinstance(model, Family) and ranges != list(model.ranges.values()):
        raise ValueError("its parameters have other ranges than in its source")


def _read(contents: Mapping[str, bytes], job: ExportJob) -> Written:
    return as_written(declared(contents), job)


def _description(job: ExportJob, form: BlockForm, name: str, guid: str, starts: Array) -> bytes:
    """The text of modelDescription.xml. `starts` are the starting values of the inputs."""
    add = ElementTree.SubElement
    inputs, outputs = signals(job.model)
    root = ElementTree.Element(
        "fmiModelDescription", fmiVersion="2.0", modelName=name, guid=guid, description=printable(" ".join(job.about)),
        generationTool=f"mor {__version__}", variableNamingConvention="flat", numberOfEventIndicators="0",
    )  # fmt: skip
    shared = {"modelIdentifier": name, "canGetAndSetFMUstate": "true", "canNotUseMemoryManagementFunctions": "true"}
    for kind, own in (("ModelExchange", {}), ("CoSimulation", {"canHandleVariableCommunicationStepSize": "true"})):
        if own or form.period or not form.delays:
            add(add(add(root, kind, shared | own), "SourceFiles"), "File", name=f"{name}.c")
    if units := sorted(filter(None, {parsed_unit(signal.unit) for signal in inputs + outputs})):
        definitions = add(root, "UnitDefinitions")
        for unit in units:
            add(add(definitions, "Unit", name=unit.text), "BaseUnit", _base_unit(unit))
    add(add(root, "LogCategories"), "Category", name="logStatusError")
    add(root, "DefaultExperiment", _default_experiment(form))
    _add_variables(root, job, form, starts)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True))


def _base_unit(unit: Unit) -> dict[str, str]:
    base = {symbol: str(exponent) for symbol, exponent in zip(BASE_UNITS, unit.exponents) if exponent}
    return base | {"factor": f"{unit.factor:.15g}", "offset": f"{unit.offset:.15g}"}


def _default_experiment(form: BlockForm) -> dict[str, str]:
    if form.period:
        duration = _EXPERIMENT_PERIODS * form.period
        step = form.period
    else:
        duration = _EXPERIMENT_TIME_CONSTANTS / speeds(form).min() if form.order else 1.0
        step = float(f"{duration / _EXPERIMENT_STEPS:.3g}")
    if form.delays:
        duration += form.delays.totals.max() * (form.period or 1)
    return {"startTime": "0", "stopTime": f"{duration:.3g}", "stepSize": repr(step)}


def _add_variables(root: ElementTree.Element, job: ExportJob, form: BlockForm, starts: Array) -> None:
    """Add the variables, and the structure that says what depends on what.

    The value references count the inputs, the outputs, the states, their derivatives and the parameters, in that
    order, from 0. The structure refers to a variable by its index, which counts from 1.
    """
    add = ElementTree.SubElement
    inputs, outputs = signals(job.model)
    states = [f"x{k + 1}" for k in range(form.order)]
    rates = [] if form.period else [f"der({state})" for state in states]
    visible = [one_line(each.name) for each in inputs + outputs]
    visible = distinct(visible, states + rates)
    settings = parameter_names(job.family, visible + states) if job.family else []
    names = iter(enumerate([*visible, *states, *rates, *settings]))
    variables = add(root, "ModelVariables")
    variability = "discrete" if form.period else "continuous"

    def variable(causality: str, real: dict[str, str], unit: str = "", **more: str) -> str:
        """Add the next variable, and return its index."""
        reference, label = next(names)
        node = add(
            variables,
            "ScalarVariable",
            more,
            name=label,
            valueReference=str(reference),
            causality=causality,
            variability="tunable" if causality == "parameter" else variability,
        )
        add(node, "Real", real | ({"unit": unit} if unit else {}))
        return str(reference + 1)

    input_indices = [
        variable("input", {"start": repr(start)}, signal.unit) for signal, start in zip(inputs, starts.tolist())
    ]
    output_indices = [variable("output", {}, signal.unit) for signal in outputs]
    initial = [0] * form.order if form.initial_state is None else form.initial_state.tolist()
    state_indices = [variable("local", {"start": repr(value)}, initial="exact") for value in initial]
    rate_indices = [variable("local", {"derivative": index}) for index in state_indices[: len(rates)]]
    feedthrough = np.where(form.delays.totals > 0, 0, form.D) if form.delays else form.D
    if family := job.family:
        feedthrough = np.sum([np.abs(piece["D"]) for piece in family.pieces if "D" in piece], axis=0)
        for each, value in zip(family.parameters, family.middle.tolist()):
            variable("parameter", {"start": repr(value), "min": repr(each.low), "max": repr(each.high)})
    structure = add(root, "ModelStructure")
    # An importer finds algebraic loops by the inputs on which each output depends at once.
    needs = {
        index: [each for each, gain in zip(input_indices, row) if gain] + state_indices[: len(rates)]
        for index, row in zip(output_indices, feedthrough)
    }
    for title, unknowns in (
        ("Outputs", output_indices),
        ("Derivatives", rate_indices),
        ("InitialUnknowns", output_indices + rate_indices),
    ):
        if not unknowns:
            continue
        section = add(structure, title)
        for index in unknowns:
            add(section, "Unknown", {"dependencies": " ".join(needs[index])} if title == "Outputs" else {}, index=index)


EXPORT = Export(
    "FMU",
    (".fmu",),
    _write,
    require_period,
    read=_read,
    takes_operating_point=True,
    takes_family=True,
    takes_initial_state=True,
    takes_delays=True,
    takes_period=True,
    require_compiler=require_compiler,
)
