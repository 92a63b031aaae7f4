"""A record of what a system does after a step or an impulse."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mor_cli.linalg.arrays import Array, typical_noise
from mor_cli.models.base import Model
from mor_cli.models.ports import IMPEDANCE, Ports
from mor_cli.models.units import stated_unit
from mor_cli.models.validation import checked_names, first_bad_instant
from mor_cli.runtime.errors import InputError
from mor_cli.runtime.phrases import RECORD_NAMES

STEP, IMPULSE, THERMAL = RESPONSE_KINDS = ("step", "impulse", "thermal")

# The output of a thermal impedance.
RISE = "T [K]"
# An offset that is not known, of outputs that do not jump. It is stored as NaN.
AT_START = np.nan
_TEMPERATURE_UNITS = ("K", "degC", "degF", "C", "F")
_TEMPERATURE_NAME = re.compile(r"(?i:\btemp(?:erature?)?(?![a-z]))|^T(?:_?(?:v?j|junction|case|sink))?$")
# One real pole and its residue need two samples, and a third shows whether they fit.
_FEWEST_SAMPLES = 3
# A curve starts late if it lies below this share of a chord from its start, by more than so many times its noise.
_BELOW_A_CHORD, _CLEAR_OF_NOISE = 0.9, 6.0
# A value that was read off a graph may be off by this share of itself.
_MISREAD = 0.1


class TimeResponse(Model):
    """`values[k][i, j]` is output i at `times[k]`, in seconds, after input j alone was driven at time 0.

    `kind` is "step", "impulse", or "thermal" for the step response of a thermal impedance. `step_size` is the height of
    each input's step, or the area of its impulse. `offset` is what the outputs were before, if that is known, or
    "start" if they rested wherever the record starts from.
    """

    times: Array
    values: Array
    kind: str
    step_size: Array
    offset: Array | None

    def __init__(
        self,
        times: Any,
        values: Any,
        *,
        kind: str = STEP,
        step_size: Any = 1.0,
        offset: Any = None,
        input_names: Sequence[str] = (),
        output_names: Sequence[str] = (),
    ) -> None:
        if kind not in RESPONSE_KINDS:
            raise InputError(f"a response of the kind {kind!r} is not known; choose from {', '.join(RESPONSE_KINDS)}")
        times, values = _checked_samples(times, values)
        shape = values.shape[1:]
        vars(self).update(times=times, values=values, kind=kind, **checked_names(values[0], input_names, output_names))
        vars(self).update(step_size=_checked_sizes(step_size, shape[1]), offset=_checked_offset(offset, shape))
        vars(self).update(ports=Ports((IMPEDANCE,), is_passive=True) if self.is_self_impedance else None)

    @property
    def inputs(self) -> int:
        return int(self.values.shape[2])

    @property
    def outputs(self) -> int:
        return int(self.values.shape[1])

    @property
    def description(self) -> str:
        return RECORD_NAMES[self.kind]

    @property
    def starts_at_rest(self) -> bool:
        """Whether the offset is stated to be where the record starts from."""
        return self.offset is not None and bool(np.isnan(self.offset).all())

    @property
    def are_temperatures(self) -> Array:
        """Whether each output is a temperature, by its unit or else by its name. A thermal impedance is none."""
        return np.array(
            [
                is_temperature(name) and not (self.kind == THERMAL and name == RISE)
                for name in self.output_names or [""] * self.outputs
            ]
        )

    @property
    def is_self_impedance(self) -> bool:
        """Whether it is the thermal impedance at the heated place. Between two places it has negative terms too."""
        if self.kind != THERMAL or self.values[0].size > 1:
            return False
        return not _starts_late(self.times[self.times >= 0], self.values[self.times >= 0].ravel())

    def storage(self) -> dict[str, Any]:
        keys = {"samples": len(self.times), "time_range": self.times[[0, -1]], "step_size": self.step_size}
        return super().storage() | {"response_kind": self.kind} | keys

    def __repr__(self) -> str:
        return (
            f"TimeResponse(kind={self.kind!r}, times={len(self.times)}, inputs={self.inputs}, outputs={self.outputs})"
        )


def is_temperature(label: str) -> bool:
    """Whether a signal's label is that of a temperature, by its unit or, if it states none, by its name."""
    name, unit = stated_unit(label)
    if not unit:
        return bool(_TEMPERATURE_NAME.search(name))
    return unit in _TEMPERATURE_UNITS


def _starts_late(times: Array, curve: Array) -> bool:
    """Whether a curve gathers speed, as the temperature at a distance does. A sum of positive terms is concave."""
    is_later = times > times[0]
    elapsed = times[is_later] - times[0]
    rises = (curve[is_later] - curve[0]) * np.sign(curve[-1] - curve[0])
    if not (rises > 0).any():
        return False
    steps = np.abs(np.diff(curve))
    doubts = _CLEAR_OF_NOISE * typical_noise(curve[: max(len(curve) // 4, _FEWEST_SAMPLES)]) + steps[steps > 0].min()
    if abs(curve[0]) < rises.max():
        doubts = doubts + _MISREAD * np.abs(curve[is_later])
    steepest_later = np.maximum.accumulate(((rises - doubts) / elapsed)[::-1])[::-1]
    return bool(np.any(np.maximum(rises, 0) + doubts < _BELOW_A_CHORD * steepest_later * elapsed))


def _checked_samples(times: Any, values: Any) -> tuple[Array, Array]:
    """The times, and the values indexed [time, output, input]. The values may be given with time last."""
    times = np.ravel(times)
    values = np.asarray(values)
    are_real = times.dtype.kind in "iuf" and values.dtype.kind in "iuf"
    if not are_real or not values.size or not 0 < values.ndim <= 3:
        raise InputError("a response in time needs real times, and a real number or a matrix of them at each")
    if len(times) not in (values.shape[0], values.shape[-1]):
        raise InputError(f"there are {len(times)} times, but the response has the shape {values.shape}; give one each")
    values = values if len(values) == len(times) else np.moveaxis(values, -1, 0)
    times = times.astype(float)
    values = np.array(values.reshape(*values.shape, *(1,) * (3 - values.ndim)), float)
    if fault := first_bad_instant(times, values):
        raise InputError(f"sample {fault[0] + 1} {fault[1]}")
    if (count := len(np.unique(times[times > 0]))) < _FEWEST_SAMPLES:
        raise InputError(
            f"it has {count} times after the step, and a fit needs {_FEWEST_SAMPLES}; give a longer record"
        )
    return times, values


def _checked_sizes(given: Any, inputs: int) -> Array:
    sizes = np.ravel(given)
    if sizes.dtype.kind not in "iuf" or sizes.size not in (1, inputs) or not np.all(np.isfinite(sizes) & (sizes != 0)):
        alternative = f", or one for each of the {inputs} inputs" if inputs > 1 else ""
        raise InputError(f"--step-size needs a number other than 0{alternative}")
    return np.resize(sizes, inputs).astype(float)


def _checked_offset(given: Any, shape: tuple[int, ...]) -> Array | None:
    if given is None:
        return None
    offset = np.asarray(AT_START if isinstance(given, str) and given == "start" else given)
    offset = offset[:, None] if offset.shape == shape[:1] else offset
    fits = offset.dtype.kind in "iuf" and offset.shape in ((), (1, 1), (shape[0], 1), shape)
    if not fits or not (np.isfinite(offset).all() or np.isnan(offset).all()):
        raise InputError("the offset must be a finite number, one for each output, or 'start'")
    return np.broadcast_to(offset, shape).astype(float)
