"""What the plots show, as finished numbers. The pipeline computes them when a picture is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mor_cli.reports import Report
from mor_cli.reports.wording import channel_names

# As in the numerical packages, which this one may not import.
Array = np.ndarray[Any, Any]


class Detail(NamedTuple):
    """How many channels and points to keep. `marks` are frequencies in rad/s that the grid must hold."""

    channels: int
    frequencies: int
    times: int
    marks: Sequence[float] = ()


class Channel(NamedTuple):
    """A periodic model answers an input at ω at every ω + m·Ω, with Ω that of its period; m is the `sideband`."""

    output: int
    input: int
    sideband: int = 0

    def name(self, report: Report) -> str:
        source = channel_names(report, "input")[self.input]
        target = channel_names(report, "output")[self.output]
        return f"{source} → {target}" + {0: "", 1: ", at ω + Ω", -1: ", at ω − Ω"}[self.sideband]


@dataclass(frozen=True)
class Trace:
    """`gain` and the errors are largest singular values. `responses` and `steps` have a column for each channel."""

    gain: Array
    responses: Array
    steps: Array
    poles: Array
    error: Array | None = None
    goal_error: Array | None = None


@dataclass(frozen=True)
class Curves:
    """The responses of a full model and its reductions on common grids. The channels come strongest first."""

    frequencies: Array
    times: Array
    channels: list[Channel]
    full: Trace
    reduced: list[Trace]
    # Whether the step responses leave out poles that are kept exactly, or a part at infinity.
    steps_are_partial: bool
    # The dead time of each channel, which its `responses` leave out.
    lags: Array | float = 0.0

    def phases(self, trace: Trace) -> Array:
        """The phase in degrees, unwrapped.

        Whole turns are added, so that it meets the full model's phase wherever the two responses agree to a tenth.
        """
        full, own = (np.unwrap(np.angle(each.responses), axis=0) for each in (self.full, trace))
        agrees = np.abs(trace.responses - self.full.responses) < np.abs(self.full.responses) / 10
        rows = np.arange(len(own))[:, None]
        last_agreement = np.maximum.accumulate(np.where(agrees, rows, agrees.argmax(axis=0)), axis=0)
        turns = np.round((full - own) / (2 * np.pi))
        return np.degrees(own - self.frequencies[:, None] * self.lags) + 360 * np.take_along_axis(
            turns, last_agreement, axis=0
        )


class Values(NamedTuple):
    """Hankel singular values. Each field is given by time step, and a model that is not periodic has one step."""

    by_step: list[Array]
    # How many are above rounding, and how many each result keeps.
    minimal: tuple[int, ...]
    cuts: list[tuple[int, ...]]


class PassivityMargins(NamedTuple):
    """Frequencies in rad/s and the margin there, by label. The data's own have the label "data"."""

    lines: dict[str, tuple[Array, Array]]
    is_scattering: bool


@dataclass(frozen=True)
class ResponseDrawing:
    """A model's values and, if there are reduced ones with these `labels`, all their responses."""

    values: Values | None
    labels: list[str]
    curves: Curves | None
    margins: PassivityMargins | None


class TestedMembers(NamedTuple):
    """The parameters and the error of each member of one reduced family that was tested, the worst first."""

    order: int
    values: Array
    errors: list[float]
    # The worst member's gain and error, as shares of its peak.
    frequencies: Array
    gain: Array
    gap: Array


@dataclass(frozen=True)
class FamilyDrawing:
    # For each parameter, whether its axis is logarithmic.
    parameters: dict[str, bool]
    results: list[TestedMembers]


@dataclass(frozen=True)
class FitDrawing:
    """A record in time and its fits by label, all indexed [time, output, input]. `weights` make an error relative."""

    description: str
    times: Array
    data: Array
    fits: dict[str, Array]
    weights: Array
    has_offset: bool


@dataclass(frozen=True)
class SimulationDrawing:
    """One or two models under a signal. The curves are indexed [time, signal].

    There are `outputs` for each model, without the `output_offsets` of an operating point.
    """

    times: Array
    inputs: Array
    outputs: list[Array]
    output_offsets: Array
    # If there are two models: the error of each output, and their gap at each time as a share of the output's size.
    errors: Array | None
    gaps: Array | None


Drawing = ResponseDrawing | FamilyDrawing | FitDrawing | SimulationDrawing
