"""`mor check` and `mor simulate`: the commands that take a full and a reduced model."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from mor_cli.commands import parameters
from mor_cli.commands.console import is_quiet, progress, say, show
from mor_cli.commands.parameters import FILE
from mor_cli.options import Options
from mor_cli.options.commands import Limits, Settings, Simulating
from mor_cli.options.reading import Reading, SecondReading
from mor_cli.runtime.errors import InputError, NoParameters


@parameters.command()
@parameters.model
@click.argument("reduced", type=FILE)
@parameters.output_option("--junit", type=FILE, metavar="FILE", help="Write the verdicts as JUnit XML.")
@parameters.declared(Limits, Reading, SecondReading)
@parameters.views
def check(
    model: Path, reduced: Path, junit: Path | None, report: Path | None, plot: Path | None, as_json: bool, **given: Any
) -> None:
    """Measure a reduced model against the full one; exit 1 if it misses a limit.

    Only the two files are used, so any tool may have made REDUCED. It may also be an export of mor's.

    \b
    Examples:
      mor check model.mat small.mat --max-rel-error 0.01 --require-stable
      mor check model.mat small.mat --max-error 1e-4 --band 0:50 --junit mor.xml
      mor check model.mat small.mat --signal load.csv --max-signal-error 0.01
    """
    from mor_cli.reports.junit import junit_for_report, record_error
    from mor_cli.runtime.atomic_files import is_stream

    click.get_current_context().meta["junit_name"] = str(reduced)
    if junit and not is_stream(junit):
        # A process that is killed can write nothing, so this is said beforehand.
        record_error(junit, str(reduced), "the check was stopped before it had a verdict")
    limits, reading, reduced_var = Limits.of(given), Reading.of(given), SecondReading.of(given).reduced_var

    from mor_cli.pipeline.delivery import Delivery, Destinations
    from mor_cli.pipeline.session import Session
    from mor_cli.pipeline.support import Call, require_supported

    require_supported(Call("check", limits.given))
    files = Destinations(report=report, plot=plot, junit=junit)
    delivery = Delivery(files, _inputs(model, reduced, reduced_var, reading, limits))
    with progress(f"reading {model}") as note:
        full, small = _as_layouts(model, reduced, reading, limits) or _read_both(model, reduced, reduced_var, reading)
        result = Session(full, replace(limits, progress=note)).check(small, limits)
        delivery.write(result.report, result.drawing, junit=junit_for_report(str(reduced), result.report))
    show(result.report, as_json, files.paths)
    if as_json or is_quiet():
        for verdict in result.report["checks"]:
            if not verdict["passed"]:
                say("FAIL", verdict["message"])
    sys.exit(0 if result.passed else 1)


@parameters.command()
@parameters.model
@click.argument("reduced", type=FILE, required=False)
@parameters.output_option(
    "-o", "--output", type=FILE, metavar="OUT.csv", help="The table.  [default: <stem>_simulated.csv]"
)
@parameters.declared(Simulating, Reading, SecondReading)
@parameters.views
def simulate(
    model: Path,
    reduced: Path | None,
    output: Path | None,
    report: Path | None,
    plot: Path | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Run a model, or two side by side, under a signal or a step.

    \b
    Examples:
      mor simulate model.mat --plot step.png
      mor simulate model.mat small.mat --signal load.csv -o response.csv --plot overlay.png
      mor simulate small.mat --basis basis.mat --fields motion.xdmf --mesh part.inp
    """
    options, reading, reduced_var = Simulating.of(given), Reading.of(given), SecondReading.of(given).reduced_var
    if reduced_var and not reduced:
        raise click.UsageError("--reduced-var is for REDUCED, and only MODEL is given; use --var, or name REDUCED")

    from mor_cli.formats.files import model_stem
    from mor_cli.pipeline.delivery import Delivery, Destinations
    from mor_cli.pipeline.session import Session
    from mor_cli.pipeline.simulation_results import write_simulation

    delivery = Delivery(
        Destinations(report=report, plot=plot, table=output, fields=Path(options.fields) if options.fields else None),
        _inputs(model, reduced, reduced_var, reading, options),
        origin=model,
        defaults=Destinations(table=Path(f"{model_stem(model)}_simulated.csv")),
    )
    with progress(f"reading {model}") as note:
        full, small = _read_both(model, reduced, reduced_var, reading)
        result = Session(full, Settings(solver=options.solver, progress=note)).simulate(small, options)
        note("writing the results")
        table = partial(write_simulation, result, full)
        delivery.write(result.report, result.drawing, table=table, fields=result.fields)
    show(result.report, as_json, delivery.paths)


def _inputs(model: Path, reduced: Path | None, var: tuple[str, ...], reading: Reading, options: Options) -> list[Path]:
    """All the files that are read, which no output may replace."""
    from mor_cli.pipeline.delivery import input_paths
    from mor_cli.pipeline.result_files import result_files

    of_reduced = result_files(reduced, var) if reduced else []
    return [*input_paths(model, reading.var, options), *result_files(model), *of_reduced]


def _as_layouts(model: Path, reduced: Path, reading: Reading, limits: Limits) -> tuple[Any, Any] | None:
    from mor_cli.formats.registry import is_netlist

    if not is_netlist(model):
        return None
    from mor_cli.pipeline.layouts.routes import layouts_to_check

    return layouts_to_check(model, reduced, reading, limits)


def _read_both(model: Path, reduced: Path | None, var: tuple[str, ...], reading: Reading) -> tuple[Any, Any]:
    """If the full model has no parameters, --at picks the member of the reduced family that it is compared with."""
    from mor_cli.pipeline.result_files import read_full, read_result

    try:
        full = read_full(model, reading)
    except NoParameters:
        if not (reduced and reading.at):
            raise
        full = read_full(model, replace(reading, at=()))
        read_result(reduced, Reading(dt=reading.dt, var=var, at=reading.at))  # refuses a name that neither has
    return full, reduced and _read_reduced(reduced, var, full, reading)


def _read_reduced(path: Path, var: tuple[str, ...], full: Any, reading: Reading) -> Any:
    """Read the reduced model with --dt, and again with those of the full model's options that apply to it too."""
    from mor_cli.pipeline.result_files import read_result

    own = Reading(dt=reading.dt, var=var)
    try:
        reduced = read_result(path, own)
    except InputError as refusal:
        raise InputError(str(refusal).replace("--var ", "--reduced-var ")) from None
    shared = _shared_channels(reading, full, reduced) | _shared_parameters(reading, reduced)
    return read_result(path, replace(own, **shared)) if any(shared.values()) else reduced


def _shared_channels(reading: Reading, full: Any, reduced: Any) -> dict[str, Any]:
    """--inputs, --outputs and --terminate, if the reduced model still has the channels that they drop."""
    sides = [side for side in ("inputs", "outputs") if getattr(reduced, side) > getattr(full, side)]
    if not sides:
        return {}
    return {side: getattr(reading, side) for side in sides} | {"terminate": reading.terminate}


def _shared_parameters(reading: Reading, reduced: Any) -> dict[str, Any]:
    """The entries of --at that name the reduced model's parameters, and for a netlist those of --param too."""
    from mor_cli.formats.registry import NETLIST

    is_netlist = reduced.ports and reduced.source and reduced.source.format == NETLIST.name
    names = [*getattr(reduced, "ranges", ()), *dict(reduced.ports.parameters if is_netlist else ())]
    known = {name.lower() for name in names}

    def of_known(entries: Sequence[str]) -> list[str]:
        return [entry for entry in entries if entry.partition("=")[0].strip().lower() in known]

    if hasattr(reduced, "ranges"):
        return {"at": of_known(reading.at)}
    return {"at": of_known(reading.at), "param": of_known(reading.param)}
