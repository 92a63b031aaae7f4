"""The file that a model is written to: plain arrays, or an export for a simulator."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from mor_cli import __version__
from mor_cli.exports import EXTENSIONS, Export, ExportJob, export_for
from mor_cli.formats.assembly.channels import with_port_kind
from mor_cli.formats.assembly.model import variables_from_model
from mor_cli.formats.files import write_variables
from mor_cli.formats.registry import NETLIST, SPEF, format_to_write
from mor_cli.judge.claims import Basis
from mor_cli.models.base import Model, labelled_like, with_labels
from mor_cli.models.family import Family
from mor_cli.models.realization import Realization
from mor_cli.models.systems import MeasuredResponse, StateSpace
from mor_cli.models.time_response import TimeResponse
from mor_cli.options.commands import ExportOptions, Saving
from mor_cli.pipeline.support import LAYOUTS, Call, kind_of, require_supported, stepping_of
from mor_cli.reports import Report, plain_values
from mor_cli.reports.results import accuracy_rows, headline_row
from mor_cli.response.parts import Boundary
from mor_cli.response.splitting import split_dense
from mor_cli.response.transfer import Transfer
from mor_cli.runtime.atomic_files import Outputs
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.journal import Journal
from mor_cli.runtime.seals import without_seal

if TYPE_CHECKING:
    from mor_cli.judge.loops import Design

# A file that differs from the result by more than the first share of a gain gets a note. By more than the second it
# gets a warning, unless the result's own error is as large. `read_back` refuses what rounding cannot explain.
_VISIBLE_GAP, _SURPRISING_GAP = 1e-4, 0.01


class FileFindings(TypedDict):
    """What writing a model's file found. For plain arrays, `export` and the remarks are empty."""

    # The report's key of that name: the format's own figures, and the claims from reading the file back.
    export: Report
    notes: list[str]
    warnings: list[str]
    error_basis: Basis
    seconds_to_judge: float


class ModelFile:
    """A destination for a model. Creating it refuses an unknown extension, and options that do not apply to it."""

    def __init__(self, path: Path, options: ExportOptions) -> None:
        self.path = path
        self._options = options
        self._export = export_for(path)
        if not self.is_netlist:
            self._require_format()
        require_supported(self.call("convert"))

    def _require_format(self) -> None:
        if not self._export:
            try:
                format_to_write(self.path)
            except InputError as refusal:
                raise InputError(f"{refusal}, or for a simulator {', '.join(EXTENSIONS)}") from None

    @property
    def is_netlist(self) -> bool:
        """Whether it can hold a post-layout netlist."""
        return self.path.suffix.lower() in NETLIST.extensions + SPEF.extensions

    def _require_notation(self, layout: Any) -> None:
        """A layout is written in the format that it came in. DSPF is SPICE too."""
        suffix = self.path.suffix.lower()
        named = "SPEF" if suffix in SPEF.extensions else "DSPF" if suffix in (".dspf", ".spf") else "SPICE"
        if not self.is_netlist or (named != layout.notation and (named, layout.notation) != ("SPICE", "DSPF")):
            way_out = f"say -o NAME.{layout.notation.lower()}"
            raise InputError(f"cannot write {self.path}: a {layout.description} stays in its format; {way_out}")

    def elements_for(self, model: Model, report: Report) -> int:
        """How many elements the subcircuit of this reduced model has."""
        self._require_format()
        assert self._export is not None
        self._export.write(job := self._accepted_job(self._export, model, report))
        return int(job.figures["elements"])

    def call(self, command: str, given: frozenset[str] = frozenset(), method: str | None = None) -> Call:
        """What the support table is asked about a command that writes this file, and has these further options."""
        return Call(command, given | self._options.given, method, self.path.name, self._export)

    @property
    def companions(self) -> list[Path]:
        """The files that are written beside it, such as a header."""
        return [self.path.with_suffix(extension) for extension in self._export.companions] if self._export else []

    @property
    def paths(self) -> list[Path]:
        return [self.path, *self.companions]

    @property
    def is_circuit(self) -> bool:
        return bool(self._export and self._export.is_circuit)

    @property
    def network(self) -> str | None:
        return self._options.network

    def require_tools(self) -> None:
        """Refuse a file that this machine cannot build."""
        if self._export and self._export.require_compiler and not self._options.source_only:
            self._export.require_compiler()

    def require_fit(self, model: Model, is_to_be_reduced: bool = False) -> None:
        """Let the export refuse what only its format knows.

        A record that is still to be fitted stands as a constant gain.
        """
        if _is_layout(model):
            self._require_notation(model)
            return
        self._require_format()
        if not (self._export and self._export.require):
            return
        if isinstance(model, MeasuredResponse | TimeResponse):
            model = labelled_like(StateSpace(*Realization.static(model.values[0].real)), model)
        source_elements = model.ports.elements if is_to_be_reduced and model.ports else 0
        self._export.require(replace(self._job(model), source_elements=source_elements))

    def loops_for(self, model: Model, options: Saving, journal: Journal) -> "Design | None":
        """For a model that is written as it is: the loops with the plants that the options name, if they name any."""
        require_supported(self.call("reduce" if _is_layout(model) else "convert", options.given), model)
        if not options.plant:
            return None
        from mor_cli.pipeline.goal_models import design_of

        assert isinstance(model, StateSpace)
        return design_of(model, options, options.step, journal)

    def require_proper(self, transfer: Transfer) -> None:
        """Refuse a model whose outputs hold higher derivatives of its inputs than the format can express."""
        export = self._export
        degree = transfer.polynomial_degree
        if export and not export.is_second_order and degree > export.highest_derivative:
            raise InputError(
                f"the model is improper: its outputs hold derivatives of its inputs that a {self.path.suffix} file "
                "cannot. Write a .mat file, choose other outputs, or for a circuit try another --port-kind"
            )

    def write(
        self, outputs: Outputs, model: Model, report: Report | None = None, design: "Design | None" = None
    ) -> FileFindings:
        """Write the model as plain arrays, or as an export that has been read back and judged.

        The `report` of a reduction is only read, for the export's heading and the model's own error. With a `design`,
        the loops that the exported controller closes are judged too.
        """
        if _is_layout(model):
            return self._write_layout(outputs, model)
        self._require_format()
        model, journal = with_port_kind(model, self._options.port_kind), Journal()
        if (discretized := stepping_of(model)) and (self._export or getattr(model, "steps", None)):
            require_supported(self.call("convert"), model)
            model = discretized(model, None, None, journal)
        if not (export := self._export):
            write_variables(outputs, self.path, variables_from_model(model))
            return FileFindings(
                export={}, notes=journal.notes, warnings=[], error_basis=Basis.UNKNOWN, seconds_to_judge=0.0
            )
        job = replace(self._accepted_job(export, model, report), has_plant=bool(design))
        contents = {
            extension: data.encode() if isinstance(data, str) else data for extension, data in export.write(job).items()
        }
        start = time.perf_counter()
        claims, basis = _judged(export, job, contents, design, report["errors"] if report else None)
        seconds = time.perf_counter() - start
        for extension, data in contents.items():
            path = self.path.with_suffix(extension) if extension else self.path
            outputs.write(path, partial(Path.write_bytes, data=data))
        figures = {"format": export.name, "operating_point": bool(job.model.operating_point), **job.figures, **claims}
        return FileFindings(
            export=plain_values(figures),
            notes=[*journal.notes, *job.notes],
            warnings=job.warnings,
            error_basis=basis,
            seconds_to_judge=seconds,
        )

    def _write_layout(self, outputs: Outputs, layout: Any) -> FileFindings:
        """Its text is what was judged, so nothing is left to find."""
        self._require_notation(layout)
        outputs.write_text(self.path, without_seal(layout.text))
        from mor_cli.formats.layouts.spice_reader import includes_lost_at

        warnings = [
            f"from the result's folder, `{card}` finds no file; copy that there, or write the result beside the source"
            for card in includes_lost_at(self.path, layout)
        ]
        return FileFindings(export={}, notes=[], warnings=warnings, error_basis=Basis.UNKNOWN, seconds_to_judge=0.0)

    def complete_report(self, report: Report, findings: FileFindings) -> None:
        """Add this file's options, and what writing it found, to the report of a reduction."""
        report["provenance"]["options"] |= plain_values(self._options.recorded())
        report["notes"] += findings["notes"]
        report["warnings"] += findings["warnings"]
        if not (export := findings["export"]):
            return
        report["export"] = export
        report["timings"]["read_back"] = findings["seconds_to_judge"]
        loop_basis = Basis.UNKNOWN if export["loop_stable"] is None else Basis.SOLVED
        report["claims"] |= {"export.error": findings["error_basis"].value, "export.loop_stable": loop_basis.value}

    def _accepted_job(self, export: Export, model: Model, report: Report | None) -> ExportJob:
        """The job for this model. Raises InputError if the format cannot hold the model."""
        from mor_cli.exports.block_form import LARGEST_EXPORT
        from mor_cli.exports.networks import as_two_terminal

        require_supported(self.call("convert"), model)
        self.require_fit(model)
        if self.network and isinstance(model, StateSpace):
            model = as_two_terminal(model)
        job = self._job(model, report)
        if model.is_descriptor and not model.period and model.order <= LARGEST_EXPORT and not export.is_second_order:
            self.require_proper(split_dense(job.model, Boundary()))
        return job

    def _job(self, model: Any, report: Report | None = None) -> ExportJob:
        """All that an export needs to know. A family is given as its middle member, with the family beside it."""
        from mor_cli.formats.openfast import ONE_AZIMUTH

        options = self._options
        given = _options_behind(model, report)
        is_absolute = self._keeps_operating_point(model)
        notes = report["notes"] if report else model.source.notes if model.source else ()
        azimuths = [f"T{text[1:].partition(';')[0]}." for text in notes if text.startswith(ONE_AZIMUTH)]
        about = (*_origin_lines(model, report), *_validity_lines(model, given, is_absolute), *azimuths)
        family = model if isinstance(model, Family) else None
        if family is not None:
            model = family.member(family.middle)
        is_reduced = bool(report and report["command"] == "reduce")
        low, high = given.get("band") or (0, None)
        return ExportJob(
            model if is_absolute else with_labels(model, operating_point=None),
            self.path.stem,
            about,
            options.step,
            options.port_kind,
            (low, high or math.inf) if low or high else None,
            discretize=options.discretize or "zoh",
            precision=options.precision or "double",
            network=options.network,
            family=family,
            source_only=options.source_only,
            source_elements=model.ports.elements if is_reduced and model.ports else 0,
        )

    def _keeps_operating_point(self, model: Model) -> bool:
        """A netlist's constant sources are part of its circuit, so a SPICE file keeps them unasked."""
        if self._options.operating_point:
            return True
        is_from_netlist = bool(model.ports and model.ports.terminals)
        return is_from_netlist and self.is_circuit and not self.network


def _is_layout(model: Model) -> bool:
    return kind_of(model, Call("info")) is LAYOUTS


def _judged(
    export: Export, job: ExportJob, contents: Mapping[str, bytes], design: "Design | None", errors: Report | None
) -> tuple[Report, Basis]:
    """The claims about the file, and the basis of its error. A plugin without a reader makes none."""
    from mor_cli.exports.read_back import read_back
    from mor_cli.exports.sampled_loop import judge_loops

    claims: Report = dict.fromkeys(("error", "relative_error", "loop_stable"))
    if not export.read:
        return claims, Basis.UNKNOWN
    written, gap = read_back(export, job, contents)
    _remark_on_gap(export, job, gap.share, own_error=(errors and errors["relative"]) or 0.0)
    loops = judge_loops(job, written, design) if design and written.model.is_discrete else {}
    return claims | {"error": gap.error, "relative_error": gap.share} | loops, gap.basis


def _remark_on_gap(export: Export, job: ExportJob, gap: float, own_error: float) -> None:
    """Add a note or a warning to the job. The file's `gap` and the model's `own_error` are shares of the gain."""
    remark = f"rounding leaves the {export.name} file up to {100 * gap:.2g} % from the model"
    if job.precision == "single":
        remark += "; --precision double avoids that"
    if gap > max(_SURPRISING_GAP, own_error):
        job.warnings.append(remark)
    elif gap > _VISIBLE_GAP:
        job.notes.append(remark)


def _options_behind(model: Model, report: Report | None) -> Report:
    """The options with which the model was reduced, or else those with which it was read."""
    if report:
        return dict(report["provenance"]["options"])
    return dict(model.source.options) if model.source else {}


def _origin_lines(model: Model, report: Report | None) -> list[str]:
    """For the heading of an export: where the model came from, and its errors if it was reduced."""
    if not report:
        origin = f" from {Path(model.source.path).name} (SHA-256 {model.source.sha256})" if model.source else ""
        return [f"A linear model of order {model.order}, written by mor {__version__}{origin}."]
    rows = [headline_row(report), *accuracy_rows(report)]
    return [
        f"Reduced from {Path(report['model']['path'] or 'a model').name} by mor {__version__}.",
        f"SHA-256 of the input: {report['provenance']['input_sha256']}",
        *(f"{label}: {text}" if label else f"  {text}" for label, text in rows),
    ]


def _validity_lines(model: Model, given: Report, is_absolute: bool) -> list[str]:
    """For the heading of an export: the parameters' values for which it holds, and what its signals mean."""
    lines = []
    if given.get("at"):
        lines.append(f"It was made with {', '.join(given['at'])}.")
    if model.operating_point:
        lines.append(f"Its signals are {'absolute' if is_absolute else 'deviations from the operating point'}.")
    if isinstance(model, Family):
        ranges = ", ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in model.ranges.items())
        lines.append(f"It holds for {ranges}.")
    return lines
