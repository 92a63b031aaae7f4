"""Help in which the options stand in groups, those for a first use on top."""

from typing import Any

import click

GROUPS = ("Order (give one)", "Limits", "Method", "Output", "Goal", "Model", "Solver", "Options")


class GroupedOption(click.Option):
    def __init__(self, *arguments: Any, group: str, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.group = group


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for group in GROUPS:
            options = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
            members = [each for each in options if getattr(each, "group", GROUPS[-1]) == group]
            if rows := [row for member in members if (row := member.get_help_record(ctx))]:
                with formatter.section(group):
                    formatter.write_dl(rows, col_max=26)
