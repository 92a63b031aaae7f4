"""A Functional Mock-up Unit of FMI 2.0, for model exchange and co-simulation."""

import hashlib
import io
import uuid
import zipfile
from importlib.resources import files
from xml.etree import ElementTree

from mor_cli.exports.block_form import BlockForm, block_form, require_period, speeds
from mor_cli.exports.c_tables import comment, tables
from mor_cli.exports.compilers import binaries
from mor_cli.exports.names import distinct, identifier, printable, signals
from mor_cli.exports.plugin import Export, ExportJob
from mor_cli.version import VERSION


def _write(job: ExportJob) -> dict[str, bytes]:
    form, name = block_form(job), identifier(job.name)
    constants = tables(form)
    guid = f"{{{uuid.UUID(bytes=hashlib.sha256(f'{name}{form.period}{constants}'.encode()).digest()[:16])}}}"
    source = "\n".join(
        [
            comment(job.about),
            f'#define GUID "{guid}"',
            f"#define DISCRETE {int(bool(form.period))}",
            f"#define PERIOD {float(form.period or 1)!r}",
            f"#define STORED {max(1, sum(block.size for block in form.blocks))}",
            f"#define WIDEST {max(map(len, form.blocks), default=1)}",
            constants,
            "",
            files("mor_cli.exports").joinpath("fmu_runtime.c").read_text(encoding="utf-8"),
        ]
    )
    built = binaries(source, name, job.warnings)
    job.figures["binaries"] = [path.split("/")[1] for path in built]
    contents = {
        "modelDescription.xml": _description(job, form, name, guid),
        f"sources/{name}.c": source.encode(),
        **built,
    }
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        for path, data in contents.items():
            entry = zipfile.ZipInfo(path)
            entry.external_attr = 0o100755 << 16
            packed.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return {"": archive.getvalue()}


def _description(job: ExportJob, form: BlockForm, name: str, guid: str) -> bytes:
    """The value references count the inputs, the outputs, the states and their derivatives, in that order, from 0."""
    add, (inputs, outputs) = ElementTree.SubElement, signals(job.model)
    root = ElementTree.Element(
        "fmiModelDescription", fmiVersion="2.0", modelName=name, guid=guid, description=printable(" ".join(job.about)),
        generationTool=f"mor {VERSION}", variableNamingConvention="flat", numberOfEventIndicators="0",
    )  # fmt: skip
    shared = {"modelIdentifier": name, "canGetAndSetFMUstate": "true", "canNotUseMemoryManagementFunctions": "true"}
    for kind, own in (("ModelExchange", {}), ("CoSimulation", {"canHandleVariableCommunicationStepSize": "true"})):
        add(add(add(root, kind, shared | own), "SourceFiles"), "File", name=f"{name}.c")
    if units := sorted({printable(signal.unit) for signal in inputs + outputs} - {""}):
        definitions = add(root, "UnitDefinitions")
        for unit in units:
            add(definitions, "Unit", name=unit)
    duration = 100 * form.period or 10 / speeds(form).min(initial=1e300 if form.order else 10)
    add(
        root,
        "DefaultExperiment",
        startTime="0",
        stopTime=f"{duration:.3g}",
        stepSize=repr(form.period or float(f"{duration / 1000:.3g}")),
    )

    states = [f"x{k + 1}" for k in range(form.order)]
    rates = [f"der({state})" for state in states if not form.period]
    visible = ["".join(letter if letter.isprintable() else " " for letter in each.name) for each in inputs + outputs]
    names = iter(enumerate([*distinct(visible, states + rates), *states, *rates]))
    variables, variability = add(root, "ModelVariables"), "discrete" if form.period else "continuous"

    def variable(causality: str, real: dict[str, str], unit: str = "", **more: str) -> str:
        reference, label = next(names)
        node = add(
            variables,
            "ScalarVariable",
            more,
            name=label,
            valueReference=str(reference),
            causality=causality,
            variability=variability,
        )
        add(node, "Real", real | ({"unit": printable(unit)} if unit else {}))
        return str(reference + 1)

    fed = [variable("input", {"start": "0"}, signal.unit) for signal in inputs]
    given = [variable("output", {}, signal.unit) for signal in outputs]
    held = [variable("local", {"start": "0"}, initial="exact") for _ in states]
    moving = [variable("local", {"derivative": index}) for index in held[: len(rates)]]
    structure = add(root, "ModelStructure")
    # An importer finds algebraic loops by the inputs on which each output depends at once.
    needs = {
        index: [each for each, gain in zip(fed, row) if gain] + held[: len(rates)] for index, row in zip(given, form.D)
    }
    for title, unknowns in (("Outputs", given), ("Derivatives", moving), ("InitialUnknowns", given + moving)):
        section = add(structure, title) if unknowns else structure
        for index in unknowns:
            add(section, "Unknown", {"dependencies": " ".join(needs[index])} if title == "Outputs" else {}, index=index)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True))


EXPORT = Export("FMU", (".fmu",), _write, require_period)
