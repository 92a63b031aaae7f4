"""How the process ends: on a signal, with no temporary file or process left behind, and despite a closed output."""

import errno
import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from mor_cli.runtime.errors import InputError

_REQUESTS_TO_END = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_PR_SET_PDEATHSIG = 1
# Windows reports a closed pipe as an invalid argument.
_CLOSED = (errno.EPIPE, errno.EBADF, errno.EINVAL)
_STANDARD_OUTPUT = 1


class _Terminated(BaseException):
    """Unwinds the stack, as KeyboardInterrupt does for Ctrl-C."""


@contextmanager
def cleanup_on_signal() -> Iterator[None]:
    """SIGTERM and SIGHUP first run the `finally` clauses within the block, and then end the process as they would have.

    A signal that is ignored, as under nohup, or that the calling program handles itself, is left alone.
    """
    received: list[int] = []

    def unwind(number: int, _frame: object) -> None:
        received.append(number)
        if len(received) == 1:  # a second one must not interrupt the cleanup
            raise _Terminated

    try:
        with _handled([each for each in _REQUESTS_TO_END if signal.getsignal(each) is signal.SIG_DFL], unwind):
            yield
    finally:
        if received:
            signal.signal(received[0], signal.SIG_DFL)
            signal.raise_signal(received[0])
            # The first process of a container is immune to its own signals.
            sys.exit(128 + received[0])


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C, SIGTERM and SIGHUP wait until the block has ended, which must be soon."""
    received: list[int] = []
    # None stands for a handler that was not set from Python, and could not be put back.
    numbers = [each for each in (signal.SIGINT, *_REQUESTS_TO_END) if signal.getsignal(each) is not None]
    try:
        with _handled(numbers, lambda number, _frame: received.append(number)):
            yield
    finally:
        for number in received:
            signal.raise_signal(number)


def end_with_parent(number: int) -> None:
    """Have Linux send this signal when the thread that started this process has ended, however that came about."""
    if sys.platform == "linux":
        import ctypes

        with suppress(AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(number))


def end_with_input() -> None:
    """End as by SIGTERM once standard input is closed: by a parent that wants that, or by its death."""

    def watch() -> None:
        while os.read(0, 1):
            pass
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()
    # The thread cannot run while compiled code holds the interpreter's lock.
    end_with_parent(signal.SIGTERM)


@contextmanager
def _handled(numbers: Iterable[int], handler: Callable[[int, object], None]) -> Iterator[None]:
    """Only the main thread can set a handler."""
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, own in earlier.items():
            signal.signal(number, own)


class _Forgiving(io.FileIO):
    """Output that is lost against the user's will, as on a full disk, is an error, and is reported once."""

    _has_failed = False

    def write(self, data: Any) -> int:
        if not self._has_failed:
            try:
                return super().write(data)
            except OSError as problem:
                self._has_failed = True
                if self.fileno() == _STANDARD_OUTPUT and problem.errno not in _CLOSED:
                    raise InputError(
                        f"cannot write to standard output: {problem.strerror}; free some space or send it elsewhere"
                    ) from None
        return len(data)


def forgive_closed_streams() -> None:
    """Replace standard output and error by streams that ignore a closed pipe. This is for the `mor` process only.

    A descriptor that is closed from the start is opened on the null device, so that no file gets its number.
    """
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        stream = getattr(sys, name)
        if stream is None:
            os.dup2(os.open(os.devnull, os.O_RDWR), number)
        if name != "stdin" and not (stream and stream.isatty()):
            buffer = io.BufferedWriter(_Forgiving(number, "w", closefd=False))
            setattr(sys, name, io.TextIOWrapper(buffer, getattr(stream, "encoding", "utf-8"), line_buffering=True))
