"""Whether a netlist is taken as a layout, or as a linear model."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from mor_cli.formats.layouts import read_layout
from mor_cli.formats.layouts.recognition import Contents, contents_of
from mor_cli.formats.registry import is_netlist
from mor_cli.models.layout import Layout
from mor_cli.options.commands import Limits, Request
from mor_cli.options.reading import Reading
from mor_cli.pipeline import Reduction
from mor_cli.pipeline.model_file import ModelFile
from mor_cli.pipeline.session import Session, reduction_call
from mor_cli.pipeline.support import LAYOUTS
from mor_cli.reports import Report
from mor_cli.runtime.errors import InputError, ReductionError
from mor_cli.tolerances import DEFAULT_ACCURACY


def reduce_netlist(
    path: Path, reading: Reading, request: Request, destination: ModelFile, as_linear: Callable[[], Reduction]
) -> Reduction:
    """The options that say how to read a linear circuit, such as --ports, make it one."""
    contents = Contents.LINEAR if reading.given else contents_of(path)
    if request.keep_nodes and not reading.given:
        contents = Contents.LAYOUT
    is_suited = not request.names_method and reduction_call(request, destination).given <= LAYOUTS.all_options
    is_either = contents is Contents.MANY_PINS and is_suited and destination.is_netlist
    if contents is not Contents.LAYOUT and not is_either:
        return as_linear()
    if not (destination.is_netlist or request.keep_nodes):
        return as_linear()
    layout = read_layout(path)

    def as_layout() -> Reduction:
        return Session(layout, request).reduce(request, destination)

    return _smaller(layout, destination, as_layout, as_linear) if is_either else as_layout()


def _smaller(
    layout: Layout, destination: ModelFile, as_layout: Callable[[], Reduction], as_linear: Callable[[], Reduction]
) -> Reduction:
    """A subcircuit of a state-space model has an element for each pair of pins. It is only tried if it may win."""
    least = layout.inputs**2

    def linear_below(elements: int) -> Reduction | None:
        with suppress(InputError, ReductionError):
            if elements > least and _is_right((linear := as_linear()).report):
                return linear if destination.elements_for(linear.model, linear.report) < elements else None
        return None

    try:
        network = as_layout()
    except ReductionError:
        if linear := linear_below(layout.elements):
            return linear
        raise
    return linear_below(network.model.elements) or network


def _is_right(report: Report) -> bool:
    """An order alone does not make a result right. Then its errors under load must be within the usual accuracy."""
    errors = [each["error"] for each in report["errors"].get("loaded", ())]
    return "accuracy" in report or all(error is not None and error <= DEFAULT_ACCURACY for error in errors)


def layouts_to_check(full: Path, reduced: Path, reading: Reading, limits: Limits) -> tuple[Layout, Layout] | None:
    """Both files, if they are to be compared as layouts."""
    if reading.given:
        return None
    contents = Contents.LAYOUT if limits.keep_nodes else contents_of(full)
    if contents is Contents.MANY_PINS:
        are_layouts = limits.given <= LAYOUTS.all_options and is_netlist(reduced) and contents_of(reduced) is contents
    else:
        # Against a model in any other format, the linear reader says what is in its way.
        are_layouts = contents is Contents.LAYOUT and (is_netlist(reduced) or not reduced.is_file())
    return (read_layout(full), read_layout(reduced)) if are_layouts else None
