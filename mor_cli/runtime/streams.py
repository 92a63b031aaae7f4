"""Standard output and error that may be closed, as by `| head`, without changing what a job does or returns."""

import errno
import io
import os
import sys
from typing import Any


class _Forgiving(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as problem:
            # Windows reports a closed pipe as an invalid argument.
            if problem.errno not in (errno.EPIPE, errno.EBADF, errno.EINVAL):
                raise
            return len(data)


def forgive_closed_streams() -> None:
    """For the `mor` process only. A descriptor that is closed from the start is taken, so that no file gets it."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        stream = getattr(sys, name)
        if stream is None:
            os.dup2(os.open(os.devnull, os.O_RDWR), number)
        if number and not (stream and stream.isatty()):
            buffer = io.BufferedWriter(_Forgiving(number, "w", closefd=False))
            setattr(sys, name, io.TextIOWrapper(buffer, getattr(stream, "encoding", "utf-8"), line_buffering=True))
