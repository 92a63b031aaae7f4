"""The arguments and options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from mor_cli.methods import METHODS
from mor_cli.options import METHOD_NAMES, SOLVERS, VERIFY_MODES

Decorator = Callable[[Any], Any]

# Existence and permissions are checked where the file is opened, which can say more about a failure.
FILE = click.Path(path_type=Path, readable=False)


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def parse_orders(context: click.Context, parameter: click.Parameter, text: str | None) -> int | tuple[int, ...] | None:
    if text is None:
        return None
    try:
        orders = tuple(int(word) for word in text.split(","))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a whole number or a list of them, such as 18 or 7,8,8") from None
    return orders if len(orders) > 1 else orders[0]


model = click.argument("model", type=FILE)
quiet = click.option(
    "-q",
    "--quiet",
    is_flag=True,
    expose_value=False,
    callback=lambda context, _, value: context.meta.update(quiet=value),
    help="Print only warnings and errors.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
reading = together(
    click.option("--dt", type=float, metavar="T", help="Sample time, for a discrete model whose file does not say."),
    click.option(
        "--var",
        multiple=True,
        metavar="NAME|ROLE=NAME",
        help="Pick a struct, object or group (plant), map a name (A=Asys), or ignore the file's D (D=0). Repeatable.",
    ),
)
splitting = together(
    click.option(
        "--solver", type=click.Choice(SOLVERS), default="auto", help="Direct (dense) or low-rank (sparse) Gramians."
    ),
    click.option(
        "--offset",
        type=float,
        default=0.0,
        metavar="X",
        help="Also keep exactly the poles within X of the stability boundary.",
    ),
)
views = together(
    click.option(
        "--report", type=FILE, metavar="FILE", help="Write the report: a page if FILE ends in .html, else JSON."
    ),
    click.option("--plot", type=FILE, metavar="FILE", help="Draw the plots to a .png, .svg or .pdf file."),
    as_json,
    quiet,
)


def verify(*modes: str) -> Decorator:
    return click.option(
        "--verify",
        type=click.Choice(modes or VERIFY_MODES),
        default="auto",
        help="How to measure the error; auto is exact unless that is slow.",
    )


measuring = verify("auto", "exact", "sampled")
reducing = together(
    click.option(
        "--order", callback=parse_orders, metavar="R", help="States in the result; for a periodic model also R0,R1,..."
    ),
    click.option("--tol", type=float, metavar="ABS", help="The lowest order whose bound is at most ABS."),
    click.option("--rtol", type=float, metavar="REL", help="The same, relative to the model's peak gain."),
    click.option("--max-error", type=float, metavar="ABS", help="A low order whose measured error is at most ABS."),
    click.option(
        "--method",
        type=click.Choice(METHOD_NAMES),
        default="bt",
        show_default=True,
        help="; ".join(f"{name} {method.summary}" for name, method in METHODS.items()) + ".",
    ),
    click.option("--stepwise", is_flag=True, help="With hankel: remove one distinct value at a time."),
    verify(),
    splitting,
)
