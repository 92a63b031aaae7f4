"""Running jobs here or on a Dask cluster.

Either way a job runs in a fresh process, so that a crash or the out-of-memory killer takes nothing else with it,
and so that its BLAS starts with the right number of threads.
"""

import json
import logging
import os
import subprocess
import sys
import threading
import uuid
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import asdict
from typing import Any, NamedTuple

from mor_cli.api.batch.jobs import BatchJob
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.resources import core_count

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_SECONDS_TO_CONNECT = 15
_SCHEDULER_LOST = "the scheduler was lost"


class Ending(NamedTuple):
    """How a job ended: the exit code that `mor reduce` would give, and the message of a failure."""

    exit_code: int
    message: str | None = None


# Closing it stops the jobs that still run.
Endings = Generator[tuple[BatchJob, Ending], None, None]


class _Processes:
    """Those that run one batch's jobs on this machine."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._is_stopped = False
        self._running: set[subprocess.Popen[bytes]] = set()

    def run(self, job: BatchJob, threads: int) -> Ending:
        """Run the job in a fresh process whose BLAS has so many threads, and wait for it."""
        with self._lock:
            if self._is_stopped:
                return Ending(3, "the batch was stopped")
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "mor_cli.api.batch.worker"],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                env=os.environ | dict.fromkeys(_THREAD_VARIABLES, str(threads)),
            )
            self._running.add(process)
        assert process.stdin and process.stderr
        # Its input stays open for as long as the job is wanted.
        with process:
            with suppress(OSError):  # it has ended already, and its exit code says why
                process.stdin.write(json.dumps(asdict(job)).encode() + b"\n")
            errors = process.stderr.read().decode(errors="replace")
            process.wait()
        with self._lock:
            self._running.remove(process)
        return _ending(process.returncode, errors)

    def stop(self) -> None:
        """Returns when each has removed its temporary files and ended. No more are started."""
        with self._lock:
            self._is_stopped = True
            for process in self._running:
                process.terminate()
            for process in self._running:
                process.wait()


_processes_of: dict[str, _Processes] = {}


def run_job(batch: str, job: BatchJob, threads: int) -> Ending:
    """`batch` is a unique name, by which `stop_jobs` finds the process again, on a Dask worker too."""
    return _processes_of.setdefault(batch, _Processes()).run(job, threads)


def stop_jobs(batch: str) -> None:
    _processes_of.setdefault(batch, _Processes()).stop()


def _ending(exit_code: int, errors: str) -> Ending:
    if exit_code == 0:
        return Ending(0)
    if exit_code < 0:
        return Ending(
            3,
            f"its process was killed by signal {-exit_code}, perhaps for lack of memory; "
            "run the batch again, with fewer --jobs",
        )
    last_line = errors.strip().rpartition("\n")[2]
    with suppress(ValueError):
        return Ending(exit_code, str(json.loads(last_line)))
    return Ending(3, f"its process failed: {last_line}")


def run_locally(jobs: Sequence[BatchJob], at_once: int | None) -> Endings:
    """Yield each job as it ends. The cores are divided among those that run at once."""
    cores = core_count()
    at_once = max(1, min(at_once or cores, len(jobs)))
    pool = ThreadPoolExecutor(at_once)
    batch = uuid.uuid4().hex
    try:
        running = {pool.submit(run_job, batch, job, max(1, cores // at_once)): job for job in jobs}
        for future in as_completed(running):
            yield running[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stop_jobs(batch)


def run_on_cluster(jobs: Sequence[BatchJob], at_once: int | None, address: str) -> Endings:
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
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as problem:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({problem}); check the address and that it runs"
        ) from None
    batch = uuid.uuid4().hex
    with client:
        try:
            yield from _on_workers(client, batch, jobs, at_once or len(jobs))
        except BaseException:
            # Dask can forget a task, but cannot stop one that runs.
            with suppress(Exception):
                client.run(stop_jobs, batch, on_error="ignore")
            raise


def _on_workers(client: Any, batch: str, jobs: Sequence[BatchJob], at_once: int) -> Endings:
    """Keep `at_once` jobs submitted, and yield each as it ends. If the scheduler is lost, the rest fail."""
    import distributed

    waiting = deque(jobs)
    running: dict[str, BatchJob] = {}
    finished = distributed.as_completed(loop=client.loop)
    while True:
        while waiting and len(running) < at_once and client.status == "running":
            future = client.submit(run_job, batch, waiting[0], 1, pure=False)
            running[future.key] = waiting.popleft()
            finished.add(future)
        if not running:
            break
        future = next(finished)
        try:
            ending = future.result()
        except Exception as problem:  # a lost worker or scheduler, in any of Dask's many forms
            cause = " ".join(f"{type(problem).__name__}: {problem}".split())
            if _lacks_mor(cause):
                cause += "; the scheduler and the workers all need this version of mor installed"
            ending = _not_run(cause if client.status == "running" else _SCHEDULER_LOST)
        yield running.pop(future.key), ending
    for job in waiting:
        yield job, _not_run(_SCHEDULER_LOST)


def _lacks_mor(cause: str) -> bool:
    """The scheduler unpickles each job, so it fails there as on a worker."""
    return "deserializ" in cause.lower() or "ModuleNotFoundError" in cause


def _not_run(cause: str) -> Ending:
    return Ending(3, f"the cluster could not run it ({cause}); run the batch again")
