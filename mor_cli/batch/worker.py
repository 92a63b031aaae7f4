"""One job, from a JSON document on standard input. A refusal goes to standard error, with its exit code."""

import json
import sys
import warnings
from pathlib import Path

from mor_cli.api import load
from mor_cli.api.session import Session
from mor_cli.batch.jobs import Job
from mor_cli.errors import MorError
from mor_cli.options import ExportOptions, Request, Settings, built
from mor_cli.reports.delivery import Delivery, Destinations


def work(job: Job) -> None:
    files = Destinations(model=Path(job.output), report=Path(job.report))
    delivery = Delivery(files, job.inputs, built(ExportOptions, job.options | job.reading))
    session = Session(load(job.model, **job.reading), built(Settings, job.options), None)
    result = session.reduce(built(Request, job.options), delivery.model_file)
    delivery.write(result.report, model=result.model, design=result.plot_source.design)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    try:
        work(Job(**json.load(sys.stdin)))
    except MorError as refusal:
        print(json.dumps(str(refusal)), file=sys.stderr)
        sys.exit(refusal.exit_code)
