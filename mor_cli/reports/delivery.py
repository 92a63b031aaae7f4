"""The files that a command leaves behind: checked before the work, written together after it."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, replace
from pathlib import Path

from mor_cli.errors import InputError
from mor_cli.formats.files import model_stem, sha256, write_variables
from mor_cli.formats.registry import format_to_write, result_extension
from mor_cli.formats.tree import Tree
from mor_cli.judge.loops import Design
from mor_cli.models.base import Model
from mor_cli.options import ExportOptions
from mor_cli.reports.keys import PlotSource, Report, to_json
from mor_cli.reports.model_file import ModelFile
from mor_cli.reports.transients import Transients
from mor_cli.runtime.atomic_files import Outputs
from mor_cli.runtime.seals import Origin

_PLOT_FORMATS = (".png", ".svg", ".pdf")
# A stream has no extension.
_TABLE_FORMATS = (".csv", ".tsv", ".txt", "")


@dataclass(frozen=True)
class Destinations:
    model: Path | None = None
    projection: Path | None = None
    report: Path | None = None
    plot: Path | None = None
    junit: Path | None = None
    page: Path | None = None
    table: Path | None = None

    @property
    def paths(self) -> list[Path]:
        return [path for path in astuple(self) if path]


def default_output(model: Path, column_major: bool) -> Path:
    return Path(f"{model_stem(model)}_reduced{result_extension(model, column_major)}")


class Delivery:
    """`defaults` stand in for the destinations that the user has not `named`.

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
        # `written` becomes what the model's file adds to a report.
        self.destinations, self.written = destinations, Report()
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
        plot_source: PlotSource | Transients | None = None,
        *,
        model: Model | None = None,
        design: Design | None = None,
        projection: Tree | None = None,
        page: str | None = None,
        junit: str | None = None,
    ) -> None:
        """All of the files, or none. The report gains the model's path and checksum."""
        to = self.destinations
        with self._outputs as outputs:
            if to.model and self.model_file and model is not None:
                self.written = self.model_file.write(outputs, model, report, design)
                if report:
                    report["output"] = {"path": str(to.model), "sha256": sha256([outputs.staged(to.model)])}
            if to.projection and projection:
                write_variables(outputs, to.projection, projection)
            if to.table and isinstance(plot_source, Transients):
                outputs.write(to.table, plot_source.write)
            if to.page and page:
                outputs.write_text(to.page, page)
            if to.junit and junit:
                outputs.write_text(to.junit, junit)
            if report:
                _write_views(outputs, to, report, plot_source)


def _write_views(
    outputs: Outputs, to: Destinations, report: Report, plot_source: PlotSource | Transients | None
) -> None:
    page = to.report if plot_source and to.report and to.report.suffix.lower() in (".html", ".htm") else None
    if plot_source and (to.plot or page):
        from mor_cli.reports.html import html_page
        from mor_cli.reports.plots.figure import pictures

        formats = {path: "svg" if path == page else path.suffix[1:].lower() for path in (to.plot, page) if path}
        images = pictures(report, plot_source, set(formats.values()))
        if to.plot:
            image = images[formats[to.plot]]
            outputs.write(to.plot, lambda temporary: temporary.write_bytes(image))
        if page:
            outputs.write_text(page, html_page(report, images["svg"]))
    if to.report and not page:
        outputs.write_text(to.report, to_json(report))
