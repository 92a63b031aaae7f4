"""The file that a model is written to: plain arrays, or an export for a simulator."""

from functools import partial
from pathlib import Path
from typing import Any

from mor_cli.errors import InputError
from mor_cli.exports.block_form import LARGEST_EXPORT
from mor_cli.exports.plugin import ExportJob
from mor_cli.exports.registry import EXTENSIONS, export_for
from mor_cli.formats.assembly.finishing import with_port_kind
from mor_cli.formats.assembly.model import variables_from_model
from mor_cli.formats.files import write_variables
from mor_cli.formats.registry import format_to_write
from mor_cli.methods.catalog import METHODS
from mor_cli.models.realization import Realization
from mor_cli.models.systems import MeasuredResponse, Model, StateSpace, labelled_like
from mor_cli.options import Request, require_number
from mor_cli.reports import wording
from mor_cli.reports.keys import Report, plain_values
from mor_cli.runtime.atomic_files import Outputs
from mor_cli.splitting.dense import split_dense
from mor_cli.transfers.base import Transfer
from mor_cli.transfers.parts import Boundary
from mor_cli.version import VERSION


class ModelFile:
    def __init__(self, path: Path, step: float | None = None, port_kind: str | None = None) -> None:
        self.path, self._step, self._port_kind, self._export = path, step, port_kind, export_for(path)
        if not self._export:
            try:
                format_to_write(path)
            except InputError as refusal:
                raise InputError(f"{refusal}, or for a simulator {', '.join(EXTENSIONS)}") from None
        if step is not None:
            require_number("--step", step)
            if not (self._export and self._export.takes_step):
                raise InputError(f"--step is for a .c file, and {path.name} is none; drop it")

    @property
    def paths(self) -> list[Path]:
        return [self.path, *map(self.path.with_suffix, self._export.companions if self._export else ())]

    @property
    def is_circuit(self) -> bool:
        return bool(self._export and self._export.is_circuit)

    def require_fit(self, model: Model, request: Request | None = None) -> None:
        """Refuse what the format cannot hold. With a `request`, the model is still to be reduced."""
        if not (export := self._export):
            return
        if isinstance(model, MeasuredResponse) and request:
            model = labelled_like(StateSpace(*Realization.static(model.values[0].real)), model)
        if not isinstance(model, StateSpace):
            way_out = "write a .mat file" if model.order else "fit it with `mor reduce`"
            raise InputError(f"a {self.path.suffix} file cannot hold a {model.description}; {way_out}")
        if not model.is_real:
            raise InputError(
                f"a {self.path.suffix} file cannot hold a complex model; write a .mat file, or in place of a loss "
                "factor "
                "use --modal-damping with half of it"
            )
        if export.require:
            export.require(ExportJob(model, self.path.stem, (), self._step, self._port_kind))
        if export.is_second_order and request and not (request.second_order or METHODS[request.method].keeps_boundary):
            raise InputError(f"{export.name} needs M, damping and K; add --second-order, or use --method craig-bampton")

    def require_proper(self, transfer: Transfer) -> None:
        export = self._export
        degree = transfer.polynomial_degree
        if export and not export.is_second_order and degree > export.highest_derivative:
            raise InputError(
                f"the model is improper: its outputs hold derivatives of its inputs that a {self.path.suffix} file "
                "cannot. Write a .mat file, choose other outputs, or for a circuit try another --port-kind"
            )

    def write(self, outputs: Outputs, model: Model, report: Report | None = None) -> list[str]:
        """Returns the export's warnings. The report gains them too, and the export's figures."""
        model = with_port_kind(model, self._port_kind)
        if not self._export:
            write_variables(outputs, self.path, variables_from_model(model))
            return []
        self.require_fit(model)
        assert isinstance(model, StateSpace)
        if model.is_descriptor and model.order <= LARGEST_EXPORT and not self._export.is_second_order:
            self.require_proper(split_dense(model, Boundary()))
        low, high = (report["provenance"]["options"].get("band") if report else None) or (0, None)
        band = (low, high or float("inf")) if low or high else None
        job = ExportJob(model, self.path.stem, tuple(_about(model, report)), self._step, self._port_kind, band)
        for extension, contents in self._export.write(job).items():
            data = contents.encode() if isinstance(contents, str) else contents
            outputs.write(
                self.path.with_suffix(extension) if extension else self.path, partial(Path.write_bytes, data=data)
            )
        if report:
            report["export"] = plain_values({"format": self._export.name, **job.figures})
            report["warnings"] += job.warnings
        return job.warnings


def _about(model: StateSpace, report: Report | None) -> list[str]:
    if not report:
        origin = f" from {Path(model.source.path).name} (SHA-256 {model.source.sha256})" if model.source else ""
        return [f"A linear model of order {model.order}, written by mor {VERSION}{origin}."]
    rows: list[Any] = [wording.result_rows(report)[0], *wording.accuracy_rows(report)]
    return [
        f"Reduced from {Path(report['model']['path'] or 'a model').name} by mor {VERSION}.",
        f"SHA-256 of the input: {report['provenance']['input_sha256']}",
        *(f"{label}: {text}" if label else f"  {text}" for label, text in rows),
    ]
