"""From a question to its certificate, for any two Transfers.

What only some questions need, such as weights, loops and passivity, is imported when it is asked for.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mor_cli.judge import confirm
from mor_cli.judge.bounds import USUAL_ADVICE, held_to_theorem, require_faithful_surrogate, stated_bounds
from mor_cli.judge.cancellation import foreign_pole, lost_pole
from mor_cli.judge.channels import channel_sizes
from mor_cli.judge.claims import (
    NOT_COMPUTED,
    NOT_ESTABLISHED,
    Basis,
    Certificate,
    Claim,
    Errors,
    Figure,
    LoopVerdict,
    Property,
    Theorem,
    Use,
    relative_error,
    worst_loop,
)
from mor_cli.judge.exclusion import resonance_windows
from mor_cli.judge.frequencies import Forecast, damped_poles
from mor_cli.judge.goal import Goal
from mor_cli.judge.peak import PeakSearch, beyond_the_band, endless_growth
from mor_cli.judge.survey import Survey
from mor_cli.judge.use import errors_in_use, peaks_of
from mor_cli.linalg.arrays import Array, largest_singular_values
from mor_cli.models.port_conversion import loaded
from mor_cli.models.ports import USUAL_LOADS, Ports
from mor_cli.models.realization import Realization
from mor_cli.response.parts import Parts
from mor_cli.response.peaks import WHOLE_AXIS, Band, Interval, Peak, find_peaks, to_radians, within
from mor_cli.response.schur_model import SchurModel
from mor_cli.response.transfer import Transfer
from mor_cli.runtime.errors import ReductionError
from mor_cli.tolerances import WORST_EXCESS, WORST_SURROGATE

if TYPE_CHECKING:
    from mor_cli.judge.loops import Design
    from mor_cli.judge.weighting import Weighting

# The peaks of so many outputs and loads, the worst first, are solved for on the stored matrices.
_MOST_SOLVES = 8
# In an open band, peaks are sought up to this multiple of the top of the sweep.
_BEYOND_THE_SWEEP = 100.0


class Objective(ABC):
    """An error that a goal or a method aims at, other than the plain peak error. `kind` is its name in a report."""

    band = WHOLE_AXIS
    # The error is the largest of those that these weightings give.
    weightings: Sequence["Weighting"] = ()
    # For a controller: the loops that it must keep stable.
    design: "Design | None" = None
    # Whether it compares whole models, whose unstable poles need not agree.
    moves_kept_poles = False
    # Whether it is the plain error, within its band.
    is_plain = False
    # The way out, if the error passes its bound.
    advice = USUAL_ADVICE

    def __init__(self, kind: str, full: Parts) -> None:
        self.kind, self.full = kind, full

    @abstractmethod
    def estimate(self, reduced: Any) -> float:
        """A forecast that is quick, and good enough to rank candidates."""

    def swept(self, reduced: Any) -> float:
        """A figure that the estimate is not below, from one fixed sweep. It rules most candidates out more cheaply."""
        return 0.0

    def measure(self, reduced: Any, errors: Errors) -> Figure:
        """The claim for a certificate. `errors` are the plain ones of the same pair."""
        if errors.unbounded_because:
            return errors.hinf
        return Claim(self.estimate(reduced), Basis.FORECAST, is_exact=not self.full.surrogate)

    @cached_property
    def scale(self) -> float:
        """What a relative tolerance refers to: the error of leaving out the whole stable part."""
        return self._error_of_constant(np.zeros(self.full.model.D.shape))

    def accepts(self, reduced: Any) -> bool:
        """Whether a candidate is admissible at all, whatever its error."""
        return True

    def loop_verdicts(self, reduced: Any) -> tuple[LoopVerdict, ...]:
        return ()

    def weights(self, frequencies: Array) -> list[tuple[Array, Array]]:
        """Pairs V and W at these warped frequencies, such that the error is about the largest ‖V (G − G_r) W‖."""
        return []

    @property
    def weight_poles(self) -> Array:
        """Stable points in s or z, near which the weights change quickly."""
        return np.zeros(0)

    def loop_change(self, reduced: Any, verdicts: Sequence[LoopVerdict]) -> Figure:
        """The exact change of the worst of the loops that have these verdicts."""
        return NOT_COMPUTED

    def shares(self, reduced: Any, certificate: Certificate) -> list[Figure]:
        """What --accuracy limits, if this error says alone what matters."""
        error = certificate.objective_error
        return [replace(error, value=relative_error(error.value, self.scale), text=f"the {self.kind} error")]

    def omissions(self, errors: Errors) -> list[str]:
        """Warnings of what this error does not count."""
        return []

    def curve(self, reduced: Parts, frequencies: Array) -> Array | None:
        """The error at each warped frequency, if it is a peak over them."""
        return None

    def _error_of_constant(self, D: Array) -> float:
        return self.estimate(self.full.with_stable(SchurModel(Realization.static(D), self.full.stable.discrete)))


class BandError(Objective):
    """The plain error within a band. The judge has measured it with the plain errors, so it needs no forecast."""

    is_plain = True

    def __init__(self, scale: float, band: Band = WHOLE_AXIS) -> None:
        self.kind = "band"
        self.scale = scale
        self.band = band

    def estimate(self, reduced: Any) -> float:
        return np.nan

    def measure(self, reduced: Any, errors: Errors) -> Figure:
        return (errors.in_band or errors).hinf


@dataclass(frozen=True)
class Question:
    """What is to be claimed of a reduced model.

    `mode` is that of --verify, or "forecast" for what the decompositions expect at a small part of the cost.
    """

    mode: str = "auto"
    goal: Goal = field(default_factory=Goal)
    objective: Objective | None = None
    # The warped frequencies over which the plain error is taken, and the bound or limit that it will be held to.
    band: Band = WHOLE_AXIS
    limit: float = 0.0
    # For a result that mor has made. One that contradicts it gets no certificate.
    theorem: Theorem | None = None
    # The claims that are made only on request.
    hankel_norm: bool = False
    pointwise_error: bool = False
    gap: bool = False
    passivity: bool = False
    gain_limit: float | None = None


class Judge:
    """Holds any number of reduced models against the `full` one.

    This class takes any two Transfers, and measures their errors from their responses and hints alone. A subclass
    overrides `errors`, or a part of it, where its kind of model has a better forecast or another measure.
    """

    # Whether a check without a goal limits the peak of G − G_r itself.
    has_plain_error = True

    def __init__(self, full: Any) -> None:
        self.full = full
        self.gain = cache(self._peak_gain)
        self.scale = cache(self._scale)
        self.survey = cache(self._survey)
        self.survey_for_peaks = cache(self._survey_for_peaks)
        self.spanning_loads = cache(self._spanning_loads)
        self.channel_gains = cache(self._channel_gains)

    def certify(self, reduced: Transfer, question: Question) -> Certificate:
        """Raises ReductionError for a result that contradicts its theorem, or whose surrogate proves wrong."""
        objective, theorem = question.objective, question.theorem
        certificate = stated_bounds(theorem, self.full) if theorem else Certificate()
        certificate = _with_properties(certificate, reduced, question)
        if question.mode == "none":
            return certificate
        errors = self.errors(reduced, question)
        certificate = replace(certificate, errors=errors, gain=self.gain(question.band), warnings=errors.warnings)
        if objective:
            if question.mode == "forecast" and errors.hinf.basis is Basis.FORECAST:
                error = Claim(objective.estimate(reduced), Basis.FORECAST)
            else:
                error = objective.measure(reduced, errors)
            warnings = (*errors.warnings, *objective.omissions(errors))
            change = objective.loop_change(reduced, certificate.loops)
            certificate = replace(certificate, objective_error=error, closed_loop=change, warnings=warnings)
        if question.pointwise_error or question.gap:
            certificate = self._with_further_errors(certificate, reduced, errors, question)
        if not theorem:
            return replace(certificate, gain=self.scale(question.band))
        allowed = max(WORST_EXCESS * certificate.gain, WORST_SURROGATE * theorem.allowance)
        if not self.full.is_focused:
            require_faithful_surrogate(self.full, errors.hinf, allowed)
        require_faithful_surrogate(self.full, certificate.objective_error, allowed)
        return replace(held_to_theorem(certificate, theorem, self.full, objective), gain=self.scale(question.band))

    def _scale(self, band: Band) -> float:
        """The gain that a relative error refers to. `scale` remembers it."""
        return self.gain(band)

    def errors(self, reduced: Any, question: Question) -> Errors:
        """The norms of G − G_r in the question's band. Those within the goal's band are in their `in_band`."""
        full, objective = self.full, question.objective
        if full.is_focused:
            in_band = self._errors_in_band(reduced, replace(question, band=full.band))
            if question.band != WHOLE_AXIS:
                return in_band
            return beyond_the_band(full, reduced, partial(self._expected, reduced), in_band, full.band)
        errors = self._errors_in_band(reduced, question)
        if errors.unbounded_because or not (objective and objective.is_plain and question.goal.band):
            return errors
        # As `mor check --band` measures it. Beside a kept pole, a lower error is swamped by rounding further out.
        limit = max(question.limit, errors.hinf.value)
        in_band = self._errors_in_band(reduced, replace(question, band=objective.band, limit=limit))
        hinf = replace(errors.hinf, domain=errors.hinf.domain.without(in_band.hinf.domain))
        return replace(errors, hinf=hinf, in_band=in_band, warnings=errors.warnings or in_band.warnings)

    def use(self, reduced: Any, errors: Errors, goal: Goal) -> Use:
        """The errors in each output and input, at DC and under load. `errors` are the plain ones."""
        ports, band = self.full.model.ports, self.band_of(goal)
        loads = tuple(loaded(ports, ohms) for ohms in goal.ohms or USUAL_LOADS) if ports else ()
        # Each further solve with a large model would cost a factorization.
        most_solves = 0 if self.full.surrogate else _MOST_SOLVES
        errors = replace(errors.in_band, dc_gain=errors.dc_gain) if errors.in_band else errors
        return errors_in_use(self.survey(band, loads), self.channel_gains(band), reduced, errors, loads, most_solves)

    def accuracy(self, reduced: Any, certificate: Certificate, goal: Goal) -> Figure:
        """The share of --accuracy: the worst wherever a user will look. Its `text` says where that is."""
        from mor_cli.judge.accuracy import worst_share

        return worst_share(self, reduced, certificate, goal)

    def describe(self) -> dict[str, Claim[Any]]:
        """The claims about the full model alone, by their keys in a report."""
        norm = Claim(self.gain(WHOLE_AXIS), Basis.FORECAST)
        return {"stable": stability(self.full), "passive": NOT_ESTABLISHED, "hinf_norm": norm, "h2_norm": NOT_COMPUTED}

    def objective(self, goal: Goal) -> Objective | None:
        """The error that counts for this goal, if that is not the plain one."""
        if not goal.is_for_use:
            return self._objective(goal)
        from mor_cli.judge.use_goal import UseError

        return UseError(goal, self.full, self.band_of(goal), self.survey)

    @property
    def noise(self) -> float:
        """The rms of the noise in the full model, if that is measured data."""
        return 0.0

    def band_of(self, goal: Goal) -> Band:
        """Where the goal counts the error, as far as the model is known."""
        return goal.warped_band(self.full.model.dt) if goal.band else self.full.band

    @cached_property
    def windows(self) -> tuple[Interval, ...]:
        """The warped frequencies at which no error is measured, whatever the reduced model."""
        return resonance_windows(self.full.spectrum, self.full.band)

    def why_poles_differ(self, reduced: Any) -> str | None:
        """None if the poles that do not decay correspond, though their terms need not cancel; else what differs."""
        return self.foreign_pole(reduced) or lost_pole(self.full, reduced)

    def foreign_pole(self, reduced: Transfer) -> str | None:
        """Names a pole of the reduced model that makes the error unbounded, if it has one."""
        return foreign_pole(self.full, reduced, self.windows, self._is_one_sided(reduced))

    def peaks(self, reduced: Transfer | None, band: Band | None = None) -> list[Peak]:
        """The forecast's peaks of the error, highest first; or of the gain, if there is no second model."""
        full, band = self.full, band or self.full.band

        def gain(frequencies: Array) -> Array:
            values = self._expected(reduced, frequencies)
            gains = largest_singular_values(values if reduced else full.for_scale(frequencies, values))
            return np.where(within(np.abs(frequencies), self.windows), 0.0, gains)

        grid = np.append(self._sweep(reduced, band), np.ravel(self.windows))
        if self._is_open(band):
            band = Band(band.low, _top_of(grid))
        return find_peaks(gain, grid, self._is_one_sided(reduced), band)

    def _objective(self, goal: Goal) -> Objective | None:
        if goal.is_weighted:
            raise ReductionError(f"a {goal.kind} error needs Gramians, which this model has not; use --band instead")
        band = self.band_of(goal)
        return BandError(self.gain(band), band) if goal.band else None

    def _errors_in_band(self, reduced: Any, question: Question) -> Errors:
        """A sweep of both forecasts finds the peaks, and the stored responses are solved there."""
        full, band = self.full, question.band
        if reason := self.why_poles_differ(reduced):
            return confirm.unbounded_by_poles(reason, full)
        peaks = self.peaks(reduced, band)
        if self._is_open(band) and (
            verdict := endless_growth(full, reduced, peaks[0].gain, _top_of(self._sweep(reduced, band)))
        ):
            return verdict
        expected = partial(self._expected, reduced)
        edges = np.ravel(self.windows)
        sizes = largest_singular_values(expected(edges))
        forecast = Forecast(
            expected,
            peaks + [Peak(sizes[k], edges[k]) for k in np.argsort(-sizes) if edges[k]],
            stable_poles=damped_poles(full, reduced, band),
            kept_poles=np.zeros(0),
            band=band,
            windows=self.windows,
            is_one_sided=self._is_one_sided(reduced),
        )
        hinf = Claim(peaks[0].gain, Basis.FORECAST, frequency=float(to_radians(peaks[0].frequency, full.model.dt)))
        return PeakSearch(full, reduced, forecast).confirmed(Errors(hinf))

    def _expected(self, reduced: Any, frequencies: Array) -> Array:
        """The forecast of G − G_r, or of G if there is no second model. It is zero at a pole."""
        values = self.full.forecast(frequencies)[1]
        if reduced:
            values = values - reduced.forecast(frequencies)[1]
        return np.nan_to_num(values)

    def _sweep(self, reduced: Any, band: Band) -> Array:
        grid = self.full.sweep(band)
        return np.union1d(grid, reduced.sweep(band)) if reduced else grid

    def _is_one_sided(self, reduced: Any) -> bool:
        """Whether positive frequencies show everything."""
        return bool(self.full.model.is_real and (reduced is None or reduced.model.is_real))

    def _is_open(self, band: Band) -> bool:
        """Whether the band goes on to s = ∞, and nothing says what the models do there."""
        return band.high == np.inf and not self.full.model.is_discrete

    def _peak_gain(self, band: Band) -> float:
        """The scale of a relative error. `gain` remembers it."""
        return self.peaks(None, self.full.band if self.full.is_focused else band)[0].gain

    def _survey(self, band: Band, loads: tuple[Ports, ...]) -> Survey:
        return Survey(self.full, band, self.windows, loads)

    def _survey_for_peaks(self, band: Band) -> Survey:
        """The peak of an undamped resonance is the gain at the edge of a whole window, which no close mode narrows."""
        survey = self.survey(band, ())
        if not self.windows:
            return survey
        whole = resonance_windows(self.full.spectrum, self.full.band, may_narrow=False)
        return survey if within(survey.grid, whole).all() else Survey(self.full, band, whole, ())

    def _spanning_loads(self, band: Band) -> tuple[Ports, ...]:
        from mor_cli.judge.circuit import spanning_loads

        return spanning_loads(self, band)

    def _channel_gains(self, band: Band) -> Array:
        """The peak gain of each output, and then of each input. `channel_gains` remembers them."""
        return peaks_of(self.survey(band, ()), channel_sizes)

    def _with_further_errors(
        self, certificate: Certificate, reduced: Transfer, errors: Errors, question: Question
    ) -> Certificate:
        from mor_cli.judge.objectives import NuGap, RelativeError

        if question.pointwise_error:
            relative = RelativeError(self.full.parts, question.goal.regularization or 0.0)
            relative.band = question.goal.warped_band(self.full.model.dt)
            certificate = replace(certificate, pointwise_error=relative.measure(reduced.parts, errors))
        if question.gap:
            certificate = replace(certificate, gap=NuGap(self.full.parts, "gap").measure(reduced.parts, errors))
        return certificate


def stability(transfer: Transfer) -> Property:
    """Whether a model is stable. A small one is judged by all its poles.

    A surrogate's poles can show that a large model is not stable, but never that it is. That needs an iteration that
    proves it, or the signs of the model's energy and loss.
    """
    value, surrogate = transfer.is_stable, transfer.surrogate
    from mor_cli.response.energy import stable_by_energy

    if not surrogate:
        basis = Basis.SOLVED
    elif value is False or surrogate.convergence.stability_shown:
        basis = Basis.ITERATED
    else:
        value, basis = stable_by_energy(transfer.model), Basis.THEOREM
    if value is None:
        return Claim(None, text="not shown to be stable")
    return Claim(value, basis, text="stable" if value else "not stable: it has unstable or marginal poles")


def _with_properties(certificate: Certificate, reduced: Transfer, question: Question) -> Certificate:
    """With the claims that need no error: stability, and on request passivity, a limit on the gain, and the loops."""
    certificate = replace(certificate, stable=stability(reduced))
    if question.passivity or question.gain_limit:
        from mor_cli.judge.passivity import gain_within, passivity

        if question.passivity:
            certificate = replace(certificate, passive=passivity(reduced.parts))
        if question.gain_limit:
            certificate = replace(certificate, within_gain_limit=gain_within(reduced.parts, question.gain_limit))
    if question.objective and (loops := question.objective.loop_verdicts(reduced)):
        certificate = replace(certificate, loop_stable=Claim(worst_loop(loops).stable, Basis.SOLVED), loops=loops)
    return certificate


def _top_of(sweep: Array) -> float:
    return _BEYOND_THE_SWEEP * float(np.abs(sweep[np.isfinite(sweep)]).max())
