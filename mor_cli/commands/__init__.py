"""The `mor` command. The numerical modules are imported inside each command, so that help is instant."""

import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any

import click

from mor_cli import __version__
from mor_cli.commands.console import prepare_streams, say
from mor_cli.commands.parameters import StrictCommand
from mor_cli.runtime.errors import InputError, MorError, ReductionError

_INTERRUPTED = 130
# The module of each command, in the order of the help.
_MODULES = {
    "reduce": "reduce",
    "explore": "survey",
    "hsv": "survey",
    "check": "check",
    "simulate": "check",
    "compare": "survey",
    "balance": "reduce",
    "info": "survey",
    "convert": "files",
    "sample": "files",
    "batch": "batch",
    "schema": "files",
    "completion": "files",
}


class _Commands(Mapping[str, click.Command]):
    """A command is imported, and its options are built, only when it is asked for."""

    def __getitem__(self, name: str) -> click.Command:
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __iter__(self) -> Iterator[str]:
        return iter(_MODULES)

    def __len__(self) -> int:
        return len(_MODULES)


class _Mor(StrictCommand, click.Group):
    """Ends every failure with one message and its exit code. MOR_DEBUG=1 shows the traceback instead."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        prepare_streams()
        ctx.meta["junit_files"] = [] if ctx.resilient_parsing else _junit_files(args)
        with _failures_reported(ctx):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        # The warnings that matter are in the report.
        with _failures_reported(ctx), warnings.catch_warnings(action="ignore"):
            return super().invoke(ctx)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@contextmanager
def _failures_reported(ctx: click.Context) -> Iterator[None]:
    """Turn a failure within the block into one message, an error in the JUnit file, and an exit code."""
    try:
        yield
        sys.stdout.flush()
    except (click.exceptions.Exit, BrokenPipeError):
        raise
    except click.ClickException as misuse:
        _record_in_junit(ctx, misuse.format_message())
        raise
    except KeyboardInterrupt:
        _record_in_junit(ctx, "interrupted")
        say("error", "interrupted")
        sys.exit(_INTERRUPTED)
    except Exception as failure:
        refusal = _as_refusal(failure)
        _record_in_junit(ctx, str(refusal))
        if os.environ.get("MOR_DEBUG"):
            raise
        say("error", str(refusal))
        sys.exit(refusal.exit_code)


def _junit_files(words: list[str]) -> list[Path]:
    """Found without click, which gives nothing of a command line that it rejects."""
    names = [word.removeprefix("--junit=") for word in words if word.startswith("--junit=")]
    names += [name for option, name in pairwise(words) if option == "--junit" and not name.startswith("-")]
    return [Path(name) for name in names]


def _record_in_junit(ctx: click.Context, message: str) -> None:
    for path in ctx.meta["junit_files"]:
        from mor_cli.reports.junit import record_error

        record_error(path, ctx.meta.get("junit_name", "check"), message)


def _as_refusal(failure: Exception) -> MorError:
    if isinstance(failure, MorError):
        return failure
    if isinstance(failure, MemoryError):
        return ReductionError("the job ran out of memory; free some, or use a larger machine")
    if isinstance(failure, OSError):
        return InputError(f"{failure}; check the path, its permissions and the free space")
    return MorError(
        f"a fault in mor ({type(failure).__name__}: {failure}); please report it with the output of MOR_DEBUG=1"
    )


@click.group(
    cls=_Mor, commands=_Commands(), context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="mor")
@click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
def main(quiet: bool) -> None:
    """Shrink linear dynamical models, with error bounds that are checked.

    \b
    Examples:
      mor sample building -o building.mat
      mor reduce building.mat --order 18
      mor check building.mat building_reduced.mat --max-rel-error 0.05

    \b
    Exit codes:
      0  done
      1  an accuracy check failed, or some model of a batch did
      2  bad usage, or a file that cannot be read or written
      3  the request cannot be met, or its result cannot be trusted
    """
