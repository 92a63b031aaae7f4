"""From the declared options to click's: help in sections, those for a first use on top, and no option twice."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from mor_cli.options import OUTPUT, SECTIONS, File, Flag, Option, Options, Switch

Decorator = Callable[[Any], Any]
# Existence and permissions are checked where the file is opened, which can say more about a failure.
FILE = click.Path(path_type=Path, readable=False)
_FIRST, _OTHERS = "Most used", "Options"


class GroupedOption(click.Option):
    def __init__(self, *arguments: Any, group: str, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.group = group


class StrictCommand(click.Command):
    """Refuses an option that is given twice, of which click would keep the last without a word."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        _, _, occurrences = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(occurrences).items():
            if count > 1 and not option.multiple and not ctx.resilient_parsing:
                spellings = " / ".join([*option.opts, *option.secondary_opts])
                raise click.UsageError(f"{spellings} is given {count} times, and only one can hold; give it once", ctx)
        return super().parse_args(ctx, args)


class GroupedCommand(StrictCommand):
    """A command that works on models. Its help starts with the options that are named `first`."""

    def __init__(self, *arguments: Any, first: tuple[str, ...] = (), **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self._first = first

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = {each.name: each for each in self.get_params(ctx) if isinstance(each, click.Option)}
        groups = {_FIRST: [options.pop(name) for name in self._first]}
        for group in (*SECTIONS, _OTHERS):
            groups[group] = [each for each in options.values() if getattr(each, "group", _OTHERS) == group]
        for group, members in groups.items():
            if rows := [row for member in members if (row := member.get_help_record(ctx))]:
                with formatter.section(group):
                    formatter.write_dl(rows, col_max=26)

    def invoke(self, ctx: click.Context) -> Any:
        """Of the declared options, the command gets only those that were typed."""
        for each in self.params:
            if (
                isinstance(each, _DeclaredOption)
                and ctx.get_parameter_source(each.name or "") is ParameterSource.DEFAULT
            ):
                del ctx.params[each.name or ""]
        return super().invoke(ctx)


class _DeclaredOption(GroupedOption):
    """One that is made from a field of `Options`, which parses its text."""


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def declared(*groups: type[Options]) -> Decorator:
    """The options of these classes."""
    options = {name: option for group in groups for name, option in group.declared().items()}
    return together(*map(_click_option, options.values()))


def _click_option(option: Option[Any, Any]) -> Decorator:
    made = partial(click.option, cls=_DeclaredOption, group=option.section)
    if isinstance(option, Switch):
        return made(f"{option.flag}/--no-{option.flag[2:]}", default=None, help=option.help)
    if isinstance(option, Flag):
        return made(option.flag, is_flag=True, help=option.help)
    return made(
        option.flag,
        type=_click_type(option),
        metavar=option.metavar or None,
        default=None if option.default == () else option.default,
        multiple=option.repeatable,
        help=f"{option.help} Repeatable." if option.repeatable else option.help,
    )


def _click_type(option: Option[Any, Any]) -> Any:
    """All but choices and paths stay text, which the option parses itself."""
    if option.choices:
        return click.Choice(option.choices)
    return FILE if isinstance(option, File) else str


output_option = partial(click.option, cls=GroupedOption, group=OUTPUT)
command = partial(click.command, cls=GroupedCommand)
model = click.argument("model", type=FILE)
quiet = output_option(
    "-q",
    "--quiet",
    is_flag=True,
    expose_value=False,
    callback=lambda context, _, value: context.meta.update(quiet=value),
    help="Print only warnings and errors.",
)
as_json = output_option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
views = together(
    output_option(
        "--report", type=FILE, metavar="FILE", help="Write the report: a page if FILE ends in .html, else JSON."
    ),
    output_option("--plot", type=FILE, metavar="FILE", help="Draw the plots to a .png, .svg or .pdf file."),
    as_json,
    quiet,
)
