"""What earlier runs, and the user, have left in a batch's folder."""

import json
import shutil
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from mor_cli.api.batch.jobs import BatchJob
from mor_cli.exports import export_for
from mor_cli.formats.files import read_model, sha256
from mor_cli.options.reading import Reading
from mor_cli.runtime.atomic_files import Outputs, require_replaceable
from mor_cli.runtime.errors import MorError
from mor_cli.runtime.seals import Origin, Standing, standing_of

WAY_OUT = "choose another --out-dir"


def seal_earlier_results(job: BatchJob) -> None:
    """Earlier releases left no seals. But their report names its input, and holds the hash of its result."""
    model, output, report_file = Path(job.model), Path(job.output), Path(job.report)
    report = _unsealed_report(report_file, model, "reduce")
    with suppress(KeyError, TypeError, OSError):
        if report["model"]["path"] == job.model and report["output"]["sha256"] == sha256([output]):
            for path in (output, report_file):
                _seal_in_place(path, model)


def seal_earlier_summary(path: Path, origin: str) -> None:
    if _unsealed_report(path, origin, "batch"):
        _seal_in_place(path, origin)


def _unsealed_report(path: Path, origin: Origin, command: str) -> dict[str, Any]:
    """Empty unless the file is a report of this command."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        if standing_of(path, origin) is Standing.UNSEALED:
            report = json.loads(path.read_bytes())
            if report["schema_version"] == 1 and report["command"] == command:
                return report
    return {}


def _seal_in_place(path: Path, origin: Origin) -> None:
    with Outputs([path], origin=origin, also_sealed=[path]) as outputs:
        outputs.write(path, partial(shutil.copyfile, path))


def damaged_files(job: BatchJob) -> list[Path]:
    """Those that an earlier run of this job wrote, and that are of no use now, as after a copy that was cut short.

    Raises InputError if the job would replace any other file that is not its own.
    """
    standings = {path: standing_of(path, Path(job.model)) for path in job.files}
    has_run_before = Standing.INTACT in standings.values()
    damaged = []
    for path, standing in standings.items():
        if has_run_before and standing in (Standing.CHANGED, Standing.UNSEALED) and not _is_usable(job, path, standing):
            damaged.append(path)
        else:
            require_replaceable(path, Path(job.model), WAY_OUT)
    return damaged


def stale_files(job: BatchJob) -> list[Path]:
    """After a failure: the results of an earlier run, which a script would take for those of this one."""
    return [path for path in job.files if standing_of(path, Path(job.model)) is Standing.INTACT]


def set_aside(path: Path) -> str:
    """Rename it to NAME.old, or NAME.old2 and so on. Returns that name."""
    names = (path.with_name(f"{path.name}.old{number if number > 1 else ''}") for number in count(1))
    return path.rename(next(name for name in names if not name.exists())).name


def _is_usable(job: BatchJob, path: Path, standing: Standing) -> bool:
    """Whether the change to the file may be someone's work."""
    if path != Path(job.report) and export_for(Path(job.output)):
        # An export ends with its seal, which an edit keeps and a cut loses.
        return standing is Standing.CHANGED
    try:
        if path == Path(job.report):
            json.loads(path.read_bytes())
        else:
            read_model(path, Reading())
    except (ValueError, MorError):
        return False
    return True
