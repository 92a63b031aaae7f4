"""What a user wants of a reduced model, where that is more than a small error at all frequencies."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mor_cli.models.port_conversion import are_alike
from mor_cli.models.ports import Ports
from mor_cli.models.systems import StateSpace
from mor_cli.response.parts import Parts
from mor_cli.response.peaks import WHOLE_AXIS, Band, Interval, to_warped


class Plant(NamedTuple):
    """What a controller drives and measures. A reference input of the controller is an output here that stays zero."""

    name: str
    parts: Parts
    # If the plant has both further inputs and further outputs: all of it, with the loop's own signals first.
    generalized: StateSpace | None = None
    # The frequency up to which its states hold the delays of the loop.
    exact_up_to: float = np.inf


class StateGoal(NamedTuple):
    """What is asked of the states, besides that the model's initial state is served."""

    # The positions of those that stay states, and their names.
    kept: tuple[int, ...] = ()
    names: tuple[str, ...] = ()
    is_whole: bool = False


@dataclass(frozen=True)
class Goal:
    """`band` is in rad/s and `horizon` in seconds. With `plants`, the model is their controller."""

    band: Interval | None = None
    # Whether a large model is taken to have no unstable pole beyond that band.
    assumes_stable: bool = False
    input_weight: Parts | None = None
    output_weight: Parts | None = None
    horizon: float | None = None
    plants: tuple[Plant, ...] = ()
    # The loop is u = sign·K y.
    feedback_sign: int = -1
    gain_limit: float = 1.0
    regularization: float | None = None
    # Whether the user speaks hertz.
    in_hertz: bool = False
    # None leaves it to the model: a passive circuit and passive data stay passive.
    passive: bool | None = None
    per_output: bool = False
    per_input: bool = False
    relative: bool = False
    exact_dc: bool = False
    # The scattering ports through which the error counts, one set for each load.
    loads: tuple[Ports, ...] = ()
    # The impedance or admittance ports whose relative error counts, where those are not the model's own.
    parameters: Ports | None = None
    # The loads at which the report gives the error, if they are not the usual ones.
    ohms: tuple[float, ...] = ()
    # The share that a reduction is to reach wherever a user will look, if that chooses its order.
    accuracy: float | None = None
    # What the outputs, and then the inputs, have been divided by, if the model has been scaled to equal peaks.
    signal_sizes: tuple[float, ...] = ()
    # None if only the inputs and outputs count, and the model starts at rest.
    states: StateGoal | None = None

    @property
    def is_for_use(self) -> bool:
        """Whether the error is taken under load, or as a share of each signal or of the gain."""
        return bool(self.loads or self.is_per_signal or self.relative)

    @property
    def is_per_signal(self) -> bool:
        return self.per_output or self.per_input

    @property
    def is_weighted(self) -> bool:
        return bool(self.plants or self.input_weight or self.output_weight or self.horizon)

    @property
    def kind(self) -> str | None:
        if self.relative:
            return "relative"
        if self.per_input:
            return "per-signal" if self.per_output else "per-input"
        if self.is_for_use:
            return "per-output" if self.per_output else "loaded"
        if self.plants:
            return "closed-loop"
        if self.input_weight or self.output_weight:
            return "weighted"
        return "band" if self.band else "horizon" if self.horizon else None

    @property
    def chosen_text(self) -> list[str]:
        """In plain words, what a reduction or a fit with this goal does for its accuracy."""
        words = []
        if self.signal_sizes:
            words.append("each signal weighed by its own size")
        if self.loads and not self.ohms:
            words.append(f"loads from {self.loads[0].references[0]:g} Ω to {self.loads[-1].references[0]:g} Ω")
        if self.exact_dc:
            words.append("the steady state kept exactly")
        return words

    def unmet_by(self, ports: Ports | None) -> "Goal":
        """What is left for a method to see to, in a model with these ports."""
        is_loaded = ports and len(self.loads) == 1 and are_alike(ports, self.loads[0])
        goal = replace(self, loads=()) if is_loaded else self
        return replace(goal, per_output=False, per_input=False) if self.signal_sizes else goal

    def warped_band(self, dt: float) -> Band:
        return Band(*to_warped(np.array(self.band), dt).tolist()) if self.band else WHOLE_AXIS
