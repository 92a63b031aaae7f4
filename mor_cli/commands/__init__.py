"""The `mor` command. The numerical modules are imported inside each command, so that help is instant."""

import os
import sys
import warnings
from typing import Any

import click

from mor_cli.commands import batch, check, explore, files, reduce, shell, simulate, survey
from mor_cli.commands.console import prepare_streams, say
from mor_cli.errors import InputError, MorError, ReductionError
from mor_cli.version import VERSION

_INTERRUPTED = 130


class _Mor(click.Group):
    """Ends every failure with one message and its exit code. MOR_DEBUG=1 shows the traceback instead."""

    def invoke(self, ctx: click.Context) -> Any:
        prepare_streams()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # those that matter are in the report
                return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            say("error", "interrupted")
            sys.exit(_INTERRUPTED)
        except Exception as failure:
            if os.environ.get("MOR_DEBUG"):
                raise
            refusal = _as_refusal(failure)
            say("error", str(refusal))
            sys.exit(refusal.exit_code)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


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


@click.group(cls=_Mor, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(VERSION, prog_name="mor")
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


for _command in (
    reduce.reduce,
    explore.explore,
    survey.hsv,
    check.check,
    simulate.simulate,
    survey.compare,
    reduce.balance,
    survey.info,
    files.convert,
    files.sample,
    batch.batch,
    shell.schema,
    shell.completion,
):
    main.add_command(_command)
