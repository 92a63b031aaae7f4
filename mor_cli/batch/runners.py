"""Running jobs here or on a Dask cluster.

Either way a job runs in a fresh process, so that a crash or the out-of-memory killer takes nothing else with it,
and so that its BLAS starts with the right number of threads.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import asdict
from itertools import islice
from typing import NamedTuple

from mor_cli.batch.jobs import Job
from mor_cli.errors import InputError
from mor_cli.resources import core_count

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Ending(NamedTuple):
    exit_code: int
    message: str | None = None


def run_job(job: Job, threads: int) -> Ending:
    environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, str(threads))
    command = [sys.executable, "-P", "-m", "mor_cli.batch.worker"]
    process = subprocess.run(
        command, input=json.dumps(asdict(job)), env=environment, capture_output=True, text=True, errors="replace"
    )
    if process.returncode == 0:
        return Ending(0)
    if process.returncode < 0:
        return Ending(
            3,
            f"its process was killed by signal {-process.returncode}, perhaps for lack of memory; "
            "run the batch again, with fewer --jobs",
        )
    last_line = process.stderr.strip().rpartition("\n")[2]
    with suppress(ValueError):
        return Ending(process.returncode, str(json.loads(last_line)))
    return Ending(3, f"its process failed: {last_line}")


def run_locally(jobs: Sequence[Job], at_once: int | None) -> Iterator[tuple[Job, Ending]]:
    cores = core_count()
    at_once = max(1, min(at_once or cores, len(jobs)))
    pool = ThreadPoolExecutor(at_once)
    try:
        running = {pool.submit(run_job, job, max(1, cores // at_once)): job for job in jobs}
        for future in as_completed(running):
            yield running[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def run_on_cluster(jobs: Sequence[Job], at_once: int | None, address: str) -> Iterator[tuple[Job, Ending]]:
    """Each job takes one worker thread, and so one BLAS thread. The workers must see the same files."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install mor with the extra `cluster`: pip install '.[cluster]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as problem:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({problem}); check the address and that it runs"
        ) from None
    with client:
        waiting, submitted, running = iter(jobs), {}, distributed.as_completed(loop=client.loop)

        def submit(count: int | None) -> None:
            for job in islice(waiting, count):
                future = client.submit(run_job, job, 1, pure=False)
                submitted[future.key] = job
                running.add(future)

        submit(at_once)
        for future in running:
            try:
                ending = future.result()
            except Exception as problem:  # a lost worker or scheduler, in any of Dask's many forms
                ending = Ending(
                    3, f"the cluster could not run it ({type(problem).__name__}: {problem}); run the batch again"
                )
            yield submitted[future.key], ending
            submit(1)
