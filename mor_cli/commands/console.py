"""What the commands print besides a report: progress, warnings and errors, all on standard error."""

import codecs
import io
import os
import shutil
import subprocess
import sys
import threading
import time
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import click

from mor_cli.reports.escaping import plain
from mor_cli.runtime.journal import Notice

_COLOURS = {"error": "red", "FAIL": "red", "warning": "yellow"}
_ASCII = {"∞": "inf", "≤": "<=", "×": "x", "→": "->", "ᵀ": "^T", "…": "...", "⋮": ":", "■": "#", "─": "-", "–": "-"}
_SECONDS_BEFORE_A_REDRAW = 0.4
_SECONDS_BEFORE_A_LOG_LINE = 5.0
_SECONDS_BEFORE_A_REPEAT = 30.0


def prepare_streams() -> None:
    """Where the output encoding lacks a symbol, spell it in ASCII rather than fail."""

    def spelled(problem: UnicodeError) -> tuple[str, int]:
        assert isinstance(problem, UnicodeEncodeError)
        marks = problem.object[problem.start : problem.end]
        spellings = (_ASCII.get(mark) or ascii(unicodedata.normalize("NFKC", mark))[1:-1] for mark in marks)
        return "".join(spellings), problem.end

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
    """Print the report's warnings, and then the report: as JSON, as text, or with --quiet not at all."""
    for warning in report["warnings"]:
        say("warning", warning)
    if as_json:
        from mor_cli.reports import to_json

        click.echo(to_json(report), nl=False)
    elif not is_quiet():
        from mor_cli.reports.terminal import print_report

        print_report(report, written)


def show_page(content: dict[str, Any], page: object) -> None:
    """Print the explorer's warnings, and what its page holds."""
    for warning in content["warnings"]:
        say("warning", warning)
    if not is_quiet():
        methods = dict.fromkeys(result["method"] for result in content["results"])
        orders = sorted({result["order"] for result in content["results"]})
        extent = f"{len(orders)} orders from {orders[0]} to {orders[-1]}" if len(orders) > 1 else f"order {orders[0]}"
        click.echo(f"Wrote {plain(str(page))}: {', '.join(methods)} at {extent}. Open it in a browser.")


# LAPACK's Schur form holds Python's interpreter lock for minutes, and so silences every thread. This process speaks
# up whenever nothing has been heard from the job for a while, and ends when the job closes its input.
_HEARTBEAT = """
import os, signal, sys, threading, time
signal.signal(signal.SIGINT, signal.SIG_IGN)
start = heard = time.monotonic()
def speak():
    while not time.sleep(float(sys.argv[1])):
        if time.monotonic() - heard > 1.2 * float(sys.argv[1]):
            line = f"[{time.monotonic() - start:4.0f} s] still computing"
            print(sys.argv[2] % line, end="", file=sys.stderr, flush=True)
threading.Thread(target=speak, daemon=True).start()
while os.read(0, 64):
    heard = time.monotonic()
"""


def _start_heartbeat(live: bool) -> "subprocess.Popen[bytes]":
    settings = ["1", "\r%s\x1b[K"] if live else [str(_SECONDS_BEFORE_A_REPEAT), "%s\n"]
    return subprocess.Popen([sys.executable, "-I", "-S", "-c", _HEARTBEAT, *settings], stdin=subprocess.PIPE)


@contextmanager
def progress(first: str) -> Iterator[Callable[[str], None]]:
    """Shows the latest activity once the work has taken a while: one live line on a terminal, else a log line."""
    activities = [first]
    # There is at most one, which is started when a long wait is announced.
    heartbeats: list[subprocess.Popen[bytes]] = []
    done = threading.Event()
    start = time.monotonic()
    quiet = is_quiet()
    live = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"

    def watch() -> None:
        """Show the latest activity at intervals, and tell the heartbeat that this thread still runs."""
        shown, logged = "", start
        while not done.wait(_SECONDS_BEFORE_A_REDRAW if live else _SECONDS_BEFORE_A_LOG_LINE):
            line = f"[{time.monotonic() - start:4.0f} s] {plain(activities[-1])}"
            if live:
                click.echo(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K", err=True, nl=False)
            elif activities[-1] != shown or time.monotonic() - logged > _SECONDS_BEFORE_A_REPEAT:
                click.echo(line, err=True)
                logged = time.monotonic()
            shown = activities[-1]
            for heartbeat in heartbeats:
                with suppress(OSError, ValueError):
                    os.write(heartbeat.stdin.fileno() if heartbeat.stdin else -1, b".")
        if live and shown:
            click.echo("\r\x1b[K", err=True, nl=False)

    def note(activity: str) -> None:
        if isinstance(activity, Notice) and not quiet:
            click.echo(("\r\x1b[K" if live else "") + f"note: {plain(activity)}", err=True)
            if not heartbeats:
                heartbeats.append(_start_heartbeat(live))
        activities.append(activity)

    watcher = threading.Thread(target=watch, daemon=True)
    if not quiet:
        watcher.start()
    try:
        yield note
    finally:
        done.set()
        for heartbeat in heartbeats:
            heartbeat.communicate()
        if watcher.is_alive():
            watcher.join()
