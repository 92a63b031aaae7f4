"""The entry point of the `mor` process."""

import atexit
import gc
import os
import sys
from contextlib import suppress


def run() -> None:
    # A short job is mostly imports, and the collector would walk their objects again and again.
    gc.set_threshold(500_000)
    # NumPy and SciPy each bring a BLAS, whose idle threads would spin for 2²⁶ cycles on the cores that the other needs.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "12")
    exit_code: object = None

    @atexit.register
    def leave_quickly() -> None:
        """Skip taking every module apart. Registered first, this runs after the other handlers and threads are done."""
        if isinstance(exit_code, int):
            with suppress(OSError, ValueError):
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(exit_code)

    from mor_cli.commands import main
    from mor_cli.runtime.resources import reuse_freed_memory
    from mor_cli.runtime.signals import forgive_closed_streams

    reuse_freed_memory()
    forgive_closed_streams()
    try:
        main(prog_name="mor")
    except SystemExit as ending:
        exit_code = ending.code
        raise


if __name__ == "__main__":
    run()
