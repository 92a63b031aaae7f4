"""Standard output and error that may be closed, as by `| head`, without changing what a job does or returns."""

import errno
import io
import os
import sys
from typing import Any

from mor_cli.runtime.errors import InputError

# Windows reports a closed pipe as an invalid argument.
_CLOSED = (errno.EPIPE, errno.EBADF, errno.EINVAL)
_STANDARD_OUTPUT = 1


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
