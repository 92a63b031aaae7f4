"""What is drawn of each model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Model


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

    def name(self, model: Model) -> str:
        source = model.input_names[self.input] if model.input_names else f"u{self.input + 1}"
        target = model.output_names[self.output] if model.output_names else f"y{self.output + 1}"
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
    """The channels come strongest first."""

    frequencies: Array
    times: Array
    channels: list[Channel]
    full: Trace
    reduced: list[Trace]
    # Whether the step responses leave out poles that are kept exactly, or a part at infinity.
    steps_are_partial: bool

    def phases(self, trace: Trace) -> Array:
        """In degrees, and continuous but for whole turns that bring it back to the full model's where the two agree."""
        full, own = (np.unwrap(np.angle(each.responses), axis=0) for each in (self.full, trace))
        agrees = np.abs(trace.responses - self.full.responses) < np.abs(self.full.responses) / 10
        rows = np.arange(len(own))[:, None]
        last_agreement = np.maximum.accumulate(np.where(agrees, rows, agrees.argmax(axis=0)), axis=0)
        turns = np.round((full - own) / (2 * np.pi))
        return np.degrees(own) + 360 * np.take_along_axis(turns, last_agreement, axis=0)


def strongest_channels(responses: Array, count: int) -> list[Channel]:
    """`responses` is indexed [frequency, output, input]."""
    sizes = np.abs(responses).max(axis=0)
    places = np.unravel_index(np.argsort(-sizes, axis=None, kind="stable")[:count], sizes.shape)
    return [Channel(int(output), int(source)) for output, source in zip(*places)]


def columns(values: Array, channels: Sequence[Channel]) -> Array:
    return values[:, [each.output for each in channels], [each.input for each in channels]]
