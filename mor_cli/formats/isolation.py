"""Parsing a file in a child process.

The MAT and HDF5 parsers are compiled code that can crash, loop or allocate without limit on a damaged file. In a
child with limits on memory and time, each of those becomes an ordinary error.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import TypeVar

from mor_cli.runtime.errors import InputError, MorError
from mor_cli.runtime.resources import available_memory, process_memory
from mor_cli.runtime.signals import end_with_parent

Parsed = TypeVar("Parsed")

# Deflate shrinks data about 1,000 times at most, and MATLAB stores whole numbers in one byte instead of eight.
_LARGEST_EXPANSION = 30_000
_LEAST_MEMORY = 2**30
_LEAST_SECONDS = 15
# Even the slowest parser reads this many bytes a second.
_SLOWEST_RATE = 100_000
# A parser that waits uses no processor time, so the clock limits it too, with room for a slow disk or a busy machine.
_CLOCK_ALLOWANCE = 4
# In a child: the seconds and the bytes that it may use.
_allowed: list[int] = []
# The modules of mor that the last child had. Readers are imported on demand, and so in a child. The parent imports
# them before it starts another, so that a run over many files does not import them again for each.
_modules_of_child: list[str] = []


def allow_for(seconds: float, memory: int) -> None:
    """Raise the limits of this child, for a parser that knows how much work a small file stands for."""
    if _allowed:
        _restrict(_allowed[1] + memory, _allowed[0] + int(seconds))


def isolated(parse: Callable[[], Parsed], file_size: int) -> Parsed:
    """The result of `parse`, which is not None, or what it raised. Runs in this process where forking is not safe."""
    busy_threads = sum(not thread.daemon for thread in threading.enumerate())
    if sys.platform != "linux" or busy_threads > 1:
        return parse()
    for name in _modules_of_child:
        import_module(name)
    memory = min(available_memory(), _LEAST_MEMORY + _LARGEST_EXPANSION * file_size)
    seconds = _LEAST_SECONDS + file_size // _SLOWEST_RATE
    receiving, sending = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=_answer, args=(parse, sending.fileno(), memory, seconds))
    with sending, _children_allowed():
        child.start()
    try:
        with receiving, os.fdopen(receiving.fileno(), "rb", closefd=False) as answer:
            result, _modules_of_child[:] = pickle.load(answer)
    except (EOFError, pickle.UnpicklingError):
        result = None
    finally:
        child.kill()
        child.join()
    if result is None and child.exitcode in (-signal.SIGXCPU, -signal.SIGALRM):
        raise InputError(
            f"it is too large: reading it took over {seconds} s. Store the model as a sparse .mat or .npz file; if "
            "it is small, the file is damaged, so save it again"
        )
    if result is None:
        raise InputError("the file is damaged: its parser crashed or ran out of memory. Copy or save it again")
    if isinstance(result, Exception):
        raise result
    return result


def _answer(parse: Callable[[], object], descriptor: int, memory: int, seconds: int) -> None:
    """In the child: parse within the limits, and send the outcome to the parent."""
    end_with_parent(signal.SIGKILL)
    _restrict(process_memory("data") + memory, seconds)
    try:
        outcome = parse()
    except (MorError, OSError) as refusal:
        outcome = refusal
    except Exception as fault:  # mor's own, which must not look like a crash of the parser
        outcome = RuntimeError("".join(traceback.format_exception(fault, limit=-1)[-2:]).strip())
    # Connection.send would first copy every array, which a large model has no memory for.
    with os.fdopen(descriptor, "wb", closefd=False) as pipe:
        pickle.dump((outcome, [name for name in sys.modules if name.startswith("mor_cli.")]), pipe, protocol=5)


@contextmanager
def _children_allowed() -> Iterator[None]:
    """The workers of a pool or of Dask are daemons, which may start no child lest it outlive them. Ours cannot."""
    own = multiprocessing.current_process()
    was_daemon = own.daemon
    own.daemon = False
    try:
        # Python warns of a fork beside any thread, but the child needs nothing that an idle one could hold.
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        own.daemon = was_daemon


def _restrict(memory: int, seconds: int) -> None:
    """Limit this process's memory and time, and let it die silently and without a core file."""
    import faulthandler
    import resource

    _allowed[:] = seconds, memory
    faulthandler.disable()
    for number in (signal.SIGXCPU, signal.SIGALRM):
        signal.signal(number, signal.SIG_DFL)
    signal.alarm(_CLOCK_ALLOWANCE * seconds)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    limits = {
        resource.RLIMIT_DATA: memory,
        resource.RLIMIT_CPU: seconds,
        resource.RLIMIT_CORE: 0,
    }
    for kind, limit in limits.items():
        with suppress(ValueError):  # a stricter limit is already in force
            resource.setrlimit(kind, (limit, resource.getrlimit(kind)[1]))
