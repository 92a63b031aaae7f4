"""Planning a batch: one job for each model, where its files go, and whether it is done already."""

import json
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mor_cli.exports import export_for
from mor_cli.formats.files import model_files, model_stem, sha256, with_absolute_files
from mor_cli.formats.registry import result_extension
from mor_cli.options.commands import ExportOptions, Request
from mor_cli.options.reading import Reading
from mor_cli.pipeline.delivery import input_paths
from mor_cli.pipeline.report import provenance
from mor_cli.reports import plain_values
from mor_cli.runtime.errors import MorError
from mor_cli.runtime.seals import Standing, origin_hash, standing_of


@dataclass(frozen=True)
class BatchJob:
    """Paths are absolute, so that a worker can start anywhere. `given` are the options as they were typed."""

    model: str
    output: str
    report: str
    given: dict[str, Any]

    @property
    def inputs(self) -> list[Path]:
        return input_paths(Path(self.model), Reading.of(self.given).var, Request.of(self.given))

    @property
    def files(self) -> list[Path]:
        """All that it writes."""
        output = Path(self.output)
        export = export_for(output)
        return [output, *map(output.with_suffix, export.companions if export else ()), Path(self.report)]

    def finished_report(self) -> dict[str, Any] | None:
        """The report of an earlier run, if input, options and version are the same and all its files are intact."""
        with suppress(OSError, ValueError, KeyError, TypeError, MorError):
            if any(standing_of(path, Path(self.model)) is not Standing.INTACT for path in self.files):
                return None
            report = json.loads(Path(self.report).read_text(encoding="utf-8"))
            if self._asks_for(report) and report["output"]["sha256"] == sha256([Path(self.output)]):
                return report
        return None

    def _asks_for(self, report: dict[str, Any]) -> bool:
        """Whether this job would be run with the input, options and version that the report records."""
        request, reading = Request.of(self.given), Reading.of(self.given)
        recorded = reading.recorded() | ExportOptions.of(self.given).recorded()
        expected = provenance(request, recorded, sha256(model_files(Path(self.model), reading.var)))
        return bool(report["provenance"] == plain_values(expected))


def plan(models: Sequence[Path], folder: Path, extension: str | None, given: dict[str, Any]) -> list[BatchJob]:
    """A name that two inputs share, in this run or with an earlier one, gets a suffix made from the input's path."""
    reading = Reading.of(given)
    given = {name: _absolute(value) for name, value in given.items()} | {"var": with_absolute_files(reading.var)}
    unique = list({path.resolve(): path.absolute() for path in models}.values())
    stems = [model_stem(path) for path in unique]
    uses = Counter(stem.casefold() for stem in stems)
    folder = folder.absolute()
    jobs = []
    for path, stem in zip(unique, stems):
        own_extension = extension or result_extension(path, reading)
        plain, suffixed = (
            BatchJob(str(path), f"{folder / name}_reduced{own_extension}", f"{folder / name}_report.json", given)
            for name in (stem, f"{stem}-{origin_hash(path, folder)[:8]}")
        )
        standings = {standing_of(file, path) for file in plain.files}
        is_own = Standing.INTACT in standings
        is_shared = Standing.OTHER_ORIGIN in standings or (uses[stem.casefold()] > 1 and not is_own)
        jobs.append(suffixed if is_shared or Path(suffixed.report).exists() else plain)
    return jobs


def _absolute(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_absolute, value))
    return str(value.absolute()) if isinstance(value, Path) else value
