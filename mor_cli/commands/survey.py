"""`mor hsv`, `compare`, `explore` and `info`: the commands that look at a model and write no other."""

import os
import shlex
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from mor_cli.commands import parameters
from mor_cli.commands.console import progress, show, show_page
from mor_cli.commands.parameters import FILE
from mor_cli.options import flag
from mor_cli.options.commands import Comparison, Settings, SplitOptions
from mor_cli.options.reading import Reading
from mor_cli.runtime.errors import InputError


@parameters.command()
@parameters.model
@parameters.declared(SplitOptions, Reading)
@parameters.views
def hsv(**given: Any) -> None:
    """List the Hankel singular values, and the bound at each order.

    \b
    Example:
      mor hsv model.mat --plot values.png
    """
    _survey(lambda session: session.values(), Settings.of(given), **given)


@parameters.command()
@parameters.model
@parameters.declared(Comparison, Reading)
@parameters.views
def compare(**given: Any) -> None:
    """Tabulate the methods side by side.

    \b
    Examples:
      mor compare model.mat --order 8,12,18
      mor compare model.mat --order 12 --method all
    """
    comparison = Comparison.of(given)
    _survey(lambda session: session.compare(comparison), comparison, **given)


def _survey(
    work: Callable[[Any], Any],
    settings: Settings,
    model: Path,
    report: Path | None,
    plot: Path | None,
    as_json: bool,
    **given: Any,
) -> None:
    """`work` takes a Session, and returns its Result."""
    from mor_cli.formats.files import read_model
    from mor_cli.pipeline.delivery import Delivery, Destinations, input_paths
    from mor_cli.pipeline.session import Session

    reading, files = Reading.of(given), Destinations(report=report, plot=plot)
    delivery = Delivery(files, input_paths(model, reading.var, settings))
    with progress(f"reading {model}") as note:
        result = work(Session(read_model(model, reading), replace(settings, progress=note)))
        delivery.write(result.report, result.drawing)
    show(result.report, as_json, files.paths)


@parameters.command()
@parameters.model
@parameters.output_option(
    "-o", "--output", type=FILE, metavar="PAGE.html", help="The page.  [default: <stem>_explore.html]"
)
@parameters.declared(Comparison, Reading)
@parameters.quiet
def explore(model: Path, output: Path | None, **given: Any) -> None:
    """Write a page on which to choose the order and the method.

    \b
    Examples:
      mor explore model.mat
      mor explore model.mat --band 0:50 --method bt,modal -o page.html
    """
    comparison, reading = Comparison.of(given), Reading.of(given)
    if output and output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write {output}: a page's name must end in .html")

    from mor_cli.formats.files import model_stem, read_model
    from mor_cli.pipeline.delivery import Delivery, Destinations, input_paths
    from mor_cli.pipeline.session import Session
    from mor_cli.reports.explorer.page import explorer_page

    delivery = Delivery(
        Destinations(page=output),
        input_paths(model, reading.var, comparison),
        origin=model,
        defaults=Destinations(page=Path(f"{model_stem(model)}_explore.html")),
    )
    shared = _as_typed({name: value for name, value in given.items() if name not in ("order", "method")})

    def command_for(name: str, states: int) -> str:
        path = os.path.join(os.curdir, model) if str(model).startswith("-") else str(model)  # noqa: PTH118
        return _quoted(["mor", "reduce", path, "--order", str(states), "--method", name, *shared])

    with progress(f"reading {model}") as note:
        session = Session(read_model(model, reading), replace(comparison, progress=note))
        content = session.explore(comparison, command_for)
        delivery.write(page=explorer_page(str(model), content))
    show_page(content, delivery.destinations.page)


def _as_typed(given: dict[str, Any]) -> list[str]:
    """The options as words of a command line."""
    words = []
    for name, value in given.items():
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        else:
            for each in value if isinstance(value, tuple) else (value,):
                words += [flag(name), str(each)]
    return words


def _quoted(words: list[str]) -> str:
    if os.name != "nt":
        return shlex.join(words)
    return " ".join(word if shlex.quote(word) == word else '"' + word.replace('"', '""') + '"' for word in words)


@parameters.command()
@parameters.model
@click.option("--no-analysis", is_flag=True, help="Only describe the file; skip stability, index and norms.")
@parameters.declared(Reading)
@parameters.as_json
@parameters.quiet
def info(model: Path, no_analysis: bool, as_json: bool, **given: Any) -> None:
    """Say what a file holds, and the model's properties.

    \b
    Example:
      mor info workspace.mat --var plant
    """
    reading = Reading.of(given)

    from mor_cli.formats.files import read_model_or_layout
    from mor_cli.pipeline.session import Session

    with progress(f"reading {model}") as note:
        session = Session(read_model_or_layout(model, reading), Settings(progress=note), is_patient=False)
        report = session.description(not no_analysis)
    show(report, as_json)
