"""The errors between two periodic models: of their lifted difference, confirmed by replaying inputs on both."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from mor_cli.judge import confirm
from mor_cli.judge.base import Judge, Objective, Question
from mor_cli.judge.cancellation import KEPT_PARTS_DIFFER, count_difference
from mor_cli.judge.channels import channel_text, with_largest_for_zero
from mor_cli.judge.claims import (
    Basis,
    Certificate,
    Claim,
    Domain,
    Errors,
    Figure,
    Use,
    disagreement_notice,
    relative_error,
)
from mor_cli.judge.confirm import Expected, Side, Solves
from mor_cli.judge.goal import Goal
from mor_cli.judge.use import silent
from mor_cli.linalg.arrays import Array, norm
from mor_cli.models.systems import PeriodicSystem
from mor_cli.reducers.periodic.lifted import exact_peak, lift_is_quick, lifted_gains, sampled_peak
from mor_cli.reducers.periodic.parts import PeriodicParts
from mor_cli.reducers.periodic.shares import PeriodicChannels, gains_by_output
from mor_cli.reducers.periodic.steps import Steps
from mor_cli.response.peaks import WHOLE_AXIS, Band, Peak, to_radians
from mor_cli.response.periodic import PeriodicResponse, Trials, random_inputs, run_norms
from mor_cli.response.poles import boundary_points
from mor_cli.tolerances import (
    CANCELLATION,
    CONFIRMATION,
    FAINT_KEPT_PART,
    PEAK_ACCURACY,
    VISIBLE_EXCESS,
)

# Lanczos takes so many steps for the DC error, and for the model's peak gain.
_DC_ITERATIONS, _GAIN_ITERATIONS = 40, 24
# So many random inputs are tried besides the worst one, and only one on a large model.
_RANDOM_TRIALS = 3
# There is no steady state on a kept multiplier, so a peak this near to one is tried at this angle aside.
_ASIDE = 1e-3
# A disagreement gets a warning only if the error is so many times the uncertainty of the solves.
_CLEAR_OF_NOISE = 1e3
# Kept parts are compared at multipliers of these sizes, inside and outside the unit circle.
_RADII = (0.5, 0.8, 1.3, 2.0)


class _PerSignal(Objective):
    """The worst peak error of an output or an input, or of either, as a share of that signal's own peak gain."""

    scale = 1.0

    def __init__(self, goal: Goal, full: PeriodicParts, channels: PeriodicChannels) -> None:
        assert goal.kind is not None
        self.kind, self._goal, self._full, self._channels = goal.kind, goal, full, channels

    def estimate(self, reduced: PeriodicParts) -> float:
        error, channels = self._full.causal.minus(reduced.causal), self._channels
        sides = (
            (self._goal.per_output, error, channels.output_gains),
            (self._goal.per_input, error.dual, channels.input_gains),
        )
        shares = (gains_by_output(gaps) / with_largest_for_zero(gains) for counts, gaps, gains in sides if counts)
        return max(float(each.max()) for each in shares)

    def measure(self, reduced: PeriodicParts, errors: Errors) -> Figure:
        return errors.hinf if errors.unbounded_because else Claim(self.estimate(reduced), Basis.FORECAST)


class PeriodicJudge(Judge):
    """Lifted over one period, a periodic model is time-invariant. The errors are the norms of that lifted model."""

    full: PeriodicParts

    def __init__(self, full: PeriodicParts) -> None:
        super().__init__(full)
        # A search asks twice about its result: for a forecast, and to verify it. One measurement serves both.
        self._errors = lru_cache(1)(self._measured_errors)
        self._worst_share = lru_cache(1)(self._measured_share)

    @cached_property
    def channels(self) -> PeriodicChannels:
        return PeriodicChannels(self.full.causal)

    def objective(self, goal: Goal) -> Objective | None:
        return _PerSignal(goal, self.full, self.channels) if goal.kind else None

    def errors(self, reduced: PeriodicParts, question: Question) -> Errors:
        return self._errors(reduced, "auto" if question.mode == "forecast" else question.mode)

    def _measured_errors(self, reduced: PeriodicParts, mode: str) -> Errors:
        """The H∞, H2 and DC errors of the lifted difference, confirmed by replaying its worst input on both models.

        The peak comes from the level-set method if that is quick or asked for, and else from a sweep. The squared H2
        error is the mean over the steps of ‖C_k Z_k‖² + ‖D_k‖², where Z_k is a factor of the reachability Gramian.
        """
        full = self.full
        if reason := why_steps_not_shared(full, reduced):
            return confirm.unbounded_by_poles(reason, full, reduced)
        error = full.causal.minus(reduced.causal)
        by_level_set = mode == "exact" or (mode != "sampled" and lift_is_quick(error))
        peak, worst_input = (exact_peak if by_level_set else sampled_peak)(error)
        dc_error = peak.gain
        if peak.frequency:
            dc_gains, dc_input = lifted_gains(error, np.zeros(1), _DC_ITERATIONS)
            dc_error = float(dc_gains[0])
            if dc_error > (1 + PEAK_ACCURACY) * peak.gain:
                peak, worst_input = Peak(dc_error, 0.0), dc_input
        energies = [np.hypot(norm(step.C @ Z), norm(step.D)) for step, Z in zip(error, error.reach_factors)]
        frequency = float(to_radians(peak.frequency, full.model.dt)) / len(error)
        is_exact = by_level_set and not (full.surrogate or reduced.surrogate)
        forecast = Errors(
            hinf=Claim(peak.gain, Basis.FORECAST, frequency=frequency, is_exact=is_exact),
            h2=Claim(norm(np.array(energies)) / np.sqrt(len(error)), Basis.FORECAST),
            dc_gain=Claim(dc_error, Basis.FORECAST),
        )
        return self._confirmed(reduced, forecast, boundary_points(np.array([peak.frequency]), True)[0], worst_input)

    def use(self, reduced: PeriodicParts, errors: Errors, goal: Goal) -> Use:
        """An output's gain is that of its rows of the lifted transfer function, and an input's that of its columns."""
        model = self.full.model
        whole = replace(errors.hinf, value=relative_error(errors.hinf.value, self.gain(WHOLE_AXIS)))
        if errors.unbounded_because:
            return Use((whole,) * model.outputs, (whole,) * model.inputs, {})
        if model.outputs == model.inputs == 1:
            return Use((whole,), (whole,), {})
        error = self.full.causal.minus(reduced.causal)

        def shares(gaps: Steps, gains: Array) -> tuple[Figure, ...]:
            if len(gains) == 1:
                return (whole,)
            found = gains_by_output(gaps) / np.where(gains, gains, gains.max() or np.inf)
            claims = (Claim(share, Basis.FORECAST) for share in found.tolist())
            return tuple(claim if gain else silent(claim) for claim, gain in zip(claims, gains))

        return Use(shares(error, self.channels.output_gains), shares(error.dual, self.channels.input_gains), {})

    def accuracy(self, reduced: PeriodicParts, certificate: Certificate, goal: Goal) -> Figure:
        """The worst of the `channels`, or of the steady states, which are the periodic responses to constant inputs."""
        assert certificate.errors is not None
        return certificate.errors.hinf if certificate.errors.unbounded_because else self._worst_share(reduced)

    def _measured_share(self, reduced: PeriodicParts) -> Figure:
        model, error = self.full.model, self.full.causal.minus(reduced.causal)
        shares = self.channels.shares(error).tolist()
        found = [Claim(share, Basis.FORECAST, text=channel_text(model, k)) for k, share in enumerate(shares)]
        if not self.full.kept_order:
            for k, share in enumerate(self.channels.steady_shares(error).tolist()):
                found.append(Claim(share, Basis.FORECAST, text=f"the steady state of {channel_text(model, k)}"))
        worst = max(found, key=lambda claim: claim.value)
        return replace(worst, value=worst.value + model.discretization.error) if model.discretization else worst

    def why_poles_differ(self, reduced: PeriodicParts) -> str | None:
        return why_steps_not_shared(self.full, reduced)

    def _peak_gain(self, band: Band) -> float:
        steps = self.full.causal
        return (exact_peak(steps) if lift_is_quick(steps) else sampled_peak(steps, _GAIN_ITERATIONS))[0].gain

    def _confirmed(self, reduced: PeriodicParts, forecast: Errors, multiplier: complex, worst_input: Array) -> Errors:
        """The forecast as direct solves show it. Trial 0 is its worst input, and the other trials are random."""
        full, expected = self.full, forecast.hinf.value
        is_on_kept = bool(full.kept_order and np.abs(full.kept.multipliers - multiplier).min() < _ASIDE)
        multipliers, inputs = random_inputs(full.model, 1 if full.surrogate else _RANDOM_TRIALS)
        multipliers = np.append(multiplier * np.exp(1j * _ASIDE) if is_on_kept else multiplier, multipliers)
        inputs = np.concatenate([worst_input, inputs], axis=2)
        mine, theirs = (
            Side(Trials(each.response, multipliers, inputs, not each.surrogate)) for each in (full, reduced)
        )
        solves = Solves(mine, theirs, CONFIRMATION * expected, np.arange(len(multipliers)))
        found = confirm.peak(solves, Expected(expected, 0, forecast.hinf.is_exact), from_below=is_on_kept)

        rounding = float(np.nan_to_num(solves.uncertainty.min(), posinf=0))
        count = int(np.count_nonzero(solves.is_direct & np.isfinite(solves.uncertainty)))
        errors = replace(forecast, direct_solves=count, rounding=rounding)
        if not found.is_confirmed:
            return replace(errors, hinf=replace(forecast.hinf, is_exact=False))
        frequency = forecast.hinf.frequency
        if found.place:
            frequency = float(np.angle(multipliers[int(found.place)])) / abs(full.model.dt) / full.model.period
        hinf = Claim(found.height, found.basis, Domain(), frequency, found.is_exact, found.disagreement)
        dc_gain = replace(errors.dc_gain, value=min(errors.dc_gain.value, found.height))
        if not frequency:
            dc_gain = confirm.norm(solves, dc_gain, found.disagreement)
        is_visible = max(found.height, expected) > _CLEAR_OF_NOISE * solves.uncertainty[solves.resolved].max()
        if is_visible and found.disagreement > VISIBLE_EXCESS * expected:
            errors = replace(errors, warnings=(disagreement_notice(expected, found.height),))
        return replace(errors, hinf=hinf, dc_gain=dc_gain)


def why_steps_not_shared(full: PeriodicParts, reduced: PeriodicParts) -> str | None:
    """None if the kept and the noncausal parts of two periodic models agree, and else what differs."""
    if difference := count_difference(full.kept_order, reduced.kept_order):
        return difference
    if full.kept_order and not _kept_steps_agree(full, reduced):
        return KEPT_PARTS_DIFFER
    size = max(float(values.max(initial=0.0)) for values in full.noncausal.values)
    for lead in range(1, max(full.index, reduced.index)):
        mine, theirs = (np.array(parts.noncausal.markov(lead)) for parts in (full, reduced))
        if norm(mine - theirs) > CANCELLATION * size + max(*full.noncausal.noise, *reduced.noncausal.noise):
            return "the noncausal parts of the two models differ, so they do not cancel"
    return None


def _kept_steps_agree(full: PeriodicParts, reduced: PeriodicParts) -> bool:
    """Compare their outputs for random inputs, since their coordinates may differ."""
    multipliers, inputs = random_inputs(full.model, len(_RADII))
    multipliers *= _RADII
    (mine, my_noise), (theirs, their_noise) = (
        PeriodicResponse(PeriodicSystem(*zip(*parts.kept))).outputs(multipliers, inputs) for parts in (full, reduced)
    )
    stable = run_norms(full.stable.respond(multipliers[-1:], inputs[..., -1:]))
    allowed = CANCELLATION * run_norms(mine) + FAINT_KEPT_PART * stable
    return bool(np.all(run_norms(mine - theirs) <= allowed) and np.isfinite(my_noise + their_noise).all())
