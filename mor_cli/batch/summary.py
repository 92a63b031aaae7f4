"""Running a planned batch, and its summary in JSON and CSV."""

import csv
import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mor_cli.batch.jobs import Job
from mor_cli.batch.runners import Ending, run_locally, run_on_cluster
from mor_cli.reports.escaping import spreadsheet_cell
from mor_cli.reports.keys import SCHEMA_VERSION, Report, to_json
from mor_cli.runtime.atomic_files import Outputs

Row = dict[str, Any]

STATUSES = ("done", "skipped", "failed")
_FROM_REPORT = ("method", "full_order", "reduced_order", "error_bound", "bound_kind", "stable", "warnings")
_FROM_ERRORS = ("hinf", "hinf_kind", "relative")


def run_batch(
    jobs: Sequence[Job], folder: Path, at_once: int | None, scheduler: str | None, announce: Callable[[Row], None]
) -> Report:
    """Run what is not done yet, and write the summary. `announce` gets each row as it is known."""
    inputs = {file.resolve() for job in jobs for file in job.inputs}
    outputs = Outputs([folder / "summary.json", folder / "summary.csv"], inputs)
    rows: dict[str, Row] = {}

    def record(job: Job, status: str, ending: Ending, report: Report | None) -> None:
        rows[job.model] = _row(job, status, ending, report)
        announce(rows[job.model])

    for job in jobs:
        if Path(job.output).resolve() in inputs:
            record(
                job,
                "failed",
                Ending(2, f"its result would replace the input {job.output}; choose another --out-dir"),
                None,
            )
        elif report := job.finished_report():
            record(job, "skipped", Ending(0), report)
    pending = [job for job in jobs if job.model not in rows]
    for job, ending in (
        run_on_cluster(pending, at_once, scheduler) if scheduler and pending else run_locally(pending, at_once)
    ):
        report = None if ending.exit_code else job.finished_report()
        if not (report or ending.exit_code):
            ending = Ending(
                2,
                "its result is not visible here, or its input changed; workers need the same files and version of mor",
            )
        record(job, "done" if report else "failed", ending, report)

    results = [rows[job.model] for job in jobs]
    counts = {status: sum(row["status"] == status for row in results) for status in STATUSES}
    summary = {"schema_version": SCHEMA_VERSION, "command": "batch", "counts": counts, "results": results}
    with outputs:
        outputs.write_text(folder / "summary.json", to_json(summary))
        outputs.write_text(folder / "summary.csv", _as_csv(results))
    return summary


def _row(job: Job, status: str, ending: Ending, report: Report | None) -> Row:
    errors = (report or {}).get("errors") or {}
    return {
        "model": job.model,
        "status": status,
        "exit_code": ending.exit_code,
        **{key: (report or {}).get(key) for key in _FROM_REPORT},
        **{key: errors.get(key) for key in _FROM_ERRORS},
        "objective_error": ((report or {}).get("objective") or {}).get("error"),
        "seconds": sum(report["timings"].values()) if report else None,
        "output": job.output if report else None,
        "report": job.report if report else None,
        "error": ending.message,
        "variant": (report or {}).get("variant"),
    }


def _as_csv(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(rows[0])
    for row in rows:
        cells = (" | ".join(map(str, value)) if isinstance(value, list) else value for value in row.values())
        writer.writerow(map(spreadsheet_cell, cells))
    return text.getvalue()
