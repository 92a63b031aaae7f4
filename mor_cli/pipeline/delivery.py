"""The files that a command leaves behind: checked before the work, written together after it."""

import os
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from mor_cli.formats.files import model_files, model_stem, sha256, write_variables
from mor_cli.formats.registry import format_to_write, result_extension
from mor_cli.formats.tree import Tree
from mor_cli.models.base import Model
from mor_cli.options import Options
from mor_cli.options.commands import ExportOptions
from mor_cli.options.reading import Reading
from mor_cli.pipeline.model_file import FileFindings, ModelFile
from mor_cli.reports import Report, to_json
from mor_cli.runtime.atomic_files import Outputs
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.seals import Origin

if TYPE_CHECKING:
    from mor_cli.judge.loops import Design
    from mor_cli.pipeline.fields import Fields
    from mor_cli.reports.drawings import Drawing

_SINGLE_FILES = ("signal", "initial", "mesh", "basis")
_PLOT_FORMATS = (".png", ".svg", ".pdf")
# A stream has no extension.
_TABLE_FORMATS = (".csv", ".tsv", ".txt", "")


@dataclass(frozen=True)
class Destinations:
    """Where each of a command's files goes, if it is to be written."""

    model: Path | None = None
    projection: Path | None = None
    report: Path | None = None
    plot: Path | None = None
    junit: Path | None = None
    page: Path | None = None
    table: Path | None = None
    fields: Path | None = None

    @property
    def paths(self) -> list[Path]:
        return [path for path in astuple(self) if path]


def input_paths(model: Path, var: tuple[str, ...], options: Options) -> list[Path]:
    """All the files that a command reads, which no output may replace. `var` may name further files of the model."""
    return [*model_files(model, var), *(file for files in files_named_by(options).values() for file in files)]


def files_named_by(options: Options) -> dict[str, list[Path]]:
    """For each option that names files, all that it reads. A model may be a set of files, as a weight may."""
    named = {}
    for name, given in options.paths().items():
        paths = [file_and_name(each)[0] for each in given]
        files = [[path] if name in _SINGLE_FILES else model_files(path) for path in paths]
        if name == "mesh":  # an XDMF file has its numbers beside it
            files += [
                [path.with_suffix(".h5")]
                for path in paths
                if path.suffix.lower() == ".xdmf" and path.with_suffix(".h5").is_file()
            ]
        named[name] = list(dict.fromkeys(chain.from_iterable(files)))
    return named


def file_and_name(given: str | os.PathLike[str]) -> tuple[Path, str]:
    """FILE or FILE:NAME. A colon in the name of a file that exists is part of that name."""
    file, _, name = os.fspath(given).rpartition(":")
    if file and Path(file).exists() and not Path(given).exists():
        return Path(file), name
    return Path(given), ""


def default_output(model: Path, reading: Reading) -> Path:
    return Path(f"{model_stem(model)}_reduced{result_extension(model, reading)}")


class Delivery:
    """The files of one command. Creating it tests each destination, so do that before the work.

    `defaults` stand in for the destinations that the user has not `named`.
    Those, and the companions of an export, replace only what mor wrote from the same `origin`.
    """

    def __init__(
        self,
        named: Destinations,
        inputs: Iterable[Path] = (),
        export: ExportOptions | None = None,
        *,
        origin: Origin = "",
        defaults: Destinations | None = None,
    ) -> None:
        defaults = defaults or Destinations()
        destinations = replace(defaults, **{role: path for role, path in vars(named).items() if path})
        self.destinations = destinations
        # What writing the model's file found, once it is written.
        self.findings: FileFindings | None = None
        self.model_file = ModelFile(destinations.model, export or ExportOptions()) if destinations.model else None
        companions = self.model_file.companions if self.model_file else []
        self.paths = [*destinations.paths[:1], *companions, *destinations.paths[1:]]
        unnamed = [path for path in self.paths if path not in named.paths]
        # A later run without -o may come upon a named file that has the default name.
        usual_names = {path.name for path in defaults.paths}
        also_sealed = [path for path in named.paths if path.name in usual_names]
        self._outputs = Outputs(self.paths, inputs, origin, unnamed, also_sealed)
        if destinations.projection:
            format_to_write(destinations.projection)
        if destinations.table and destinations.table.suffix.lower() not in _TABLE_FORMATS:
            raise InputError(f"cannot write {destinations.table}: a table's name must end in .csv, .tsv or .txt")
        if destinations.plot and destinations.plot.suffix.lower() not in _PLOT_FORMATS:
            raise InputError(f"cannot write {destinations.plot}: a plot's name must end in {', '.join(_PLOT_FORMATS)}")

    def write(
        self,
        report: Report | None = None,
        drawing: Callable[[], "Drawing"] | None = None,
        *,
        model: Model | None = None,
        design: "Design | None" = None,
        projection: Tree | None = None,
        table: Callable[[Path], None] | None = None,
        fields: "Fields | None" = None,
        page: str | None = None,
        junit: str | None = None,
    ) -> None:
        """All of the files, or none. The report gains the model's path and checksum, and what its export found."""
        to = self.destinations
        with self._outputs as outputs:
            if to.model and self.model_file and model is not None:
                self.findings = self.model_file.write(outputs, model, report, design)
                if report:
                    self.model_file.complete_report(report, self.findings)
                    report["output"] = {"path": str(to.model), "sha256": sha256([outputs.staged(to.model)])}
            if to.projection and projection:
                write_variables(outputs, to.projection, projection)
            if to.table and table:
                outputs.write(to.table, table)
            if fields:
                fields.write(outputs)
            if to.page and page:
                outputs.write_text(to.page, page)
            if to.junit and junit:
                outputs.write_text(to.junit, junit)
            if report:
                _write_views(outputs, to, report, drawing)


def _write_views(outputs: Outputs, to: Destinations, report: Report, drawing: Callable[[], "Drawing"] | None) -> None:
    """Write the plot, and the report as JSON or as a page. The curves are computed only if one of them needs it."""
    is_html = to.report is not None and to.report.suffix.lower() in (".html", ".htm")
    page = to.report if is_html else None
    images = {}
    if drawing and (to.plot or page):
        from mor_cli.reports.plots.figure import pictures

        formats = {path: "svg" if path == page else path.suffix[1:].lower() for path in (to.plot, page) if path}
        images = pictures(report, drawing(), set(formats.values()))
        if to.plot:
            image = images[formats[to.plot]]
            outputs.write(to.plot, lambda temporary: temporary.write_bytes(image))
    elif to.plot:
        raise InputError("a post-layout netlist has too many terminals to plot; drop --plot")
    if page:
        from mor_cli.reports.html import html_page

        outputs.write_text(page, html_page(report, images.get("svg")))
    elif to.report:
        outputs.write_text(to.report, to_json(report))
