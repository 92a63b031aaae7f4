"""What a user wants of a reduced model, where that is more than a small error at all frequencies."""

import math
from dataclasses import dataclass

from mor_cli.analysis.peaks import WHOLE_AXIS, Band, Interval
from mor_cli.errors import InputError, ReductionError
from mor_cli.models.systems import MeasuredResponse, Model, PeriodicSystem, StateSpace


@dataclass(frozen=True)
class Goal:
    """`band` is in rad/s and `horizon` in seconds. With a `plant`, the model is its controller."""

    band: Interval | None = None
    input_weight: StateSpace | None = None
    output_weight: StateSpace | None = None
    horizon: float | None = None
    plant: StateSpace | None = None
    # The loop is u = sign·K y.
    feedback_sign: int = -1
    gain_limit: float = 1.0
    regularization: float | None = None
    # Whether the user speaks hertz.
    in_hertz: bool = False
    # None leaves it to the model: a passive circuit and passive data stay passive.
    passive: bool | None = None

    @property
    def kind(self) -> str | None:
        if self.plant:
            return "closed-loop"
        if self.input_weight or self.output_weight:
            return "weighted"
        return "band" if self.band else "horizon" if self.horizon else None

    def warped_band(self, dt: float) -> Band:
        return Band.from_radians(*self.band, dt) if self.band else WHOLE_AXIS

    def require_fit(self, model: Model) -> None:
        if self.passive and (model.inputs != model.outputs or isinstance(model, PeriodicSystem)):
            raise InputError("--passive needs a time-invariant model with as many outputs as inputs; drop it")
        if isinstance(model, MeasuredResponse) and self.kind not in (None, "band"):
            raise ReductionError("weights, horizons and plants do not apply to a measured response; use --band")
        if isinstance(model, PeriodicSystem):
            if self.kind:
                raise ReductionError(
                    "bands, weights, horizons and plants do not apply to a periodic model, which mixes frequencies; "
                    "drop that option"
                )
            return
        if self.in_hertz and (model.dt < 0 or model.time_unit not in ("", "seconds")):
            raise InputError(
                "--band in hertz needs a model whose time is in seconds; give --dt, or the band without a unit"
            )
        if self.band and model.dt and self.band[0] * abs(model.dt) > math.pi:
            raise InputError(f"--band starts above the Nyquist frequency, {math.pi / abs(model.dt):g}; lower it")
        if self.horizon and self.horizon < abs(model.dt):
            raise InputError(f"--horizon {self.horizon:g} is shorter than one sample; lengthen it")
        others = {"--input-weight": self.input_weight, "--output-weight": self.output_weight, "--plant": self.plant}
        for option, other in others.items():
            if other and other.order and not math.isclose(other.dt, model.dt, rel_tol=1e-7):
                raise InputError(
                    f"{option} has sample time {other.dt:g} and the model has {model.dt:g}; they must match (0 is "
                    "continuous time), so discretize one or store Ts in its file"
                )
        for option, weight, found, needed in (
            ("--input-weight", self.input_weight, "outputs", model.inputs),
            ("--output-weight", self.output_weight, "inputs", model.outputs),
        ):
            if weight and weight.D.size > 1 and getattr(weight, found) != needed:
                raise InputError(
                    f"{option} has {getattr(weight, found)} {found} but needs {needed}; give one that fits, or a "
                    "weight with one input and one output, which then applies to every channel"
                )
        if self.plant and self.plant.D.shape != (model.inputs, model.outputs):
            raise InputError(
                f"--plant has {self.plant.inputs} inputs and {self.plant.outputs} outputs, but the controller has "
                f"{model.outputs} outputs and {model.inputs} inputs; they must close a loop"
            )
