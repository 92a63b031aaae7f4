"""`mor reduce` and `mor balance`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mor_cli.commands import parameters
from mor_cli.commands.console import progress, show
from mor_cli.commands.parameters import FILE
from mor_cli.options.commands import ExportOptions, Request, Settings
from mor_cli.options.reading import Reading


@parameters.command(first=("output", "accuracy", "band", "order"))
@parameters.model
@parameters.output_option(
    "-o",
    "--output",
    type=FILE,
    metavar="OUT",
    help="The result: .mat, .npz, .h5, or for a simulator .cir, .fmu, .c, .mo, .pch.  [default: <stem>_reduced.<ext>]",
)
@parameters.declared(Request, Reading, ExportOptions)
@parameters.output_option("--save-projection", type=FILE, metavar="FILE", help="Store the basis of the result.")
@parameters.views
def reduce(
    model: Path,
    output: Path | None,
    save_projection: Path | None,
    report: Path | None,
    plot: Path | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Reduce a model, and verify the result.

    With no option, the result is the smallest found that is right to 1 % in every output and input, in the steady
    state and, for a circuit, under any load.

    \b
    Examples:
      mor reduce model.mat
      mor reduce model.mat --accuracy 0.1% --band 0:2kHz -o small.fmu
      mor reduce layout.spice -o small.spice
      mor reduce model.mat --order 18 --method bt --report report.html
    """
    request, reading, export = Request.of(given), Reading.of(given), ExportOptions.of(given)

    from mor_cli.pipeline.delivery import Delivery, Destinations, default_output, input_paths
    from mor_cli.pipeline.session import reduce_file, reduction_call
    from mor_cli.pipeline.support import require_supported

    delivery = Delivery(
        Destinations(output, save_projection, report, plot),
        input_paths(model, reading.var, request),
        export,
        origin=model,
        defaults=Destinations(default_output(model, reading)),
    )
    assert delivery.model_file is not None
    require_supported(reduction_call(request, delivery.model_file, bool(save_projection)))
    with progress(f"reading {model}") as note:
        request = replace(request, progress=note)
        result = reduce_file(model, reading, request, delivery.model_file, bool(save_projection))
        note("writing the results")
        projection = result.basis() if save_projection else None
        delivery.write(result.report, result.drawing, model=result.model, design=result.design, projection=projection)
    show(result.report, as_json, delivery.paths)


@parameters.command()
@parameters.model
@parameters.output_option(
    "-o", "--output", type=FILE, metavar="OUT", required=True, help="The result: .mat, .npz or .h5."
)
@parameters.declared(Settings, Reading)
@parameters.as_json
@parameters.quiet
def balance(model: Path, output: Path, as_json: bool, **given: Any) -> None:
    """Write the minimal balanced realization.

    \b
    Example:
      mor balance model.mat -o balanced.mat
    """
    settings, reading = Settings.of(given), Reading.of(given)

    from mor_cli.formats.files import read_model
    from mor_cli.pipeline.delivery import Delivery, Destinations, input_paths
    from mor_cli.pipeline.session import Session

    delivery = Delivery(Destinations(output), input_paths(model, reading.var, settings), origin=model)
    with progress(f"reading {model}") as note:
        session = Session(read_model(model, reading), replace(settings, progress=note))
        balanced, report = session.balanced(delivery.model_file)
        delivery.write(report, model=balanced)
    show(report, as_json, [output])
