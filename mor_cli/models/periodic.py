"""A periodic model in continuous time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mor_cli.linalg.arrays import Array
from mor_cli.models.base import Model
from mor_cli.models.systems import StateSpace
from mor_cli.runtime.errors import InputError


class ContinuousPeriodic(Model):
    """d(E x)/dt = A x + B u, y = C x + D u, whose matrices repeat after the time `duration`.

    `samples` are the models at the `times`, which are even and start at 0 unless they are given. Between those, the
    matrices follow their harmonics. With `phases`, each sample instead holds for so long, and E x does not jump.
    """

    samples: tuple[StateSpace, ...]
    duration: float
    times: Array
    phases: Array | None
    # The number of steps in a period, if the user has chosen it.
    steps: int | None = None
    description = "periodic model in continuous time"

    def __init__(
        self, samples: Sequence[StateSpace], duration: float | None = None, *, times: Any = None, phases: Any = None
    ) -> None:
        if len({(each.order, *each.D.shape) for each in samples}) != 1:
            raise InputError("the samples of a periodic model differ in size; give each the same states and signals")
        if phases is not None:
            phases = np.ravel(phases)
            if len(phases) != len(samples) or np.iscomplexobj(phases) or not np.all(phases > 0):
                raise InputError(f"Duration must be {len(samples)} times above 0, one for each phase; correct it")
            if duration and not np.isclose(phases.sum(), duration, atol=0):
                raise InputError(
                    f"the durations add up to {phases.sum():g}, and the period is {duration:g}; give them as times, "
                    "which are the duty ratios times the period"
                )
            duration, times = phases.sum(), np.cumsum(phases) - phases
        if duration is None or not 0 < duration < np.inf:
            raise InputError("the period must be one time above 0; correct it")
        if times is None:
            times = duration * np.arange(len(samples)) / len(samples)
        names = {name: getattr(samples[0], name) for name in ("input_names", "output_names", "time_unit")}
        vars(self).update(
            samples=tuple(samples), duration=float(duration), times=np.array(times), phases=phases, **names
        )

    @property
    def order(self) -> int:
        return self.samples[0].order

    @property
    def inputs(self) -> int:
        return self.samples[0].inputs

    @property
    def outputs(self) -> int:
        return self.samples[0].outputs

    @property
    def is_descriptor(self) -> bool:
        return any(each.is_descriptor for each in self.samples)

    @property
    def is_real(self) -> bool:
        return all(each.is_real for each in self.samples)

    def storage(self) -> dict[str, Any]:
        return self.samples[0].storage()

    def weights(self, times: Array) -> Array:
        """The share of each sample in the matrices at these times, indexed [time, sample].

        K samples have the harmonics below K/2, and for an even K also the cosine at K/2.
        """
        if self.phases is not None:
            return np.eye(len(self.samples))[np.searchsorted(self.times, times % self.duration, "right") - 1]
        count = len(self.samples)

        def waves(instants: Array) -> Array:
            angles = 2 * np.pi / self.duration * np.outer(instants, np.arange(count // 2 + 1))
            return np.hstack([np.cos(angles), np.sin(angles[:, 1 : (count + 1) // 2])])

        return np.linalg.solve(waves(self.times).T, waves(times).T).T

    def __repr__(self) -> str:
        return f"ContinuousPeriodic({len(self.samples)} of {self.samples[0]!r}, duration={self.duration:g})"


class Discretization(NamedTuple):
    """How a discrete periodic model was made of a continuous one. `error` is a share of each output.

    A multiplier within `drift` of the unit circle may lie on it.
    """

    source: ContinuousPeriodic
    error: float
    drift: float
