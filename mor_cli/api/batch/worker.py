"""One job, from a line of JSON on standard input. A refusal goes to standard error, with its exit code.

The job is given up when that input is closed, so it never outlives the batch or the Dask worker that started it.
"""

import json
import signal
import sys
import warnings
from pathlib import Path

from mor_cli.api.batch.jobs import BatchJob
from mor_cli.options.commands import ExportOptions, Request
from mor_cli.options.reading import Reading
from mor_cli.pipeline.delivery import Delivery, Destinations
from mor_cli.pipeline.session import reduce_file
from mor_cli.runtime.errors import MorError
from mor_cli.runtime.signals import end_with_input


def work(job: BatchJob) -> None:
    files = Destinations(model=Path(job.output), report=Path(job.report))
    request = Request.of(job.given)
    delivery = Delivery(Destinations(), job.inputs, ExportOptions.of(job.given), origin=Path(job.model), defaults=files)
    assert delivery.model_file is not None
    result = reduce_file(Path(job.model), Reading.of(job.given), request, delivery.model_file)
    delivery.write(result.report, model=result.model, design=result.design)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # The batch stops its jobs with this signal, even if it was itself told to ignore it.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    given = BatchJob(**json.loads(sys.stdin.readline()))
    end_with_input()
    try:
        work(given)
    except MorError as refusal:
        print(json.dumps(str(refusal)), file=sys.stderr)
        sys.exit(refusal.exit_code)
