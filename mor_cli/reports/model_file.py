"""The file that a model is written to: plain arrays, or an export for a simulator."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mor_cli.errors import InputError
from mor_cli.exports.plugin import Export, ExportJob
from mor_cli.exports.registry import EXTENSIONS, export_for
from mor_cli.formats.assembly.channels import with_port_kind
from mor_cli.formats.assembly.model import variables_from_model
from mor_cli.formats.files import write_variables
from mor_cli.formats.registry import format_to_write
from mor_cli.judge.claims import Basis
from mor_cli.judge.loops import Design
from mor_cli.methods.catalog import METHODS
from mor_cli.models.base import Model, OperatingPoint, labelled_like, with_labels
from mor_cli.models.family import Family
from mor_cli.models.realization import Realization
from mor_cli.models.systems import Response, StateSpace
from mor_cli.options import ExportOptions, Request
from mor_cli.reports import wording
from mor_cli.reports.keys import Report, plain_values
from mor_cli.runtime.atomic_files import Outputs
from mor_cli.splitting.dense import split_dense
from mor_cli.transfers.base import Transfer
from mor_cli.transfers.parts import Boundary
from mor_cli.version import VERSION

# A file that differs from the result by more than the first share of a gain gets a note. By more than the second it
# gets a warning, unless the result's own error is as large. `read_back` refuses what rounding cannot explain.
_VISIBLE_GAP, _SURPRISING_GAP = 1e-4, 0.01


class ModelFile:
    def __init__(self, path: Path, options: ExportOptions) -> None:
        self.path, self._options, self._export = path, options, export_for(path)
        if not self._export:
            try:
                format_to_write(path)
            except InputError as refusal:
                raise InputError(f"{refusal}, or for a simulator {', '.join(EXTENSIONS)}") from None
        for name in ("step", "discretize", "precision"):
            if getattr(options, name) and not (self._export and self._export.takes_step):
                raise InputError(f"--{name} is for a .c file, and {path.name} is none; drop it")
        if options.source_only and not (self._export and self._export.require_compiler):
            raise InputError(f"--source-only is for an .fmu file, and {path.name} is none; drop it")
        if options.network and not (self._export and self._export.takes_network):
            raise InputError(f"--network is for a SPICE file, and {path.name} is none; write one with -o NAME.cir")
        if options.network and options.operating_point:
            raise InputError(
                "a network holds no offset; drop --operating-point, and connect its reference pin to a source"
            )
        if options.operating_point and not (self._export and self._export.takes_operating_point):
            reason = "cannot hold absolute signals" if self._export else "always keeps the operating point"
            raise InputError(f"--operating-point is for a simulator's file, and {path.name} {reason}; drop it")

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

    def require_fit(self, model: Model, request: Request | None = None) -> None:
        """Refuse what the format cannot hold. With a `request`, the model is still to be reduced."""
        if not (export := self._export):
            return
        if isinstance(model, Response) and request:
            model = labelled_like(StateSpace(*Realization.static(model.values[0].real)), model)
            # A fit in time may find an offset, which becomes its operating point.
            model = with_labels(model, operating_point=OperatingPoint(np.zeros(model.inputs), np.zeros(model.outputs)))
        if not isinstance(model, StateSpace | Family):
            way_out = "write a .mat file" if model.order else "fit it with `mor reduce`"
            raise InputError(f"a {self.path.suffix} file cannot hold a {model.description}; {way_out}")
        if isinstance(model, Family) and (model.is_discrete or self.network or not export.takes_family):
            what = "a network" if self.network else f"a {self.path.suffix} file"
            when = " in discrete time" if model.is_discrete else ""
            raise model.needs_member(f"{what}{when} cannot hold parameters")
        if not model.is_real:
            raise InputError(
                f"a {self.path.suffix} file cannot hold a complex model; write a .mat file, or in place of a loss "
                "factor use --modal-damping with half of it"
            )
        if self._options.operating_point and not model.operating_point:
            raise InputError(
                "the model has no operating point; store InputOffset and OutputOffset in its file, or drop "
                "--operating-point"
            )
        if self._options.discretize and model.is_discrete:
            raise InputError("--discretize is for a continuous model, and this one is discrete already; drop it")
        if export.require:
            export.require(self._job(model))
        if export.is_second_order and request and not (request.second_order or METHODS[request.method].keeps_boundary):
            raise InputError(f"{export.name} needs M, damping and K; add --second-order, or use --method craig-bampton")
        if request:
            self.require_tools()

    def _require_steps(self, model: Model) -> None:
        """Refuse --plant for a file that is written as it is, unless the file runs in steps."""
        if not (self._export and (self._export.takes_step or model.is_discrete)):
            raise InputError(
                f"--plant judges the loop with a controller that runs in steps, and {self.path.name} is none; drop it, "
                "or write a .c file with --step"
            )

    def require_proper(self, transfer: Transfer) -> None:
        export = self._export
        degree = transfer.polynomial_degree
        if export and not export.is_second_order and degree > export.highest_derivative:
            raise InputError(
                f"the model is improper: its outputs hold derivatives of its inputs that a {self.path.suffix} file "
                "cannot. Write a .mat file, choose other outputs, or for a circuit try another --port-kind"
            )

    def write(
        self, outputs: Outputs, model: Model, report: Report | None = None, design: Design | None = None
    ) -> Report:
        """Returns the export's figures, its `notes` and its `warnings`. The report gains them too."""
        if design and not report:
            self._require_steps(model)
        model = with_port_kind(model, self._options.port_kind)
        if not (export := self._export):
            write_variables(outputs, self.path, variables_from_model(model))
            return {"notes": [], "warnings": []}

        from mor_cli.exports.block_form import LARGEST_EXPORT
        from mor_cli.exports.networks import as_two_terminal

        self.require_fit(model)
        assert isinstance(model, StateSpace | Family)
        if self.network and isinstance(model, StateSpace):
            model = as_two_terminal(model)
        job = replace(self._job(model, report), has_plant=bool(design))
        if model.is_descriptor and model.order <= LARGEST_EXPORT and not export.is_second_order:
            self.require_proper(split_dense(job.model, Boundary()))
        contents = {
            extension: data.encode() if isinstance(data, str) else data for extension, data in export.write(job).items()
        }
        start = time.perf_counter()
        claims = _judged(export, job, contents, design, report["errors"] if report else None)
        for extension, data in contents.items():
            outputs.write(
                self.path.with_suffix(extension) if extension else self.path, partial(Path.write_bytes, data=data)
            )
        figures = {"format": export.name, "operating_point": bool(job.model.operating_point), **job.figures}
        found = {"export": plain_values(figures | claims), "notes": job.notes, "warnings": job.warnings}
        if report:
            report["export"], report["timings"]["read_back"] = found["export"], time.perf_counter() - start
            report["notes"] += job.notes
            report["warnings"] += job.warnings
            report["provenance"]["options"] |= self._options.recorded()
            for name in ("error", "loop_stable"):
                report["claims"][f"export.{name}"] = (Basis.UNKNOWN if claims[name] is None else Basis.SOLVED).value
        return found

    def _job(self, model: StateSpace | Family, report: Report | None = None) -> ExportJob:
        """A netlist's constant sources are part of its circuit, so a SPICE file keeps them unasked."""
        options, about = self._options, _about(model, report)
        is_absolute = options.operating_point or (
            self.is_circuit and not self.network and model.ports and model.ports.terminals
        )
        given: Report = (
            report["provenance"]["options"] if report else dict(model.source.options if model.source else ())
        )
        if given.get("at"):
            about.append(f"It was made with {', '.join(given['at'])}.")
        if model.operating_point:
            about.append(f"Its signals are {'absolute' if is_absolute else 'deviations from the operating point'}.")
        family = None
        if isinstance(model, Family):
            family = model
            ranges = ", ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in family.ranges.items())
            about.append(f"It holds for {ranges}.")
            model = family.member(family.middle)
        low, high = given.get("band") or (0, None)
        return ExportJob(
            model if is_absolute else with_labels(model, operating_point=None),
            self.path.stem,
            tuple(about),
            options.step,
            options.port_kind,
            (low, high or math.inf) if low or high else None,
            discretize=options.discretize or "zoh",
            precision=options.precision or "double",
            network=options.network,
            family=family,
            source_only=options.source_only,
        )


def _judged(
    export: Export, job: ExportJob, contents: Mapping[str, bytes], design: Design | None, errors: Report | None
) -> Report:
    """The claims about the file. A plugin without a reader makes none."""
    from mor_cli.exports.read_back import read_back
    from mor_cli.exports.sampled_loop import judge_loops

    claims: Report = dict.fromkeys(("error", "relative_error", "loop_stable"))
    if not export.read:
        return claims
    written, gap = read_back(export, job, contents)
    own_share = (errors and errors["relative"]) or 0.0
    remark = f"rounding leaves the {export.name} file up to {100 * gap.share:.2g} % from the model"
    if job.precision == "single":
        remark += "; --precision double avoids that"
    if gap.share > max(_SURPRISING_GAP, own_share):
        job.warnings.append(remark)
    elif gap.share > _VISIBLE_GAP:
        job.notes.append(remark)
    loops = judge_loops(job, written, design) if design and written.model.is_discrete else {}
    return claims | {"error": gap.error, "relative_error": gap.share} | loops


def _about(model: Model, report: Report | None) -> list[str]:
    if not report:
        origin = f" from {Path(model.source.path).name} (SHA-256 {model.source.sha256})" if model.source else ""
        return [f"A linear model of order {model.order}, written by mor {VERSION}{origin}."]
    rows: list[Any] = [wording.result_rows(report)[0], *wording.accuracy_rows(report)]
    return [
        f"Reduced from {Path(report['model']['path'] or 'a model').name} by mor {VERSION}.",
        f"SHA-256 of the input: {report['provenance']['input_sha256']}",
        *(f"{label}: {text}" if label else f"  {text}" for label, text in rows),
    ]
