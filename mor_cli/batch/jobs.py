"""Planning a batch: one job for each model, where its files go, and whether it is done already."""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mor_cli.formats.files import model_files, model_stem, sha256
from mor_cli.formats.registry import result_extension
from mor_cli.version import VERSION


@dataclass(frozen=True)
class Job:
    """Paths are absolute, so that a worker can start anywhere. `options` are those of `load` and `reduce`."""

    model: str
    output: str
    report: str
    options: dict[str, Any]

    def finished_report(self) -> dict[str, Any] | None:
        """The report of an earlier run, if input, options and version are the same and its result is intact."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            report = json.loads(Path(self.report).read_text(encoding="utf-8"))
            expected = {
                "version": VERSION,
                "options": self.options,
                "input_sha256": sha256(model_files(Path(self.model))),
            }
            if report["provenance"] == json.loads(json.dumps(expected)) and report["output"]["sha256"] == sha256(
                [Path(self.output)]
            ):
                return report
        return None


def plan(models: Sequence[Path], folder: Path, extension: str | None, options: dict[str, Any]) -> list[Job]:
    """A name that two inputs share, in this run or with an earlier one, gets a suffix made from the input's path."""
    unique = list({path.resolve(): path.absolute() for path in models}.values())
    stems = [model_stem(path) for path in unique]
    uses = Counter(stem.casefold() for stem in stems)
    folder, jobs = folder.absolute(), []
    for path, stem in zip(unique, stems):
        suffixed = f"{stem}-{hashlib.sha256(bytes(path.resolve())).hexdigest()[:8]}"
        owner = _owner(folder / f"{stem}_report.json")
        shared = owner != path.resolve() and (owner is not None or uses[stem.casefold()] > 1)
        name = suffixed if shared or (folder / f"{suffixed}_report.json").exists() else stem
        output = folder / f"{name}_reduced{extension or result_extension(path)}"
        jobs.append(Job(str(path), str(output), str(folder / f"{name}_report.json"), options))
    return jobs


def _owner(report: Path) -> Path | None:
    """The input that an earlier report belongs to, if that input is still there."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        owner = Path(json.loads(report.read_text(encoding="utf-8"))["model"]["path"])
        return owner.resolve() if owner.exists() else None
    return None
