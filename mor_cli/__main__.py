"""The entry point of the `mor` process."""

import atexit
import gc


def run() -> None:
    # A short job is mostly imports, and the collector would walk their objects again and again, and at exit.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)

    from mor_cli.commands import main
    from mor_cli.runtime.streams import forgive_closed_streams

    forgive_closed_streams()
    main(prog_name="mor")


if __name__ == "__main__":
    run()
