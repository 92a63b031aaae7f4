"""What the commands print besides a report: progress, warnings and errors, all on standard error."""

import codecs
import io
import os
import shutil
import sys
import threading
import time
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

from mor_cli.reports.escaping import plain

_COLOURS = {"error": "red", "FAIL": "red", "warning": "yellow"}
_ASCII = {"∞": "inf", "≤": "<=", "×": "x", "→": "->", "ᵀ": "^T", "…": "...", "⋮": ":", "■": "#", "─": "-", "–": "-"}
_SECONDS_BEFORE_A_LOG_LINE = 5.0


def prepare_streams() -> None:
    """Where the output encoding lacks a symbol, spell it in ASCII rather than fail."""

    def spelled(problem: UnicodeError) -> tuple[str, int]:
        assert isinstance(problem, UnicodeEncodeError)
        marks = problem.object[problem.start : problem.end]
        return "".join(
            _ASCII.get(mark) or ascii(unicodedata.normalize("NFKC", mark))[1:-1] for mark in marks
        ), problem.end

    codecs.register_error("mor-ascii", spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="mor-ascii")


def is_quiet() -> bool:
    context = click.get_current_context()
    return bool(context.meta.get("quiet") or context.find_root().params.get("quiet"))


def say(kind: str, message: str) -> None:
    label = f"{kind}:" if os.environ.get("NO_COLOR") else click.style(f"{kind}:", fg=_COLOURS[kind], bold=True)
    click.echo(f"{label} {plain(message)}", err=True)


def show(report: dict[str, Any], as_json: bool, written: Sequence[object] = ()) -> None:
    for warning in report["warnings"]:
        say("warning", warning)
    if as_json:
        from mor_cli.reports.keys import to_json

        click.echo(to_json(report), nl=False)
    elif not is_quiet():
        from mor_cli.reports.terminal import print_report

        print_report(report, written)


@contextmanager
def progress(first: str) -> Iterator[Callable[[str], None]]:
    """Shows the latest activity once the work has taken a while: one live line on a terminal, else a log line."""
    activities, done, start = [first], threading.Event(), time.monotonic()
    live = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"

    def watch() -> None:
        shown = ""
        while not done.wait(0.4 if live else _SECONDS_BEFORE_A_LOG_LINE):
            line = f"[{time.monotonic() - start:4.0f} s] {plain(activities[-1])}"
            if live:
                click.echo(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K", err=True, nl=False)
            elif activities[-1] != shown:
                click.echo(line, err=True)
            shown = activities[-1]
        if live and shown:
            click.echo("\r\x1b[K", err=True, nl=False)

    watcher = threading.Thread(target=watch, daemon=True)
    if not is_quiet():
        watcher.start()
    try:
        yield activities.append
    finally:
        done.set()
        if watcher.is_alive():
            watcher.join()
