"""Running a planned batch, and its summary in JSON and CSV."""

import csv
import io
import json
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from mor_cli.api.batch.folder import (
    WAY_OUT,
    damaged_files,
    seal_earlier_results,
    seal_earlier_summary,
    set_aside,
    stale_files,
)
from mor_cli.api.batch.jobs import BatchJob
from mor_cli.api.batch.runners import Ending, run_locally, run_on_cluster
from mor_cli.reports import SCHEMA_VERSION, Report, to_json
from mor_cli.reports.escaping import spreadsheet_cell
from mor_cli.runtime.atomic_files import Outputs, require_replaceable
from mor_cli.runtime.signals import cleanup_on_signal

Row = dict[str, Any]

STATUSES = ("done", "skipped", "failed")
_FROM_REPORT = ("method", "full_order", "reduced_order", "error_bound", "bound_kind", "stable", "warnings")
_FROM_ERRORS = ("hinf", "hinf_kind", "relative")
_NOT_VISIBLE = Ending(
    2, "its result is not visible here, or its input changed; workers need the same files and version of mor"
)
# Any batch may replace the summaries of another.
_ORIGIN = "batch"


def run_batch(
    jobs: Sequence[BatchJob], folder: Path, at_once: int | None, scheduler: str | None, announce: Callable[[Row], None]
) -> Report:
    """Run what is not done yet, and write the summary. `announce` gets each row as it is known."""
    inputs = {file.resolve() for job in jobs for file in job.inputs}
    blocked = {job.model: file for job in jobs for file in job.files if file.resolve() in inputs}
    json_file, csv_file = folder / "summary.json", folder / "summary.csv"
    seal_earlier_summary(json_file, _ORIGIN)
    for job in jobs:
        if job.model not in blocked:
            seal_earlier_results(job)
    finished = {job.model: job.finished_report() for job in jobs if job.model not in blocked}
    pending = [job for job in jobs if job.model not in blocked and not finished[job.model]]
    damaged = {job.model: damaged_files(job) for job in pending}
    _remove_summaries(json_file, csv_file, inputs)
    outputs = Outputs([json_file, csv_file], inputs, _ORIGIN, unnamed=[json_file, csv_file])
    notes = {
        job.model: [f"{path.name} was damaged, and is kept as {set_aside(path)}" for path in damaged.get(job.model, ())]
        for job in jobs
    }
    rows: dict[str, Row] = {}

    def record(job: BatchJob, status: str, ending: Ending, report: Report | None = None) -> None:
        rows[job.model] = _row(job, status, ending, report, notes[job.model])
        announce(rows[job.model])

    for job in jobs:
        if file := blocked.get(job.model):
            record(job, "failed", Ending(2, f"its result would replace the input {file}; {WAY_OUT}"))
        elif report := finished[job.model]:
            record(job, "skipped", Ending(0), report)
    endings = run_on_cluster(pending, at_once, scheduler) if scheduler and pending else run_locally(pending, at_once)
    with cleanup_on_signal(), closing(endings):
        for job, ending in endings:
            if not ending.exit_code and (report := job.finished_report()):
                record(job, "done", ending, report)
                continue
            for path in stale_files(job):
                notes[job.model].append(f"{path.name} is not the result of this run, and is kept as {set_aside(path)}")
            record(job, "failed", ending if ending.exit_code else _NOT_VISIBLE)

    results = [rows[job.model] for job in jobs]
    counts = {status: sum(row["status"] == status for row in results) for status in STATUSES}
    summary = {"schema_version": SCHEMA_VERSION, "command": "batch", "counts": counts, "results": results}
    with outputs:
        outputs.write_text(json_file, to_json(summary))
        outputs.write_text(csv_file, _as_csv(results))
        return json.loads(outputs.staged(json_file).read_bytes())


def _remove_summaries(json_file: Path, csv_file: Path, inputs: set[Path]) -> None:
    """Those of the last run go first, so that a batch that is stopped leaves none."""
    require_replaceable(json_file, _ORIGIN, WAY_OUT)
    if not _repeats(csv_file, json_file):
        require_replaceable(csv_file, _ORIGIN, WAY_OUT)
    for path in (csv_file, json_file):
        if path.is_file() and path.resolve() not in inputs:
            path.resolve().unlink()


def _repeats(csv_file: Path, json_file: Path) -> bool:
    """A table loses its seal when the folder is archived, as by the cache of a CI service."""
    with suppress(OSError, ValueError):
        rows = json.loads(json_file.read_bytes())["results"]
        return csv_file.read_bytes() == _as_csv(rows).encode(errors="replace")
    return False


def _row(job: BatchJob, status: str, ending: Ending, report: Report | None, notes: list[str]) -> Row:
    """One model's row of the summary. A job that failed has no report, and so has null for each figure."""
    report = report or {}
    errors = report.get("errors") or {}
    return {
        "model": job.model,
        "status": status,
        "exit_code": ending.exit_code,
        **{key: report.get(key) for key in _FROM_REPORT},
        **{key: errors.get(key) for key in _FROM_ERRORS},
        "objective_error": (report.get("objective") or {}).get("error"),
        "seconds": sum(report["timings"].values()) if report else None,
        "output": job.output if report else None,
        "report": job.report if report else None,
        "error": ending.message,
        "variant": report.get("variant"),
        "notes": [*notes, *report.get("notes", ())],
    }


def _as_csv(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(rows[0])
    for row in rows:
        cells = (" | ".join(map(str, value)) if isinstance(value, list) else value for value in row.values())
        writer.writerow(map(spreadsheet_cell, cells))
    return text.getvalue()
