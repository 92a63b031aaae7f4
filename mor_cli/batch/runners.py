"""Running jobs here or on a Dask cluster.

Either way a job runs in a fresh process, so that a crash or the out-of-memory killer takes nothing else with it,
and so that its BLAS starts with the right number of threads.
"""

import json
import logging
import os
import subprocess
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import asdict
from typing import NamedTuple

from mor_cli.batch.jobs import Job
from mor_cli.errors import InputError
from mor_cli.runtime.resources import core_count

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_SCHEDULER_LOST = "the scheduler was lost"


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
    # Dask logs a traceback for each lost connection, which the jobs' endings already report.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as problem:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({problem}); check the address and that it runs"
        ) from None
    waiting, running = deque(jobs), dict[str, Job]()
    with client:
        finished = distributed.as_completed(loop=client.loop)
        while True:
            while waiting and len(running) < (at_once or len(jobs)) and client.status == "running":
                future = client.submit(run_job, waiting[0], 1, pure=False)
                running[future.key] = waiting.popleft()
                finished.add(future)
            if not running:
                break
            future = next(finished)
            try:
                ending = future.result()
            except Exception as problem:  # a lost worker or scheduler, in any of Dask's many forms
                cause = " ".join(f"{type(problem).__name__}: {problem}".split())
                cause += "; the scheduler and the workers all need this version of mor installed" * _lacks_mor(cause)
                ending = _not_run(cause if client.status == "running" else _SCHEDULER_LOST)
            yield running.pop(future.key), ending
    for job in waiting:
        yield job, _not_run(_SCHEDULER_LOST)


def _lacks_mor(cause: str) -> bool:
    """The scheduler unpickles each job, so it fails there as on a worker."""
    return "deserializ" in cause.lower() or "ModuleNotFoundError" in cause


def _not_run(cause: str) -> Ending:
    return Ending(3, f"the cluster could not run it ({cause}); run the batch again")
