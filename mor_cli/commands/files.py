"""`mor convert`, `sample`, `schema` and `completion`: the commands that write a file or a text, and reduce nothing."""

import json
from pathlib import Path
from typing import Any

import click

from mor_cli.commands import parameters
from mor_cli.commands.console import is_quiet, progress, say
from mor_cli.commands.parameters import FILE, StrictCommand
from mor_cli.options.commands import ExportOptions, Saving
from mor_cli.options.reading import Reading
from mor_cli.reports.escaping import plain


@parameters.command()
@parameters.model
@click.argument("output", metavar="OUT", type=FILE)
@parameters.declared(Saving, Reading)
@parameters.quiet
def convert(model: Path, output: Path, **given: Any) -> None:
    """Write a model in another format: as plain arrays, or for a simulator.

    \b
    Examples:
      mor convert linearization.mat plant.npz
      mor convert controller.mat controller.c --step 1e-3
    """
    saving, reading = Saving.of(given), Reading.of(given)

    from mor_cli.formats.files import read_model
    from mor_cli.pipeline.delivery import Delivery, Destinations, input_paths
    from mor_cli.reports.terminal import print_export
    from mor_cli.runtime.journal import Journal

    journal = Journal()
    delivery = Delivery(
        Destinations(output), input_paths(model, reading.var, saving), ExportOptions.of(given), origin=model
    )
    assert delivery.model_file is not None
    with progress(f"converting {model}"):
        loaded = read_model(model, reading)
        delivery.write(model=loaded, design=delivery.model_file.loops_for(loaded, saving, journal))
    findings = delivery.findings
    assert findings is not None
    for warning in (*journal.warnings, *findings["warnings"]):
        say("warning", warning)
    if not is_quiet():
        notes = [*(loaded.source.notes if loaded.source else ()), *journal.notes, *findings["notes"]]
        print_export({"export": findings["export"], "notes": notes})
    _announce(delivery.paths, loaded)


@parameters.command()
@click.argument("name", required=False)
@click.option("--size", type=int, metavar="N", help="About this many states.")
@click.option("-o", "--output", type=FILE, metavar="OUT", help="A .mat, .npz or .h5 file.  [default: NAME.mat]")
@parameters.quiet
def sample(name: str | None, size: int | None, output: Path | None) -> None:
    """List the generated sample models, or write one.

    \b
    Examples:
      mor sample
      mor sample pde --size 100000 -o large.mat
    """
    from mor_cli.models.samples import SAMPLES, generate
    from mor_cli.pipeline.delivery import Delivery, Destinations

    if name is None:
        if size is not None or output:
            raise click.UsageError(f"name the sample to write: {', '.join(SAMPLES)}")
        for key, entry in SAMPLES.items():
            click.echo(f"{key:11} {entry.size:5} {entry.unit}  {entry.description}")
        return
    default = Path(Path(name).name + (SAMPLES[name].extension if name in SAMPLES else ".mat"))
    delivery = Delivery(Destinations(output), origin=f"sample {name}", defaults=Destinations(default))
    with progress(f"generating {name}"):
        generated = generate(name, size)
        if isinstance(generated, str):
            from mor_cli.formats.layouts.spice_reader import read_spice

            generated = read_spice(generated, None)
        delivery.write(model=generated)
    _announce(delivery.paths, generated)


def _announce(paths: list[Path], model: Any) -> None:
    from mor_cli.runtime.phrases import counted, orders_text

    if hasattr(model, "devices"):
        size = f"{model.device_count} devices, {model.elements} R and C"
    elif hasattr(model, "frequencies"):
        size = f"{len(model.frequencies)} frequencies"
    elif hasattr(model, "times") and not hasattr(model, "samples"):
        size = f"{len(model.times)} times"
    else:
        size = counted(orders_text(model.order), "state")
    if not is_quiet():
        click.echo(f"Wrote {plain(' and '.join(map(str, paths)))} ({size})")


@click.command(cls=StrictCommand)
def schema() -> None:
    """Print the JSON Schema of the reports.

    \b
    Example:
      mor schema > report.schema.json
    """
    from mor_cli.reports import report_schema

    click.echo(json.dumps(report_schema(), indent=2))


@click.command(cls=StrictCommand)
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def completion(shell: str) -> None:
    """Print the script that completes commands and options.

    \b
    Examples:
      eval "$(mor completion bash)"
      mor completion fish | source
    """
    from click.shell_completion import get_completion_class

    completer = get_completion_class(shell)
    assert completer is not None
    click.echo(completer(click.get_current_context().find_root().command, {}, "mor", "_MOR_COMPLETE").source())
