"""The memory and cores this process may use, container limits included."""

import os
import sys
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from mor_cli.runtime.errors import MorError, ReductionError

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")

# So few bytes are always there, and asking the system would take longer than the work.
_ALWAYS_AVAILABLE = 2**24
# About a millisecond of dense arithmetic.
_FLOPS_FOR_A_THREAD = 1e7
# glibc's M_MMAP_THRESHOLD, M_TRIM_THRESHOLD and M_TOP_PAD, in bytes.
_MALLOC_SETTINGS = ((-3, 2**25), (-1, 2**27), (-2, 2**24))
# Its M_ARENA_MAX. Each thread would reserve an arena of 64 MB, which counts against `ulimit -v`.
_ONE_ARENA = (-8, 1)


def available_memory() -> int:
    """Bytes that can still be allocated: the least of what the machine, the cgroup and ulimit leave."""
    import psutil

    limits = [int(psutil.virtual_memory().available), *_cgroup_headrooms()]
    if sys.platform != "win32":
        import resource

        for kind, field in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                limits.append(limit - process_memory(field))
    return max(0, min(limits))


def fits_in_memory(needed: float) -> bool:
    return needed <= _ALWAYS_AVAILABLE or needed <= available_memory()


def require_memory(needed: float, purpose: str, way_out: str, error: type[MorError] = ReductionError) -> None:
    """Refuse, before anything is allocated, work that cannot fit."""
    if not fits_in_memory(needed):
        available = available_memory()
        raise error(f"{purpose} needs about {_size(needed)} of memory and {_size(available)} is available; {way_out}")


def reuse_freed_memory() -> None:
    """Have glibc keep freed arrays for the next ones. Fetching their pages anew takes a tenth of a typical run."""
    if sys.platform == "linux":
        import ctypes
        import resource

        settings = list(_MALLOC_SETTINGS)
        if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
            settings.append(_ONE_ARENA)
        with suppress(AttributeError):  # musl has no mallopt
            for parameter, value in settings:
                ctypes.CDLL(None).mallopt(parameter, value)


def process_memory(field: str) -> int:
    """One of this process's memory counters (`vms`, `data`) in bytes; 0 where the system has none."""
    import psutil

    return int(getattr(psutil.Process().memory_info(), field, 0))


def core_count() -> int:
    """Cores to use: the affinity mask, capped by a cgroup quota and by OMP_NUM_THREADS."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for folder in _cgroup_folders("cpu"):
        for files in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            with suppress(OSError, ValueError):  # the other version's files are missing, and no limit reads "max"
                quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
                if quota > 0:
                    counts.append(round(quota / period))
    with suppress(KeyError, ValueError):
        counts.append(int(os.environ["OMP_NUM_THREADS"]))
    return max(1, min(counts))


def blas_threads(count: int | None) -> AbstractContextManager[Any]:
    """Hold every loaded BLAS to `count` threads; None leaves them alone."""
    return _thread_pools(len(sys.modules)).limit(limits=count)


@lru_cache(maxsize=1)
def _thread_pools(module_count: int) -> Any:
    """The controller of the loaded BLAS libraries.

    Finding them takes milliseconds, so it is done again only when an import has changed `module_count`.
    """
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _cgroup_folders(controller: str) -> list[Path]:
    """The folders of this process's cgroup and its ancestors, in versions 2 and 1. psutil knows no cgroups."""
    memberships = ["/"]
    with suppress(OSError):
        lines = (line.split(":", 2) for line in _OWN_CGROUPS.read_text().splitlines())
        memberships += [path for _, names, path in lines if not names or controller in names.split(",")]
    groups = {group for path in memberships for group in (Path(path), *Path(path).parents)}
    return [root / str(group).lstrip("/") for root in (_CGROUP_ROOT, _CGROUP_ROOT / controller) for group in groups]


def _cgroup_headrooms() -> list[int]:
    """The memory limit of each cgroup, less the use that cannot be reclaimed."""
    headrooms = []
    for folder in _cgroup_folders("memory"):
        for limit_file, use in (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss")):
            with suppress(OSError, ValueError):
                limit = int((folder / limit_file).read_text())
                headrooms.append(limit - _counter(folder / "memory.stat", use))
    return headrooms


def _counter(table: Path, label: str) -> int:
    with suppress(OSError, ValueError):
        for line in table.read_text().splitlines():
            if line.split()[:1] == [label]:
                return int(line.split()[1])
    return 0


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def in_threads(function: Callable[[Any], Any], arguments: Iterable[Any], most: int = 4) -> list[Any]:
    """`map` over the cores, for work that releases the GIL."""
    from concurrent.futures import ThreadPoolExecutor

    with blas_threads(1), ThreadPoolExecutor(min(core_count(), most)) as pool:
        return list(pool.map(function, arguments))


def map_in_threads_if_costly(function: Callable[[Any], Any], arguments: Iterable[Any], flops: float) -> list[Any]:
    """`map`, in threads if each call has so many `flops` that the time which it spends in Python is small."""
    return in_threads(function, arguments) if flops > _FLOPS_FOR_A_THREAD else list(map(function, arguments))


# Below this order, waking BLAS threads costs more than they save, and on a busy machine many times more.
_FEWEST_STATES_FOR_THREADS = 500


def threads_for(order: int) -> AbstractContextManager[Any]:
    """A context in which BLAS has one thread if a model of this order is too small to gain from more."""
    return blas_threads(1) if order < _FEWEST_STATES_FOR_THREADS else nullcontext()
