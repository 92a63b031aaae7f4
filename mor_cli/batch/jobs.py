"""Planning a batch: one job for each model, where its files go, and whether it is done already."""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mor_cli.api.goals import goal_checksums, goal_files, recorded
from mor_cli.errors import MorError
from mor_cli.formats.files import model_files, model_stem, sha256, with_absolute_files
from mor_cli.formats.reading import Reading
from mor_cli.formats.registry import result_extension
from mor_cli.options import ExportOptions, Request, Settings, built
from mor_cli.reports.keys import plain_values
from mor_cli.version import VERSION


@dataclass(frozen=True)
class Job:
    """Paths are absolute, so that a worker can start anywhere. `reading` is for `load`, `options` for `reduce`."""

    model: str
    output: str
    report: str
    reading: dict[str, Any]
    options: dict[str, Any]

    @property
    def inputs(self) -> list[Path]:
        others = goal_files(self.options).values()
        return [*model_files(Path(self.model), self.reading["var"]), *(file for files in others for file in files)]

    def finished_report(self) -> dict[str, Any] | None:
        """The report of an earlier run, if input, options and version are the same and its result is intact."""
        with suppress(OSError, ValueError, KeyError, TypeError, MorError):
            report = json.loads(Path(self.report).read_text(encoding="utf-8"))
            request, settings = built(Request, self.options), built(Settings, self.options)
            expected: dict[str, Any] = {
                "version": VERSION,
                "options": recorded(request) | settings.recorded() | Reading.of(**self.reading).recorded(),
                "input_sha256": sha256(model_files(Path(self.model), self.reading["var"])),
            }
            if checksums := goal_checksums(request.goal):
                expected["goal_sha256"] = checksums
            if "implied_options" in report and (report["implied_options"] is None) != request.names_method:
                return None
            export = built(ExportOptions, self.options)
            expected["options"] |= export.recorded()
            if export.step and (
                report["export"]["step"] != export.step or not Path(self.output).with_suffix(".h").is_file()
            ):
                return None
            if report["provenance"] == plain_values(expected) and report["output"]["sha256"] == sha256(
                [Path(self.output)]
            ):
                return report
        return None


def plan(
    models: Sequence[Path], folder: Path, extension: str | None, reading: dict[str, Any], options: dict[str, Any]
) -> list[Job]:
    """A name that two inputs share, in this run or with an earlier one, gets a suffix made from the input's path."""
    options = {name: str(value.absolute()) if isinstance(value, Path) else value for name, value in options.items()}
    options["plant"] = [str(Path(each).absolute()) for each in options.get("plant") or ()]
    reading = reading | {"var": with_absolute_files(reading["var"])}
    unique = list({path.resolve(): path.absolute() for path in models}.values())
    stems = [model_stem(path) for path in unique]
    uses = Counter(stem.casefold() for stem in stems)
    folder, jobs = folder.absolute(), []
    for path, stem in zip(unique, stems):
        suffixed = f"{stem}-{hashlib.sha256(bytes(path.resolve())).hexdigest()[:8]}"
        owner = _owner(folder / f"{stem}_report.json")
        shared = owner != path.resolve() and (owner is not None or uses[stem.casefold()] > 1)
        name = suffixed if shared or (folder / f"{suffixed}_report.json").exists() else stem
        output = folder / f"{name}_reduced{extension or result_extension(path, reading['column_major'])}"
        jobs.append(Job(str(path), str(output), str(folder / f"{name}_report.json"), reading, options))
    return jobs


def _owner(report: Path) -> Path | None:
    """The input that an earlier report belongs to, if that input is still there."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        owner = Path(json.loads(report.read_text(encoding="utf-8"))["model"]["path"])
        return owner.resolve() if owner.exists() else None
    return None
